//! Keeps join keys from being changed or lost when DataFusion rebuilds a query's inner joins.
//!
//! It gathers neighbouring inner joins with their keys, and joins the tables again one at a time.
//!
//! - All the new joins get the top one's rule for NULL keys, so `=` and IS NOT DISTINCT FROM are
//!   mixed up.
//! - A key such as `b.x + c.x = a.x` is dropped unless `b` and `c` have been joined before `a` is
//!   added.
//!
//! So such keys stay in their join's filter, until the last rule of each pass takes them out again.

use datafusion::common::tree_node::Transformed;
use datafusion::common::{NullEquality, Result};
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, Operator, binary_expr};

/// Moves those keys into their join's filter.
pub fn keys_as_filters(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let mut join = match plan {
        LogicalPlan::Join(join) if join.join_type == JoinType::Inner => join,
        other => return Ok(Transformed::no(other)),
    };
    let is_null_safe = join.null_equality == NullEquality::NullEqualsNull;
    let op = if is_null_safe { Operator::IsNotDistinctFrom } else { Operator::Eq };
    let at_risk = |(left, right): &mut (Expr, Expr)| {
        is_null_safe || !is_of_one_table(left) || !is_of_one_table(right)
    };
    let moved: Vec<_> =
        join.on.extract_if(.., at_risk).map(|(left, right)| binary_expr(left, op, right)).collect();
    if moved.is_empty() && !is_null_safe {
        return Ok(Transformed::no(LogicalPlan::Join(join)));
    }
    join.filter = conjunction(moved.into_iter().chain(join.filter.take()));
    join.null_equality = NullEquality::NullEqualsNothing;
    Ok(Transformed::yes(LogicalPlan::Join(join)))
}

fn is_of_one_table(key: &Expr) -> bool {
    let columns = key.column_refs();
    let mut tables = columns.iter().map(|column| &column.relation);
    tables.next().is_some_and(|first| tables.all(|table| table.is_some() && table == first))
}
