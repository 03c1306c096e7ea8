//! Aggregates over a window frame that moves.
//!
//! DataFusion subtracts each row that leaves the frame. That cannot undo a NaN, an infinity or a
//! rounding, so the row goes on spoiling every later result. Many aggregates cannot subtract at
//! all. Here a row that has left has no part in any result, in one of three ways:
//!
//! 1. It is subtracted where that is exact, as for a count.
//! 2. Where the state is small, the frame is a queue made of two stacks, so that a row costs the
//!    same however wide the frame is. New rows are added to one running state. When a row must
//!    leave and the other stack is empty, all rows move there, newest first, each with the state of
//!    itself and the rows after it. A result merges the top of that stack with the running state.
//! 3. Any other aggregate is computed anew for each frame.

use std::collections::VecDeque;
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::common::{Result, ScalarValue, internal_err};
use datafusion::logical_expr::function::AccumulatorArgs;
use datafusion::logical_expr::{Accumulator, AggregateUDF};
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};

/// How the names of the aggregates that subtract exactly begin.
const SUBTRACTING: [&str; 7] =
    ["count", "min", "max", "median", "exact_sum", "array_agg", "collected_"];

/// The same for those whose state is small, and does not show the order of the rows.
const ADDING: [&str; 10] =
    ["sum", "avg", "stddev", "var", "covar", "corr", "regr_", "exact_", "interval_", "bit_"];

/// What computes an aggregate over a frame whose start moves.
pub fn accumulator(
    function: &Arc<AggregateUDF>,
    arguments: AccumulatorArgs,
) -> Result<Box<dyn Accumulator>> {
    let name = function.name();
    let is_among = |starts: &[&str]| starts.iter().any(|start| name.starts_with(start));
    let subtracts = match arguments.is_distinct {
        true => name == "count",
        false => {
            is_among(&SUBTRACTING) || (name == "sum" && !arguments.return_type().is_floating())
        }
    };
    if subtracts {
        return function.create_sliding_accumulator(arguments);
    }

    let call = AggregateExprBuilder::new(function.clone(), arguments.exprs.to_vec())
        .schema(Arc::new(arguments.schema.clone()))
        .alias(arguments.name)
        .with_distinct(arguments.is_distinct)
        .build()?;
    if arguments.is_distinct || !is_among(&ADDING) {
        return Ok(Box::new(Recomputed { call, batches: VecDeque::new() }));
    }
    let running = call.create_accumulator()?;
    Ok(Box::new(Frame { call, running, newer: Vec::new(), older: Vec::new() }))
}

/// The rows in a frame, as two stacks.
#[derive(Debug)]
struct Frame {
    call: AggregateFunctionExpr,
    /// The arguments of the newer rows, in the batches in which they came, and their state.
    newer: Vec<Vec<ArrayRef>>,
    running: Box<dyn Accumulator>,
    /// For each older row, the state of it and the older rows after it. The oldest is last.
    older: Vec<Vec<ScalarValue>>,
}

impl Frame {
    fn turn_over(&mut self) -> Result<()> {
        let mut suffix = self.call.create_accumulator()?;
        for arguments in self.newer.drain(..).rev() {
            for row in (0..arguments[0].len()).rev() {
                suffix.update_batch(
                    &arguments.iter().map(|values| values.slice(row, 1)).collect::<Vec<_>>(),
                )?;
                self.older.push(suffix.state()?);
            }
        }
        self.running = self.call.create_accumulator()?;
        Ok(())
    }

    fn whole(&mut self) -> Result<Box<dyn Accumulator>> {
        let mut whole = self.call.create_accumulator()?;
        for state in self.older.last().into_iter().chain([&self.running.state()?]) {
            whole.merge_batch(
                &state.iter().map(ScalarValue::to_array).collect::<Result<Vec<_>>>()?,
            )?;
        }
        Ok(whole)
    }
}

impl Accumulator for Frame {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.newer.push(arguments.to_vec());
        self.running.update_batch(arguments)
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        for _ in 0..arguments[0].len() {
            if self.older.is_empty() {
                self.turn_over()?;
            }
            self.older.pop();
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.whole()?.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.whole()?.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window frame cannot be merged")
    }

    fn size(&self) -> usize {
        size_of::<Self>()
            + self.running.size()
            + self.older.len() * self.older.last().map_or(0, ScalarValue::size_of_vec)
    }
}

/// The rows in a frame, of which each result is computed from the start.
#[derive(Debug)]
struct Recomputed {
    call: AggregateFunctionExpr,
    /// The arguments of the rows, in the batches in which they came.
    batches: VecDeque<Vec<ArrayRef>>,
}

impl Recomputed {
    fn whole(&self) -> Result<Box<dyn Accumulator>> {
        let mut whole = self.call.create_accumulator()?;
        self.batches.iter().try_for_each(|arguments| whole.update_batch(arguments))?;
        Ok(whole)
    }
}

impl Accumulator for Recomputed {
    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.batches.push_back(arguments.to_vec());
        Ok(())
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        let mut leaving = arguments[0].len();
        while let Some(oldest) = self.batches.pop_front() {
            let rows = oldest[0].len();
            if rows > leaving {
                let staying = oldest.iter().map(|values| values.slice(leaving, rows - leaving));
                self.batches.push_front(staying.collect());
                break;
            }
            leaving -= rows;
        }
        Ok(())
    }

    fn supports_retract_batch(&self) -> bool {
        true
    }

    fn evaluate(&mut self) -> Result<ScalarValue> {
        self.whole()?.evaluate()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.whole()?.state()
    }

    fn merge_batch(&mut self, _: &[ArrayRef]) -> Result<()> {
        internal_err!("a window frame cannot be merged")
    }

    fn size(&self) -> usize {
        size_of::<Self>() + self.batches.len() * size_of::<Vec<ArrayRef>>()
    }
}
