//! Time zones by the names that PostgreSQL takes, and the step between an instant and the clock on
//! the wall.

use chrono::{DateTime, Offset, TimeDelta, TimeZone};
use datafusion::arrow::array::timezone::Tz;

use crate::error::{ErrorKind, Result};
use crate::value::abbreviated_offset;

/// The name that Arrow knows a zone by.
pub fn zone_named(name: &str) -> Result<String> {
    let known = || {
        chrono_tz::TZ_VARIANTS
            .iter()
            .map(|zone| zone.name())
            .find(|known| known.eq_ignore_ascii_case(name))
    };
    let found = match name {
        "UTC" | "Z" | "z" => Some("UTC".to_owned()),
        _ => known()
            .or_else(|| abbreviated_offset(name))
            .map(str::to_owned)
            .or_else(|| offset_named(name)),
    };
    found.ok_or_else(|| {
        ErrorKind::InvalidParameterValue
            .error(format!("time zone \"{name}\" not recognized"))
            .with_hint("Use a name such as 'Europe/Paris' or 'UTC'.")
    })
}

/// A number of hours, or an interval, counts east of Greenwich. POSIX forms such as `GMT+2` and
/// `+02:00` count west.
fn offset_named(name: &str) -> Option<String> {
    let interval = name.strip_prefix("interval ");
    let east = interval.is_some() || name.parse::<f64>().is_ok();
    let clock = interval.unwrap_or_else(|| {
        name.rsplit_once('>')
            .map_or(name, |(_, clock)| clock)
            .trim_start_matches(char::is_alphabetic)
    });
    let (hours, minutes) = clock.split_once(':').unwrap_or((clock, "0"));
    let minutes = (hours.parse::<f64>().ok().filter(|hours| hours.abs() < 16.0)?.abs() * 60.0)
        as u32
        + u32::from(minutes.parse::<u8>().ok()?);
    let sign = if hours.starts_with('-') == east { '-' } else { '+' };
    Some(format!("{sign}{:02}:{:02}", minutes / 60, minutes % 60))
}

pub fn parse_zone(name: &str) -> Result<Tz> {
    Ok(name.parse()?)
}

/// Both are in microseconds.
pub fn to_wall_clock(instant: i64, zone: &Tz) -> Option<i64> {
    let offset =
        zone.offset_from_utc_datetime(&DateTime::from_timestamp_micros(instant)?.naive_utc());
    instant.checked_add(i64::from(offset.fix().local_minus_utc()) * 1_000_000)
}

/// Where the clocks change, this takes the later of a repeated time, and the old offset for a
/// skipped one.
pub fn from_wall_clock(wall: i64, zone: &Tz) -> Option<i64> {
    let local = DateTime::from_timestamp_micros(wall)?.naive_utc();
    let offset = |time| zone.offset_from_local_datetime(&time).latest();
    let offset = offset(local).or_else(|| offset(local.checked_sub_signed(TimeDelta::days(1))?))?;
    wall.checked_sub(i64::from(offset.fix().local_minus_utc()) * 1_000_000)
}
