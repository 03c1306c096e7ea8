//! The Arrow type of each SQL type name, and the type that two values have in common.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::sql::sqlparser::ast::{
    self, ArrayElemTypeDef, CharacterLength, ExactNumberInfo, TimezoneInfo,
};

use crate::error::{ErrorKind, Result};
use crate::functions::{Class, INTERVAL, TEXT, TIME, TIMESTAMP, digits, instant, item_type, plain};

/// A `numeric` with no precision, where a type has to be fixed before any value is seen.
pub const NUMERIC: DataType = DataType::Decimal128(38, 10);

/// The type of a stored column, whose instants are in UTC.
pub fn column_type(sql: &ast::DataType) -> Result<DataType> {
    use ast::DataType as Sql;
    Ok(match sql {
        Sql::Bool | Sql::Boolean => DataType::Boolean,
        Sql::TinyInt(_) => DataType::Int8,
        Sql::SmallInt(_) | Sql::Int2(_) => DataType::Int16,
        Sql::Int(_) | Sql::Integer(_) | Sql::Int4(_) => DataType::Int32,
        Sql::BigInt(_) | Sql::Int8(_) => DataType::Int64,
        Sql::UTinyInt | Sql::TinyIntUnsigned(_) => DataType::UInt8,
        Sql::USmallInt | Sql::SmallIntUnsigned(_) => DataType::UInt16,
        Sql::IntUnsigned(_) | Sql::IntegerUnsigned(_) => DataType::UInt32,
        Sql::UBigInt | Sql::BigIntUnsigned(_) => DataType::UInt64,
        Sql::HugeInt => DataType::Decimal128(38, 0),
        Sql::Real | Sql::Float4 | Sql::Float(ExactNumberInfo::Precision(..=24)) => {
            DataType::Float32
        }
        Sql::Float(_) | Sql::Float8 | Sql::Double(_) | Sql::DoublePrecision => DataType::Float64,
        Sql::Numeric(size) | Sql::Decimal(size) | Sql::Dec(size) => match *size {
            ExactNumberInfo::None => NUMERIC,
            ExactNumberInfo::Precision(precision) => decimal(precision, 0)?,
            ExactNumberInfo::PrecisionAndScale(precision, scale) => decimal(precision, scale)?,
        },
        Sql::Text | Sql::String(_) | Sql::JSON | Sql::JSONB | Sql::Uuid => TEXT,
        Sql::Varchar(_)
        | Sql::CharacterVarying(_)
        | Sql::CharVarying(_)
        | Sql::Char(_)
        | Sql::Character(_) => TEXT,
        Sql::Bytea | Sql::Blob(_) | Sql::Binary(_) | Sql::Varbinary(_) => DataType::Binary,
        Sql::Date => DataType::Date32,
        Sql::Time(_, TimezoneInfo::None | TimezoneInfo::WithoutTimeZone) => TIME,
        Sql::Timestamp(_, TimezoneInfo::Tz | TimezoneInfo::WithTimeZone) => instant("UTC"),
        Sql::Timestamp(..) | Sql::Datetime(_) => TIMESTAMP,
        Sql::Interval { .. } => INTERVAL,
        Sql::Array(
            ArrayElemTypeDef::SquareBracket(item, _) | ArrayElemTypeDef::AngleBracket(item),
        ) => DataType::new_list(column_type(item)?, true),
        Sql::Struct(members, _) => {
            let fields = members.iter().enumerate().map(|(n, member)| {
                let name = member
                    .field_name
                    .as_ref()
                    .map_or_else(|| format!("c{n}"), |name| name.value.clone());
                Ok(Field::new(name, column_type(&member.field_type)?, true))
            });
            DataType::Struct(fields.collect::<Result<_>>()?)
        }
        other => match other
            .to_string()
            .to_lowercase()
            .trim_start_matches("pg_catalog.")
            .trim_matches('"')
        {
            "name" | "bpchar" | "char" | "text" | "varchar" | "unknown" | "regtype" => TEXT,
            "oid" | "int8" => DataType::Int64,
            "int4" => DataType::Int32,
            "int2" => DataType::Int16,
            "uinteger" => DataType::UInt32,
            "float8" => DataType::Float64,
            "bool" => DataType::Boolean,
            "date" => DataType::Date32,
            "numeric" => NUMERIC,
            "timestamp" => TIMESTAMP,
            "timestamptz" => instant("UTC"),
            name => {
                return Err(
                    ErrorKind::UndefinedObject.error(format!("type \"{name}\" does not exist"))
                );
            }
        },
    })
}

