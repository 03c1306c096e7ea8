//! A lake in format version 1, which every release must open. `tests/fixtures/format-1.sql` made
//! it.

use std::path::Path;

use super::{copy_folder, files_below};
use crate::harness::{TestLake, run};

#[test]
fn a_lake_of_format_1_answers_from_its_own_index_files() {
    run(async {
        let lake = TestLake::new().await;
        copy_folder(
            &Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/format-1"),
            &lake.path(""),
        );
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
    });
}
