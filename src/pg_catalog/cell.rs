//! One value of a catalog table or function, on its way to or from an Arrow array.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, Float64Array, Int64Array, IntervalMonthDayNanoArray,
    ListArray, StringViewArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::{DataType, Int64Type, IntervalMonthDayNano};

use crate::error::Result;

/// A value whose exact type is that of the column or the argument that it belongs to.
#[derive(Debug, Clone, PartialEq)]
pub enum Cell {
    Null,
    Bool(bool),
    /// Also an OID, and the microseconds of a timestamp or an interval.
    Int(i64),
    Float(f64),
    Text(String),
    List(Vec<Cell>),
}

impl Cell {
    pub fn list(items: impl IntoIterator<Item = impl Into<Self>>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }

    pub fn is_null(&self) -> bool {
        *self == Self::Null
    }

    pub fn bool(&self) -> Option<bool> {
        if let Self::Bool(value) = self { Some(*value) } else { None }
    }

    pub fn int(&self) -> Option<i64> {
        if let Self::Int(value) = self { Some(*value) } else { None }
    }

    fn float(&self) -> Option<f64> {
        if let Self::Float(value) = self { Some(*value) } else { None }
    }

    pub fn text(&self) -> Option<&str> {
        if let Self::Text(value) = self { Some(value) } else { None }
    }

    fn items(&self) -> &[Self] {
        if let Self::List(items) = self { items } else { &[] }
    }
}

/// An array of the type `ty`.
pub fn to_array(cells: &[Cell], ty: &DataType) -> Result<ArrayRef> {
    let each = cells.iter();
    let array: ArrayRef = match ty {
        DataType::Boolean => Arc::new(BooleanArray::from_iter(each.map(Cell::bool))),
        DataType::Float32 => Arc::new(Float64Array::from_iter(each.map(Cell::float))),
        DataType::Utf8View => Arc::new(StringViewArray::from_iter(each.map(Cell::text))),
        DataType::Interval(_) => {
            let interval = |microseconds| IntervalMonthDayNano::new(0, 0, microseconds * 1000);
            Arc::new(IntervalMonthDayNanoArray::from_iter(each.map(|it| it.int().map(interval))))
        }
        DataType::List(item) => {
            let items: Vec<Cell> = cells.iter().flat_map(Cell::items).cloned().collect();
            Arc::new(ListArray::try_new(
                item.clone(),
                OffsetBuffer::from_lengths(cells.iter().map(|cell| cell.items().len())),
                to_array(&items, item.data_type())?,
                Some(each.map(|cell| !cell.is_null()).collect()),
            )?)
        }
        _ => Arc::new(Int64Array::from_iter(each.map(Cell::int))),
    };
    Ok(cast(&array, ty)?)
}

/// The values of an array of booleans, integers, text, or lists of those.
pub fn from_array(array: &dyn Array) -> Result<Vec<Cell>> {
    match array.data_type() {
        DataType::Boolean => Ok(array.as_boolean().iter().map(Cell::from).collect()),
        DataType::List(_) => {
            let list = |items: ArrayRef| from_array(&items).map(Cell::List);
            array.as_list::<i32>().iter().map(|items| items.map_or(Ok(Cell::Null), list)).collect()
        }
        ty if ty.is_integer() => {
            let integers = cast(array, &DataType::Int64)?;
            Ok(integers.as_primitive::<Int64Type>().iter().map(Cell::from).collect())
        }
        _ => {
            Ok(cast(array, &DataType::Utf8View)?.as_string_view().iter().map(Cell::from).collect())
        }
    }
}

macro_rules! cells_from {
    ($($source:ty => $convert:expr,)*) => {
        $(impl From<$source> for Cell {
            fn from(value: $source) -> Self {
                $convert(value)
            }
        })*
    };
}

cells_from! {
    bool => Self::Bool,
    i16 => |value| Self::Int(i64::from(value)),
    i32 => |value| Self::Int(i64::from(value)),
    u32 => |value| Self::Int(i64::from(value)),
    i64 => Self::Int,
    u64 => |value| Self::Int(i64::try_from(value).unwrap_or(i64::MAX)),
    usize => |value| Self::from(value as u64),
    f64 => Self::Float,
    char => |value| Self::Text(String::from(value)),
    &str => |value| Self::Text(String::from(value)),
    &String => |value| Self::Text(String::from(value)),
    String => Self::Text,
}

impl<T: Into<Cell>> From<Option<T>> for Cell {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_with_nulls_come_back_from_arrow() {
        let cells = [Cell::list([Some(1), None]), Cell::Null, Cell::List(Vec::new())];
        let array = to_array(&cells, &DataType::new_list(DataType::Int16, true)).unwrap();
        assert_eq!(from_array(&array).unwrap(), cells);
    }
}
