//! Decides which parts of a plan go to the workers, and cuts them into stages.
//!
//! An operator may go if it computes each of its partitions without sharing anything with the
//! others, since they may be in other processes. Only those known to do so are listed here. All
//! else, and what stands above it, stays on the server.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::common::{JoinType, Result, not_impl_err};
use datafusion::datasource::memory::MemorySourceConfig;
use datafusion::datasource::source::DataSourceExec;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, NestedLoopJoinExec, PartitionMode, SortMergeJoinExec,
};
use datafusion::physical_plan::limit::LocalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::union::UnionExec;
use datafusion::physical_plan::unnest::UnnestExec;
use datafusion::physical_plan::{ExecutionPlanProperties, Partitioning};

use super::boundary::{broadcast, gather, shuffle};
use super::dispatch::WorkerSet;
use super::shipped::ShippedExec;
use super::{Plan, faithful, partitions};
use crate::cures::BarrierExec;
use crate::exec::{BucketUnionExec, IndexScanExec, KeyCollectExec, MergeJoinExec, PickedScanExec};
use crate::source::bytes_to_scan;

/// About how many stored bytes a plan reads, if it reads any. A scan that a join probes is taken to
/// read none.
pub fn bytes_read(plan: &Plan) -> Option<u64> {
    if let Some(IndexScanExec { scan, .. }) = plan.downcast_ref() {
        let width: f64 =
            scan.columns.iter().map(|&column| scan.version.width(column).max(1.0)).sum();
        return Some(if scan.probes.is_empty() {
            (scan.estimated_rows as f64 * width) as u64
        } else {
            0
        });
    }
    bytes_to_scan(&**plan)
        .or_else(|| plan.children().into_iter().filter_map(bytes_read).reduce(u64::saturating_add))
}

/// A plan for workers, with the same partitions as the one that it stands for.
#[derive(Clone)]
struct Remote {
    plan: Plan,
    /// Whether it reads from a shuffle, which gives a partition only to the task whose share has
    /// that number.
    pinned: bool,
}

pub struct Cutter {
    tasks: usize,
    threshold: u64,
    context: Arc<TaskContext>,
    /// By the address of each plan that was tried, which is kept so that no other can take its
    /// address.
    known: HashMap<usize, (Plan, Option<Remote>)>,
}

impl Cutter {
    pub fn new(workers: &WorkerSet, context: Arc<TaskContext>) -> Self {
        Self {
            tasks: workers.tasks(),
            threshold: workers.threshold,
            context,
            known: HashMap::new(),
        }
    }

    /// The plan with its largest possible parts on the workers. The very same plan if there are
    /// none.
    pub fn cut(&mut self, plan: &Plan) -> Result<Plan> {
        // A recursive query runs its inputs many times, and a stage runs once.
        if bytes_read(plan).is_none_or(|bytes| bytes < self.threshold)
            || plan.is::<RecursiveQueryExec>()
        {
            return Ok(plan.clone());
        }
        // Rows that are bound for the server need not be shuffled among the workers first.
        if !plan.is::<RepartitionExec>()
            && let Some(remote) = self.whole_stage(plan)
        {
            return gather(remote, plan, self.tasks);
        }
        let inputs =
            plan.children().into_iter().map(|input| self.cut(input)).collect::<Result<_>>()?;
        replace_children_if_necessary(plan.clone(), inputs)
    }

    /// A plan for workers whose rows can cross the network.
    pub fn whole_stage(&mut self, plan: &Plan) -> Option<Plan> {
        let can_cross = !plan.schema().fields().is_empty() && partitions(plan) > 0;
        can_cross.then(|| self.remote(plan)).flatten().map(|remote| remote.plan)
    }

