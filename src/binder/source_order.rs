//! The order of a sorted subquery or view in FROM, which PostgreSQL passes on to the query above.
//!
//! In `SELECT id, row_number() OVER () FROM (SELECT ... ORDER BY grams) t LIMIT 3` the numbers and
//! the limit both follow `grams`. DataFusion keeps no order that a plan does not ask for. So the
//! keys of the sort are kept as columns, and whatever would show the order is given them as its
//! own.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, Sort, SortExpr, SubqueryAlias, WindowFrame,
};

use super::Binder;
use super::builtin::COLLECTORS;
use super::plans::substitute;
use super::relation::Typed;
use super::subquery::take_order;
use crate::error::Result;

/// The window functions to which all rows are peers, unless the window itself has an order.
const RANKS: [&str; 4] = ["rank", "dense_rank", "percent_rank", "cume_dist"];
/// The functions whose result shows the order of their rows, even over a whole partition.
const POSITIONAL: [&str; 7] =
    ["row_number", "ntile", "lag", "lead", "first_value", "last_value", "nth_value"];

/// The rows of FROM with the columns by which they are sorted, and that order, which may be empty.
pub fn expose_order(from: LogicalPlan) -> Result<(LogicalPlan, Vec<SortExpr>)> {
    let LogicalPlan::SubqueryAlias(table) = &from else { return Ok((from, Vec::new())) };
    let (mut rows, mut order) = take_order(&table.input);
    if order.is_empty() {
        return Ok((from, order));
    }
    if !matches!(*table.input, LogicalPlan::Limit(_)) {
        rows = LogicalPlan::Sort(Sort { expr: order.clone(), input: Arc::new(rows), fetch: None });
    }

    let renamed =
        |expr: &Expr| Some(Expr::Column(expr.try_as_col()?.with_relation(table.alias.clone())));
    for key in &mut order {
        key.expr = substitute(std::mem::take(&mut key.expr), renamed)?;
    }
    let rows = SubqueryAlias::try_new(Arc::new(rows), table.alias.clone())?;
    Ok((LogicalPlan::SubqueryAlias(rows), order))
}

/// Whether an aggregate's result shows the order of its rows.
fn shows_order(name: &str) -> bool {
    COLLECTORS.contains(&name)
        || POSITIONAL.contains(&name)
        || name.starts_with("general_")
        || name.starts_with("collected_string")
}

/// Gives `order` to the aggregates in `exprs` that show one, and have none of their own.
pub fn order_aggregates(exprs: &mut [&mut Expr], order: &[SortExpr]) -> Result<()> {
    for expr in exprs {
        let ordered = std::mem::take(*expr).transform_down(|mut part| {
            if let Expr::AggregateFunction(call) = &mut part
                && shows_order(call.func.name())
                && call.params.order_by.is_empty()
                && !call.params.distinct
            {
                call.params.order_by = order.to_vec();
            }
            Ok(Transformed::yes(part))
        });
        **expr = ordered?.data;
    }
    Ok(())
}

impl Binder<'_> {
    /// The same for window functions over `rows`.
    pub(super) fn order_windows(
        &mut self,
        rows: &LogicalPlan,
        exprs: &mut [&mut Expr],
        order: &[SortExpr],
    ) -> Result<()> {
        let whole_partition = WindowFrame::new(None);
        let mut keys = Vec::new();
        for key in order {
            let value = Typed::new(key.expr.clone(), key.expr.get_type(rows.schema())?);
            keys.push(key.with_expr(self.window_key(value)?));
        }
        for expr in exprs {
            let ordered = std::mem::take(*expr).transform_down(|mut part| {
                if let Expr::WindowFunction(call) = &mut part
                    && call.params.order_by.is_empty()
                    && !RANKS.contains(&call.fun.name())
                    && (shows_order(call.fun.name()) || call.params.window_frame != whole_partition)
                {
                    call.params.order_by.clone_from(&keys);
                }
                Ok(Transformed::yes(part))
            });
            **expr = ordered?.data;
        }
        Ok(())
    }
}
