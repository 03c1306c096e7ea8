//! Two cures for operators that find a column by its name, which in a physical plan has no table.
//! They take `b.id` for `a.id`.

use std::borrow::Cow;
use std::collections::HashSet;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::ensure_requirements::EnsureRequirements;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::unnest::UnnestExec;

use super::Plan;
use super::barrier::{BarrierExec, Stops};

fn repeats_a_name(node: &Plan) -> bool {
    let schema = node.schema();
    let mut names = HashSet::new();
    !schema.fields().iter().all(|field| names.insert(field.name()))
}

/// Hides what the expansion of a list says of its other columns: which are sorted or constant, and
/// by which the rows are partitioned.
pub fn hide_expansions(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        Ok(match node.is::<UnnestExec>() && repeats_a_name(&node) {
            true => Transformed::yes(BarrierExec::over(node, Stops::Partitioning)),
            false => Transformed::no(node),
        })
    })
    .data()
}

/// DataFusion's rule that adds sorts and shuffles. It may put a group's keys in the order of those
/// of a join above, and then looks for them by name. That step is left out where it would err.
pub fn ensure_requirements(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    let mut config = Cow::Borrowed(config);
    if plan.exists(|node| Ok(node.is::<AggregateExec>() && repeats_a_name(node)))? {
        config.to_mut().optimizer.top_down_join_key_reordering = false;
    }
    EnsureRequirements::new().optimize(plan, &config)
}
