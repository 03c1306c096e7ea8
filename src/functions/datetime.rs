//! Calendar arithmetic in microseconds, which reach far beyond the year 9999.

use std::sync::Arc;

use chrono::{DateTime, Datelike, Months, NaiveDate, NaiveDateTime, NaiveTime};
use datafusion::arrow::array::{ArrayRef, TimestampMicrosecondArray};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::{cast, try_binary};
use datafusion::arrow::datatypes::*;
use datafusion::arrow::error::ArrowError;

use super::class::{INTERVAL, TEXT, TIMESTAMP, instant};
use super::kernel::{Call, Kernel};
use super::zone::{from_wall_clock, parse_zone, to_wall_clock};
use crate::error::{Error, ErrorKind, Result};

pub const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;

type Intervals = IntervalMonthDayNanoType;
type Timestamps = TimestampMicrosecondType;

pub fn kernels() -> Vec<Kernel> {
    let relabel = |call: &Call| Ok(cast(&call.array(0)?, call.returns)?);
    let wide = DataType::Decimal128(25, 0);
    vec![
        Kernel::fixed("day_of_date", &[DataType::Date32], DataType::Int32, relabel),
        Kernel::fixed("date_of_day", &[DataType::Int32], DataType::Date32, relabel),
        Kernel::generic("epoch_microseconds", |_, _| Some(DataType::Int64), relabel),
        Kernel::fixed("instant_of_epoch", &[DataType::Float64], instant("UTC"), |call| {
            let scale = |seconds: f64| {
                Some((seconds * 1e6).round() as i64)
                    .filter(|_| seconds.abs() < 8e12)
                    .ok_or_else(timestamp_overflow)
            };
            Ok(Arc::new(
                call.primitive::<Float64Type>(0)?
                    .try_unary::<_, Timestamps, _>(scale)?
                    .with_timezone("UTC"),
            ))
        }),
        Kernel::fixed("interval_span", &[INTERVAL], wide.clone(), |call| measure(call, span)),
        // Here a year has 365.25 days, not 360.
        Kernel::fixed("interval_epoch", &[INTERVAL], wide, |call| {
            measure(call, |value| {
                span(value) + i128::from(value.months / 12) * i128::from(DAY * 21 / 4)
            })
        }),
        Kernel::fixed("interval_part", &[TEXT, INTERVAL], DataType::Int64, interval_part),
        Kernel::fixed("interval_mul", &[INTERVAL, DataType::Float64], INTERVAL, |call| {
            scale_intervals(call, false)
        }),
        Kernel::fixed("interval_div", &[INTERVAL, DataType::Float64], INTERVAL, |call| {
            scale_intervals(call, true)
        }),
        Kernel::fixed("justify_hours", &[INTERVAL], INTERVAL, |call| {
            Ok(Arc::new(call.primitive::<Intervals>(0)?.unary::<_, Intervals>(|value| {
                let (days, day) =
                    (span(IntervalMonthDayNano { months: 0, ..value }), i128::from(DAY));
                IntervalMonthDayNano::new(
                    value.months,
                    (days / day) as i32,
                    (days % day) as i64 * 1000,
                )
            })))
        }),
        Kernel::generic(
            "add_to_instant",
            |types, _| {
                matches!(
                    types,
                    [
                        DataType::Timestamp(TimeUnit::Microsecond, Some(_)),
                        DataType::Interval(IntervalUnit::MonthDayNano)
                    ]
                )
                .then(|| types[0].clone())
            },
            add_to_instants,
        ),
        Kernel::generic(
            "frame_origin",
            |types, _| (types.len() == 2).then(|| types[0].clone()),
            frame_origin,
        ),
        Kernel::fixed("bin_timestamp", &[INTERVAL, TIMESTAMP, TIMESTAMP], TIMESTAMP, bin),
        Kernel::fixed("truncate_timestamp", &[TEXT, TIMESTAMP], TIMESTAMP, truncate),
        Kernel::fixed("age", &[TIMESTAMP, TIMESTAMP], INTERVAL, |call| {
            let (later, earlier) =
                (call.primitive::<Timestamps>(0)?, call.primitive::<Timestamps>(1)?);
            Ok(Arc::new(try_binary::<_, _, _, Intervals>(&later, &earlier, |later, earlier| {
                age(later, earlier).ok_or_else(overflow)
            })?))
        }),
    ]
}

