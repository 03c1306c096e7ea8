//! Catalog queries that are large, endless or deep end with an answer or a clear error.

use crate::harness::{self, TestLake};

#[test]
fn huge_queries_are_answered_or_refused() {
    harness::run(async {
        let lake = TestLake::new().await;
        let mut sql = lake.session();
        let chain: String =
            (1..200).map(|i| format!(", c{i} AS (SELECT * FROM c{})", i - 1)).collect();
        let chained =
            format!("WITH c0 AS (SELECT oid FROM pg_type){chain} SELECT min(oid) FROM c199");
        assert_eq!(sql.rows(&chained).await, ["16"]);

        let deep = format!("SELECT oid{} FROM pg_am", " + 1".repeat(3000));
        assert_eq!(sql.error(&deep).await.sqlstate(), "54001");

        let endless = "SELECT * FROM pg_am, generate_series(1, 9223372036854775807) LIMIT 3";
        assert_eq!(sql.rows(endless).await.len(), 3);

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

/// Nested loops would not finish here, so an answer shows that joins and subqueries are hashed.
#[tokio::test]
async fn joins_and_correlated_subqueries_are_hashed() {
    let lake = TestLake::new().await;
    let query = "WITH n AS (SELECT i FROM pg_catalog.generate_series(1, 20000) i)
        SELECT count(*), sum((SELECT count(*) FROM n d WHERE d.i = a.i)) FROM n a, n b, n c
        WHERE a.i = c.i AND b.i = c.i AND a.i IN (SELECT i FROM n)";
    assert_eq!(lake.session().rows(query).await, ["20000|20000"]);
}
