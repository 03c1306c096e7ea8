//! Keeps a subquery from failing on rows that do not need it.
//!
//! A subquery is answered for all outer rows at once, ahead of the expression that it stands in.
//! But `CASE WHEN v <> 0 THEN (SELECT 100 / v) END` must not divide by zero. So the conditions
//! under which its value is looked at, its *guard*, choose the rows that it is answered for.

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions_aggregate::expr_fn::count;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    BinaryExpr, Case, Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Operator, lit,
};

use super::compare::balanced;
use super::lift::{needs_lifting, query_of, summary};
use super::once::{draws_by_chance, has_draw, repeatable};
use super::plans::{projected, substitute, where_holds};
use super::subquery::{as_total, subquery};
use crate::cures::{any_can_fail, any_can_fail_or_overflow};
use crate::error::Result;

/// Whether any part of an expression can fail: also by overflow, or as a subquery that gives two rows.
pub fn is_risky(expr: &Expr) -> bool {
    let is_subquery =
        |part: &Expr| matches!(part, Expr::ScalarFunction(call) if call.name() == "only_row");
    any_can_fail_or_overflow(expr) || expr.exists(|part| Ok(is_subquery(part))).unwrap_or(true)
}

/// Whether an expression can fail, or reads JSON, which may be of another kind than it expects.
pub fn needs_guard(expr: &Expr) -> bool {
    let reads_json = |part: &Expr| {
        Ok(matches!(part, Expr::ScalarFunction(call) if call.name().starts_with("json_")))
    };
    is_risky(expr) || expr.exists(reads_json).unwrap_or(true)
}

/// Whether any expression of a plan passes a test.
pub fn computes(plan: &LogicalPlan, test: fn(&Expr) -> bool) -> bool {
    plan.exists(|node| Ok(node.expressions().iter().any(test))).unwrap_or(true)
}

/// Whether a subquery can fail while its answers are computed. The value that a scalar one makes of
/// its aggregates is computed later, in the subquery's place.
pub fn fails_early(expr: &Expr) -> bool {
    query_of(expr).is_some_and(|query| match (expr, as_total(&query.subquery)) {
        (Expr::ScalarSubquery(_), Some((_, total))) => {
            total.aggr_expr.iter().any(needs_guard) || computes(&total.input, needs_guard)
        }
        _ => computes(&query.subquery, needs_guard),
    })
}

/// What replaces a subquery, given its guard.
type Rewrite<'a> = dyn FnMut(Expr, Option<Expr>) -> Result<Expr> + 'a;

/// Rewrites the subqueries of an expression.
pub fn with_guards(expr: Expr, rewrite: &mut Rewrite) -> Result<Expr> {
    walk(expr, &mut Vec::new(), rewrite)
}

/// `conditions` are true wherever the value of `expr` matters.
fn walk(mut expr: Expr, conditions: &mut Vec<Expr>, rewrite: &mut Rewrite) -> Result<Expr> {
    if !needs_lifting(&expr) {
        return Ok(expr);
    }
    let known = conditions.len();
    // Rewrites a part, and gives it as it was.
    let mut visit = |part: &mut Expr, conditions: &mut Vec<Expr>| -> Result<Expr> {
        let original = part.clone();
        *part = walk(std::mem::take(part), conditions, rewrite)?;
        Ok(original)
    };
    match &mut expr {
        Expr::Case(case) if case.expr.as_deref().is_none_or(|operand| *operand == lit(true)) => {
            for (test, result) in &mut case.when_then_expr {
                let test = visit(test, conditions)?;
                conditions.push(test.clone().is_true());
                visit(result, conditions)?;
                conditions.pop();
                conditions.push(test.is_not_true());
            }
            if let Some(otherwise) = &mut case.else_expr {
                visit(otherwise, conditions)?;
            }
        }
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
            let left = visit(left, conditions)?;
            let is_open = if *op == Operator::And { Expr::is_not_false } else { Expr::is_not_true };
            conditions.push(is_open(left));
            visit(right, conditions)?;
        }
        Expr::ScalarFunction(call) if ["coalesce", "nvl"].contains(&call.name()) => {
            for choice in &mut call.args {
                let choice = visit(choice, conditions)?;
                conditions.push(choice.is_null());
            }
        }
        other => {
            // The arguments of these are computed for every row, whatever stands around them.
            let mut none = Vec::new();
            let around = if spans_rows(other) { &mut none } else { &mut *conditions };
            let parts = std::mem::take(other)
                .map_children(|part| Ok(Transformed::yes(walk(part, around, rewrite)?)));
            *other = parts?.data;
            if query_of(other).is_some() {
                *other = rewrite(std::mem::take(other), guard(conditions))?;
            }
        }
    }
    conditions.truncate(known);
    Ok(expr)
}

fn spans_rows(expr: &Expr) -> bool {
    matches!(expr, Expr::AggregateFunction(_) | Expr::WindowFunction(_) | Expr::Unnest(_))
}

