//! Keeps limits out of the way while DataFusion moves sorts about.
//!
//! A sort that keeps only its first rows is taken apart and put together elsewhere, and on the way
//! its limit can be lost, or be given to another sort. A sort above an OFFSET is moved below it. So
//! for that step each limit stands by itself, behind a barrier. DataFusion's own rule then hands it
//! back to its sort.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::physical_plan::aggregates::AggregateExec;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::limit::GlobalLimitExec;
use datafusion::physical_plan::projection::ProjectionExec;
use datafusion::physical_plan::sorts::sort::SortExec;

use super::Plan;
use super::barrier::{BarrierExec, Stops};

/// The step before DataFusion's other rules.
pub fn set_apart(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    let plan = plan.transform_down(below_projection)?.data.transform_up(|node| {
        if let Some(limit) = node.downcast_ref::<GlobalLimitExec>() {
            // Under an OFFSET, the sort keeps the skipped rows too. One limit does for both.
            let input = without_barrier(limit.input());
            let inner = input.downcast_ref::<GlobalLimitExec>().filter(|inner| {
                inner.skip() == 0
                    && limit
                        .fetch()
                        .is_some_and(|fetch| inner.fetch() == Some(limit.skip() + fetch))
            });
            let input = inner.map_or(limit.input(), GlobalLimitExec::input);
            return Ok(Transformed::yes(limited(input.clone(), limit.skip(), limit.fetch())));
        }
        let Some(sort) = node.downcast_ref::<SortExec>().filter(|sort| sort.fetch().is_some())
        else {
            return Ok(Transformed::no(node));
        };
        // Below a join, this would become a sort of every row.
        let whole = SortExec::new(
            sort.expr().clone(),
            BarrierExec::over(sort.input().clone(), Stops::Sorts),
        );
        Ok(Transformed::yes(limited(Arc::new(whole), 0, sort.fetch())))
    })?;
    without_top_barrier(plan.data)
}

/// A sort whose keys are projected away seems to be of no use, so a limit must stand right on it.
fn below_projection(node: Plan) -> Result<Transformed<Plan>> {
    let Some(limit) = node.downcast_ref::<GlobalLimitExec>() else {
        return Ok(Transformed::no(node));
    };
    let Some(projection) = limit.input().downcast_ref::<ProjectionExec>() else {
        return Ok(Transformed::no(node));
    };
    let below = GlobalLimitExec::new(projection.input().clone(), limit.skip(), limit.fetch());
    replace_children_if_necessary(limit.input().clone(), vec![Arc::new(below)])
        .map(Transformed::yes)
}

/// The limit of the whole query has nothing above it to be kept from.
fn without_top_barrier(plan: Plan) -> Result<Plan> {
    match plan.downcast_ref::<ProjectionExec>().map(|projection| projection.input().clone()) {
        Some(input) => replace_children_if_necessary(plan, vec![without_top_barrier(input)?]),
        None => Ok(without_barrier(&plan).clone()),
    }
}

fn limited(input: Plan, skip: usize, fetch: Option<usize>) -> Plan {
    let order = input.properties().output_ordering().cloned();
    let mut limit = GlobalLimitExec::new(input, skip, fetch);
    limit.set_required_ordering(order);
    BarrierExec::over(Arc::new(limit), Stops::Order)
}

fn without_barrier(plan: &Plan) -> &Plan {
    plan.downcast_ref::<BarrierExec>().map_or(plan, |barrier| &barrier.input)
}

/// The step after the sorts have been placed.
pub fn let_sorts_be(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        Ok(match node.downcast_ref::<BarrierExec>() {
            Some(barrier) if barrier.stops == Stops::Sorts => {
                Transformed::yes(barrier.input.clone())
            }
            _ => Transformed::no(node),
        })
    })
    .data()
}

/// The last step. A DISTINCT that was told to stop early fails if its input has turned out to be
/// sorted since.
pub fn lift_from_sorted_groups(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        Ok(match node.downcast_ref::<AggregateExec>() {
            Some(groups)
                if groups.limit_options().is_some()
                    && !groups.is_unordered_unfiltered_group_by_distinct() =>
            {
                Transformed::yes(Arc::new(groups.with_new_limit_options(None)) as Plan)
            }
            _ => Transformed::no(node),
        })
    })
    .data()
}
