//! `hyperspace demo`: runs `sql/demo.sql`, timing each SELECT with and without indexes, and then
//! serves the lake.
//!
//! The timings are measured on the spot, and the two answers are compared. A second run reuses the
//! data.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::util::pretty::pretty_format_batches;

use super::arguments::DemoArguments;
use super::script::Script;
use super::terminal::Terminal;
use super::{output, process, serve};
use crate::error::{ErrorKind, Result};
use crate::server::Server;
use crate::session::{Lake, Session};
use crate::value::escape_lines;

const SCRIPT: &str = include_str!("../../sql/demo.sql");
/// A query is timed this often, or until it has used its time, and the best run counts.
const RUNS: usize = 5;
const TIME_PER_QUERY: Duration = Duration::from_secs(1);

pub fn run(arguments: DemoArguments) -> Result<()> {
    let server_options = arguments.server.options()?;
    let user = server_options.user.as_ref().map_or("demo".into(), |(name, _)| name.clone());
    let temporary;
    let folder = match arguments.lake {
        Some(folder) => folder,
        None => {
            temporary = tempfile::Builder::new().prefix("hyperspace-demo-").tempdir()?;
            temporary.path().to_owned()
        }
    };
    let unusable =
        |error| ErrorKind::IoError.error(format!("cannot create {}: {error}", folder.display()));
    std::fs::create_dir_all(&folder).map_err(unusable)?;
    print(format!("The demo's lake is {}", folder.display()))?;
    process::with_lake(arguments.engine.options(folder), async |lake| {
        // A port that is taken should show before the wait, and not after it.
        let server = if arguments.no_serve {
            None
        } else {
            Some(Server::bind(lake.clone(), server_options).await?)
        };
        let stop = serve::stop_signal()?;
        let interrupted = || ErrorKind::QueryCanceled.error("the demo was interrupted");
        stop.run_until_cancelled(run_script(&lake)).await.ok_or_else(interrupted)??;
        let Some(server) = server else {
            lake.close().await;
            return Ok(());
        };
        print(invitation(server.local_addr(), &user))?;
        serve::serve(server, stop).await
    })
}

fn print(text: String) -> Result<()> {
    output::write((escape_lines(&text) + "\n").as_bytes())
}

fn invitation(address: SocketAddr, user: &str) -> String {
    let host =
        if address.ip().is_unspecified() { "localhost".into() } else { address.ip().to_string() };
    let command = format!("psql -h {host} -p {} -U {user}", address.port());
    format!(
        "\nConnect, and try SHOW INDEXES or EXPLAIN HYPERSPACE on a query above. Ctrl-C stops the server.\n\n{command}\n"
    )
}

async fn run_script(lake: &Lake) -> Result<()> {
    let terminal = Terminal::default();
    let mut session = terminal.connect(lake)?;
    let mut script = Script::new(SCRIPT.as_bytes());
    while let Some(text) = script.next_statement()? {
        // A blank line parts the file's own heading from the first statement and its comment.
        let statement = text.trim().rsplit("\n\n").next().unwrap_or_default();
        if statement.is_empty() {
            continue;
        }
        print(format!("\n{statement}"))?;
        if statement
            .lines()
            .find(|line| !line.starts_with("--"))
            .is_some_and(|line| line.starts_with("SELECT"))
        {
            compare(&mut session, statement).await?;
        } else {
            let started = Instant::now();
            let result = session.run(statement).await;
            terminal.clear();
            result?;
            print(format!("  done in {:.1} s", started.elapsed().as_secs_f64()))?;
        }
    }
    Ok(())
}

async fn compare(session: &mut Session, query: &str) -> Result<()> {
    session.run("SET hyperspace.enabled = off").await?;
    let (slow, expected) = time(session, query).await?;
    session.run("SET hyperspace.enabled = on").await?;
    let (fast, rows) = time(session, query).await?;
    let rows = pretty_format_batches(&rows)?.to_string();
    if rows != pretty_format_batches(&expected)?.to_string() {
        return Err(ErrorKind::Internal.error("the answers with and without indexes differ"));
    }
    let [slow, fast] = [slow, fast].map(|time| time.as_secs_f64() * 1000.0);
    let speed_up = slow / fast;
    print(format!(
        "{rows}\n  without indexes {slow:9.1} ms\n  with indexes    {fast:9.1} ms   {speed_up:.1}x as fast"
    ))
}

async fn time(session: &mut Session, query: &str) -> Result<(Duration, Vec<RecordBatch>)> {
    let (mut best, mut rows, began) = (Duration::MAX, Vec::new(), Instant::now());
    // The first run warms the caches, so there are always two.
    for run in 0..RUNS {
        if run >= 2 && began.elapsed() > TIME_PER_QUERY {
            break;
        }
        let started = Instant::now();
        rows = session.run(query).await?;
        best = best.min(started.elapsed());
    }
    Ok((best, rows))
}
