//! Takes subqueries out of expressions, and joins their results to the rows that use them.
//!
//! Left to DataFusion are only the forms that it gets right: a scalar subquery that reads nothing
//! from outside, and a simple EXISTS or IN that is a whole term of a filter, which becomes a semi
//! or an anti join.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, ScalarValue};
use datafusion::functions_aggregate::expr_fn::{count, max, min};
use datafusion::logical_expr::expr::{InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::utils::{split_conjunction, split_conjunction_owned};
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Expr, ExprSchemable, Filter, LogicalPlan, LogicalPlanBuilder, Operator,
    Subquery, binary_expr, lit,
};

use super::compare::{balanced, negate_if};
use super::dependent::{Outer, outer_columns};
use super::draws::repeats_draw;
use super::guards::{computes, fails_early, is_risky, narrowed, needs_guard, with_guards};
use super::once::is_volatile;
use super::plans::{projected, substitute, with_columns};
use super::relation::Relation;
use super::subquery::{as_total, exists, subquery};
use super::{Binder, unsupported};
use crate::cures::{any_can_fail, only_where};
use crate::error::Result;

/// The query of an expression that is a subquery.
pub fn query_of(expr: &Expr) -> Option<&Subquery> {
    match expr {
        Expr::ScalarSubquery(query) => Some(query),
        Expr::Exists(test) => Some(&test.subquery),
        Expr::InSubquery(test) => Some(&test.subquery),
        Expr::SetComparison(test) => Some(&test.subquery),
        _ => None,
    }
}

fn is_lifted(expr: &Expr) -> bool {
    query_of(expr).is_some_and(|query| {
        !matches!(expr, Expr::ScalarSubquery(_)) || !query.outer_ref_columns.is_empty()
    })
}

pub fn needs_lifting(expr: &Expr) -> bool {
    expr.exists(|expr| Ok(is_lifted(expr))).unwrap_or(false)
}

/// Whether an expression is a subquery that reads `rows`.
fn reads(expr: &Expr, rows: &LogicalPlan) -> bool {
    query_of(expr).is_some_and(|query| {
        !outer_columns(&query.subquery, rows.schema()).is_empty()
            || expr.column_refs().iter().any(|column| rows.schema().has_column(column))
    })
}

/// Whether the condition of a join has a part that must be computed for each pair of rows: a
/// subquery that reads both sides, or a repeated draw.
pub fn reads_both_sides(condition: &Expr, sides: [&LogicalPlan; 2]) -> bool {
    repeats_draw(condition)
        || condition.exists(|expr| Ok(sides.iter().all(|side| reads(expr, side)))).unwrap_or(false)
}

/// True if `found`, else NULL if `possible`, else false.
pub fn verdict(found: Expr, possible: Expr) -> Expr {
    found.or(lit(ScalarValue::Boolean(None)).and(possible))
}

/// A filter does not tell NULL from false, so it needs only a part of each `verdict`.
fn decided(condition: Expr, wanted: bool) -> Expr {
    match condition {
        Expr::Not(inner) => !decided(*inner, !wanted),
        Expr::BinaryExpr(BinaryExpr { left, op: op @ (Operator::And | Operator::Or), right }) => {
            match (op, decided(*left, wanted), decided(*right, wanted)) {
                (Operator::And, left, _) if left == lit(false) => left,
                (Operator::Or, left, right) if right == lit(false) => left,
                (op, left, right) => binary_expr(left, op, right),
            }
        }
        Expr::Literal(ScalarValue::Boolean(None), _) => lit(!wanted),
        other => other,
    }
}

/// Whether a query reads the rows of `outer` in its WHERE, if at all, and nothing else from
/// outside.
fn is_simple(query: &Subquery, outer: &LogicalPlan) -> bool {
    let rows = match query.subquery.as_ref() {
        LogicalPlan::Projection(list) if !list.expr.iter().any(Expr::contains_outer) => {
            list.input.as_ref()
        }
        rows => rows,
    };
    let LogicalPlan::Filter(filter) = rows else { return false };
    filter.input.all_out_ref_exprs().is_empty()
        && !is_volatile(&query.subquery)
        // DataFusion would test the rows that no outer row asks for too.
        && !computes(&query.subquery, any_can_fail)
        && outer_columns(rows, outer.schema()).len() == query.outer_ref_columns.len()
        && !split_conjunction(&filter.predicate)
            .iter()
            .any(|term| term.contains_outer() && needs_lifting(term))
}

