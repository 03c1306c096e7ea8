//! PostgreSQL's casts. Text is read and written as on the wire, numbers round, and what does not
//! fit is an error.

use std::collections::HashMap;
use std::sync::Arc;

use chrono::{Datelike, NaiveDate};
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, ListArray, RecordBatch, StringViewBuilder, new_null_array,
};
use datafusion::arrow::compute::{CastOptions, can_cast_types, cast_with_options, interleave};
use datafusion::arrow::datatypes::*;
use datafusion::common::ScalarValue;

use super::arithmetic::{out_of_range, rescale};
use super::class::{Class, INTERVAL, TEXT, TIME, TIMESTAMP, instant, item_type, plain, type_name};
use super::datetime::{DAY, span, timestamp_overflow};
use super::kernel::{Call, Kernel};
use super::zone::{from_wall_clock, parse_zone, to_wall_clock, zone_named};
use crate::error::{ErrorKind, Result};
use crate::value::{Column, Format, OutputSettings, assemble, decode, unmarked_type};

/// Dates that PostgreSQL reads beside ISO's.
const DATE_FORMATS: [&str; 8] =
    ["%m/%d/%Y", "%m-%d-%Y", "%Y%m%d", "%Y/%m/%d", "%B %d, %Y", "%B %d %Y", "%d %B %Y", "%d-%B-%Y"];
const MICROSECONDS: DataType = DataType::Duration(TimeUnit::Microsecond);

pub fn kernels() -> Vec<Kernel> {
    // The second argument is a NULL of the type to convert to.
    let run = |call: &Call| match call.constant(2, "a time zone") {
        Ok(zone) => convert(&call.array(0)?, call.returns, &zone_named(zone)?),
        Err(_) => in_each_zone(call),
    };
    ["pg_cast", "pg_parse"]
        .map(|name| {
            Kernel::generic(
                name,
                |types, _| types.get(2).and(types.get(1)).map(|&to| to.clone()),
                run,
            )
        })
        .into()
}

/// A conversion whose time zone differs from row to row.
fn in_each_zone(call: &Call) -> Result<ArrayRef> {
    let (values, zones) = (call.array(0)?, call.texts(2)?);
    let (mut parts, mut part_of) = (vec![new_null_array(call.returns, call.rows)], HashMap::new());
    let mut picks = Vec::with_capacity(call.rows);
    for (row, zone) in zones.iter().enumerate() {
        if let Some(name) = zone.filter(|name| !part_of.contains_key(name)) {
            part_of.insert(name, parts.len());
            parts.push(convert(&values, call.returns, &zone_named(name)?)?);
        }
        picks.push((zone.map_or(0, |name| part_of[name]), row));
    }
    Ok(interleave(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>(), &picks)?)
}

pub fn can_convert(from: &DataType, to: &DataType) -> bool {
    use Class::*;
    match (Class::of(from), Class::of(to)) {
        (Null, _) | (_, Text) => true,
        (Text, to) => to != Other,
        (Integer | Numeric | Float, Integer | Numeric | Float)
        | (Integer, Boolean)
        | (Boolean, Integer) => true,
        (Date | Timestamp | Instant, Date | Timestamp | Instant)
        | (Timestamp | Instant | Interval, Time)
        | (Time, Interval) => true,
        (List, List) => {
            item_type(from).zip(item_type(to)).is_some_and(|(from, to)| can_convert(from, to))
        }
        (Other, Other) => can_cast_types(from, to),
        (from, to) => from == to,
    }
}

/// The value that a text stands for, in the class of `ty` but with all its digits.
pub fn read(text: &str, ty: &DataType, zone: &str) -> Result<ScalarValue> {
    let (wire, class) = (unmarked_type(ty), Class::of(ty));
    let zone =
        parse_zone(if matches!(class, Class::Instant | Class::List) { zone } else { "+00:00" })?;
    let decoded = |text: &str| decode(Some(text.as_bytes()), &wire, Format::Text, &zone);
    let value = decoded(text).or_else(|error| {
        let is_date = matches!(class, Class::Date | Class::Timestamp | Class::Instant);
        let date = DATE_FORMATS.iter().find_map(|format| {
            let parsed = |format: &str| NaiveDate::parse_and_remainder(text.trim(), format).ok();
            // A year of two digits is one near today. It never comes first, where it could be a
            // day.
            match parsed(format)? {
                (date, _) if date.year() < 100 => {
                    parsed(&format!("{}y", format.strip_suffix('Y')?))
                }
                found => Some(found),
            }
        });
        match date.filter(|_| is_date) {
            Some((date, time)) => decoded(&format!("{date}{time}")).map_err(|_| error),
            None if is_date && is_iso_shaped(text) => Err(ErrorKind::DatetimeFieldOverflow
                .error(format!("date/time field value out of range: \"{text}\""))),
            None => Err(error),
        }
    })?;
    match Class::of(&value.data_type()) {
        Class::Text if class == Class::Text => Ok(ScalarValue::Utf8View(Some(text.to_owned()))),
        Class::Text => {
            Err(ErrorKind::FeatureNotSupported
                .error(format!("cannot read text as {}", type_name(ty))))
        }
        _ => Ok(value),
    }
}

