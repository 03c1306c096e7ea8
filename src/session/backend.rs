//! A session as other tasks see it: who it is for, what it is doing, and the means to stop that.
//!
//! All of a session's work runs under [`Backend::guard`], so a cancel, a timeout or a panic ends
//! only that work.

use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use chrono::{DateTime, Utc};
use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::TransactionStatus;
use crate::error::{Error, ErrorKind, Result};
use crate::heap::Account;
use crate::interrupt::{Demand, Supervisor};
use crate::notice::Notices;
use crate::pg_catalog::Activity;

/// How much of a statement's text `pg_stat_activity` shows.
const SHOWN_BYTES: usize = 1024;

/// Who a session is for.
pub struct Login {
    pub user: String,
    pub database: String,
    pub read_only: bool,
    pub client_address: Option<SocketAddr>,
    /// The startup message's parameters as they came, `options` included. Unknown ones are ignored.
    pub parameters: Vec<(String, String)>,
    pub notices: Notices,
}

pub struct Backend {
    pid: i32,
    pub(super) login: Login,
    started: DateTime<Utc>,
    state: Mutex<State>,
    signal: Notify,
    writes: AtomicU64,
    client: OnceLock<Box<dyn Supervisor>>,
}

#[derive(Default)]
struct State {
    busy: bool,
    cancelled: bool,
    terminated: bool,
    timeout: Option<Duration>,
    deadline: Option<Instant>,
    status: TransactionStatus,
    application: String,
    query: String,
    query_start: Option<DateTime<Utc>>,
    /// For the statement in hand. A result that outlives it holds a clone.
    demand: Demand,
}

impl State {
    fn arm(&mut self) {
        self.busy = true;
        self.deadline = self.timeout.map(|timeout| Instant::now() + timeout);
    }

    fn check(&self) -> Result<()> {
        match self.deadline {
            _ if self.terminated => Err(ErrorKind::AdminShutdown
                .error("terminating connection due to administrator command")),
            _ if self.cancelled => {
                Err(ErrorKind::QueryCanceled.error("canceling statement due to user request"))
            }
            Some(deadline) if deadline <= Instant::now() => {
                Err(ErrorKind::QueryCanceled.error("canceling statement due to statement timeout"))
            }
            _ => Ok(()),
        }
    }
}

impl Backend {
    pub(super) fn new(pid: i32, login: Login) -> Self {
        Self {
            pid,
            login,
            started: Utc::now(),
            state: Mutex::default(),
            signal: Notify::new(),
            writes: AtomicU64::new(0),
            client: OnceLock::new(),
        }
    }

    pub fn pid(&self) -> i32 {
        self.pid
    }

    /// Gives the session a way to learn that its client has gone, while it is too busy to listen.
    pub fn watch_client(&self, client: impl Supervisor + 'static) {
        self.client.get_or_init(|| Box::new(client));
    }

    /// Fails whatever the session does until its next `Session::ready`. Ignored while it is idle.
    pub fn cancel(&self) {
        let mut state = self.state.lock();
        state.cancelled = state.busy;
        self.signal.notify_waiters();
    }

    /// Cancels for good, with `AdminShutdown`.
    pub fn terminate(&self) {
        self.state.lock().terminated = true;
        self.signal.notify_waiters();
    }

    /// Ends once `terminate` was called. The connection should then close.
    pub async fn terminated(&self) {
        loop {
            let signal = self.signal.notified();
            if self.state.lock().terminated {
                return;
            }
            signal.await;
        }
    }

    /// Ends with the error to report on a cancel, a timeout or `terminate`: for a caller that waits
    /// on its client.
    pub async fn interrupted(&self) -> Error {
        loop {
            let signal = self.signal.notified();
            let deadline = {
                let state = self.state.lock();
                state.check().map(|()| state.deadline)
            };
            match deadline {
                Err(error) => return error,
                Ok(Some(deadline)) => drop(tokio::time::timeout_at(deadline, signal).await),
                Ok(None) => signal.await,
            }
        }
    }

    /// Starts a statement's clock.
    pub(super) fn begin(&self, text: &str, timeout: Option<Duration>) {
        let mut state = self.state.lock();
        (state.timeout, state.query_start) = (timeout, Some(Utc::now()));
        text[..text.floor_char_boundary(SHOWN_BYTES)].clone_into(&mut state.query);
        state.demand = Demand::default();
        state.arm();
    }

    pub(super) fn demand(&self) -> Demand {
        self.state.lock().demand.clone()
    }

    /// Gives the statement a new start, and tells its tasks so far to stop. Returns their account.
    pub(super) fn abandon_attempt(&self) -> Arc<Account> {
        std::mem::take(&mut self.state.lock().demand).account
    }

    /// Runs `work` with checkpoints that obey this session's cancel and timeout.
    pub(super) fn supervise<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        self.demand().serve(Some(self.clone()), work)
    }

    /// Runs `work` until it ends, panics or is stopped at a checkpoint.
    pub(super) async fn contain<T>(
        self: &Arc<Self>,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let mut work = pin!(contained(work));
        std::future::poll_fn(|cx| self.supervise(|| work.as_mut().poll(cx))).await
    }

    pub(super) fn rest(&self, status: TransactionStatus, application: &str) {
        let mut state = self.state.lock();
        (state.busy, state.cancelled, state.deadline, state.status) = (false, false, None, status);
        state.demand = Demand::default();
        application.clone_into(&mut state.application);
    }

    /// Runs `work` until it ends, panics or is interrupted. Work that a client resumes gets a new
    /// timeout.
    pub(super) async fn guard<T>(
        self: &Arc<Self>,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        {
            let mut state = self.state.lock();
            if !state.busy {
                state.arm();
            }
            state.check()?;
        }
        tokio::select! {
            biased;
            result = self.contain(work) => result,
            // Work that is always ready uses up Tokio's budget, without which no timer fires.
            error = tokio::task::unconstrained(self.interrupted()) => Err(error),
        }
    }

    /// Counts a change to the lake, which no ROLLBACK can undo.
    pub(super) fn note_write(&self) {
        self.writes.fetch_add(1, Ordering::Relaxed);
    }

    pub(super) fn writes(&self) -> u64 {
        self.writes.load(Ordering::Relaxed)
    }

    pub(super) fn activity(&self) -> Activity {
        let state = self.state.lock();
        Activity {
            pid: self.pid,
            user: self.login.user.clone(),
            database: self.login.database.clone(),
            application_name: state.application.clone(),
            client_address: self.login.client_address,
            backend_start: self.started,
            query_start: state.query_start,
            state: match state.status {
                _ if state.busy => "active",
                TransactionStatus::Idle => "idle",
                TransactionStatus::Open => "idle in transaction",
                TransactionStatus::Failed => "idle in transaction (aborted)",
            },
            query: state.query.clone(),
        }
    }
}

impl Supervisor for Backend {
    fn check(&self) -> Result<()> {
        self.state.lock().check()?;
        self.client.get().map_or(Ok(()), |client| client.check())
    }
}

/// Runs `work` to its end, with a panic as an error.
pub(super) async fn contained<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|panic| Err(panicked(panic)))
}

pub(super) fn panicked(panic: Box<dyn std::any::Any + Send>) -> Error {
    let message = panic
        .downcast_ref::<String>()
        .map(String::as_str)
        .or_else(|| panic.downcast_ref::<&str>().copied());
    ErrorKind::Internal
        .error(format!("internal error: {}", message.unwrap_or("a panic")))
        .with_hint("This is a bug. Only this statement was affected.")
}
