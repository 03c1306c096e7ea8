//! Dates and times as text: ISO, `31.01.2024`, `1/31/2024` and `31 Jan 2024`, each with or without
//! a time and a zone.

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
}

pub(super) const ORDERS: [DateOrder; 2] = [DateOrder::DayFirst, DateOrder::MonthFirst];

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Moment {
    /// In UTC, if a zone was given.
    pub at: NaiveDateTime,
    pub has_time: bool,
    pub has_zone: bool,
}

struct Cursor<'a>(&'a [u8]);

impl Cursor<'_> {
    /// A run of up to `most` digits, and its length.
    fn digits(&mut self, most: usize) -> Option<(u32, usize)> {
        let length = self.0.iter().take(most).take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.0.split_at(length);
        self.0 = rest;
        (length > 0).then(|| {
            (digits.iter().fold(0, |sum, digit| sum * 10 + u32::from(digit - b'0')), length)
        })
    }

    fn two_digits(&mut self) -> Option<u32> {
        self.digits(2).filter(|(_, length)| *length == 2).map(|(value, _)| value)
    }

    fn one_of(&mut self, choices: &[u8]) -> Option<u8> {
        let (first, rest) = self.0.split_first().filter(|(first, _)| choices.contains(first))?;
        self.0 = rest;
        Some(*first)
    }

    /// A word in any letter case, after any spaces.
    fn word(&mut self, word: &str) -> bool {
        let found = self.0.trim_ascii_start().split_at_checked(word.len());
        found
            .filter(|(start, _)| start.eq_ignore_ascii_case(word.as_bytes()))
            .map(|(_, rest)| self.0 = rest)
            .is_some()
    }

    fn date(&mut self, order: Option<DateOrder>) -> Option<NaiveDate> {
        let (first, first_length) = self.digits(4)?;
        let separator = self.one_of(b"-/.")?;
        let (second, second_length) = self.digits(2)?;
        self.one_of(&[separator])?;
        let (third, third_length) = self.digits(4)?;
        // With points and no padding, it is more likely a version number.
        let padded = |length| separator == b'/' || (length == 2 && second_length == 2);
        if first_length == 4 {
            let is_date = third_length <= 2 && (separator == b'-' || padded(third_length));
            return NaiveDate::from_ymd_opt(first as i32, second, third).filter(|_| is_date);
        }
        let year = match third_length {
            4 => third,
            2 if separator != b'-' && padded(first_length) => {
                third + if third < 69 { 2000 } else { 1900 }
            }
            _ => return None,
        };
        let (day, month) = if first == second || order? == DateOrder::DayFirst {
            (first, second)
        } else {
            (second, first)
        };
        NaiveDate::from_ymd_opt(year as i32, month, day).filter(|_| first_length <= 2)
    }

    fn time(&mut self) -> Option<NaiveTime> {
        let (mut hour, _) = self.digits(2)?;
        self.one_of(b":")?;
        let minute = self.two_digits()?;
        let mut second = 0;
        let mut nanosecond = 0;
        if self.one_of(b":").is_some() {
            second = self.two_digits()?;
            if self.one_of(b".,").is_some() {
                let (fraction, length) = self.digits(9)?;
                nanosecond = fraction * 10_u32.pow(9 - length as u32);
            }
        }
        if let Some(half) = ["am", "pm"].iter().position(|half| self.word(half)) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + 12 * half as u32)?;
        }
        NaiveTime::from_hms_nano_opt(hour, minute, second, nanosecond)
    }

    /// Seconds east of UTC.
    fn zone(&mut self) -> Option<i64> {
        if ["z", "utc", "gmt"].iter().any(|name| self.word(name)) && self.0.is_empty() {
            return Some(0);
        }
        self.0 = self.0.trim_ascii_start();
        let sign = if self.one_of(b"+-")? == b'+' { 1 } else { -1 };
        let hours = self.two_digits().filter(|hours| *hours < 24)?;

        let mut minutes = 0;
        if !self.0.is_empty() {
            self.one_of(b":");
            minutes = self.two_digits()?;
        }
        // Before standard time, a town's offset had seconds too.
        let seconds = if self.one_of(b":").is_some() { self.two_digits()? } else { 0 };
        let is_valid = self.0.is_empty() && minutes < 60 && seconds < 60;
        is_valid.then_some(sign * i64::from(hours * 3600 + minutes * 60 + seconds))
    }
}

