//! Choices by cost, which are made only for sources of 64 MB and more. A column that no query reads
//! makes up the size.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BinaryArray, Int64Array, RecordBatch};

use crate::harness::{TestLake, run};

const ROWS: i64 = 200_000;

fn facts(ids: std::ops::Range<i64>) -> RecordBatch {
    let column = |value: fn(i64) -> i64| {
        Arc::new(Int64Array::from_iter_values(ids.clone().map(value))) as ArrayRef
    };
    let pad = BinaryArray::from_iter_values(ids.clone().map(|id| id.to_le_bytes().repeat(44)));
    let columns = [
        ("id", column(|id| id)),
        ("item", column(|id| id * 7919 % 50_000)),
        ("shop", column(|id| id * 31 % 100)),
        ("pad", Arc::new(pad)),
    ];
    RecordBatch::try_from_iter(columns).unwrap()
}

#[test]
fn joins_are_ordered_and_indexes_chosen_by_cost() {
    run(async {
        let lake = TestLake::new().await;
        lake.write_parquet("facts/a.parquet", &facts(0..ROWS));
        let mut sql = lake.session();
        sql.run(
            "CREATE EXTERNAL TABLE facts STORED AS PARQUET LOCATION 'facts/';
             CREATE TABLE items AS SELECT value::int AS item, value % 5000 AS brand FROM range(50000);
             CREATE TABLE shops AS SELECT value AS shop, value % 10 AS city FROM range(100);
             CREATE INDEX by_item ON facts (item) INCLUDE (id, shop);
             CREATE INDEX by_key ON items (item) INCLUDE (brand)",
        )
        .await;
        let probed = "probed by join keys";
        for (query, sign) in [
            (
                "SELECT city, sum(id) FROM facts f, shops s, items i WHERE f.shop = s.shop AND f.item = i.item AND brand = 7 GROUP BY city",
                probed,
            ),
            ("SELECT sum(id + brand) FROM facts JOIN items USING (item)", "MergeJoinExec"),
            (
                "SELECT count(*) FROM shops s JOIN facts f ON f.shop = s.shop AND f.id > s.city JOIN items i ON f.item = i.item + s.city WHERE brand < 3",
                "HashJoinExec",
            ),
            (
                "SELECT sum(id) FROM facts f JOIN items i USING (item) WHERE brand = 3 AND id > (SELECT avg(id) FROM facts g WHERE g.item = i.item)",
                probed,
            ),
            (
                "SELECT sum(id) FROM facts f, shops s WHERE f.shop = s.shop AND item IN (SELECT item FROM items WHERE brand = 9)",
                probed,
            ),
            (
                "SELECT i.item, count(id) FROM items i LEFT JOIN facts f ON f.item = i.item AND shop < 50 WHERE brand = 1 GROUP BY 1",
                probed,
            ),
            (
                "SELECT count(*) FROM facts f WHERE NOT EXISTS (SELECT 1 FROM items i WHERE i.item = f.item AND brand = 1)",
                "Anti",
            ),
        ] {
            assert!(!sql.rows_both_ways(query).await.is_empty());
            let plan = sql.text(&format!("EXPLAIN {query}")).await;
            assert!(plan.contains(sign), "{query}\n{plan}");
        }
        // Whole rows are fetched for one key, and not for a tenth of them.
        assert!(sql.indexes_used("SELECT pad FROM facts WHERE item < 5000").await.is_empty());
        assert_eq!(sql.indexes_used("SELECT pad FROM facts WHERE item = -1").await, ["by_item"]);
    });
}
