//! Gives an operator the order and the partitions that it needs, where DataFusion's rules have left
//! it without.
//!
//! They leave out a sort or a shuffle because a column is constant or equal to another, and a later
//! rule loses that knowledge. DataFusion's last check would then refuse its own plan.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_expr::{Distribution, LexOrdering};
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::distribution_requirements::ChildSatisfactionOptions;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::{ExecutionPlan, ExecutionPlanProperties};

use super::Plan;

pub fn meet(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        let mut inputs = distributed(&node, config.execution.target_partitions)?;
        for (input, order) in inputs.iter_mut().zip(node.required_input_ordering()) {
            let Some(order) = order.map(|order| order.into_single()) else { continue };
            if !input.equivalence_properties().ordering_satisfy_requirement(order.clone())? {
                *input = Arc::new(
                    SortExec::new(LexOrdering::from(order), input.clone())
                        .with_preserve_partitioning(true),
                );
            }
        }
        let changed = inputs.iter().zip(node.children()).any(|(new, old)| !Arc::ptr_eq(new, old));
        Ok(Transformed::new_transformed(replace_children_if_necessary(node, inputs)?, changed))
    })
    .data()
}

/// A node's inputs, in the partitions that it needs. If one is amiss, all are dealt out anew, so
/// that they match.
fn distributed(node: &Plan, partitions: usize) -> Result<Vec<Plan>> {
    let needs = node.input_distribution_requirements();
    let inputs: Vec<&dyn ExecutionPlan> = node.children().into_iter().map(AsRef::as_ref).collect();
    let mut is_met = needs.unsatisfied_co_partitioned_children(node.name(), &inputs)?.is_empty();
    for (number, input) in inputs.iter().enumerate() {
        let options = ChildSatisfactionOptions::new().with_allow_subset(true);
        is_met &= needs.child_satisfaction(number, *input, options)?.is_satisfied();
    }

    let dealt = |(input, need): (&Plan, Distribution)| -> Result<Plan> {
        Ok(match (need, input.output_ordering()) {
            _ if is_met => input.clone(),
            (Distribution::UnspecifiedDistribution, _) => input.clone(),
            (Distribution::SinglePartition, None) => {
                Arc::new(CoalescePartitionsExec::new(input.clone()))
            }
            (Distribution::SinglePartition, Some(order)) => {
                Arc::new(SortPreservingMergeExec::new(order.clone(), input.clone()))
            }
            (by_keys, _) => Arc::new(RepartitionExec::try_new(
                input.clone(),
                by_keys.create_partitioning(partitions),
            )?),
        })
    };
    node.children().into_iter().zip(needs.into_per_child()).map(dealt).collect()
}
