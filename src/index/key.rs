//! The one order of keys: ascending, NULL last, -0.0 equal to 0.0, NaN above every number.
//!
//! Keys are compared as bytes in Arrow's row format, where the bytes of a key's first columns are a
//! prefix of the whole key's. Those bytes may differ between Arrow releases, so they are never
//! stored.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int64Array, RecordBatch, RecordBatchOptions,
};
use datafusion::arrow::compute::{SortOptions, cast};
use datafusion::arrow::datatypes::{DataType, Field, FieldRef, Int64Type, SchemaRef};
use datafusion::arrow::row::{RowConverter, Rows, SortField};
use datafusion::common::ScalarValue;
use datafusion::common::utils::normalize_float_zero;

use crate::error::Result;

pub const ORDER: SortOptions = SortOptions { descending: false, nulls_first: false };

/// The first byte of a NULL, and of nothing else.
pub const NULL_MARK: u8 = 0xFF;

fn converter<'a>(types: impl Iterator<Item = &'a DataType>) -> Result<RowConverter> {
    Ok(RowConverter::new(types.map(|t| SortField::new_with_options(t.clone(), ORDER)).collect())?)
}

pub fn is_sortable(data_type: &DataType) -> bool {
    !matches!(data_type, DataType::Map(..) | DataType::Union(..) | DataType::Interval(_))
        && RowConverter::supports_fields(&[SortField::new(data_type.clone())])
}

pub fn encode(columns: &[ArrayRef]) -> Result<Rows> {
    let columns = columns
        .iter()
        .map(|column| Ok(normalize_float_zero(&unpack(column)?)))
        .collect::<Result<Vec<_>>>()?;
    Ok(converter(columns.iter().map(|column| column.data_type()))?.convert_columns(&columns)?)
}

fn unpack(column: &ArrayRef) -> Result<ArrayRef> {
    match column.data_type() {
        DataType::Dictionary(_, values) => Ok(cast(column, values)?),
        _ => Ok(column.clone()),
    }
}

pub fn encode_row(columns: &[ArrayRef], row: usize) -> Result<Vec<u8>> {
    let one: Vec<_> = columns.iter().map(|column| column.slice(row, 1)).collect();
    Ok(encode(&one)?.row(0).data().to_vec())
}

pub fn encode_value(value: &ScalarValue) -> Result<Vec<u8>> {
    encode_row(&[value.to_array()?], 0)
}

/// The values of whole one-column keys.
pub fn decode<'a>(data_type: &DataType, keys: impl Iterator<Item = &'a [u8]>) -> Result<ArrayRef> {
    let converter = converter([compact_type(data_type)].iter())?;
    let parser = converter.parser();
    Ok(converter.convert_rows(keys.map(|key| parser.parse(key)))?.remove(0))
}

/// A key's first bytes as a number. Kept beside the key, it settles most comparisons without
/// following a pointer.
pub fn lead(key: &[u8]) -> u128 {
    key.iter()
        .take(16)
        .zip((0..16).rev())
        .fold(0, |lead, (&byte, at)| lead | u128::from(byte) << (8 * at))
}

/// The first of `0..len` at which `before` is false.
pub fn partition_point(len: usize, mut before: impl FnMut(usize) -> bool) -> usize {
    let mut low = 0;
    let mut high = len;
    while low < high {
        let middle = low + (high - low) / 2;
        if before(middle) { low = middle + 1 } else { high = middle }
    }
    low
}

/// The first of `from..end` at which `before` is false. Quick when that is near `from`.
pub fn gallop(mut from: usize, end: usize, before: impl Fn(usize) -> bool) -> usize {
    if from == end || !before(from) {
        return from;
    }
    let mut stride = 4;
    while from + stride <= end && before(from + stride - 1) {
        from += stride;
        stride *= 2;
    }
    from + partition_point(stride.min(end - from), |offset| before(from + offset))
}

/// Whether [`as_integers`] takes this type.
pub fn is_integer_like(data_type: &DataType) -> bool {
    use DataType::*;
    matches!(
        data_type,
        Int8 | Int16 | Int32 | Int64 | UInt8 | UInt16 | UInt32 | Date32 | Date64 | Timestamp(..)
    )
}

/// A column as integers in the same order, which compare much faster than bytes.
pub fn as_integers(column: &ArrayRef) -> Result<Int64Array> {
    Ok(cast(column, &DataType::Int64)?.as_primitive::<Int64Type>().clone())
}

/// The type that holds the same values with no buffer shared between rows, so that a slice's size
/// is its own.
pub fn compact_type(data_type: &DataType) -> DataType {
    let field = |field: &FieldRef| {
        Arc::new(Field::clone(field).with_data_type(compact_type(field.data_type())))
    };
    match data_type {
        DataType::Utf8 | DataType::Utf8View => DataType::LargeUtf8,
        DataType::Binary | DataType::BinaryView => DataType::LargeBinary,
        DataType::Dictionary(_, values) => compact_type(values),
        DataType::List(item) => DataType::List(field(item)),
        DataType::LargeList(item) => DataType::LargeList(field(item)),
        DataType::FixedSizeList(item, size) => DataType::FixedSizeList(field(item), *size),
        DataType::Struct(fields) => DataType::Struct(fields.iter().map(field).collect()),
        DataType::Map(entries, sorted) => DataType::Map(field(entries), *sorted),
        other => other.clone(),
    }
}

/// The columns as a batch of `schema`, cast where their types differ.
pub fn conform(schema: &SchemaRef, columns: &[ArrayRef], rows: usize) -> Result<RecordBatch> {
    let cast_if_needed =
        |(field, column): (&FieldRef, &ArrayRef)| match column.data_type() == field.data_type() {
            true => Ok(column.clone()),
            false if crate::source::holds_intervals(field.data_type()) => {
                crate::source::conform(column, field.data_type())
            }
            false => cast(column, field.data_type()),
        };
    let columns =
        schema.fields().iter().zip(columns).map(cast_if_needed).collect::<Result<_, _>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

pub fn columns_at(batch: &RecordBatch, positions: &[usize]) -> Vec<ArrayRef> {
    positions.iter().map(|&position| batch.column(position).clone()).collect()
}

/// Whether a cast never fails, and keeps distinct values distinct and in order.
pub fn cast_keeps_order(from: &DataType, to: &DataType) -> bool {
    use DataType::*;
    let width = |t: &DataType| t.primitive_width().unwrap_or(0);
    match (&compact_type(from), &compact_type(to)) {
        (from, to) if from == to => !from.is_nested(),
        (from, to) if from.is_integer() && to.is_integer() => {
            width(to) > width(from) && (to.is_signed_integer() || from.is_unsigned_integer())
        }
        (from, Decimal128(precision, scale)) if from.is_integer() => {
            let digits = [3, 5, 10, 19 + i16::from(*from == UInt64)][width(from).ilog2() as usize];
            *scale >= 0 && i16::from(*precision) - i16::from(*scale) >= digits
        }
        (Decimal128(p1, s1), Decimal128(p2, s2)) => {
            s2 >= s1 && i16::from(*p2) - i16::from(*s2) >= i16::from(*p1) - i16::from(*s1)
        }
        (Float32, Float64) => true,
        _ => false,
    }
}

/// The value in another type, if that type holds exactly it.
pub fn cast_exactly(value: &ScalarValue, to: &DataType) -> Option<ScalarValue> {
    let from = value.data_type();
    if from == *to {
        return Some(value.clone());
    }
    value.cast_to(to).ok().filter(|cast| cast.cast_to(&from).is_ok_and(|back| back == *value))
}
