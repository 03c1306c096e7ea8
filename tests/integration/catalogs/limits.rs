//! Catalog queries that are large, endless or deep end with an answer or a clear error.

use crate::harness::{self, TestLake};

#[test]
fn runaway_queries_are_refused() {
    harness::run(async {
        let lake = TestLake::new().await;
        let mut sql = lake.session();
        let chain: String =
            (1..1500).map(|i| format!(", c{i} AS (SELECT * FROM c{})", i - 1)).collect();
        let doubling = "WITH RECURSIVE r(s) AS (SELECT 'x' UNION ALL SELECT s || s FROM r)";
        for (query, code) in [
            (
                "SELECT count(*) FROM pg_attribute a, pg_attribute b, pg_attribute c".to_owned(),
                "54000",
            ),
            ("SELECT * FROM pg_type, generate_series(1, 9223372036854775807)".to_owned(), "54000"),
            (format!("{doubling} SELECT length(s) FROM r, pg_am"), "54000"),
            (format!("SELECT oid{} FROM pg_am", " + 1".repeat(300)), "54001"),
            (format!("WITH c0 AS (SELECT oid FROM pg_am){chain} SELECT * FROM c1499"), "54001"),
        ] {
            assert_eq!(sql.error(&query).await.sqlstate(), code, "{query:.80}");
        }
        let ors: Vec<_> = (0..1000).map(|i| format!("oid = {}", i * 16)).collect();
        let found =
            sql.rows(&format!("SELECT min(oid) FROM pg_type WHERE {}", ors.join(" OR "))).await;
        assert_eq!(found, ["16"]);
    });
}

#[tokio::test]
async fn a_timeout_stops_a_catalog_query() {
    let lake = TestLake::new().await;
    let server = lake.serve().await;
    let client = server.connect().await;
    client.rows("SET statement_timeout = 200").await;
    let slow = "SELECT 1 FROM pg_attribute a, pg_attribute b, pg_attribute c WHERE a.attnum + b.attnum < -c.attnum";
    assert_eq!(client.error(slow).await.code().code(), "57014");
}

/// Nested loops would pass the limit on steps here, so an answer shows that joins and subqueries
/// are hashed.
#[tokio::test]
async fn joins_and_correlated_subqueries_are_hashed() {
    let lake = TestLake::new().await;
    let query = "WITH n AS (SELECT i FROM pg_catalog.generate_series(1, 20000) i)
        SELECT count(*), sum((SELECT count(*) FROM n d WHERE d.i = a.i)) FROM n a, n b, n c
        WHERE a.i = c.i AND b.i = c.i AND a.i IN (SELECT i FROM n)";
    assert_eq!(lake.session().rows(query).await, ["20000|20000"]);
}
