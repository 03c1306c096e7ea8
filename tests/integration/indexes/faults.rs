//! Fails each storage call of each operation in turn, and finds the old version or the new one
//! afterwards, whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use hyperspace::Lake;

use super::{add_file, buckets_of, copy_folder, indexed_lake};
use crate::harness::{Sql, run};
use crate::sources::hooked::hooked;

const STATE: &str =
    "SELECT name, state, version, runs, rows, files FROM hyperspace.indexes ORDER BY name";
const QUERY: &str = "SELECT count(*), sum(id) FROM t WHERE k < 700";

/// With `crash`, every later call fails too, as if the process had died there.
async fn fail_each_call(setup: &str, statement: &str, crash: bool) {
    let (mut lake, mut sql) = indexed_lake(200, "WITH (buckets = 2)").await;
    add_file(&mut sql, "c", 200..250).await;
    sql.run("REFRESH INDEX i INCREMENTAL").await;
    add_file(&mut sql, "d", 250..300).await;
    lake.remove("t/a.parquet");
    sql.run(setup).await;
    let (answer, before) = (sql.rows_both_ways(QUERY).await, sql.rows(STATE).await);
    copy_folder(&lake.path(".hyperspace"), &lake.path("../saved"));
    sql.run(statement).await;
    let after = sql.rows(STATE).await;
    assert_ne!(before, after, "{statement}");

    for failing in 0.. {
        lake.remove(".hyperspace");
        copy_folder(&lake.path("../saved"), &lake.path(".hyperspace"));
        let calls_left = Arc::new(AtomicI64::new(i64::MAX));
        let (mut options, counter) = (lake.options.clone(), calls_left.clone());
        options.wrap_store = Some(hooked(move |_| {
            let left = counter.fetch_sub(1, Ordering::SeqCst);
            left == 0 || crash && left < 0
        }));
        let mut faulty = Sql(Lake::open(options).await.unwrap().session());
        faulty.run(STATE).await;
        calls_left.store(failing, Ordering::SeqCst);
        let outcome = faulty.0.run(statement).await;
        let was_hit = calls_left.load(Ordering::SeqCst) < 0;

        lake.reopen().await;
        let mut sql = lake.session();
        let (state, context) = (
            sql.rows(STATE).await,
            format!("{statement}, call {failing}: {:?}", outcome.as_ref().err()),
        );
        assert!(state == after || state == before && outcome.is_err(), "{context}: {state:?}");
        assert_eq!(sql.rows(QUERY).await, answer, "{context}");
        if state.iter().any(|index| index.starts_with("i|ACTIVE")) {
            assert!(!sql.indexes_used(QUERY).await.is_empty(), "{context}");
            // No repair step is needed, and what was left over can be cleared away.
            sql.run("REFRESH INDEX i INCREMENTAL; VACUUM INDEX i").await;
            let files = sql.text("SELECT files FROM hyperspace.indexes WHERE name = 'i'").await;
            assert_eq!(buckets_of(&lake, "i").len().to_string(), files, "{context}");
        }
        if !was_hit {
            assert!(failing > 1 && outcome.is_ok(), "{context}");
            break;
        }
    }
}

fn both_ways(cases: &'static [(&'static str, &'static str)]) {
    run(async move {
        for (setup, statement) in cases {
            fail_each_call(setup, statement, false).await;
            fail_each_call(setup, statement, true).await;
        }
    });
}

#[test]
fn create_and_refresh_commit_whole_or_not_at_all() {
    both_ways(&[
        ("", "CREATE INDEX other ON t (id) WITH (buckets = 2)"),
        ("", "REFRESH INDEX i FULL"),
        ("", "REFRESH INDEX i INCREMENTAL"),
        ("", "REFRESH INDEX i QUICK"),
    ]);
}

/// The record of 60 files is large enough for later entries to hold only changes.
#[test]
fn entries_of_changes_commit_whole_or_not_at_all() {
    const MANY: &str = "COPY (SELECT value AS id, value AS k, value AS p FROM range(1000, 1060)) \
        TO 'many' (PARTITION_BY (p)); CREATE INDEX many ON 'many' (k) WITH (buckets = 1); \
        REFRESH INDEX many";
    both_ways(&[(MANY, "DROP INDEX many"), (MANY, "VACUUM INDEX many")]);
}

#[test]
fn the_other_operations_commit_whole_or_not_at_all() {
    both_ways(&[
        ("", "OPTIMIZE INDEX i FULL"),
        ("OPTIMIZE INDEX i", "VACUUM INDEX i"),
        ("", "DROP INDEX i"),
        ("DROP INDEX i", "RESTORE INDEX i"),
        ("DROP INDEX i", "VACUUM INDEX i"),
        ("OPTIMIZE INDEX i", "VACUUM"),
        ("", "ALTER INDEX i SET (refresh_every = '1 hour')"),
    ]);
}
