//! Aggregates over windows, without DataFusion's shortcuts.
//!
//! - To share a sort, it runs a window backward, which turns the elements of an `array_agg` round.
//! - It takes a running `min`, `max` or `count` to be sorted, also where it starts with NULL or the frame moves.
//! - It subtracts the rows that leave a frame: see [`moving_frame`].
//! - It gives the result for a frame that ends before the current row without waiting for that row's peers. With a
//!   NULL key they are all in the frame.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{AccumulatorArgs, StateFieldsArgs};
use datafusion::logical_expr::utils::AggregateOrderSensitivity;
use datafusion::logical_expr::{
    Accumulator, AggregateUDF, AggregateUDFImpl, Signature, WindowFrame, WindowFrameBound, WindowFrameUnits,
};

use super::moving_frame;

/// The same frame, for which each row waits until a later key has been seen.
pub fn waiting_for_peers(frame: WindowFrame) -> WindowFrame {
    if frame.units != WindowFrameUnits::Range {
        return frame;
    }
    // Whether to wait is decided from the bounds when a frame is made, and is not looked at again.
    let mut waiting = WindowFrame::new_bounds(frame.units, frame.start_bound, WindowFrameBound::CurrentRow);
    waiting.end_bound = frame.end_bound;
    waiting
}

/// The same aggregate, of which the optimizer knows nothing.
pub fn without_shortcuts(function: Arc<AggregateUDF>) -> Arc<AggregateUDF> {
    Arc::new(Plain(function).into())
}

/// Passes on what computes the aggregate inside it, and nothing else.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Plain(Arc<AggregateUDF>);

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
        self.0.accumulator(arguments)
    }

    fn create_sliding_accumulator(&self, arguments: AccumulatorArgs) -> Result<Box<dyn Accumulator>> {
        moving_frame::accumulator(&self.0, arguments)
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