fn decimal(precision: u64, scale: i64) -> Result<DataType> {
    match (u8::try_from(precision), i8::try_from(scale)) {
        (Ok(precision @ 1..=38), Ok(scale @ 0..)) if scale as u8 <= precision => {
            Ok(DataType::Decimal128(precision, scale))
        }
        (Ok(precision @ 39..=76), Ok(scale @ 0..)) if scale as u8 <= precision => {
            Ok(DataType::Decimal256(precision, scale))
        }
        _ => Err(ErrorKind::InvalidParameterValue
            .error("a numeric's precision must be between 1 and 76, and its scale between 0 and the precision")),
    }
}

/// The length that a cast to a character type cuts its value to.
pub fn character_length(sql: &ast::DataType) -> Option<u64> {
    use ast::DataType as Sql;
    match sql {
        Sql::Char(None) | Sql::Character(None) => Some(1),
        Sql::Varchar(Some(size))
        | Sql::CharacterVarying(Some(size))
        | Sql::Char(Some(size))
        | Sql::Character(Some(size)) => match size {
            CharacterLength::IntegerLength { length, .. } => Some(*length),
            CharacterLength::Max => None,
        },
        _ => None,
    }
}

/// The type that a value of this class has, where nothing says more.
pub fn usual_type(class: Class, zone: &str) -> Option<DataType> {
    Some(match class {
        Class::Boolean => DataType::Boolean,
        Class::Integer => DataType::Int32,
        Class::Numeric => NUMERIC,
        Class::Float => DataType::Float64,
        Class::Text => TEXT,
        Class::Bytes => DataType::Binary,
        Class::Date => DataType::Date32,
        Class::Time => TIME,
        Class::Timestamp => TIMESTAMP,
        Class::Instant => instant(zone),
        Class::Interval => INTERVAL,
        Class::List => DataType::new_list(TEXT, true),
        Class::Null | Class::Other => return None,
    })
}

/// The narrowest decimal type that holds an integer or a decimal.
pub fn as_decimal(ty: &DataType) -> DataType {
    let (whole, scale) = digits(ty);
    let precision = whole.saturating_add_signed(scale);
    if precision > 38 {
        DataType::Decimal256(precision, scale)
    } else {
        DataType::Decimal128(precision, scale)
    }
}

/// What values of both types are converted to, to be compared or to share a column.
pub fn common(left: &DataType, right: &DataType, zone: &str) -> Option<DataType> {
    use Class::*;
    let (left, right) = (plain(left), plain(right));
    if left == right {
        return Some(left.clone());
    }
    Some(match (Class::of(left), Class::of(right)) {
        (Null, _) => right.clone(),
        (_, Null) => left.clone(),
        (Integer, Integer) => comparison_coercion(left, right)?,
        (Integer | Numeric, Integer | Numeric) => {
            let ((left_whole, left_scale), (right_whole, right_scale)) =
                (digits(left), digits(right));
            let scale = left_scale.max(right_scale);
            let precision = left_whole.max(right_whole).saturating_add_signed(scale);
            match (left, right) {
                (DataType::Decimal256(..), _) | (_, DataType::Decimal256(..)) => {
                    DataType::Decimal256(precision.min(76), scale)
                }
                _ => DataType::Decimal128(precision.min(38), scale),
            }
        }
        (Integer | Numeric | Float, Integer | Numeric | Float) => DataType::Float64,
        (Date | Timestamp, Date | Timestamp) => TIMESTAMP,
        (Date | Timestamp | Instant, Date | Timestamp | Instant) => instant(zone),
        (List, List) => {
            DataType::new_list(common(item_type(left)?, item_type(right)?, zone)?, true)
        }
        (Other, Other) => comparison_coercion(left, right)?,
        (one, other) if one == other => usual_type(one, zone)?,
        _ => return None,
    })
}
