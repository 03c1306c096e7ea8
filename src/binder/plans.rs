//! Small builders of plans and expressions, which change no name and insert no cast.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{Column, NullEquality};
use datafusion::logical_expr::{
    Aggregate, Expr, Filter, Join, JoinConstraint, JoinType, LogicalPlan, Projection,
};

use crate::error::Result;

/// An expression with each part replaced for which `by` has a replacement.
pub fn substitute(expr: Expr, by: impl Fn(&Expr) -> Option<Expr>) -> Result<Expr> {
    // Every caller shares one copy of the walk, which is large.
    fn walk(expr: Expr, by: &dyn Fn(&Expr) -> Option<Expr>) -> Result<Expr> {
        let replace = |expr| Ok(by(&expr).map_or(Transformed::no(expr), Transformed::yes));
        Ok(expr.transform_up(replace)?.data)
    }
    walk(expr, &by)
}

/// A plan with further columns after its own.
pub fn with_columns(plan: LogicalPlan, added: Vec<Expr>) -> Result<LogicalPlan> {
    let mut own = plan.schema().columns();
    // DataFusion takes this one away where it works out `grouping`.
    own.retain(|column| column.name != Aggregate::INTERNAL_GROUPING_ID);
    projected(plan, columns(&own).chain(added).collect())
}

pub fn joined(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    on: Option<Expr>,
) -> Result<LogicalPlan> {
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Ok(LogicalPlan::Join(Join::try_new(
        left,
        right,
        Vec::new(),
        on,
        kind,
        JoinConstraint::On,
        nulls,
        false,
    )?))
}

pub fn projected(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?))
}

pub fn where_holds(rows: LogicalPlan, condition: Expr) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Filter(Filter::try_new(condition, Arc::new(rows))?))
}

pub fn columns(names: &[Column]) -> impl Iterator<Item = Expr> {
    names.iter().cloned().map(Expr::Column)
}
