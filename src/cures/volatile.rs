//! Keeps a member of a struct from being computed apart from the struct, where that is drawn by
//! chance (24678).

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::optimizer::OptimizerConfig;

use super::Rule;

/// Stands around the rule that takes members out of the nodes that read them, to move them down to
/// the scan.
pub fn unless_volatile(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let is_member =
        |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if call.name() == "get_field");
    let reads_members = match rule.apply_order() {
        Some(_) => has_expression(&plan, is_member)?,
        // The rule is given the whole plan at once.
        None => plan.exists(|node| has_expression(node, is_member))?,
    };
    if reads_members && plan.exists(|node| has_expression(node, Expr::is_volatile_node))? {
        return Ok(Transformed::no(plan));
    }
    rule.rewrite(plan, config)
}

/// Whether any part of a node's own expressions passes a test.
pub(super) fn has_expression(node: &LogicalPlan, test: impl Fn(&Expr) -> bool) -> Result<bool> {
    let mut found = false;
    node.apply_expressions(|expr| {
        found |= expr.exists(|part| Ok(test(part)))?;
        Ok(TreeNodeRecursion::Continue)
    })?;
    Ok(found)
}
