//! SQL uses nothing outside the lake and the places allowed, however a path is spelled.

use std::os::unix::fs::symlink;

use crate::harness::{TestLake, run};

const DENIED: &str = "42501";

/// A lake with `../allowed` open to it, and a file in each of the folders beside it.
async fn lake() -> TestLake {
    let lake = TestLake::with(|options| {
        options.allow = vec![format!("{}/../allowed", options.path.display())]
    })
    .await;
    for folder in ["inside", "../allowed", "../allowed2", "../lake2"] {
        lake.write(&format!("{folder}/t.csv"), "a\n1\n");
    }
    lake
}

#[test]
fn a_path_that_leads_outside_is_refused() {
    run(async {
        let lake = lake().await;
        symlink(lake.path("../lake2"), lake.path("link")).unwrap();
        let (mut sql, outside) =
            (lake.session(), lake.path("../lake2").canonicalize().unwrap().display().to_string());
        let (url, escaped) = (
            format!("file://{outside}"),
            format!("file://{}/%2e%2e/lake2", lake.path("").display()),
        );
        for folder in [
            "../lake2",
            "../allowed2",
            "inside/../../lake2",
            "../missing",
            "link",
            &outside,
            &url,
            &escaped,
        ] {
            for statement in [
                format!("SELECT * FROM '{folder}/t.csv'"),
                format!("SELECT * FROM read_csv('{folder}/*.csv')"),
                format!("SELECT * FROM delta_scan('{folder}')"),
                format!("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION '{folder}'"),
                format!("CREATE INDEX i ON '{folder}' (a)"),
                format!("COPY (SELECT 2 AS a) TO '{folder}/t.csv'"),
                format!("COPY (SELECT 2 AS a, 3 AS p) TO '{folder}/parts' (PARTITION_BY (p))"),
            ] {
                assert_eq!(sql.error(&statement).await.sqlstate(), DENIED, "{statement}");
            }
        }
        assert_eq!(sql.error("CREATE TABLE link (a int)").await.sqlstate(), DENIED);
        assert_eq!(sql.error(r#"CREATE TABLE "../lake2/t" (a int)"#).await.sqlstate(), "42602");
        assert_eq!(std::fs::read_dir(&outside).unwrap().count(), 1);
        assert_eq!(std::fs::read_to_string(lake.path("../lake2/t.csv")).unwrap(), "a\n1\n");
    });
}

#[test]
fn a_link_is_followed_only_while_it_stays_within_bounds() {
    run(async {
        let lake = lake().await;
        let mut sql = lake.session();
        symlink(lake.path("../allowed"), lake.path("inside/allowed")).unwrap();
        symlink(lake.path("inside"), lake.path("inside/loop")).unwrap();
        sql.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 'inside'").await;
        assert_eq!(sql.text("SELECT count(*) FROM t").await, "2");
        sql.run("COPY t TO '../allowed/copy.csv'").await;
        assert_eq!(sql.text("SELECT count(*) FROM t").await, "4");

        symlink(lake.path("../lake2/t.csv"), lake.path("inside/out.csv")).unwrap();
        assert_eq!(sql.error("SELECT * FROM t").await.sqlstate(), DENIED);
        symlink(lake.path("../lake2/new.csv"), lake.path("dangling.csv")).unwrap();
        assert_eq!(sql.error("COPY (SELECT 1) TO 'dangling.csv'").await.sqlstate(), DENIED);
    });
}

#[test]
fn the_system_path_is_neither_written_nor_listed() {
    run(async {
        let lake = TestLake::with(|options| {
            options.system_path = Some(format!("{}/system", options.path.display()))
        })
        .await;
        lake.write("t.json", r#"{"a": 1}"#);
        let mut sql = lake.session();
        sql.run("CREATE VIEW v AS SELECT 1; CREATE INDEX i ON '.' (a)").await;
        assert_eq!(sql.rows_both_ways("SELECT * FROM '.' WHERE a > 0").await, ["1"]);
        assert_eq!(
            sql.error("COPY (SELECT 1) TO 'system/catalog/9.json'").await.sqlstate(),
            DENIED
        );
        assert_eq!(sql.error("CREATE TABLE system (a int)").await.sqlstate(), DENIED);
    });
}
