//! The kernels of format templates: `to_char`, `to_timestamp`, `to_date` and `to_number`, and
//! DuckDB's `strftime` and `strptime`. The templates themselves are in the files below.

mod number;
mod percent;
mod read;
mod template;
mod write;

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, StringViewBuilder, TimestampMicrosecondArray};
use datafusion::arrow::datatypes::{DataType, Date32Type, Float64Type};
use datafusion::common::ScalarValue;

use super::class::{Class, INTERVAL, TEXT, instant};
use super::datetime::{
    Intervals, Moments, ReadOnce, each_row, in_range, null_rows, timestamp_overflow,
};
use super::kernel::{Call, Kernel};
use super::zone;
use crate::error::Result;
use crate::value::temporal::calendar::{checked_date, timestamp_of};
use crate::value::temporal::zone::{Zone, abbreviation_at};
use number::Number;
pub use number::NumberTemplate;
use read::Found;
use template::Template;
use write::Subject;

pub fn kernels() -> Vec<Kernel> {
    let of_moment = |types: &[&DataType], _: &[Option<&ScalarValue>]| {
        use Class::*;
        let is_moment = |ty| matches!(Class::of(ty), Date | Timestamp | Instant);
        (types.len() == 2 && is_moment(types[0])).then_some(TEXT)
    };
    // The third argument of these is the session's zone.
    let zoned = [TEXT, TEXT, TEXT];
    vec![
        Kernel::generic("format_timestamp", of_moment, |call| {
            format_moments(call, Template::parse, abbreviation_at)
        }),
        Kernel::generic("format_by_percent", of_moment, |call| {
            format_moments(call, percent::parse, |zone, _| zone.to_owned())
        }),
        Kernel::fixed("format_interval", &[INTERVAL, TEXT], TEXT, |call| {
            let values = call.primitive::<Intervals>(0)?;
            let mut templates = ReadOnce::new(call, 1, Template::parse)?;
            each_text(call, &mut |row, out| {
                templates.at(row)?.write(&Subject::of_interval(values.value(row).into()), out)
            })
        }),
        Kernel::fixed("parse_timestamp", &zoned, instant("UTC"), |call| {
            parse_instants(call, Template::parse, false)
        }),
        Kernel::fixed("parse_by_percent", &zoned, instant("UTC"), |call| {
            parse_instants(call, percent::parse, false)
        }),
        Kernel::fixed("try_parse_by_percent", &zoned, instant("UTC"), |call| {
            parse_instants(call, percent::parse, true)
        }),
        Kernel::fixed("parse_date", &[TEXT, TEXT], DataType::Date32, |call| {
            let texts = call.texts(0)?;
            let mut templates = ReadOnce::new(call, 1, Template::parse)?;
            each_row::<Date32Type>(call, &mut |row| {
                let found = templates.at(row)?.read(texts.value(row))?;
                checked_date(found.days).ok_or_else(timestamp_overflow)
            })
        }),
        Kernel::fixed("format_number", &[TEXT, TEXT], TEXT, |call| {
            let numbers = call.texts(0)?;
            let mut templates = ReadOnce::new(call, 1, NumberTemplate::parse)?;
            each_text(call, &mut |row, out| {
                templates.at(row)?.write(Number::Exact(numbers.value(row)), out)
            })
        }),
        Kernel::fixed("format_double", &[DataType::Float64, TEXT], TEXT, |call| {
            format_floats(call, f64::DIGITS)
        }),
        Kernel::fixed("format_real", &[DataType::Float64, TEXT], TEXT, |call| {
            format_floats(call, f32::DIGITS)
        }),
        Kernel::fixed("parse_number", &[TEXT, TEXT], TEXT, |call| {
            let texts = call.texts(0)?;
            let mut templates = ReadOnce::new(call, 1, NumberTemplate::parse)?;
            each_text(call, &mut |row, out| templates.at(row)?.read(texts.value(row), out))
        }),
    ]
}

/// Has a text written for each row in which no argument is NULL. `write` gives false for NULL.
fn each_text(
    call: &Call,
    write: &mut dyn FnMut(usize, &mut String) -> Result<bool>,
) -> Result<ArrayRef> {
    let nulls = null_rows(call);
    let mut texts = StringViewBuilder::with_capacity(call.rows);
    let mut text = String::new();
    for row in 0..call.rows {
        text.clear();
        let is_text =
            nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) && write(row, &mut text)?;
        texts.append_option(is_text.then_some(&text));
    }
    Ok(Arc::new(texts.finish()))
}

/// `zone_name` gives what a zone is called at an instant.
fn format_moments(
    call: &Call,
    parse: fn(&str) -> Result<Template>,
    zone_name: fn(&str, i64) -> String,
) -> Result<ArrayRef> {
    let array = call.array(0)?;
    let moments = Moments::new(&array)?;
    let zone = match array.data_type() {
        DataType::Timestamp(_, zone) => zone.as_deref(),
        _ => None,
    };
    let mut templates = ReadOnce::new(call, 1, parse)?;
    each_text(call, &mut |row, out| {
        let moment = moments.at(row);
        let name = || zone.map(|zone| zone_name(zone, moment.epoch() as i64));
        let subject = Subject::of_moment(moment.days, moment.time, moment.offset, &name);
        templates.at(row)?.write(&subject, out)
    })
}

/// `digits` is how many the floats' type is good for.
fn format_floats(call: &Call, digits: u32) -> Result<ArrayRef> {
    let numbers = call.primitive::<Float64Type>(0)?;
    let mut templates = ReadOnce::new(call, 1, NumberTemplate::parse)?;
    each_text(call, &mut |row, out| {
        templates.at(row)?.write(Number::Float(numbers.value(row), digits as usize), out)
    })
}

/// With `lenient`, a text that does not fit its template is NULL.
fn parse_instants(
    call: &Call,
    parse: fn(&str) -> Result<Template>,
    lenient: bool,
) -> Result<ArrayRef> {
    let texts = call.texts(0)?;
    let mut templates = ReadOnce::new(call, 1, parse)?;
    let session = zone::of_arrow(call.constant(2, "a time zone")?)?;
    let nulls = null_rows(call);
    let mut instants = Vec::with_capacity(call.rows);
    for row in 0..call.rows {
        if nulls.as_ref().is_some_and(|nulls| nulls.is_null(row)) {
            instants.push(None);
            continue;
        }
        let found = templates.at(row)?.read(texts.value(row));
        let instant = found.and_then(|found| instant_of(&found, &session));
        instants.push(if lenient { instant.ok() } else { Some(instant?) });
    }
    Ok(Arc::new(TimestampMicrosecondArray::from(instants).with_timezone("UTC")))
}

fn instant_of(found: &Found, session: &Zone) -> Result<i64> {
    let zone = found.zone.as_ref().unwrap_or(session);
    in_range(timestamp_of(found.days, found.time).and_then(|wall| zone.instant(wall)))
}
