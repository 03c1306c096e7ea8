//! A lake in each format version, which every later release must open. The SQL files in
//! `tests/fixtures/` made them.

use std::path::Path;

use super::{copy_folder, files_below};
use crate::harness::{TestLake, run};

/// Opens a copy of a fixture, and checks what all of them hold.
async fn checked_lake(fixture: &str) -> TestLake {
    let lake = TestLake::new().await;
    let fixtures = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures");
    copy_folder(&fixtures.join(fixture), &lake.path(""));
    let buckets = || {
        let mut files = files_below(&lake.path(".hyperspace/indexes"));
        files.retain(|file| file.extension().is_some_and(|extension| extension == "parquet"));
        files
    };
    let (mut sql, stored) = (lake.session(), buckets());
    assert_eq!(
        sql.text("SELECT name FROM hyperspace.indexes WHERE state = 'DELETED'").await,
        "dropped"
    );
    sql.run("RESTORE INDEX dropped").await;
    // A checkout gives the files new times, so each index first recognizes them by checksum.
    for name in sql.rows("SELECT name FROM hyperspace.indexes").await {
        sql.run(&format!("REFRESH INDEX \"{name}\" INCREMENTAL")).await;
    }
    assert_eq!(buckets(), stored);
    for (index, query, answer) in [
        ("By Key", "SELECT count(*), sum(id) FROM events WHERE k = 7", "29|70441"),
        ("By Key", "SELECT max(tag) FROM events WHERE k = 7", "tag 872"),
        ("by_place", "SELECT count(*), sum(id) FROM events WHERE y = 3", "1|3919"),
        ("sketches", "SELECT id FROM events WHERE tag = 'tag 1234'", "1234"),
        ("sketches", "SELECT tag FROM events WHERE id = 4321", "tag 4321"),
        ("sketches", "SELECT count(tag) FROM events WHERE day = DATE '2024-01-03'", "1000"),
        ("by_email", "SELECT n FROM people WHERE lower(email) = 'b@example.com'", "2"),
        ("by_city", "SELECT n FROM 'places.json' WHERE address.city = 'Oslo'", "1"),
        ("dropped", "SELECT email FROM first_person", "A@example.com"),
    ] {
        assert_eq!(sql.rows_both_ways(query).await, [answer], "{query}");
        assert_eq!(sql.indexes_used(query).await, [index], "{query}");
    }
    lake
}

#[test]
fn a_lake_of_format_1_answers_from_its_own_index_files() {
    run(async {
        checked_lake("format-1").await;
    });
}

/// The first release reads the entry after the last that it saw, or else the newest. It refuses a
/// higher `format_version`, but would take a missing entry for the end of the log.
#[test]
fn a_lake_of_format_1_is_written_on_and_pruned_so_that_its_release_refuses_it() {
    run(async {
        let mut lake = checked_lake("format-1").await;
        for number in 0..40 {
            let view = format!("CREATE OR REPLACE VIEW v AS SELECT {number}");
            lake.session().run(&format!("{view}; DROP INDEX dropped; RESTORE INDEX dropped")).await;
        }
        lake.session().run("VACUUM").await;
        for (log, released) in [("catalog", 4), ("indexes/dropped/log", 2)] {
            let entries = files_below(&lake.path(&format!(".hyperspace/{log}")));
            assert_eq!(entries.len(), released + 2);
            assert!(entries[released].ends_with(format!("{:020}.json", released + 1)));
            for entry in entries {
                let json: serde_json::Value =
                    serde_json::from_slice(&std::fs::read(entry).unwrap()).unwrap();
                assert_eq!(json["format_version"], 2);
            }
        }

        lake.reopen().await;
        assert_eq!(
            lake.session().text("SELECT *, (SELECT count(*) FROM events) FROM v").await,
            "39|5000"
        );
        // Only the pruned entries said that this table was made with rows.
        lake.remove("events");
        lake.reopen().await;
        assert_eq!(lake.session().error("SELECT * FROM events").await.sqlstate(), "58P01");
    });
}

#[test]
fn a_lake_of_format_2_also_knows_its_declared_types_and_its_own_files() {
    run(async {
        let lake = checked_lake("format-2").await;
        let mut sql = lake.session();
        let query = "SELECT body || '{\"c\": 2}' FROM notes WHERE id = 1";
        assert_eq!(sql.rows_both_ways(query).await, [r#"{"a": 10, "b": 1, "c": 2}"#]);
        assert_eq!(sql.indexes_used(query).await, ["by_note"]);
        assert_eq!(sql.text("SELECT count(*) FROM notes WHERE code = 'x  '").await, "2");

        // These are stored as changes, after entries that were pruned.
        assert_eq!(sql.rows_both_ways("SELECT * FROM latest").await, ["63"]);
        assert_eq!(sql.indexes_used("SELECT * FROM latest").await, ["by_id"]);
        assert_eq!(sql.error("SELECT * FROM outdated").await.sqlstate(), "42P01");
        assert!(sql.text("DESCRIBE INDEX by_id").await.contains("2 hours"));
        assert_eq!(sql.error("RESTORE INDEX gone").await.sqlstate(), "42704");

        assert_eq!(sql.text("SELECT day FROM dated").await, "2024-02-01");
        assert_eq!(sql.text("SELECT count(*) FROM codes WHERE code = 'ab'").await, "1");
        let query = "SELECT at::text FROM typed WHERE id = 'A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11'";
        assert_eq!(sql.text(query).await, "2024-01-01 10:00:01");
        assert_eq!(sql.error("INSERT INTO typed (name) VALUES ('abcd')").await.sqlstate(), "22001");

        lake.write("notes/README", "not ours");
        sql.run("DROP TABLE notes").await;
        assert_eq!(files_below(&lake.path("notes")), [lake.path("notes/README")]);
    });
}
