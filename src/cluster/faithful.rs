//! Checks that an operator comes out of its encoding as it went in.
//!
//! Decoding builds each operator anew, from its parts and from what its inputs promise. It finds
//! functions by name. So it can give one that works in another way, such as an aggregate that no
//! longer keeps its input's order.

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Result, ScalarValue, not_impl_err};
use datafusion::execution::TaskContext;
use datafusion::logical_expr::ScalarUDF;
use datafusion::physical_expr::ScalarFunctionExpr;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_expr::expressions::{DynamicFilterPhysicalExpr, Literal};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::displayable;
use datafusion_distributed::DistributedCodec;
use datafusion_proto::bytes::{
    physical_plan_from_bytes_with_proto_converter, physical_plan_to_bytes_with_proto_converter,
};
use datafusion_proto::physical_plan::DeduplicatingProtoConverter;

use super::{Plan, partitions};
use crate::exec::PickedScanExec;

/// Fails unless a worker that is sent `shipped` gets an operator like `original`. Their inputs are
/// not compared.
pub fn check(shipped: &Plan, original: &Plan, context: &TaskContext) -> Result<()> {
    let codec = DistributedCodec::new_combined_with_user(context.session_config());
    let converter = DeduplicatingProtoConverter {};
    let bytes = physical_plan_to_bytes_with_proto_converter(shipped.clone(), &codec, &converter)?;
    let decoded =
        physical_plan_from_bytes_with_proto_converter(&bytes, context, &codec, &converter)?;
    let line = |plan: &Plan| displayable(&**plan).one_line().to_string();
    let differences = [
        ("columns", decoded.schema() != original.schema()),
        ("partitions", partitions(&decoded) != partitions(original)),
        ("settings", line(&decoded) != line(original) && !original.is::<PickedScanExec>()),
        ("expressions", ingredients(&decoded)? != ingredients(shipped)?),
        ("aggregates", !same_aggregates(&decoded, original)),
    ];
    match differences.iter().find(|(_, differ)| *differ) {
        Some((what, _)) => not_impl_err!("its {what} do not survive the encoding"),
        None => Ok(()),
    }
}

/// What the text of an operator leaves out: which function a name means, and the types of
/// constants.
fn ingredients(plan: &Plan) -> Result<(Vec<ScalarUDF>, Vec<ScalarValue>)> {
    let mut functions = Vec::new();
    let mut constants = Vec::new();
    plan.apply_expressions(&mut |root| {
        root.apply(|expr| {
            functions
                .extend(expr.downcast_ref::<ScalarFunctionExpr>().map(|call| call.fun().clone()));
            constants
                .extend(expr.downcast_ref::<Literal>().map(|constant| constant.value().clone()));
            Ok(if expr.is::<DynamicFilterPhysicalExpr>() {
                TreeNodeRecursion::Jump
            } else {
                TreeNodeRecursion::Continue
            })
        })
    })?;
    Ok((functions, constants))
}

fn same_aggregates(one: &Plan, other: &Plan) -> bool {
    let (Some(one), Some(other)) =
        (one.downcast_ref::<AggregateExec>(), other.downcast_ref::<AggregateExec>())
    else {
        return true;
    };
    let manner = |call: &AggregateFunctionExpr| {
        let order: Vec<_> = call.order_bys().iter().map(ToString::to_string).collect();
        (call.fun().clone(), call.is_distinct(), call.ignore_nulls(), call.is_reversed(), order)
    };
    one.aggr_expr()
        .iter()
        .map(|call| manner(call))
        .eq(other.aggr_expr().iter().map(|call| manner(call)))
}