/// Whether DataFusion takes a term of a filter on `outer` as it is.
fn stays(term: &Expr, outer: &LogicalPlan) -> bool {
    match term {
        Expr::Exists(test) => {
            !test.subquery.outer_ref_columns.is_empty() && is_simple(&test.subquery, outer)
        }
        Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
            (subquery.outer_ref_columns.is_empty() || (!negated && is_simple(subquery, outer)))
                && expr.any_column_refs()
                // If the value turned out to be a constant, the join would have no key, and forget
                // about NULL.
                && (!negated || is_column(expr))
                && !expr.contains_outer()
                && !needs_lifting(expr)
        }
        term => !needs_lifting(term),
    }
}

fn is_column(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(cast) => is_column(&cast.expr),
        _ => matches!(expr, Expr::Column(_)),
    }
}

fn where_holds(rows: &LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Filter(Filter::try_new(condition, Arc::new(rows.clone()))?))
}

/// The scalar subquery that computes one aggregate of `rows`.
pub fn summary(rows: LogicalPlan, call: Expr) -> Result<Expr> {
    let total = LogicalPlan::Aggregate(Aggregate::try_new(
        Arc::new(rows),
        Vec::new(),
        vec![call.alias("value")],
    )?);
    Ok(Expr::ScalarSubquery(subquery(with_columns(total, Vec::new())?)))
}

