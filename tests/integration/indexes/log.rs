//! An index's log: its size over many refreshes, and what VACUUM leaves of it.

use super::{buckets_of, files_below, indexed_lake};
use crate::harness::{TestLake, run};

fn sizes(lake: &TestLake) -> Vec<u64> {
    let entries = files_below(&lake.path(".hyperspace/indexes/i/log"));
    entries.iter().map(|file| file.metadata().unwrap().len()).collect()
}

#[test]
fn refreshes_store_what_changed_and_vacuum_frees_the_rest() {
    run(async {
        let mut lake = TestLake::new().await;
        let add = |lake: &TestLake, k: u64| lake.write(&format!("t/{k}.csv"), format!("k\n{k}\n"));
        (0..400).for_each(|k| add(&lake, k));
        let mut sql = lake.session();
        sql.run("CREATE INDEX i ON 't/' (k)").await;
        let whole = sizes(&lake)[0];
        assert!(whole > 64 << 10, "{whole}");

        // A window of 400 files moves on by one for each refresh.
        for k in 0..60 {
            add(&lake, 400 + k);
            lake.remove(&format!("t/{k}.csv"));
            let mode = if k % 3 == 0 { "QUICK" } else { "INCREMENTAL" };
            sql.run(&format!("REFRESH INDEX i {mode}")).await;
            let stored: u64 = sizes(&lake).iter().sum();
            assert!(stored < 5 * whole, "{stored} after {k}, for {whole}");
        }

        for statement in ["SELECT 1", "VACUUM INDEX i"] {
            sql.run(statement).await;
            lake.reopen().await;
            let mut sql = lake.session();
            let query = "SELECT count(*), sum(k) FROM 't/' WHERE k < 450";
            assert_eq!(sql.text(query).await, format!("390|{}", (60..450).sum::<u64>()));
            assert_eq!(sql.indexes_used(query).await, ["i"]);
            let state = "SELECT rows, appended_files, deleted_files FROM hyperspace.indexes";
            assert_eq!(sql.text(state).await, "400|0|0");
        }
        assert!(matches!(sizes(&lake)[..], [20, last] if last < 2 * whole), "{:?}", sizes(&lake));

        sql.run("DROP INDEX i; VACUUM INDEX i").await;
        assert!(matches!(sizes(&lake)[..], [20, 0..4096]), "{:?}", sizes(&lake));
        sql.run("CREATE INDEX i ON 't/' (k)").await;
        assert_eq!(lake.session().indexes_used("SELECT k FROM 't/' WHERE k = 70").await, ["i"]);
    });
}

#[test]
fn vacuum_removes_the_files_of_an_index_that_was_never_committed() {
    run(async {
        let (lake, mut sql) = indexed_lake(100, "").await;
        sql.run("DROP INDEX i").await;
        for statement in ["VACUUM INDEX \"Half Made\"", "VACUUM"] {
            lake.write(".hyperspace/indexes/half-20made/data/job-00000.parquet", "rows");
            sql.run(statement).await;
            assert!(buckets_of(&lake, "half-20made").is_empty(), "{statement}");
            assert_eq!(sql.error("VACUUM INDEX \"half made\"").await.sqlstate(), "42704");
        }
        sql.run("RESTORE INDEX i; CREATE INDEX \"half made\" ON t (id)").await;
        assert_eq!(sql.indexes_used("SELECT id FROM t WHERE k = 919").await, ["i"]);
    });
}
