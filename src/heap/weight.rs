//! How large rows are when each is written out by itself.
//!
//! Arrow's own figure is that of the buffers. It is too high for a slice, and far too low for views
//! that all point at one long text.

use datafusion::arrow::array::{Array, AsArray, OffsetSizeTrait, RecordBatch};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

/// Rows that weigh more than this are worked on in parts.
pub const PORTION: usize = 8 << 20;
const VIEW: usize = 16;

/// The bytes of an array's values.
pub fn weigh(values: &dyn Array) -> usize {
    let rows = values.len();
    match values.data_type() {
        DataType::Utf8View => rows * VIEW + values.as_string_view().total_buffer_bytes_used(),
        DataType::BinaryView => rows * VIEW + values.as_binary_view().total_buffer_bytes_used(),
        DataType::List(_) => {
            let lists = values.as_list::<i32>();
            rows * 4 + weigh_items(lists.values(), lists.offsets())
        }
        DataType::LargeList(_) => {
            let lists = values.as_list::<i64>();
            rows * 8 + weigh_items(lists.values(), lists.offsets())
        }
        DataType::Struct(_) => values.as_struct().columns().iter().map(|own| weigh(own)).sum(),
        other => match other.primitive_width() {
            Some(width) => rows * width,
            None => values.to_data().get_slice_memory_size().unwrap_or_default(),
        },
    }
}

fn weigh_items<O: OffsetSizeTrait>(items: &dyn Array, offsets: &[O]) -> usize {
    let start = offsets[0].as_usize();
    weigh(&items.slice(start, offsets[offsets.len() - 1].as_usize() - start))
}

/// The bytes of one value. A nested one may lie in a column's buffers, which do not count.
pub fn weigh_value(value: &ScalarValue) -> usize {
    match value {
        ScalarValue::List(list) => weigh(list.as_ref()),
        ScalarValue::LargeList(list) => weigh(list.as_ref()),
        ScalarValue::Struct(members) => weigh(members.as_ref()),
        other => other.size(),
    }
}

pub fn weigh_batch(batch: &RecordBatch) -> usize {
    batch.columns().iter().map(|column| weigh(column)).sum()
}

/// About the most bytes that it takes to repeat one of the values. A view's text is not copied.
pub fn widest(values: &dyn Array) -> usize {
    let item = |items: &dyn Array| items.data_type().primitive_width().unwrap_or(VIEW);
    match values.data_type() {
        DataType::Utf8 => longest(values.as_string::<i32>().offsets()),
        DataType::LargeUtf8 => longest(values.as_string::<i64>().offsets()),
        DataType::Binary => longest(values.as_binary::<i32>().offsets()),
        DataType::LargeBinary => longest(values.as_binary::<i64>().offsets()),
        DataType::List(_) => longest_list(values) * item(values.as_list::<i32>().values()),
        DataType::LargeList(_) => longest_list(values) * item(values.as_list::<i64>().values()),
        DataType::Struct(_) => values.as_struct().columns().iter().map(|own| widest(own)).sum(),
        _ => item(values),
    }
}

/// The most items that any of the values has, if they are lists.
pub fn longest_list(values: &dyn Array) -> usize {
    match values.data_type() {
        DataType::List(_) => longest(values.as_list::<i32>().offsets()),
        DataType::LargeList(_) => longest(values.as_list::<i64>().offsets()),
        _ => 0,
    }
}

fn longest<O: OffsetSizeTrait>(offsets: &[O]) -> usize {
    offsets.windows(2).map(|pair| (pair[1] - pair[0]).as_usize()).max().unwrap_or(0)
}

/// Cuts a batch into slices of one row or of at most `most` bytes, by the `scale`, in order.
pub fn portions(
    batch: RecordBatch,
    most: usize,
    scale: &dyn Fn(&RecordBatch) -> usize,
) -> Vec<RecordBatch> {
    let mut done = Vec::new();
    let mut waiting = vec![batch];
    while let Some(batch) = waiting.pop() {
        let rows = batch.num_rows();
        if rows <= 1 || scale(&batch) <= most {
            done.push(batch);
        } else {
            waiting.extend([batch.slice(rows / 2, rows - rows / 2), batch.slice(0, rows / 2)]);
        }
    }
    done
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use datafusion::arrow::array::{ArrayRef, StringViewArray, UInt32Array};
    use datafusion::arrow::compute::take;

    use super::*;

    #[test]
    fn views_of_one_text_weigh_as_its_copies() {
        let text: ArrayRef = Arc::new(StringViewArray::from(vec!["x".repeat(984)]));
        let copies = take(&text, &UInt32Array::from(vec![0; 8]), None).unwrap();
        assert_eq!(weigh(&copies), 8000);

        let batch = RecordBatch::try_from_iter([("text", copies)]).unwrap();
        let parts = portions(batch, 2500, &weigh_batch);
        assert_eq!(parts.iter().map(RecordBatch::num_rows).collect::<Vec<_>>(), [2; 4]);
    }
}
