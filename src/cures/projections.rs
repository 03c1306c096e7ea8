//! Pushes projections down a physical plan, but for two moves that DataFusion gets wrong.
//!
//! - It pushes a projection below a filter that has one of its own, and forgets that one. The
//!   columns above are then others than were meant.
//! - It has each input of a nested loop join compute the parts of the join's condition that read
//!   only that input. That takes a division out of the CASE that guards it.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::expressions::{CaseExpr, Column};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::projection_pushdown::ProjectionPushdown;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::projection::{
    ProjectionExec, ProjectionExpr, remove_unnecessary_projections,
};

use super::Plan;

pub fn push_down(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    let plan = take_out_of_filters(plan)?;
    if plan.exists(joins_on_a_case)? {
        return plan.transform_down(remove_unnecessary_projections).data();
    }
    ProjectionPushdown::new().optimize(plan, config)
}

fn joins_on_a_case(node: &Plan) -> Result<bool> {
    match node.downcast_ref::<NestedLoopJoinExec>().and_then(NestedLoopJoinExec::filter) {
        Some(filter) => filter.expression().exists(|part| Ok(part.is::<CaseExpr>())),
        None => Ok(false),
    }
}

/// Makes each filter's projection a node of its own. DataFusion puts it back, merged
/// with those above it.
fn take_out_of_filters(plan: Plan) -> Result<Plan> {
    plan.transform_up(|node| {
        let Some(filter) = node.downcast_ref::<FilterExec>() else {
            return Ok(Transformed::no(node));
        };
        let Some(shown) = filter.projection() else { return Ok(Transformed::no(node)) };
        let schema = filter.input().schema();
        let columns = shown.iter().map(|&position| {
            let name = schema.field(position).name();
            ProjectionExpr::new(Arc::new(Column::new(name, position)), name)
        });
        let whole = FilterExecBuilder::from(filter).apply_projection(None)?.build()?;
        Ok(Transformed::yes(Arc::new(ProjectionExec::try_new(columns, Arc::new(whole))?) as Plan))
    })
    .data()
}
