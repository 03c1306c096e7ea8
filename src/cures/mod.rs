//! Cures for DataFusion 55's wrong answers and hangs, one a file.
//!
//! Each file says what goes wrong, and gives the number of the report in DataFusion's tracker where there is one.
//! `tests/slt/sql_plans.slt` has a case for each. After an upgrade, delete a cure and run that script and the generated
//! test to learn whether it is still needed.

mod filter_pushdown;
mod float_extremes;
mod moving_frames;
mod null_safe_keys;
mod opaque;
mod predicates;
mod simplify;
mod yield_in_loops;

use std::sync::Arc;

use datafusion::execution::{FunctionRegistry, SessionState, SessionStateBuilder};
use datafusion::optimizer::{Optimizer, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_optimizer::optimizer::PhysicalOptimizer;
use datafusion::physical_plan::filter_pushdown::FilterPushdownPhase;
pub use moving_frames::forgetting;

use crate::error::Result;

type Rule = Arc<dyn OptimizerRule + Send + Sync>;
type PhysicalRule = Arc<dyn PhysicalOptimizerRule + Send + Sync>;

/// Builds a state that has every cure.
pub fn cured(builder: SessionStateBuilder) -> Result<SessionState> {
    let mut state = builder.with_optimizer_rules(rules()).with_physical_optimizer_rules(physical_rules()).build();
    state.register_udf(opaque::function())?;
    for function in float_extremes::functions() {
        state.register_udaf(function)?;
    }
    Ok(state)
}

/// DataFusion's rules for logical plans, with ours among them and in their place.
fn rules() -> Vec<Rule> {
    let mut rules: Vec<Rule> = vec![Arc::new(opaque::HideGroupingKeys)];
    let mut last: Vec<Rule> = Vec::new();
    for rule in Optimizer::new().rules {
        match rule.name() {
            "simplify_expressions" => rules.push(Arc::new(simplify::Simplify)),
            "push_down_filter" => rules.push(Arc::new(predicates::WithPlainComparisons(rule))),
            "extract_equijoin_predicate" => {
                rules.extend([rule.clone(), Arc::new(null_safe_keys::NullSafeKeys)]);
                // An outer join may have become an inner one since, and have been given an `=` to test.
                last.extend([Arc::new(null_safe_keys::NullSafeKeys), rule]);
            }
            _ => rules.push(rule),
        }
    }
    rules.append(&mut last);
    rules.push(Arc::new(float_extremes::UseTotalOrder));
    rules.push(Arc::new(opaque::HideOperators));
    rules
}

/// The same for physical plans.
fn physical_rules() -> Vec<PhysicalRule> {
    let mut rules: Vec<PhysicalRule> = Vec::new();
    for rule in PhysicalOptimizer::new().rules {
        match rule.name() {
            "FilterPushdown" => rules.push(Arc::new(filter_pushdown::ByPosition(FilterPushdownPhase::Pre))),
            "FilterPushdown(Post)" => rules.push(Arc::new(filter_pushdown::ByPosition(FilterPushdownPhase::Post))),
            _ => rules.push(rule),
        }
    }
    rules.push(Arc::new(yield_in_loops::YieldInLoops));
    rules
}
