//! Arrow's types, grouped as SQL sees them.

use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};

pub use crate::value::type_name;

pub const TEXT: DataType = DataType::Utf8View;
pub const TIME: DataType = DataType::Time64(TimeUnit::Microsecond);
pub const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// `timestamptz`, read in `zone`.
pub fn instant(zone: &str) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some(zone.into()))
}

/// The Arrow types that SQL does not tell apart when it picks a function or a cast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Class {
    Null,
    Boolean,
    Integer,
    Numeric,
    Float,
    Text,
    Bytes,
    Date,
    Time,
    Timestamp,
    Instant,
    Interval,
    List,
    Other,
}

impl Class {
    pub fn of(ty: &DataType) -> Self {
        match plain(ty) {
            DataType::Null => Self::Null,
            DataType::Boolean => Self::Boolean,
            DataType::Utf8 | DataType::Utf8View | DataType::LargeUtf8 => Self::Text,
            DataType::Binary
            | DataType::BinaryView
            | DataType::LargeBinary
            | DataType::FixedSizeBinary(_) => Self::Bytes,
            DataType::Date32 | DataType::Date64 => Self::Date,
            DataType::Time32(_) | DataType::Time64(_) => Self::Time,
            DataType::Timestamp(_, None) => Self::Timestamp,
            DataType::Timestamp(_, Some(_)) => Self::Instant,
            DataType::Interval(_) | DataType::Duration(_) => Self::Interval,
            ty if ty.is_integer() => Self::Integer,
            ty if ty.is_floating() => Self::Float,
            ty if ty.is_numeric() => Self::Numeric,
            ty if item_type(ty).is_some() => Self::List,
            _ => Self::Other,
        }
    }
}

/// A type without its dictionary encoding.
pub fn plain(ty: &DataType) -> &DataType {
    if let DataType::Dictionary(_, values) = ty { values } else { ty }
}

/// The type of a list's items.
pub fn item_type(ty: &DataType) -> Option<&DataType> {
    match ty {
        DataType::List(item) | DataType::LargeList(item) | DataType::FixedSizeList(item, _) => {
            Some(item.data_type())
        }
        _ => None,
    }
}

/// How many digits an integer or decimal type has before the point, and after it.
pub fn digits(ty: &DataType) -> (u8, i8) {
    use DataType::*;
    match *plain(ty) {
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        Decimal32(precision, scale)
        | Decimal64(precision, scale)
        | Decimal128(precision, scale)
        | Decimal256(precision, scale) => (precision.saturating_add_signed(-scale), scale.max(0)),
        _ => (20, 0),
    }
}
