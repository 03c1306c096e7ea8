//! The engine's signatures.
#![allow(unused_variables)]

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;

use super::Role;
use crate::error::{Error, Result};
use crate::notice::Notices;
use crate::storage::StoreWrapper;
use crate::value::OutputSettings;

/// The stack that a thread needs to run the most deeply nested statement that is accepted.
pub const STACK_SIZE: usize = 64 << 20;

/// How to open a lake. Start from [`LakeOptions::new`].
#[derive(Clone)]
#[non_exhaustive]
pub struct LakeOptions {
    /// The folder of data files, where relative paths start.
    pub path: PathBuf,
    /// Where the catalog and the indexes live. By default, `.hyperspace` in the lake.
    pub system_path: Option<String>,
    /// Further paths or URLs that SQL may use.
    pub allow: Vec<String>,
    /// Lets SQL use any path that the process can.
    pub unconfined: bool,
    /// Bytes for all queries, builds and caches. By default, 70% of the machine or container.
    pub memory_limit: Option<usize>,
    /// How many parts a query is split into. By default, one for each core.
    pub threads: Option<usize>,
    /// Lets the S3 client ask the cloud's metadata service for credentials.
    pub instance_credentials: bool,
    #[doc(hidden)]
    pub wrap_store: Option<StoreWrapper>,
}

impl LakeOptions {
    /// The defaults for the lake at `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        todo!()
    }
}

/// An open lake. Clones share it. All work runs on the caller's Tokio runtime.
#[derive(Clone)]
pub struct Lake {}

impl Lake {
    pub async fn open(options: LakeOptions) -> Result<Self> {
        todo!()
    }
    /// A session that may write, with the default settings.
    pub fn session(&self) -> Session {
        todo!()
    }
    /// Cheap. Fails if a startup parameter has a bad value.
    pub(crate) fn connect(&self, login: Login) -> Result<Session> {
        todo!()
    }
    /// The users that the system catalogs list.
    pub(crate) fn set_roles(&self, roles: Vec<Role>) {}
    /// The handle of a live session.
    pub(crate) fn backend(&self, pid: i32) -> Option<Arc<Backend>> {
        todo!()
    }
    /// Keeps indexes with `refresh_every` fresh, until the future is dropped.
    pub async fn maintain(&self) {}
    /// Saves what is only in memory. Call it before the process exits.
    pub async fn close(&self) {}
}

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

/// A session as other tasks see it.
pub struct Backend {}