    fn remote(&mut self, plan: &Plan) -> Option<Remote> {
        let address = Arc::as_ptr(plan).addr();
        if let Some((_, known)) = self.known.get(&address) {
            return known.clone();
        }
        let remote = self.translate(plan).unwrap_or_else(|error| {
            tracing::debug!(operator = plan.name(), why = %error.strip_backtrace(), "stays on the server");
            None
        });
        self.known.insert(address, (plan.clone(), remote.clone()));
        remote
    }

    fn translate(&mut self, plan: &Plan) -> Result<Option<Remote>> {
        if plan.children().is_empty() || plan.is::<BucketUnionExec>() {
            return self.self_contained(plan).map(|plan| Some(Remote { plan, pinned: false }));
        }
        if let Some(repartition) = plan.downcast_ref::<RepartitionExec>() {
            return self.shuffled(
                repartition.input(),
                repartition.partitioning(),
                plan.output_ordering().is_some(),
            );
        }
        let hash_join = plan.downcast_ref::<HashJoinExec>();
        if hash_join.is_some_and(|join| join.null_aware && partitions(join.right()) > 1) {
            return Ok(None);
        }
        let shared_build = match hash_join {
            Some(join) => (join.mode == PartitionMode::CollectLeft).then_some(join.join_type),
            None if plan.is::<CrossJoinExec>() => Some(JoinType::Inner),
            None => plan.downcast_ref::<NestedLoopJoinExec>().map(|join| *join.join_type()),
        };
        let children = plan.children();
        let inputs: Option<Vec<Remote>> = match shared_build {
            Some(join_type) if is_decided_by_probe(join_type) || partitions(children[1]) == 1 => {
                self.replicated(children[0])?
                    .zip(self.remote(children[1]))
                    .map(<[_; 2]>::from)
                    .map(Vec::from)
            }
            Some(_) => {
                return hash_join.map_or(Ok(None), |join| self.partitioned(join, partitions(plan)));
            }
            None if hash_join.is_some() || works_by_partition(plan) => {
                children.iter().map(|input| self.remote(input)).collect()
            }
            None => None,
        };
        let Some(inputs) = inputs else { return Ok(None) };
        let pinned = inputs.iter().any(|input| input.pinned);
        // A union gives its inputs' partitions new numbers.
        if pinned && plan.is::<UnionExec>() {
            return Ok(None);
        }
        let plan = self.rebuilt(plan, inputs.into_iter().map(|input| input.plan).collect())?;
        Ok(Some(Remote { plan, pinned }))
    }

    fn rebuilt(&self, plan: &Plan, inputs: Vec<Plan>) -> Result<Plan> {
        let rebuilt = replace_children_if_necessary(plan.clone(), inputs)?;
        faithful::check(&rebuilt, plan, &self.context).map(|()| rebuilt)
    }

    /// A scan, or the runs of an index with its appended files. Where those files are cut by key,
    /// each task reads all of them and keeps its own ranges.
    fn self_contained(&self, plan: &Plan) -> Result<Plan> {
        if let Some(leaf) = ShippedExec::of(plan)? {
            let leaf: Plan = Arc::new(leaf);
            return faithful::check(&leaf, plan, &self.context).map(|()| leaf);
        }
        let is_values = plan
            .downcast_ref::<DataSourceExec>()
            .is_some_and(|scan| scan.data_source().is::<MemorySourceConfig>());
        if plan.children().is_empty() && !is_values {
            return not_impl_err!("workers have no such source");
        }
        self.rebuilt(
            plan,
            plan.children()
                .into_iter()
                .map(|input| self.self_contained(input))
                .collect::<Result<_>>()?,
        )
    }

    fn shuffled(
        &mut self,
        input: &Plan,
        partitioning: &Partitioning,
        keeps_order: bool,
    ) -> Result<Option<Remote>> {
        let Partitioning::Hash(keys, count) = partitioning else { return Ok(None) };
        if !count.is_multiple_of(self.tasks) || keeps_order && partitions(input) > 1 {
            return Ok(None);
        }
        let Some(producer) = self.whole_stage(input) else { return Ok(None) };
        let hashed: Plan =
            Arc::new(RepartitionExec::try_new(producer.clone(), partitioning.clone())?);
        faithful::check(&hashed, &hashed, &self.context)?;
        Ok(Some(Remote {
            plan: shuffle(producer, keys.clone(), *count, self.tasks)?,
            pinned: true,
        }))
    }

