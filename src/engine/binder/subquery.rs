//! Subqueries in expressions, put in the forms that DataFusion can turn into joins.
//!
//! It takes EXISTS and IN only in a condition, and a correlated scalar subquery only if that is an aggregate. The others
//! become aggregates here.

use std::sync::Arc;

use datafusion::common::Spans;
use datafusion::logical_expr::expr::{Exists, InSubquery, SetComparison, SetQuantifier};
use datafusion::logical_expr::{Expr, FetchType, LogicalPlan, Operator, SkipType, Subquery, lit};
use datafusion::sql::sqlparser::ast;

use super::call::Modifiers;
use super::compare::{balanced, members, negate_if};
use super::relation::{Attribute, Relation, Typed, from_outside};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

pub fn subquery(plan: LogicalPlan) -> Subquery {
    Subquery { outer_ref_columns: plan.all_out_ref_exprs(), subquery: Arc::new(plan), spans: Spans::new() }
}

fn as_value(relation: Relation) -> Typed {
    Typed::new(Expr::ScalarSubquery(subquery(relation.plan)), relation.columns[0].value.ty.clone())
}

/// Takes the LIMIT and ORDER BY off a query: its rows, its value, their order, and whether it was `LIMIT 1`.
fn peel(relation: Relation) -> Result<(LogicalPlan, Typed, Modifiers, bool)> {
    let (mut plan, value, mut first_only) = (relation.plan, relation.columns[0].value.clone(), false);
    if let LogicalPlan::Limit(limit) = &plan
        && matches!(
            (limit.get_skip_type()?, limit.get_fetch_type()?),
            (SkipType::Literal(0), FetchType::Literal(Some(1)))
        )
    {
        (plan, first_only) = (limit.input.as_ref().clone(), true);
    }
    let below = match &plan {
        LogicalPlan::Projection(projection) if projection.expr == [value.expr.clone()] => projection.input.as_ref(),
        plan => plan,
    };
    Ok(match below {
        LogicalPlan::Sort(sort) => (
            sort.input.as_ref().clone(),
            value,
            Modifiers { order_by: sort.expr.clone(), ..Modifiers::default() },
            first_only,
        ),
        _ => (plan, value, Modifiers::default(), first_only),
    })
}

