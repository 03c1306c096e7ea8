//! Which PostgreSQL type stands for each Arrow type, and the reverse.
//!
//! Every Arrow type has one that loses no range. What PostgreSQL cannot express, such as a struct,
//! is JSON.

mod declared;
mod parse;
mod print;

use std::collections::HashMap;
use std::sync::LazyLock;

use datafusion::arrow::datatypes::{DataType, Field, IntervalUnit, TimeUnit};
use pgwire::api::Type;
use pgwire::messages::data::FieldDescription;

pub use declared::{as_unchecked, declared_as, declared_type, holds_uuids, is_unchecked};
pub use parse::{TypeName, held_as};
pub use print::{duckdb_type_name, format_type, stored_type_name, type_name};

use super::Format;

/// The field metadata key that names a PostgreSQL type which Arrow lacks, such as `oid`, `name`,
/// `char` or `json`.
pub const PG_TYPE: &str = "pg_type";

/// Built-in types have lower identifiers than this.
const FIRST_USER_OID: u32 = 10_000;

static BY_NAME: LazyLock<HashMap<String, Type>> = LazyLock::new(|| {
    (0..FIRST_USER_OID).filter_map(Type::from_oid).map(|ty| (ty.name().to_owned(), ty)).collect()
});

/// Any of PostgreSQL's types, by its name in `pg_type`.
pub fn built_in_type(name: &str) -> Option<Type> {
    BY_NAME.get(name).cloned()
}

/// The type that clients are told a column or parameter has.
pub fn wire_type(field: &Field) -> Type {
    if let Some(marked) =
        field.metadata().get(PG_TYPE).and_then(|name| BY_NAME.get(name.trim_matches('"')))
    {
        return marked.clone();
    }
    match field.extension_type_name() {
        Some("arrow.uuid") => Type::UUID,
        Some("arrow.json") => Type::JSON,
        _ => unmarked_type(field.data_type()),
    }
}

/// The same for a bare Arrow type.
pub fn unmarked_type(data_type: &DataType) -> Type {
    use DataType::*;
    match data_type {
        Null | Utf8 | LargeUtf8 | Utf8View => Type::TEXT,
        Boolean => Type::BOOL,
        Int8 | UInt8 | Int16 => Type::INT2,
        UInt16 | Int32 => Type::INT4,
        UInt32 | Int64 => Type::INT8,
        Float16 | Float32 => Type::FLOAT4,
        Float64 => Type::FLOAT8,
        UInt64 | Decimal32(..) | Decimal64(..) | Decimal128(..) | Decimal256(..) => Type::NUMERIC,
        Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => Type::BYTEA,
        Date32 | Date64 => Type::DATE,
        Time32(_) | Time64(_) => Type::TIME,
        Timestamp(_, None) => Type::TIMESTAMP,
        Timestamp(_, Some(_)) => Type::TIMESTAMPTZ,
        Duration(_) | Interval(_) => Type::INTERVAL,
        Dictionary(_, values) => unmarked_type(values),
        RunEndEncoded(_, values) => wire_type(values),
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _)
            if !item.data_type().is_nested() =>
        {
            BY_NAME.get(&format!("_{}", wire_type(item).name())).cloned().unwrap_or(Type::JSON)
        }
        _ => Type::JSON,
    }
}

/// The Arrow type of values sent as `ty`. A type that Arrow lacks travels as its text.
pub fn arrow_type(ty: &Type) -> DataType {
    match *ty {
        Type::BOOL => DataType::Boolean,
        Type::INT2 => DataType::Int16,
        Type::INT4 => DataType::Int32,
        Type::INT8 | Type::OID => DataType::Int64,
        Type::FLOAT4 => DataType::Float32,
        Type::FLOAT8 => DataType::Float64,
        Type::NUMERIC => DataType::Decimal128(38, 10),
        Type::BYTEA => DataType::Binary,
        Type::DATE => DataType::Date32,
        Type::TIME => DataType::Time64(TimeUnit::Microsecond),
        Type::TIMESTAMP => DataType::Timestamp(TimeUnit::Microsecond, None),
        Type::TIMESTAMPTZ => DataType::Timestamp(TimeUnit::Microsecond, Some("UTC".into())),
        Type::INTERVAL => DataType::Interval(IntervalUnit::MonthDayNano),
        _ => element_type(ty)
            .map_or(DataType::Utf8, |element| DataType::new_list(arrow_type(&element), true)),
    }
}

/// The type of an array's elements, or `None` for any other type.
pub fn element_type(ty: &Type) -> Option<Type> {
    match *ty {
        Type::INT2_VECTOR => Some(Type::INT2),
        Type::OID_VECTOR => Some(Type::OID),
        _ => BY_NAME.get(ty.name().strip_prefix('_')?).cloned(),
    }
}

/// What more there is to ask of one of PostgreSQL's types.
pub trait PgType {
    /// The type of the elements of an array or a vector.
    fn element(&self) -> Option<Type>;

    /// The type of arrays of it.
    fn array(&self) -> Option<Type>;

    /// Whether it is an OID that is written as its object's name, such as `regclass`.
    fn is_reg(&self) -> bool;

    /// Whether it is `oid`, or one of the `reg` types.
    fn is_oid(&self) -> bool;
}

impl PgType for Type {
    fn element(&self) -> Option<Type> {
        element_type(self)
    }

    fn array(&self) -> Option<Type> {
        BY_NAME.get(&format!("_{}", self.name())).cloned()
    }

    fn is_reg(&self) -> bool {
        self.name().starts_with("reg")
    }

    fn is_oid(&self) -> bool {
        *self == Type::OID || self.is_reg()
    }
}

/// A column's entry in a RowDescription.
pub fn describe(field: &Field, format: Format) -> FieldDescription {
    let ty = wire_type(field);
    let size = match ty {
        Type::BOOL | Type::CHAR => 1,
        Type::INT2 => 2,
        Type::INT4 | Type::OID | Type::FLOAT4 | Type::DATE => 4,
        Type::INT8 | Type::FLOAT8 | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ => 8,
        Type::INTERVAL | Type::UUID => 16,
        Type::NAME => 64,
        _ => -1,
    };
    FieldDescription::new(
        field.name().replace('\0', ""),
        0,
        0,
        ty.oid(),
        size,
        type_modifier(field),
        format as i16,
    )
}

/// A length, or a precision and a scale, packed as `atttypmod` holds them, or -1.
pub fn type_modifier(field: &Field) -> i32 {
    if let Some(name) = declared_type(field).filter(|name| name.dimensions <= 1) {
        let places = name.places().filter(|_| name.base != Type::INTERVAL);
        return name.length().map(|length| length + 4).or(places).map_or(-1, |own| own as i32);
    }
    match *field.data_type() {
        DataType::Decimal32(precision, scale)
        | DataType::Decimal64(precision, scale)
        | DataType::Decimal128(precision, scale)
        | DataType::Decimal256(precision, scale)
            if scale >= 0 =>
        {
            (i32::from(precision) << 16 | i32::from(scale)) + 4
        }
        _ => -1,
    }
}

/// What the modifier of a `numeric` holds. The scale is eleven bits, signed.
pub fn precision_and_scale(modifier: i32) -> Option<(i32, i32)> {
    let packed = modifier.checked_sub(4).filter(|packed| *packed >= 0)?;
    Some((packed >> 16, ((packed & 0x7ff) ^ 0x400) - 0x400))
}
