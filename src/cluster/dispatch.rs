//! The server's side: which workers answer just now, how to plan for them, and what to do when they
//! fail.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::execution::context::QueryPlanner;
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{LogicalPlan, LogicalPlanBuilder};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion_distributed::{
    DistributedConfig, DistributedExt, GetWorkerInfoRequest, RouteTasksEvent,
    RouteTasksEventResponse, ScaleUpLeafNodeEvent, ScaleUpLeafNodeEventResponse,
    SessionStateBuilderExt,
};
use futures::future::join_all;
use parking_lot::Mutex;
use url::Url;

use super::codec::Codec;
use super::link::{Links, reason};
use super::{ClusterOptions, Plan, partitions};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notices;

/// How long a worker may take to answer, and for how long one that did not is passed over.
const ANSWER_TIME: Duration = Duration::from_secs(10);
const PASSED_OVER: Duration = Duration::from_secs(30);
/// What may wait on the receiving side of one partition's stream.
const BUFFER_BYTES: usize = 2 << 20;

pub struct Cluster {
    links: Links,
    members: Vec<Member>,
}

struct Member {
    address: String,
    url: Url,
    silent_at: Mutex<Option<Instant>>,
}

impl Cluster {
    /// Connects to nothing yet, so workers may start after the server.
    pub fn new(options: &ClusterOptions) -> Result<Arc<Self>> {
        let links = Links::new(options)?;
        let mut members = Vec::<Member>::new();
        for address in options.workers.iter().map(|address| address.trim()) {
            let url = links.url(address)?;
            if members.iter().all(|member| member.url != url) {
                members.push(Member {
                    address: address.to_owned(),
                    url,
                    silent_at: Mutex::default(),
                });
            }
        }
        Ok(Arc::new(Self { links, members }))
    }

    /// A worker's threads, or why it cannot be used.
    async fn ask(&self, member: &Member) -> Result<usize, String> {
        let silent = || "it does not answer".to_owned();
        if member.silent_at.lock().is_some_and(|at| at.elapsed() < PASSED_OVER) {
            return Err(silent());
        }
        let mut client = self.links.client(&member.url).map_err(|error| error.to_string())?;
        let Ok(answer) =
            tokio::time::timeout(ANSWER_TIME, client.get_worker_info(GetWorkerInfoRequest {}))
                .await
        else {
            *member.silent_at.lock() = Some(Instant::now());
            return Err(silent());
        };
        let threads = answer.map_err(|error| reason(&error))?.version.parse().ok();
        threads
            .filter(|threads| *threads > 0)
            .ok_or_else(|| "it is not a hyperspace worker".to_owned())
    }
}

/// One statement's way to the workers.
#[derive(Clone)]
pub struct Dispatch {
    pub cluster: Arc<Cluster>,
    /// Work that reads fewer bytes stays on the server.
    pub threshold: u64,
    pub notices: Notices,
}

impl Dispatch {
    /// The workers that answer, if any do.
    pub(super) async fn workers(&self) -> Option<WorkerSet> {
        let Cluster { links, members } = &*self.cluster;
        let answers = join_all(members.iter().map(|member| self.cluster.ask(member))).await;
        let mut workers = Vec::new();
        let mut threads = usize::MAX;
        for (member, answer) in members.iter().zip(answers) {
            match answer {
                Ok(own) => {
                    workers.push(member.url.clone());
                    threads = threads.min(own);
                }
                Err(why) => self.warn(format!("worker {} is not used: {why}", member.address)),
            }
        }
        (!workers.is_empty()).then(|| WorkerSet {
            links: links.clone(),
            urls: workers,
            threads,
            threshold: self.threshold,
        })
    }

