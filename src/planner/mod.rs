//! Chooses indexes for a query, explains the choice, and advises on indexes that do not exist yet.
//!
//! DataFusion optimizes the query first. Then [`scans`] asks each index what it offers for each
//! scan, [`outline`] reduces the query to its scans, joins, groups and sorts with their sizes,
//! [`choose`] picks the cheapest way through that outline, and [`apply`] writes the choice back
//! into the plan. The advisor runs `choose` on stored outlines.

pub mod advisor;
mod apply;
mod choose;
mod explain;
mod lookup;
mod outline;
mod planned_join;
mod rule;
mod run;
mod sample;
mod scans;

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::logical_expr::{Expr, LogicalPlan};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_planner::{DefaultPhysicalPlanner, PhysicalPlanner};
pub use explain::{ExplainOptions, Highlight};
pub use lookup::Lookup;
pub use run::{HELD_BYTES, HELD_ROWS};
#[cfg(feature = "cluster")]
pub use run::{hold_back, warn_of_damage};

use self::advisor::Workload;
use self::outline::Outline;
use self::sample::Samples;
use self::scans::Scans;
use crate::error::{Error, Result};
use crate::exec::Unseal;
use crate::index::{Indexes, Version};
use crate::kind::{Hybrid, WhyNot};
use crate::storage::Storage;

/// What a connection lets the planner do.
#[derive(Debug, Clone, Copy)]
pub struct PlanOptions {
    pub enabled: bool,
    pub hybrid: Hybrid,
    /// From this many bytes up, a source is read in the way that costs least.
    pub cost_threshold: u64,
}

pub struct Planner {
    pub indexes: Arc<Indexes>,
    pub workload: Workload,
    state: Arc<SessionState>,
    samples: Samples,
}

/// A plan, and what became of each index on its sources.
pub struct Planned {
    pub physical: Arc<dyn ExecutionPlan>,
    pub used: Vec<Arc<Version>>,
    refused: Vec<(Arc<Version>, WhyNot)>,
    /// Why the plan has no indexes, if planning with them failed.
    failure: Option<Error>,
}

impl Planned {
    fn without_indexes(physical: Arc<dyn ExecutionPlan>) -> Self {
        Self { physical, used: Vec::new(), refused: Vec::new(), failure: None }
    }
}

impl Planner {
    pub fn new(storage: &Storage, indexes: Arc<Indexes>, state: Arc<SessionState>) -> Arc<Self> {
        Arc::new(Self {
            indexes,
            workload: Workload::new(storage.system()),
            state,
            samples: Samples::default(),
        })
    }

    /// Plans an optimized query, or an EXPLAIN of one.
    async fn plan(
        &self,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
    ) -> Result<Planned> {
        let query = match plan {
            LogicalPlan::Explain(explain) => &*explain.plan,
            _ => plan,
        };
        let barred = match options.enabled {
            true => asks_for_source_position(query)?.then_some(WhyNot::NeedsSourcePosition),
            false => Some(WhyNot::Disabled),
        };
        let mut scans = Scans::gather(query, &self.indexes, options, barred, state).await?;
        let mut rewritten = None;
        if scans.any_offer() {
            let mut query = rule::min_max::rewrite(query.clone(), &scans)?;
            if scans.is_worth_measuring(&query)? {
                self.measure(&query, &mut scans, state).await?;
                query = rule::join_order::rewrite(query, &scans, state)?;
            }
            let (outline, positions) = Outline::of(&query, &scans)?;
            let estimates: Vec<_> =
                positions.iter().map(|&scan| scans.all[scan].estimates()).collect();
            let choice = choose::choose(&outline, &estimates, state.config().target_partitions());
            scans.note_choice(&outline, &choice, &positions);
            if !choice.scans.is_empty() {
                rewritten = Some(apply::apply(query, &choice, &scans, &positions, state).await?);
            }
        }
        let (used, refused) = scans.verdicts();
        let planner = DefaultPhysicalPlanner::with_extension_planners(vec![Arc::new(
            planned_join::JoinPlanner,
        )]);
        let physical = match (rewritten, plan) {
            (None, _) => planner.create_physical_plan(plan, state).await?,
            (Some(query), LogicalPlan::Explain(explain)) => {
                // EXPLAIN turns its plan into text as soon as the optimizer is done.
                let state = SessionStateBuilder::new_from_existing(state.clone())
                    .with_physical_optimizer_rule(Arc::new(Unseal));
                let explain =
                    datafusion::logical_expr::Explain { plan: Arc::new(query), ..explain.clone() };
                planner.create_physical_plan(&LogicalPlan::Explain(explain), &state.build()).await?
            }
            (Some(query), _) => Unseal.optimize(
                planner.create_physical_plan(&query, state).await?,
                state.config_options(),
            )?,
        };
        Ok(Planned { physical, used, refused, failure: None })
    }

    /// Learns how many rows pass each scan's filters, and how many values its keys have.
    async fn measure(
        &self,
        query: &LogicalPlan,
        scans: &mut Scans,
        state: &SessionState,
    ) -> Result<()> {
        let (outline, positions) = Outline::of(query, scans)?;
        for (number, scan) in scans.all.iter_mut().enumerate() {
            let orders = (0..positions.len())
                .filter(|&at| positions[at] == number)
                .flat_map(|at| outline.orders_of(at));
            self.samples
                .measure(&mut scan.need, &orders.flatten().collect::<Vec<_>>(), state)
                .await;
            scan.learn_from_indexes();
        }
        Ok(())
    }
}

/// An index's rows are in other files and at other positions than the source's.
fn asks_for_source_position(plan: &LogicalPlan) -> Result<bool> {
    let asks = |expr: &Expr| matches!(expr, Expr::ScalarFunction(call) if matches!(call.name(), "input_file_name" | "file_row_index"));
    let ended = plan.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            Ok(if expr.exists(|expr| Ok(asks(expr)))? {
                TreeNodeRecursion::Stop
            } else {
                TreeNodeRecursion::Continue
            })
        })
    })?;
    Ok(ended == TreeNodeRecursion::Stop)
}
