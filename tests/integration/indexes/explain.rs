//! The text of EXPLAIN HYPERSPACE.

use super::{add_file, indexed_lake};
use crate::harness::run;

const EXPLAIN: &str = "EXPLAIN HYPERSPACE SELECT id FROM t WHERE k < 5";

#[test]
fn headings_stand_in_order_and_differences_are_marked() {
    run(async {
        let (lake, mut sql) = indexed_lake(1000, "").await;
        let lines =
            sql.rows("EXPLAIN HYPERSPACE VERBOSE ANALYZE SELECT id FROM t WHERE k < 5").await;
        let headings: Vec<_> = lines.iter().filter(|line| line.ends_with(':')).collect();
        let expected = [
            "Plan with indexes:",
            "Plan without indexes:",
            "Indexes used:",
            "Indexes not used:",
            "Physical operator stats:",
        ];
        assert_eq!(headings, expected);
        assert!(lines.contains(&format!(
            "i:{}",
            lake.path(".hyperspace/indexes/i").canonicalize().unwrap().display()
        )));
        assert_eq!(
            lines
                .iter()
                .filter(|line| line.contains("Total: time=") && line.contains("rows=5,"))
                .count(),
            2
        );
        assert!(lines.iter().any(|line| line.starts_with("IndexScanExec")
            && line.ends_with("with=1  without=0  difference=+1")));

        for (settings, begin, end) in [
            ("", "* ", ""),
            ("SET hyperspace.explain.displayMode = console", "\x1b[42m", "\x1b[0m"),
            ("SET spark.hyperspace.explain.displayMode = 'html'", "<b style=", "</b>"),
            (
                "SET hyperspace.explain.displayMode.highlight.beginTag = '<i>'; SET hyperspace.explain.displayMode.highlight.endTag = '</i>'",
                "<i>",
                "</i>",
            ),
        ] {
            sql.run(settings).await;
            let lines = sql.rows(EXPLAIN).await;
            let scan = lines.iter().find(|line| line.contains("IndexScanExec")).unwrap();
            assert!(scan.starts_with(begin) && scan.ends_with(end), "{scan}");
            assert_eq!(lines.iter().any(|line| line.contains("&lt; 5")), begin.starts_with('<'));
        }
    });
}

#[test]
fn each_other_index_gets_its_reason() {
    run(async {
        let (lake, mut sql) = indexed_lake(40_000, "").await;
        sql.run(
            "CREATE INDEX by_id ON t (id) INCLUDE (k); CREATE INDEX bare ON t (k); CREATE INDEX twin ON t (k, id);
             CREATE INDEX sketch ON t USING skipping (minmax(id)); CREATE INDEX gone ON t (k); DROP INDEX gone",
        )
        .await;
        let mut reasons = async |setup: &str| {
            sql.run(setup).await;
            let lines = sql.rows("EXPLAIN HYPERSPACE SELECT id FROM t WHERE k < 500").await;
            let section = lines.iter().skip_while(|line| *line != "Indexes not used:").skip(1);
            section
                .map(|line| line.split(' ').take(2).collect::<Vec<_>>().join(" "))
                .collect::<Vec<_>>()
                .join("\n")
        };
        let all = reasons("").await;
        for reason in [
            "bare: MISSING_REQUIRED_COL",
            "by_id: NO_FIRST_INDEXED_COL_COND",
            "gone: INDEX_DELETED",
            "sketch: NO_INDEXED_COL_COND",
            ": ANOTHER_INDEX_APPLIED",
        ] {
            assert!(all.contains(reason), "{all}");
        }
        assert!(reasons("SET hyperspace.enabled = off").await.contains("i: INDEXES_DISABLED"));
        add_file(&mut lake.session(), "c", 40_000..400_000).await;
        assert!(reasons("RESET hyperspace.enabled").await.contains("i: TOO_MUCH_APPENDED"));
        assert!(
            reasons("SET hyperspace.index.hybridscan.enabled = off")
                .await
                .contains("i: SOURCE_DATA_CHANGED")
        );
        lake.remove("t/c.parquet");
        lake.remove("t/a.parquet");
        add_file(&mut lake.session(), "b", 0..10).await;
        assert!(reasons("RESET ALL").await.contains("i: TOO_MUCH_DELETED"));
    });
}
