//! What the system catalogs need to know of the lake, the server and the session.

use std::sync::Arc;

use chrono::{DateTime, Utc};
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use futures::future::BoxFuture;

use crate::error::Result;

/// A table or a view of the lake.
pub struct RelationInfo {
    /// `public` or `hyperspace`.
    pub schema: &'static str,
    pub name: String,
    /// A view's query; `None` for a table.
    pub view: Option<String>,
    /// A table's `SourceDefinition::location`.
    pub location: Option<String>,
    /// Empty if its files cannot be read just now.
    pub columns: SchemaRef,
    pub size_bytes: u64,
}

/// A session, as `pg_stat_activity` lists it.
pub struct Activity {
    pub pid: i32,
    pub user: String,
    pub database: String,
    pub application_name: String,
    pub client_address: Option<std::net::SocketAddr>,
    pub backend_start: DateTime<Utc>,
    pub query_start: Option<DateTime<Utc>>,
    pub state: &'static str,
    pub query: String,
}

/// A user who may connect.
pub struct Role {
    pub name: String,
    pub read_only: bool,
}

/// What the catalogs are read from.
pub trait Environment: Send + Sync {
    fn user(&self) -> &str;
    fn database(&self) -> &str;
    /// The state that holds the functions.
    fn library(&self) -> &SessionState;
    /// Every setting, by name and value.
    fn settings(&self) -> Vec<(String, String)>;
    /// The session's own user is among them.
    fn roles(&self) -> Vec<Role>;
    fn activity(&self) -> Vec<Activity>;
    fn live_session(&self) -> Arc<dyn LiveSession>;
    /// Columns and sizes are filled in only `with_files`.
    fn relations(&self, with_files: bool) -> BoxFuture<'_, Result<Vec<RelationInfo>>>;
    fn indexes(&self) -> BoxFuture<'_, Result<Vec<IndexSummary>>>;
}

/// What a function may ask of the session while its query runs.
pub trait LiveSession: Send + Sync {
    /// What SHOW gives for a setting.
    fn setting(&self, name: &str) -> Result<String>;
    /// `pg_cancel_backend`, or with `terminate`, `pg_terminate_backend`.
    fn signal_backend(&self, pid: i32, terminate: bool) -> Result<bool>;
}

/// An ACTIVE index, as the system catalogs list it.
#[derive(Debug, Clone)]
pub struct IndexSummary {
    pub name: String,
    /// Equal to the `SourceDefinition::location` of the tables that it serves.
    pub location: String,
    pub kind: String,
    /// Column names, or SQL expressions for computed keys.
    pub keys: Vec<String>,
    pub included: Vec<String>,
    /// The statement that makes it.
    pub definition: String,
    pub rows: u64,
    pub size_bytes: u64,
}
