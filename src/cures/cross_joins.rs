//! Keeps the rule that orders the tables of a FROM list away from hundreds of them.
//!
//! It goes through all tables below each join again, in one step that cannot be stopped, so its
//! time grows with the fourth power of their number. Without it they are joined as they are written.

use datafusion::common::Result;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::OptimizerConfig;

use super::Rule;

/// The effort for one FROM of about 130 tables, which takes some tenths of a second.
const MOST_EFFORT: u64 = 130_u64.pow(4) / 4;

/// Stands around that rule, which is given the whole plan at once.
pub fn unless_huge(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    let mut effort = 0;
    count_tables(&plan, &mut effort);
    if effort > MOST_EFFORT { Ok(Transformed::no(plan)) } else { rule.rewrite(plan, config) }
}

/// How many tables a node joins. Each join adds the cube of that to `effort`.
fn count_tables(plan: &LogicalPlan, effort: &mut u64) -> u64 {
    let tables: u64 = plan.inputs().into_iter().map(|input| count_tables(input, effort)).sum();
    if !matches!(plan, LogicalPlan::Join(_)) {
        return 1;
    }
    *effort = effort.saturating_add(tables.saturating_pow(3));
    tables
}
