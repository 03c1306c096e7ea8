//! The window functions that go by a row's position, in their general forms.
//!
//! DataFusion's take only constant arguments that are not NULL, and with IGNORE NULLS some search
//! the whole frame for each row. These see a whole partition at once, so the binder uses them only
//! where DataFusion's, which stream, will not do.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, Int32Array, Int64Array, new_null_array};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int64Type};
use datafusion::common::{Result, ScalarValue};
use datafusion::logical_expr::function::{PartitionEvaluatorArgs, WindowUDFFieldArgs};
use datafusion::logical_expr::{
    PartitionEvaluator, Signature, Volatility, WindowUDF, WindowUDFImpl,
};

use crate::error::ErrorKind;
use crate::heap::{PORTION, widest};
use crate::interrupt::make_room;

/// Copies of a value of this size take no more than a column of numbers.
const SHORT_VALUE: usize = 32;

/// One of the functions. Every number among their arguments is a `bigint`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Position {
    /// Of a value, an offset and a default.
    Lag,
    Lead,
    /// Of a value and a number, which counts from 1 at that end of the frame.
    FromFirst,
    FromLast,
    /// Of the number of buckets.
    Ntile,
}

impl Position {
    pub fn function(self) -> Arc<WindowUDF> {
        let signature = Signature::variadic_any(Volatility::Immutable);
        Arc::new(Function { position: self, signature }.into())
    }
}

#[derive(Debug, PartialEq, Eq, Hash)]
struct Function {
    position: Position,
    signature: Signature,
}

impl WindowUDFImpl for Function {
    fn name(&self) -> &str {
        match self.position {
            Position::Lag => "general_lag",
            Position::Lead => "general_lead",
            Position::FromFirst => "general_first_value",
            Position::FromLast => "general_last_value",
            Position::Ntile => "general_ntile",
        }
    }

    fn signature(&self) -> &Signature {
        &self.signature
    }

    fn field(&self, arguments: WindowUDFFieldArgs) -> Result<FieldRef> {
        let ty = match self.position {
            Position::Ntile => DataType::Int32,
            _ => arguments.input_fields()[0].data_type().clone(),
        };
        Ok(Arc::new(Field::new(arguments.name(), ty, true)))
    }

    fn partition_evaluator(
        &self,
        arguments: PartitionEvaluatorArgs,
    ) -> Result<Box<dyn PartitionEvaluator>> {
        let ignores_nulls = arguments.ignore_nulls();
        Ok(Box::new(Partition {
            position: self.position,
            ignores_nulls,
            counted: Vec::new(),
            row: 0,
        }))
    }
}

/// Computes a function for the rows of one partition.
#[derive(Debug)]
struct Partition {
    position: Position,
    ignores_nulls: bool,
    /// The rows that count, which with IGNORE NULLS are those whose value is not NULL.
    counted: Vec<usize>,
    /// The row whose frame comes next.
    row: usize,
}

impl Partition {
    fn find_counted(&mut self, values: &ArrayRef) {
        self.counted = match values.logical_nulls().filter(|_| self.ignores_nulls) {
            Some(nulls) => nulls.valid_indices().collect(),
            None => (0..values.len()).collect(),
        };
    }

    /// How many counted rows come before a row.
    fn before(&self, row: usize) -> usize {
        if self.ignores_nulls { self.counted.partition_point(|own| *own < row) } else { row }
    }

    /// The counted row that is `steps` after a row, or before it if that is negative.
    fn away(&self, row: usize, steps: i128) -> Option<usize> {
        let place = match steps {
            0 => return Some(row),
            ..0 => self.before(row) as i128 + steps,
            1.. => self.before(row + 1) as i128 + steps - 1,
        };
        self.counted.get(usize::try_from(place).ok()?).copied()
    }
}

impl PartitionEvaluator for Partition {
    fn uses_window_frame(&self) -> bool {
        matches!(self.position, Position::FromFirst | Position::FromLast)
    }

    fn evaluate(&mut self, arguments: &[ArrayRef], frame: &Range<usize>) -> Result<ScalarValue> {
        let values = &arguments[0];
        let numbers = arguments[1].as_primitive::<Int64Type>();
        let row = self.row;
        self.row += 1;
        if row == 0 {
            self.find_counted(values);
        }
        if numbers.is_null(row) {
            return ScalarValue::try_from(values.data_type());
        }
        if numbers.value(row) < 1 {
            return Err(ErrorKind::InvalidArgumentForNthValueFunction
                .error("argument of nth_value must be greater than zero")
                .into());
        }

        let places = self.before(frame.start)..self.before(frame.end);
        let mut rows = self.counted.get(places).unwrap_or_default().iter();
        let skipped = numbers.value(row) as usize - 1;
        let found = match self.position {
            Position::FromFirst => rows.nth(skipped),
            _ => rows.nth_back(skipped),
        };
        match found {
            Some(row) => ScalarValue::try_from_array(values, *row),
            None => ScalarValue::try_from(values.data_type()),
        }
    }

    fn evaluate_all(&mut self, arguments: &[ArrayRef], _: usize) -> Result<ArrayRef> {
        let [values, offsets, defaults] = arguments else {
            return buckets(arguments[0].as_primitive());
        };
        self.find_counted(values);

        // Each result is a row of one of three arrays.
        let null = new_null_array(values.data_type(), 1);
        let sources = [values.as_ref(), defaults.as_ref(), null.as_ref()];
        let direction = if self.position == Position::Lag { -1 } else { 1 };
        let offsets = offsets.as_primitive::<Int64Type>().iter().enumerate();
        let picks = offsets.map(|(row, offset)| match offset {
            Some(offset) => {
                self.away(row, i128::from(offset) * direction).map_or((1, row), |other| (0, other))
            }
            None => (2, 0),
        });
        let picks: Vec<_> = picks.collect();
        make_room_for_picks(&sources, &picks)?;
        Ok(interleave(&sources, &picks)?)
    }
}

/// Many rows may pick one long value, and each gets a copy of it.
fn make_room_for_picks(sources: &[&dyn Array], picks: &[(usize, usize)]) -> Result<()> {
    let longest = widest(sources[0]);
    if longest <= SHORT_VALUE || longest.saturating_mul(picks.len()) <= PORTION {
        return Ok(());
    }
    let of_pick = |&(source, row): &(usize, usize)| widest(&sources[source].slice(row, 1));
    Ok(make_room(picks.iter().map(of_pick).sum(), "a window's result for each row")?)
}

/// `ntile`. The first count that is not NULL holds for the partition, and buckets start at its row.
fn buckets(counts: &Int64Array) -> Result<ArrayRef> {
    let rows = counts.len();
    let start = counts.iter().position(|count| count.is_some()).unwrap_or(rows);
    let count = if start < rows { counts.value(start) } else { 1 };
    if count < 1 {
        return Err(ErrorKind::InvalidArgumentForNtileFunction
            .error("argument of ntile must be greater than zero")
            .into());
    }

    // The first buckets have one row more than the others: 7 rows in 3 buckets go 3, 2, 2.
    let size = rows / count as usize;
    let larger = rows % count as usize;
    let bucket = |row: usize| match row.checked_sub(larger * (size + 1)) {
        None => row / (size + 1),
        Some(rest) => larger + rest / size,
    };
    let numbers = (0..rows).map(|row| Some(bucket(row.checked_sub(start)?) as i32 + 1));
    Ok(Arc::new(numbers.collect::<Int32Array>()))
}