fn is_iso_shaped(text: &str) -> bool {
    text.matches('-').count() == 2 && text.chars().all(|c| c.is_ascii_digit() || "-:. ".contains(c))
}

pub fn convert_scalar(value: &ScalarValue, to: &DataType, zone: &str) -> Result<ScalarValue> {
    // Long IN lists and VALUES come through here, so the usual cases make no array.
    Ok(match (value, to) {
        (ScalarValue::Int32(value), DataType::Int64) => ScalarValue::Int64(value.map(i64::from)),
        (ScalarValue::Utf8(text), DataType::Utf8View) => ScalarValue::Utf8View(text.clone()),
        _ if value.data_type() == *to => value.clone(),
        _ if value.is_null() => ScalarValue::try_new_null(to)?,
        _ => ScalarValue::try_from_array(&convert(&value.to_array()?, to, zone)?, 0)?,
    })
}

fn strictly(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// `zone` is that of text and of timestamps without one.
pub fn convert(array: &ArrayRef, to: &DataType, zone: &str) -> Result<ArrayRef> {
    use Class::*;
    let from = array.data_type();
    if from == to {
        return Ok(array.clone());
    }
    if plain(from) != from || plain(to) != to {
        return strictly(&convert(&strictly(array, plain(from))?, plain(to), zone)?, to);
    }
    let via = |step: &DataType| convert(&convert(array, step, zone)?, to, zone);
    match (Class::of(from), Class::of(to)) {
        (Null, _) | (Text, Text) | (Boolean, Text) => strictly(array, to),
        (_, Text) => strictly(&written(array, zone, Column::write_text)?, to),
        (Text, _) => from_text(array, to, zone),
        (Integer | Numeric | Float, Integer | Numeric | Float) => {
            between_numbers(array, to).map_err(|_| out_of_range(to))
        }
        (Instant, Timestamp) | (Timestamp, Instant) => {
            let (parsed, to_wall) = (parse_zone(zone)?, Class::of(to) == Timestamp);
            let values = strictly(array, &if to_wall { instant(zone) } else { TIMESTAMP })?;
            let shift = if to_wall { to_wall_clock } else { from_wall_clock };
            let shifted = match values.as_primitive::<TimestampMicrosecondType>() {
                values if zone == "UTC" => values.clone(),
                values => values
                    .try_unary(|value| shift(value, &parsed).ok_or_else(timestamp_overflow))?,
            };
            strictly(&shifted.with_timezone_opt((!to_wall).then_some(zone)), to)
        }
        (Date, Timestamp) if *from == DataType::Date32 => {
            let midnight = |day| i64::from(day).checked_mul(DAY).ok_or_else(timestamp_overflow);
            strictly(
                &array
                    .as_primitive::<Date32Type>()
                    .try_unary::<_, TimestampMicrosecondType, _>(midnight)?,
                to,
            )
        }
        (Instant, Date | Time) | (Date, Instant) => via(&TIMESTAMP),
        (Time, Interval) => convert(
            &strictly(&strictly(&strictly(array, &TIME)?, &DataType::Int64)?, &MICROSECONDS)?,
            to,
            zone,
        ),
        (Interval, Interval) if matches!(from, DataType::Duration(_)) && *to == INTERVAL => {
            let split =
                |span: i64| IntervalMonthDayNano::new(0, (span / DAY) as i32, span % DAY * 1000);
            let spans = strictly(array, &MICROSECONDS)?;
            Ok(Arc::new(
                spans
                    .as_primitive::<DurationMicrosecondType>()
                    .unary::<_, IntervalMonthDayNanoType>(split),
            ))
        }
        (Interval, Interval | Time)
            if *from == INTERVAL && !matches!(to, DataType::Interval(_)) =>
        {
            let is_time = Class::of(to) == Time;
            let length =
                |value| if is_time { span(value).rem_euclid(DAY.into()) } else { span(value) };
            let spans = array.as_primitive::<IntervalMonthDayNanoType>();
            let spans = spans.try_unary::<_, Int64Type, _>(|value| {
                i64::try_from(length(value)).map_err(|_| out_of_range(to))
            })?;
            strictly(&strictly(&spans, if is_time { &TIME } else { &MICROSECONDS })?, to)
        }
        (Interval, Time) => via(&INTERVAL),
        (List, List) => match (array.as_list_opt::<i32>(), to) {
            (Some(list), DataType::List(item)) => {
                let items = convert(list.values(), item.data_type(), zone)?;
                Ok(Arc::new(ListArray::try_new(
                    item.clone(),
                    list.offsets().clone(),
                    items,
                    list.nulls().cloned(),
                )?))
            }
            _ => strictly(array, to),
        },
        (Other, Other) => Ok(datafusion::common::nested_struct::cast_column(
            array,
            to,
            &CastOptions { safe: false, ..CastOptions::default() },
        )?),
        _ => strictly(array, to),
    }
}

fn between_numbers(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    match (array.data_type(), Class::of(array.data_type()), to) {
        (_, Class::Float, to) if to.is_integer() => {
            let floats = strictly(array, &DataType::Float64)?;
            strictly(
                &floats.as_primitive::<Float64Type>().unary::<_, Float64Type>(f64::round_ties_even),
                to,
            )
        }
        (_, Class::Numeric, to) if to.is_integer() => {
            strictly(&strictly(array, &DataType::Decimal128(38, 0))?, to)
        }
        (from, Class::Float, &DataType::Decimal128(precision, scale)) => {
            // Only the digits that a float is good for count, so that 0.1 stays 0.1.
            let places = if *from == DataType::Float64 { 14 } else { 5 };
            let decimal = |value: f64| {
                let text = format!("{value:.places$e}");
                let (digits, exponent) = text.split_once('e')?;
                rescale(
                    digits.replace('.', "").parse().ok()?,
                    i32::from(scale) + exponent.parse::<i32>().ok()? - places as i32,
                )
            };
            let floats = strictly(array, &DataType::Float64)?;
            let decimals = floats.as_primitive::<Float64Type>().try_unary::<_, Decimal128Type, _>(
                |value| decimal(value).ok_or_else(|| out_of_range(to)),
            )?;
            let decimals = decimals.with_data_type(to.clone());
            decimals.validate_decimal_precision(precision)?;
            Ok(Arc::new(decimals))
        }
        (&DataType::Decimal128(_, scale), _, to) if to.is_floating() => {
            // One division rounds correctly only while both of its operands are exact.
            let (divisor, is_exact) = (10_f64.powi(scale.into()), (0..=22).contains(&scale));
            let float = |value: i128| match is_exact && value.unsigned_abs() < 1 << 53 {
                true => value as i64 as f64 / divisor,
                false => format!("{value}e{}", -i32::from(scale)).parse().unwrap_or(f64::NAN),
            };
            strictly(&array.as_primitive::<Decimal128Type>().unary::<_, Float64Type>(float), to)
        }
        _ => strictly(array, to),
    }
}

fn from_text(array: &ArrayRef, to: &DataType, zone: &str) -> Result<ArrayRef> {
    let texts = strictly(array, &TEXT)?;
    let texts = texts.as_string_view();
    // Arrow is faster, and agrees wherever it succeeds on these.
    let is_simple = to.is_integer()
        || to.is_floating()
        || (*to == DataType::Date32 && texts.iter().flatten().all(|text| text.len() == 10));
    if let Some(Ok(converted)) = is_simple.then(|| strictly(texts, to)) {
        return Ok(converted);
    }
    let wire = unmarked_type(to);
    let values = texts.iter().map(|text| match text {
        Some(text) if Class::of(to) == Class::List => {
            convert_scalar(&read(text, to, zone)?, to, zone)
        }
        Some(text) => read(text, to, zone),
        None if Class::of(to) == Class::List => Ok(ScalarValue::try_new_null(to)?),
        None => decode(None, &wire, Format::Text, &parse_zone(zone)?),
    });
    convert(&assemble(values.collect::<Result<_>>()?, &wire)?, to, zone)
}

/// Each value as `write` spells it.
pub fn written(
    array: &ArrayRef,
    zone: &str,
    write: fn(&Column, usize, &mut Vec<u8>),
) -> Result<ArrayRef> {
    let batch = RecordBatch::try_from_iter([("", array.clone())])?;
    let settings =
        OutputSettings { time_zone: parse_zone(zone)?, extra_float_digits: 1, escape_bytea: false };
    let column = Column::all(&batch, &batch.schema(), &settings)?.swap_remove(0);
    let (mut texts, mut text) = (StringViewBuilder::with_capacity(array.len()), Vec::new());
    for row in 0..array.len() {
        if column.is_null(row) {
            texts.append_null();
            continue;
        }
        text.clear();
        write(&column, row, &mut text);
        texts.append_value(String::from_utf8_lossy(&text));
    }
    Ok(Arc::new(texts.finish()))
}
