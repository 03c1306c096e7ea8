//! The catalog's commit log: rivals, failed calls and lost replies, and entries that cannot be
//! read.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use super::hooked::{Moment, hooked};
use crate::harness::{TestLake, run};

fn entry(number: u64) -> String {
    format!(".hyperspace/catalog/{number:020}.json")
}

#[test]
fn of_rivals_for_one_name_exactly_one_wins() {
    run(async {
        let mut lake = TestLake::new().await;
        let mut rivals = Vec::new();
        for rival in 0..6 {
            lake.reopen().await;
            let mut sql = lake.session();
            rivals.push(async move {
                sql.run(&format!("CREATE VIEW own{rival} AS SELECT {rival}")).await;
                sql.0
                    .run(&format!("CREATE TABLE t AS SELECT {rival} AS winner"))
                    .await
                    .map(|_| rival.to_string())
            });
        }
        let outcomes =
            futures::future::try_join_all(rivals.into_iter().map(tokio::spawn)).await.unwrap();
        let winners: Vec<_> = outcomes.into_iter().flatten().collect();
        assert_eq!(winners.len(), 1);
        let mut sql = lake.session();
        assert_eq!(sql.rows("SELECT * FROM t").await, winners);
        assert_eq!(
            sql.text("SELECT * FROM own0, own1, own2, own3, own4, own5").await,
            "0|1|2|3|4|5"
        );
    });
}

#[test]
fn a_commit_whose_reply_is_lost_is_recognized() {
    run(async {
        // Only the call that has just made the first entry fails.
        let losses = Arc::new(AtomicI64::new(1));
        let left = losses.clone();
        let wrap = hooked(move |call| {
            let is_entry = call.moment == Moment::After && call.path.as_ref().ends_with(&entry(1));
            is_entry && left.swap(0, Ordering::SeqCst) == 1
        });
        let lake = TestLake::with(|options| options.wrap_store = Some(wrap)).await;
        let mut sql = lake.session();
        sql.run("CREATE VIEW v AS SELECT 7").await;
        assert_eq!(losses.load(Ordering::SeqCst), 0);
        assert_eq!(sql.text("SELECT * FROM v").await, "7");
        assert!(!lake.path(&entry(2)).exists());
    });
}

/// The store stops answering at each of a statement's calls in turn, which is what a crash there
/// would leave.
#[test]
fn a_statement_cut_off_at_any_call_happens_whole_or_not_at_all() {
    let cases = [
        ("SELECT 1", "CREATE TABLE t AS VALUES (1), (2)", ["none", "2"]),
        ("CREATE TABLE t AS VALUES (1), (2)", "INSERT INTO t VALUES (3), (4)", ["2", "4"]),
        ("CREATE TABLE t AS VALUES (1); INSERT INTO t VALUES (2)", "DROP TABLE t", ["2", "none"]),
    ];
    run(async move {
        for (setup, statement, [before, after]) in cases {
            for calls in 0.. {
                let left = Arc::new(AtomicI64::new(i64::MAX));
                let counter = left.clone();
                let wrap = hooked(move |_| counter.fetch_sub(1, Ordering::SeqCst) <= 0);
                let mut lake = TestLake::with(|options| options.wrap_store = Some(wrap)).await;
                lake.session().run(setup).await;
                left.store(calls, Ordering::SeqCst);
                let succeeded = lake.session().0.run(statement).await.is_ok();
                let was_cut_off = left.load(Ordering::SeqCst) < 0;

                lake.options.wrap_store = None;
                lake.reopen().await;
                let mut sql = lake.session();
                let found = match sql.rows("SELECT name FROM hyperspace.tables").await.len() {
                    0 => "none".to_owned(),
                    _ => sql.text("SELECT count(*) FROM t").await,
                };
                assert!(
                    found == after || (found == before && !succeeded),
                    "{statement} after {calls} calls: {found}"
                );
                sql.run("DROP TABLE IF EXISTS t; CREATE TABLE t AS VALUES (9)").await;
                assert_eq!(
                    sql.text("SELECT * FROM t").await,
                    "9",
                    "{statement} after {calls} calls"
                );
                if !was_cut_off {
                    assert!(succeeded && calls > 0);
                    break;
                }
            }
        }
    });
}

#[test]
fn an_entry_that_cannot_be_read_is_named_and_never_overwritten() {
    run(async {
        let lake = TestLake::new().await;
        let mut sql = lake.session();
        sql.run("CREATE VIEW v AS SELECT 7").await;
        for (contents, sqlstate) in
            [(r#"{"format_version": 99}"#, "0A000"), (r#"{"format_ver"#, "XX001")]
        {
            lake.write(&entry(2), contents);
            let error = sql.error("CREATE VIEW w AS SELECT 8").await;
            assert_eq!(error.sqlstate(), sqlstate);
            assert!(error.to_string().contains(&entry(2)), "{error}");
            assert_eq!(std::fs::read_to_string(lake.path(&entry(2))).unwrap(), contents);
        }
        lake.remove(&entry(2));
        assert_eq!(sql.text("SELECT * FROM v").await, "7");
    });
}
