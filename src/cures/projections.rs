//! Keeps a projection from being pushed below a filter that has a projection of its own.
//!
//! DataFusion forgets the filter's projection when it does so, and the columns above are then
//! others than were meant.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};
use datafusion::physical_plan::projection::{ProjectionExec, ProjectionExpr};

use super::Plan;

/// Makes each filter's projection a node of its own. The rule that follows puts it back, merged
/// with those above it.
pub fn take_out_of_filters(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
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
