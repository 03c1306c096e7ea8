//! The catalog's log as it grows and is pruned: its size, and readers and writers that fall behind.

use std::sync::atomic::{AtomicBool, AtomicI64, Ordering};
use std::sync::{Arc, Barrier};

use hyperspace::Lake;

use super::hooked::{Moment, hooked};
use crate::harness::{Sql, TestLake, run};
use crate::indexes::{copy_folder, files_below};

const LOG: &str = ".hyperspace/catalog";
const COUNT: &str = "SELECT count(*) FROM hyperspace.tables";

/// A view that takes a little over `bytes` to store.
fn view(name: &str, bytes: usize) -> String {
    format!("CREATE VIEW {name} AS SELECT length('{}') AS n", "x".repeat(bytes))
}

fn sizes(lake: &TestLake) -> Vec<u64> {
    files_below(&lake.path(LOG)).iter().map(|file| file.metadata().unwrap().len()).collect()
}

async fn add_views(sql: &mut Sql, prefix: &str, count: usize) {
    for number in 0..count {
        sql.run(&view(&format!("{prefix}{number}"), 1000)).await;
    }
}

#[test]
fn the_log_stays_a_few_times_the_size_of_the_catalog() {
    run(async {
        let mut lake = TestLake::new().await;
        let mut idle = lake.session();
        idle.run("CREATE VIEW early AS SELECT 1").await;
        lake.reopen().await;
        add_views(&mut lake.session(), "v", 300).await;

        // The views take 0.3 MB, and all 300 versions of them would take 45 MB.
        let stored: u64 = sizes(&lake).iter().sum();
        assert!(stored < 1_000_000, "{stored}");
        assert!(sizes(&lake).len() <= 2 * 65 + 1);
        lake.reopen().await;
        assert_eq!(lake.session().text(COUNT).await, "301");

        lake.session().run("VACUUM").await;
        assert!(matches!(sizes(&lake)[..], [20, 300_000..350_000]), "{:?}", sizes(&lake));
        idle.run("CREATE VIEW late AS SELECT n + 1 AS n FROM v299").await;
        assert_eq!(idle.text(COUNT).await, "302");
        assert_eq!(lake.session().text("SELECT n FROM late").await, "1001");
    });
}

/// A writer stops just before or after it creates entry 3, while another commits and prunes.
async fn overtake(moment: Moment, commits: usize) -> (TestLake, Result<(), String>) {
    let lake = TestLake::new().await;
    let mut fast = lake.session();
    add_views(&mut fast, "first", 2).await;

    let gate = Arc::new(Barrier::new(2));
    let is_armed = AtomicBool::new(true);
    let mut options = lake.options.clone();
    let slow_gate = gate.clone();
    options.wrap_store = Some(hooked(move |call| {
        let is_it = call.moment == moment && call.path.as_ref().ends_with("0003.json");
        if is_it && is_armed.swap(false, Ordering::SeqCst) {
            tokio::task::block_in_place(|| [slow_gate.wait(), slow_gate.wait()]);
        }
        false
    }));
    let mut slow = Lake::open(options).await.unwrap().session();
    let writer = tokio::spawn(async move { slow.run("CREATE VIEW slow AS SELECT 7").await });

    tokio::task::block_in_place(|| gate.wait());
    add_views(&mut fast, "v", commits).await;
    fast.run("VACUUM").await;
    assert!(!lake.path(&format!("{LOG}/{:020}.json", 3)).exists());
    tokio::task::block_in_place(|| gate.wait());
    let outcome = writer.await.unwrap().map(drop).map_err(|error| error.sqlstate().to_owned());
    (lake, outcome)
}

#[test]
fn a_writer_that_is_overtaken_and_pruned_commits_exactly_once() {
    run(async {
        for (moment, commits, expected) in [
            (Moment::Before, 2, Ok(())),
            (Moment::Before, 120, Ok(())),
            (Moment::After, 2, Ok(())),
            // Its entry is gone, and further back than the log remembers.
            (Moment::After, 120, Err("40003".to_owned())),
        ] {
            let (mut lake, outcome) = overtake(moment, commits).await;
            assert_eq!(outcome, expected, "{moment:?} {commits}");
            lake.reopen().await;
            assert_eq!(lake.session().text("SELECT * FROM slow").await, "7");
            assert_eq!(lake.session().text(COUNT).await, (commits + 3).to_string());
        }
    });
}

