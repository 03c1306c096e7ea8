//! An Arrow array, made ready to be written value by value.
//!
//! Arrow's many types are narrowed here, a whole array at a time, to the few that the encoders
//! know. Whatever can go wrong goes wrong here, so writing a value never fails and a row is never
//! half sent.

use std::ops::Range;

use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::array::{
    Array, AsArray, BinaryViewArray, RecordBatch, StringArray, StringViewArray,
};
use datafusion::arrow::buffer::{BooleanBuffer, NullBuffer, OffsetBuffer, ScalarBuffer};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    ArrowNativeType, DataType, Field, IntervalMonthDayNano, IntervalUnit, Schema, TimeUnit, i256,
};
use pgwire::api::Type;

use super::Format;
use super::types::{element_type, wire_type};
use crate::error::{ErrorKind, Result};

/// The settings that decide how values are written as text. Dates are always ISO and intervals
/// `postgres` style.
#[derive(Debug, Clone)]
pub struct OutputSettings {
    /// For every timestamp whose type has a zone, whichever zone the type names.
    pub time_zone: Tz,
    pub extra_float_digits: i32,
    /// `bytea_output = escape`.
    pub escape_bytea: bool,
}

impl Default for OutputSettings {
    /// UTC, exact floats and bytes in hex.
    fn default() -> Self {
        let time_zone = "+00:00".parse().unwrap_or_else(|_| unreachable!("zero is an offset"));
        Self { time_zone, extra_float_digits: 1, escape_bytea: false }
    }
}

/// An array, and the PostgreSQL type as which its values are written.
pub struct Column {
    pub(super) ty: Type,
    pub(super) values: Values,
    pub(super) settings: OutputSettings,
    /// The values as they were, if they were times or timestamps in nanoseconds.
    pub(super) nanoseconds: Option<ScalarBuffer<i64>>,
    nulls: Option<NullBuffer>,
}

/// Times are in microseconds, as PostgreSQL keeps them.
pub(super) enum Values {
    Bool(BooleanBuffer),
    Int16(ScalarBuffer<i16>),
    Int32(ScalarBuffer<i32>),
    Int64(ScalarBuffer<i64>),
    Float32(ScalarBuffer<f32>),
    Float64(ScalarBuffer<f64>),
    Decimal128(ScalarBuffer<i128>, i8),
    Decimal256(ScalarBuffer<i256>, i8),
    Text(Strings),
    Bytes(BinaryViewArray),
    Date(ScalarBuffer<i32>),
    Time(ScalarBuffer<i64>),
    Timestamp(ScalarBuffer<i64>, Option<Tz>),
    Duration(ScalarBuffer<i64>),
    Interval(ScalarBuffer<IntervalMonthDayNano>),
    List(OffsetBuffer<i32>, Box<Column>),
    Struct(Vec<(String, Column)>),
    Map(OffsetBuffer<i32>, Box<[Column; 2]>),
    /// The variants, and for each row its variant and its place there.
    Union(Vec<Column>, Vec<(usize, usize)>),
}

/// Text in either of the two layouts that are common enough to be worth no cast.
pub(super) enum Strings {
    Plain(StringArray),
    View(StringViewArray),
}

impl Strings {
    #[inline]
    pub fn get(&self, row: usize) -> &str {
        match self {
            Self::Plain(array) => array.value(row),
            Self::View(array) => array.value(row),
        }
    }
}

impl Column {
    /// Every column of a batch, as the types that `schema` promised the client.
    pub fn all(
        batch: &RecordBatch,
        schema: &Schema,
        settings: &OutputSettings,
    ) -> Result<Vec<Self>> {
        let columns = batch.columns().iter().zip(schema.fields());
        columns.map(|(array, field)| Self::new(array, wire_type(field), settings)).collect()
    }