/// Gives its instants back, if Arrow can add the interval to each. Where it cannot, DataFusion
/// leaves a frame unbounded.
fn frame_origin(call: &Call) -> Result<ArrayRef> {
    let instants = call.array(0)?;
    numeric::add(&instants, &call.array(1)?).map_err(|_| {
        ErrorKind::FeatureNotSupported
            .error("a RANGE frame ends at a local time that is skipped, repeated or out of range")
            .with_hint("Give the offset in hours, or order by the key cast to timestamp.")
    })?;
    Ok(instants)
}

pub fn timestamp_overflow() -> Error {
    ErrorKind::DatetimeFieldOverflow.error("timestamp or interval out of range")
}

fn overflow() -> ArrowError {
    ArrowError::ExternalError(Box::new(timestamp_overflow()))
}

pub fn civil(microseconds: i64) -> Option<NaiveDateTime> {
    Some(DateTime::from_timestamp_micros(microseconds)?.naive_utc())
}

/// The microseconds by which intervals are compared, with 30 days to a month.
pub fn span(value: IntervalMonthDayNano) -> i128 {
    (i128::from(value.months) * 30 + i128::from(value.days)) * i128::from(DAY)
        + i128::from(value.nanoseconds / 1000)
}

fn measure(call: &Call, length: fn(IntervalMonthDayNano) -> i128) -> Result<ArrayRef> {
    Ok(Arc::new(
        call.primitive::<Intervals>(0)?
            .unary::<_, Decimal128Type>(length)
            .with_data_type(call.returns.clone()),
    ))
}

fn unit(call: &Call) -> Result<String> {
    Ok(call
        .constant(0, "a unit of time")?
        .to_lowercase()
        .replace("centuries", "century")
        .trim_end_matches('s')
        .to_owned())
}

fn unknown_unit(unit: &str) -> Error {
    ErrorKind::InvalidParameterValue.error(format!("unit \"{unit}\" not recognized"))
}

fn interval_part(call: &Call) -> Result<ArrayRef> {
    let part: fn(IntervalMonthDayNano) -> i64 = match unit(call)?.as_str() {
        "year" => |value| (value.months / 12).into(),
        "quarter" => |value| (value.months % 12 / 3 + 1).into(),
        "month" => |value| (value.months % 12).into(),
        "day" => |value| value.days.into(),
        "hour" => |value| value.nanoseconds / 1000 / (3600 * SECOND),
        "minute" => |value| value.nanoseconds / 1000 / (60 * SECOND) % 60,
        "microsecond" => |value| value.nanoseconds / 1000 % (60 * SECOND),
        other => return Err(unknown_unit(other)),
    };
    Ok(Arc::new(call.primitive::<Intervals>(1)?.unary::<_, Int64Type>(part)))
}

/// Fractions of a month become days, and fractions of a day become time.
fn scale_intervals(call: &Call, divide: bool) -> Result<ArrayRef> {
    let (values, factors) = (call.primitive::<Intervals>(0)?, call.primitive::<Float64Type>(1)?);
    let scaled = try_binary::<_, _, _, Intervals>(&values, &factors, |value, factor| {
        if divide && factor == 0.0 {
            return Err(ArrowError::DivideByZero);
        }
        let scale = |part: f64| if divide { part / factor } else { part * factor };
        let months = scale(value.months.into());
        let days = scale(value.days.into()) + (months.fract() * 30e6).round() / 1e6;
        let time = (scale((value.nanoseconds / 1000) as f64) + days.fract() * DAY as f64).round();
        let fits = months.abs() < 2e9 && days.abs() < 2e9 && time.abs() < 9e15;
        fits.then(|| IntervalMonthDayNano::new(months as i32, days as i32, time as i64 * 1000))
            .ok_or_else(overflow)
    })?;
    Ok(Arc::new(scaled))
}

