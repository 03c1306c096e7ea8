//! Calls such as `random()` that a rewrite mentions twice, as `x BETWEEN a AND b` does its `x`.
//!
//! Such a *draw* is computed once for each row, as a column. Each call in the query's text has a
//! function object of its own, by which its copies are told from other calls that look the same.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan, ScalarUDF, Volatility, lit};

use super::Binder;
use super::plans::{substitute, with_columns};
use super::window::returns_set;
use crate::error::Result;
use crate::functions::{CLOCK, CLOCK_IN_TURN};

/// The function object for a new call.
pub fn for_new_call(function: &Arc<ScalarUDF>) -> Arc<ScalarUDF> {
    match function.signature().volatility {
        Volatility::Volatile => Arc::new(ScalarUDF::clone(function)),
        _ => function.clone(),
    }
}

/// What a draw shares with its copies alone.
fn identity(expr: &Expr) -> Option<*const ScalarUDF> {
    let Expr::ScalarFunction(call) = expr else { return None };
    (call.args.is_empty() && expr.is_volatile_node()).then_some(Arc::as_ptr(&call.func))
}

/// The draws that stand more than once in some expressions.
fn repeated(exprs: &[&Expr]) -> Vec<Expr> {
    let mut seen = HashSet::new();
    let mut seen_again = HashSet::new();
    let mut found = Vec::new();
    for expr in exprs {
        let _ = expr.apply(|part| {
            if identity(part).is_some_and(|draw| !seen.insert(draw) && seen_again.insert(draw)) {
                found.push(part.clone());
            }
            Ok(TreeNodeRecursion::Continue)
        });
    }
    found
}

pub fn repeats_draw(expr: &Expr) -> bool {
    !repeated(&[expr]).is_empty()
}

fn is_call_of(name: &str, expr: &Expr) -> bool {
    matches!(expr, Expr::ScalarFunction(call) if call.name() == name)
}

impl Binder<'_> {
    /// Has a select list that calls `pg_sleep` read the clock in the order in which it is written.
    pub(super) fn keep_clock_in_turn(&self, exprs: &mut [&mut Expr]) -> Result<()> {
        let sleeps = |expr: &Expr| expr.exists(|part| Ok(is_call_of("pg_sleep", part)));
        let Some(clock) = self.around.state.scalar_functions().get(CLOCK_IN_TURN) else {
            return Ok(());
        };
        if !exprs.iter().any(|expr| sleeps(expr).unwrap_or(false)) {
            return Ok(());
        }
        let mut turn = 0;
        for expr in exprs {
            let replaced = std::mem::take(*expr).transform_down(|part| {
                if is_call_of(CLOCK, &part) {
                    turn += 1;
                    return Ok(Transformed::yes(clock.call(vec![lit(turn)])));
                }
                let next = match is_call_of("pg_sleep", &part) {
                    true => TreeNodeRecursion::Jump,
                    false => TreeNodeRecursion::Continue,
                };
                Ok(Transformed::new(part, false, next))
            });
            **expr = replaced?.data;
        }
        Ok(())
    }

    /// Adds to `plan` the draws that `exprs` repeat, and leaves columns in their place.
    pub(super) fn draw_once(
        &mut self,
        plan: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> Result<LogicalPlan> {
        // What stands beside a set is drawn for each of its rows, once it has been expanded.
        let mut searched: Vec<&Expr> = exprs.iter().map(|expr| &**expr).collect();
        if searched.iter().any(|expr| returns_set(expr)) {
            for expr in std::mem::take(&mut searched) {
                expr.apply(|part| {
                    let Expr::Unnest(_) = part else { return Ok(TreeNodeRecursion::Continue) };
                    searched.push(part);
                    Ok(TreeNodeRecursion::Jump)
                })?;
            }
        }
        let draws = repeated(&searched);
        if draws.is_empty() {
            return Ok(plan);
        }

        let names: Vec<String> = draws.iter().map(|_| self.qualifier("__draw")).collect();
        let drawn = |part: &Expr| {
            let own = identity(part)?;
            let position = draws.iter().position(|draw| identity(draw) == Some(own))?;
            Some(Expr::Column(Column::new_unqualified(&names[position])))
        };
        for expr in exprs {
            **expr = substitute(std::mem::take(*expr), drawn)?;
        }
        let named = draws.into_iter().zip(names).map(|(draw, name)| draw.alias(name));
        with_columns(plan, named.collect())
    }
}
