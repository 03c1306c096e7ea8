//! Lets a query be cancelled inside a join that tries every pair of rows.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::error::DataFusionError;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::joins::{CrossJoinExec, NestedLoopJoinExec};

/// A query notices a cancel only where it yields, which is at its scans. These joins can go on for hours between two reads.
#[derive(Debug)]
pub struct YieldInLoops;

impl PhysicalOptimizerRule for YieldInLoops {
    fn optimize(
        &self,
        plan: Arc<dyn ExecutionPlan>,
        _: &ConfigOptions,
    ) -> Result<Arc<dyn ExecutionPlan>, DataFusionError> {
        let wrapped = plan.transform_up(|node| match node.is::<CrossJoinExec>() || node.is::<NestedLoopJoinExec>() {
            true => Ok(Transformed::yes(Arc::new(CooperativeExec::new(node)) as Arc<dyn ExecutionPlan>)),
            false => Ok(Transformed::no(node)),
        });
        Ok(wrapped?.data)
    }

    fn name(&self) -> &str {
        "YieldInLoops"
    }

    fn schema_check(&self) -> bool {
        true
    }
}
