//! Turns a file's values into those of the table's type. A value that does not fit is an error,
//! never NULL.
//!
//! Every NaN becomes the one positive NaN, which compares as PostgreSQL's does: equal to itself and
//! above all else.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Int32Array, Int64Array, IntervalMonthDayNanoArray, ListArray,
    MapArray, StringViewArray, StructArray, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, cast_with_options};
use datafusion::arrow::datatypes::{
    DataType, Field, Fields, Float32Type, Float64Type, Int32Type, Int64Type, IntervalMonthDayNano,
    IntervalMonthDayNanoType, IntervalUnit,
};
use datafusion::arrow::error::ArrowError;

use super::types;

pub(super) const INTERVAL: DataType = DataType::Interval(IntervalUnit::MonthDayNano);
/// The key of a field's metadata which says that its structs of an interval's parts are intervals.
const HOLDS_INTERVALS: &str = "hyperspace.intervals";

/// Parquet has no type for an interval with nanoseconds, so one is stored as its three parts.
pub(super) fn interval_parts() -> Fields {
    let parts =
        [("months", DataType::Int32), ("days", DataType::Int32), ("nanoseconds", DataType::Int64)];
    parts.into_iter().map(|(name, part)| Field::new(name, part, true)).collect()
}

/// The type in which Parquet can store values of this one.
pub fn storable(data_type: &DataType) -> DataType {
    if !data_type.is_nested() && *data_type != INTERVAL {
        return data_type.clone();
    }
    types::map_leaves(data_type, &|leaf| {
        if *leaf == INTERVAL { DataType::Struct(interval_parts()) } else { leaf.clone() }
    })
}

/// Whether a type is or holds the interval that Parquet has no type for.
pub fn holds_intervals(data_type: &DataType) -> bool {
    *data_type == INTERVAL
        || types::members(data_type).iter().any(|member| holds_intervals(member.data_type()))
}

/// A column as it is written to Parquet, marked with what its type there does not say.
pub(super) fn stored_field(field: &Field) -> Field {
    let stored = storable(field.data_type());
    let mark =
        holds_intervals(field.data_type()).then(|| (HOLDS_INTERVALS.to_owned(), "true".to_owned()));
    let stored = Field::new(field.name(), stored, field.is_nullable());
    types::remembering(stored.with_metadata(mark.into_iter().collect()), types::remembered(field))
}

/// The type that a column of a Parquet file had before `stored_field`.
pub(super) fn restored_type(field: &Field) -> DataType {
    fn restored(data_type: &DataType) -> DataType {
        match data_type {
            DataType::Struct(parts) if *parts == interval_parts() => INTERVAL,
            other => types::with_members(other, |_, member| restored(member)),
        }
    }
    let plain = types::normalized(field.data_type());
    if field.metadata().contains_key(HOLDS_INTERVALS) { restored(&plain) } else { plain }
}

/// Whether a type is a float, or a list of them at any depth.
pub fn may_have_nan(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => may_have_nan(item.data_type()),
        other => other.is_floating(),
    }
}