#[test]
fn rivals_that_vacuum_lose_no_commit_and_never_go_back() {
    run(async {
        let mut lake = TestLake::new().await;
        lake.session().run(&view("large", 40_000)).await;
        let mut rivals = Vec::new();
        for rival in 0..4 {
            lake.reopen().await;
            let mut sql = lake.session();
            rivals.push(tokio::spawn(async move {
                let mut seen = 0;
                for number in 0..20 {
                    sql.run(&view(&format!("v{rival}_{number}"), 10)).await;
                    if number % 4 == rival {
                        sql.run("VACUUM").await;
                    }
                    let count: usize = sql.text(COUNT).await.parse().unwrap();
                    assert!(count > seen);
                    seen = count;
                }
            }));
        }
        futures::future::try_join_all(rivals).await.unwrap();
        lake.reopen().await;
        assert_eq!(lake.session().text(COUNT).await, "81");
    });
}

/// Cuts a statement off at each of its calls in turn, and gives the check a restarted lake, and
/// whether the statement succeeded.
async fn cut_off(mut lake: TestLake, statement: &str, check: impl AsyncFn(&TestLake, bool)) {
    let saved = lake.options.path.with_file_name("saved");
    copy_folder(&lake.path(""), &saved);
    for calls in 0.. {
        lake.remove("");
        copy_folder(&saved, &lake.path(""));
        let left = Arc::new(AtomicI64::new(i64::MAX));
        let counter = left.clone();
        let mut options = lake.options.clone();
        options.wrap_store = Some(hooked(move |_| counter.fetch_sub(1, Ordering::SeqCst) <= 0));
        let mut sql = Sql(Lake::open(options).await.unwrap().session());
        sql.run(COUNT).await;
        left.store(calls, Ordering::SeqCst);
        let succeeded = sql.0.run(statement).await.is_ok();

        lake.reopen().await;
        check(&lake, succeeded).await;
        if left.load(Ordering::SeqCst) >= 0 {
            assert!(succeeded && calls > 0);
            return;
        }
    }
}

/// Runs a test whose future need not be `Send`.
fn run_here<F: Future<Output = ()>>(test: impl FnOnce() -> F + Send + 'static) {
    run(async {
        let runtime = tokio::runtime::Handle::current();
        tokio::task::block_in_place(|| runtime.block_on(test()));
    });
}

#[test]
fn pruning_that_is_cut_off_at_any_call_loses_nothing() {
    run_here(|| async {
        // With a large view the later entries hold changes. Without, the 16th prunes.
        for (bytes, statement) in [(40_000, "VACUUM"), (1, "DROP VIEW first")] {
            let lake = TestLake::new().await;
            let mut sql = lake.session();
            sql.run(&view("first", bytes)).await;
            for number in 0..14 {
                sql.run(&view(&format!("v{number}"), 1)).await;
            }
            cut_off(lake, statement, async |lake, _| {
                let mut sql = lake.session();
                sql.run("DROP VIEW IF EXISTS first; VACUUM").await;
                assert_eq!(sql.text(COUNT).await, "14");
                assert_eq!(sizes(lake).len(), 2);
            })
            .await;
        }
    });
}

#[test]
fn vacuum_removes_the_files_of_a_statement_that_was_cut_off() {
    run_here(|| async {
        for statement in ["CREATE TABLE new AS VALUES (1), (2)", "DROP TABLE old"] {
            let lake = TestLake::new().await;
            lake.session().run("CREATE TABLE old AS VALUES (1), (2)").await;
            cut_off(lake, statement, async |lake, succeeded| {
                let mut sql = lake.session();
                sql.run("VACUUM").await;
                let tables = sql.rows("SELECT name FROM hyperspace.tables").await;
                assert!(!succeeded || tables.len() != 1);
                for name in ["old", "new"] {
                    let exists = tables.iter().any(|table| table == name);
                    assert_eq!(files_below(&lake.path(name)).len(), usize::from(exists));
                    if exists {
                        assert_eq!(sql.text(&format!("SELECT count(*) FROM {name}")).await, "2");
                    }
                }
            })
            .await;
        }
    });
}

#[test]
fn a_missing_entry_of_changes_is_an_error_and_never_an_older_catalog() {
    run(async {
        let mut lake = TestLake::new().await;
        lake.session().run(&view("large", 40_000)).await;
        add_views(&mut lake.session(), "v", 3).await;
        let entry = format!("{LOG}/{:020}.json", 3);
        lake.remove(&entry);
        lake.reopen().await;
        let error = lake.session().error("SELECT * FROM v0").await;
        assert!(error.sqlstate() == "XX001" && error.message().contains(&entry), "{error}");
    });
}
