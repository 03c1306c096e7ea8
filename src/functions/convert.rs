//! PostgreSQL's casts. Text is read and written as on the wire, numbers round, and what does not
//! fit is an error.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, Date32Array, Int64Array, ListArray, RecordBatch, StringViewArray,
    StringViewBuilder,
};
use datafusion::arrow::compute::{CastOptions, can_cast_types, cast_with_options};
use datafusion::arrow::datatypes::*;
use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::arithmetic::{out_of_range, rescale};
use super::class::{Class, INTERVAL, TEXT, TIME, TIMESTAMP, instant, item_type, plain, type_name};
use super::datetime::{DAY, Moment, Moments, span, timestamp_overflow};
use super::kernel::{Call, Kernel};
use super::zone::{of_arrow, parse_zone};
use crate::error::{ErrorKind, Result};
use crate::value::temporal::zone::Zone;
use crate::value::temporal::{DateOrder, InputSettings, Locale, parse_date};
use crate::value::{
    Column, Format, OutputSettings, TextStyle, assemble, decode, is_out_of_range, unmarked_type,
};

const MICROSECONDS: DataType = DataType::Duration(TimeUnit::Microsecond);
/// Each row or array that a text lies in doubles its quotes.
const MOST_NESTED_ROWS: usize = 5;

pub fn kernels() -> Vec<Kernel> {
    let typing = |types: &[&DataType], _: &[Option<&ScalarValue>]| {
        types.get(2).and(types.get(1)).map(|&to| to.clone())
    };
    vec![
        Kernel::generic("pg_cast", typing, run_cast),
        Kernel::generic("pg_parse", typing, run_cast),
        Kernel::generic("pg_try_cast", typing, try_cast),
        Kernel::generic("record_text", typing, record_text),
    ]
}

/// The arguments are the values, a NULL of the type to convert to, and the zone. One after those may
/// name the order of a date's fields, or a style of text.
fn run_cast(call: &Call) -> Result<ArrayRef> {
    convert(&call.array(0)?, call.returns, locale_of(call)?)
}

fn locale_of<'a>(call: &'a Call) -> Result<Locale<'a>> {
    let named = |position| DateOrder::named(call.constant(position, "an order").ok()?);
    let order = (3..call.values.len()).find_map(named).unwrap_or_default();
    let styled = |position| TextStyle::named(call.constant(position, "a style").ok()?);
    let style = (3..call.values.len()).find_map(styled).unwrap_or_default();
    Ok(Locale { zone: call.constant(2, "a time zone")?, order, style })
}

/// The text of rows, or of arrays of them. The arguments are those of a cast.
fn record_text(call: &Call) -> Result<ArrayRef> {
    let rows = call.array(0)?;
    if struct_depth(rows.data_type()) > MOST_NESTED_ROWS {
        return Err(ErrorKind::ProgramLimitExceeded
            .error("a row is nested too deeply to be written as text")
            .with_hint("Use to_json."));
    }
    written(&rows, locale_of(call)?, Column::write_record)
}

/// How many structs lie within each other in a type.
fn struct_depth(ty: &DataType) -> usize {
    match ty {
        DataType::Struct(members) => {
            1 + members.iter().map(|member| struct_depth(member.data_type())).max().unwrap_or(0)
        }
        _ => item_type(ty).map_or(0, struct_depth),
    }
}

/// A cast that gives NULL for a value that does not convert.
fn try_cast(call: &Call) -> Result<ArrayRef> {
    let values = call.array(0)?;
    let locale = locale_of(call)?;
    if let Ok(converted) = convert(&values, call.returns, locale) {
        return Ok(converted);
    }
    let null = ScalarValue::try_new_null(call.returns)?;
    let mut converted = Vec::with_capacity(values.len());
    for row in 0..values.len() {
        let value = ScalarValue::try_from_array(&values, row)?;
        converted
            .push(convert_scalar(&value, call.returns, locale).unwrap_or_else(|_| null.clone()));
    }
    Ok(ScalarValue::iter_to_array(converted)?)
}

/// Whether there is a cast between two types.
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
pub fn read<'a>(text: &str, ty: &DataType, locale: impl Into<Locale<'a>>) -> Result<ScalarValue> {
    read_as(text, ty, &unmarked_type(ty), &input_settings(ty, locale.into())?)
}

fn input_settings(ty: &DataType, locale: Locale) -> Result<InputSettings> {
    let needs_zone = matches!(Class::of(ty), Class::Instant | Class::List);
    let zone = if needs_zone { of_arrow(locale.zone)? } else { Zone::UTC };
    Ok(InputSettings { zone, order: locale.order })
}

