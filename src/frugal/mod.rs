//! A second way to plan a query, for when the first has run out of memory.
//!
//! A frugal plan has one partition and small batches. In place of each operator of DataFusion's that
//! cannot spill, or that needs much memory to do so, it has one that keeps to a [`Budget`]:
//!
//! | Work | In a frugal plan |
//! |---|---|
//! | A hash join | [`join`] cuts both sides into files, and joins each pair |
//! | A sort, or the first of very many rows | [`sort`] merges sorted files |
//! | DISTINCT in an aggregate; an aggregate that holds its values | [`groups`] sorts the rows first |
//! | A window that reads whole partitions | [`window`] holds one, and only the columns it reads |

mod budget;
mod groups;
mod join;
mod keys;
mod sort;
mod spool;
mod window;

use std::sync::Arc;

pub use budget::{Budget, limit_of};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::execution::{SessionState, SessionStateBuilder};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::ExecutionPlan;
pub use sort::Sorter;

use crate::cures::LastResort;

type Plan = Arc<dyn ExecutionPlan>;
/// Gives what is to stand in an operator's place, if anything.
type Replace = fn(&Plan, &Budget) -> Result<Option<Plan>>;

const BATCH_ROWS: usize = 2048;
/// By how much batches shrink after an attempt that met wide rows.
const SHRINKAGE: usize = 32;

/// How sparing a frugal plan is.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Frugality {
    batch_rows: usize,
    /// For each operator. By default, a share of the memory limit.
    bytes: Option<usize>,
}

impl Frugality {
    pub fn new(bytes: Option<usize>) -> Self {
        Self { batch_rows: BATCH_ROWS, bytes }
    }

    /// What to try after an attempt has run out of memory, if anything could help.
    pub fn after(failed: Option<Self>, had_wide_rows: bool) -> Option<Self> {
        let same = failed.unwrap_or(Self::new(None));
        let batch_rows = if had_wide_rows { same.batch_rows / SHRINKAGE } else { same.batch_rows };
        Some(Self { batch_rows: batch_rows.max(1), ..same }).filter(|next| Some(*next) != failed)
    }

    /// The state that plans and runs queries in this way.
    pub fn state(self, usual: &SessionState) -> SessionState {
        let mut config = usual.config().clone().with_target_partitions(1);
        let batch_rows = self.batch_rows.min(config.batch_size());
        config = config.with_batch_size(batch_rows).with_extension(Arc::new(self));
        config.set_extension(Arc::new(LastResort));
        // This keeps the index planner from settling on hash joins of its own. With one partition
        // DataFusion plans them all the same, and they are replaced.
        config.options_mut().optimizer.prefer_hash_join = false;

        let mut budget = Budget::new(&usual.runtime_env().memory_pool, batch_rows);
        budget.bytes = self.bytes.unwrap_or(budget.bytes).min(budget.bytes);
        let rule = |name, replace: Replace| -> Arc<dyn PhysicalOptimizerRule + Send + Sync> {
            Arc::new(Replacing { name, replace, budget: budget.clone() })
        };
        let mut rules = Vec::new();
        for own in usual.physical_optimizers() {
            rules.push(own.clone());
            // These change the order of rows, so they come before any rule relies on it.
            if own.name() == "join_selection" {
                rules.push(rule("frugal_joins", join::replace));
                rules.push(rule("frugal_groups", groups::replace));
            }
        }
        rules.push(rule("frugal_sorts", sort::replace));
        rules.push(rule("frugal_windows", window::replace));

        let builder = SessionStateBuilder::new_from_existing(usual.clone());
        builder.with_config(config).with_physical_optimizer_rules(rules).build()
    }
}

/// The rule that replaces one kind of operator.
#[derive(Debug)]
struct Replacing {
    name: &'static str,
    replace: Replace,
    budget: Budget,
}

impl PhysicalOptimizerRule for Replacing {
    fn optimize(&self, plan: Plan, _: &ConfigOptions) -> Result<Plan> {
        plan.transform_up(|node| {
            Ok((self.replace)(&node, &self.budget)?.map_or(Transformed::no(node), Transformed::yes))
        })
        .data()
    }

    fn name(&self) -> &str {
        self.name
    }

    fn schema_check(&self) -> bool {
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_shrink_only_for_wide_rows_and_the_attempts_end() {
        let sizes = |wide| {
            let next = |failed: &Frugality| Frugality::after(Some(*failed), wide);
            let attempts = std::iter::successors(Frugality::after(None, wide), next);
            attempts.map(|attempt| attempt.batch_rows).collect::<Vec<_>>()
        };
        assert_eq!(sizes(false), [2048]);
        assert_eq!(sizes(true), [64, 2, 1]);
    }
}
