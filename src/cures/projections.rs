//! Pushes projections down a physical plan, but for the moves that DataFusion gets wrong.
//!
//! - It pushes a projection below a filter. `SELECT id, a / b WHERE id = 1` then divides in the
//!   rows that the filter was to reject. And if the filter has a projection of its own, that is
//!   forgotten.
//! - It has each input of a nested loop join compute the parts of the join's condition that read
//!   only that input. That takes a division out of the CASE that guards it.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::expressions::CaseExpr;
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::projection_pushdown::ProjectionPushdown;
use datafusion::physical_plan::empty::EmptyExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::NestedLoopJoinExec;
use datafusion::physical_plan::projection::{
    ProjectionExec, remove_unnecessary_projections, try_embed_projection,
};

use super::Plan;

pub fn push_down(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    let plan = plan.transform_up(|node| compute_before_loop(node, config)).data()?;
    plan.transform_down(push_one_step).data()
}

fn push_one_step(node: Plan) -> Result<Transformed<Plan>> {
    let Some(projection) = node.downcast_ref::<ProjectionExec>() else {
        return Ok(Transformed::no(node));
    };
    // A filter takes over only the choice of columns.
    if let Some(filter) = projection.input().downcast_ref::<FilterExec>() {
        let embedded = try_embed_projection(projection, filter)?;
        return Ok(embedded.map_or(Transformed::no(node), Transformed::yes));
    }

    // DataFusion would merge a stack of projections, and push the result on at once.
    let mut below = projection.input();
    while let Some(next) = below.downcast_ref::<ProjectionExec>() {
        below = next.input();
    }
    if below.is::<FilterExec>() {
        return Ok(Transformed::no(node));
    }
    remove_unnecessary_projections(node)
}

/// Has the inputs of a nested loop join compute what they can of its condition, if that is safe.
fn compute_before_loop(node: Plan, config: &ConfigOptions) -> Result<Transformed<Plan>> {
    let join = node.downcast_ref::<NestedLoopJoinExec>();
    let Some(filter) = join.and_then(NestedLoopJoinExec::filter) else {
        return Ok(Transformed::no(node));
    };
    if filter.expression().exists(|part| Ok(part.is::<CaseExpr>()))? {
        return Ok(Transformed::no(node));
    }

    // DataFusion's rule is shown the join alone, over stand-ins for its inputs.
    let inputs: Vec<Plan> = node.children().into_iter().cloned().collect();
    let stand_in = |input: &Plan| Arc::new(EmptyExec::new(input.schema())) as Plan;
    let stand_ins: Vec<Plan> = inputs.iter().map(stand_in).collect();
    let alone = replace_children_if_necessary(node, stand_ins.clone())?;
    ProjectionPushdown::new().optimize(alone, config)?.transform_up(|node| {
        Ok(match stand_ins.iter().position(|stand_in| Arc::ptr_eq(stand_in, &node)) {
            Some(side) => Transformed::yes(inputs[side].clone()),
            None => Transformed::no(node),
        })
    })
}