    /// The build side of a join, whole in every task. Its keys are collected there, for that task's
    /// scans.
    fn replicated(&mut self, build: &Plan) -> Result<Option<Remote>> {
        if let Some(barrier) = build.downcast_ref::<BarrierExec>() {
            let behind =
                |rows: Remote| Remote { plan: BarrierExec::over(rows.plan, barrier.stops), ..rows };
            return Ok(self.replicated(&barrier.input)?.map(behind));
        }
        let (rows, collector) = without_wrappers(build);
        let Some(producer) = self.whole_stage(rows) else { return Ok(None) };
        let mut plan = broadcast(producer, self.tasks)?;
        if let Some(collector) = collector {
            plan = Arc::new(KeyCollectExec { input: plan, keys: collector.keys.clone() });
            faithful::check(&plan, &plan, &self.context)?;
        }
        Ok(Some(Remote { plan: Arc::new(CoalescePartitionsExec::new(plan)), pinned: false }))
    }

    /// A join that gives rows of its build side must know all their matches, so both sides are
    /// shuffled by key.
    fn partitioned(&mut self, join: &HashJoinExec, count: usize) -> Result<Option<Remote>> {
        let (left_keys, right_keys): (Vec<_>, Vec<_>) = join.on().iter().cloned().unzip();
        let left = self.shuffled(
            without_wrappers(join.left()).0,
            &Partitioning::Hash(left_keys, count),
            false,
        )?;
        let right = self.shuffled(join.right(), &Partitioning::Hash(right_keys, count), false)?;
        let Some((left, right)) = left.zip(right) else { return Ok(None) };
        let builder = join.builder().with_partition_mode(PartitionMode::Partitioned);
        let plan: Plan = Arc::new(
            builder
                .with_new_children(vec![left.plan, right.plan])?
                .recompute_properties()
                .build()?,
        );
        faithful::check(&plan, &plan, &self.context)?;
        Ok(Some(Remote { plan, pinned: true }))
    }
}

fn works_by_partition(plan: &Plan) -> bool {
    plan.is::<ProjectionExec>()
        || plan.is::<FilterExec>()
        || plan.is::<AggregateExec>()
        || plan.is::<SortExec>()
        || plan.is::<LocalLimitExec>()
        || plan.is::<UnnestExec>()
        || plan.is::<UnionExec>()
        || plan.is::<CooperativeExec>()
        || plan.is::<SortMergeJoinExec>()
        || plan.is::<MergeJoinExec>()
        || plan.is::<KeyCollectExec>()
        || plan.is::<PickedScanExec>()
        || plan.is::<BarrierExec>()
}

/// Whether a join's rows follow from each probing row by itself.
fn is_decided_by_probe(join_type: JoinType) -> bool {
    use JoinType::*;
    matches!(join_type, Inner | Right | RightSemi | RightAnti | RightMark)
}

/// The rows of a build side before they are put in one partition, and the collector of their keys.
fn without_wrappers(mut build: &Plan) -> (&Plan, Option<&KeyCollectExec>) {
    let mut collector = None;
    loop {
        build = match (
            build.downcast_ref::<CoalescePartitionsExec>(),
            build.downcast_ref::<KeyCollectExec>(),
        ) {
            (Some(coalesce), _) if build.fetch().is_none() => coalesce.input(),
            (_, Some(found)) => &collector.insert(found).input,
            _ if build.is::<BarrierExec>() && build.children()[0].is::<KeyCollectExec>() => {
                build.children()[0]
            }
            _ => return (build, collector),
        };
    }
}
