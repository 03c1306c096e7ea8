//! Runs a test that can fail after the tests that stand beside it.
//!
//! DataFusion merges the filters of a view, an ON, a WHERE and a HAVING into one, and computes all
//! its terms for every row. So `10 / v > 1` fails on the rows that a view's `v <> 0` leaves out.
//!
//! The terms stay as they are until the plan is complete, so that indexes and statistics still
//! know them.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Case, Expr, LogicalPlan, Operator, lit};
use datafusion::physical_expr::expressions::{BinaryExpr, Literal};
use datafusion::physical_expr::{self, PhysicalExpr, ScalarFunctionExpr};
use datafusion::physical_plan::filter::{FilterExec, FilterExecBuilder};

use super::Plan;

/// Into how many filters the terms that can fail are split, at most.
const MOST_STAGES: usize = 8;

/// The kernels of `functions/` that refuse some values of their arguments' types, so that a test may
/// be there to keep those from them. Kernels that can only overflow are told apart below.
#[rustfmt::skip]
const PARTIAL: &[&str] = &[
    "checked_ln", "checked_log10", "checked_log", "checked_exp", "numeric_exp", "checked_power",
    "numeric_power", "checked_asin", "checked_acos", "checked_acosh", "checked_atanh", "asind",
    "acosd", "numeric_whole_div", "numeric_factorial", "numeric_bucket", "float_bucket",
    "checked_chr", "text_overlay", "bytes_substring", "bytes_decode", "convert_from",
    "convert_to", "get_byte", "get_bit", "set_byte", "set_bit", "canonical_uuid", "unistr",
    "whole_name_parts", "pg_array_trim", "parse_timestamp", "parse_date", "parse_number",
    "parse_by_percent", "date_of_fields", "time_of_fields", "instant_of_epoch",
    "interval_div",
];

/// Whether an operation fails on values that a query would commonly take care to leave out.
pub fn can_fail(expr: &Expr) -> bool {
    match expr {
        Expr::BinaryExpr(binary) => divides(binary.op) && binary.right.as_literal().is_none(),
        Expr::ScalarFunction(call) => {
            call_can_fail(call.name(), call.args.get(1).and_then(Expr::as_literal).is_some())
        }
        _ => false,
    }
}

fn divides(op: Operator) -> bool {
    matches!(op, Operator::Divide | Operator::Modulo)
}

fn call_can_fail(name: &str, second_is_constant: bool) -> bool {
    match name {
        "checked_div" | "numeric_div" => !second_is_constant,
        // These do not fail, but must not reach a session that the query leaves out.
        "pg_cancel_backend" | "pg_terminate_backend" => true,
        "regclassin" | "pg_declared" | "pg_parse" | "sqrt" => true,
        name => PARTIAL.contains(&name),
    }
}

/// Whether any part of an expression can fail.
pub fn any_can_fail(expr: &Expr) -> bool {
    expr.exists(|part| Ok(can_fail(part))).unwrap_or(true)
}

/// Whether a kernel fails if its result does not fit its type.
fn call_can_overflow(name: &str) -> bool {
    let families = ["checked_", "float_mul", "float_add", "float_sub", "interval_mul", "add_to_"];
    matches!(name, "pg_cast" | "abs") || families.iter().any(|family| name.starts_with(family))
}

/// Whether any part can fail, also by overflow. That is guarded only where a guard costs little.
pub fn any_can_fail_or_overflow(expr: &Expr) -> bool {
    let found = expr.exists(|part| {
        Ok(match part {
            Expr::BinaryExpr(binary) if binary.op == Operator::Multiply => true,
            Expr::ScalarFunction(call) if call_can_overflow(call.name()) => true,
            part => can_fail(part),
        })
    });
    found.unwrap_or(true)
}

