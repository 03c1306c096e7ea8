//! Runs each `tests/slt/*.slt` over the wire, on a lake of its own. `SLT=word` picks the scripts whose name has that word.
//!
//! Every query runs with indexes on and off, and must give the same rows, in the same order if it ends in ORDER BY.
//! Comment lines in a query's SQL check more:
//!
//! ```text
//! -- uses: by_dept, by_name     exactly these indexes, or `none`
//! -- plan has: buckets=1/8      a text in the plan that EXPLAIN shows
//! -- plan lacks: SortExec
//! -- headed: id, ?column?       the names of its columns
//! -- once                       for a query that does not give the same rows twice
//! ```
//!
//! Two statements act as another program would: `WRITE FILE path`, with the contents on the lines below, and
//! `REMOVE FILE path`. An error's text is its SQLSTATE, message and hint. An empty value shows as `(empty)`.

use std::path::Path;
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
            |error| format!("{} {} {}", error.code().code(), error.message(), error.hint().unwrap_or_default()),
        ))
    }
}

struct Connection {
    lake: Arc<TestLake>,
    client: Client,
}

fn directives<'a>(sql: &'a str, name: &'a str) -> impl Iterator<Item = &'a str> {
    sql.lines().filter_map(move |line| Some(line.trim().strip_prefix("-- ")?.strip_prefix(name)?.trim()))
}

fn check(holds: bool, complaint: impl FnOnce() -> String) -> Result<(), Failure> {
    if holds { Ok(()) } else { Err(Failure(complaint())) }
}

impl Connection {
    async fn lines(&self, sql: String) -> Result<Vec<String>, Failure> {
        Ok(self.client.cells(&sql).await?.concat())
    }

    async fn check_directives(&self, query: &str) -> Result<(), Failure> {
        for names in directives(query, "uses:") {
            let mut wanted: Vec<&str> = names.split(',').map(str::trim).filter(|name| *name != "none").collect();
            wanted.sort_unstable();
            let lines = self.lines(format!("EXPLAIN HYPERSPACE\n{query}")).await?;
            check(super::indexes_used(&lines) == wanted, || {
                format!("expected the indexes {wanted:?} in\n{}", lines.join("\n"))
            })?;
        }
        for (directive, wanted) in [("plan has:", true), ("plan lacks:", false)] {
            for text in directives(query, directive) {
                let plan = self.lines(format!("EXPLAIN\n{query}")).await?.join("\n");
                check(plan.contains(text) == wanted, || format!("{directive} {text} is not true of\n{plan}"))?;
            }
        }
        for wanted in directives(query, "headed:") {
            let statement = self.client.prepare(query).await?;
            let names = statement.columns().iter().map(|column| column.name()).collect::<Vec<_>>().join(", ");
            check(names == wanted, || format!("the columns are headed {names}"))?;
        }
        Ok(())
    }

    async fn check_other_way(&self, query: &str, rows: &[Vec<String>]) -> Result<(), Failure> {
        let own = self.lines("SHOW hyperspace.enabled".to_owned()).await?.concat();
        let other = if own == "on" { "off" } else { "on" };
        let text = format!("SET hyperspace.enabled = {other};\n{query}\n; SET hyperspace.enabled = {own}");
        let (mut rows, mut others) = (rows.to_vec(), self.client.cells(&text).await?);
        let order = query.to_lowercase().rsplit_once("order by").map(|(_, keys)| keys.to_owned());
        if order.is_none_or(|keys| keys.matches(')').count() > keys.matches('(').count()) {
            rows.sort();
            others.sort();
        }
        check(rows == others, || format!("with indexes {own}: {rows:?}\nwith indexes {other}: {others:?}"))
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
        let code = sql.lines().find(|line| !line.trim().starts_with("--")).unwrap_or_default().trim().to_lowercase();
        let is_query =
            ["select", "with", "values", "("].iter().any(|verb| code.starts_with(verb)) && !code.contains(" into ");
        if is_query && directives(sql, "once").next().is_none() {
            self.check_other_way(sql, &rows).await?;
        }
        self.check_directives(sql).await?;
        rows.iter_mut().flatten().filter(|value| value.is_empty()).for_each(|value| *value = "(empty)".to_owned());
        Ok(DBOutput::Rows { types: vec![DefaultColumnType::Any; rows.first().map_or(0, Vec::len)], rows })
    }

    async fn shutdown(&mut self) {}
}

async fn run_script(path: &Path) -> Result<(), String> {
    let lake = Arc::new(TestLake::new().await);
    let server = lake.serve().await;
    let mut runner = Runner::new(|| async { Ok(Connection { lake: lake.clone(), client: server.connect().await }) });
    runner.run_file_async(path).await.map_err(|error| error.display(false).to_string())
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn slt() {
    let pattern =
        format!("{}/tests/slt/*{}*.slt", env!("CARGO_MANIFEST_DIR"), std::env::var("SLT").unwrap_or_default());
    let paths: Vec<_> = glob::glob(&pattern.replace("**", "*")).unwrap().map(Result::unwrap).collect();
    assert!(!paths.is_empty(), "no script matches {pattern}");
    let mut failures = Vec::new();
    for path in paths {
        failures.extend(run_script(&path).await.err());
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
