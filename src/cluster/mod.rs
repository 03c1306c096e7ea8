//! Spreads large queries and builds over workers that see the same storage.
//! `datafusion-distributed` moves plans and rows.
//!
//! A query is planned as if for one machine with all the workers' threads. [`stages`] cuts that
//! plan where rows change partitions. Every task of a stage gets the same plan and computes its own
//! share of the partitions, so each partition holds just the rows that it would on one machine.
//! What cannot be shown to run the same on a worker stays on the server.

mod boundary;
mod build;
mod codec;
mod dispatch;
mod faithful;
mod link;
mod query;
mod shipped;
mod stages;
mod step;
mod worker;

use std::path::PathBuf;
use std::sync::Arc;

use datafusion::execution::{SessionState, TaskContext};
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};
pub use dispatch::{Cluster, Dispatch};
use serde::Serialize;
use serde::de::DeserializeOwned;
pub use worker::Worker;

use crate::error::{ErrorKind, Result};
use crate::index::Indexes;

type Plan = Arc<dyn ExecutionPlan>;

#[derive(Clone, Default)]
pub struct ClusterOptions {
    /// Each as `HOST:PORT`.
    pub workers: Vec<String>,
    pub token: Option<String>,
    /// A PEM file of the certificates that vouch for the workers. With it, every connection to one
    /// uses TLS.
    pub authority: Option<PathBuf>,
}

/// A worker's own view of the lake. Every file that a task touches is found through it, within its
/// path limits.
pub struct WorkerState {
    pub state: Arc<SessionState>,
    pub indexes: Arc<Indexes>,
}

impl WorkerState {
    fn of(context: &TaskContext) -> Result<Arc<Self>> {
        let local = context.session_config().get_extension();
        local.ok_or_else(|| ErrorKind::Internal.error("a worker's task was started on the server"))
    }
}

fn partitions(plan: &Plan) -> usize {
    plan.output_partitioning().partition_count()
}

fn to_json(value: &impl Serialize) -> Result<String> {
    serde_json::to_string(value)
        .map_err(|error| ErrorKind::Internal.error(format!("cannot encode a task: {error}")))
}

fn from_json<T: DeserializeOwned>(text: &[u8]) -> Result<T> {
    serde_json::from_slice(text)
        .map_err(|error| ErrorKind::Internal.error(format!("cannot decode a task: {error}")))
}
