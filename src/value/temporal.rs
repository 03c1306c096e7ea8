//! Dates, times, timestamps and intervals: their calendar, their zones and their text.
//!
//! This file writes them, in ISO style. Any stored value can be written, however far from today.
//! `datetime` and `interval` read them.

mod abbreviations;
pub mod calendar;
mod datetime;
mod interval;
mod tokens;
mod unit;
pub mod zone;

use datafusion::arrow::array::timezone::Tz;

pub use calendar::DAY;
use calendar::{Date, SECOND};
pub use datetime::{DateOrder, parse_date, parse_offset, parse_time, parse_timestamp};
pub use interval::{Interval, Qualifier, parse_interval};
pub use unit::Unit;
use zone::Zone;

use super::TextStyle;
use super::text::write_integer;

/// PostgreSQL counts from 2000, and Arrow from 1970.
pub const EPOCH_DAYS: i32 = 10_957;
pub const EPOCH_MICROSECONDS: i64 = EPOCH_DAYS as i64 * DAY;

/// The settings that decide how the text of a date or a timestamp is read.
#[derive(Debug, Clone, Copy)]
pub struct InputSettings {
    /// For a `timestamptz` that names no zone.
    pub zone: Zone,
    pub order: DateOrder,
}

impl Default for InputSettings {
    fn default() -> Self {
        Self { zone: Zone::UTC, order: DateOrder::default() }
    }
}

/// What a conversion needs to know of the session: Arrow's name for its zone, its order of a
/// date's fields, and its style of text. A zone's name alone stands for the defaults.
#[derive(Debug, Clone, Copy)]
pub struct Locale<'a> {
    pub zone: &'a str,
    pub order: DateOrder,
    pub style: TextStyle,
}

impl<'a, T: AsRef<str> + ?Sized> From<&'a T> for Locale<'a> {
    fn from(zone: &'a T) -> Self {
        Self { zone: zone.as_ref(), order: DateOrder::default(), style: TextStyle::default() }
    }
}

fn two_digits(value: u64) -> [u8; 2] {
    [b'0' + (value / 10 % 10) as u8, b'0' + (value % 10) as u8]
}

/// Writes the calendar day, and returns the era that has to follow the whole value.
fn write_day(days: i64, out: &mut Vec<u8>) -> &'static [u8] {
    let Date { year, month, day } = Date::of_days(days);
    let [m1, m2] = two_digits(month as u64);
    let [d1, d2] = two_digits(day as u64);
    let (year, era): (u64, &[u8]) =
        if year > 0 { (year as u64, b"") } else { ((1 - year) as u64, b" BC") };
    if year >= 10_000 {
        write_integer((year / 10_000) as i64, out);
    }
    let ([y1, y2], [y3, y4]) = (two_digits(year / 100), two_digits(year));
    out.extend_from_slice(&[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2]);
    era
}

pub fn write_date(days: i32, out: &mut Vec<u8>) {
    let era = write_day(days.into(), out);
    out.extend_from_slice(era);
}

pub fn write_time(microseconds: u64, out: &mut Vec<u8>) {
    let (seconds, fraction) = (microseconds / SECOND as u64, microseconds % SECOND as u64);
    if seconds >= 100 * 3600 {
        write_integer((seconds / (100 * 3600)) as i64, out);
    }
    let [[h1, h2], [m1, m2], [s1, s2]] =
        [seconds / 3600, seconds / 60 % 60, seconds % 60].map(two_digits);
    out.extend_from_slice(&[h1, h2, b':', m1, m2, b':', s1, s2]);
    if fraction > 0 {
        out.push(b'.');
        out.extend_from_slice(
            [fraction / 10_000, fraction / 100, fraction].map(two_digits).as_flattened(),
        );
        while out.pop_if(|digit| *digit == b'0').is_some() {}
    }
}

pub fn write_timestamp(microseconds: i64, zone: Option<&Tz>, out: &mut Vec<u8>) {
    let offset = zone.map(|zone| Zone::Rules(*zone).offset_at(microseconds));
    let local = microseconds.saturating_add(offset.unwrap_or(0));
    let era = write_day(local.div_euclid(DAY), out);
    out.push(b' ');
    write_time(local.rem_euclid(DAY) as u64, out);
    if let Some(offset) = offset {
        out.push(if offset < 0 { b'-' } else { b'+' });
        write_time(offset.unsigned_abs(), out);
        while out.ends_with(b":00") {
            out.truncate(out.len() - 3);
        }
    }
    out.extend_from_slice(era);
}

pub fn write_interval(interval: Interval, out: &mut Vec<u8>) {
    let start = out.len();
    let mut after_negative = false;
    let mut begin_part = |value: i64, out: &mut Vec<u8>| {
        if out.len() > start {
            out.push(b' ');
        }
        if value < 0 || after_negative {
            out.push(if value < 0 { b'-' } else { b'+' });
        }
        after_negative = value < 0;
    };
    for (count, unit) in
        [(interval.months / 12, " year"), (interval.months % 12, " mon"), (interval.days, " day")]
    {
        if count != 0 {
            begin_part(count.into(), out);
            write_integer(count.unsigned_abs().into(), out);
            out.extend_from_slice(unit.as_bytes());
            out.extend((count != 1).then_some(b's'));
        }
    }
    if interval.microseconds != 0 || out.len() == start {
        begin_part(interval.microseconds, out);
        write_time(interval.microseconds.unsigned_abs(), out);
    }
}
