//! Gives up early on an aggregate that holds its values, such as `count(DISTINCT x)`.
//!
//! To pass such states on or to spill them, DataFusion copies them all twice in one step, and tells
//! the pool nothing. So there must be room for that at all times. Where there is none, the statement
//! starts again with a [frugal](crate::frugal) plan, which sorts the rows instead.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::aggregate::AggregateFunctionExpr;
use datafusion::physical_plan::InputOrderMode;
use datafusion::physical_plan::aggregates::AggregateExec;
use futures::StreamExt;

use super::Plan;
use super::stage::{Batches, Stage, StageExec};
use crate::heap::{ask, in_use, weigh_batch};

const COPIES: usize = 2;
/// The states take at most so many times the bytes of their rows. Any more is other statements'.
const MOST_BLOAT: usize = 8;

/// Marks the settings of a frugal plan.
#[derive(Debug)]
pub struct LastResort;

/// The input of an operator, behind a guard if that is an aggregate which holds all its values.
pub fn with_room_for_states(operator: &Plan, input: Plan) -> Plan {
    let has_list = |call: &Arc<AggregateFunctionExpr>| {
        call.state_fields().is_ok_and(|state| state.iter().any(|part| part.data_type().is_nested()))
    };
    let holds_all = operator.downcast_ref::<AggregateExec>().is_some_and(|aggregate| {
        *aggregate.input_order_mode() == InputOrderMode::Linear
            && aggregate.aggr_expr().iter().any(has_list)
    });
    if holds_all { StageExec::like(&input, input.clone(), Growing) } else { input }
}

/// The guard. It takes what the process has grown since the first batch for the states' size.
#[derive(Debug)]
struct Growing;

impl Stage for Growing {
    fn name(&self) -> &'static str {
        "RoomForStatesExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches {
        let input = inputs.remove(0);
        // No attempt comes after a frugal one, so that goes as far as it can.
        if context.session_config().get_extension::<LastResort>().is_some() {
            return input;
        }
        let mut at_first = None;
        let mut passed = 0_usize;
        let checked = move |batch: Result<RecordBatch>| -> Result<RecordBatch> {
            let batch = batch?;
            let coming = weigh_batch(&batch);
            let grown = in_use().saturating_sub(*at_first.get_or_insert_with(in_use));
            let held = grown.min(passed.saturating_mul(MOST_BLOAT));
            ask(COPIES * (held + coming), "an aggregate's state")?;
            passed = passed.saturating_add(coming);
            Ok(batch)
        };
        input.map(checked).boxed()
    }
}
