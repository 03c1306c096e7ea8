//! Pushes filters down a physical plan by the positions of their columns.
//!
//! DataFusion's own rule finds a filter's columns in a node's input by name, so a test of
//! `orders.id` lands on `customers.id` (25244, 25296). This rule still asks each node which filters
//! may pass it, but works out by itself what they are called below.
//!
//! It also withholds the filters that operators fill in as they run, where those are unsound:
//!
//! - An aggregate's filter keeps only the rows that could beat its `min` or `max` so far, and so
//!   starves any other aggregate beside it.
//! - A hash join's filter lists its keys by their bits, which differ between the two zeros of a
//!   float. And its bounds of arrays are not in the order in which it then compares them.
//! - A hash join with a filter waits until all its partitions have started. If one is never read,
//!   it waits for ever.
//! - Where one key is part of another, as in `a + b` and `b`, only the smaller is renamed on the way
//!   down. The larger then reads other columns.

use std::sync::Arc;

use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::common::{JoinSide, Result};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::ExecutionPlanProperties;
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::filter_pushdown::{
    ChildFilterPushdownResult, ChildPushdownResult, FilterPushdownPhase, PushedDown,
};
use datafusion::physical_plan::joins::utils::build_join_schema;
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort_preserving_merge::SortPreservingMergeExec;
use datafusion::physical_plan::union::UnionExec;

use super::Plan;

type Expr = Arc<dyn PhysicalExpr>;

/// Pushes down the filters that the query has.
pub fn of_the_query(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    Ok(Pushdown(FilterPushdownPhase::Pre).push(&plan, &[], true, config)?.0)
}

/// Pushes down the filters that operators fill in as they run.
pub fn of_operators(plan: Plan, config: &ConfigOptions) -> Result<Plan> {
    Ok(Pushdown(FilterPushdownPhase::Post).push(&plan, &[], true, config)?.0)
}

/// One of those two passes.
struct Pushdown(FilterPushdownPhase);

impl Pushdown {
    /// Offers filters to a node. Gives the node as it is then, and for each filter whether it is
    /// now applied.
    ///
    /// `read_together` says that if any of the node's partitions is read, all are, and none waits
    /// for another.
    fn push(
        &self,
        node: &Plan,
        filters: &[Expr],
        read_together: bool,
        config: &ConfigOptions,
    ) -> Result<(Plan, Vec<PushedDown>)> {
        if !filters.is_empty() && !self.takes_filters(node) {
            let (node, _) = self.push(node, &[], read_together, config)?;
            return Ok((node, vec![PushedDown::No; filters.len()]));
        }
        let description = node.gather_filters_for_pushdown(self.0, filters.to_vec(), config)?;
        let (passing, mut own) = (description.parent_filters(), description.self_filters());
        if self.0 == FilterPushdownPhase::Post
            && (!has_sound_filter(node, read_together)? || own.iter().flatten().any(nests_keys))
        {
            own.iter_mut().for_each(Vec::clear);
        }

        let unanswered = |filter: &Expr| ChildFilterPushdownResult {
            filter: filter.clone(),
            child_results: Vec::new(),
        };
        let mut results = ChildPushdownResult {
            parent_filters: filters.iter().map(unanswered).collect(),
            self_filters: Vec::new(),
        };
        let mut inputs = Vec::new();
        for (number, ((input, passing), own)) in
            node.children().into_iter().zip(passing).zip(own).enumerate()
        {
            // Each of the node's own filters and then each from above, as the input knows it,
            // unless it stays out.
            let mut offered: Vec<Option<Expr>> = own.iter().cloned().map(Some).collect();
            let origins = if filters.is_empty() { Vec::new() } else { origins(node, number) };
            for (filter, verdict) in filters.iter().zip(passing) {
                offered.push(match verdict.discriminant {
                    PushedDown::Yes => in_terms_of(filter, &origins)?,
                    PushedDown::No => None,
                });
            }
            offered
                .iter_mut()
                .for_each(|filter| drop(filter.take_if(|filter| is_volatile(filter))));

            let sent: Vec<Expr> = offered.iter().flatten().cloned().collect();
            let (input, answers) =
                self.push(input, &sent, reads_together(node, number, read_together), config)?;
            inputs.push(input);

            let mut answers = answers.into_iter();
            let mut answers = offered.iter().map(|filter| {
                filter.as_ref().and_then(|_| answers.next()).unwrap_or(PushedDown::No)
            });
            let own = own
                .into_iter()
                .zip(answers.by_ref())
                .map(|(filter, answer)| answer.wrap_expression(filter));
            results.self_filters.push(own.collect());
            for (result, answer) in results.parent_filters.iter_mut().zip(answers) {
                result.child_results.push(answer);
            }
        }

        let node = replace_children_if_necessary(node.clone(), inputs)?;
        let outcome = node.handle_child_pushdown_result(self.0, results, config)?;
        Ok((outcome.updated_node.unwrap_or(node), outcome.filters))
    }