impl Binder<'_> {
    pub(super) fn filtered(&mut self, mut rows: Relation, mut condition: Expr) -> Result<Relation> {
        rows.plan = narrowed(rows.plan, &condition)?;
        rows.plan = self.draw_once(rows.plan, &mut [&mut condition])?;
        if !needs_lifting(&condition) {
            return rows.filter(condition);
        }
        let terms = split_conjunction_owned(decided(condition, true));
        let (staying, others): (Vec<_>, Vec<_>) =
            terms.into_iter().partition(|term| stays(term, &rows.plan));
        if !staying.is_empty() {
            let staying = staying.into_iter().map(|term| self.with_own_names(term));
            rows = rows.filter(balanced(staying.collect::<Result<_>>()?, Operator::And))?;
        }
        if others.is_empty() {
            return Ok(rows);
        }
        let mut condition =
            decided(self.spell_out(&mut rows.plan, balanced(others, Operator::And))?, true);
        rows.plan = self.lift(rows.plan, &mut [&mut condition])?;
        rows.filter(condition)
    }

    /// A simple EXISTS or IN whose query's columns have names that no others have.
    ///
    /// DataFusion puts the select list and the columns that are compared with outer ones into one
    /// table, where it goes by their bare names. So `a.id` would be taken for `b.id`.
    fn with_own_names(&mut self, mut term: Expr) -> Result<Expr> {
        let (query, has_value) = match &mut term {
            Expr::Exists(test) => (&mut test.subquery, false),
            Expr::InSubquery(test) if !test.subquery.outer_ref_columns.is_empty() => {
                (&mut test.subquery, true)
            }
            _ => return Ok(term),
        };
        let (value, rows) = match query.subquery.as_ref() {
            LogicalPlan::Projection(list) if has_value => {
                (list.expr[0].clone().unalias(), list.input.as_ref())
            }
            LogicalPlan::Projection(list) => (lit(true), list.input.as_ref()),
            rows if has_value => (Expr::Column(rows.schema().columns().remove(0)), rows),
            rows => (lit(true), rows),
        };
        let LogicalPlan::Filter(filter) = rows else { return Ok(term) };
        let (correlated, local): (Vec<_>, Vec<_>) =
            split_conjunction_owned(filter.predicate.clone())
                .into_iter()
                .partition(Expr::contains_outer);
        let correlated = balanced(correlated, Operator::And);

        // The columns are renamed above the terms that read only them, and below the others.
        let mut read = filter.input.schema().columns();
        let wanted = &value.column_refs() | &correlated.column_refs();
        read.retain(|column| wanted.contains(column));
        let names: Vec<String> =
            read.iter().map(|column| self.qualifier(&format!("__{}", column.name))).collect();
        let renamed = |expr: &Expr| {
            let position = read.iter().position(|column| Some(column) == expr.try_as_col())?;
            Some(Expr::Column(Column::new_unqualified(&names[position])))
        };
        let list = read
            .iter()
            .zip(&names)
            .map(|(column, name)| Expr::Column(column.clone()).alias(name))
            .collect();
        let rows = projected(where_holds(&filter.input, balanced(local, Operator::And))?, list)?;
        let rows = where_holds(&rows, substitute(correlated.clone(), renamed)?)?;
        let value = substitute(value.clone(), renamed)?.alias(self.qualifier("__value"));
        *query = subquery(projected(rows, vec![value])?);
        Ok(term)
    }

    /// Adds to `plan` what the subqueries in `exprs` give, and leaves columns in their place.
    pub(super) fn lift(
        &mut self,
        mut plan: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> Result<LogicalPlan> {
        plan = self.draw_once(plan, exprs)?;
        let mut exprs: Vec<_> = exprs.iter_mut().filter(|expr| needs_lifting(expr)).collect();
        for expr in &mut exprs {
            ***expr = self.spell_out(&mut plan, std::mem::take(**expr))?;
        }
        let mut outer = Outer::new(plan);
        // Each subquery so far with the guard of its keys, and its value.
        let mut done = Vec::<((Expr, Option<Expr>), Expr)>::new();
        for expr in exprs {
            **expr = with_guards(std::mem::take(*expr), &mut |query, guard| {
                outer.guard = guard.clone().filter(|_| fails_early(&query));
                let asked = (query, outer.guard.clone());
                let value = match done.iter().find(|(known, _)| *known == asked) {
                    Some((_, value)) => value.clone(),
                    None => {
                        let value = self.answer(asked.0.clone(), &mut outer)?;
                        done.push((asked, value.clone()));
                        value
                    }
                };
                Ok(match guard {
                    Some(guard) if is_risky(&value) => only_where(guard, value),
                    _ => value,
                })
            })?;
        }
        outer.finish()
    }

    /// An EXISTS or a scalar subquery as an expression over `outer`.
    fn answer(&mut self, query: Expr, outer: &mut Outer) -> Result<Expr> {
        let Expr::Exists(test) = query else { return self.value_of(query, outer) };
        let mut rows = LogicalPlanBuilder::from(test.subquery.subquery);
        if test.subquery.outer_ref_columns.is_empty() {
            rows = rows.limit(0, Some(1))?;
        }
        let rows = summary(rows.build()?, count(lit(1_i64)))?;
        Ok(negate_if(test.negated, self.value_of(rows, outer)?.gt(lit(0_i64))))
    }

    /// The same for the condition of an outer join, whose subqueries may each read one side.
    pub(super) fn lift_beside(
        &mut self,
        sides: [&mut LogicalPlan; 2],
        condition: Expr,
    ) -> Result<Expr> {
        if repeats_draw(&condition) {
            return Err(unsupported("this use of a volatile function in this kind of join"));
        }
        let [left, right] = sides;
        let lifted = condition.transform_up(|mut expr| {
            if !is_lifted(&expr) {
                return Ok(Transformed::no(expr));
            }
            let side = match (reads(&expr, left), reads(&expr, right)) {
                (true, true) => {
                    return Err(unsupported(
                        "a subquery that reads both sides of this kind of join",
                    )
                    .into());
                }
                (_, false) => &mut *left,
                (false, true) => &mut *right,
            };
            *side = self.lift(std::mem::take(side), &mut [&mut expr])?;
            Ok(Transformed::yes(expr))
        });
        Ok(lifted?.data)
    }

    /// The rows of `right` that pass a join's condition, as a lateral query beside `left`.
    pub(super) fn matches_of_each(
        &mut self,
        left: &LogicalPlan,
        right: LogicalPlan,
        condition: Expr,
    ) -> Result<LogicalPlan> {
        let from_left = |expr: &Expr| {
            let column = expr.try_as_col()?;
            let ty = left.schema().field(left.schema().maybe_index_of_column(column)?).data_type();
            let field = Arc::new(Field::new(&column.name, ty.clone(), true));
            Some(Expr::OuterReferenceColumn(field, column.clone()))
        };
        Ok(self.filtered(Relation::of(right), substitute(condition, from_left)?)?.plan)
    }

    /// A scalar subquery as an expression over `outer`. One that reads from outside is a select
    /// list over aggregates.
    fn value_of(&mut self, scalar: Expr, outer: &mut Outer) -> Result<Expr> {
        let Some(query) = query_of(&scalar).filter(|_| is_lifted(&scalar)) else {
            return Ok(scalar);
        };
        let Some((value, total)) = as_total(&query.subquery) else {
            return Err(unsupported("this form of subquery"));
        };
        let results = self.join_totals(outer, total)?;
        substitute(value.clone().unalias(), |expr| match expr {
            Expr::Column(column) => {
                Some(results[total.schema.maybe_index_of_column(column)?].clone())
            }
            Expr::OuterReferenceColumn(_, column) if outer.has(column) => {
                Some(Expr::Column(column.clone()))
            }
            _ => None,
        })
    }

    /// Rewrites IN, ANY and ALL in terms of EXISTS and scalar subqueries.
    fn spell_out(&mut self, plan: &mut LogicalPlan, expr: Expr) -> Result<Expr> {
        // The tested value may become a column, which is computed for every row.
        let expr = with_guards(expr, &mut |mut test, guard| {
            if let Expr::InSubquery(InSubquery { expr: value, .. })
            | Expr::SetComparison(SetComparison { expr: value, .. }) = &mut test
                && let Some(guard) = guard.filter(|_| needs_guard(value))
            {
                **value = only_where(guard, std::mem::take(value.as_mut()));
            }
            Ok(test)
        })?;
        let spelled = expr.transform_up(|expr| {
            let (mut value, rows, op, negated) = match expr {
                Expr::InSubquery(InSubquery { expr, subquery, negated }) => {
                    (*expr, subquery, Operator::Eq, negated)
                }
                // ALL holds where the opposite comparison holds for none.
                Expr::SetComparison(SetComparison { expr, subquery, op, quantifier }) => {
                    match quantifier {
                        SetQuantifier::Any => (*expr, subquery, op, false),
                        SetQuantifier::All => (*expr, subquery, op.negate().unwrap_or(op), true),
                    }
                }
                other => return Ok(Transformed::no(other)),
            };
            let (rows, candidate) =
                (rows.subquery.as_ref(), Expr::Column(rows.subquery.schema().columns().remove(0)));
            let beats = |extreme: fn(Expr) -> Expr| -> Result<Expr> {
                Ok(binary_expr(
                    value.clone(),
                    op,
                    summary(rows.clone(), extreme(candidate.clone()))?,
                )
                .is_true())
            };
            let found = match op {
                Operator::Gt | Operator::GtEq => beats(min)?,
                Operator::Lt | Operator::LtEq => beats(max)?,
                Operator::NotEq => beats(min)?.or(beats(max)?),
                _ => {
                    let tested = self.as_column(plan, &mut value)?;
                    let field =
                        Arc::new(Field::new(&tested.name, value.get_type(plan.schema())?, true));
                    exists(
                        where_holds(
                            rows,
                            candidate.clone().eq(Expr::OuterReferenceColumn(field, tested)),
                        )?,
                        false,
                    )
                }
            };
            let has_null = exists(where_holds(rows, candidate.is_null())?, false);
            let possible = value.is_null().and(exists(rows.clone(), false)).or(has_null);
            Ok(Transformed::yes(negate_if(negated, verdict(found, possible))))
        });
        Ok(spelled?.data)
    }

    /// Makes `value` a column of `plan`.
    fn as_column(&mut self, plan: &mut LogicalPlan, value: &mut Expr) -> Result<Column> {
        if let Expr::Column(column) = value {
            return Ok(column.clone());
        }
        let column = Column::new_unqualified(self.qualifier("__tested"));
        let rows = self.lift(std::mem::take(plan), &mut [value])?;
        *plan = with_columns(
            rows,
            vec![std::mem::replace(value, Expr::Column(column.clone())).alias(&column.name)],
        )?;
        Ok(column)
    }
}
