//! What the catalogs say of a lake, and which queries they answer.

use tokio_postgres::types::Type;

use crate::harness::TestLake;

const SALES: &str = "CREATE TABLE sales AS SELECT 1 AS id, 'a' AS \"Name\"";

#[tokio::test]
async fn every_system_relation_can_be_read() {
    let lake = TestLake::new().await;
    let mut sql = lake.session();
    sql.run(&format!("{SALES}; CREATE INDEX by_id ON sales (id)")).await;
    let listed = sql.rows("SELECT oid::regclass, relnatts FROM pg_class WHERE oid < 16384").await;
    let defined = include_str!("../../../src/pg_catalog/tables/definitions.txt").lines();
    assert_eq!(listed.len(), defined.filter(|line| !line.starts_with('#')).count());
    for (name, columns) in listed.iter().filter_map(|row| row.split_once('|')) {
        let first = sql
            .rows(&format!("SELECT t.* FROM (SELECT 1) one LEFT JOIN {name} t ON true LIMIT 1"))
            .await;
        assert_eq!(first[0].split('|').count().to_string(), columns, "{name}");
    }
}

#[tokio::test]
async fn oids_outlast_other_changes_and_a_restart() {
    let mut lake = TestLake::new().await;
    let query = "SELECT 'sales'::regclass::oid, 'BY_ID'::regclass::oid";
    let before =
        lake.session().rows(&format!("{SALES}; CREATE INDEX by_id ON sales (id); {query}")).await;
    lake.session().run("CREATE TABLE earlier (x int); CREATE INDEX another ON sales (id)").await;
    lake.reopen().await;
    assert_eq!(lake.session().rows(query).await, before);
}

#[tokio::test]
async fn active_indexes_are_listed_with_statements_that_run() {
    let lake = TestLake::new().await;
    let mut sql = lake.session();
    lake.write("loose.csv", "k\n1\n");
    sql.run(&format!(
        "{SALES}; CREATE INDEX plain ON sales (id) INCLUDE (\"Name\"); CREATE INDEX computed ON sales (lower(name));
         CREATE INDEX z ON sales USING zorder (id, name); CREATE INDEX sketch ON sales USING skipping (minmax(id));
         CREATE INDEX on_path ON 'loose.csv' (k)"
    ))
    .await;
    let keys =
        "SELECT indexrelid::regclass::text, indnkeyatts, indkey::text FROM pg_index ORDER BY 1";
    assert_eq!(sql.rows(keys).await, ["computed|1|0", "plain|1|1 2", "sketch|1|0", "z|2|1 2"]);

    let definitions = "SELECT indexdef FROM pg_indexes ORDER BY indexname";
    let statements = sql.rows(definitions).await;
    assert_eq!(statements.len(), 5);
    sql.run("DROP INDEX plain, computed, z, sketch, on_path").await;
    assert!(sql.rows(definitions).await.is_empty());
    sql.run(&statements.join(";")).await;
    assert_eq!(sql.rows(definitions).await, statements);
}

#[tokio::test]
async fn catalogs_join_with_tables_and_yield_their_names() {
    let lake = TestLake::new().await;
    let mut sql = lake.session();
    sql.run(SALES).await;
    let mixed = "SELECT id, typname FROM sales JOIN pg_catalog.pg_type ON oid = id + 15";
    assert_eq!(sql.rows(mixed).await, ["1|bool"]);
    assert_eq!(
        sql.rows("SELECT repeat(typname, 2) FROM pg_type WHERE oid = 16").await,
        ["boolbool"]
    );
    assert_eq!(
        sql.rows("WITH pg_class AS (SELECT 0.1 + 0.2 AS x) SELECT x FROM pg_class").await,
        ["0.3"]
    );
    sql.run("CREATE TABLE pg_am AS SELECT 7 AS mine").await;
    assert_eq!(sql.rows("SELECT * FROM pg_am").await, ["7"]);
    assert_eq!(sql.rows("SELECT amname FROM pg_catalog.pg_am WHERE amtype = 't'").await, ["files"]);
}

#[tokio::test]
async fn parameter_and_result_types_are_known_before_running() {
    let lake = TestLake::new().await;
    let server = lake.serve().await;
    let client = server.connect().await;
    let query = "SELECT oid, typname, typtype FROM pg_type WHERE oid = ANY($1) AND typname LIKE $2 LIMIT $3";
    let statement = client.prepare(query).await.unwrap();
    assert_eq!(statement.params(), [Type::OID_ARRAY, Type::TEXT, Type::INT8]);
    let rows = client.query(&statement, &[&vec![16_u32, 20], &"int%", &5_i64]).await.unwrap();
    let rows: Vec<(u32, &str, i8)> =
        rows.iter().map(|row| (row.get(0), row.get(1), row.get(2))).collect();
    assert_eq!(rows, [(20, "int8", b'b' as i8)]);
}
