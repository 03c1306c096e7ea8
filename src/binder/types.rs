//! The Arrow type of each SQL type name, and the type that two values have in common.

use datafusion::arrow::datatypes::{DataType, Field};
use datafusion::logical_expr::type_coercion::binary::comparison_coercion;
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef};

use crate::error::Result;
use crate::functions::{Class, INTERVAL, TEXT, TIME, TIMESTAMP, digits, instant, item_type, plain};
use crate::value::TypeName;

/// A `numeric` with no precision, where a type has to be fixed before any value is seen.
pub const NUMERIC: DataType = DataType::Decimal128(38, NUMERIC_PLACES);
/// Its places after the point.
pub const NUMERIC_PLACES: i8 = 10;

/// The type of a stored column, whose instants are in UTC.
pub fn column_type(sql: &ast::DataType) -> Result<DataType> {
    use ast::DataType as Sql;
    Ok(match sql {
        Sql::Array(
            ArrayElemTypeDef::SquareBracket(item, _) | ArrayElemTypeDef::AngleBracket(item),
        ) => DataType::new_list(column_type(item)?, true),
        Sql::Struct(members, _) => {
            let mut fields = Vec::new();
            for (position, member) in members.iter().enumerate() {
                let name = member.field_name.as_ref().map(|name| name.value.clone());
                let name = name.unwrap_or_else(|| format!("c{position}"));
                fields.push(Field::new(name, column_type(&member.field_type)?, true));
            }
            DataType::Struct(fields.into())
        }
        other => TypeName::parse(&other.to_string())?.stored_type()?,
    })
}

/// A type by its name. `None` for a struct, or an array of them.
pub fn named_type(sql: &ast::DataType) -> Result<Option<TypeName>> {
    use ast::DataType as Sql;
    Ok(match sql {
        Sql::Array(
            ArrayElemTypeDef::SquareBracket(item, _) | ArrayElemTypeDef::AngleBracket(item),
        ) => named_type(item)?.map(|name| TypeName { dimensions: name.dimensions + 1, ..name }),
        Sql::Struct(..) => None,
        other => Some(TypeName::parse(&other.to_string())?),
    })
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

/// The type that some numbers share, made wider if its 38 digits cannot hold all of theirs. That
/// suits a comparison, which gives no value of the type.
pub fn with_all_digits<'a>(
    shared: DataType,
    types: impl Iterator<Item = &'a DataType>,
) -> DataType {
    let DataType::Decimal128(38, scale) = shared else { return shared };
    let numbers = types.filter(|ty| matches!(Class::of(ty), Class::Integer | Class::Numeric));
    let whole = numbers.map(|ty| digits(ty).0).max().unwrap_or(0);
    match whole.saturating_add_signed(scale) {
        ..=38 => shared,
        precision => DataType::Decimal256(precision.min(76), scale),
    }
}

/// The type of a column that values of both types share. A `real` stays one beside exact numbers.
pub fn shared_by(left: &DataType, right: &DataType, zone: &str) -> Option<DataType> {
    let is_exact = |ty| matches!(Class::of(ty), Class::Integer | Class::Numeric);
    match (plain(left), plain(right)) {
        (DataType::Float32, other) | (other, DataType::Float32) if is_exact(other) => {
            Some(DataType::Float32)
        }
        _ => common(left, right, zone),
    }
}

/// What values of both types are converted to, to be compared.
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
