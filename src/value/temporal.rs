//! The text of dates, times, timestamps and intervals, out and in.
//!
//! Any stored value can be written, however far from today. Reading takes ISO 8601 and PostgreSQL's
//! own output.

use chrono::{DateTime, FixedOffset, NaiveDate, NaiveDateTime, Offset, TimeDelta, TimeZone};
use datafusion::arrow::array::timezone::Tz;
use datafusion::arrow::compute::kernels::cast_utils::{
    IntervalParseConfig, IntervalUnit, parse_interval_month_day_nano_config,
};
use datafusion::arrow::datatypes::IntervalMonthDayNano;

use super::text::write_integer;

/// PostgreSQL counts from 2000, and Arrow from 1970.
pub const EPOCH_DAYS: i32 = 10_957;
pub const EPOCH_MICROSECONDS: i64 = EPOCH_DAYS as i64 * DAY;
const SECOND: i64 = 1_000_000;
pub const DAY: i64 = 86_400 * SECOND;

#[derive(Clone, Copy)]
pub struct Interval {
    pub months: i32,
    pub days: i32,
    pub microseconds: i64,
}

impl Interval {
    /// Whole days are counted apart, as in the difference of two timestamps.
    pub fn of_duration(microseconds: i64) -> Self {
        Self { months: 0, days: (microseconds / DAY) as i32, microseconds: microseconds % DAY }
    }
}

impl From<IntervalMonthDayNano> for Interval {
    fn from(value: IntervalMonthDayNano) -> Self {
        Self { months: value.months, days: value.days, microseconds: value.nanoseconds / 1000 }
    }
}

fn two_digits(value: u64) -> [u8; 2] {
    [b'0' + (value / 10 % 10) as u8, b'0' + (value % 10) as u8]
}

/// Writes the calendar day, and returns the era that has to follow the whole value.
fn write_day(days: i64, out: &mut Vec<u8>) -> &'static [u8] {
    // Years are counted from March in cycles of 400, which puts each leap day last.
    let (cycle, day_of_cycle) =
        ((days + 719_468).div_euclid(146_097), (days + 719_468).rem_euclid(146_097) as u64);
    let year_of_cycle =
        (day_of_cycle - day_of_cycle / 1460 + day_of_cycle / 36_524 - day_of_cycle / 146_096) / 365;
    let day_of_year =
        day_of_cycle - (365 * year_of_cycle + year_of_cycle / 4 - year_of_cycle / 100);
    let from_march = (5 * day_of_year + 2) / 153;
    let ([m1, m2], [d1, d2]) = (
        two_digits((from_march + 2) % 12 + 1),
        two_digits(day_of_year - (153 * from_march + 2) / 5 + 1),
    );
    let year = cycle * 400 + year_of_cycle as i64 + i64::from(from_march >= 10);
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
    let offset = zone.map(|zone| {
        let instant = DateTime::from_timestamp_micros(microseconds).unwrap_or_default();
        zone.offset_from_utc_datetime(&instant.naive_utc()).fix().local_minus_utc()
    });
    let local = microseconds.saturating_add(i64::from(offset.unwrap_or(0)) * SECOND);
    let era = write_day(local.div_euclid(DAY), out);
    out.push(b' ');
    write_time(local.rem_euclid(DAY) as u64, out);
    if let Some(offset) = offset {
        out.push(if offset < 0 { b'-' } else { b'+' });
        write_time(u64::from(offset.unsigned_abs()) * SECOND as u64, out);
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

/// `H:M[:S[.fraction]]` in microseconds, with any number of hours.
fn parse_clock(text: &str) -> Option<i64> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    let mut parts = whole.split(':').map(|part| part.parse::<u32>().ok().map(i64::from));
    let (hours, minutes, seconds) =
        (parts.next()??, parts.next()??, parts.next().unwrap_or(Some(0))?);
    if hours > i32::MAX.into() || minutes > 59 || seconds > 60 || parts.next().is_some() {
        return None;
    }
    let mut tenths_of_microseconds = 0;
    for digit in fraction.chars().chain(std::iter::repeat('0')).take(7) {
        tenths_of_microseconds = tenths_of_microseconds * 10 + i64::from(digit.to_digit(10)?);
    }
    Some((hours * 3600 + minutes * 60 + seconds) * SECOND + (tenths_of_microseconds + 5) / 10)
}

/// A time of day, which may be absent, and whatever follows it.
fn split_time(text: &str) -> Option<(i64, &str)> {
    let end =
        text.find(|c: char| !c.is_ascii_digit() && c != ':' && c != '.').unwrap_or(text.len());
    let (time, rest) = (if end == 0 { 0 } else { parse_clock(&text[..end])? }, text[end..].trim());
    let (word, after) = rest.split_once(' ').unwrap_or((rest, ""));
    match ["am", "pm"].iter().position(|half| word.eq_ignore_ascii_case(half)) {
        Some(half) => (time < 13 * 3600 * SECOND)
            .then_some((time % (DAY / 2) + half as i64 * DAY / 2, after.trim())),
        None => (time <= DAY).then_some((time, rest)),
    }
}

/// As in PostgreSQL, a zone after the time is allowed and has no effect.
pub fn parse_time(text: &str) -> Option<i64> {
    let (time, zone) =
        split_time(text).filter(|_| text.starts_with(|c: char| c.is_ascii_digit()))?;
    (zone.is_empty() || offset_at(NaiveDateTime::default(), zone).is_some()).then_some(time)
}

