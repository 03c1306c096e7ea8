//! Three cures for UNION ALL.

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::logical_expr::{Distinct, Expr, LogicalPlan, Projection};
use datafusion::optimizer::OptimizerConfig;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::union::UnionExec;

use super::barrier::{BarrierExec, Stops};
use super::{Plan, Rule};

/// Stands around the rule that drops a union's empty branches.
///
/// If one branch is left, that rule reads its columns by their bare names. A later filter on `id`
/// is then taken to a join's first side that has an `id`. This reads them by position.
pub fn by_position(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let LogicalPlan::Union(union) = &plan else { return rule.rewrite(plan, config) };
    let schema = union.schema.clone();
    let mut result = rule.rewrite(plan, config)?;
    if let LogicalPlan::Projection(list) = &mut result.data
        && is_bare(list)
    {
        let columns = list.input.schema().columns().into_iter().zip(schema.columns());
        list.expr = columns
            .map(|(own, shown)| Expr::Column(own).alias_qualified(shown.relation, shown.name))
            .collect();
    }
    Ok(result)
}

/// Whether a projection is the one that the rule makes, and not a branch that it gave back.
fn is_bare(list: &Projection) -> bool {
    let own = list.schema.columns();
    let read = list.input.schema().fields().iter().map(|field| field.name());
    read.eq(own.iter().map(|column| &column.name))
        && list.expr.iter().map(Expr::try_as_col).eq(own.iter().map(Some))
}

/// Stands around the rule that makes one union of a union of unions.
///
/// It would copy a projection of the inner union to each of its branches, where the bare names in it
/// are then taken for another table's. Such a union stays as it is.
pub fn unless_projected(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let is_projected_union = |branch: &LogicalPlan| match without_distinct(branch) {
        LogicalPlan::Projection(list) => matches!(*list.input, LogicalPlan::Union(_)),
        _ => false,
    };
    if let LogicalPlan::Union(union) = without_distinct(&plan)
        && union.inputs.iter().any(|branch| is_projected_union(branch))
    {
        return Ok(Transformed::no(plan));
    }
    rule.rewrite(plan, config)
}

fn without_distinct(plan: &LogicalPlan) -> &LogicalPlan {
    match plan {
        LogicalPlan::Distinct(Distinct::All(input)) => input,
        plan => plan,
    }
}

/// Hides the constants of a union.
///
/// A column may have one value in each branch, and is then left out of the sort of each partition.
/// But under a LIMIT the partitions tell each other which rows are too late to matter, by the keys
/// that are left.
pub fn hide_constants(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        Ok(match node.is::<UnionExec>() && !node.equivalence_properties().constants().is_empty() {
            true => Transformed::yes(BarrierExec::over(node, Stops::Properties)),
            false => Transformed::no(node),
        })
    })
    .data()
}