/// The same in a physical plan.
fn any_can_fail_to_run(expr: &Arc<dyn PhysicalExpr>) -> bool {
    let is_constant = |operand: &Arc<dyn PhysicalExpr>| operand.downcast_ref::<Literal>().is_some();
    let found = expr.exists(|part| {
        if let Some(binary) = part.downcast_ref::<BinaryExpr>() {
            let op = *binary.op();
            return Ok(op == Operator::Multiply || (divides(op) && !is_constant(binary.right())));
        }
        Ok(part.downcast_ref::<ScalarFunctionExpr>().is_some_and(|call| {
            call_can_overflow(call.name())
                || call_can_fail(call.name(), call.args().get(1).is_some_and(is_constant))
        }))
    });
    found.unwrap_or(true)
}

/// `value` where `guard` is true, and NULL elsewhere. The optimizer leaves a CASE as it is only if
/// it has an operand.
pub fn only_where(guard: Expr, value: Expr) -> Expr {
    let arm = (Box::new(guard), Box::new(value));
    Expr::Case(Case::new(Some(Box::new(lit(true))), vec![arm], None))
}

/// The terms of a condition that cannot fail, and those that can. `None` unless it has both.
fn safe_and_risky(condition: &Expr, is_risky: fn(&Expr) -> bool) -> Option<(Expr, Expr)> {
    if !is_risky(condition) || condition.is_volatile() {
        return None;
    }
    let (risky, safe): (Vec<_>, Vec<_>) =
        split_conjunction(condition).into_iter().cloned().partition(is_risky);
    conjunction(safe).zip(conjunction(risky))
}

/// Starts each filter with a term that cannot fail. What the first term shares with the others is
/// computed ahead of the filter, for every row.
pub fn safe_terms_first(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Filter(filter) = &mut plan
        && split_conjunction(&filter.predicate).into_iter().take(1).any(any_can_fail_or_overflow)
        && let Some((safe, risky)) = safe_and_risky(&filter.predicate, any_can_fail_or_overflow)
    {
        filter.predicate = safe.and(risky);
        return Ok(Transformed::yes(plan));
    }
    Ok(Transformed::no(plan))
}

/// Puts the terms of a join's filter that can fail into a CASE, since that filter cannot be split.
pub fn guard_join_filters(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if let LogicalPlan::Join(join) = &mut plan
        && let Some((safe, risky)) =
            join.filter.as_ref().and_then(|filter| safe_and_risky(filter, any_can_fail))
        && !matches!(risky, Expr::Case(Case { expr: Some(_), .. }))
    {
        join.filter = Some(safe.clone().and(only_where(safe, risky)));
        return Ok(Transformed::yes(plan));
    }
    Ok(Transformed::no(plan))
}

/// Splits each filter: the terms that cannot fail run first, and then the others one by one.
pub fn split_filters(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(split_filter).data()
}

fn split_filter(node: Plan) -> Result<Transformed<Plan>> {
    let Some(filter) = node.downcast_ref::<FilterExec>() else { return Ok(Transformed::no(node)) };
    let terms = physical_expr::split_conjunction(filter.predicate()).into_iter().cloned();
    let (risky, safe): (Vec<_>, Vec<_>) = terms.partition(any_can_fail_to_run);
    let mut stages = vec![&safe[..]];
    stages.extend(risky.chunks(risky.len().div_ceil(MOST_STAGES).max(1)));
    stages.retain(|terms| !terms.is_empty());
    let [earlier @ .., last] = &stages[..] else { return Ok(Transformed::no(node)) };
    if earlier.is_empty() {
        return Ok(Transformed::no(node));
    }

    let mut input = filter.input().clone();
    for terms in earlier {
        let stage = FilterExecBuilder::new(physical_expr::conjunction(terms.to_vec()), input);
        input = Arc::new(stage.with_batch_size(filter.batch_size()).build()?);
    }
    // The last keeps the filter's choice of columns and its limit.
    let predicate = physical_expr::conjunction(last.to_vec());
    let last = FilterExecBuilder::from(filter).with_input(input).with_predicate(predicate);
    Ok(Transformed::yes(Arc::new(last.build()?)))
}
