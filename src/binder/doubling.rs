//! Keeps nested CASE and `coalesce` from growing exponentially in DataFusion's simplifier.
//!
//! It turns `coalesce(a, b)` into `CASE WHEN a IS NOT NULL THEN a ELSE b END`, and a CASE of truth
//! values into ANDs and ORs that repeat its tests. Thirty levels of either would make a billion
//! copies, in one step that cannot be stopped. So beyond a few levels they take other forms.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Case, Expr, lit};

/// How many levels may repeat their operands, where another form would do.
pub const FEW_DOUBLINGS: usize = 4;
/// And where the other form would compute an argument that can fail for every row.
pub const MOST_DOUBLINGS: usize = 10;

/// How many times, at most, the simplifier doubles any part of an expression.
pub fn doublings(expr: &Expr) -> usize {
    let is_repeated = |operand: &Expr| match expr {
        Expr::Case(Case { expr: None, when_then_expr, .. }) => {
            when_then_expr.iter().any(|(test, _)| std::ptr::eq(&**test, operand))
        }
        Expr::ScalarFunction(call) if matches!(call.name(), "coalesce" | "nvl") => {
            call.args.last().is_some_and(|last| !std::ptr::eq(last, operand))
        }
        _ => false,
    };
    let mut most = 0;
    let _ = expr.apply_children(|operand| {
        most = most.max(doublings(operand) + usize::from(is_repeated(operand)));
        Ok(TreeNodeRecursion::Continue)
    });
    most
}

/// The same CASE, with an operand if its tests are deeply nested. The simplifier leaves that alone.
pub fn without_doubling(case: Case) -> Case {
    match case.when_then_expr.iter().any(|(test, _)| doublings(test) >= FEW_DOUBLINGS) {
        true => Case { expr: Some(Box::new(lit(true))), ..case },
        false => case,
    }
}
