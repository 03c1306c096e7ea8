//! PostgreSQL's order of arrays and structs: part by part, with a NULL part last.
//!
//! Arrow puts a NULL part first when it compares, and when it sorts, wherever a NULL array goes.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, StringViewArray, make_array, new_null_array,
};
use datafusion::arrow::compute::{SortOptions, cast};
use datafusion::arrow::datatypes::{
    DataType, IntervalMonthDayNano, IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::arrow::row::{RowConverter, SortField};

use super::class::{Class, TEXT, item_type};
use super::json::jsonb_key;
use super::kernel::{Call, Kernel};
use crate::cures::without_negative_zeros;
use crate::error::Result;
use crate::value::Leaf;

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::generic(
            "nested_key",
            |_, _| Some(DataType::BinaryView),
            |call| Ok(Arc::new(keys_of(&call.array(0)?)?)),
        ),
        Kernel::generic(
            "leaf_keys",
            |types, _| types.get(1).and(types.first()).copied().cloned(),
            |call| leaf_keys(&call.array(0)?, call.constant(1, "a list of leaves")?),
        ),
        Kernel::generic("pack", |_, _| Some(DataType::BinaryView), pack),
        Kernel::generic("unpack", |types, _| types.get(1).copied().cloned(), unpack),
    ]
}

/// The same values, in which JSON has become its key and a `character(n)` has lost its padding.
/// `leaves` spells which parts those are.
pub fn leaf_keys(values: &ArrayRef, leaves: &str) -> Result<ArrayRef> {
    with_leaf_keys(values, &mut Leaf::spelled(leaves))
}

fn with_leaf_keys(values: &ArrayRef, leaves: &mut dyn Iterator<Item = Leaf>) -> Result<ArrayRef> {
    let ty = values.data_type();
    if item_type(ty).is_some() || matches!(ty, DataType::Struct(_)) {
        let data = values.to_data();
        let mut parts = Vec::new();
        for part in data.child_data() {
            parts.push(with_leaf_keys(&make_array(part.clone()), leaves)?.to_data());
        }
        return Ok(make_array(data.into_builder().child_data(parts).build()?));
    }

    let leaf = leaves.next().unwrap_or(Leaf::Other);
    if leaf == Leaf::Other || Class::of(ty) != Class::Text {
        return Ok(values.clone());
    }
    let texts = cast(values, &TEXT)?;
    let keys = texts.as_string_view().iter().map(|text| {
        text.map(|text| match leaf {
            // Below a NULL there may be any text.
            Leaf::Json => jsonb_key(text).map_or(Cow::Borrowed(text), Cow::Owned),
            _ => Cow::Borrowed(text.trim_end_matches(' ')),
        })
    });
    Ok(cast(&keys.collect::<StringViewArray>(), ty)?)
}

/// Whether a type is an interval, or has one at any depth.
pub fn holds_intervals(ty: &DataType) -> bool {
    match ty {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            holds_intervals(item.data_type())
        }
        DataType::Struct(members) => {
            members.iter().any(|member| holds_intervals(member.data_type()))
        }
        _ => matches!(ty, DataType::Interval(IntervalUnit::MonthDayNano)),
    }
}

/// The same values, with each interval at any depth in one spelling: whole days, and less than a
/// day beside them.
fn with_plain_intervals(values: ArrayRef) -> Result<ArrayRef> {
    const DAY: i128 = 86_400_000_000_000;
    if !holds_intervals(values.data_type()) {
        return Ok(values);
    }
    if let Some(intervals) = values.as_primitive_opt::<IntervalMonthDayNanoType>() {
        return Ok(Arc::new(intervals.unary::<_, IntervalMonthDayNanoType>(|own| {
            let span = (i128::from(own.months) * 30 + i128::from(own.days)) * DAY
                + i128::from(own.nanoseconds);
            // The days may not fit 32 bits, so their upper half goes where the months were.
            let days = span.div_euclid(DAY);
            IntervalMonthDayNano::new(
                (days >> 31) as i32,
                (days & 0x7FFF_FFFF) as i32,
                span.rem_euclid(DAY) as i64,
            )
        })));
    }
    let data = values.to_data();
    let inner = data
        .child_data()
        .iter()
        .map(|inner| Ok(with_plain_intervals(make_array(inner.clone()))?.to_data()));
    let inner = inner.collect::<Result<_>>()?;
    Ok(make_array(data.into_builder().child_data(inner).build()?))
}

/// Bytes that are equal only for values that nothing can tell apart, as a cast to text tells -0
/// from 0.
fn pack(call: &Call) -> Result<ArrayRef> {
    let values = call.array(0)?;
    let rows = RowConverter::new(vec![SortField::new(values.data_type().clone())])?
        .convert_columns(&[values])?;
    Ok(Arc::new(BinaryViewArray::from_iter_values(rows.iter().map(|row| row.data()))))
}

/// The values that were packed, which have the type of the second argument.
fn unpack(call: &Call) -> Result<ArrayRef> {
    let converter = RowConverter::new(vec![SortField::new(call.returns.clone())])?;
    let null = converter.convert_columns(&[new_null_array(call.returns, 1)])?;
    let parser = converter.parser();
    let packed = call.array(0)?;
    let rows = packed
        .as_binary_view()
        .iter()
        .map(|bytes| bytes.map_or(null.row(0), |bytes| parser.parse(bytes)));
    Ok(cast(&converter.convert_rows(rows)?[0], call.returns)?)
}

/// Whether values of a type are compared by their `nested_key`.
pub fn has_nested_key(ty: &DataType) -> bool {
    ty.is_nested()
        && !matches!(ty, DataType::Map(..))
        && RowConverter::supports_fields(&[SortField::new(ty.clone())])
}

/// For each value, bytes that are in that order.
pub fn keys_of(values: &ArrayRef) -> Result<BinaryViewArray> {
    let values = with_plain_intervals(without_negative_zeros(values)?)?;
    let order = SortOptions { descending: false, nulls_first: false };
    let converter =
        RowConverter::new(vec![SortField::new_with_options(values.data_type().clone(), order)])?;
    let rows = converter.convert_columns(std::slice::from_ref(&values))?;
    let keys = rows.iter().enumerate().map(|(row, key)| values.is_valid(row).then(|| key.data()));
    Ok(keys.collect())
}