/// The wall-clock time, and its offset from UTC if the text names a zone.
pub fn parse_datetime(text: &str) -> Option<(NaiveDateTime, Option<FixedOffset>)> {
    if text.eq_ignore_ascii_case("epoch") {
        return Some((NaiveDateTime::default(), FixedOffset::east_opt(0)));
    }
    let (text, is_bc) = text.strip_suffix(" BC").map_or((text, false), |rest| (rest, true));
    let mut parts = text.splitn(3, '-');
    // A shorter year might be a month or a day.
    let year = parts.next().filter(|year| year.len() > 2)?.parse::<i32>().ok()?;
    let (month, rest) = (parts.next()?.parse().ok()?, parts.next()?);
    let (day, rest) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    let date =
        NaiveDate::from_ymd_opt(if is_bc { 1 - year } else { year }, month, day.parse().ok()?)?;
    let (time, zone) = split_time(rest.strip_prefix('T').unwrap_or(rest).trim_start())?;
    let local = NaiveDateTime::from(date).checked_add_signed(TimeDelta::microseconds(time))?;
    Some((local, if zone.is_empty() { None } else { Some(offset_at(local, zone)?) }))
}

fn offset_at(local: NaiveDateTime, zone: &str) -> Option<FixedOffset> {
    match zone.split_at_checked(1)? {
        ("Z" | "z", "") => FixedOffset::east_opt(0),
        (sign @ ("+" | "-"), clock) if clock.contains(':') => {
            let seconds = i32::try_from(parse_clock(clock)? / SECOND).ok()?;
            FixedOffset::east_opt(if sign == "-" { -seconds } else { seconds })
        }
        ("+" | "-", hours) if hours.len() == 1 => {
            FixedOffset::east_opt(zone.parse::<i32>().ok()? * 3600)
        }
        _ => local_offset(local, &abbreviated_offset(zone).unwrap_or(zone).parse().ok()?),
    }
}

/// The offset that a common abbreviation of a time zone stands for.
pub fn abbreviated_offset(name: &str) -> Option<&'static str> {
    const OFFSETS: [(&str, &str); 12] = [
        ("PST", "-08:00"),
        ("PDT", "-07:00"),
        ("MDT", "-06:00"),
        ("CST", "-06:00"),
        ("CDT", "-05:00"),
        ("EDT", "-04:00"),
        ("BST", "+01:00"),
        ("CEST", "+02:00"),
        ("EEST", "+03:00"),
        ("JST", "+09:00"),
        ("AEST", "+10:00"),
        ("AEDT", "+11:00"),
    ];
    OFFSETS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, offset)| *offset)
}

/// Where the clocks change, this takes the later reading of a repeated time and the old offset for
/// a skipped one.
pub fn local_offset(local: NaiveDateTime, zone: &Tz) -> Option<FixedOffset> {
    let offset = |time| zone.offset_from_local_datetime(&time).latest();
    Some(offset(local).or_else(|| offset(local.checked_sub_signed(TimeDelta::days(1))?))?.fix())
}

/// Respells what follows the `P` of an ISO 8601 duration, such as `1DT2.5H`, in words.
fn duration_in_words(text: &str) -> Option<String> {
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let mut words = String::new();
    for (parts, units) in [
        (date, &["Years", "Months", "Weeks", "Days"][..]),
        (time, &["Hours", "Minutes", "Seconds"]),
    ] {
        for part in parts.split_inclusive(char::is_alphabetic) {
            let (number, unit) =
                units.iter().find_map(|unit| Some((part.strip_suffix(&unit[..1])?, unit)))?;
            words += &format!("{number} {} ", unit.to_lowercase());
        }
    }
    Some(words)
}

pub fn parse_interval(text: &str) -> Option<IntervalMonthDayNano> {
    match (text.strip_prefix('P'), text.strip_suffix(" ago")) {
        (Some(duration), _) => parse_interval_words(&duration_in_words(duration)?),
        (_, Some(past)) => parse_interval_words(past)?.checked_neg(),
        _ => parse_interval_words(text),
    }
}

/// A number with no unit is days before a clock time, and otherwise seconds.
fn parse_interval_words(text: &str) -> Option<IntervalMonthDayNano> {
    let text = text.trim_start_matches('@');
    let (clocks, words): (Vec<&str>, Vec<&str>) =
        text.split_whitespace().partition(|word| word.contains(':'));
    let mut interval = match (words.is_empty(), clocks.len()) {
        (true, 1) => IntervalMonthDayNano::ZERO,
        (false, count @ (0 | 1)) => {
            let bare = IntervalParseConfig::new(if count == 0 {
                IntervalUnit::Second
            } else {
                IntervalUnit::Day
            });
            parse_interval_month_day_nano_config(&words.join(" "), bare).ok()?
        }
        _ => return None,
    };
    if let Some(clock) = clocks.first() {
        let unit = if clock.starts_with('-') { -1000 } else { 1000 };
        let nanoseconds = parse_clock(clock.trim_start_matches(['-', '+']))?.checked_mul(unit)?;
        interval.nanoseconds = interval.nanoseconds.checked_add(nanoseconds)?;
    }
    Some(interval)
}
