//! AND and OR. Chains become balanced trees, so that their length costs no depth.
//!
//! DataFusion computes every term for every row, in any order. But `b <> 0 AND a / b > 1` must not
//! divide by zero, so an operation that can fail is skipped where the terms before it, on the same
//! table, have settled the outcome.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::utils::{find_aggregate_exprs, find_window_exprs};
use datafusion::logical_expr::{Case, Expr, Operator, lit};
use datafusion::sql::sqlparser::ast::{self, BinaryOperator};

use super::Binder;
use super::compare::balanced;
use super::guards::needs_guard;
use super::lift::query_of;
use super::plans::substitute;
use super::relation::Typed;
use crate::cures::can_fail;
use crate::error::Result;

/// How many terms back a guard is looked for.
const REACH: usize = 8;

/// DataFusion turns a CASE of truth values into ANDs and ORs, which guard nothing, but not one that
/// has an operand.
pub fn keep_lazy(case: Case) -> Case {
    let parts =
        case.when_then_expr.iter().flat_map(|(test, result)| [test, result]).chain(&case.else_expr);
    let guards = parts.skip(1).any(|part| needs_guard(part));
    Case { expr: guards.then(|| Box::new(lit(true))), ..case }
}

/// Whether `term` can be computed wherever `operation` is.
fn can_guard(term: &Expr, operation: &Expr) -> bool {
    let (own, theirs) = (term.column_refs(), operation.column_refs());
    let is_odd = |expr: &Expr| {
        query_of(expr).is_some() || matches!(expr, Expr::OuterReferenceColumn(..) | Expr::Case(_))
    };
    !own.is_empty()
        && own.iter().all(|own| theirs.iter().any(|theirs| own.relation == theirs.relation))
        && !term.is_volatile()
        && !term.exists(|expr| Ok(is_odd(expr))).unwrap_or(true)
        && find_window_exprs([term]).is_empty()
        && find_aggregate_exprs([term]).is_empty() == find_aggregate_exprs([operation]).is_empty()
}

fn guarded(term: Expr, earlier: &[Expr], op: Operator) -> Result<Expr> {
    let rewritten = term.transform_down(|expr| {
        if matches!(expr, Expr::AggregateFunction(_) | Expr::WindowFunction(_)) {
            return Ok(Transformed::new(expr, false, TreeNodeRecursion::Jump));
        }
        let guards = earlier
            .iter()
            .rev()
            .take(REACH)
            .filter(|term| can_fail(&expr) && can_guard(term, &expr));
        let guards: Vec<Expr> = guards.cloned().collect();
        if guards.is_empty() {
            return Ok(Transformed::no(expr));
        }
        let settled = balanced(guards, op);
        let open = if op == Operator::And { settled.is_not_false() } else { settled.is_not_true() };
        let case = Case::new(None, vec![(Box::new(open), Box::new(expr))], None);
        Ok(Transformed::new(Expr::Case(case), true, TreeNodeRecursion::Jump))
    });
    Ok(rewritten?.data)
}

/// An expression without the guards that `guarded` has put inside it. `None` if it has none.
pub fn unguarded(expr: &Expr) -> Option<Expr> {
    let operation = |expr: &Expr| match expr {
        Expr::Case(Case { expr: None, when_then_expr, else_expr: None }) => {
            match &when_then_expr[..] {
                [(open, operation)]
                    if matches!(**open, Expr::IsNotFalse(_) | Expr::IsNotTrue(_))
                        && can_fail(operation) =>
                {
                    Some(Expr::clone(operation))
                }
                _ => None,
            }
        }
        _ => None,
    };
    if operation(expr).is_some() || !expr.exists(|part| Ok(operation(part).is_some())).ok()? {
        return None;
    }
    substitute(expr.clone(), operation).ok()
}

impl Binder<'_> {
    pub(super) fn connect(
        &mut self,
        chain: &ast::Expr,
        connective: &BinaryOperator,
    ) -> Result<Typed> {
        let (mut pending, mut terms) = (vec![chain], Vec::new());
        let (op, place) = if *connective == BinaryOperator::And {
            (Operator::And, "AND")
        } else {
            (Operator::Or, "OR")
        };
        while let Some(expr) = pending.pop() {
            match expr {
                ast::Expr::BinaryOp { left, op, right } if op == connective => {
                    pending.extend([right.as_ref(), left])
                }
                term => {
                    let term = guarded(self.truth(term, place)?, &terms, op)?;
                    terms.push(term);
                }
            }
        }
        Ok(Typed::boolean(balanced(terms, op)))
    }
}
