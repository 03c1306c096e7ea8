//! Hides the constants of a UNION ALL.
//!
//! A column may have one value in each branch, and is then left out of the sort of each partition.
//! But under a LIMIT the partitions tell each other which rows are too late to matter, by the keys
//! that are left.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::union::UnionExec;

use super::Plan;
use super::barrier::{BarrierExec, Stops};

pub fn hide_constants(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        Ok(match node.is::<UnionExec>() && !node.equivalence_properties().constants().is_empty() {
            true => Transformed::yes(BarrierExec::over(node, Stops::Properties)),
            false => Transformed::no(node),
        })
    })
    .data()
}