fn read_as(
    text: &str,
    ty: &DataType,
    wire: &Type,
    settings: &InputSettings,
) -> Result<ScalarValue> {
    // The text of a UUID is too long to be any other spelling of 16 bytes.
    if *ty == DataType::FixedSizeBinary(16)
        && let Ok(uuid) = uuid::Uuid::try_parse(text.trim())
    {
        return Ok(ScalarValue::Binary(Some(uuid.as_bytes().to_vec())));
    }
    // An array of rows has no text that can be read, but for the empty one.
    if let Some(item @ DataType::Struct(_)) = item_type(ty)
        && text.trim() == "{}"
    {
        return Ok(ScalarValue::List(ScalarValue::new_list_nullable(&[], item)));
    }
    let value = decode(Some(text.as_bytes()), wire, Format::Text, settings)?;
    match Class::of(&value.data_type()) {
        Class::Text if Class::of(ty) == Class::Text => {
            Ok(ScalarValue::Utf8View(Some(text.to_owned())))
        }
        Class::Text => {
            Err(ErrorKind::FeatureNotSupported
                .error(format!("cannot read text as {}", type_name(ty))))
        }
        _ => Ok(value),
    }
}

pub fn convert_scalar<'a>(
    value: &ScalarValue,
    to: &DataType,
    locale: impl Into<Locale<'a>>,
) -> Result<ScalarValue> {
    // Long IN lists and VALUES come through here, so the usual cases make no array.
    Ok(match (value, to) {
        (ScalarValue::Int32(value), DataType::Int64) => ScalarValue::Int64(value.map(i64::from)),
        (ScalarValue::Utf8(text), DataType::Utf8View) => ScalarValue::Utf8View(text.clone()),
        _ if value.data_type() == *to => value.clone(),
        _ if value.is_null() => ScalarValue::try_new_null(to)?,
        _ => ScalarValue::try_from_array(&convert(&value.to_array()?, to, locale)?, 0)?,
    })
}

fn strictly(array: &dyn Array, to: &DataType) -> Result<ArrayRef> {
    Ok(cast_with_options(array, to, &CastOptions { safe: false, ..CastOptions::default() })?)
}

/// The locale's zone is that of text, and of timestamps without one.
pub fn convert<'a>(
    array: &ArrayRef,
    to: &DataType,
    locale: impl Into<Locale<'a>>,
) -> Result<ArrayRef> {
    convert_in(array, to, locale.into())
}