    pub(super) fn new(array: &dyn Array, ty: Type, settings: &OutputSettings) -> Result<Self> {
        if let Some(narrower) = stand_in(array.data_type(), &ty) {
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            return Self::new(&cast_with_options(array, &narrower, &strict)?, ty, settings);
        }
        let child = |array: &dyn Array, field: &Field| Self::new(array, wire_type(field), settings);
        let values = match array.data_type() {
            DataType::Boolean => Values::Bool(array.as_boolean().values().clone()),
            DataType::Int16 => Values::Int16(raw(array)),
            DataType::Int32 => Values::Int32(raw(array)),
            DataType::Int64 => Values::Int64(raw(array)),
            DataType::Float32 => Values::Float32(raw(array)),
            DataType::Float64 => Values::Float64(raw(array)),
            DataType::Decimal128(_, scale) => Values::Decimal128(raw(array), *scale),
            DataType::Decimal256(_, scale) => Values::Decimal256(raw(array), *scale),
            DataType::Utf8 => Values::Text(Strings::Plain(array.as_string().clone())),
            DataType::Utf8View => Values::Text(Strings::View(array.as_string_view().clone())),
            DataType::BinaryView => Values::Bytes(array.as_binary_view().clone()),
            DataType::Date32 => Values::Date(raw(array)),
            DataType::Time64(unit) => Values::Time(microseconds(array, *unit)?),
            DataType::Timestamp(unit, stored) => Values::Timestamp(
                microseconds(array, *unit)?,
                stored.as_ref().map(|_| settings.time_zone),
            ),
            DataType::Duration(unit) => Values::Duration(microseconds(array, *unit)?),
            DataType::Interval(_) => Values::Interval(raw(array)),
            DataType::List(item) => {
                let list = array.as_list::<i32>();
                let item_type = element_type(&ty).unwrap_or_else(|| wire_type(item));
                Values::List(
                    list.offsets().clone(),
                    Box::new(Self::new(list.values(), item_type, settings)?),
                )
            }
            DataType::Struct(fields) => {
                let members = fields.iter().zip(array.as_struct().columns());
                let members =
                    members.map(|(field, array)| Ok((field.name().clone(), child(array, field)?)));
                Values::Struct(members.collect::<Result<_>>()?)
            }
            DataType::Map(..) => {
                let map = array.as_map();
                let (key, value) = map.entries_fields();
                Values::Map(
                    map.offsets().clone(),
                    Box::new([child(map.keys(), key)?, child(map.values(), value)?]),
                )
            }
            DataType::Union(fields, _) => {
                let union = array.as_union();
                let variant =
                    |row| fields.iter().position(|(id, _)| id == union.type_id(row)).unwrap_or(0);
                Values::Union(
                    fields
                        .iter()
                        .map(|(id, field)| child(union.child(id), field))
                        .collect::<Result<_>>()?,
                    (0..union.len()).map(|row| (variant(row), union.value_offset(row))).collect(),
                )
            }
            other => {
                return Err(ErrorKind::FeatureNotSupported
                    .error(format!("cannot send values of type {other}")));
            }
        };
        let nulls = array.logical_nulls().filter(|nulls| nulls.null_count() > 0);
        let in_nanoseconds = matches!(
            array.data_type(),
            DataType::Time64(TimeUnit::Nanosecond) | DataType::Timestamp(TimeUnit::Nanosecond, _)
        );
        let nanoseconds = in_nanoseconds.then(|| raw(array));
        Ok(Self { ty, values, settings: settings.clone(), nanoseconds, nulls })
    }

    #[inline]
    pub fn is_null(&self, row: usize) -> bool {
        self.nulls.as_ref().is_some_and(|nulls| nulls.is_null(row))
    }

    pub fn is_number(&self) -> bool {
        use Values::*;
        matches!(
            self.values,
            Int16(_)
                | Int32(_)
                | Int64(_)
                | Float32(_)
                | Float64(_)
                | Decimal128(..)
                | Decimal256(..)
        )
    }

    /// Appends a row as a DataRow or a binary COPY holds it.
    pub fn write_row(columns: &[Self], row: usize, formats: &[Format], out: &mut Vec<u8>) {
        out.extend_from_slice(&(columns.len() as u16).to_be_bytes());
        for (position, column) in columns.iter().enumerate() {
            column.write_field(row, Format::at(formats, position), out);
        }
    }

    /// Appends a value's length, or -1 for NULL, and then its bytes.
    #[inline]
    pub(super) fn write_field(&self, row: usize, format: Format, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(&(-1i32).to_be_bytes());
        }
        super::with_length(out, 0, |out| match format {
            Format::Text => self.write_text(row, out),
            Format::Binary => self.write_binary(row, out),
        });
    }
}

/// The rows of a child array that belong to one list or map.
pub(super) fn span(offsets: &OffsetBuffer<i32>, row: usize) -> Range<usize> {
    offsets[row] as usize..offsets[row + 1] as usize
}

/// The type that an array is cast to, if the encoders do not take it as it is.
fn stand_in(data_type: &DataType, ty: &Type) -> Option<DataType> {
    use DataType::*;
    Some(match data_type {
        Null => Utf8,
        Int8 | UInt8 => Int16,
        UInt16 => Int32,
        UInt32 => Int64,
        UInt64 if *ty != Type::NUMERIC => Int64,
        UInt64 => Decimal128(20, 0),
        Float16 => Float32,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        LargeUtf8 => Utf8View,
        FixedSizeBinary(_) => Binary,
        Binary | LargeBinary => BinaryView,
        Date64 => Date32,
        Time32(_) => Time64(TimeUnit::Microsecond),
        Interval(IntervalUnit::YearMonth | IntervalUnit::DayTime) => {
            Interval(IntervalUnit::MonthDayNano)
        }
        LargeList(item) | ListView(item) | LargeListView(item) | FixedSizeList(item, _) => {
            List(item.clone())
        }
        Dictionary(_, values) => values.as_ref().clone(),
        RunEndEncoded(_, values) => values.data_type().clone(),
        _ => return None,
    })
}

/// The values of a primitive array whose native type is `T`.
fn raw<T: ArrowNativeType>(array: &dyn Array) -> ScalarBuffer<T> {
    let data = array.to_data();
    ScalarBuffer::new(data.buffers()[0].clone(), data.offset(), data.len())
}

fn microseconds(array: &dyn Array, unit: TimeUnit) -> Result<ScalarBuffer<i64>> {
    let values = raw::<i64>(array);
    let factor = match unit {
        TimeUnit::Microsecond => return Ok(values),
        TimeUnit::Nanosecond => {
            return Ok(values.iter().map(|value| value.div_euclid(1000)).collect());
        }
        TimeUnit::Millisecond => 1000,
        TimeUnit::Second => 1_000_000,
    };
    let scaled = values.iter().enumerate().map(|(row, value)| {
        let scaled = value.checked_mul(factor).or_else(|| array.is_null(row).then_some(0));
        scaled.ok_or_else(|| {
            ErrorKind::DatetimeFieldOverflow.error("timestamp or interval out of range")
        })
    });
    scaled.collect()
}
