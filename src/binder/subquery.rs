//! Subqueries in expressions. They stay expressions here, until `lift` joins them to the rows that
//! use them.
//!
//! A scalar subquery that reads an outer row is made a select list over aggregates, so it has
//! exactly one row.

use std::sync::Arc;

use datafusion::common::Spans;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::{
    Aggregate, Expr, FetchType, Limit, LogicalPlan, Operator, SkipType, SortExpr, Subquery,
};
use datafusion::sql::sqlparser::ast;

use super::Binder;
use super::aggregate::forbid_aggregates;
use super::call::Modifiers;
use super::compare::balanced;
use super::lift::{query_of, verdict};
use super::once::is_volatile;
use super::relation::{Attribute, Relation, Typed, description_of_call, from_outside};
use crate::error::{ErrorKind, Result};
use crate::syntax::too_deep;

/// How deeply the subqueries that stay expressions may nest. DataFusion's checks of a plan take twice
/// as long for each level, and cannot be stopped.
const MOST_NESTING: usize = 16;

/// The longest chain of subqueries, each in an expression of the one before, that a plan holds.
fn nesting(plan: &LogicalPlan) -> Result<usize> {
    let mut deepest = 0;
    plan.apply(|node| {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                if let Some(query) = query_of(part) {
                    deepest = deepest.max(1 + nesting(&query.subquery)?);
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(deepest)
}

pub fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery {
        outer_ref_columns: plan.all_out_ref_exprs(),
        subquery: Arc::new(plan),
        spans: Spans::new(),
    }
}

pub fn exists(plan: LogicalPlan, negated: bool) -> Expr {
    Expr::Exists(Exists::new(subquery(plan), negated))
}

/// The value and the aggregates of a query that has those and no GROUP BY.
pub fn as_total(plan: &LogicalPlan) -> Option<(&Expr, &Aggregate)> {
    let LogicalPlan::Projection(list) = plan else { return None };
    let LogicalPlan::Aggregate(total) = list.input.as_ref() else { return None };
    total.group_expr.is_empty().then(|| (&list.expr[0], total))
}

fn as_value(mut relation: Relation) -> Typed {
    Typed {
        expr: Expr::ScalarSubquery(subquery(relation.plan)),
        ..relation.columns.swap_remove(0).value
    }
}

/// A query's rows with the columns that its ORDER BY needs, and that order. They are sorted only
/// under a LIMIT.
pub fn take_order(plan: &LogicalPlan) -> (LogicalPlan, Vec<SortExpr>) {
    let (limit, list) = match plan {
        LogicalPlan::Limit(limit) => (Some(limit), &limit.input),
        plan => (None, &Arc::new(plan.clone())),
    };
    // The only projection that stands on a sort is the one that drops the sort's own columns.
    let sorted = if let LogicalPlan::Projection(list) = list.as_ref() { &list.input } else { list };
    match (sorted.as_ref(), limit) {
        (LogicalPlan::Sort(sort), None) => (sort.input.as_ref().clone(), sort.expr.clone()),
        (LogicalPlan::Sort(sort), Some(limit)) => (
            LogicalPlan::Limit(Limit { input: sorted.clone(), ..limit.clone() }),
            sort.expr.clone(),
        ),
        _ => (plan.clone(), Vec::new()),
    }
}

impl Binder<'_> {
    /// A query that stands in an expression.
    ///
    /// Each binding names its tables anew. So one that a SELECT repeats is not bound again, or it
    /// would not be known for the same key of GROUP BY or DISTINCT.
    pub(super) fn inner_query(&mut self, query: &ast::Query) -> Result<Relation> {
        if self.scope.aggregates.is_some()
            && let Some((_, known)) = self.scope.subqueries.iter().find(|(own, _)| own == query)
        {
            return Ok(known.clone());
        }
        let relation = self.query(query)?;
        if nesting(&relation.plan)? >= MOST_NESTING {
            return Err(too_deep());
        }
        if self.scope.aggregates.is_some() && !is_volatile(&relation.plan) {
            self.scope.subqueries.push((query.clone(), relation.clone()));
        }
        Ok(relation)
    }

    fn columns(&mut self, query: &ast::Query, count: usize) -> Result<Relation> {
        let relation = self.inner_query(query)?;
        match relation.columns.len() {
            own if own == count => Ok(relation),
            _ if count == 1 => {
                Err(ErrorKind::SyntaxError.error("subquery must return only one column"))
            }
            _ => Err(ErrorKind::SyntaxError.error(format!("subquery must return {count} columns"))),
        }
    }

    /// The one-row query that computes `value`, an expression of aggregates, over `plan`.
    fn summarize(&mut self, plan: LogicalPlan, mut value: Typed) -> Result<Typed> {
        let plan = self.group(plan, vec![Vec::new()], &mut [&mut value.expr])?;
        Ok(as_value(Relation::project(plan, vec![Attribute::new("value", value)])?))
    }

    /// An aggregate of a query's one column, which sees its rows in the query's order.
    fn in_order(
        &mut self,
        name: &str,
        rows: &LogicalPlan,
        value: Typed,
    ) -> Result<(LogicalPlan, Typed)> {
        let (plan, order_by) = take_order(rows);
        Ok((plan, self.reduce(name, vec![value], Modifiers { order_by, ..Modifiers::default() })?))
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Attribute> {
        let relation = self.columns(query, 1)?;
        self.only_value(relation)
    }

    /// The `count` values of a subquery's one row.
    pub(super) fn row_subquery(&mut self, query: &ast::Query, count: usize) -> Result<Vec<Typed>> {
        let rows = self.columns(query, count)?;
        let rows = self.name_relation(rows, "subquery", None)?;
        let names: Vec<String> = (0..count).map(|position| format!("f{position}")).collect();
        let parts = names
            .iter()
            .zip(rows.columns)
            .flat_map(|(name, column)| [Typed::constant(name.as_str()), column.value]);
        let parts: Vec<Typed> = parts.collect();
        let description = description_of_call("named_struct", &parts);
        let row =
            Attribute::new("row", self.library("named_struct", parts)?.described(description));
        let row = self.only_value(Relation::project(rows.plan, vec![row])?)?.value;
        names.iter().map(|name| Ok(self.field(row.clone(), name)?.value)).collect()
    }

    /// The value in the one row of a relation of one column, or NULL if it has no row.
    fn only_value(&mut self, relation: Relation) -> Result<Attribute> {
        let Attribute { name, value: column, .. } = relation.columns[0].clone();
        let value = match &relation.plan {
            plan if as_total(plan).is_some() => as_value(relation),
            // DataFusion would take the value of a column that is never NULL to be so too, even
            // with no row.
            plan if plan.all_out_ref_exprs().is_empty() => {
                self.library("only_row", vec![as_value(relation), Typed::constant(1_i64)])?
            }
            LogicalPlan::Limit(limit)
                if matches!(
                    (limit.get_skip_type()?, limit.get_fetch_type()?),
                    (SkipType::Literal(0), FetchType::Literal(Some(1)))
                ) =>
            {
                let (plan, first) = self.in_order("first_value", &limit.input, column.clone())?;
                self.summarize(plan, first)?
            }
            plan => {
                let first =
                    self.reduce("first_value", vec![column.clone()], Modifiers::default())?;
                let rows =
                    self.reduce("count", vec![Typed::constant(1_i64)], Modifiers::default())?;
                let only = self.library("only_row", vec![first, rows])?;
                self.summarize(plan.clone(), only)?
            }
        };
        Ok(Attribute::new(name, value.described(column.description())))
    }

    /// `ARRAY(query)`.
    pub(super) fn array_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let relation = self.columns(query, 1)?;
        let value = relation.columns[0].value.clone();
        let value = if value.has_characters() { self.shown(value)? } else { value };
        let (plan, values) = self.in_order("array_agg", &relation.plan, value)?;
        let values = self.summarize(plan, values)?;
        let array = self.expand("coalesce($1, '{}')", vec![values])?;
        Ok(self.as_grid(array))
    }

    /// A value and a query's one column, as one type.
    fn against(&mut self, value: Typed, rows: Relation) -> Result<(Expr, LogicalPlan)> {
        let column = rows.columns[0].clone();
        let (value, converted) = self.comparable(value, vec![column.value.clone()], "=")?;
        // DataFusion looks for the one column in a select list.
        let has_column = matches!(rows.plan.head_output_expr(), Ok(Some(_)));
        if has_column && converted == [column.value.expr] {
            return Ok((value, rows.plan));
        }
        let items = converted
            .into_iter()
            .map(|expr| Attribute::new(&column.name, Typed::new(expr, column.value.ty.clone())));
        Ok((value, Relation::project(rows.plan, items.collect())?.plan))
    }

    pub(super) fn in_subquery(
        &mut self,
        tested: &ast::Expr,
        query: &ast::Query,
        negated: bool,
    ) -> Result<Expr> {
        let mut values = self.row_members(tested)?;
        let rows = self.columns(query, values.len())?;
        if values.len() == 1 {
            let (value, plan) = self.against(values.swap_remove(0), rows)?;
            return Ok(Expr::InSubquery(InSubquery::new(Box::new(value), subquery(plan), negated)));
        }
        let rows = self.name_relation(rows, "subquery", None)?;
        let mut tests = Vec::new();
        for (value, column) in values.into_iter().zip(&rows.columns) {
            forbid_aggregates(&value.expr, "a row that is compared with a subquery")?;
            let outside = from_outside(value, &self.scope.columns)?;
            tests.push(self.compare(column.value.clone(), Operator::Eq, outside)?);
        }
        let test = balanced(tests, Operator::And);
        let (equal, possibly_equal) =
            (rows.clone().filter(test.clone())?, rows.filter(test.is_not_false())?);
        Ok(match negated {
            false => verdict(exists(equal.plan, false), exists(possibly_equal.plan, false)),
            true => verdict(exists(possibly_equal.plan, true), exists(equal.plan, true)),
        })
    }

    /// `tested op ANY (query)`, or `ALL`.
    pub(super) fn compare_with_rows(
        &mut self,
        tested: &ast::Expr,
        op: Operator,
        query: &ast::Query,
        all: bool,
    ) -> Result<Expr> {
        let (value, rows) = (self.expression(tested)?, self.columns(query, 1)?);
        let (value, plan) = self.against(value, rows)?;
        let quantifier = if all { SetQuantifier::All } else { SetQuantifier::Any };
        Ok(Expr::SetComparison(SetComparison::new(Box::new(value), subquery(plan), op, quantifier)))
    }
}