impl Binder<'_> {
    fn columns(&mut self, query: &ast::Query, count: usize) -> Result<Relation> {
        let relation = self.query(query)?;
        match relation.columns.len() {
            own if own == count => Ok(relation),
            _ if count == 1 => Err(ErrorKind::SyntaxError.error("subquery must return only one column")),
            _ => Err(ErrorKind::SyntaxError.error(format!("subquery must return {count} columns"))),
        }
    }

    /// The one-row query that computes `value`, an expression of aggregates, over `plan`.
    fn summarize(&mut self, plan: LogicalPlan, mut value: Typed) -> Result<Typed> {
        let plan = self.group(plan, vec![Vec::new()], &mut [&mut value.expr])?;
        Ok(as_value(Relation::project(plan, vec![Attribute::new("value", value)])?))
    }

    fn count(&mut self, value: Typed) -> Result<Typed> {
        self.reduce("count", vec![value], Modifiers::default())
    }

    pub(super) fn scalar_subquery(&mut self, query: &ast::Query) -> Result<Attribute> {
        let relation = self.columns(query, 1)?;
        let name = relation.columns[0].name.clone();
        if relation.plan.all_out_ref_exprs().is_empty()
            || relation.plan.max_rows() == Some(1) && !matches!(relation.plan, LogicalPlan::Limit(_))
        {
            return Ok(Attribute::new(name, as_value(relation)));
        }
        let (plan, value, order, first_only) = peel(relation)?;
        let mut first = self.reduce("first_value", vec![value], order)?;
        if !first_only {
            let rows = self.count(Typed::constant(1_i64))?;
            first = self.library("only_row", vec![first, rows])?;
        }
        Ok(Attribute::new(name, self.summarize(plan, first)?))
    }

    /// `ARRAY(query)`.
    pub(super) fn array_subquery(&mut self, query: &ast::Query) -> Result<Typed> {
        let relation = self.columns(query, 1)?;
        let (plan, value, order, _) = match relation.plan {
            LogicalPlan::Limit(_) => (relation.plan, relation.columns[0].value.clone(), Modifiers::default(), false),
            _ => peel(relation)?,
        };
        let values = self.reduce("array_agg", vec![value], order)?;
        let values = self.summarize(plan, values)?;
        self.expand("coalesce($1, '{}')", vec![values])
    }

    pub(super) fn exists(&mut self, query: &ast::Query, negated: bool) -> Result<Expr> {
        let plan = self.query(query)?.plan;
        self.has_rows(plan, negated)
    }

    fn has_rows(&mut self, plan: LogicalPlan, negated: bool) -> Result<Expr> {
        if self.scope.in_condition {
            return Ok(Expr::Exists(Exists::new(subquery(plan), negated)));
        }
        let rows = self.count(Typed::constant(1_i64))?;
        Ok(negate_if(negated, self.summarize(plan, rows)?.expr.gt(lit(0_i64))))
    }

    /// A value and a query's one column, as one type.
    fn against(&mut self, value: Typed, rows: Relation) -> Result<(Expr, LogicalPlan)> {
        let column = rows.columns[0].clone();
        let (value, converted) = self.comparable(value, vec![column.value.clone()], "=")?;
        if converted == [column.value.expr] {
            return Ok((value, rows.plan));
        }
        let items =
            converted.into_iter().map(|expr| Attribute::new(&column.name, Typed::new(expr, column.value.ty.clone())));
        Ok((value, Relation::project(rows.plan, items.collect())?.plan))
    }

    pub(super) fn in_subquery(&mut self, tested: &ast::Expr, query: &ast::Query, negated: bool) -> Result<Expr> {
        let mut values = self.expressions(members(tested))?;
        let rows = self.columns(query, values.len())?;
        if self.scope.in_condition && values.len() == 1 {
            let (value, plan) = self.against(values.swap_remove(0), rows)?;
            return Ok(Expr::InSubquery(InSubquery::new(Box::new(value), subquery(plan), negated)));
        }
        let rows = self.name_relation(rows, "subquery", None)?;
        let mut tests = Vec::new();
        for (value, column) in values.iter().zip(&rows.columns) {
            let outside = from_outside(value.clone(), &self.scope.columns)?;
            tests.push(self.compare(
                column.value.clone(),
                Operator::Eq,
                Typed { untyped: value.untyped, ..outside },
            )?);
        }
        let test = balanced(tests, Operator::And);
        if self.scope.in_condition {
            // A row that might be equal, but for a NULL, also keeps NOT IN from being true.
            return self.has_rows(rows.filter(if negated { test.is_not_false() } else { test })?.plan, negated);
        }
        if values.len() > 1 {
            return Err(unsupported("IN with several columns outside a condition"));
        }
        let found = self.has_rows(rows.clone().filter(test)?.plan, false)?;
        let counts = vec![
            values.swap_remove(0),
            self.count(Typed::constant(1_i64))?,
            self.count(rows.columns[0].value.clone())?,
        ];
        let (any, nulls) = (self.expand("$2 > 0", counts.clone())?, self.expand("$2 > $3", counts.clone())?);
        let (any, nulls) = (self.summarize(rows.plan.clone(), any)?, self.summarize(rows.plan, nulls)?);
        let verdict = "CASE WHEN $2 THEN true WHEN $3 AND ($1 IS NULL OR $4) THEN NULL ELSE false END";
        Ok(negate_if(negated, self.expand(verdict, vec![counts[0].clone(), Typed::boolean(found), any, nulls])?.expr))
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
