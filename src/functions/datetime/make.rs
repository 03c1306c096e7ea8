//! Dates, times and intervals made from numbers, or from text under an interval's qualifier.

use datafusion::arrow::array::{ArrayRef, Int64Array};
use datafusion::arrow::datatypes::DataType::{Date32, Float64, Int64};
use datafusion::arrow::datatypes::{Date32Type, Float64Type, Int64Type, Time64MicrosecondType};

use super::{
    Intervals, ReadOnce, Timestamps, each_row, in_range, interval_in_range, timestamp_overflow,
};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::class::{INTERVAL, TEXT, TIME, instant};
use crate::functions::kernel::{Call, Kernel};
use crate::value::temporal::calendar::{DAY, Date, HOUR, MINUTE, SECOND, checked_date};
use crate::value::temporal::{EPOCH_MICROSECONDS, Interval, Qualifier, parse_interval};

pub fn kernels() -> Vec<Kernel> {
    let interval_fields = [Int64, Int64, Int64, Int64, Int64, Int64, Float64];
    vec![
        Kernel::fixed("date_of_fields", &[Int64, Int64, Int64], Date32, make_dates),
        Kernel::fixed("time_of_fields", &[Int64, Int64, Float64], TIME, make_times),
        Kernel::fixed("interval_of_fields", &interval_fields, INTERVAL, make_intervals),
        Kernel::fixed("instant_of_epoch", &[Float64], instant("UTC"), instants_of_epoch),
        Kernel::fixed("instant_of_microseconds", &[Int64], instant("UTC"), |call| {
            let counts = call.primitive::<Int64Type>(0)?;
            each_row::<Timestamps>(call, &mut |row| in_range(Some(counts.value(row))))
        }),
        Kernel::fixed("parse_interval", &[TEXT, TEXT], INTERVAL, |call| {
            let texts = call.texts(0)?;
            let read = |name: &str| Ok(Qualifier::named(name).unwrap_or_default());
            let mut qualifiers = ReadOnce::new(call, 1, read)?;
            each_row::<Intervals>(call, &mut |row| {
                let text = texts.value(row);
                let value = parse_interval(text, *qualifiers.at(row)?);
                value.map_err(|fault| fault.error("interval", text))
            })
        }),
    ]
}

/// The first `count` arguments.
fn integers(call: &Call, count: usize) -> Result<Vec<Int64Array>> {
    (0..count).map(|position| call.primitive::<Int64Type>(position)).collect()
}

fn field_overflow(value: String) -> Error {
    ErrorKind::DatetimeFieldOverflow.error(format!("date/time field value out of range: {value}"))
}

/// A negative year is one BC.
fn make_dates(call: &Call) -> Result<ArrayRef> {
    let fields = integers(call, 3)?;
    each_row::<Date32Type>(call, &mut |row| {
        let [year, month, day] = [0, 1, 2].map(|position| fields[position].value(row));
        let date = Date::new(year + i64::from(year < 0), month, day);
        let is_valid = year != 0 && i32::try_from(year).is_ok() && date.is_valid();
        let days = is_valid.then(|| date.days()).and_then(checked_date);
        days.ok_or_else(|| field_overflow(format!("{year}-{month:02}-{day:02}")))
    })
}

fn make_times(call: &Call) -> Result<ArrayRef> {
    let fields = integers(call, 2)?;
    let seconds = call.primitive::<Float64Type>(2)?;
    each_row::<Time64MicrosecondType>(call, &mut |row| {
        let (hour, minute, second) =
            (fields[0].value(row), fields[1].value(row), seconds.value(row));
        let microseconds = (second * SECOND as f64).round_ties_even();
        let is_valid = (0..=24).contains(&hour)
            && (0..60).contains(&minute)
            && (0.0..=MINUTE as f64).contains(&microseconds);
        let time = is_valid.then(|| hour * HOUR + minute * MINUTE + microseconds as i64);
        time.filter(|time| *time <= DAY)
            .ok_or_else(|| field_overflow(format!("{hour}:{minute:02}:{second:02}")))
    })
}

fn make_intervals(call: &Call) -> Result<ArrayRef> {
    let fields = integers(call, 6)?;
    let seconds = call.primitive::<Float64Type>(6)?;
    let make = |row| {
        let field = |position: usize, size| fields[position].value(row).checked_mul(size);
        let months = field(0, 12)?.checked_add(field(1, 1)?)?;
        let days = field(2, 7)?.checked_add(field(3, 1)?)?;
        let time = field(4, HOUR)?.checked_add(field(5, MINUTE)?)?;
        let more = (seconds.value(row) * SECOND as f64).round_ties_even();
        Interval::checked(months, days, time.checked_add(whole(more)?)?)
    };
    each_row::<Intervals>(call, &mut |row| interval_in_range(make(row)))
}

/// A whole float as an integer, if it is a number that fits.
fn whole(number: f64) -> Option<i64> {
    (number.abs() < i64::MAX as f64).then_some(number as i64)
}

/// The seconds are first counted from 2000, so that they round as in PostgreSQL.
fn instants_of_epoch(call: &Call) -> Result<ArrayRef> {
    let seconds = call.primitive::<Float64Type>(0)?;
    each_row::<Timestamps>(call, &mut |row| {
        if seconds.value(row).is_infinite() {
            return Err(ErrorKind::FeatureNotSupported.error("a timestamp cannot be infinite"));
        }
        let since = seconds.value(row) - (EPOCH_MICROSECONDS / SECOND) as f64;
        let since =
            whole((since * SECOND as f64).round_ties_even()).ok_or_else(timestamp_overflow)?;
        in_range(since.checked_add(EPOCH_MICROSECONDS))
    })
}
