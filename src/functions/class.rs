//! Arrow's types, grouped as SQL sees them, and under PostgreSQL's names.

use datafusion::arrow::datatypes::{DataType, IntervalUnit, TimeUnit};

pub const TEXT: DataType = DataType::Utf8View;
pub const TIME: DataType = DataType::Time64(TimeUnit::Microsecond);
pub const TIMESTAMP: DataType = DataType::Timestamp(TimeUnit::Microsecond, None);
pub const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);

/// `timestamptz`, read in `zone`.
pub fn instant(zone: &str) -> DataType {
    DataType::Timestamp(TimeUnit::Microsecond, Some(zone.into()))
}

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

pub fn type_name(ty: &DataType) -> String {
    use DataType::*;
    let name = match (Class::of(ty), plain(ty)) {
        (_, Int8 | UInt8 | Int16) => "smallint",
        (_, UInt16 | Int32) => "integer",
        (_, UInt32 | Int64) => "bigint",
        (_, Float16 | Float32) => "real",
        (_, Struct(fields)) => {
            let members = fields
                .iter()
                .map(|field| format!("{} {}", field.name(), type_name(field.data_type())));
            return format!("struct({})", members.collect::<Vec<_>>().join(", "));
        }
        (_, Map(..)) => "map",
        (Class::Null, _) => "unknown",
        (Class::Boolean, _) => "boolean",
        (Class::Integer | Class::Numeric, _) => "numeric",
        (Class::Float, _) => "double precision",
        (Class::Text, _) => "text",
        (Class::Bytes, _) => "bytea",
        (Class::Date, _) => "date",
        (Class::Time, _) => "time without time zone",
        (Class::Timestamp, _) => "timestamp without time zone",
        (Class::Instant, _) => "timestamp with time zone",
        (Class::Interval, _) => "interval",
        (Class::List | Class::Other, ty) => {
            return item_type(ty)
                .map_or_else(|| ty.to_string(), |item| format!("{}[]", type_name(item)));
        }
    };
    name.to_owned()
}
