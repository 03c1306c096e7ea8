//! `generate_series` of numbers, as a list for each row.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, ListArray, PrimitiveArray};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::datatypes::{
    ArrowNativeTypeOp, ArrowPrimitiveType, DataType, Decimal128Type, Field, Int64Type, i256,
};

use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};
use crate::interrupt::Steps;

pub fn kernels() -> Vec<Kernel> {
    vec![Kernel::generic(
        "number_series",
        |types, _| match types {
            [start @ (DataType::Int64 | DataType::Decimal128(..)), stop, step]
                if start == stop && start == step =>
            {
                Some(DataType::new_list(DataType::clone(start), true))
            }
            _ => None,
        },
        |call| match call.values[0].data_type() {
            DataType::Int64 => series::<Int64Type>(call),
            _ => series::<Decimal128Type>(call),
        },
    )]
}

/// How many values a series has, or `usize::MAX` if it has more.
fn length(start: i128, stop: i128, step: i128) -> Result<usize> {
    if step == 0 {
        return Err(ErrorKind::InvalidParameterValue.error("step size cannot equal zero"));
    }
    let [start, stop, step] = [start, stop, step].map(i256::from_i128);
    let length = ((stop - start + step) / step).max(i256::ZERO);
    Ok(length.to_i128().and_then(|length| usize::try_from(length).ok()).unwrap_or(usize::MAX))
}

fn series<T: ArrowPrimitiveType<Native: Into<i128>>>(call: &Call) -> Result<ArrayRef> {
    let starts = call.primitive::<T>(0)?;
    let stops = call.primitive::<T>(1)?;
    let steps = call.primitive::<T>(2)?;
    let nulls = NullBuffer::union(starts.nulls(), stops.nulls());
    let nulls = NullBuffer::union(nulls.as_ref(), steps.nulls());

    let mut values: Vec<T::Native> = Vec::new();
    let mut lengths = vec![0; call.rows];
    let mut steps_taken = Steps::default();
    for row in (0..call.rows).filter(|&row| nulls.as_ref().is_none_or(|it| it.is_valid(row))) {
        let start = starts.value(row);
        let step = steps.value(row);
        lengths[row] = length(start.into(), stops.value(row).into(), step.into())?;
        let total = values.len().saturating_add(lengths[row]);
        call.room.for_batch(total.saturating_mul(size_of::<T::Native>()))?;

        let endless = std::iter::successors(Some(start), |value| Some(value.add_wrapping(step)));
        values.extend(endless.take(lengths[row]));
        steps_taken.take(lengths[row])?;
    }

    let ty = starts.data_type().clone();
    let values = PrimitiveArray::<T>::new(values.into(), None).with_data_type(ty.clone());
    let item = Arc::new(Field::new_list_field(ty, true));
    let offsets = OffsetBuffer::from_lengths(lengths);
    Ok(Arc::new(ListArray::try_new(item, offsets, Arc::new(values), nulls)?))
}
