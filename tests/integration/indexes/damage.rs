//! Index files that are gone or changed, entries from a later release, and lakes that were copied.

use super::{add_file, buckets_of, copy_folder, files_below, indexed_lake};
use crate::harness::{TestLake, run};

const QUERY: &str = "SELECT id, k FROM t WHERE k >= 0";

#[test]
fn a_damaged_file_gives_the_answer_from_the_source_until_a_refresh_mends_it() {
    run(async {
        let flip = |at: fn(usize) -> usize| {
            move |mut bytes: Vec<u8>| {
                let at = at(bytes.len());
                bytes[at] ^= 1;
                Some(bytes)
            }
        };
        type Harm = Box<dyn Fn(Vec<u8>) -> Option<Vec<u8>> + Send>;
        let harms: [Harm; 4] = [
            Box::new(|_| None),
            Box::new(|bytes| Some(bytes[..100].to_vec())),
            Box::new(flip(|_| 60)),
            Box::new(flip(|length| length - 40)),
        ];
        for (number, harm) in harms.into_iter().enumerate() {
            let (mut lake, mut sql) = indexed_lake(6000, "WITH (buckets = 3)").await;
            let answer = sql.rows_both_ways(QUERY).await;
            let file = buckets_of(&lake, "i").remove(2);
            match harm(std::fs::read(&file).unwrap()) {
                Some(bytes) => std::fs::write(&file, bytes).unwrap(),
                None => std::fs::remove_file(&file).unwrap(),
            }
            // The others are found with the footer in the cache.
            if number == 3 {
                lake.reopen().await;
                sql = lake.session();
            }
            assert_eq!(sql.rows_both_ways(QUERY).await, answer);
            assert!(
                sql.text(&format!("EXPLAIN HYPERSPACE {QUERY}")).await.contains("i: INDEX_DAMAGED"),
                "harm {number}"
            );
            sql.run("REFRESH INDEX i FULL").await;
            assert_eq!(sql.rows_both_ways(QUERY).await, answer);
            assert_eq!(sql.indexes_used(QUERY).await, ["i"]);
        }
    });
}

#[test]
fn a_missing_file_is_noticed_before_a_large_result_is_sent() {
    run(async {
        let (lake, mut sql) = indexed_lake(300_000, "WITH (buckets = 8)").await;
        sql.run("SELECT count(id) FROM t WHERE k > 0").await;
        std::fs::remove_file(buckets_of(&lake, "i").remove(7)).unwrap();
        assert_eq!(
            sql.run(QUERY).await.iter().map(|batch| batch.num_rows()).sum::<usize>(),
            300_000
        );
    });
}

#[test]
fn an_entry_of_a_newer_format_is_refused_by_name_and_left_alone() {
    run(async {
        let (lake, mut sql) = indexed_lake(100, "").await;
        lake.write(
            ".hyperspace/indexes/i/log/00000000000000000002.json",
            r#"{"format_version": 99}"#,
        );
        let before = files_below(&lake.path(".hyperspace"));
        for statement in [
            "REFRESH INDEX i",
            "DROP INDEX i",
            "VACUUM INDEX i",
            "CREATE INDEX i ON t (id)",
            "DESCRIBE INDEX i",
        ] {
            let error = sql.error(statement).await;
            assert!(
                error.sqlstate() == "0A000"
                    && error.message().contains("\"i\" has the newer format version 99"),
                "{error}"
            );
        }
        assert_eq!(sql.rows("SELECT id FROM t WHERE k = 919").await, ["1"]);
        assert_eq!(files_below(&lake.path(".hyperspace")), before);
    });
}

#[test]
fn a_copied_lake_is_recognized_by_checksum() {
    run(async {
        let (original, _) = indexed_lake(1000, "").await;
        let lake = TestLake::new().await;
        copy_folder(&original.path(""), &lake.path(""));
        let (mut sql, buckets) = (lake.session(), buckets_of(&lake, "i"));
        assert_eq!(sql.rows_both_ways(QUERY).await.len(), 1000);
        sql.run("REFRESH INDEX i INCREMENTAL").await;
        assert_eq!(buckets_of(&lake, "i"), buckets);
        assert_eq!(
            sql.text("SELECT runs, appended_files, deleted_files FROM hyperspace.indexes").await,
            "1|0|0"
        );
        assert_eq!(sql.indexes_used(QUERY).await, ["i"]);

        // A file of the same name with other bytes is read again.
        add_file(&mut sql, "b", 2000..2500).await;
        sql.run("REFRESH INDEX i INCREMENTAL").await;
        assert_eq!(
            sql.rows_both_ways("SELECT max(id), count(*) FROM t WHERE k >= 0").await,
            ["2499|1000"]
        );
    });
}

#[test]
fn with_nothing_changed_nothing_is_written_and_mistakes_leave_nothing() {
    run(async {
        let (lake, mut sql) = indexed_lake(100, "").await;
        let before = files_below(&lake.path(""));
        sql.run("REFRESH INDEX i INCREMENTAL; REFRESH INDEX i QUICK; OPTIMIZE INDEX i FULL; VACUUM INDEX i").await;
        for statement in [
            "CREATE INDEX j ON t (nope)",
            "CREATE INDEX i ON t (id)",
            "CREATE INDEX j ON t ((100 / (id - 7)))",
        ] {
            sql.error(statement).await;
        }
        assert_eq!(files_below(&lake.path("")), before);
    });
}
