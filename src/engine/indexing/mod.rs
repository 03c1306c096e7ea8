//! The engine's one door to indexes: running queries through the planner, index statements and the `hyperspace` views.
#![allow(unused_variables)]

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;

use crate::error::Result;
use crate::notice::Notices;
use crate::source::{Snapshot, SourceDefinition, Sources};
use crate::storage::Storage;
use crate::syntax::index::IndexStatement;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DisplayMode {
    Plaintext,
    Console,
    Html,
}

/// A connection's `hyperspace.*` settings.
#[derive(Debug, Clone, PartialEq)]
pub struct IndexSettings {
    pub enabled: bool,
    pub hybrid_scan: bool,
    pub hybrid_scan_deletes: bool,
    /// `None` is `auto`.
    pub buckets: Option<usize>,
    pub optimize_threshold: u64,
    pub display_mode: DisplayMode,
    /// `None` is the display mode's own.
    pub begin_tag: Option<String>,
    pub end_tag: Option<String>,
    pub listing_ttl: Duration,
}

/// What a statement runs with.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub state: &'a SessionState,
    pub settings: &'a IndexSettings,
    pub notices: &'a Notices,
}

/// What an index statement gives back.
pub struct Reply {
    pub tag: &'static str,
    pub rows: Option<RecordBatch>,
    /// Whether anything was committed.
    pub wrote: bool,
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

/// A query that an index answers with no planning: filters of the form `key = $n`, and plain output columns.
pub struct Lookup {}

pub struct Indexing {}

impl Indexing {
    /// `state` has the default settings, for work that no connection asked for.
    pub fn new(storage: Arc<Storage>, sources: Arc<Sources>, state: SessionState) -> Arc<Self> {
        todo!()
    }

    /// Optimizes, plans and starts a query whose parameters are bound. Every query, also one under INSERT, CREATE
    /// TABLE AS or COPY, and plain EXPLAIN [ANALYZE], runs through here. Dropping the stream stops it.
    pub async fn query(&self, cx: Context<'_>, plan: LogicalPlan) -> Result<SendableRecordBatchStream> {
        let plan = cx.state.create_physical_plan(&plan).await?;
        Ok(datafusion::physical_plan::execute_stream(plan, cx.state.task_ctx())?)
    }

    /// A shortcut for an unoptimized plan that still has its placeholders, if it has the shape of a lookup. Cheap.
    /// The caller may keep it for as long as the catalog's version stays the same.
    pub fn lookup(&self, plan: &LogicalPlan) -> Option<Lookup> {
        None
    }

    /// The rows, in the plan's schema and from the files as they are now, or `None` if the query must be planned after
    /// all: no index serves it, or a value is not exactly one of the key's type.
    pub async fn run_lookup(
        &self,
        cx: Context<'_>,
        lookup: &Lookup,
        parameters: &[ScalarValue],
    ) -> Result<Option<Vec<RecordBatch>>> {
        Ok(None)
    }

    /// The columns that a statement returns, if it returns rows.
    pub fn result_schema(statement: &IndexStatement) -> Option<SchemaRef> {
        None
    }

    /// Runs an index statement. `target` is `statement.target()` opened, and `query` is `statement.query()` planned and
    /// bound, not optimized. Dropping the future cancels the operation.
    pub async fn run(
        &self,
        cx: Context<'_>,
        statement: &IndexStatement,
        target: Option<Arc<dyn Snapshot>>,
        query: Option<LogicalPlan>,
    ) -> Result<Reply> {
        todo!()
    }

    /// The views of the schema `hyperspace` that are about indexes.
    pub fn views() -> Vec<(&'static str, SchemaRef)> {
        Vec::new()
    }

    /// The rows of one of `views`.
    pub async fn view(&self, name: &str) -> Result<RecordBatch> {
        todo!()
    }

    pub async fn summaries(&self) -> Result<Vec<IndexSummary>> {
        Ok(Vec::new())
    }

    /// Removes the indexes of a managed table that was dropped.
    pub async fn remove_indexes_of(&self, source: &SourceDefinition) -> Result<()> {
        Ok(())
    }

    /// Keeps indexes with `refresh_every` fresh, until the future is dropped. A server runs it.
    pub async fn maintain(self: Arc<Self>) {}

    /// Saves what is only in memory. Called before the process exits.
    pub async fn close(&self) {}
}
