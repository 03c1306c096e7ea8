//! The session's time zone, by the names that SET TIME ZONE takes, and AT TIME ZONE.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::datatypes::{DataType, TimeUnit, TimestampMicrosecondType};

use super::class::{Class, INTERVAL, TEXT, TIMESTAMP, instant};
use super::datetime::{Intervals, ReadOnce, each_row, in_range, map_intervals};
use super::kernel::{Call, Kernel};
use crate::error::{Error, ErrorKind, Result};
use crate::value::temporal::calendar::{DAY, HOUR, MINUTE, SECOND};
use crate::value::temporal::zone::{Zone, abbreviated_offset, posix_offset, region_named};
use crate::value::temporal::{Interval, Qualifier, parse_interval, parse_offset};

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::generic(
            "wall_clock_in",
            |types, _| {
                let [name, DataType::Timestamp(TimeUnit::Microsecond, Some(_))] = types else {
                    return None;
                };
                (Class::of(name) == Class::Text).then_some(TIMESTAMP)
            },
            |call| shift(call, named, Zone::wall_clock),
        ),
        Kernel::fixed("instant_in", &[TEXT, TIMESTAMP], instant("UTC"), |call| {
            shift(call, named, Zone::instant)
        }),
        Kernel::fixed("instant_in_iso", &[TEXT, TIMESTAMP], instant("UTC"), |call| {
            shift(call, named_or_iso, Zone::instant)
        }),
        Kernel::fixed("interval_as_zone", &[INTERVAL], INTERVAL, |call| {
            if call.primitive::<Intervals>(0)?.iter().flatten().any(|by| by.months | by.days != 0) {
                let message = "an interval time zone must not include months or days";
                return Err(ErrorKind::InvalidParameterValue.error(message));
            }
            map_intervals(call, |by| Interval::checked(0, 0, by.microseconds / SECOND * SECOND))
        }),
    ]
}

/// Moves each timestamp by the offset of the zone that the first argument names.
fn shift(
    call: &Call,
    read: fn(&str) -> Result<Zone>,
    step: fn(&Zone, i64) -> Option<i64>,
) -> Result<ArrayRef> {
    let mut zones = ReadOnce::new(call, 0, read)?;
    let times = call.primitive::<TimestampMicrosecondType>(1)?;
    each_row::<TimestampMicrosecondType>(call, &mut |row| {
        in_range(step(zones.at(row)?, times.value(row)))
    })
}

fn unrecognized(name: &str) -> Error {
    ErrorKind::InvalidParameterValue
        .error(format!("time zone \"{name}\" not recognized"))
        .with_hint("Use a name such as 'Europe/Paris' or 'UTC'.")
}

/// A zone as AT TIME ZONE names it.
pub fn named(name: &str) -> Result<Zone> {
    Zone::named(name).ok_or_else(|| unrecognized(name))
}

/// A zone as `make_timestamptz` names it. Here `+02` counts east, and a number needs its sign.
fn named_or_iso(name: &str) -> Result<Zone> {
    match name.strip_prefix(['+', '-']) {
        Some(digits) => {
            let offset = parse_offset(name.starts_with('-'), digits);
            offset.map(Zone::Fixed).map_err(|_| unrecognized(name))
        }
        None if name.starts_with(|c: char| c.is_ascii_digit()) => Err(unrecognized(name)),
        None => named(name),
    }
}

/// The zone of an Arrow type.
pub fn of_arrow(name: &str) -> Result<Zone> {
    Zone::of_arrow(name).ok_or_else(|| unrecognized(name))
}

pub fn parse_zone(name: &str) -> Result<Tz> {
    Ok(name.parse()?)
}

/// Arrow's name for a zone as SET TIME ZONE names it. Unlike in AT TIME ZONE, a region comes before
/// an abbreviation, so `CET` has summer time.
pub fn zone_named(name: &str) -> Result<String> {
    if let Some(region) = region_named(if name.eq_ignore_ascii_case("z") { "UTC" } else { name }) {
        return Ok(region.to_owned());
    }
    // Arrow's offsets are whole minutes, and less than a day.
    let offset = fixed_offset(name).filter(|offset| offset % MINUTE == 0 && offset.abs() < DAY);
    let offset = offset.ok_or_else(|| unrecognized(name))?;
    let sign = if offset < 0 { '-' } else { '+' };
    Ok(format!("{sign}{:02}:{:02}", offset.abs() / HOUR, offset.abs() % HOUR / MINUTE))
}

/// A number of hours, or an interval, counts east of Greenwich. POSIX forms such as `GMT+2` and
/// `+02:00` count west.
fn fixed_offset(name: &str) -> Option<i64> {
    let hours = name.strip_prefix("interval ").unwrap_or(name).parse::<f64>();
    if let Ok(hours) = hours {
        return (hours.abs() < 24.0).then(|| (hours * 3600.0).round() as i64 * SECOND);
    }
    if let Some(text) = name.strip_prefix("interval ") {
        let offset = Interval::from(parse_interval(text, Qualifier::default()).ok()?);
        return (offset.months == 0 && offset.days == 0).then_some(offset.microseconds);
    }
    abbreviated_offset(name).or_else(|| posix_offset(name))
}