fn convert_in(array: &ArrayRef, to: &DataType, locale: Locale) -> Result<ArrayRef> {
    use Class::*;
    let from = array.data_type();
    if from == to {
        return Ok(array.clone());
    }
    if plain(from) != from || plain(to) != to {
        return strictly(&convert(&strictly(array, plain(from))?, plain(to), locale)?, to);
    }
    match (Class::of(from), Class::of(to)) {
        (Null, _) | (Text, Text) | (Boolean, Text) => strictly(array, to),
        (_, Text) => strictly(&written(array, locale, Column::write_text)?, to),
        (Text, _) => from_text(array, to, locale),
        (Integer | Numeric | Float, Integer | Numeric | Float) => {
            between_numbers(array, to).map_err(|_| out_of_range(to))
        }
        (Date | Timestamp | Instant, Date | Time | Timestamp | Instant)
            if Class::of(from) != Class::of(to) =>
        {
            between_moments(array, to, locale.zone)
        }
        (Time | Interval, Interval) | (Interval, Time) => between_lengths(array, to),
        (List, List) => match (array.as_list_opt::<i32>(), to) {
            (Some(list), DataType::List(item)) => {
                let items = convert(list.values(), item.data_type(), locale)?;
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

/// Between dates, times, timestamps and instants, by way of the clock on the wall in `zone`.
fn between_moments(array: &ArrayRef, to: &DataType, zone: &str) -> Result<ArrayRef> {
    let mut moments = Moments::new(array)?;
    let rules = of_arrow(zone)?;
    if let Moments::Timestamps(_, Some(own)) = &mut moments {
        *own = rules;
    }
    let wall = |moment: Moment| moment.days.checked_mul(DAY)?.checked_add(moment.time);
    let (step, convert): (_, &dyn Fn(Moment) -> Option<i64>) = match Class::of(to) {
        Class::Date => (DataType::Int32, &|moment| Some(moment.days)),
        Class::Time => (TIME, &|moment| Some(moment.time)),
        Class::Timestamp => (TIMESTAMP, &wall),
        _ => (instant(zone), &|moment| rules.instant(wall(moment)?)),
    };

    let nulls = array.logical_nulls();
    let mut counts = vec![0; array.len()];
    for (row, count) in counts.iter_mut().enumerate() {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            *count = convert(moments.at(row)).ok_or_else(timestamp_overflow)?;
        }
    }
    let converted = strictly(&Int64Array::new(counts.into(), nulls), &step)?;
    match to {
        DataType::Date64 => strictly(&strictly(&converted, &DataType::Date32)?, to),
        _ => strictly(&converted, to),
    }
}

/// Between times of day, intervals and Arrow's durations.
fn between_lengths(array: &ArrayRef, to: &DataType) -> Result<ArrayRef> {
    let intervals = |unit: &DataType, make: fn(i64) -> IntervalMonthDayNano| -> Result<ArrayRef> {
        let counts = strictly(&strictly(array, unit)?, &DataType::Int64)?;
        Ok(Arc::new(counts.as_primitive::<Int64Type>().unary::<_, IntervalMonthDayNanoType>(make)))
    };
    let intervals = match (array.data_type(), to) {
        (DataType::Duration(_), DataType::Duration(_)) => return strictly(array, to),
        (DataType::Duration(_), _) => intervals(&MICROSECONDS, |span| {
            IntervalMonthDayNano::new(0, (span / DAY) as i32, span % DAY * 1000)
        })?,
        (DataType::Interval(_), _) => strictly(array, &INTERVAL)?,
        _ => intervals(&TIME, |time| IntervalMonthDayNano::new(0, 0, time.wrapping_mul(1000)))?,
    };
    if let DataType::Interval(_) = to {
        return strictly(&intervals, to);
    }

    let is_time = Class::of(to) == Class::Time;
    let spans = intervals.as_primitive::<IntervalMonthDayNanoType>();
    let spans = spans.try_unary::<_, Int64Type, _>(|value| {
        let length = if is_time { span(value).rem_euclid(DAY.into()) } else { span(value) };
        i64::try_from(length).map_err(|_| out_of_range(to))
    })?;
    strictly(&strictly(&spans, if is_time { &TIME } else { &MICROSECONDS })?, to)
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
        (DataType::Float64, _, DataType::Float32) => {
            let narrowed = |wide: f64| match wide as f32 {
                narrow if narrow.is_infinite() && wide.is_finite() => Err(out_of_range(to)),
                narrow if narrow == 0.0 && wide != 0.0 => Err(out_of_range(to)),
                narrow => Ok(narrow),
            };
            let wide = array.as_primitive::<Float64Type>();
            Ok(Arc::new(wide.try_unary::<_, Float32Type, _>(narrowed)?))
        }
        _ => strictly(array, to),
    }
}

fn from_text(array: &ArrayRef, to: &DataType, locale: Locale) -> Result<ArrayRef> {
    let texts = strictly(array, &TEXT)?;
    let texts = texts.as_string_view();
    // Arrow is faster, and agrees wherever it succeeds on these.
    let is_simple = to.is_integer() || to.is_floating();
    if let Some(Ok(converted)) = is_simple.then(|| strictly(texts, to))
        && !has_float_out_of_range(&converted, texts)?
    {
        return Ok(converted);
    }
    if *to == DataType::Date32 {
        let date = |text| parse_date(text, locale.order).map_err(|fault| fault.error("date", text));
        let dates = texts.iter().map(|text| text.map(date).transpose());
        return Ok(Arc::new(dates.collect::<Result<Date32Array>>()?));
    }

    let wire = unmarked_type(to);
    let settings = input_settings(to, locale)?;
    let is_list = Class::of(to) == Class::List;
    let values = texts.iter().map(|text| match text {
        Some(text) if is_list => convert_scalar(&read_as(text, to, &wire, &settings)?, to, locale),
        Some(text) => read_as(text, to, &wire, &settings),
        None if is_list => Ok(ScalarValue::try_new_null(to)?),
        None => decode(None, &wire, Format::Text, &settings),
    });
    convert(&assemble(values.collect::<Result<_>>()?, &wire)?, to, locale)
}

/// Whether Arrow has read a number that is too large as infinity, or one too small as zero.
fn has_float_out_of_range(numbers: &ArrayRef, texts: &StringViewArray) -> Result<bool> {
    if !numbers.data_type().is_floating() {
        return Ok(false);
    }
    let floats = strictly(numbers, &DataType::Float64)?;
    let mut pairs = floats.as_primitive::<Float64Type>().values().iter().zip(texts);
    Ok(pairs.any(|(&float, text)| text.is_some_and(|text| is_out_of_range(float, text))))
}

/// Each value as `write` spells it.
fn written<'a>(
    array: &ArrayRef,
    locale: impl Into<Locale<'a>>,
    write: fn(&Column, usize, &mut Vec<u8>),
) -> Result<ArrayRef> {
    Ok(texts_of(&column_of(array, locale.into())?, array.len(), write))
}

/// An array, made ready to be written with the settings of a locale.
pub fn column_of(array: &ArrayRef, locale: Locale) -> Result<Column> {
    let batch = RecordBatch::try_from_iter([("", array.clone())])?;
    let Locale { zone, style: TextStyle { extra_float_digits, escape_bytea }, .. } = locale;
    let settings =
        OutputSettings { time_zone: parse_zone(zone)?, extra_float_digits, escape_bytea };
    Ok(Column::all(&batch, &batch.schema(), &settings)?.swap_remove(0))
}

/// Each of a column's rows as `write` spells it.
pub fn texts_of(column: &Column, rows: usize, write: fn(&Column, usize, &mut Vec<u8>)) -> ArrayRef {
    let mut texts = StringViewBuilder::with_capacity(rows);
    let mut text = Vec::new();
    for row in 0..rows {
        if column.is_null(row) {
            texts.append_null();
            continue;
        }
        text.clear();
        write(column, row, &mut text);
        texts.append_value(String::from_utf8_lossy(&text));
    }
    Arc::new(texts.finish())
}
