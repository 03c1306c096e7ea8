//! Aggregates over windows, without DataFusion's shortcuts.
//!
//! - To share a sort, it runs a window backward, which turns the elements of an `array_agg` round.
//! - It takes a running `min`, `max` or `count` to be sorted, also where it starts with NULL or the
//!   frame moves.
//! - It subtracts the rows that leave a frame: see [`moving_frame`].
//! - It gives the result for a frame that ends before the current row without waiting for that
//!   row's peers. With a NULL key they are all in the frame.

use std::sync::Arc;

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

use super::checkpoints::Checked;
use super::{Plan, moving_frame};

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
        Ok(Box::new(Checked(self.0.accumulator(arguments)?)))
    }

    fn create_sliding_accumulator(
        &self,
        arguments: AccumulatorArgs,
    ) -> Result<Box<dyn Accumulator>> {
        Ok(Box::new(Checked(moving_frame::accumulator(&self.0, arguments)?)))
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
