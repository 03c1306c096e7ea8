//! Keeps DataFusion from assuming an order that rows do not have, and leaving out a sort.
//!
//! It works out which columns are sorted, constant or equal from the expressions that make them,
//! and is wrong in two places. Both are cured by `opaque(x)`, which is `x` but tells nothing about
//! itself.

use std::sync::{Arc, LazyLock};

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::Result;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::functions::math::expr_fn::random;
use datafusion::logical_expr::{
    ColumnarValue, Expr, LogicalPlan, Operator, ReturnFieldArgs, ScalarFunctionArgs, ScalarUDF,
    ScalarUDFImpl, Signature, Volatility, lit,
};

use super::simplify::rewrite_named;

/// The function, which gives its first argument.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Opaque(Signature);

pub fn function() -> Arc<ScalarUDF> {
    static FUNCTION: LazyLock<Arc<ScalarUDF>> =
        LazyLock::new(|| Arc::new(Opaque(Signature::variadic_any(Volatility::Immutable)).into()));
    FUNCTION.clone()
}

impl ScalarUDFImpl for Opaque {
    fn name(&self) -> &str {
        "opaque"
    }

    fn signature(&self) -> &Signature {
        &self.0
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        Ok(types[0].clone())
    }

    fn return_field_from_args(&self, arguments: ReturnFieldArgs) -> Result<FieldRef> {
        Ok(arguments.arg_fields[0].clone())
    }

    fn invoke_with_args(&self, mut arguments: ScalarFunctionArgs) -> Result<ColumnarValue> {
        Ok(arguments.args.swap_remove(0))
    }
}

/// An expression that the optimizer cannot see into.
pub fn opaque(expr: Expr) -> Expr {
    function().call(vec![expr])
}

fn is_opaque(expr: &Expr) -> bool {
    match expr {
        Expr::Alias(alias) => is_opaque(&alias.expr),
        _ => matches!(expr, Expr::ScalarFunction(call) if call.func == function()),
    }
}

/// Hides the keys of grouping sets.
///
/// What holds of a key below the aggregate is taken to hold above it, though there it is NULL in
/// some sets. So a key that a filter holds to one value is not sorted by.
pub fn hide_grouping_keys(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Aggregate(aggregate) = &plan else { return Ok(Transformed::no(plan)) };
    let [Expr::GroupingSet(sets)] = &aggregate.group_expr[..] else {
        return Ok(Transformed::no(plan));
    };
    let keys: Vec<Expr> = sets.distinct_expr().into_iter().cloned().collect();
    let hide = |key: Expr| {
        let Some(number) = keys.iter().position(|known| *known == key).filter(|_| !is_opaque(&key))
        else {
            return Ok(Transformed::no(key));
        };
        // A function of constants is a constant, and the same function of equal values is
        // equal.
        let (relation, name) = key.qualified_name();
        let hidden = function().call(vec![key.unalias(), lit(number as i64), random()]);
        Ok(Transformed::yes(hidden.alias_qualified(relation, name)))
    };
    plan.map_expressions(|expr| match expr {
        Expr::GroupingSet(_) => expr.map_children(hide),
        _ => Ok(Transformed::no(expr)),
    })
}

/// Hides the results of operators, wherever rows might be sorted by them.
///
/// An operator is taken to follow the order of its operands. But `id > 5 OR NULL` is NULL and then
/// true as `id` grows, and adding a month can turn two times round.
pub fn hide_operators(plan: LogicalPlan) -> Result<Transformed<LogicalPlan>> {
    match plan {
        LogicalPlan::Projection(_)
        | LogicalPlan::Sort(_)
        | LogicalPlan::Window(_)
        | LogicalPlan::Aggregate(_) => rewrite_named(plan, hidden),
        LogicalPlan::Join(mut join) => {
            let mut changed = false;
            for key in join.on.iter_mut().flat_map(|(left, right)| [left, right]) {
                let result = hidden(std::mem::take(key))?;
                changed |= result.transformed;
                *key = result.data;
            }
            Ok(Transformed::new_transformed(LogicalPlan::Join(join), changed))
        }
        LogicalPlan::Filter(_) => plan.map_expressions(hide_circular),
        _ => Ok(Transformed::no(plan)),
    }
}

/// Hides each term such as `greatest(x, 1) = x`. DataFusion would sort by one side for the other,
/// and later not know that it had.
fn hide_circular(term: Expr) -> Result<Transformed<Expr>> {
    let Expr::BinaryExpr(binary) = &term else { return Ok(Transformed::no(term)) };
    let is_part = |part: &Expr, whole: &Expr| {
        part != whole && whole.exists(|own| Ok(own == part)).unwrap_or(false)
    };
    let (left, right) = (binary.left.as_ref(), binary.right.as_ref());
    match binary.op {
        Operator::And => term.map_children(hide_circular),
        Operator::Eq
            if left.any_column_refs()
                && right.any_column_refs()
                && (is_part(left, right) || is_part(right, left)) =>
        {
            Ok(Transformed::yes(opaque(term)))
        }
        _ => Ok(Transformed::no(term)),
    }
}

fn hidden(expr: Expr) -> Result<Transformed<Expr>> {
    match &expr {
        Expr::Alias(_) => expr.map_children(hidden),
        // A key that several calls share has been given an alias in the first alone, and the
        // planner wants them alike.
        Expr::WindowFunction(_) => {
            expr.map_children(|key| key.unalias_nested().transform_data(hidden))
        }
        Expr::AggregateFunction(call) if !call.params.order_by.is_empty() => {
            expr.map_children(hidden)
        }
        _ if seems_ordered(&expr) => Ok(Transformed::yes(opaque(expr))),
        _ => Ok(Transformed::no(expr)),
    }
}

/// Whether DataFusion may derive an order for an expression through an operator.
fn seems_ordered(expr: &Expr) -> bool {
    use Operator::*;
    match expr {
        Expr::BinaryExpr(binary) => {
            matches!(binary.op, And | Or | Plus | Minus | Lt | LtEq | Gt | GtEq)
        }
        Expr::Cast(cast) => seems_ordered(&cast.expr),
        Expr::ScalarFunction(call) => !is_opaque(expr) && call.args.iter().any(seems_ordered),
        _ => false,
    }
}
