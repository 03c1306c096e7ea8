//! Lets indexes and statistics serve a test of a column that is converted as it is read.
//!
//! An external table's `char(n)` is trimmed, and its `timestamp(3)` rounded, by `pg_declared`. That
//! hides the column from whatever prunes by it. But the value in the file lies close to the
//! converted one, so `code = 'ab'` is given the further test `code >= 'ab' AND code < 'ab!'`.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::utils::{conjunction, disjunction, split_conjunction};
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, lit};

/// A longer IN list is left alone.
const MOST_ITEMS: usize = 100;

/// The rule that adds those tests.
pub fn bound_declared(mut plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Filter(filter) = &mut plan else { return Ok(Transformed::no(plan)) };
    let terms = split_conjunction(&filter.predicate);
    let bounds: Vec<Expr> = terms.iter().copied().filter_map(implied).collect();
    let added = bounds.iter().flat_map(split_conjunction).filter(|new| !terms.contains(new));
    let Some(added) = conjunction(added.cloned()) else { return Ok(Transformed::no(plan)) };
    filter.predicate = added.and(filter.predicate.clone());
    Ok(Transformed::yes(plan))
}

/// A test of bare columns that holds wherever `test` does.
fn implied(test: &Expr) -> Option<Expr> {
    match test {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Or, right }) => {
            Some(implied(left)?.or(implied(right)?))
        }
        Expr::BinaryExpr(BinaryExpr { left, op, right }) => {
            bounds(left, *op, right).or_else(|| bounds(right, op.swap()?, left))
        }
        Expr::InList(list) if !list.negated && list.list.len() <= MOST_ITEMS => {
            let each = list.list.iter().map(|item| bounds(&list.expr, Operator::Eq, item));
            disjunction(each.collect::<Option<Vec<_>>>()?)
        }
        _ => None,
    }
}

fn bounds(converted: &Expr, op: Operator, constant: &Expr) -> Option<Expr> {
    let Expr::ScalarFunction(call) = converted else { return None };
    let ("pg_declared", [column @ Expr::Column(_), ty]) = (call.name(), &call.args[..]) else {
        return None;
    };
    let (low, high) = around(constant.as_literal()?, ty.as_literal()?.try_as_str()??)?;
    let above = column.clone().gt_eq(lit(low));
    let below = column.clone().lt(lit(high));
    match op {
        Operator::Eq => Some(above.and(below)),
        Operator::Gt | Operator::GtEq => Some(above),
        Operator::Lt | Operator::LtEq => Some(below),
        _ => None,
    }
}

/// The values that may be converted to `value` are at least the first, and less than the second.
fn around(value: &ScalarValue, ty: &str) -> Option<(ScalarValue, ScalarValue)> {
    if ty.starts_with("timestamp") {
        let second = ScalarValue::new_interval_mdn(0, 0, 1_000_000_000);
        return Some((value.sub_checked(&second).ok()?, value.add_checked(&second).ok()?));
    }
    // `!` follows the space. A text with a character before the space sorts among padded ones.
    let text = value.try_as_str()?.filter(|text| text.bytes().all(|byte| byte >= b' '))?;
    let high = ScalarValue::from(format!("{text}!")).cast_to(&value.data_type()).ok()?;
    ty.starts_with("bpchar").then(|| (value.clone(), high))
}
