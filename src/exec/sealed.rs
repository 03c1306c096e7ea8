//! Keeps DataFusion's optimizer out of the plans that read an index, whose partitions and sorts are
//! settled already.

use std::fmt;
use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};

use super::{KeyCollectExec, MergeJoinExec};

/// A plan that looks like a leaf until [`Unseal`] has run.
#[derive(Debug)]
pub struct SealedExec {
    pub plan: Arc<dyn ExecutionPlan>,
    pub estimated_rows: usize,
}

impl DisplayAs for SealedExec {
    fn fmt_as(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.plan.fmt_as(format, f)
    }
}

impl ExecutionPlan for SealedExec {
    fn name(&self) -> &str {
        self.plan.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.plan.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(&self, _: super::ExprVisitor) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        self.plan.execute(partition, context)
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let parts =
            args.partition().map_or(1, |_| self.properties().partitioning.partition_count().max(1));
        Ok(super::estimated(&self.schema(), self.estimated_rows / parts))
    }
}

/// The last step of planning. It checks that the optimizer left every merge join's inputs as they
/// were laid out, opens the sealed plans, and takes out the collectors that have no key to collect.
#[derive(Debug)]
pub struct Unseal;

impl PhysicalOptimizerRule for Unseal {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        plan.apply(|node| {
            node.downcast_ref::<MergeJoinExec>().map_or(Ok(()), MergeJoinExec::check_inputs)?;
            Ok(TreeNodeRecursion::Continue)
        })?;
        plan.transform_up(|node| {
            Ok(match (node.downcast_ref::<SealedExec>(), node.downcast_ref::<KeyCollectExec>()) {
                (Some(sealed), _) => Transformed::yes(sealed.plan.clone()),
                (_, Some(collector)) if collector.keys.is_empty() => {
                    Transformed::yes(collector.input.clone())
                }
                _ => Transformed::no(node),
            })
        })
        .data()
    }

    fn name(&self) -> &str {
        "Unseal"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
