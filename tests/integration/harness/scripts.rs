//! Runs each `tests/slt/*.slt` over the wire, on a lake of its own. `SLT=word` picks the scripts
//! whose name has that word.
//!
//! Every query runs with indexes on and off, and must give the same rows, in the same order if it
//! ends in ORDER BY. Comment lines in a query's SQL check more:
//!
//! ```text
//! -- uses: by_dept, by_name     exactly these indexes, or `none`
//! -- plan has: buckets=1/8      a text in the plan that EXPLAIN shows
//! -- plan lacks: SortExec
//! -- headed: id, ?column?       the names of its columns
//! -- once                       for a query that does not give the same rows twice
//! ```
//!
//! Two statements act as another program would: `WRITE FILE path`, with the contents on the lines
//! below, and `REMOVE FILE path`. An error's text is its SQLSTATE, message and hint. An empty value
//! shows as `(empty)`.
//!
//! Each script runs again with every choice made by cost, as it is for large sources. The checks of
//! plans do not apply there.
//!
//! Each script also runs on a cluster of two workers that is given all work. There every query must
//! give the rows that the server gives alone. A script whose first line is `# alone` does not.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use sqllogictest::{AsyncDB, DBOutput, DefaultColumnType, Runner};

use super::{Client, TestLake};

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Failure(String);

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        Self(error.as_db_error().map_or_else(
            || error.to_string(),
            |error| {
                format!(
                    "{} {} {}",
                    error.code().code(),
                    error.message(),
                    error.hint().unwrap_or_default()
                )
            },
        ))
    }
}

/// How a script's queries are planned.
#[derive(Clone, Copy, PartialEq)]
enum Planning {
    Usual,
    ByCost,
    OnCluster,
}

struct Connection {
    lake: Arc<TestLake>,
    client: Client,
    planning: Planning,
}

fn directives<'a>(sql: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    sql.lines()
        .filter_map(move |line| Some(line.trim().strip_prefix("-- ")?.strip_prefix(name)?.trim()))
}

fn check(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure(complaint())) }
}

impl Connection {
    async fn lines(&self, sql: String) -> Result<Vec<String>, Failure> {
        Ok(self.client.cells(&sql).await?.concat())
    }

    async fn check_directives(&self, query: &str) -> Result<(), Failure> {
        for names in directives(query, "uses:").filter(|_| self.planning != Planning::ByCost) {
            let mut wanted: Vec<&str> =
                names.split(',').map(str::trim).filter(|name| *name != "none").collect();
            wanted.sort_unstable();
            let lines = self.lines(format!("EXPLAIN HYPERSPACE\n{query}")).await?;
            check(super::indexes_used(&lines) == wanted, || {
                format!("expected the indexes {wanted:?} in\n{}", lines.join("\n"))
            })?;
        }
        for (directive, wanted) in [("plan has:", true), ("plan lacks:", false)] {
            for text in directives(query, directive).filter(|_| self.planning == Planning::Usual) {
                let plan = self.lines(format!("EXPLAIN\n{query}")).await?.join("\n");
                check(plan.contains(text) == wanted, || {
                    format!("{directive} {text} is not true of\n{plan}")
                })?;
            }
        }
        for wanted in directives(query, "headed:") {
            let statement = self.client.prepare(query).await?;
            let names = statement
                .columns()
                .iter()
                .map(|column| column.name())
                .collect::<Vec<_>>()
                .join(", ");
            check(names == wanted, || format!("the columns are headed {names}"))?;
        }
        Ok(())
    }

    /// Runs the query with a switch turned over, and gives those rows.
    async fn check_other_way(
        &self,
        switch: &str,
        query: &str,
        rows: &[Vec<String>],
    ) -> Result<Vec<Vec<String>>, Failure> {
        let own = self.lines(format!("SHOW {switch}")).await?.concat();
        let other = if own == "on" { "off" } else { "on" };
        let given = self
            .client
            .cells(&format!("SET {switch} = {other};\n{query}\n; SET {switch} = {own}"))
            .await?;
        let (mut rows, mut others) = (rows.to_vec(), given.clone());
        let order = query.to_lowercase().rsplit_once("order by").map(|(_, keys)| keys.to_owned());
        if order.is_none_or(|keys| keys.matches(')').count() > keys.matches('(').count()) {
            rows.sort();
            others.sort();
        }
        check(rows == others, || {
            format!("with {switch} {own}: {rows:?}\nwith {switch} {other}: {others:?}")
        })
        .map(|()| given)
    }
}

