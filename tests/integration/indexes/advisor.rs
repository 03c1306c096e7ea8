//! The workload record, and the advice that comes from it.

use crate::harness::{Sql, TestLake, run};

async fn shop() -> (TestLake, Sql) {
    let lake = TestLake::new().await;
    let mut sql = lake.session();
    sql.run(
        r#"CREATE TABLE "Order Lines" AS
           SELECT value AS id, value * 7919 % 20011 AS "customer Id", value * 31 % 977 AS "order", md5(value::text) AS note
           FROM range(100000);
           CREATE TABLE customers AS SELECT value * 13 % 20011 AS id, md5(value::text) AS name FROM range(20011)"#,
    )
    .await;
    (lake, sql)
}

async fn statements(sql: &mut Sql, request: &str) -> Vec<String> {
    sql.rows(request).await.iter().map(|row| row.split('|').next().unwrap().to_owned()).collect()
}

#[test]
fn advice_survives_a_restart_holds_no_literal_and_runs_as_it_stands() {
    run(async {
        let (mut lake, _) = shop().await;
        let queries = [
            r#"SELECT id FROM "Order Lines" WHERE "customer Id" = 19876"#,
            r#"SELECT "order" FROM "Order Lines" WHERE "customer Id" = 19877"#,
            "SELECT id FROM customers WHERE name = 'a secret value'",
        ];
        let server = lake.serve().await;
        let client = server.connect().await;
        for query in queries {
            client.rows(query).await;
        }
        lake.lake.close().await;
        let record = std::fs::read_to_string(lake.path(".hyperspace/workload.json")).unwrap();
        assert!(
            record.contains("customer Id")
                && !record.contains("secret")
                && !record.contains(":19876")
        );
        drop((client, server));
        lake.reopen().await;
        let mut sql = lake.session();

        assert!(statements(&mut sql, "RECOMMEND INDEXES WITH (budget = '1kB')").await.is_empty());
        let advice = statements(&mut sql, "RECOMMEND INDEXES").await;
        // The two queries on one key share an index.
        assert_eq!(advice.len(), 2, "{advice:?}");
        for statement in advice {
            sql.run(&statement).await;
        }
        for query in queries {
            assert_eq!(sql.indexes_used(query).await.len(), 1, "{query}");
            sql.rows_both_ways(query).await;
        }
        assert_eq!(statements(&mut sql, "RECOMMEND INDEXES").await, [""; 0]);
        assert_eq!(
            sql.text("SELECT sum(scans), count(last_used_at) FROM hyperspace.index_usage").await,
            "3|2"
        );
    });
}

#[test]
fn explain_ends_with_the_statement_that_would_help() {
    run(async {
        let (_lake, mut sql) = shop().await;
        let query = r#"SELECT note FROM "Order Lines" WHERE "order" BETWEEN 5 AND 6"#;
        let last = sql.rows(&format!("EXPLAIN HYPERSPACE VERBOSE {query}")).await.pop().unwrap();
        assert_eq!(
            statements(&mut sql, &format!("RECOMMEND INDEXES FOR {query} WITH (budget = '1GB')"))
                .await,
            [last.as_str()]
        );
        sql.run(&last).await;
        assert_eq!(sql.indexes_used(query).await.len(), 1);

        let join = r#"SELECT sum(l.id), max(name) FROM "Order Lines" l JOIN customers c ON c.id = l."customer Id""#;
        for statement in statements(&mut sql, &format!("RECOMMEND INDEXES FOR {join}")).await {
            sql.run(&statement).await;
        }
        assert!(sql.text(&format!("EXPLAIN {join}")).await.contains("MergeJoinExec"));
    });
}

#[test]
fn redundant_and_long_unused_indexes_are_to_be_dropped() {
    run(async {
        let (mut lake, mut sql) = shop().await;
        sql.run("CREATE INDEX wide ON customers (id, name); CREATE INDEX narrow ON customers (id); CREATE INDEX old ON customers (name)").await;
        let entry = lake.path(".hyperspace/indexes/old/log/00000000000000000001.json");
        let mut json: serde_json::Value =
            serde_json::from_slice(&std::fs::read(&entry).unwrap()).unwrap();
        json["created_at"] = "2020-01-01T00:00:00Z".into();
        std::fs::write(entry, json.to_string()).unwrap();
        lake.reopen().await;
        assert_eq!(
            statements(&mut lake.session(), "RECOMMEND INDEXES").await,
            ["DROP INDEX narrow", "DROP INDEX old"]
        );
    });
}
