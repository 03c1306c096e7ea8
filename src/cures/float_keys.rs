//! Keeps a test of one side's float key from being copied to the other side of a join.
//!
//! DataFusion takes equal keys to be the same value. But 0 joins -0, and a cast or a function can
//! tell the two apart.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, ExprSchemable, LogicalPlan};

use super::{holds_floats, opaque};

/// Hides such keys of a join, which is `plan` or is right below its filters.
pub fn hide_tested(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut tests = Vec::new();
    let mut node = &plan;
    while let LogicalPlan::Filter(filter) = node {
        tests.push(&filter.predicate);
        node = &filter.input;
    }
    let LogicalPlan::Join(join) = node else { return Ok(Transformed::no(plan)) };
    tests.extend(&join.filter);

    let mut on = join.on.clone();
    for (left, right) in &mut on {
        if left.try_as_col().is_none() || !holds_floats(&left.get_type(join.left.schema())?) {
            continue;
        }
        for test in &tests {
            if may_see_sign(test, left)? || may_see_sign(test, right)? {
                *left = opaque(left.clone());
                break;
            }
        }
    }
    if on == join.on {
        return Ok(Transformed::no(plan));
    }
    Ok(Transformed::yes(with_keys(plan, on)))
}

fn may_see_sign(test: &Expr, key: &Expr) -> Result<bool> {
    test.exists(|expr| match expr {
        Expr::Cast(cast) if *cast.field.data_type() == DataType::Float64 => Ok(false),
        Expr::Cast(_) | Expr::TryCast(_) | Expr::ScalarFunction(_) => {
            expr.exists(|inner| Ok(inner == key))
        }
        _ => Ok(false),
    })
}

fn with_keys(mut plan: LogicalPlan, on: Vec<(Expr, Expr)>) -> LogicalPlan {
    match &mut plan {
        LogicalPlan::Filter(filter) => {
            filter.input = Arc::new(with_keys((*filter.input).clone(), on))
        }
        LogicalPlan::Join(join) => join.on = on,
        _ => {}
    }
    plan
}