    /// Who tries next after a failure: the workers that are left if any was lost, and otherwise
    /// `None`, the server. An error in the data would come again anywhere, so it is given back.
    pub(super) async fn after_failure(
        &self,
        workers: &WorkerSet,
        error: Error,
    ) -> Result<Option<WorkerSet>> {
        let is_in_data = ["21", "22", "23"].iter().any(|class| error.sqlstate().starts_with(class));
        if is_in_data && error.kind() != ErrorKind::DataException
            || error.kind() == ErrorKind::QueryCanceled
        {
            return Err(error);
        }
        let left = self.workers().await.filter(|left| left.urls.len() < workers.urls.len());
        let place = if left.is_some() { "the other workers" } else { "the server" };
        tracing::warn!(sqlstate = error.sqlstate(), "starting again on {place}");
        self.notices
            .warn(format!("starting again on {place}, after this from the cluster: {error}"));
        Ok(left)
    }

    fn warn(&self, message: String) {
        tracing::warn!("{message}");
        self.notices.warn(message);
    }
}

/// The workers of one attempt.
pub(super) struct WorkerSet {
    links: Links,
    pub urls: Vec<Url>,
    /// The fewest that any of them has.
    threads: usize,
    pub threshold: u64,
}

impl WorkerSet {
    /// The tasks of every stage. A lone worker gets two, since the library would run a single one
    /// on the server.
    pub fn tasks(&self) -> usize {
        self.urls.len().max(2)
    }

    /// The state to plan and to run with.
    pub fn state(&self, base: &SessionState, compress: bool) -> SessionState {
        let mut state = base.clone();
        let config = state.config_mut();
        let mut transport = DistributedConfig::default();
        transport.worker_connection_buffer_budget_bytes = BUFFER_BYTES;
        transport.compression = if compress { "lz4" } else { "none" }.to_owned();
        config.set_distributed_option_extension(transport);
        config.set_distributed_user_codec(Codec::default());
        config.set_distributed_channel_resolver(self.links.clone());
        // The same share of a table goes to the same worker each time, which has its footers
        // cached.
        let workers = self.urls.clone();
        config.set_distributed_route_tasks_handler(move |stage: RouteTasksEvent| {
            Some(Ok(RouteTasksEventResponse::new(
                workers.iter().cycle().take(stage.task_count).cloned().collect(),
            )))
        });
        config.set_distributed_scale_up_leaf_node_handler(|leaf: ScaleUpLeafNodeEvent| {
            Some(Ok(ScaleUpLeafNodeEventResponse::new(leaf.plan.clone())))
        });

        let options = config.options_mut();
        options.execution.target_partitions =
            (self.urls.len() * self.threads).next_multiple_of(self.tasks());
        let optimizer = &mut options.optimizer;
        optimizer.repartition_file_min_size =
            optimizer.repartition_file_min_size.min(self.threshold as usize);
        // These all make one partition depend on the others, through memory that workers do not
        // share.
        optimizer.enable_round_robin_repartition = false;
        optimizer.enable_sort_pushdown = false;
        optimizer.enable_dynamic_filter_pushdown = false;
        optimizer.enable_join_dynamic_filter_pushdown = false;
        optimizer.enable_topk_dynamic_filter_pushdown = false;
        optimizer.enable_aggregate_dynamic_filter_pushdown = false;
        state
    }
}

/// Numbers the stages of a plan, and puts on top the operator that sends them out.
pub(super) async fn distributed(mut plan: Plan, state: &SessionState) -> Result<Plan> {
    if partitions(&plan) > 1 {
        plan = Arc::new(CoalescePartitionsExec::new(plan));
    }
    // The library does this only as a query planner, to what the planner before it gives.
    let builder = SessionStateBuilder::new()
        .with_config(state.config().clone())
        .with_runtime_env(state.runtime_env().clone());
    let session =
        builder.with_query_planner(Arc::new(Given(plan))).with_distributed_planner().build();
    Ok(session
        .query_planner()
        .create_physical_plan(&LogicalPlanBuilder::empty(false).build()?, &session)
        .await?)
}

#[derive(Debug)]
struct Given(Plan);

#[async_trait]
impl QueryPlanner for Given {
    async fn create_physical_plan(
        &self,
        _: &LogicalPlan,
        _: &dyn Session,
    ) -> datafusion::common::Result<Plan> {
        Ok(self.0.clone())
    }
}
