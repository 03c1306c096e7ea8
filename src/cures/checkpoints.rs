//! Puts [checkpoints](crate::interrupt) into DataFusion's planning and into its plans.
//!
//! DataFusion yields only after so many reads of a source. It may compute for hours before then:
//! in a rule of the optimizer, in a costly function, in a recursion, or in a join whose keys repeat.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::Transformed;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{ColumnarValue, LogicalPlan};
use datafusion::optimizer::OptimizerConfig;
use datafusion::physical_expr::expressions::lit;
use datafusion::physical_expr::{PhysicalExpr, PhysicalExprRef};
use datafusion::physical_optimizer::PhysicalOptimizerRule;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::joins::utils::JoinFilter;
use datafusion::physical_plan::joins::{HashJoinExec, NestedLoopJoinExec, SortMergeJoinExec};
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;

use super::barrier::{BarrierExec, Stops};
use super::growing_states::with_room_for_states;
use super::portions::guarded;
use super::{PhysicalRule, Plan, Rule};
use crate::interrupt::checkpoint;

/// Stands around each rule for logical plans.
pub fn before_rule(
    rule: &Rule,
    plan: LogicalPlan,
    config: &dyn OptimizerConfig,
) -> Result<Transformed<LogicalPlan>> {
    checkpoint()?;
    rule.rewrite(plan, config)
}

/// A rule for physical plans, with a checkpoint before each use.
#[derive(Debug)]
pub struct Checked(pub PhysicalRule);

impl PhysicalOptimizerRule for Checked {
    fn optimize(&self, plan: Plan, config: &ConfigOptions) -> Result<Plan> {
        checkpoint()?;
        self.0.optimize(plan, config)
    }

    fn name(&self) -> &str {
        self.0.name()
    }

    fn schema_check(&self) -> bool {
        self.0.schema_check()
    }
}

/// Starts a plan, with checkpoints in it.
pub fn execute(plan: Plan, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
    execute_stream(with_checkpoints(plan, &|_| false)?, context)
}

/// The plan with checkpoints, except in the parts that `runs_elsewhere`.
pub fn with_checkpoints(plan: Plan, runs_elsewhere: &dyn Fn(&Plan) -> bool) -> Result<Plan> {
    if runs_elsewhere(&plan) {
        return Ok(plan);
    }
    let mut inputs = Vec::new();
    for input in plan.children() {
        let input = with_checkpoints(input.clone(), runs_elsewhere)?;
        inputs.push(guarded(&plan, with_room_for_states(&plan, input))?);
    }
    let plan = replace_children_if_necessary(plan, inputs)?;
    let plan = with_checked_pairs(plan)?;
    match plan.is::<RecursiveQueryExec>() || plan.is::<SortMergeJoinExec>() {
        true => Ok(BarrierExec::over(plan, Stops::Runaway)),
        false => Ok(plan),
    }
}

/// The plan with checkpoints in its joins, and no further operator. It is for a worker, whose
/// metrics are matched with the server's plan by position.
#[cfg(feature = "cluster")]
pub fn with_checked_joins(plan: Plan) -> Result<Plan> {
    let inputs = plan.children().into_iter().map(|input| with_checked_joins(input.clone()));
    let inputs = inputs.collect::<Result<_>>()?;
    with_checked_pairs(replace_children_if_necessary(plan, inputs)?)
}

/// A join tests its condition on each lot of pairs, so that is where its checkpoint goes.
fn with_checked_pairs(plan: Plan) -> Result<Plan> {
    let checked = |filter: &JoinFilter| {
        let condition = Arc::new(CheckedCondition(filter.expression().clone()));
        JoinFilter::new(condition, filter.column_indices().to_vec(), filter.schema().clone())
    };

    if let Some(join) = plan.downcast_ref::<HashJoinExec>() {
        // Also with no condition, a semi join goes through all pairs and may give no row meanwhile.
        let always = JoinFilter::new(lit(true), Vec::new(), Arc::new(Schema::empty()));
        let filter = checked(join.filter().unwrap_or(&always));
        return join.builder().with_filter(Some(filter)).build_exec();
    }
    if let Some(join) = plan.downcast_ref::<NestedLoopJoinExec>()
        && let Some(filter) = join.filter()
    {
        return Ok(Arc::new(NestedLoopJoinExec::try_new(
            join.left().clone(),
            join.right().clone(),
            Some(checked(filter)),
            join.join_type(),
            join.projection().as_deref().map(<[usize]>::to_vec),
        )?));
    }
    if let Some(join) = plan.downcast_ref::<SortMergeJoinExec>() {
        let join = SortMergeJoinExec::try_new(
            join.left().clone(),
            join.right().clone(),
            join.on().to_vec(),
            join.filter().as_ref().map(checked),
            join.join_type(),
            join.sort_options().to_vec(),
            join.null_equality(),
        )?;
        return Ok(Arc::new(join));
    }
    Ok(plan)
}

/// A join's condition, with a checkpoint before each use.
#[derive(Debug, PartialEq, Eq, Hash)]
struct CheckedCondition<T = PhysicalExprRef>(T);

impl fmt::Display for CheckedCondition {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl PhysicalExpr for CheckedCondition {
    fn data_type(&self, schema: &Schema) -> Result<DataType> {
        self.0.data_type(schema)
    }

    fn nullable(&self, schema: &Schema) -> Result<bool> {
        self.0.nullable(schema)
    }

    fn evaluate(&self, pairs: &RecordBatch) -> Result<ColumnarValue> {
        checkpoint()?;
        self.0.evaluate(pairs)
    }

    fn children(&self) -> Vec<&PhysicalExprRef> {
        vec![&self.0]
    }

    fn with_new_children(
        self: Arc<Self>,
        mut children: Vec<PhysicalExprRef>,
    ) -> Result<PhysicalExprRef> {
        Ok(Arc::new(Self(children.remove(0))))
    }

    fn fmt_sql(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt_sql(f)
    }
}
