//! Answers `count`, `min` and `max` from the files' statistics only right above a scan.
//!
//! Further up, DataFusion takes a constant to be the exact minimum, maximum and only value of its
//! column even where there are no rows. So a branch of a UNION ALL that is empty could still give
//! the `max`.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::aggregate_statistics::AggregateStatistics;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use datafusion::physical_plan::projection::ProjectionExec;

use super::Plan;

pub fn answer_totals(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    plan.transform_down(|node| match node.downcast_ref::<AggregateExec>() {
        Some(total) if *total.mode() != AggregateMode::Partial && is_total_of_scan(total) => {
            AggregateStatistics::new().optimize(node, config).map(Transformed::yes)
        }
        _ => Ok(Transformed::no(node)),
    })
    .data()
}

fn is_total_of_scan(total: &AggregateExec) -> bool {
    let Some(partial) = total.input().downcast_ref::<AggregateExec>() else { return false };
    let mut input = partial.input();
    while let Some(projection) = input.downcast_ref::<ProjectionExec>() {
        input = projection.input();
    }
    input.children().is_empty() && total.aggr_expr().iter().all(|call| !call.is_distinct())
}