#[async_trait]
impl AsyncDB for Connection {
    type Error = Failure;
    type ColumnType = DefaultColumnType;

    async fn run(&mut self, sql: &str) -> Result<DBOutput<DefaultColumnType>, Failure> {
        if let Some(rest) = sql.strip_prefix("WRITE FILE ") {
            let (path, contents) = rest.split_once('\n').unwrap_or((rest, ""));
            self.lake.write(path, format!("{contents}\n"));
            return Ok(DBOutput::StatementComplete(0));
        }
        if let Some(path) = sql.strip_prefix("REMOVE FILE ") {
            self.lake.remove(path);
            return Ok(DBOutput::StatementComplete(0));
        }
        let mut rows = self.client.cells(sql).await?;
        let code = sql
            .lines()
            .find(|line| !line.trim().starts_with("--"))
            .unwrap_or_default()
            .trim()
            .to_lowercase();
        let is_query = ["select", "with", "values", "("].iter().any(|verb| code.starts_with(verb))
            && !code.contains(" into ");
        if is_query && directives(sql, "once").next().is_none() {
            self.check_other_way("hyperspace.enabled", sql, &rows).await?;
            if self.planning == Planning::OnCluster {
                // A script may expect rows in the order of their files.
                rows = self.check_other_way("hyperspace.cluster.enabled", sql, &rows).await?;
            }
        }
        self.check_directives(sql).await?;
        rows.iter_mut()
            .flatten()
            .filter(|value| value.is_empty())
            .for_each(|value| *value = "(empty)".to_owned());
        Ok(DBOutput::Rows {
            types: vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)],
            rows,
        })
    }

    async fn shutdown(&mut self) {}
}

async fn run_script(
    path: &Path,
    lake: TestLake,
    planning: Planning,
    connect: impl AsyncFn() -> Client,
) -> Result<(), String> {
    let lake = Arc::new(lake);
    let mut runner = Runner::new(|| async {
        Ok(Connection { lake: lake.clone(), client: connect().await, planning })
    });
    runner.run_file_async(path).await.map_err(|error| error.display(false).to_string())
}

fn scripts() -> Vec<PathBuf> {
    let pattern = format!(
        "{}/tests/slt/*{}*.slt",
        env!("CARGO_MANIFEST_DIR"),
        std::env::var("SLT").unwrap_or_default()
    );
    let paths: Vec<_> =
        glob::glob(&pattern.replace("**", "*")).unwrap().map(Result::unwrap).collect();
    assert!(!paths.is_empty(), "no script matches {pattern}");
    paths
}

async fn run_scripts(planning: Planning, login: &str) {
    let mut failures = Vec::new();
    for path in scripts() {
        let lake = TestLake::new().await;
        let server = lake.serve().await;
        let connect = async || server.connect_as(login).await.unwrap();
        failures.extend(run_script(&path, lake, planning, connect).await.err());
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn slt() {
    run_scripts(Planning::Usual, "user=tester").await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn slt_planned_by_cost() {
    run_scripts(Planning::ByCost, "user=tester options='-c hyperspace.planner.costThreshold=0'")
        .await;
}

#[cfg(feature = "cluster")]
#[tokio::test]
async fn every_script_on_a_cluster() {
    let (mut failures, mut computed) = (Vec::new(), [0, 0]);
    for path in scripts()
        .iter()
        .filter(|path| !std::fs::read_to_string(path).unwrap().starts_with("# alone"))
    {
        let lake = TestLake::new().await;
        let cluster = super::cluster::TestCluster::start(&lake);
        failures.extend(
            run_script(path, lake, Planning::OnCluster, async || cluster.connect().await)
                .await
                .err(),
        );
        // Falling back to the server would hide a fault of the workers.
        let retries = cluster.server.lines_with("starting again").into_iter();
        failures.extend(retries.map(|line| format!("{}: {line}", path.display())));
        for (count, worker) in computed.iter_mut().zip(&cluster.workers) {
            *count += worker.lines_with("partition started").len();
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(
        computed.iter().all(|&count| count > 0),
        "the workers computed {computed:?} partitions"
    );
}
