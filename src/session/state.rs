//! One user's settings, transaction, prepared statements and cursors.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::cursors::Cursor;
use super::indexing::Context;
use super::lake::Shared;
use super::read_only::SoFar;
use super::settings::{REPORTED, Settings};
use super::transaction::Transaction;
use super::{Backend, Outcome, Prepared, TransactionStatus};
use crate::error::{ErrorKind, Result};
use crate::frugal::Frugality;
use crate::notice::Notices;
use crate::value::OutputSettings;
use crate::value::temporal::InputSettings;

/// One user's settings, transaction, prepared statements and cursors.
///
/// Deeply nested statements need a large stack: the server gives its threads 64 MB.
pub struct Session {
    pub(super) lake: Arc<Shared>,
    pub(super) backend: Arc<Backend>,
    pub(super) settings: Arc<Settings>,
    /// What RESET goes back to.
    pub(super) initial: Arc<Settings>,
    /// What the client was last told.
    reported: Option<Arc<Settings>>,
    pub(super) transaction: Option<Transaction>,
    pub(super) so_far: SoFar,
    pub(super) statements: HashMap<String, Arc<Prepared>>,
    pub(super) cursors: HashMap<String, Cursor>,
    /// Hashes of the remarks on sources that the client has been told.
    pub(super) told: Mutex<HashSet<u64>>,
    /// How the statement in hand is planned, if it is short of memory.
    pub(super) frugality: Option<Frugality>,
}

impl Session {
    pub(super) fn new(lake: Arc<Shared>, backend: Arc<Backend>, settings: Settings) -> Self {
        let (settings, statements, cursors) = (Arc::new(settings), HashMap::new(), HashMap::new());
        Self {
            lake,
            backend,
            initial: settings.clone(),
            settings,
            reported: None,
            transaction: None,
            so_far: SoFar::default(),
            statements,
            cursors,
            told: Mutex::default(),
            frugality: None,
        }
    }

    /// Runs the statements of `sql` up to the first error, and returns the rows of the last.
    pub async fn run(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        let result = self.run_script(sql).await;
        if result.is_err() {
            self.fail();
        }
        self.ready();
        result
    }

    async fn run_script(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        let mut batches = Vec::new();
        for statement in self.parse(sql)? {
            batches = match self.run_statement(statement).await? {
                Outcome::Empty | Outcome::Done(_) => Vec::new(),
                Outcome::Rows(rows) | Outcome::CopyOut(_, rows) => {
                    rows.into_stream().try_collect().await?
                }
                Outcome::CopyIn(..) => {
                    return Err(
                        ErrorKind::FeatureNotSupported.error("COPY FROM STDIN needs a client")
                    );
                }
            };
        }
        Ok(batches)
    }

    pub(crate) fn backend(&self) -> &Arc<Backend> {
        &self.backend
    }

    /// To call before each ReadyForQuery: the session is idle from here. At `Idle` the caller drops
    /// its portals.
    pub(crate) fn ready(&mut self) -> TransactionStatus {
        if self.transaction.is_none() {
            self.so_far = SoFar::default();
        }
        self.backend.rest(self.status(), self.settings.value("application_name"));
        self.status()
    }

    /// How long the client may now stay silent, if there is a limit.
    pub(crate) fn idle_limit(&self) -> Option<Duration> {
        self.settings.idle_in_transaction.filter(|_| self.status() != TransactionStatus::Idle)
    }

    /// What to send as ParameterStatus: every reported setting at the first call, then those that
    /// changed.
    pub(crate) fn take_parameter_changes(&mut self) -> Vec<(&'static str, String)> {
        let told = self.reported.replace(self.settings.clone());
        if told.as_ref().is_some_and(|told| Arc::ptr_eq(told, &self.settings)) {
            return Vec::new();
        }
        let is_news = |name: &&str| {
            told.as_ref().is_none_or(|told| told.value(name) != self.settings.value(name))
        };
        REPORTED
            .into_iter()
            .filter(is_news)
            .map(|name| (name, self.settings.value(name).to_owned()))
            .collect()
    }

    pub(crate) fn input_settings(&self) -> InputSettings {
        self.settings.input
    }

    pub(crate) fn output_settings(&self) -> &OutputSettings {
        &self.settings.output
    }

    pub(super) fn state(&self) -> &SessionState {
        self.settings.state.as_deref().unwrap_or(&self.lake.state)
    }

    pub(super) fn notices(&self) -> &Notices {
        &self.backend.login.notices
    }

    pub(super) fn context(&self) -> Context<'_> {
        let settings = &self.settings.index;
        let frugality = self.frugality.or(settings.frugality);
        Context { state: self.state(), settings, notices: self.notices(), frugality }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.lake.backends.lock().live.remove(&self.backend.pid());
    }
}
