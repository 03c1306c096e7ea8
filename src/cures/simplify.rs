//! Runs DataFusion's simplifier with its unsound rewrites out of reach.
//!
//! They cannot be switched off one by one. But each is found by matching an expression's shape, and
//! an alias around an operand breaks that match while the operand itself is still simplified. So
//! operands are masked with an alias, the simplifier runs, and the masks come off. This keeps it
//! from:
//!
//! - merging two IN lists as if they were sets of known values. `k IN (1, 2) AND k IN (3, 4)` is
//!   not false but NULL where `k` is NULL, and an item may be NULL or a column. Equalities under OR
//!   count as lists.
//! - taking `x % 1` for 0, and `x * 0` for a zero of the constant's type, where `x` is a decimal.
//! - taking `x # x` for 0 where `x` is NULL (24246).
//! - turning a regular expression with a backslash into a LIKE pattern, where that escapes the next
//!   character.
//! - drawing `random()` twice, where it turns a CASE into ANDs and ORs.
//! - turning `x IN ((SELECT ...))` into a join, which only a filter can have.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{DFSchema, Result};
use datafusion::logical_expr::expr::Placeholder;
use datafusion::logical_expr::expr_rewriter::NamePreserver;
use datafusion::logical_expr::simplify::SimplifyContext;
use datafusion::logical_expr::utils::{merge_schema, split_binary};
use datafusion::logical_expr::{BinaryExpr, Case, Expr, LogicalPlan, Operator, lit};
use datafusion::optimizer::simplify_expressions::ExprSimplifier;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};

use super::opaque;

/// The names of masks, which no query can spell.
const MASK: &str = "\0mask";
const OTHER_MASK: &str = "\0other mask";
/// What becomes of a masked operand is seen by the expression around it only in the next round.
const MOST_ROUNDS: usize = 4;
/// DataFusion spells a shorter list out as equalities.
const SHORTEST_LIST: usize = 4;

/// The rule that takes the place of DataFusion's.
#[derive(Debug)]
pub struct Simplify;

impl OptimizerRule for Simplify {
    fn name(&self) -> &str {
        "simplify_expressions"
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        let schema = match &plan {
            // A scan's filters may use columns that it does not give out.
            LogicalPlan::TableScan(scan) if scan.filters.is_empty() => {
                return Ok(Transformed::no(plan));
            }
            LogicalPlan::TableScan(scan) => Arc::new(DFSchema::try_from_qualified_schema(
                scan.table_name.clone(),
                &scan.source.schema(),
            )?),
            _ => match plan.inputs()[..] {
                [only] => only.schema().clone(),
                ref inputs => Arc::new(merge_schema(inputs)),
            },
        };
        let context = SimplifyContext::builder()
            .with_schema(schema)
            .with_config_options(config.options())
            .with_query_execution_start_time(config.query_execution_start_time());
        // The two sides of a join's equality must stay in their places.
        let simplifier = ExprSimplifier::new(context.build())
            .with_canonicalize(!matches!(plan, LogicalPlan::Join(_)));
        rewrite_named(plan, |expr| simplified(expr, &simplifier))
    }
}

/// Rewrites each expression of a node, or each key of its grouping sets, and keeps the name of its
/// column.
pub(super) fn rewrite_named(
    plan: LogicalPlan,
    mut rewrite: impl FnMut(Expr) -> Result<Transformed<Expr>>,
) -> Result<Transformed<LogicalPlan>> {
    let names = NamePreserver::new(&plan);
    let is_sort = matches!(plan, LogicalPlan::Sort(_));
    let mut keeping_name = |expr: Expr| {
        if matches!(expr, Expr::Column(_)) || is_sort {
            return rewrite(expr);
        }
        let name = names.save(&expr);
        Ok(rewrite(expr)?.update_data(|expr| name.restore(expr)))
    };
    plan.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(&mut keeping_name),
        _ => keeping_name(expr),
    })
}

/// An expression as the rule would leave it.
pub fn simplified(mut expr: Expr, simplifier: &ExprSimplifier) -> Result<Transformed<Expr>> {
    if matches!(expr, Expr::Column(_) | Expr::Literal(..)) {
        return Ok(Transformed::no(expr));
    }
    let before = expr.clone();
    for _ in 0..MOST_ROUNDS {
        let hidden = expr.transform_up(mask_operands)?;
        let (result, _) = simplifier.simplify_with_cycle_count_transformed(hidden.data)?;
        expr = result.data.transform_up(unmask).data()?;
        if !(hidden.transformed && result.transformed) {
            break;
        }
    }
    let expr = expr.transform_down(as_list).data()?;
    let changed = expr != before;
    Ok(Transformed::new_transformed(expr, changed))
}

