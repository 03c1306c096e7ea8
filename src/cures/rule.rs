//! Makes rules for DataFusion's two optimizers out of plain functions.

use std::sync::Arc;

use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::logical_expr::LogicalPlan;
use datafusion::optimizer::{ApplyOrder, OptimizerConfig, OptimizerRule};
use datafusion::physical_optimizer::PhysicalOptimizerRule;

use super::{PhysicalRule, Plan, Rule};

/// Is called in place of a rule, and calls that rule where it sees fit.
type Rewrite = fn(&Rule, LogicalPlan, &dyn OptimizerConfig) -> Result<Transformed<LogicalPlan>>;

pub fn around(rule: Rule, rewrite: Rewrite) -> Rule {
    Arc::new(Around { rule, rewrite })
}

/// A rule for logical plans, with a function around it.
#[derive(Debug)]
struct Around {
    rule: Rule,
    rewrite: Rewrite,
}

impl OptimizerRule for Around {
    fn name(&self) -> &str {
        self.rule.name()
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        self.rule.apply_order()
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        config: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        (self.rewrite)(&self.rule, plan, config)
    }
}

/// Rewrites one node of a logical plan.
type RewriteNode = fn(LogicalPlan) -> Result<Transformed<LogicalPlan>>;

pub fn bottom_up(name: &'static str, rewrite: RewriteNode) -> Rule {
    Arc::new(BottomUp { name, rewrite })
}

/// A function as a rule for logical plans, which is given each node after its inputs.
#[derive(Debug)]
struct BottomUp {
    name: &'static str,
    rewrite: RewriteNode,
}

impl OptimizerRule for BottomUp {
    fn name(&self) -> &str {
        self.name
    }

    fn apply_order(&self) -> Option<ApplyOrder> {
        Some(ApplyOrder::BottomUp)
    }

    fn rewrite(
        &self,
        plan: LogicalPlan,
        _: &dyn OptimizerConfig,
    ) -> Result<Transformed<LogicalPlan>> {
        (self.rewrite)(plan)
    }
}

pub fn step(name: &'static str, run: fn(Plan, &ConfigOptions) -> Result<Plan>) -> PhysicalRule {
    Arc::new(Step { name, run })
}

/// A function as a rule for physical plans.
#[derive(Debug)]
struct Step {
    name: &'static str,
    run: fn(Plan, &ConfigOptions) -> Result<Plan>,
}

impl PhysicalOptimizerRule for Step {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        (self.run)(plan, config)
    }

    fn name(&self) -> &str {
        self.name
    }

    // An answer from statistics is never NULL, which the aggregate could have been.
    fn schema_check(&self) -> bool {
        false
    }
}
