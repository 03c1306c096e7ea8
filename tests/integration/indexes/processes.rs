//! Real processes on one lake: killed in mid-operation, racing, and out of room to write.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use super::{add_file, buckets_of, indexed_lake};
use crate::harness::{TestLake, run};

const BINARY: &str = env!("CARGO_BIN_EXE_hyperspace");
const QUERY: &str = "SELECT count(*), sum(id) FROM t WHERE k < 500";

fn start_sql(lake: &TestLake, statements: &str) -> Child {
    let mut command = Command::new(BINARY);
    command.arg("sql").arg(lake.path("")).args(["-c", statements]);
    command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap()
}

#[test]
fn a_server_killed_in_mid_refresh_leaves_the_last_version_serving() {
    run(async {
        let (mut lake, mut sql) = indexed_lake(200_000, "WITH (buckets = 200)").await;
        let (answer, files) = (sql.rows_both_ways(QUERY).await, buckets_of(&lake, "i").len());
        let mut command = Command::new(BINARY);
        let mut server = command
            .arg("serve")
            .arg(lake.path(""))
            .args(["--listen", "127.0.0.1:0"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        std::io::BufRead::read_line(
            &mut std::io::BufReader::new(server.stdout.as_mut().unwrap()),
            &mut line,
        )
        .unwrap();
        let target =
            format!("host=127.0.0.1 user=a port={}", line.trim().rsplit(':').next().unwrap());
        let (client, connection) =
            tokio_postgres::connect(&target, tokio_postgres::NoTls).await.unwrap();
        tokio::spawn(connection);
        let refreshes =
            tokio::spawn(
                async move { while client.batch_execute("REFRESH INDEX i").await.is_ok() {} },
            );
        while buckets_of(&lake, "i").len() < files + 3 && !refreshes.is_finished() {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        server.kill().unwrap();
        server.wait().unwrap();

        lake.reopen().await;
        let mut sql = lake.session();
        assert!(buckets_of(&lake, "i").len() > files);
        assert_eq!(
            (sql.rows(QUERY).await, sql.indexes_used(QUERY).await),
            (answer, vec!["i".to_owned()])
        );
        sql.run("VACUUM INDEX i").await;
        assert_eq!(buckets_of(&lake, "i").len(), files);
        sql.run("REFRESH INDEX i; DROP INDEX i").await;
    });
}

#[test]
fn racing_processes_commit_or_report_a_conflict() {
    run(async {
        let (lake, mut sql) = indexed_lake(2000, "").await;
        let creates = [(); 3].map(|()| start_sql(&lake, "CREATE INDEX j ON t (id)"));
        assert_eq!(
            creates
                .map(|mut child| child.wait().unwrap().success())
                .iter()
                .filter(|made| **made)
                .count(),
            1
        );
        assert_eq!(buckets_of(&lake, "j").len(), 1);
        for round in 0..4 {
            add_file(&mut sql, &format!("c{round}"), 2000 + round * 100..2100 + round * 100).await;
            let scripts = [
                "REFRESH INDEX i INCREMENTAL; OPTIMIZE INDEX i",
                "REFRESH INDEX i INCREMENTAL; VACUUM INDEX i",
                "REFRESH INDEX i FULL; VACUUM",
            ];
            for child in scripts.map(|script| start_sql(&lake, script)) {
                sql.rows_both_ways(QUERY).await;
                let output = child.wait_with_output().unwrap();
                let message = String::from_utf8_lossy(&output.stderr);
                assert!(
                    output.status.success() || message.contains("changed by another operation"),
                    "{message}"
                );
            }
            let state = sql
                .text("SELECT rows, appended_files FROM hyperspace.indexes WHERE name = 'i'")
                .await;
            assert_eq!(state, format!("{}|0", 2100 + round * 100));
            sql.rows_both_ways(QUERY).await;
            assert_eq!(sql.indexes_used(QUERY).await, ["i"]);
        }
    });
}

/// A limit on file size stands in for a full disk: a write fails part of the way through.
#[test]
fn a_write_that_finds_no_room_fails_and_leaves_the_last_version_serving() {
    run(async {
        let (lake, mut sql) = indexed_lake(50_000, "").await;
        let before = buckets_of(&lake, "i");
        let mut shell = Command::new("sh");
        shell
            .args([
                "-c",
                r#"trap '' XFSZ; ulimit -f 16; exec "$0" sql "$1" -c 'REFRESH INDEX i'"#,
                BINARY,
            ])
            .arg(lake.path(""));
        let output = shell.output().unwrap();
        assert!(
            !output.status.success()
                && String::from_utf8_lossy(&output.stderr).contains("too large"),
            "{output:?}"
        );
        assert_eq!(buckets_of(&lake, "i"), before);
        assert_eq!(sql.indexes_used(QUERY).await, ["i"]);
        sql.rows_both_ways(QUERY).await;
    });
}
