//! Operations beside queries and beside each other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use hyperspace::{Lake, Result};
use tokio::task::JoinHandle;

use super::{add_file, buckets_of, indexed_lake, wait_for};
use crate::harness::{Sql, TestLake, run};
use crate::sources::hooked::{Moment, hooked};

const QUERY: &str = "SELECT count(*), sum(id) FROM t WHERE k < 500";

/// A statement on a server of its own, held still just after it has written its first bucket.
struct Held {
    lake: Lake,
    released: Arc<AtomicBool>,
    task: JoinHandle<Result<()>>,
}

impl Held {
    async fn start(lake: &TestLake, statement: &'static str) -> Self {
        let (reached, released) =
            (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(false)));
        let (mut options, flags) = (lake.options.clone(), (reached.clone(), released.clone()));
        let old: Vec<_> = buckets_of(lake, "i")
            .iter()
            .map(|file| file.file_name().unwrap().to_str().unwrap().to_owned())
            .collect();
        options.wrap_store = Some(hooked(move |call| {
            let is_new = call.path.as_ref().contains("/data/")
                && !old.iter().any(|file| call.path.as_ref().ends_with(file));
            while is_new && call.moment == Moment::After && !flags.1.load(SeqCst) {
                flags.0.store(true, SeqCst);
                std::thread::sleep(Duration::from_millis(5));
            }
            false
        }));
        let lake = Lake::open(options).await.unwrap();
        let mut session = lake.session();
        let task = tokio::spawn(async move { session.run(statement).await.map(drop) });
        while !reached.load(SeqCst) {
            assert!(!task.is_finished());
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
        Self { lake, released, task }
    }

    async fn finish(self) -> Result<()> {
        self.released.store(true, SeqCst);
        self.task.await.unwrap()
    }
}

#[test]
fn a_late_commit_to_a_recreated_index_is_refused() {
    run(async {
        let (lake, mut sql) = indexed_lake(1000, "").await;
        add_file(&mut sql, "c", 1000..1100).await;
        sql.run("REFRESH INDEX i INCREMENTAL").await;
        let optimize = Held::start(&lake, "OPTIMIZE INDEX i FULL").await;
        sql.run("DROP INDEX i; VACUUM INDEX i; CREATE INDEX i ON t (id) INCLUDE (k)").await;
        assert_eq!(optimize.finish().await.unwrap_err().sqlstate(), "40001");
        assert_eq!(
            sql.text("SELECT indexed_columns, files FROM hyperspace.indexes").await,
            "[id]|1"
        );
        assert_eq!(buckets_of(&lake, "i").len(), 1);
    });
}

#[test]
fn an_operation_whose_files_were_vacuumed_starts_again() {
    run(async {
        let (lake, mut sql) = indexed_lake(1000, "").await;
        let refresh = Held::start(&lake, "REFRESH INDEX i FULL").await;
        sql.run("VACUUM INDEX i").await;
        assert_eq!(buckets_of(&lake, "i").len(), 1);
        refresh.finish().await.unwrap();
        assert_eq!(sql.text("SELECT version FROM hyperspace.indexes").await, "3");
        sql.rows_both_ways(QUERY).await;
        assert_eq!(sql.indexes_used(QUERY).await, ["i"]);
    });
}

#[test]
fn queries_go_on_during_an_operation_and_cancel_stops_it() {
    run(async {
        let (lake, _) = indexed_lake(1000, "WITH (buckets = 4)").await;
        let (before, refresh) =
            (buckets_of(&lake, "i"), Held::start(&lake, "REFRESH INDEX i").await);
        let mut sql = Sql(refresh.lake.session());
        let running = "SELECT index_name, operation, state, progress > 0 AND progress < 1 FROM hyperspace.operations";
        assert_eq!(sql.text(running).await, "i|REFRESH FULL|RUNNING|true");
        assert_eq!(sql.indexes_used(QUERY).await, ["i"]);
        sql.rows_both_ways(QUERY).await;

        let mut cancel = Box::pin(sql.run("CANCEL INDEX I"));
        // It waits for the operation to end, which cannot happen before the release.
        assert!(tokio::time::timeout(Duration::from_millis(500), &mut cancel).await.is_err());
        assert_eq!(refresh.finish().await.unwrap_err().sqlstate(), "57014");
        cancel.await;
        assert_eq!(sql.text("SELECT state FROM hyperspace.operations").await, "CANCELLED");
        assert_eq!(buckets_of(&lake, "i"), before);
    });
}

#[test]
fn vacuum_waits_for_an_open_cursor() {
    run(async {
        let (lake, mut sql) = indexed_lake(400_000, "WITH (buckets = 8)").await;
        let (old, mut reader) = (buckets_of(&lake, "i"), lake.session());
        reader
            .run("BEGIN; DECLARE c CURSOR FOR SELECT id FROM t WHERE k >= 0; FETCH 10 FROM c")
            .await;
        sql.run("DROP INDEX i; VACUUM INDEX i").await;
        assert!(old.iter().all(|file| file.exists()));
        assert_eq!(
            reader
                .run("FETCH ALL FROM c")
                .await
                .iter()
                .map(|batch| batch.num_rows())
                .sum::<usize>(),
            399_990
        );
        reader.run("COMMIT").await;
        for _ in 0..3000 {
            if buckets_of(&lake, "i").is_empty() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        panic!("the files were never deleted");
    });
}

#[test]
fn scheduled_indexes_are_refreshed_optimized_and_vacuumed_by_any_server() {
    run(async {
        let (mut lake, mut sql) =
            indexed_lake(1000, "WITH (refresh_every = '1 millisecond')").await;
        let first = lake.serve().await;
        lake.reopen().await;
        let (_servers, mut other) = ([first, lake.serve().await], lake.session());
        let state =
            "SELECT rows, appended_files + deleted_files, dead_rows FROM hyperspace.indexes";
        add_file(&mut sql, "c", 1000..1500).await;
        wait_for(&mut sql, state, "1500|0|0").await;
        let old = buckets_of(&lake, "i");
        lake.remove("t/a.parquet");
        wait_for(&mut other, state, "1000|0|0").await;
        assert_eq!(sql.text("SELECT runs FROM hyperspace.indexes").await, "1");
        let mut vacuums = 0;
        while old.iter().any(|file| file.exists()) || vacuums == 0 {
            let count = "SELECT count(*) FROM hyperspace.operations WHERE operation = 'VACUUM' AND started_by = 'schedule'";
            vacuums = sql.text(count).await.parse::<u32>().unwrap()
                + other.text(count).await.parse::<u32>().unwrap();
            assert!(vacuums < 20);
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
        sql.rows_both_ways(QUERY).await;

        lake.write("t/broken.parquet", "not Parquet");
        wait_for(
            &mut sql,
            "SELECT count(*) > 0 FROM hyperspace.operations WHERE state = 'FAILED' AND error LIKE '%broken%'",
            "true",
        )
        .await;
    });
}
