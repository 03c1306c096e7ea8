//! The engine's one door to indexes: running queries through the planner, index statements and the
//! `hyperspace` views.

#[cfg(feature = "cluster")]
mod cluster;
mod context;
mod maintenance;
mod statements;
mod views;

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

pub use context::{Context, DisplayMode, IndexSettings};
use datafusion::arrow::array::RecordBatch;
use datafusion::common::ScalarValue;
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::LogicalPlan;

use crate::binder::bind_expression;
use crate::error::Result;
use crate::index::entry::State;
use crate::index::operation::Caller;
use crate::index::{Indexes, Layout};
use crate::kind::KINDS;
use crate::notice::Notices;
pub use crate::planner::Lookup;
use crate::planner::Planner;
use crate::source::{Dropped, Snapshot, Sources};
use crate::storage::Storage;

pub struct Indexing {
    indexes: Arc<Indexes>,
    planner: Arc<Planner>,
    state: Arc<SessionState>,
    /// Only a server keeps a record of its workload.
    serving: AtomicBool,
    #[cfg(feature = "cluster")]
    cluster: std::sync::OnceLock<Arc<crate::cluster::Cluster>>,
}

impl Indexing {
    /// `state` has the default settings, for work that no connection asked for.
    pub fn new(storage: Arc<Storage>, sources: Arc<Sources>, state: SessionState) -> Arc<Self> {
        let (state, layouts) =
            (Arc::new(state), KINDS.iter().map(|&kind| kind as &dyn Layout).collect());
        let indexes =
            Indexes::new(storage.clone(), sources, layouts, bind_expression, state.runtime_env());
        let planner = Planner::new(&storage, indexes.clone(), state.clone());
        Arc::new(Self {
            indexes,
            planner,
            state,
            serving: AtomicBool::new(false),
            #[cfg(feature = "cluster")]
            cluster: Default::default(),
        })
    }

    /// Optimizes, plans and starts a query whose parameters are bound. Every query, also one under
    /// INSERT, CREATE TABLE AS or COPY, and plain EXPLAIN [ANALYZE], runs through here. Dropping
    /// the stream stops it.
    pub async fn query(
        &self,
        cx: Context<'_>,
        plan: LogicalPlan,
    ) -> Result<SendableRecordBatchStream> {
        if let Some(frugality) = cx.frugality {
            let state = Box::new(frugality.state(cx.state));
            return self.planner.run(&state, &plan, cx.settings.plan_options(), cx.notices).await;
        }
        #[cfg(feature = "cluster")]
        if let Some(dispatch) = self.dispatch(cx) {
            return dispatch.run(&self.planner, cx.state, &plan, cx.settings.plan_options()).await;
        }
        self.planner.run(cx.state, &plan, cx.settings.plan_options(), cx.notices).await
    }

    /// A shortcut for an unoptimized plan that still has its placeholders, if it has the shape of a
    /// lookup. Cheap. The caller may keep it for as long as the catalog's version stays the same.
    pub fn lookup(&self, plan: &LogicalPlan) -> Option<Lookup> {
        Lookup::of(plan)
    }

    /// The rows, in the plan's schema and from the files as they are now, or `None` if the query
    /// must be planned after all: no index serves it, or a value is not exactly one of the key's
    /// type.
    pub async fn run_lookup(
        &self,
        cx: Context<'_>,
        lookup: &Lookup,
        snapshot: &dyn Snapshot,
        parameters: &[ScalarValue],
    ) -> Result<Option<Vec<RecordBatch>>> {
        self.planner.look_up(lookup, snapshot, parameters, cx.settings.plan_options()).await
    }

    /// Removes the indexes of a managed table that was dropped.
    pub async fn remove_indexes_of(&self, table: &Dropped) -> Result<()> {
        let listing = self.indexes.list().await?;
        let on_it = listing
            .versions
            .iter()
            .filter(|version| table.was_source_of(&version.entry.source, &version.entry.root));
        let names: Vec<_> =
            on_it.map(|version| (version.name().to_owned(), version.entry.state)).collect();
        drop(listing);
        for (name, state) in names {
            if state == State::Active {
                self.indexes.delete(&name).await?;
            }
            self.indexes.vacuum(&self.caller(&Notices::discard(), false), &name, false).await?;
        }
        Ok(())
    }

    /// Stops the operations that are running, and saves what is only in memory. Called before the
    /// process exits.
    pub async fn close(&self) {
        self.indexes.operations.cancel(None).await;
        if self.serving.load(Ordering::Relaxed) {
            self.save_workload().await;
        }
    }

    /// The caller of an operation that a connection asked for.
    fn caller_for(&self, cx: Context<'_>) -> Caller {
        #[cfg(feature = "cluster")]
        if let Some(dispatch) = self.dispatch(cx) {
            return Caller {
                state: dispatch.hired_for(&self.state),
                ..self.caller(cx.notices, false)
            };
        }
        self.caller(cx.notices, false)
    }

    fn caller(&self, notices: &Notices, background: bool) -> Caller {
        Caller { state: self.state.clone(), notices: notices.clone(), background }
    }
}
