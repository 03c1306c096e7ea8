//! Makes DataFusion forget which columns it takes to be unique.
//!
//! The keys of a GROUP BY are unique in its rows, and DataFusion goes on believing so after they
//! have been joined and grouped again, or unnested (24787). On that belief it drops a DISTINCT, a
//! key of a sort or a group, or a whole join.

use std::sync::Arc;

use datafusion::common::tree_node::Transformed;
use datafusion::common::{DFSchema, FunctionalDependencies, Result};
use datafusion::logical_expr::{Distinct, LogicalPlan};

/// Stands before each rule that would act on the belief, since any node that is built anew has it
/// again.
pub fn forget_keys(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let schema = match &mut plan {
        LogicalPlan::Projection(node) => &mut node.schema,
        LogicalPlan::Aggregate(node) => &mut node.schema,
        LogicalPlan::Window(node) => &mut node.schema,
        LogicalPlan::Join(node) => &mut node.schema,
        LogicalPlan::SubqueryAlias(node) => &mut node.schema,
        LogicalPlan::Union(node) => &mut node.schema,
        LogicalPlan::Unnest(node) => &mut node.schema,
        LogicalPlan::EmptyRelation(node) => &mut node.schema,
        LogicalPlan::RecursiveQuery(node) => &mut node.schema,
        LogicalPlan::Distinct(Distinct::On(node)) => &mut node.schema,
        _ => return Ok(Transformed::no(plan)),
    };
    if schema.functional_dependencies().is_empty() {
        return Ok(Transformed::no(plan));
    }
    *schema = Arc::new(
        DFSchema::clone(schema).with_functional_dependencies(FunctionalDependencies::empty())?,
    );
    Ok(Transformed::yes(plan))
}
