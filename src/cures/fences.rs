//! Keeps a test that can fail out of a subquery that PostgreSQL computes on its own.
//!
//! In `WITH x AS MATERIALIZED (... JOIN kinds ... WHERE is_number) SELECT ... WHERE s::int > 3`, the
//! cast must see only the rows that the join keeps. Other tests still go down to the scans, so that
//! indexes serve them.
//!
//! 1. The binder puts a *fence*, a filter that passes every row, above such a subquery's joins.
//! 2. Filters are pushed down. A term that can fail stops at the fence, and is pinned there.
//! 3. The fences are taken away.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::utils::{conjunction, split_conjunction};
use datafusion::logical_expr::{Expr, Filter, LogicalPlan, lit};

use super::guards::any_can_fail_or_overflow;
use super::opaque;
use super::volatile::has_expression;

const FENCE: &str = "\0fence";

/// Step 1. The fence goes below the select list, whose expressions may be what fails.
pub fn fenced(plan: LogicalPlan) -> Result<LogicalPlan> {
    if matches!(plan, LogicalPlan::Projection(_) | LogicalPlan::Sort(_)) {
        return plan.map_children(|input| fenced(input).map(Transformed::yes)).data();
    }
    let becomes_join = |expr: &Expr| {
        use Expr::{Exists, InSubquery, OuterReferenceColumn, SetComparison};
        matches!(expr, Exists(_) | InSubquery(_) | SetComparison(_) | OuterReferenceColumn(..))
    };
    let joins = plan.exists(|node| {
        Ok(matches!(node, LogicalPlan::Join(_)) || has_expression(node, becomes_join)?)
    })?;
    let holds_filters = match &plan {
        LogicalPlan::Aggregate(total) => total.group_expr.is_empty(),
        plan => matches!(plan, LogicalPlan::Limit(_) | LogicalPlan::RecursiveQuery(_)),
    };
    match plan.schema().columns().into_iter().next() {
        // With a column among its arguments, the call is not worked out as a constant.
        Some(column) if joins && !holds_filters => {
            let always = opaque::function().call(vec![lit(true), lit(FENCE), column.into()]);
            Ok(LogicalPlan::Filter(Filter::try_new(always, Arc::new(plan))?))
        }
        _ => Ok(plan),
    }
}

pub(super) fn is_fence(plan: &LogicalPlan) -> bool {
    let LogicalPlan::Filter(filter) = plan else { return false };
    is_fence_term(&filter.predicate)
}

fn is_fence_term(term: &Expr) -> bool {
    matches!(term, Expr::ScalarFunction(call) if call.args.get(1) == Some(&lit(FENCE)))
}

/// Step 2, for the filters that stand on a fence, if they do. No rule moves a term that calls
/// `random()`.
pub(super) fn pinned(mut plan: &LogicalPlan) -> Result<Option<LogicalPlan>> {
    let mut predicates = Vec::new();
    while !is_fence(plan) {
        let LogicalPlan::Filter(filter) = plan else { return Ok(None) };
        predicates.push(&filter.predicate);
        plan = &filter.input;
    }
    let terms = predicates.into_iter().rev().flat_map(split_conjunction).cloned();
    let (risky, safe): (Vec<_>, Vec<_>) =
        terms.partition(|term| term.is_volatile() || any_can_fail_or_overflow(term));
    let risky = risky.into_iter().map(|term| opaque::function().call(vec![term, random()]));

    let mut rows = plan.inputs()[0].clone();
    for predicate in [conjunction(safe), conjunction(risky)].into_iter().flatten() {
        rows = LogicalPlan::Filter(Filter::try_new(predicate, Arc::new(rows))?);
    }
    Ok(Some(rows))
}

/// Step 3, for the fences that no filter has reached.
pub fn remove_fences(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = &plan else { return Ok(Transformed::no(plan)) };
    let (fences, others): (Vec<_>, Vec<_>) =
        split_conjunction(&filter.predicate).into_iter().partition(|term| is_fence_term(term));
    if fences.is_empty() {
        return Ok(Transformed::no(plan));
    }
    Ok(Transformed::yes(match conjunction(others.into_iter().cloned()) {
        Some(rest) => LogicalPlan::Filter(Filter::try_new(rest, filter.input.clone())?),
        None => filter.input.as_ref().clone(),
    }))
}
