//! How much is read, and what fits in memory.

use std::sync::Arc;

use parking_lot::Mutex;

use super::{add_file, indexed_lake};
use crate::harness::{Sql, TestLake, run};
use crate::sources::hooked::hooked;

/// By the plan with indexes, and by the plan without.
async fn bytes_read(sql: &mut Sql, query: &str) -> [u64; 2] {
    let lines = sql.rows(&format!("EXPLAIN HYPERSPACE ANALYZE {query}")).await;
    let totals: Vec<_> =
        lines.iter().filter_map(|line| line.split_once("bytes_read=")?.1.parse().ok()).collect();
    totals.try_into().unwrap()
}

async fn size_of(sql: &mut Sql, index: &str) -> u64 {
    sql.text(&format!("SELECT size_bytes FROM hyperspace.indexes WHERE name = '{index}'"))
        .await
        .parse()
        .unwrap()
}

#[test]
fn lookups_limits_and_probes_read_few_pages() {
    run(async {
        let (_lake, mut sql) = indexed_lake(600_000, "WITH (buckets = 4)").await;
        let size = size_of(&mut sql, "i").await;
        assert!(sql.text("EXPLAIN SELECT id FROM t WHERE k = 5").await.contains("buckets=1/4"));
        for (query, share) in [
            ("SELECT id FROM t WHERE k = 5", 30),
            ("SELECT id FROM t JOIN (VALUES (5), (900)) v (x) ON k = x", 10),
            ("SELECT k FROM t ORDER BY k DESC LIMIT 3", 10),
            ("SELECT min(k), max(k) FROM t WHERE k < 999", 10),
        ] {
            sql.rows_both_ways(query).await;
            let [read, _] = bytes_read(&mut sql, query).await;
            assert!(read > 0 && read < size / share, "{query} read {read} of {size}");
        }
    });
}

#[test]
fn zorder_skips_most_rows_on_shared_prefixes_and_on_skew() {
    run(async {
        let lake = TestLake::new().await;
        let mut sql = lake.session();
        let url =
            "'https://example.com/a/very/long/shared/prefix/' || (1000000 + value * 7919 % 400000)";
        let skewed = "power(2, (value * 104729 % 400009) / 10000.0::float8)";
        sql.run(&format!(
            "CREATE TABLE z AS SELECT {url} AS url, {skewed} AS n, value AS id FROM range(400000)"
        ))
        .await;
        sql.run("CREATE INDEX zi ON z USING zorder (url, n) INCLUDE (id)").await;
        let size = size_of(&mut sql, "zi").await;
        for filter in [
            "url LIKE 'https://example.com/a/very/long/shared/prefix/12345%'",
            "n BETWEEN 100 AND 101",
        ] {
            let query = format!("SELECT url, n, id FROM z WHERE {filter}");
            assert!(!sql.rows_both_ways(&query).await.is_empty());
            let [read, _] = bytes_read(&mut sql, &query).await;
            assert!(read > 0 && read < size / 4, "{filter} read {read} of {size}");
        }
    });
}

#[test]
fn only_the_source_files_that_are_needed_are_opened() {
    run(async {
        let opened = Arc::new(Mutex::new(Vec::new()));
        let log = opened.clone();
        let note = hooked(move |call| {
            log.lock()
                .extend(call.path.as_ref().split_once("/lake/t/").map(|(_, file)| file.to_owned()));
            false
        });
        let lake = TestLake::with(|options| options.wrap_store = Some(note)).await;
        let mut sql = lake.session();
        for file in 0..20 {
            let rows = format!(
                "SELECT value AS id, value * 7919 % 2003 AS k, md5(value::text) AS tag FROM range({0}, {0} + 100)",
                file * 100
            );
            sql.run(&format!("COPY ({rows}) TO 't/{file}.parquet'")).await;
        }
        sql.run("CREATE INDEX sketches ON 't/' USING skipping (bloom(tag)); CREATE INDEX by_k ON 't/' (k)").await;
        let mut files_opened_by = async |statement: &str| {
            opened.lock().clear();
            sql.run(statement).await;
            let mut files = opened.lock().clone();
            files.sort();
            files.dedup();
            files
        };
        assert_eq!(
            files_opened_by("SELECT * FROM 't/' WHERE tag = md5('1234')").await,
            ["12.parquet"]
        );
        assert_eq!(
            files_opened_by("SELECT * FROM 't/' WHERE k = 1234 * 7919 % 2003").await,
            ["12.parquet"]
        );
        assert!(files_opened_by("SELECT k FROM 't/' WHERE k = 5").await.is_empty());
        add_file(&mut lake.session(), "new", 5000..5100).await;
        assert_eq!(files_opened_by("REFRESH INDEX by_k INCREMENTAL").await, ["new.parquet"]);
        assert!(files_opened_by("OPTIMIZE INDEX by_k FULL").await.is_empty());
    });
}

#[test]
fn wide_strings_five_times_the_memory_limit_are_indexed_beside_a_query() {
    run(async {
        let mut lake = TestLake::new().await;
        let rows = "SELECT repeat(md5(value::text), 100) AS wide, value AS id FROM range(25000)";
        lake.session().run(&format!("CREATE TABLE w AS {rows}")).await;
        for megabytes in [8, 16] {
            lake.options.memory_limit = Some(megabytes << 20);
            lake.reopen().await;
            let (mut sql, mut other) = (lake.session(), lake.session());
            let create = format!("CREATE INDEX w{megabytes} ON w (wide) INCLUDE (id)");
            let (_, count) = tokio::join!(
                sql.run(&create),
                other.text("SELECT count(*) FROM w WHERE wide LIKE '%zz%'")
            );
            assert_eq!(count, "0");
            let query = "SELECT id FROM w WHERE wide = repeat(md5('777'), 100)";
            assert_eq!(
                (sql.text(query).await, sql.indexes_used(query).await),
                ("777".to_owned(), vec![format!("w{megabytes}")])
            );
            assert_eq!(
                sql.text("SELECT count(*), sum(id) FROM w WHERE wide > '0'").await,
                "25000|312487500"
            );
            sql.run(&format!("DROP INDEX w{megabytes}")).await;
        }
    });
}

#[test]
fn one_key_with_half_the_rows_joins_within_the_memory_limit() {
    run(async {
        let mut lake = TestLake::new().await;
        let rows = |count: i64| {
            format!(
                "SELECT value % 2 * value AS k, value AS id, md5(value::text) AS tag FROM range({count})"
            )
        };
        let mut sql = lake.session();
        sql.run(&format!(
            "CREATE TABLE big AS {}; CREATE TABLE small AS {}",
            rows(300_000),
            rows(8)
        ))
        .await;
        sql.run("CREATE INDEX b ON big (k) INCLUDE (*); CREATE INDEX s ON small (k) INCLUDE (*)")
            .await;
        lake.options.memory_limit = Some(4 << 20);
        lake.reopen().await;
        let mut sql = lake.session();
        let outer = "SELECT count(b.tag), sum(b.id) FROM small s LEFT JOIN big b ON s.k = b.k";
        assert_eq!(sql.text(outer).await, format!("600004|{}", 4 * (149_999_i64 * 150_000) + 16));
        let plan = sql.text(&format!("EXPLAIN ANALYZE {outer}")).await;
        assert!(
            plan.lines()
                .any(|line| line.contains("MergeJoinExec") && line.contains("spill_count=1")),
            "{plan}"
        );
        assert_eq!(
            sql.text(
                "SELECT count(*) FROM big a WHERE EXISTS (SELECT 1 FROM big b WHERE a.k = b.k)"
            )
            .await,
            "300000"
        );
    });
}
