//! Runs a statement again if, before the client has seen anything of it, a file changes under it or
//! it runs out of memory. In that case it gets a [frugal](crate::frugal) plan.
//!
//! Each attempt binds the statement afresh, so it takes new snapshots and matches the indexes with
//! them. A write has no effect until it has read its last row, so it too can start again.

use std::sync::Arc;
use std::time::Duration;

use datafusion::common::ScalarValue;
use datafusion::error::DataFusionError;
use futures::{FutureExt, StreamExt, stream};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::lake::FRUGAL_AT_ONCE;
use super::rows::Batches;
use super::{Outcome, Rows, Session};
use crate::error::{Error, ErrorKind, Result};
use crate::frugal::Frugality;
use crate::heap::Account;
use crate::planner::{HELD_BYTES, HELD_ROWS};
use crate::storage::Retries;
use crate::syntax::index::IndexStatement;
use crate::syntax::{Command, Cursor, Write};

/// The first rows of a slow result wait no longer than this for the rest.
const HELD_TIME: Duration = Duration::from_millis(500);
/// How long the tasks of a failed attempt get to free their memory, and how often we look.
const CLEARING_TIME: Duration = Duration::from_secs(2);
const CLEARING_PAUSE: Duration = Duration::from_millis(5);
/// A frugal plan waits no longer than this for its turn, so that a slow one holds nobody up.
const LONGEST_QUEUE: Duration = Duration::from_secs(30);

/// The right to run a frugal plan, until its first rows.
type Turn = Option<OwnedSemaphorePermit>;

/// Whether a statement reads files, and has had no effect if that fails.
fn can_start_again(command: &Command) -> bool {
    use IndexStatement::{Create, Explain, Recommend};
    match command {
        Command::Query(_)
        | Command::CopyOut { .. }
        | Command::Explain { .. }
        | Command::Cursor(Cursor::Declare { .. })
        | Command::Index(Create(_) | Explain { .. } | Recommend { .. })
        | Command::Write(Write::CopyFrom { path: Some(_), .. }) => true,
        Command::Write(write) => write.query().is_some(),
        _ => false,
    }
}

/// Whether a statement that can start again runs a query's plan.
fn has_plan(command: &Command) -> bool {
    !matches!(command, Command::Index(_))
}

/// Whether another attempt may do better.
fn is_worth_another_attempt(error: &Error) -> bool {
    matches!(error.kind(), ErrorKind::SerializationFailure | ErrorKind::OutOfMemory)
}

impl Session {
    pub(super) async fn dispatch_with_retries(
        &mut self,
        command: &Command,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        self.frugality = None;
        if !can_start_again(command) {
            return self.dispatch(command, parameters).boxed().await;
        }
        let mut retries = Retries::begin();
        let mut turn = None;
        loop {
            match self.attempt(command, parameters.clone()).await {
                Err(error) if error.kind() == ErrorKind::SerializationFailure => {
                    self.backend.guard(retries.after(error)).await?
                }
                Err(error) if error.kind() == ErrorKind::OutOfMemory && has_plan(command) => {
                    let account = self.backend.abandon_attempt();
                    self.economize(error, account, &mut turn).await?
                }
                outcome => return outcome,
            }
        }
    }

    /// Gets ready for a more frugal attempt, or gives the error back if there is none.
    async fn economize(
        &mut self,
        error: Error,
        failed: Arc<Account>,
        turn: &mut Turn,
    ) -> Result<()> {
        let next = Frugality::after(self.context().frugality, failed.has_wide_rows());
        tracing::debug!(%error, ?next, "a plan has run out of memory");
        let had_company = turn.as_ref().is_some_and(|own| own.num_permits() == 1)
            && self.lake.frugal_turns.available_permits() == 0;
        let places = match next {
            Some(_) => 1,
            // The other frugal plan may have had the memory, so this one runs once more, alone.
            None if had_company => {
                *turn = None;
                FRUGAL_AT_ONCE as u32
            }
            None => return Err(error),
        };
        self.frugality = next.or(self.frugality);

        let turns = self.lake.frugal_turns.clone();
        let wait = async {
            let deadline = Instant::now() + CLEARING_TIME;
            // The pause also ends the poll in hand, which still works for the failed attempt.
            while Arc::strong_count(&failed) > 1 && Instant::now() < deadline {
                sleep(CLEARING_PAUSE).await;
            }
            if turn.is_none() {
                *turn = timeout(LONGEST_QUEUE, turns.acquire_many_owned(places))
                    .await
                    .ok()
                    .and_then(Result::ok);
            }
            Ok(())
        };
        self.backend.guard(wait).await
    }

