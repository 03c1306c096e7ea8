//! Coarser times: `date_trunc`, `date_bin`, `time_bucket`, and a type's precision.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Int32Type, Time64MicrosecondType};

use super::{
    Intervals, ReadOnce, Timestamps, each_row, in_range, interval_in_range, same_timestamp, span,
    unit_named, unsupported_unit, zone_of,
};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::class::{INTERVAL, TEXT, TIME, TIMESTAMP};
use crate::functions::kernel::{Call, Kernel};
use crate::functions::zone;
use crate::value::temporal::calendar::{DAY, Date, timestamp_of};
use crate::value::temporal::zone::Zone;
use crate::value::temporal::{EPOCH_MICROSECONDS, Interval, Unit};

/// 1970-01-05, on which a week starts.
const A_MONDAY: i64 = 4 * DAY;

pub fn kernels() -> Vec<Kernel> {
    let binned = [INTERVAL, TIMESTAMP, TIMESTAMP];
    vec![
        Kernel::generic("truncate_timestamp", |types, _| same_timestamp(types, 1), truncate),
        Kernel::fixed("truncate_interval", &[TEXT, INTERVAL], INTERVAL, truncate_intervals),
        Kernel::fixed("bin_timestamp", &binned, TIMESTAMP, |call| bin(call, false)),
        Kernel::fixed("bucket_timestamp", &binned, TIMESTAMP, |call| bin(call, true)),
        Kernel::generic(
            "round_seconds",
            |types, _| match types {
                [ty, DataType::Int32] if **ty == TIME || **ty == INTERVAL => Some((*ty).clone()),
                [_, DataType::Int32] => same_timestamp(types, 0),
                _ => None,
            },
            round_seconds,
        ),
    ]
}

/// The error for a unit that has no length. PostgreSQL does not know `dow` and its like here.
fn not_a_length(unit: Unit, ty: &str) -> Error {
    let error = unsupported_unit(unit, ty);
    if unit < Unit::DayOfWeek {
        error
    } else {
        ErrorKind::InvalidParameterValue.error(error.to_string())
    }
}

/// `date_trunc` in the values' own zone, or in the one that a third argument names.
fn truncate(call: &Call) -> Result<ArrayRef> {
    let mut units = ReadOnce::new(call, 0, unit_named)?;
    let values = call.primitive::<Timestamps>(1)?;
    let own_zone = zone_of(&values)?;
    let named = (call.values.len() > 2).then(|| ReadOnce::new(call, 2, zone::named));
    let mut zones = named.transpose()?;
    each_row::<Timestamps>(call, &mut |row| {
        let zone = match &mut zones {
            Some(zones) => zones.at(row)?,
            None => &own_zone,
        };
        let unit = *units.at(row)?;
        if unit == Unit::Nanosecond || unit > Unit::Millennium {
            return Err(not_a_length(unit, "timestamp"));
        }
        in_range(start_of(unit, values.value(row), zone))
    })
}

#[inline]
fn start_of(unit: Unit, instant: i64, zone: &Zone) -> Option<i64> {
    let wall = zone.wall_clock(instant)?;
    let Some(months) = unit.months() else {
        let elapsed = wall.checked_sub(A_MONDAY)?.rem_euclid(unit.microseconds()?);
        // An hour that the clocks repeat is two hours, so within a day the offset is kept.
        return match unit < Unit::Day {
            true => instant.checked_sub(elapsed),
            false => zone.instant(wall.checked_sub(elapsed)?),
        };
    };
    // Centuries and millennia start with the year 1.
    let origin = if unit >= Unit::Century { 12 } else { 0 };
    zone.instant(start_of_months(wall, months, origin)?)
}

/// The start of a timestamp's period of so many months, one of which starts with the month `origin`.
#[inline]
fn start_of_months(timestamp: i64, months: i64, origin: i64) -> Option<i64> {
    let month = Date::of_days(timestamp.div_euclid(DAY)).months();
    timestamp_of(Date::of_months(month - (month - origin).rem_euclid(months)).days(), 0)
}

/// Cuts off all that is smaller than the unit which the first argument names.
pub fn truncate_intervals(call: &Call) -> Result<ArrayRef> {
    let mut units = ReadOnce::new(call, 0, unit_named)?;
    let values = call.primitive::<Intervals>(1)?;
    each_row::<Intervals>(call, &mut |row| {
        let unit = *units.at(row)?;
        let value = Interval::from(values.value(row));
        interval_in_range(match (unit.months(), unit.microseconds()) {
            (Some(size), _) => Interval::checked(i64::from(value.months) / size * size, 0, 0),
            _ if unit == Unit::Day => Some(Interval { microseconds: 0, ..value }),
            (_, Some(size)) if unit < Unit::Day => {
                Some(Interval { microseconds: value.microseconds / size * size, ..value })
            }
            _ => return Err(not_a_length(unit, "interval")),
        })
    })
}

/// The start of each timestamp's bin, given the bins' length and the start of one. Bins of months
/// start on the first of the origin's month.
fn bin(call: &Call, takes_months: bool) -> Result<ArrayRef> {
    let lengths = call.primitive::<Intervals>(0)?;
    let times = call.primitive::<Timestamps>(1)?;
    let origins = call.primitive::<Timestamps>(2)?;
    each_row::<Timestamps>(call, &mut |row| {
        let (length, time, origin) = (lengths.value(row), times.value(row), origins.value(row));
        let is_whole_months = takes_months && length.days == 0 && length.nanoseconds == 0;
        if length.months != 0 && !is_whole_months {
            return Err(ErrorKind::FeatureNotSupported
                .error("timestamps cannot be binned into this interval, which has months")
                .with_hint("time_bucket takes a number of whole months."));
        }
        if span(length) <= 0 {
            return Err(ErrorKind::DatetimeFieldOverflow.error("stride must be greater than zero"));
        }

        if length.months != 0 {
            let origin = Date::of_days(origin.div_euclid(DAY)).months();
            return in_range(start_of_months(time, length.months.into(), origin));
        }
        let elapsed = (i128::from(time) - i128::from(origin)).rem_euclid(span(length));
        in_range((i128::from(time) - elapsed).try_into().ok())
    })
}

/// Rounds to as many places of a second as the second argument says. A half goes away from zero,
/// which for a timestamp is PostgreSQL's: the year 2000.
pub fn round_seconds(call: &Call) -> Result<ArrayRef> {
    let places = call.primitive::<Int32Type>(1)?;
    let round = |time: i64, row: usize| {
        let size = 10_i64.pow(6 - places.value(row).clamp(0, 6) as u32);
        Some(time.checked_add(time.signum() * (size / 2))? / size * size)
    };
    match call.returns {
        DataType::Interval(_) => {
            let values = call.primitive::<Intervals>(0)?;
            each_row::<Intervals>(call, &mut |row| {
                let value = Interval::from(values.value(row));
                let rounded = round(value.microseconds, row);
                interval_in_range(rounded.map(|microseconds| Interval { microseconds, ..value }))
            })
        }
        DataType::Time64(_) => {
            let values = call.primitive::<Time64MicrosecondType>(0)?;
            each_row::<Time64MicrosecondType>(call, &mut |row| {
                in_range(round(values.value(row), row))
            })
        }
        _ => {
            let values = call.primitive::<Timestamps>(0)?;
            each_row::<Timestamps>(call, &mut |row| {
                let rounded = round(values.value(row).saturating_sub(EPOCH_MICROSECONDS), row);
                in_range(rounded.and_then(|time| time.checked_add(EPOCH_MICROSECONDS)))
            })
        }
    }
}
