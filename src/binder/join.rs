//! Joins. Every condition, also that of USING, is a filter from which the optimizer takes the keys.

use datafusion::common::Column;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Operator, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator, JoinConstraint, JoinOperator, Value};

use super::call::last_name;
use super::compare::balanced;
use super::dependent::{joined, outer_columns};
use super::draws::repeats_draw;
use super::from::Item;
use super::lift::{needs_lifting, reads_both_sides};
use super::plans::with_columns;
use super::relation::{Attribute, Relation, Typed, find};
use super::rows::presence;
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

pub fn parts(operator: &JoinOperator) -> Result<(JoinType, &JoinConstraint)> {
    use JoinOperator::*;
    Ok(match operator {
        Join(on) | Inner(on) | CrossJoin(on) => (JoinType::Inner, on),
        Left(on) => (JoinType::Left, on),
        Right(on) => (JoinType::Right, on),
        FullOuter(on) => (JoinType::Full, on),
        Semi(on) => (JoinType::LeftSemi, on),
        Anti(on) => (JoinType::LeftAnti, on),
        RightSemi(on) => (JoinType::RightSemi, on),
        RightAnti(on) => (JoinType::RightAnti, on),
        _ => return Err(unsupported("this kind of join")),
    })
}

/// Whether a condition is `true` or `1 = 1`.
fn is_plainly_true(condition: &ast::Expr) -> bool {
    use ast::Expr as Sql;
    match condition {
        Sql::Nested(inner) => is_plainly_true(inner),
        Sql::Value(constant) => constant.value == Value::Boolean(true),
        Sql::BinaryOp { left, op: BinaryOperator::Eq, right } => {
            matches!(&**left, Sql::Value(one) if matches!(one.value, Value::Number(..)))
                && left == right
        }
        _ => false,
    }
}

/// The hidden column that tells whether a function, in a left join, has given a row.
fn has_results(results: &[Attribute]) -> Attribute {
    let name = presence(results[0].table.as_deref().unwrap_or_default());
    let tests = results.iter().map(|result| result.value.expr.clone().is_not_null());
    let has_row = Typed::boolean(balanced(tests.collect(), Operator::Or));
    Attribute { hidden: true, ..Attribute::new(name, has_row) }
}