/// Months and days move the wall clock of the instant's zone, and the rest is time that passes.
fn add_to_instants(call: &Call) -> Result<ArrayRef> {
    let (instants, intervals) = (call.primitive::<Timestamps>(0)?, call.primitive::<Intervals>(1)?);
    let zone = parse_zone(instants.timezone().unwrap_or("UTC"))?;
    let add = |mut instant: i64, IntervalMonthDayNano { months, days, nanoseconds }| {
        if (months, days) != (0, 0) {
            let (wall, count) =
                (civil(to_wall_clock(instant, &zone)?)?, Months::new(months.unsigned_abs()));
            let wall = if months < 0 {
                wall.checked_sub_months(count)
            } else {
                wall.checked_add_months(count)
            }?;
            let wall =
                wall.and_utc().timestamp_micros().checked_add(i64::from(days).checked_mul(DAY)?)?;
            instant = from_wall_clock(wall, &zone)?;
        }
        instant.checked_add(nanoseconds / 1000)
    };
    let sums = try_binary::<_, _, _, Timestamps>(&instants, &intervals, |at, by| {
        add(at, by).ok_or_else(overflow)
    })?;
    Ok(Arc::new(sums.with_data_type(call.returns.clone())))
}

/// The start of each timestamp's bin, given the bins' length and the start of one.
fn bin(call: &Call) -> Result<ArrayRef> {
    let (lengths, times) = (call.primitive::<Intervals>(0)?, call.primitive::<Timestamps>(1)?);
    let origins = call.primitive::<Timestamps>(2)?;
    let starts = lengths.iter().zip(&times).zip(&origins).map(|((length, time), origin)| {
        let (Some(length), Some(time), Some(origin)) = (length, time.map(i128::from), origin)
        else {
            return Ok(None);
        };
        if length.months != 0 || span(length) <= 0 {
            return Err(ErrorKind::FeatureNotSupported
                .error("a bin must be longer than zero, and have no months"));
        }
        let start = time - (time - i128::from(origin)).rem_euclid(span(length));
        i64::try_from(start).map(Some).map_err(|_| timestamp_overflow())
    });
    Ok(Arc::new(starts.collect::<Result<TimestampMicrosecondArray>>()?))
}

fn truncate(call: &Call) -> Result<ArrayRef> {
    let (values, unit) = (call.primitive::<Timestamps>(1)?, unit(call)?);
    // Each unit's length and a start of one: 1970 began on a Thursday, and centuries begin in the
    // year 1.
    let fixed = [
        ("microsecond", 1, 0),
        ("millisecond", 1000, 0),
        ("second", SECOND, 0),
        ("minute", 60 * SECOND, 0),
        ("hour", 3600 * SECOND, 0),
        ("day", DAY, 0),
        ("week", 7 * DAY, 4 * DAY),
    ];
    let in_months = [
        ("month", 1, 0),
        ("quarter", 3, 0),
        ("year", 12, 0),
        ("decade", 120, 0),
        ("century", 1200, 12),
        ("millennium", 12_000, 12),
    ];
    if let Some(&(_, length, start)) = fixed.iter().find(|(name, ..)| *name == unit) {
        return Ok(Arc::new(values.unary::<_, Timestamps>(|value| {
            value.saturating_sub(value.saturating_sub(start).rem_euclid(length))
        })));
    }
    let &(_, length, start) =
        in_months.iter().find(|(name, ..)| *name == unit).ok_or_else(|| unknown_unit(&unit))?;
    let first_day = |value| {
        let date = civil(value)?;
        let month = date.year() * 12 + date.month0() as i32;
        let month = month - (month - start).rem_euclid(length);
        let first =
            NaiveDate::from_ymd_opt(month.div_euclid(12), month.rem_euclid(12) as u32 + 1, 1)?;
        Some(first.and_time(NaiveTime::MIN).and_utc().timestamp_micros())
    };
    Ok(Arc::new(
        values.try_unary::<_, Timestamps, _>(|value| {
            first_day(value).ok_or_else(timestamp_overflow)
        })?,
    ))
}

/// The difference field by field, borrowing the days of the earlier month.
fn age(later: i64, earlier: i64) -> Option<IntervalMonthDayNano> {
    if later < earlier {
        return age(earlier, later).map(IntervalMonthDayNano::wrapping_neg);
    }
    let (to, from) = (civil(later)?, civil(earlier)?);
    let time = later.rem_euclid(DAY) - earlier.rem_euclid(DAY);
    let days = to.day() as i32 - from.day() as i32 - i32::from(time < 0);
    let months = (to.year() - from.year()) * 12 + to.month() as i32
        - from.month() as i32
        - i32::from(days < 0);
    let days = if days < 0 { days + i32::from(from.num_days_in_month()) } else { days };
    Some(IntervalMonthDayNano::new(months, days, time.rem_euclid(DAY) * 1000))
}