impl Backend {
    pub fn pid(&self) -> i32 {
        todo!()
    }
    /// Fails whatever the session does until its next `Session::ready`. Ignored while it is idle.
    pub fn cancel(&self) {}
    /// Cancels for good, with `AdminShutdown`.
    pub fn terminate(&self) {}
    /// Ends once `terminate` was called. The connection should then close.
    pub async fn terminated(&self) {}
    /// Ends with the error to report on a cancel, a timeout or `terminate`: for a caller that waits on its client.
    pub async fn interrupted(&self) -> Error {
        todo!()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TransactionStatus {
    Idle,
    Open,
    Failed,
}

/// One parsed statement. The default is the empty one.
#[derive(Default)]
pub struct Statement {}

/// A parameter's type as the client declared it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Declared {
    /// Kept for the caller, and not read by the engine. 0 if none was given.
    pub oid: u32,
    /// `None` to infer it.
    pub data_type: Option<DataType>,
}

/// A statement whose parameter and result types are known.
pub struct Prepared {}

impl Prepared {
    pub fn declared(&self) -> &[Declared] {
        todo!()
    }
    /// One for each parameter: as declared, else as inferred, else `Utf8`.
    pub fn parameter_types(&self) -> &[DataType] {
        todo!()
    }
    /// `None` if it returns no rows. Names may repeat.
    pub fn schema(&self) -> Option<&SchemaRef> {
        todo!()
    }
}

/// A result that is computed as it is read. Dropping it stops the query.
pub struct Rows {}

impl Rows {
    /// The names to show. The batches have the same types, but may have other names.
    pub fn schema(&self) -> &SchemaRef {
        todo!()
    }
    /// From 1 to `most` rows, or `None` at the end. Obeys cancel and the timeout, and turns a panic into an error.
    pub async fn next(&mut self, most: usize) -> Result<Option<RecordBatch>> {
        todo!()
    }
    /// The command tag after `count` rows, such as `SELECT 3`, `FETCH 3` or `SHOW`.
    pub fn tag(&self, count: u64) -> String {
        todo!()
    }
    /// Whether they come from a BINARY cursor.
    pub fn binary(&self) -> bool {
        false
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum CopyFormat {
    Text,
    Csv,
    Binary,
}

/// The options of COPY FROM STDIN and COPY TO STDOUT, checked and with the format's defaults filled in.
#[derive(Debug, Clone, PartialEq)]
pub struct CopyOptions {
    pub format: CopyFormat,
    pub delimiter: u8,
    pub null: String,
    pub header: bool,
    pub quote: u8,
    pub escape: u8,
    /// These three have one entry for each copied column.
    pub force_quote: Vec<bool>,
    pub force_not_null: Vec<bool>,
    pub force_null: Vec<bool>,
}

/// Takes the rows of COPY FROM STDIN. Dropping it before `finish` leaves the table as it was.
pub struct RowSink {}

impl RowSink {
    /// The columns that the client sends, all nullable.
    pub fn schema(&self) -> &SchemaRef {
        todo!()
    }
    pub async fn send(&mut self, rows: RecordBatch) -> Result<()> {
        todo!()
    }
    /// Commits the rows, and counts them.
    pub async fn finish(self) -> Result<u64> {
        todo!()
    }
}

/// What a statement gives back.
pub enum Outcome {
    Empty,
    /// A whole command tag, such as `INSERT 0 3`.
    Done(String),
    Rows(Rows),
    CopyIn(CopyOptions, RowSink),
    CopyOut(CopyOptions, Rows),
}

/// One user's settings, transaction, prepared statements and cursors. Each call turns a panic into an error.
pub struct Session {}

impl Session {
    /// Runs the statements of `sql` up to the first error, and returns the rows of the last.
    pub async fn run(&mut self, sql: &str) -> Result<Vec<RecordBatch>> {
        todo!()
    }
    pub(crate) fn backend(&self) -> &Arc<Backend> {
        todo!()
    }
    /// The statements of a text. Empty for blanks, `;` and comments.
    pub(crate) fn parse(&mut self, text: &str) -> Result<Vec<Statement>> {
        todo!()
    }
    /// Runs a statement of the simple protocol.
    pub(crate) async fn run_statement(&mut self, statement: Statement) -> Result<Outcome> {
        todo!()
    }
    /// Parses and plans at most one statement, and keeps it as `name`. The empty name is replaced, others must be free.
    pub(crate) async fn prepare(&mut self, name: &str, text: &str, declared: Vec<Declared>) -> Result<Arc<Prepared>> {
        todo!()
    }
    /// A statement kept by `prepare` or by PREPARE. Fails with `InvalidSqlStatementName`.
    pub(crate) fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        todo!()
    }
    pub(crate) fn close_prepared(&mut self, name: &str) {}
    /// Values should be of `parameter_types`. Any other, such as `Utf8`, is cast. Rows are in `Prepared::schema`.
    pub(crate) async fn execute(&mut self, prepared: &Arc<Prepared>, parameters: Vec<ScalarValue>) -> Result<Outcome> {
        todo!()
    }
    /// A cursor made by DECLARE, for Describe or Execute of a portal that the caller does not have.
    pub(crate) fn cursor(&mut self, name: &str) -> Option<&mut Rows> {
        todo!()
    }
    pub(crate) fn close_cursor(&mut self, name: &str) {}
    /// To call for every error that the client is told of, whatever its source: it fails an open transaction.
    pub(crate) fn fail(&mut self) {}
    /// To call before each ReadyForQuery: the session is idle from here. At `Idle` the caller drops its portals.
    pub(crate) fn ready(&mut self) -> TransactionStatus {
        todo!()
    }
    pub(crate) fn status(&self) -> TransactionStatus {
        todo!()
    }
    /// What to send as ParameterStatus: every reported setting at the first call, then those that changed.
    pub(crate) fn take_parameter_changes(&mut self) -> Vec<(&'static str, String)> {
        todo!()
    }
    pub(crate) fn output_settings(&self) -> &OutputSettings {
        todo!()
    }
}
