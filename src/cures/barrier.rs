//! An operator that passes its rows on unchanged, and stops DataFusion from reasoning across it.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics, resources_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, Partitioning, PhysicalExpr};
use datafusion::physical_plan::execution_plan::CardinalityEffect;
use datafusion::physical_plan::filter_pushdown::{
    ChildPushdownResult, FilterDescription, FilterPushdownPhase, FilterPushdownPropagation,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    ChildStats, DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::StreamExt;
use serde::{Deserialize, Serialize};

use super::Plan;
use crate::interrupt::checkpoint;

/// What a barrier stops. No sort and no limit is moved through any.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Stops {
    /// Only that.
    Sorts,
    /// Knowledge of the rows' order.
    Order,
    /// Knowledge of their order, and of which columns are constant or equal.
    Properties,
    /// That, and how they are partitioned.
    Partitioning,
    /// A second run of the input, which fails for want of memory.
    Rerun,
    /// A query that should end: each batch passes a checkpoint.
    Runaway,
}

/// The operator.
#[derive(Debug)]
pub struct BarrierExec {
    pub input: Plan,
    pub stops: Stops,
    properties: Arc<PlanProperties>,
    has_run: AtomicBool,
}

impl BarrierExec {
    pub fn over(input: Plan, stops: Stops) -> Plan {
        let mut properties = PlanProperties::clone(input.properties());
        match stops {
            Stops::Sorts | Stops::Rerun | Stops::Runaway => {}
            Stops::Order => {
                let mut known = properties.eq_properties.clone();
                known.clear_orderings();
                properties = properties.with_eq_properties(known);
            }
            Stops::Properties => {
                properties =
                    properties.with_eq_properties(EquivalenceProperties::new(input.schema()))
            }
            Stops::Partitioning => {
                let count = properties.partitioning.partition_count();
                properties = properties
                    .with_eq_properties(EquivalenceProperties::new(input.schema()))
                    .with_partitioning(Partitioning::UnknownPartitioning(count));
            }
        }
        Arc::new(Self {
            input,
            stops,
            properties: Arc::new(properties),
            has_run: AtomicBool::new(false),
        })
    }
}

impl DisplayAs for BarrierExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "BarrierExec: stops={:?}", self.stops)
    }
}

impl ExecutionPlan for BarrierExec {
    fn name(&self) -> &str {
        "BarrierExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn cardinality_effect(&self) -> CardinalityEffect {
        CardinalityEffect::Equal
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Self::over(inputs.remove(0), self.stops))
    }

    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        Ok(Self::over(self.input.clone(), self.stops))
    }

    fn gather_filters_for_pushdown(
        &self,
        _: FilterPushdownPhase,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterDescription> {
        FilterDescription::from_children(filters, &self.children())
    }

    fn handle_child_pushdown_result(
        &self,
        _: FilterPushdownPhase,
        result: ChildPushdownResult,
        _: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Plan>> {
        Ok(FilterPushdownPropagation::if_all(result))
    }

    fn child_stats_requests(&self, partition: Option<usize>) -> Vec<ChildStats> {
        vec![ChildStats::At(partition)]
    }

    fn statistics_from_inputs(
        &self,
        inputs: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(inputs[0].clone())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        if self.stops == Stops::Rerun && self.has_run.swap(true, Ordering::Relaxed) {
            return resources_err!("one side of a join without an equality does not fit in memory");
        }
        let batches = self.input.execute(partition, context)?;
        if self.stops != Stops::Runaway {
            return Ok(batches);
        }
        let checked = batches.map(|batch| {
            checkpoint()?;
            batch
        });
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), checked)))
    }
}
