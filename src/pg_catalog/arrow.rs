//! Results to Arrow, and parameters from it.

use std::collections::HashMap;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, BooleanArray, Float64Array, Int64Array, IntervalMonthDayNanoArray, ListArray,
    RecordBatch, RecordBatchOptions, StringArray,
};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::{
    DataType, Field, IntervalMonthDayNano, IntervalUnit, Schema, SchemaRef, TimeUnit,
};
use datafusion::common::ScalarValue;

use super::cast;
use super::catalog::Catalog;
use super::types::{Column, Type};
use super::value::{Row, Value};
use crate::error::Result;
use crate::value::{PG_TYPE, unmarked_type};

/// The type of a parameter in a plan. Drivers declare text for what they have not looked into, so
/// that stays open.
pub fn parameter_type(declared: Option<&DataType>) -> Type {
    match declared.map(|data_type| Type(unmarked_type(data_type).oid())) {
        None | Some(Type::TEXT) => Type::UNKNOWN,
        Some(ty) => ty,
    }
}

/// What to ask the client for.
pub fn parameter(ty: Type) -> DataType {
    field("", ty).data_type().clone()
}

/// A parameter's value. What has no kind of its own here becomes text, for the plan's casts to
/// read.
pub fn value(scalar: &ScalarValue) -> Result<Value> {
    Ok(match scalar {
        _ if scalar.is_null() => Value::Null,
        ScalarValue::Boolean(value) => (*value).into(),
        ScalarValue::List(list) => {
            let items = list.value(0);
            let items = (0..items.len()).map(|i| value(&ScalarValue::try_from_array(&items, i)?));
            Value::array(items.collect::<Result<Vec<_>>>()?)
        }
        _ => scalar.cast_to(&DataType::Utf8)?.to_string().into(),
    })
}

fn field(name: &str, ty: Type) -> Field {
    let (data_type, marked) = match ty {
        Type::BOOL => (DataType::Boolean, false),
        Type::INT2 => (DataType::Int16, false),
        Type::INT4 => (DataType::Int32, false),
        Type::INT8 | Type::XID => (DataType::Int64, false),
        Type::OID => (DataType::Int64, true),
        Type::FLOAT4 => (DataType::Float32, false),
        Type::FLOAT8 | Type::NUMERIC => (DataType::Float64, false),
        Type::TIMESTAMPTZ => {
            (DataType::Timestamp(TimeUnit::Microsecond, Some("+00:00".into())), false)
        }
        Type::INTERVAL => (DataType::Interval(IntervalUnit::MonthDayNano), false),
        _ => match ty.element() {
            Some(element) => (DataType::List(Arc::new(field("item", element))), !ty.is_array()),
            None => (DataType::Utf8, matches!(ty, Type::NAME | Type::CHAR | Type::JSON)),
        },
    };
    let metadata = marked.then(|| (PG_TYPE.to_owned(), ty.name()));
    Field::new(name, data_type, true).with_metadata(HashMap::from_iter(metadata))
}

pub fn schema(columns: &[Column]) -> SchemaRef {
    Arc::new(Schema::new(
        columns.iter().map(|column| field(&column.name, column.ty)).collect::<Vec<_>>(),
    ))
}

pub fn batch(columns: &[Column], rows: &[Row], catalog: &Catalog) -> Result<RecordBatch> {
    let arrays = (columns.iter().enumerate())
        .map(|(i, column)| {
            array(&rows.iter().map(|row| &row[i]).collect::<Vec<_>>(), column.ty, catalog)
        })
        .collect::<Result<_>>()?;
    let options = RecordBatchOptions::new().with_row_count(Some(rows.len()));
    Ok(RecordBatch::try_new_with_options(schema(columns), arrays, &options)?)
}

fn array(values: &[&Value], ty: Type, catalog: &Catalog) -> Result<ArrayRef> {
    let present = values.iter().map(|value| Some(*value).filter(|value| !value.is_null()));
    let data_type = parameter(ty);
    let array: ArrayRef = match &data_type {
        DataType::Boolean => {
            Arc::new(BooleanArray::from_iter(present.map(|v| v.map(Value::is_true))))
        }
        DataType::Float32 | DataType::Float64 => {
            Arc::new(Float64Array::from_iter(present.map(|v| v.map(Value::float))))
        }
        DataType::Utf8 => {
            Arc::new(StringArray::from_iter(present.map(|v| v.map(|v| cast::text(v, ty, catalog)))))
        }
        DataType::Interval(_) => Arc::new(IntervalMonthDayNanoArray::from_iter(
            present
                .map(|v| v.map(|v| IntervalMonthDayNano::new(0, 0, v.int().saturating_mul(1000)))),
        )),
        DataType::List(item) => {
            let items: Vec<_> = values.iter().flat_map(|value| value.items()).collect();
            Arc::new(ListArray::try_new(
                item.clone(),
                OffsetBuffer::from_lengths(values.iter().map(|value| value.items().len())),
                array(&items, ty.element().unwrap_or(Type::TEXT), catalog)?,
                Some(present.map(|v| v.is_some()).collect()),
            )?)
        }
        _ => Arc::new(Int64Array::from_iter(present.map(|v| v.map(Value::int)))),
    };
    Ok(compute::cast(&array, &data_type)?)
}