pub fn conform(array: &ArrayRef, target: &DataType) -> Result<ArrayRef, ArrowError> {
    use DataType::*;
    let strict = CastOptions { safe: false, ..Default::default() };
    Ok(match (array.data_type(), target) {
        (Null, _) => new_null_array(target, array.len()),
        (Float32, Float32) => {
            match array.as_primitive::<Float32Type>() {
                values if values.values().iter().fold(false, |any, value| any | value.is_nan()) => {
                    Arc::new(values.unary::<_, Float32Type>(|value| {
                        if value.is_nan() { f32::NAN } else { value }
                    }))
                }
                _ => array.clone(),
            }
        }
        (Float64, Float64) => {
            match array.as_primitive::<Float64Type>() {
                values if values.values().iter().fold(false, |any, value| any | value.is_nan()) => {
                    Arc::new(values.unary::<_, Float64Type>(|value| {
                        if value.is_nan() { f64::NAN } else { value }
                    }))
                }
                _ => array.clone(),
            }
        }
        (_, Float32 | Float64) => conform(&cast_with_options(array, target, &strict)?, target)?,
        (from, to) if from == to && !may_have_nan(to) => array.clone(),
        (Struct(_), Struct(fields)) => {
            let source = array.as_struct();
            let member = |field: &Arc<Field>| {
                let folded = || {
                    source
                        .fields()
                        .iter()
                        .position(|f| types::fold(f.name()) == types::fold(field.name()))
                };
                match source.column_by_name(field.name()).or_else(|| Some(source.column(folded()?)))
                {
                    Some(member) => conform(member, field.data_type()),
                    None => Ok(new_null_array(field.data_type(), source.len())),
                }
            };
            let members = fields.iter().map(member).collect::<Result<_, _>>()?;
            Arc::new(StructArray::try_new_with_length(
                fields.clone(),
                members,
                source.nulls().cloned(),
                source.len(),
            )?)
        }
        (List(_), List(item)) => {
            let list = array.as_list::<i32>();
            let items = conform(list.values(), item.data_type())?;
            Arc::new(ListArray::try_new(
                item.clone(),
                list.offsets().clone(),
                items,
                list.nulls().cloned(),
            )?)
        }
        (
            LargeList(item) | FixedSizeList(item, _) | ListView(item) | LargeListView(item),
            List(_),
        ) => conform(&cast_with_options(array, &List(item.clone()), &strict)?, target)?,
        (Map(..), Map(entries, sorted)) if let Struct(pair) = entries.data_type() => {
            let map = array.as_map();
            let sides = map
                .entries()
                .columns()
                .iter()
                .zip(pair)
                .map(|(side, field)| conform(side, field.data_type()));
            let pairs = StructArray::try_new(pair.clone(), sides.collect::<Result<_, _>>()?, None)?;
            Arc::new(MapArray::try_new(
                entries.clone(),
                map.offsets().clone(),
                pairs,
                map.nulls().cloned(),
                *sorted,
            )?)
        }
        (&INTERVAL, Struct(parts)) if *parts == interval_parts() => {
            let whole = array.as_primitive::<IntervalMonthDayNanoType>();
            let columns: Vec<ArrayRef> = vec![
                Arc::new(Int32Array::from_unary(whole, |interval| interval.months)),
                Arc::new(Int32Array::from_unary(whole, |interval| interval.days)),
                Arc::new(Int64Array::from_unary(whole, |interval| interval.nanoseconds)),
            ];
            Arc::new(StructArray::try_new(parts.clone(), columns, whole.nulls().cloned())?)
        }
        (Struct(parts), &INTERVAL) if *parts == interval_parts() => {
            let parts = array.as_struct();
            let [months, days] = [0, 1].map(|part| parts.column(part).as_primitive::<Int32Type>());
            let nanoseconds = parts.column(2).as_primitive::<Int64Type>();
            let whole = |row| {
                IntervalMonthDayNano::new(
                    months.value(row),
                    days.value(row),
                    nanoseconds.value(row),
                )
            };
            Arc::new(IntervalMonthDayNanoArray::new(
                (0..parts.len()).map(whole).collect(),
                parts.nulls().cloned(),
            ))
        }
        (Interval(_), Struct(parts)) if *parts == interval_parts() => {
            conform(&conform(array, &INTERVAL)?, target)?
        }
        (FixedSizeBinary(16), Utf8 | Utf8View) => {
            let text =
                |bytes: Option<&[u8]>| Some(uuid::Uuid::from_slice(bytes?).ok()?.to_string());
            let texts: StringViewArray = array.as_fixed_size_binary().iter().map(text).collect();
            cast_with_options(&texts, target, &strict)?
        }
        _ => cast_with_options(array, target, &strict)?,
    })
}
