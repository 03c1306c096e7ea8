//! Cures for DataFusion 55's wrong answers and hangs, one a file.
//!
//! Each file says what goes wrong, and gives the number of the report in DataFusion's tracker where
//! there is one. `tests/slt/sql_plans.slt` and `sql_optimizer.slt` have cases for them. After an
//! upgrade, delete a cure and run those scripts and the generated test to learn whether it is still
//! needed.

mod barrier;
mod checkpoints;
mod cross_joins;
mod declared_bounds;
mod false_keys;
mod fences;
mod filter_pushdown;
mod float_extremes;
mod float_keys;
mod growing_states;
mod guards;
mod join_keys;
mod joins;
mod limits;
mod moving_frame;
mod opaque;
mod picked_values;
mod portions;
mod predicates;
mod projections;
mod requirements;
mod rounds;
mod rule;
mod same_names;
mod simplify;
mod stage;
mod statistics;
mod unions;
mod volatile;
mod windows;
mod zeros;

use std::sync::Arc;

#[cfg(feature = "cluster")]
pub use barrier::{BarrierExec, Stops};
use checkpoints::Checked;
pub use checkpoints::execute;
#[cfg(feature = "cluster")]
pub use checkpoints::{with_checked_joins, with_checkpoints};
use datafusion::common::Result;
use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::optimizer::optimize_projections::OptimizeProjections;
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::ExecutionPlan;
pub use fences::fenced;
pub use growing_states::LastResort;
pub use guards::{any_can_fail, any_can_fail_or_overflow, can_fail, only_where};
pub use opaque::opaque;
pub use picked_values::with_room_for_copies;
pub use portions::{in_portions, weigh_constants};
pub use rounds::SharedRound;
use rule::{around, bottom_up, step};
pub use simplify::simplified;
pub use stage::{Batches, Stage, StageExec};
pub use windows::without_shortcuts;
pub use zeros::{holds_floats, without_negative_zeros};

type Plan = Arc<dyn ExecutionPlan>;
type Rule = Arc<dyn OptimizerRule + Send + Sync>;
type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// A switch that a session may set, but that has no effect: this join loses rows with NULL keys
/// (24335, 24360).
pub const IGNORED_SWITCH: &str = "datafusion.optimizer.enable_piecewise_merge_join";

/// Builds a state that has every cure.
pub fn cured(builder: SessionStateBuilder) -> Result<SessionState> {
    crate::interrupt::follow_tasks();
    let logical = rules().into_iter().map(|rule| around(rule, checkpoints::before_rule));
    let physical = physical_rules().into_iter().map(|rule| Arc::new(Checked(rule)) as PhysicalRule);
    let mut state = builder
        .with_optimizer_rules(logical.collect())
        .with_physical_optimizer_rules(physical.collect())
        .build();
    state.register_udf(opaque::function())?;
    state.register_udf(zeros::function())?;
    for function in float_extremes::functions() {
        state.register_udaf(function)?;
    }
    Ok(state)
}

/// DataFusion's rules for logical plans, with ours among them and in their place.
fn rules() -> Vec<Rule> {
    let mut rules: Vec<Rule> = vec![bottom_up("hide_grouping_keys", opaque::hide_grouping_keys)];
    let mut postponed: Vec<Rule> = Vec::new();
    let mut last: Vec<Rule> = Vec::new();
    for rule in Optimizer::new().rules {
        match rule.name() {
            "simplify_expressions" => rules.push(Arc::new(simplify::Simplify)),
            "optimize_unions" => rules.push(around(rule, unions::unless_projected)),
            "propagate_empty_relation" => rules.push(around(rule, unions::by_position)),
            "push_down_filter" => rules.extend([
                around(rule, predicates::push_down),
                bottom_up("remove_fences", fences::remove_fences),
                bottom_up("bound_declared", declared_bounds::bound_declared),
            ]),
            "common_sub_expression_eliminate" => {
                rules.extend([bottom_up("safe_terms_first", guards::safe_terms_first), rule])
            }
            "extract_leaf_expressions" | "push_down_leaf_projections" => {
                rules.push(around(rule, volatile::unless_volatile))
            }
            // Under DISTINCT it makes a semi join of an inner one. Before the joins are put in
            // order, that could leave a product of two tables below it.
            "eliminate_join" => {
                postponed.extend([bottom_up("forget_keys", false_keys::forget_keys), rule])
            }
            "eliminate_cross_join" => {
                rules.push(around(rule, cross_joins::unless_huge));
                rules.append(&mut postponed);
            }
            "replace_distinct_aggregate" | "eliminate_duplicated_expr" | "optimize_projections" => {
                rules.extend([bottom_up("forget_keys", false_keys::forget_keys), rule])
            }
            "extract_equijoin_predicate" => {
                rules.extend([
                    rule.clone(),
                    bottom_up("keys_as_filters", join_keys::keys_as_filters),
                ]);
                // An outer join may have become an inner one since, and have been given an `=` to
                // test.
                last.extend([bottom_up("keys_as_filters", join_keys::keys_as_filters), rule]);
            }
            _ => rules.push(rule),
        }
    }
    rules.append(&mut last);
    rules.push(bottom_up("guard_join_filters", guards::guard_join_filters));
    rules.push(bottom_up("use_total_order", float_extremes::use_total_order));
    rules.push(bottom_up("one_zero_in_keys", zeros::one_zero_in_keys));
    rules.push(bottom_up("hide_operators", opaque::hide_operators));
    rules
}

/// The rules that drop the columns of a plan that nothing reads.
pub fn column_pruning() -> Optimizer {
    Optimizer::with_rules(vec![
        bottom_up("forget_keys", false_keys::forget_keys),
        Arc::new(OptimizeProjections::new()),
    ])
}

/// DataFusion's rules for physical plans, likewise.
fn physical_rules() -> Vec<PhysicalRule> {
    let mut rules = vec![
        step("hide_expansions", same_names::hide_expansions),
        step("set_limits_apart", limits::set_apart),
    ];
    for rule in PhysicalOptimizer::new().rules {
        match rule.name() {
            "aggregate_statistics" => {
                rules.push(step("aggregate_statistics", statistics::answer_totals))
            }
            "FilterPushdown" => rules.push(step("FilterPushdown", filter_pushdown::of_the_query)),
            "FilterPushdown(Post)" => {
                rules.push(step("FilterPushdown(Post)", filter_pushdown::of_operators))
            }
            "ProjectionPushdown" => rules.push(step("ProjectionPushdown", projections::push_down)),
            "EnsureRequirements" => rules.extend([
                step("replace_merge_joins", joins::replace_merge_joins),
                step("hide_join_inputs", joins::hide_inputs),
                step("hide_union_constants", unions::hide_constants),
                step("EnsureRequirements", same_names::ensure_requirements),
                step("let_sorts_be", limits::let_sorts_be),
            ]),
            "EnsureCooperative" => rules.extend([
                step("wait_for_peers", windows::wait_for_peers),
                step("meet_requirements", requirements::meet),
                rule,
            ]),
            // It keeps only the first groups of a sort, also below a window, and finds their key by
            // name (25066).
            "LimitAggregation" => {}
            // Of windows on top of one another, it reads ahead only as far as one of them looks.
            "LimitPushPastWindows" => {}
            _ => rules.push(rule),
        }
    }
    rules.push(step("split_filters", guards::split_filters));
    rules.push(step("guard_loops", joins::guard_loops));
    rules.push(step("lift_limits_from_sorted_groups", limits::lift_from_sorted_groups));
    rules.push(step("connect_readers_of_rounds", rounds::connect_readers));
    rules
}
