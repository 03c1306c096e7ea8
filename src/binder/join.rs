//! Joins. Every condition, also that of USING, is a filter from which the optimizer takes the keys.

use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Operator, lit};
use datafusion::sql::sqlparser::ast::{JoinConstraint, JoinOperator};

use super::call::last_name;
use super::compare::balanced;
use super::dependent::{joined, outer_columns};
use super::from::Item;
use super::lift::{needs_lifting, reads_both_sides};
use super::relation::{Attribute, Relation, find};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

pub fn parts(operator: &JoinOperator) -> Result<(JoinType, &JoinConstraint)> {
    use JoinOperator::*;
    Ok(match operator {
        Join(JoinConstraint::None)
        | Inner(JoinConstraint::None)
        | Left(JoinConstraint::None)
        | Right(JoinConstraint::None) => {
            return Err(ErrorKind::SyntaxError
                .error("a JOIN needs ON or USING")
                .with_hint("CROSS JOIN pairs every row with every other."));
        }
        Join(on) | Inner(on) | CrossJoin(on) => (JoinType::Inner, on),
        Left(on) | LeftOuter(on) => (JoinType::Left, on),
        Right(on) | RightOuter(on) => (JoinType::Right, on),
        FullOuter(on) => (JoinType::Full, on),
        Semi(on) | LeftSemi(on) => (JoinType::LeftSemi, on),
        Anti(on) | LeftAnti(on) => (JoinType::LeftAnti, on),
        RightSemi(on) => (JoinType::RightSemi, on),
        RightAnti(on) => (JoinType::RightAnti, on),
        _ => return Err(unsupported("this kind of join")),
    })
}

impl Binder<'_> {
    pub(super) fn join(
        &mut self,
        left: Relation,
        right: Item,
        kind: JoinType,
        constraint: &JoinConstraint,
    ) -> Result<Relation> {
        let (right_plan, mut right_columns, mut left_plan) = match right {
            Item::Rows(right) => (Some(right.plan), right.columns, left.plan),
            Item::Lateral(mut columns) => {
                let mut exprs: Vec<&mut Expr> =
                    columns.iter_mut().map(|column| &mut column.value.expr).collect();
                let plan = self.lift(left.plan, &mut exprs)?;
                let plan = self.expand_sets(plan, &mut exprs, kind == JoinType::Left)?;
                (None, columns, plan)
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
            (Some(right), Some(filter)) if kind == JoinType::Inner && needs_lifting(&filter) => {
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
            (None, None) if matches!(kind, JoinType::Inner | JoinType::Left) => {
                Ok(Relation { plan: left_plan, columns })
            }
            (None, Some(filter)) if kind == JoinType::Inner => {
                self.filtered(Relation { plan: left_plan, columns }, filter)
            }
            (None, _) => Err(unsupported(
                "an outer join with a lateral function, but for LEFT JOIN ... ON true,",
            )),
        }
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
            JoinType::Inner | JoinType::Left => self.join_lateral(left, &right, kind, on),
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
