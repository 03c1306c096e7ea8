//! Joins the engine to a cluster, as its server or as one of its workers.

use super::{Context, Indexing};
use crate::cluster::{Cluster, ClusterOptions, Dispatch, WorkerState};
use crate::error::Result;

impl Indexing {
    pub fn use_workers(&self, options: &ClusterOptions) -> Result<()> {
        if !options.workers.is_empty() {
            let _ = self.cluster.set(Cluster::new(options)?);
        }
        Ok(())
    }

    pub fn worker_state(&self) -> WorkerState {
        WorkerState { state: self.state.clone(), indexes: self.indexes.clone() }
    }

    /// The way to the workers, if there are any and the connection lets its statements use them.
    pub(super) fn dispatch(&self, cx: Context<'_>) -> Option<Dispatch> {
        let (cluster, threshold) = (self.cluster.get()?.clone(), cx.settings.spread_from?);
        Some(Dispatch { cluster, threshold, notices: cx.notices.clone() })
    }
}
