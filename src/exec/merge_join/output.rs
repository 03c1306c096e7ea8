//! Builds a merge join's output from chosen rows of its two sides.

use datafusion::arrow::array::{
    ArrayRef, RecordBatch, RecordBatchOptions, UInt32Array, new_null_array,
};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::{FieldRef, SchemaRef};
use datafusion::common::{JoinSide, Result};
use datafusion::physical_plan::joins::utils::ColumnIndex;

/// Some rows of a batch, in any order, and each any number of times.
pub struct Selection<'a> {
    pub batch: &'a RecordBatch,
    pub rows: UInt32Array,
}

impl<'a> Selection<'a> {
    pub fn new(batch: &'a RecordBatch, rows: impl Iterator<Item = usize>) -> Self {
        Self { batch, rows: UInt32Array::from_iter_values(rows.map(|row| row as u32)) }
    }

    /// Whether the rows follow each other, as they do when each has one match.
    fn is_contiguous(&self) -> bool {
        let rows = self.rows.values();
        // With no early exit, the compiler can compare many rows at once.
        !rows.is_empty() && rows.windows(2).fold(true, |all, pair| all & (pair[0] + 1 == pair[1]))
    }

    /// Contiguous rows are sliced, which copies nothing.
    fn column(&self, column: usize, is_contiguous: bool) -> Result<ArrayRef> {
        let values = self.batch.column(column);
        if is_contiguous {
            Ok(values.slice(self.rows.value(0) as usize, self.rows.len()))
        } else {
            Ok(take(values, &self.rows, None)?)
        }
    }
}

/// Sets the left and the right selection side by side. The columns of a missing side are NULL.
/// `mark` is the column of a mark join that is on neither side.
pub fn assemble(
    schema: &SchemaRef,
    columns: &[ColumnIndex],
    sides: [Option<&Selection>; 2],
    mark: Option<ArrayRef>,
) -> Result<RecordBatch> {
    let rows = sides.iter().flatten().map(|side| side.rows.len()).next().unwrap_or(0);
    let is_contiguous = sides.map(|side| side.is_some_and(Selection::is_contiguous));
    let column = |(from, field): (&ColumnIndex, &FieldRef)| {
        let side = usize::from(from.side == JoinSide::Right);
        match (sides[side], &mark) {
            (_, Some(mark)) if from.side == JoinSide::None => Ok(mark.clone()),
            (Some(selection), _) => selection.column(from.index, is_contiguous[side]),
            (None, _) => Ok(new_null_array(field.data_type(), rows)),
        }
    };
    let columns = columns.iter().zip(schema.fields()).map(column).collect::<Result<_>>()?;

    // The count is for `count(*)`, which asks for no column.
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}