    fn takes_filters(&self, node: &Plan) -> bool {
        // A filter that also projects would take over the others, and find their columns by name.
        let absorbs_by_name = self.0 == FilterPushdownPhase::Pre
            && node
                .downcast_ref::<FilterExec>()
                .is_some_and(|filter| filter.projection().is_some());
        node.fetch().is_none() && !absorbs_by_name
    }
}

/// Whether a filter that this node fills in as it runs can be relied on.
fn has_sound_filter(node: &Plan, read_together: bool) -> Result<bool> {
    let Some(join) = node.downcast_ref::<HashJoinExec>() else {
        return Ok(!node.is::<AggregateExec>());
    };
    for (_, key) in join.on() {
        let ty = key.data_type(&join.right().schema())?;
        if ty.is_floating() || ty.is_nested() {
            return Ok(false);
        }
    }
    Ok(read_together || node.output_partitioning().partition_count() == 1)
}

/// Whether one of the keys of a filter that an operator fills in is a part of another.
fn nests_keys(filter: &Expr) -> bool {
    let keys = filter.children();
    let holds_key = |part: &&Expr| part.exists(|it| Ok(keys.contains(&it))).unwrap_or(true);
    keys.iter().any(|key| key.children().iter().any(holds_key))
}

/// Whether a node reads all partitions of an input side by side, given whether its own are read so.
fn reads_together(node: &Plan, input: usize, read_together: bool) -> bool {
    // These start a task for each partition.
    if node.is::<RepartitionExec>()
        || node.is::<CoalescePartitionsExec>()
        || node.is::<SortPreservingMergeExec>()
    {
        return true;
    }
    read_together
        && match node.downcast_ref::<HashJoinExec>() {
            // A partition whose build side is empty does not read its probe side.
            Some(join) => input == 0 || *join.partition_mode() == PartitionMode::CollectLeft,
            None => node.children().len() == 1 || node.is::<UnionExec>(),
        }
}

/// For each column of a node, what it is in one of the node's inputs, if it comes from there.
fn origins(node: &Plan, input: usize) -> Vec<Option<Expr>> {
    let below = node.children()[input].schema();
    let column =
        |index: usize| Some(Arc::new(Column::new(below.field(index).name(), index)) as Expr);

    if let Some(projection) = node.downcast_ref::<ProjectionExec>() {
        return projection.expr().iter().map(|output| Some(output.expr.clone())).collect();
    }
    if let Some(aggregate) = node.downcast_ref::<AggregateExec>() {
        return aggregate.group_expr().expr().iter().map(|(key, _)| Some(key.clone())).collect();
    }
    if let Some(join) = node.downcast_ref::<HashJoinExec>() {
        let (_, all) =
            build_join_schema(&join.left().schema(), &join.right().schema(), join.join_type());
        let shown = join
            .projection
            .as_ref()
            .map_or_else(|| (0..all.len()).collect(), |shown| shown.to_vec());
        let side = [JoinSide::Left, JoinSide::Right][input];
        return shown
            .iter()
            .map(|&at| if all[at].side == side { column(all[at].index) } else { None })
            .collect();
    }
    if let Some(shown) =
        node.downcast_ref::<FilterExec>().and_then(|filter| filter.projection().as_ref())
    {
        return shown.iter().copied().map(column).collect();
    }
    // Every other node that lets a filter pass has its input's columns.
    if node.schema().fields().len() == below.fields().len() {
        return (0..below.fields().len()).map(column).collect();
    }
    Vec::new()
}

/// A filter with each column replaced by its origin. `None` if one has none.
fn in_terms_of(filter: &Expr, origins: &[Option<Expr>]) -> Result<Option<Expr>> {
    let mut is_whole = true;
    let replaced = filter.clone().transform_up(|expr| {
        let Some(column) = expr.downcast_ref::<Column>() else { return Ok(Transformed::no(expr)) };
        let origin = origins.get(column.index()).cloned().flatten();
        is_whole &= origin.is_some();
        Ok(origin.map_or(Transformed::no(expr), Transformed::yes))
    })?;
    Ok(is_whole.then_some(replaced.data))
}