/// Whether an expression is an AND or an OR, perhaps under NOT. The simplifier has to see through
/// these.
fn is_connective(expr: &Expr) -> bool {
    match expr {
        Expr::Not(inner) => is_connective(inner),
        _ => matches!(expr, Expr::BinaryExpr(BinaryExpr { op: Operator::And | Operator::Or, .. })),
    }
}

fn mask_operands(expr: Expr) -> Result<Transformed<Expr>> {
    use Operator::*;
    let has_backslash = |operand: &Expr| {
        operand
            .as_literal()
            .and_then(|value| value.try_as_str()?)
            .is_some_and(|text| text.contains('\\'))
    };
    let hides: &dyn Fn(&Expr) -> bool = match &expr {
        Expr::BinaryExpr(BinaryExpr { op: And | Or, .. }) => {
            &|operand| !is_connective(operand) && operand.as_literal().is_none()
        }
        // A CASE with an operand is left as it is.
        Expr::Case(case) if case.expr.is_none() && expr.is_volatile() => {
            return Ok(Transformed::yes(Expr::Case(Case {
                expr: Some(Box::new(lit(true))),
                ..case.clone()
            })));
        }
        // A CASE of truth values becomes ANDs and ORs.
        Expr::Case(_) => {
            &|operand| matches!(operand, Expr::InList(_) | Expr::Not(_)) && !is_connective(operand)
        }
        Expr::BinaryExpr(BinaryExpr { op: Modulo | Multiply, left, right })
            if left.as_literal().is_none() || right.as_literal().is_none() =>
        {
            &|_| true
        }
        Expr::BinaryExpr(BinaryExpr {
            op: RegexMatch | RegexIMatch | RegexNotMatch | RegexNotIMatch,
            ..
        }) => &has_backslash,
        Expr::BinaryExpr(BinaryExpr { op: BitwiseXor, left, right }) => {
            let (left, right) =
                (masked(Expr::clone(left), MASK), masked(Expr::clone(right), OTHER_MASK));
            return Ok(Transformed::yes(left ^ right));
        }
        Expr::InList(test) if test.list.len() == 1 => {
            &|operand| matches!(operand, Expr::ScalarSubquery(_))
        }
        _ => return Ok(Transformed::no(expr)),
    };
    expr.map_children(|operand| {
        Ok(if hides(&operand) {
            Transformed::yes(masked(operand, MASK))
        } else {
            Transformed::no(operand)
        })
    })
}

/// An alias of a constant would be folded away, but not a call that waits for a parameter.
fn masked(operand: Expr, name: &str) -> Expr {
    if operand.as_literal().is_none() {
        return operand.alias(name);
    }
    let parameter = Placeholder::new_with_field(
        MASK.to_owned(),
        Some(Arc::new(Field::new("", DataType::Null, true))),
    );
    opaque::function().call(vec![operand, Expr::Placeholder(parameter)])
}

fn unmask(expr: Expr) -> Result<Transformed<Expr>> {
    Ok(match expr {
        Expr::Alias(alias) if alias.name == MASK || alias.name == OTHER_MASK => {
            Transformed::yes(*alias.expr)
        }
        Expr::ScalarFunction(mut call) if matches!(&call.args[..], [_, Expr::Placeholder(mark)] if mark.id == MASK) => {
            Transformed::yes(call.args.swap_remove(0))
        }
        _ => Transformed::no(expr),
    })
}

/// `k = 1 OR k = 2 OR ...` as one list, which is tested in one step. A list would tell a float's
/// two zeros apart.
fn as_list(expr: Expr) -> Result<Transformed<Expr>> {
    let terms = split_binary(&expr, Operator::Or);
    let equalities = terms.iter().map(|term| match term {
        Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) => {
            right.as_literal().filter(|value| !value.data_type().is_floating())?;
            Some((left.try_as_col()?, Expr::clone(right)))
        }
        _ => None,
    });
    let (columns, items): (Vec<_>, Vec<_>) = equalities.collect::<Option<_>>().unwrap_or_default();
    if items.len() < SHORTEST_LIST || columns.iter().any(|column| *column != columns[0]) {
        return Ok(Transformed::no(expr));
    }
    Ok(Transformed::yes(Expr::Column(columns[0].clone()).in_list(items, false)))
}
