//! Asks for room where `first_value` and its kin give one long value to many rows.
//!
//! DataFusion computes them for a batch or a whole partition in one go, with a copy of the value
//! for each row.

use std::ops::Range;
use std::sync::{Arc, Weak};

use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::datatypes::{DataType, FieldRef};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::window_state::WindowAggState;
use datafusion::logical_expr::{
    LimitEffect, PartitionEvaluator, ReversedUDWF, Signature, WindowUDF, WindowUDFImpl,
};
use datafusion::physical_expr::PhysicalExprRef;

use super::portions::varies_in_size;
use super::windows::{LONG_RESULT, WIDE_RESULT};
use crate::interrupt::{checkpoint, make_room, note_wide_rows};

/// The same window function. If it picks a value of its frame that may be long, it asks for room.
pub fn with_room_for_copies(function: Arc<WindowUDF>, returns: &DataType) -> Arc<WindowUDF> {
    match function.name().ends_with("_value") && varies_in_size(returns) {
        true => Arc::new(Picker(function).into()),
        false => function,
    }
}

/// Passes everything on to the function inside it.
#[derive(Debug, PartialEq, Eq, Hash)]
struct Picker(Arc<WindowUDF>);

impl WindowUDFImpl for Picker {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn signature(&self) -> &Signature {
        self.0.signature()
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        self.0.field(arguments)
    }

    fn partition_evaluator(
        &self,
        arguments: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let inner = self.0.partition_evaluator_factory(arguments)?;
        Ok(Box::new(Counted { inner, source: None, given: 0 }))
    }

    fn reverse_expr(&self) -> ReversedUDWF {
        match self.0.reverse_expr() {
            ReversedUDWF::Reversed(other) => ReversedUDWF::Reversed(Arc::new(Self(other).into())),
            same => same,
        }
    }

    fn limit_effect(&self, arguments: &[PhysicalExprRef]) -> LimitEffect {
        self.0.inner().limit_effect(arguments)
    }
}

/// Computes the function for one partition, and adds up its long results.
#[derive(Debug)]
struct Counted {
    inner: Box<dyn PartitionEvaluator>,
    /// The values that the last long result came from. With others, a new column of results starts.
    source: Option<Weak<dyn Array>>,
    /// The bytes of the long results in that column.
    given: usize,
}

impl Counted {
    fn count(&mut self, bytes: usize, values: &ArrayRef) -> Result<()> {
        let source = Arc::downgrade(values);
        if !self.source.as_ref().is_some_and(|last| last.ptr_eq(&source)) {
            self.source = Some(source);
            self.given = 0;
        }
        self.given += bytes;
        if bytes > WIDE_RESULT {
            note_wide_rows();
        }
        checkpoint()?;
        // The column is built in a buffer that doubles.
        Ok(make_room(2 * self.given, "a window's result for each row")?)
    }
}

impl PartitionEvaluator for Counted {
    fn evaluate(&mut self, arguments: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        let mut result = self.inner.evaluate(arguments, frame)?;
        // Until then, a nested value has the size of the whole column that it lies in.
        if result.size() > LONG_RESULT {
            result.compact();
        }
        if result.size() > LONG_RESULT {
            self.count(result.size(), &arguments[0])?;
        }
        Ok(result)
    }

    fn memoize(&mut self, state: &mut WindowAggState) -> Result<()> {
        self.inner.memoize(state)
    }

    fn supports_bounded_execution(&self) -> bool {
        self.inner.supports_bounded_execution()
    }

    fn uses_window_frame(&self) -> bool {
        self.inner.uses_window_frame()
    }
}
