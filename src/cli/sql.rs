//! `hyperspace sql`: runs statements in order with no server, and stops at the first error.
//!
//! Ctrl-C cancels the running statement, which then leaves nothing behind, and none after it runs.

use std::fs::File;
use std::io::{BufRead, BufReader, stdin};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::arguments::{OutputFormat, SqlArguments};
use super::script::Script;
use super::terminal::Terminal;
use super::{output, process};
use crate::error::{ErrorKind, Result};
use crate::server::CopyReader;
use crate::session::{Outcome, Session, Statement};

struct Runner {
    session: Session,
    terminal: Terminal,
    format: OutputFormat,
    /// Set while a statement runs. A signal clears it.
    running: Arc<AtomicBool>,
}

pub fn run(arguments: SqlArguments) -> Result<()> {
    let SqlArguments { lake, command, mut file, format, engine } = arguments;
    if command.is_empty() && file.is_empty() {
        file.push("-".into());
    }
    let mut options = engine.options(lake);
    options.unconfined = true;
    process::with_lake(options, async |lake| {
        let terminal = Terminal::default();
        let mut runner =
            Runner { session: terminal.connect(&lake)?, terminal, format, running: Arc::default() };
        let (backend, running) = (runner.session.backend().clone(), runner.running.clone());
        process::on_signal(move || {
            let was_running = running.swap(false, Ordering::SeqCst);
            // A cancel would be lost if it came just before the statement began.
            backend.terminate();
            was_running
        })?;
        let result = runner.run_all(&command, &file).await;
        runner.terminal.clear();
        lake.close().await;
        result.map_err(|error| match error.kind() {
            ErrorKind::AdminShutdown => {
                ErrorKind::QueryCanceled.error("canceling statement due to user request")
            }
            _ => error,
        })
    })
}

impl Runner {
    async fn run_all(&mut self, commands: &[String], files: &[PathBuf]) -> Result<()> {
        for command in commands {
            self.run_script(Script::new(command.as_bytes()), false).await?;
        }
        for path in files {
            if path == Path::new("-") {
                self.run_script(Script::new(stdin().lock()), true).await?;
                continue;
            }
            let unreadable = |error| {
                ErrorKind::UndefinedFile.error(format!("cannot read {}: {error}", path.display()))
            };
            self.run_script(
                Script::new(BufReader::new(File::open(path).map_err(unreadable)?)),
                true,
            )
            .await?;
        }
        Ok(())
    }

    /// As in psql, the data of COPY FROM STDIN follows the statement in a file, and is standard
    /// input for `-c`.
    async fn run_script(&mut self, mut script: Script<'_>, holds_data: bool) -> Result<()> {
        while let Some(text) = script.next_statement()? {
            self.running.store(true, Ordering::SeqCst);
            for statement in self.session.parse(&text)? {
                self.run_statement(statement, holds_data.then_some(&mut script)).await?;
            }
            self.session.ready();
            if !self.running.swap(false, Ordering::SeqCst) {
                return Err(
                    ErrorKind::QueryCanceled.error("interrupted after the statement had finished")
                );
            }
        }
        Ok(())
    }

    async fn run_statement(
        &mut self,
        statement: Statement,
        data: Option<&mut Script<'_>>,
    ) -> Result<()> {
        let outcome = self.session.run_statement(statement).await?;
        self.terminal.clear();
        let settings = self.session.output_settings();
        let tag = match outcome {
            Outcome::Empty => return Ok(()),
            Outcome::Rows(rows) => return output::print_rows(rows, self.format, settings).await,
            Outcome::CopyOut(options, rows) => {
                return output::print_copy(rows, options, settings).await;
            }
            Outcome::CopyIn(options, sink) => {
                let reader = CopyReader::new(options, sink, self.session.input_settings());
                format!("COPY {}", copy_in(reader, data).await?)
            }
            Outcome::Done(tag) => tag,
        };
        // CSV and JSON are for programs, which want nothing but rows.
        if self.format == OutputFormat::Table {
            output::write((tag + "\n").as_bytes())
        } else {
            Ok(())
        }
    }
}

async fn copy_in(mut reader: CopyReader, script: Option<&mut Script<'_>>) -> Result<u64> {
    if let Some(script) = script {
        while !reader.has_ended()
            && let line = script.next_line()?
            && !line.is_empty()
        {
            reader.push(&line).await?;
        }
    } else {
        let mut input = stdin().lock();
        while let data @ [_, ..] = input.fill_buf()? {
            let length = data.len();
            reader.push(data).await?;
            input.consume(length);
        }
    }
    reader.finish().await
}