/// With no `order`, only a date that needs none is taken.
pub(super) fn moment(text: &[u8], order: Option<DateOrder>) -> Option<Moment> {
    let mut cursor = Cursor(text);
    let date = match cursor.date(order) {
        Some(date) => date,
        None => with_month_name(text).map(|(date, rest)| (cursor.0 = rest, date).1)?,
    };
    if cursor.0.is_empty() {
        return Some(Moment { at: date.into(), has_time: false, has_zone: false });
    }
    cursor.one_of(b"T ,")?;
    cursor.0 = cursor.0.trim_ascii_start();
    let local = date.and_time(cursor.time()?);
    let has_zone = !cursor.0.is_empty();
    let at = if has_zone {
        local.checked_sub_signed(TimeDelta::seconds(cursor.zone()?))?
    } else {
        local
    };
    Some(Moment { at, has_time: true, has_zone })
}

/// Whether a date such as `6/17/47` leaves out its century.
pub(super) fn has_short_year(text: &[u8]) -> bool {
    let mut lengths = text.split(|byte| !byte.is_ascii_digit()).map(<[u8]>::len);
    matches!([lengths.next(), lengths.next(), lengths.next()], [Some(1 | 2), Some(1 | 2), Some(2)])
}

/// Whether a user's format rules out reading a date like `text` in `order`.
pub(super) fn contradicts(format: &str, text: &[u8], order: DateOrder) -> bool {
    let place = |codes: &[&str]| codes.iter().find_map(|code| format.find(code));
    let (Some(day), Some(month)) = (place(&["%d", "%-d", "%e"]), place(&["%m", "%-m"])) else {
        return false;
    };
    if place(&["%Y"]).is_some_and(|year| year < day) {
        return false;
    }
    match place(&["%y"]).is_some_and(|year| year < day) {
        true => has_short_year(text),
        false => (day < month) != (order == DateOrder::DayFirst),
    }
}

fn with_month_name(text: &[u8]) -> Option<(NaiveDate, &[u8])> {
    let text = std::str::from_utf8(text).ok().filter(|text| text.len() < 48)?;
    let formats = ["%d %B %Y", "%d-%B-%Y", "%B %d, %Y", "%B %d %Y"];
    let (date, rest) =
        formats.iter().find_map(|format| NaiveDate::parse_and_remainder(text, format).ok())?;
    (chrono::Datelike::year(&date) >= 1000).then_some((date, rest.as_bytes()))
}

pub(super) fn time(text: &[u8]) -> Option<NaiveTime> {
    let mut cursor = Cursor(text);
    cursor.time().filter(|_| cursor.0.is_empty())
}

/// A moment in the user's own format.
pub(super) fn formatted(text: &[u8], format: &str) -> Option<Moment> {
    let text = std::str::from_utf8(text).ok()?;
    let moment = |at, has_time, has_zone| Moment { at, has_time, has_zone };
    let zoned = DateTime::parse_from_str(text, format).map(|at| moment(at.naive_utc(), true, true));
    let local = || NaiveDateTime::parse_from_str(text, format).map(|at| moment(at, true, false));
    let date =
        || NaiveDate::parse_from_str(text, format).map(|date| moment(date.into(), false, false));
    zoned.or_else(|_| local()).or_else(|_| date()).ok()
}

/// The order that a format such as `%d/%m/%Y` stands for, if it says nothing more.
pub(super) fn order_of(format: &str) -> Option<DateOrder> {
    match format.as_bytes() {
        [b'%', b'd', b'/' | b'.' | b'-', b'%', b'm', b'/' | b'.' | b'-', b'%', b'Y'] => {
            Some(DateOrder::DayFirst)
        }
        [b'%', b'm', b'/' | b'.' | b'-', b'%', b'd', b'/' | b'.' | b'-', b'%', b'Y'] => {
            Some(DateOrder::MonthFirst)
        }
        _ => None,
    }
}
