//! Runs the tutorial, and the SQL examples of the README and the docs.

use std::path::Path;

use crate::harness::{TestLake, run};

fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).unwrap()
}

#[test]
fn the_tutorial_uses_the_indexes_that_it_says() {
    run(async {
        let lake = TestLake::new().await;
        let (mut sql, mut results) = (lake.session(), Vec::new());
        for statement in read("sql/tutorial.sql").split_inclusive(";\n") {
            let Some((claim, query)) =
                statement.split_once("-- uses:").and_then(|(_, rest)| rest.split_once('\n'))
            else {
                sql.run(statement).await;
                continue;
            };
            let names = claim.trim_end_matches(", through a BucketUnion");
            assert_eq!(sql.indexes_used(query).await.join(", "), names.trim(), "{query}");
            let plan = sql.text(&format!("EXPLAIN {query}")).await;
            assert_eq!(plan.contains("BucketUnion"), names != claim, "{query}\n{plan}");
            assert_eq!(
                plan.contains("MergeJoinExec"),
                !names.is_empty() && (query.contains("JOIN") || query.contains("large_sales")),
                "{plan}"
            );
            results.push(sql.rows(query).await);
        }
        let expected = ["Research", "Research", "Operations Sales"];
        assert_eq!(results[..3].iter().map(|rows| rows.join(" ")).collect::<Vec<_>>(), expected);
        assert_eq!((results[3].len(), results[3][0].as_str()), (8, "employee 1|Research"));
        assert_eq!(results[4], ["Human Resources", "Innovation", "Operations", "Sales"]);
        assert_eq!(results[5], ["banana|2020-10-01|11", "banana|2020-10-03|11"]);
        assert_eq!(results[6..].iter().map(Vec::len).collect::<Vec<_>>(), [6, 6, 8, 8, 8]);
        assert!(results[6] == results[7] && results[8] == results[9] && results[9] == results[10]);
    });
}

/// Each page's `sql` blocks run in order, on an empty lake of its own.
#[test]
fn the_examples_in_the_docs_run() {
    run(async {
        let pages = glob::glob(&format!("{}/docs/*.md", env!("CARGO_MANIFEST_DIR")))
            .unwrap()
            .map(Result::unwrap);
        let (mut examples, mut failures) = (0, Vec::new());
        for page in pages.chain(["README.md".into()]) {
            let lake = TestLake::new().await;
            let mut sql = lake.session();
            for block in
                read(&page).split("```sql\n").skip(1).filter_map(|rest| rest.split("```").next())
            {
                failures.extend(
                    sql.0
                        .run(block)
                        .await
                        .err()
                        .map(|error| format!("{}: {error}\n{block}", page.display())),
                );
                examples += 1;
            }
        }
        assert!(examples > 5 && failures.is_empty(), "{}", failures.join("\n"));
    });
}