    async fn attempt(&mut self, command: &Command, values: Vec<ScalarValue>) -> Result<Outcome> {
        let mut outcome = self.dispatch(command, values).boxed().await?;
        if let Outcome::Rows(rows) | Outcome::CopyOut(_, rows) = &mut outcome {
            rows.read_ahead(HELD_ROWS).await?;
        }
        Ok(outcome)
    }

    /// Computes the rows of a cursor's first FETCH. If a file has changed since DECLARE and cannot be
    /// read as it was, or if memory runs out, the cursor is declared again.
    pub(super) async fn start_cursor(&mut self, name: &str, wanted: u64) -> Result<()> {
        let declared = self.cursors.get_mut(name).and_then(|cursor| cursor.declared.take());
        let Some((query, parameters)) = declared else { return Ok(()) };
        let wanted = wanted.min(HELD_ROWS as u64) as usize;
        let mut retries = Retries::begin();
        let mut turn = None;
        while let Some(rows) = self.cursor(name)
            && let Err(error) = rows.read_ahead(wanted).await
        {
            let account = rows.abandon(error.clone());
            if error.kind() == ErrorKind::OutOfMemory {
                // The rows were computed for the FETCH, or in tasks that DECLARE had started.
                let fetch = self.backend.abandon_attempt();
                if account.has_wide_rows() {
                    fetch.note_wide_rows();
                }
                drop(account);
                self.economize(error.clone(), fetch, &mut turn).await?;
            } else {
                retries.after(error.clone()).await?;
            }
            let mut again = self.query(&query, parameters.clone()).boxed().await?;
            let Some(rows) = self.cursor(name).filter(|rows| rows.schema() == again.schema())
            else {
                return Err(error);
            };
            again.binary = rows.binary;
            *rows = again;
        }
        Ok(())
    }
}

impl Rows {
    async fn read_ahead(&mut self, most: usize) -> Result<()> {
        if let Some(batches) = self.take_batches() {
            self.put_batches(with_first_held(batches, most).await?);
        }
        Ok(())
    }
}

/// The same batches, of which the first have been computed. Fails only if another attempt may do
/// better: any other error keeps its place after the rows that came before it.
async fn with_first_held(mut batches: Batches, most: usize) -> Result<Batches> {
    let mut held = Vec::new();
    let mut rows = 0;
    let mut bytes = 0;
    let mut deadline = None;
    while rows < most && bytes < HELD_BYTES {
        let next = match deadline {
            None => batches.next().await,
            Some(deadline) if deadline <= Instant::now() => break,
            Some(deadline) => match timeout_at(deadline, batches.next()).await {
                Ok(next) => next,
                Err(_) => break,
            },
        };
        match next.map(|batch| batch.map_err(Error::from)) {
            Some(Ok(batch)) if batch.num_rows() == 0 => {}
            Some(Ok(batch)) => {
                rows += batch.num_rows();
                bytes += batch.get_array_memory_size();
                held.push(Ok(batch));
                deadline = deadline.or_else(|| Some(Instant::now() + HELD_TIME));
            }
            Some(Err(error)) if is_worth_another_attempt(&error) => {
                return Err(error);
            }
            last => {
                held.extend(last.map(|failed| failed.map_err(DataFusionError::from)));
                return Ok(stream::iter(held).boxed());
            }
        }
    }
    Ok(stream::iter(held).chain(batches).boxed())
}