impl Binder<'_> {
    pub(super) fn join(
        &mut self,
        left: Relation,
        right: Item,
        kind: JoinType,
        constraint: &JoinConstraint,
    ) -> Result<Relation> {
        // A function is expanded within the left rows, unless a condition decides which of those
        // are matched.
        let is_expansion = match (kind, constraint) {
            (JoinType::Left, JoinConstraint::On(on)) => is_plainly_true(on),
            _ => kind == JoinType::Inner,
        };
        let (right_plan, mut right_columns, mut left_plan) = match right {
            Item::Lateral(mut columns) if is_expansion => {
                let plan = self.expanded(left.plan, &mut columns, kind == JoinType::Left)?;
                if kind == JoinType::Left {
                    columns.push(has_results(&columns));
                }
                (None, columns, plan)
            }
            right => {
                let right = self.rows_of(right, &left.columns)?;
                (Some(right.plan), right.columns, left.plan)
            }
        };
        let (mut left_columns, mut columns) = (left.columns, Vec::new());
        let filter = match constraint {
            JoinConstraint::None => None,
            JoinConstraint::On(on) => {
                Some(self.within([&left_columns[..], &right_columns].concat(), |binder| {
                    binder.condition(on, "JOIN conditions")
                })?)
            }
            JoinConstraint::Using(_) | JoinConstraint::Natural => {
                let mut tests = Vec::new();
                for name in shared_names(constraint, &left_columns, &right_columns) {
                    let (left, right) = (
                        take(&mut left_columns, &name, "left")?,
                        take(&mut right_columns, &name, "right")?,
                    );
                    tests.push(self.compare(
                        left.value.clone(),
                        Operator::Eq,
                        right.value.clone(),
                    )?);
                    let value = match kind {
                        JoinType::Full => {
                            self.function("coalesce", vec![left.value, right.value])?
                        }
                        JoinType::Right | JoinType::RightSemi | JoinType::RightAnti => right.value,
                        _ => left.value,
                    };
                    columns.push(Attribute::new(left.name, value));
                }
                Some(balanced(tests, Operator::And))
            }
        };
        if !matches!(kind, JoinType::RightSemi | JoinType::RightAnti) {
            columns.append(&mut left_columns);
        }
        if !matches!(kind, JoinType::LeftSemi | JoinType::LeftAnti) {
            columns.append(&mut right_columns);
        }
        let filter = filter.filter(|filter| {
            *filter != lit(true) || (kind != JoinType::Inner && right_plan.is_some())
        });
        match (right_plan, filter) {
            (Some(right), Some(filter))
                if kind == JoinType::Inner && (needs_lifting(&filter) || repeats_draw(&filter)) =>
            {
                let plan = self.join_plans(left_plan, right, kind, None)?;
                self.filtered(Relation { plan, columns }, filter)
            }
            (Some(right), Some(filter))
                if kind == JoinType::Left && reads_both_sides(&filter, [&left_plan, &right]) =>
            {
                let matches = self.matches_of_each(&left_plan, right, filter)?;
                let plan = self.join_plans(left_plan, matches, kind, Some(lit(true)))?;
                Ok(Relation { plan, columns })
            }
            (Some(right), Some(filter))
                if kind == JoinType::Right && reads_both_sides(&filter, [&left_plan, &right]) =>
            {
                let matches = self.matches_of_each(&right, left_plan, filter)?;
                let plan = self.join_plans(right, matches, JoinType::Left, Some(lit(true)))?;
                Ok(Relation { plan, columns })
            }
            (Some(mut right), filter) => {
                let filter = filter
                    .map(|filter| self.lift_beside([&mut left_plan, &mut right], filter))
                    .transpose()?;
                Ok(Relation { plan: self.join_plans(left_plan, right, kind, filter)?, columns })
            }
            (None, None) => Ok(Relation { plan: left_plan, columns }),
            (None, Some(filter)) => self.filtered(Relation { plan: left_plan, columns }, filter),
        }
    }

    /// Computes the results of a function beside the rows that it reads, and leaves columns in
    /// their place.
    fn expanded(
        &mut self,
        rows: LogicalPlan,
        results: &mut [Attribute],
        keep_empty: bool,
    ) -> Result<LogicalPlan> {
        let mut exprs: Vec<_> = results.iter_mut().map(|result| &mut result.value.expr).collect();
        let plan = self.lift(rows, &mut exprs)?;
        let plan = self.expand_sets(plan, &mut exprs, keep_empty)?;

        // A later outer join can turn only columns to NULL.
        let mut computed = Vec::new();
        for expr in exprs.into_iter().filter(|expr| expr.try_as_col().is_none()) {
            let name = self.qualifier("__lateral");
            let column = Expr::Column(Column::new_unqualified(&name));
            computed.push(std::mem::replace(expr, column).alias(name));
        }
        if computed.is_empty() { Ok(plan) } else { with_columns(plan, computed) }
    }

    fn join_plans(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        on: Option<Expr>,
    ) -> Result<LogicalPlan> {
        match kind {
            _ if outer_columns(&right, left.schema()).is_empty() => joined(left, right, kind, on),
            JoinType::Inner | JoinType::Left => self.join_in_order(left, right, kind, on),
            _ => Err(ErrorKind::InvalidColumnReference
                .error("the join must be INNER or LEFT for a LATERAL reference")),
        }
    }
}

fn shared_names(
    constraint: &JoinConstraint,
    left: &[Attribute],
    right: &[Attribute],
) -> Vec<String> {
    match constraint {
        JoinConstraint::Using(names) => names
            .iter()
            .map(|name| {
                name.0[0].as_ident().map_or_else(|| last_name(name), |name| name.value.clone())
            })
            .collect(),
        _ => {
            let shared = left.iter().filter(|column| {
                !column.hidden && !matches!(find(right, None, &column.name), Ok(None))
            });
            shared.map(|column| column.name.clone()).collect()
        }
    }
}

/// Hides a side's column behind the joined one.
fn take(columns: &mut [Attribute], name: &str, side: &str) -> Result<Attribute> {
    let missing =
        || format!("column \"{name}\" specified in USING clause does not exist in {side} table");
    let position =
        find(columns, None, name)?.ok_or_else(|| ErrorKind::UndefinedColumn.error(missing()))?;
    columns[position].hidden = true;
    Ok(columns[position].clone())
}
