//! Keeps DataFusion from claiming too much of a join's rows, and from the ways of joining that it
//! gets wrong.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{JoinType, Result};
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::coop::CooperativeExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::{
    CrossJoinExec, HashJoinExec, HashJoinExecBuilder, NestedLoopJoinExec, PartitionMode,
    SortMergeJoinExec,
};

use super::Plan;
use super::barrier::{BarrierExec, Stops};

/// Puts a hash join in place of a sort-merge join whose keys DataFusion cannot merge.
///
/// Its sort tells the two zeros of a float apart. Where it only looks for a match, it compares few
/// types. And it ignores a condition that reads no column.
pub fn replace_merge_joins(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        let Some(join) = node.downcast_ref::<SortMergeJoinExec>() else {
            return Ok(Transformed::no(node));
        };
        let gives_pairs = join.join_type() == JoinType::Inner || join.join_type().is_outer();
        let mut can_merge =
            join.filter().as_ref().is_none_or(|own| !own.column_indices().is_empty());
        for (key, _) in join.on() {
            let ty = key.data_type(&join.left().schema())?;
            let is_plain = matches!(
                ty,
                DataType::Decimal128(..) | DataType::Date32 | DataType::Timestamp(_, None)
            );
            can_merge &=
                !ty.is_floating() && (gives_pairs || is_plain || ty.is_integer() || ty.is_string());
        }
        if can_merge {
            return Ok(Transformed::no(node));
        }
        HashJoinExecBuilder::new(
            join.left().clone(),
            join.right().clone(),
            join.on().to_vec(),
            join.join_type(),
        )
        .with_filter(join.filter().clone())
        .with_null_equality(join.null_equality())
        .with_partition_mode(PartitionMode::Partitioned)
        .build_exec()
        .map(Transformed::yes)
    })
    .data()
}

/// Hides what holds of a join's inputs but not of its rows, where DataFusion would carry it over:
///
/// - A column that is constant in an input of an outer join may be NULL in its rows.
/// - The rows are taken to be in the order of one side and then that of the other (25052). That
///   fails wherever rows of the first side tie.
pub fn hide_inputs(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        if node.is::<SortMergeJoinExec>() {
            return Ok(Transformed::yes(BarrierExec::over(node, Stops::Properties)));
        }
        let hash = node.downcast_ref::<HashJoinExec>().map(HashJoinExec::join_type);
        let Some(&kind) =
            hash.or(node.downcast_ref::<NestedLoopJoinExec>().map(NestedLoopJoinExec::join_type))
        else {
            return Ok(Transformed::no(node));
        };
        let is_padded = [
            matches!(kind, JoinType::Right | JoinType::Full),
            matches!(kind, JoinType::Left | JoinType::Full),
        ];
        let adds_order = [matches!(kind, JoinType::Inner | JoinType::Right), false];

        let mut inputs = Vec::new();
        for (side, input) in node.children().into_iter().cloned().enumerate() {
            inputs.push(if is_padded[side] && has_more_than_equal_columns(&input) {
                BarrierExec::over(input, Stops::Properties)
            } else if adds_order[side] && input.exists(|node| Ok(has_or_needs_order(node)))? {
                BarrierExec::over(input, Stops::Order)
            } else {
                input
            });
        }
        replace_children_if_necessary(node, inputs).map(Transformed::yes)
    })
    .data()
}

/// Columns that are equal stay so when they all become NULL. Constants and expressions do not.
fn has_more_than_equal_columns(plan: &Plan) -> bool {
    let known = plan.equivalence_properties();
    let mut equal = known.eq_group().iter().flat_map(|class| class.iter());
    !known.constants().is_empty() || equal.any(|expr| !expr.is::<Column>())
}

fn has_or_needs_order(plan: &Plan) -> bool {
    plan.output_ordering().is_some() || plan.required_input_ordering().iter().any(Option::is_some)
}

/// Guards the joins that try every pair of rows.
///
/// A query notices a cancel only where it yields, which is at its scans, and these can go on for
/// hours between two reads.
///
/// Short of memory, a nested loop join runs its left input a second time to spill it, and then
/// loses or repeats rows (22641, 24676, 24745). It fails instead.
pub fn guard_loops(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|mut node| {
        if let Some(join) = node.downcast_ref::<NestedLoopJoinExec>() {
            let inputs =
                vec![BarrierExec::over(join.left().clone(), Stops::Rerun), join.right().clone()];
            node = replace_children_if_necessary(node, inputs)?;
        } else if !node.is::<CrossJoinExec>() {
            return Ok(Transformed::no(node));
        }
        Ok(Transformed::yes(Arc::new(CooperativeExec::new(node)) as Plan))
    })
    .data()
}