/// All of some conditions that the outer rows alone can answer, tested in their order.
fn guard(conditions: &[Expr]) -> Option<Expr> {
    let mut usable = Vec::new();
    let mut is_complete = true;
    for condition in conditions {
        let is_plain = !needs_lifting(condition)
            && !has_draw(condition)
            && !condition.exists(|part| Ok(spans_rows(part))).unwrap_or(true);
        // One that was left out may have been the guard of this one.
        if is_plain && (is_complete || !needs_guard(condition)) {
            usable.push(condition.clone());
        } else {
            is_complete = false;
        }
    }
    if !usable.iter().skip(1).any(needs_guard) {
        return (!usable.is_empty()).then(|| balanced(usable, Operator::And));
    }
    let arms = usable.into_iter().map(|condition| (Box::new(condition), Box::new(lit(false))));
    let (operand, otherwise) = (Box::new(lit(false)), Box::new(lit(true)));
    Some(Expr::Case(Case::new(Some(operand), arms.collect(), Some(otherwise))))
}

/// An expression that may never be looked at, with the last step of each scalar subquery that reads
/// nothing from outside taken out of it. DataFusion runs those before all else.
pub fn deferred(expr: Expr) -> Result<Expr> {
    let scalar = |plan| Expr::ScalarSubquery(subquery(plan));
    let rewritten = expr.transform_up(|mut part| {
        match &mut part {
            // The check that there is only one row.
            Expr::ScalarFunction(call) if call.name() == "only_row" => {
                if let [Expr::ScalarSubquery(query), Expr::Literal(..)] = &call.args[..] {
                    let mut rows = LogicalPlan::clone(&query.subquery);
                    if draws_by_chance(&rows) {
                        rows = repeatable(rows)?;
                    }
                    let rows = LogicalPlanBuilder::from(rows);
                    let first = rows.clone().limit(0, Some(1))?.build()?;
                    let found = summary(rows.limit(0, Some(2))?.build()?, count(lit(1_i64)))?;
                    call.args = vec![scalar(first), found];
                }
            }
            // What is made of the aggregates, as in `sum(v) / count(*)`.
            Expr::ScalarSubquery(query) if query.outer_ref_columns.is_empty() => {
                if let Some((value, total)) = as_total(&query.subquery)
                    && divides_unsafely(value)
                    && !draws_by_chance(&query.subquery)
                {
                    let total = LogicalPlan::Aggregate(total.clone());
                    let value = substitute(value.clone().unalias(), |column| {
                        column.try_as_col()?;
                        projected(total.clone(), vec![column.clone()]).ok().map(scalar)
                    });
                    return Ok(Transformed::yes(value?));
                }
            }
            _ => {}
        }
        Ok(Transformed::yes(part))
    });
    Ok(rewritten?.data)
}

/// Whether a value can fail and has no `nullif` against that, as an average has.
fn divides_unsafely(value: &Expr) -> bool {
    let is_nullif =
        |part: &Expr| Ok(matches!(part, Expr::ScalarFunction(call) if call.name() == "nullif"));
    any_can_fail(value) && !value.exists(is_nullif).unwrap_or(true)
}

/// Joins whose lateral queries, if they can fail, are answered only for the rows that may pass
/// `condition`. Such a query takes its keys from a copy of the rows on its left.
pub fn narrowed(plan: LogicalPlan, condition: &Expr) -> Result<LogicalPlan> {
    let LogicalPlan::Join(mut join) = plan else { return Ok(plan) };
    if !matches!(join.join_type, JoinType::Inner | JoinType::Left) {
        return Ok(LogicalPlan::Join(join));
    }
    let original = join.left.clone();
    join.left = narrowed(LogicalPlan::clone(&original), condition)?.into();
    // The keys of a volatile query are numbered rows, of which no copy may lack any.
    if !computes(&join.right, needs_guard) || draws_by_chance(&join.right) {
        return Ok(LogicalPlan::Join(join));
    }

    let is_of_left = |term: &&Expr| {
        term.any_column_refs()
            && term.column_refs().iter().all(|column| original.schema().has_column(column))
            && !term.contains_outer()
            && !has_draw(term)
            && !needs_lifting(term)
            && !needs_guard(term)
    };
    let terms: Vec<Expr> =
        split_conjunction(condition).into_iter().filter(is_of_left).cloned().collect();
    if !terms.is_empty() {
        let wanted = where_holds(LogicalPlan::clone(&join.left), balanced(terms, Operator::And))?;
        let right = LogicalPlan::clone(&join.right).transform_up(|node| {
            let is_copy = node == *original;
            Ok(if is_copy { Transformed::yes(wanted.clone()) } else { Transformed::no(node) })
        });
        join.right = right?.data.into();
    }
    Ok(LogicalPlan::Join(join))
}
