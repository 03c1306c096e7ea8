//! Spells a filter's comparisons one way before DataFusion pushes it down.
//!
//! On the way down it merges the comparisons of one column with constants, going by how they are written. It takes
//! `k = 1 AND 1 = k` for a contradiction, and so too `f = 0.0 AND f = -0.0`.

use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::utils::normalize_float_zero_scalar;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, Operator, binary_expr, lit};
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

/// Stands around DataFusion's rule that pushes filters down.
#[derive(Debug)]
pub struct WithPlainComparisons(pub super::Rule);

impl OptimizerRule for WithPlainComparisons {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.0.apply_order()
    }

    fn rewrite(&self, plan: LogicalPlan, config: &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>> {
        plainly_spelled(plan)?.transform_data(|plan| self.0.rewrite(plan, config))
    }
}

/// A filter is merged with those right below it, so they are spelled along with it.
fn plainly_spelled(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    if !matches!(plan, LogicalPlan::Filter(_)) {
        return Ok(Transformed::no(plan));
    }
    plan.map_expressions(|predicate| predicate.transform_up(|expr| Ok(plain_comparison(expr))))?
        .transform_data(|plan| plan.map_children(plainly_spelled))
}

/// A comparison of a column with a constant: the column first, and a zero without its sign.
fn plain_comparison(expr: Expr) -> Transformed<Expr> {
    use Operator::*;
    let Expr::BinaryExpr(BinaryExpr { left, op: op @ (Eq | Lt | LtEq | Gt | GtEq), right }) = &expr else {
        return Transformed::no(expr);
    };
    let (column, op, constant) = match (&**left, &**right) {
        (column @ Expr::Column(_), Expr::Literal(constant, _)) if constant.data_type().is_floating() => {
            (column, *op, constant)
        }
        (Expr::Literal(constant, _), column @ Expr::Column(_)) => (column, op.swap().unwrap_or(*op), constant),
        _ => return Transformed::no(expr),
    };
    let plain = binary_expr(column.clone(), op, lit(normalize_float_zero_scalar(constant.clone())));
    let changed = plain != expr;
    Transformed::new_transformed(plain, changed)
}
