//! Prepares a filter of a logical plan for DataFusion's rule that pushes it down, or holds it back.
//!
//! - On the way down, the comparisons of one column with constants are merged, going by how they
//!   are written (24763, 25207). `k = 1 AND 1 = k` is taken for a contradiction, and so is `f = 0.0
//!   AND f = -0.0`.
//! - A test that reads no column goes below an aggregate that gives a row even for no rows.
//! - A test that calls `random()` goes below groups, windows and joins, where it is drawn for other
//!   rows (25415).

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::utils::normalize_float_zero_scalar;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, split_conjunction_owned};
use datafusion::logical_expr::{BinaryExpr, Expr, Filter, LogicalPlan, Operator, binary_expr, lit};
use datafusion::optimizer::OptimizerConfig;

use super::Rule;
use super::fences::{is_fence, pinned};
use super::float_keys::hide_tested;
use super::volatile::has_expression;

/// Stands around that rule, which is called for each node from the top down.
pub fn push_down(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let pushed = |plan| hide_tested(plan)?.transform_data(|plan| rule.rewrite(plan, config));
    let LogicalPlan::Filter(filter) = &plan else {
        return if holds_filters(&plan)? { Ok(Transformed::no(plan)) } else { pushed(plan) };
    };
    if is_fence(&plan) {
        return Ok(Transformed::no(plan));
    }
    if let Some(rest) = pinned(&plan)? {
        return Ok(Transformed::yes(push_down(rule, rest, config)?.data));
    }
    // The rule treats filters that stand on one another as one.
    let mut input = &filter.input;
    while let LogicalPlan::Filter(below) = &**input {
        input = &below.input;
    }
    if holds_filters(input)? {
        return Ok(Transformed::no(plan));
    }
    if filter.predicate.is_volatile() {
        return above_the_rest(filter).map(Transformed::yes);
    }
    if matches!(&*filter.input, LogicalPlan::Filter(below) if below.predicate.is_volatile()) {
        return Ok(Transformed::no(plan));
    }
    plainly_spelled(plan)?.transform_data(pushed)
}

/// Whether no filter may pass a node.
fn holds_filters(node: &LogicalPlan) -> Result<bool> {
    Ok(match node {
        LogicalPlan::Aggregate(aggregate) => match aggregate.group_expr[..] {
            [] | [Expr::GroupingSet(_)] => true,
            ref keys => keys.iter().any(Expr::is_volatile),
        },
        LogicalPlan::Join(_) => has_expression(node, Expr::is_volatile_node)?,
        _ => false,
    })
}

/// A filter as its volatile terms, above a filter of the others. That one is met next, and goes on
/// down.
fn above_the_rest(filter: &Filter) -> Result<LogicalPlan> {
    let (volatile, others): (Vec<_>, Vec<_>) =
        split_conjunction_owned(filter.predicate.clone()).into_iter().partition(Expr::is_volatile);
    let mut plan = filter.input.clone();
    for predicate in [others, volatile].into_iter().filter_map(conjunction) {
        plan = Arc::new(LogicalPlan::Filter(Filter::try_new(predicate, plan)?));
    }
    Ok(Arc::unwrap_or_clone(plan))
}

/// Spells the comparisons of a filter, and of those right below it.
fn plainly_spelled(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = &plan else { return Ok(Transformed::no(plan)) };
    let is_stacked = matches!(*filter.input, LogicalPlan::Filter(_));
    let spelled = plan
        .map_expressions(|predicate| predicate.transform_up(|expr| Ok(plain_comparison(expr))))?;
    if is_stacked {
        spelled.transform_data(|plan| plan.map_children(plainly_spelled))
    } else {
        Ok(spelled)
    }
}

/// A comparison of a column with a constant: the column first, a zero without its sign, and NULL
/// worked out.
fn plain_comparison(expr: Expr) -> Transformed<Expr> {
    use Operator::*;
    let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Eq | Lt | LtEq | Gt | GtEq), right }) = &expr
    else {
        return Transformed::no(expr);
    };
    let (column, op, constant) = match (&**left, &**right) {
        (column @ Expr::Column(_), Expr::Literal(constant, _)) => (column, *op, constant),
        (Expr::Literal(constant, _), column @ Expr::Column(_)) => {
            (column, op.swap().unwrap_or(*op), constant)
        }
        _ => return Transformed::no(expr),
    };
    let plain = match constant.is_null() {
        true => lit(ScalarValue::Boolean(None)),
        false => {
            binary_expr(column.clone(), op, lit(normalize_float_zero_scalar(constant.clone())))
        }
    };
    let changed = plain != expr;
    Transformed::new_transformed(plain, changed)
}
