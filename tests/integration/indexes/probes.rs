//! A scan reads a join's keys if they are complete when it starts, and its partitions may start at
//! different times.

use super::indexed_lake;
use crate::harness::run;

#[test]
fn partitions_that_start_before_and_after_a_probe_is_complete_give_each_row_once() {
    run(async {
        let (_lake, mut sql) = indexed_lake(40_000, "").await;
        sql.run(
            "CREATE TABLE few AS SELECT value AS k FROM range(300, 500);
             CREATE TABLE tenths AS SELECT value * 10 AS id FROM range(2000);
             CREATE TABLE more AS SELECT value AS id FROM range(41000)",
        )
        .await;
        // `t` is under the build side of the middle join, which starts while `few` is being read.
        let query = "SELECT count(*), sum(id) FROM few
                     JOIN (SELECT t.* FROM more JOIN (SELECT t.* FROM tenths JOIN t USING (id)) t USING (id)) t USING (k)";
        assert!(sql.text(&format!("EXPLAIN {query}")).await.contains("probed by join keys"));
        for _ in 0..150 {
            assert_eq!(sql.text(query).await, "400|4002000");
        }
    });
}
