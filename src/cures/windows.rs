//! Aggregates over windows, without DataFusion's shortcuts.
//!
//! - To share a sort, it runs a window backward, which turns the elements of an `array_agg` round.
//! - It takes a running `min`, `max` or `count` to be sorted, also where it starts with NULL or the
//!   frame moves.
//! - It subtracts the rows that leave a frame: see [`moving_frame`].
//! - It gives the result for a frame that ends before the current row without waiting for that
//!   row's peers. With a NULL key they are all in the frame.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, WindowFrameBound, WindowFrameUnits,
};
use datafusion::physical_plan::WindowExpr;
use datafusion::physical_plan::windows::{BoundedWindowAggExec, WindowAggExec};

use super::{Plan, moving_frame};
use crate::heap::{in_use, weigh_value};
use crate::interrupt::{checkpoint, make_room, note_wide_rows};

/// A result of fewer bytes is no larger than the row that it joins.
pub(super) const LONG_RESULT: usize = 1024;
/// From here up, a batch of results may be too large even in a frugal plan.
pub(super) const WIDE_RESULT: usize = 16 << 10;

/// Has each partition read whole before any result is given, where a RANGE frame ends before the
/// current row.
pub fn wait_for_peers(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    let ends_early = |call: &Arc<dyn WindowExpr>| {
        let frame = call.get_window_frame();
        frame.units == WindowFrameUnits::Range
            && matches!(frame.end_bound, WindowFrameBound::Preceding(_))
    };
    plan.transform_up(|node| match node.downcast_ref::<BoundedWindowAggExec>() {
        Some(window) if window.window_expr().iter().any(ends_early) => {
            let is_partitioned = !window.partition_keys().is_empty();
            let whole = WindowAggExec::try_new(
                window.window_expr().to_vec(),
                window.input().clone(),
                is_partitioned,
            )?;
            Ok(Transformed::yes(Arc::new(whole) as Plan))
        }
        _ => Ok(Transformed::no(node)),
    })
    .data()
}

/// The same aggregate, of which the optimizer knows nothing.
pub fn without_shortcuts(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
    Arc::new(Plain(function).into())
}

/// Passes on what computes the aggregate inside it, and nothing else.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Plain(Arc<AggregateUDF>);

impl Plain {
    /// Whether the state is the rows' values as they came, and the result is a list of them.
    fn lists_rows(&self, arguments: &AccumulatorArgs) -> bool {
        self.0.name() == "array_agg" && !arguments.is_distinct && arguments.order_bys.is_empty()
    }
}

impl AggregateUDFImpl for Plain {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn coerce_types(&self, types: &[DataType]) -> Result<Vec<DataType>> {
        self.0.coerce_types(types)
    }

    fn return_type(&self, types: &[DataType]) -> Result<DataType> {
        self.0.return_type(types)
    }

    fn return_field(&self, fields: &[FieldRef]) -> Result<FieldRef> {
        self.0.return_field(fields)
    }

    fn accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        let lists_rows = self.lists_rows(&arguments);
        Ok(Watched::over(self.0.accumulator(arguments)?, lists_rows))
    }

    fn create_sliding_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn Accumulator>> {
        let lists_rows = self.lists_rows(&arguments);
        Ok(Watched::over(moving_frame::accumulator(&self.0, arguments)?, lists_rows))
    }

    fn is_nullable(&self) -> bool {
        self.0.is_nullable()
    }

    fn default_value(&self, ty: &DataType) -> Result<ScalarValue> {
        self.0.default_value(ty)
    }

    fn state_fields(&self, arguments: StateFieldsArgs) -> Result<Vec<FieldRef>> {
        self.0.state_fields(arguments)
    }

    fn order_sensitivity(&self) -> AggregateOrderSensitivity {
        self.0.order_sensitivity()
    }
}

/// An aggregate over a window, with a checkpoint before each result and room for its copies.
///
/// A window computes all rows of a partition in one go. Each may cost as much as its frame, and get
/// a result as large.
#[derive(Debug)]
struct Watched {
    inner: Box<dyn Accumulator>,
    /// See [`Plain::lists_rows`].
    lists_rows: bool,
    /// The rows since the last result, which may all be given the next one.
    new_rows: usize,
    /// The bytes of the long results so far, which are copied into one column in the end.
    given: usize,
}

impl Watched {
    fn over(inner: Box<dyn Accumulator>, lists_rows: bool) -> Box<dyn Accumulator> {
        Box::new(Self { inner, lists_rows, new_rows: 0, given: 0 })
    }

    /// DataFusion keeps an array for each row that came, and joins them all for each result. In
    /// their place it gets the one array that it has just made of them.
    fn keep_joined(&mut self, result: &ScalarValue) -> Result<()> {
        if let ScalarValue::List(list) = result
            && self.lists_rows
            && self.inner.supports_retract_batch()
        {
            let items = [list.value(0)];
            self.inner.retract_batch(&items)?;
            self.inner.update_batch(&items)?;
        }
        Ok(())
    }
}

impl Accumulator for Watched {
    fn evaluate(&mut self) -> Result<ScalarValue> {
        checkpoint()?;
        let result = self.inner.evaluate()?;
        let rows = std::mem::take(&mut self.new_rows).max(1);
        let bytes = weigh_value(&result);
        if bytes > WIDE_RESULT && rows == 1 {
            note_wide_rows();
        }
        if bytes > LONG_RESULT {
            self.keep_joined(&result)?;
            self.given = self.given.saturating_add(bytes * rows).min(in_use());
            make_room(self.given + 2 * bytes * rows, "a window's result for each row")?;
        }
        Ok(result)
    }

    fn update_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.new_rows += arguments.first().map_or(0, |values| values.len());
        self.inner.update_batch(arguments)
    }

    fn retract_batch(&mut self, arguments: &[ArrayRef]) -> Result<()> {
        self.inner.retract_batch(arguments)
    }

    fn supports_retract_batch(&self) -> bool {
        self.inner.supports_retract_batch()
    }

    fn state(&mut self) -> Result<Vec<ScalarValue>> {
        self.inner.state()
    }

    fn merge_batch(&mut self, states: &[ArrayRef]) -> Result<()> {
        self.inner.merge_batch(states)
    }

    fn size(&self) -> usize {
        self.inner.size()
    }
}
