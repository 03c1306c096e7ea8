//! Formats with `%` specifiers: DuckDB's for `strftime` and `strptime`, and `chrono`'s, which
//! DataFusion's `to_char` and `to_timestamp` take.

use std::fmt::Write;

use chrono::format::{Parsed, StrftimeItems};
use chrono::{DateTime, FixedOffset};

use super::read::{Found, take_word};
use super::template::{Template, is_space};
use super::write::{Subject, write_offset};
use crate::error::{Error, ErrorKind, Result};
use crate::value::temporal::calendar::*;
use crate::value::temporal::parse_offset;
use crate::value::temporal::zone::{Zone, region_named};

/// The letters that DuckDB takes after `%`, and those that it takes after `%-` too.
const SPECIFIERS: &str = "aAbBdfgGhHIjmMnpSuUVwWyYzZ";
const UNPADDED: &str = "dHIjmMS";
/// The specifiers that stand for several others.
const COMPOSITES: [(char, &str); 4] =
    [('c', "%Y-%m-%d %H:%M:%S"), ('x', "%Y-%m-%d"), ('X', "%H:%M:%S"), ('T', "%H:%M:%S")];

/// A format in one of the two dialects.
#[derive(Debug)]
pub enum Format {
    DuckDb(Vec<Item>),
    Chrono(String),
}

/// A part of one of DuckDB's formats.
#[derive(Debug, Clone, Copy)]
pub enum Item {
    Specifier { letter: char, is_padded: bool },
    Literal(char),
}

/// A format of `strftime` or `strptime`.
pub fn parse(text: &str) -> Result<Template> {
    let mut items = Vec::new();
    let invalid = || ErrorKind::InvalidParameterValue.error(format!("invalid format \"{text}\""));
    add_items(text, &mut items).ok_or_else(invalid)?;
    Ok(Template::Percent(Format::DuckDb(items)))
}

fn add_items(text: &str, items: &mut Vec<Item>) -> Option<()> {
    let mut characters = text.chars().peekable();
    while let Some(character) = characters.next() {
        if character != '%' || characters.next_if_eq(&'%').is_some() {
            items.push(Item::Literal(character));
            continue;
        }
        let is_padded = characters.next_if_eq(&'-').is_none();
        let letter = characters.next()?;
        match COMPOSITES.iter().find(|(own, _)| is_padded && *own == letter) {
            Some((_, parts)) => add_items(parts, items)?,
            None if (if is_padded { SPECIFIERS } else { UNPADDED }).contains(letter) => {
                items.push(Item::Specifier { letter, is_padded })
            }
            None => return None,
        }
    }
    Some(())
}

/// The text between the specifiers of a format that `chrono` takes, if it has any.
pub fn outside_specifiers(text: &str) -> Option<String> {
    use chrono::format::Item::*;
    let mut outside = String::new();
    let mut has_specifier = false;
    for item in StrftimeItems::new(text) {
        match item {
            Literal(text) | Space(text) => outside.push_str(text),
            Error => return None,
            _ => {
                has_specifier = true;
                outside.push(' ');
            }
        }
    }
    has_specifier.then_some(outside)
}

fn unfit(text: &str) -> Error {
    ErrorKind::InvalidDatetimeFormat.error(format!("\"{text}\" is not a date of the given format"))
}

impl Format {
    pub fn write(&self, subject: &Subject, out: &mut String) -> Result<()> {
        match self {
            Self::DuckDb(items) => items.iter().for_each(|item| item.write(subject, out)),
            Self::Chrono(format) => write_chrono(format, subject, out).ok_or_else(|| {
                let message = format!("the date cannot be written as \"{format}\"");
                ErrorKind::InvalidDatetimeFormat.error(message)
            })?,
        }
        Ok(())
    }

    pub fn read(&self, text: &str) -> Result<Found> {
        let found = match self {
            Self::DuckDb(items) => read_items(items, text),
            Self::Chrono(format) => read_chrono(format, text),
        };
        found.ok_or_else(|| unfit(text))
    }
}

fn write_chrono(format: &str, subject: &Subject, out: &mut String) -> Option<()> {
    let offset = subject.offset.unwrap_or(0);
    let instant =
        DateTime::from_timestamp_micros(timestamp_of(subject.days, subject.time - offset)?)?;
    let zone = FixedOffset::east_opt((offset / SECOND) as i32)?;
    write!(out, "{}", instant.with_timezone(&zone).format(format)).ok()
}

/// Fields that the format lacks are those of the year 1's first moment.
fn read_chrono(format: &str, text: &str) -> Option<Found> {
    let mut fields = Parsed::new();
    chrono::format::parse_and_remainder(&mut fields, text, StrftimeItems::new(format)).ok()?;
    if let Some(seconds) = fields.timestamp() {
        let instant = seconds.checked_mul(SECOND)?;
        let (days, time) = (instant.div_euclid(DAY), instant.rem_euclid(DAY));
        return Some(Found { days, time, zone: Some(Zone::UTC) });
    }

    // A field that is already set refuses another value.
    if fields.to_naive_date().is_err() {
        if fields.ordinal().is_none() {
            let _ = (fields.set_month(1), fields.set_day(1));
        }
        if fields.year_mod_100().is_none() {
            let _ = fields.set_year(1);
        }
    }
    let _ = (fields.set_ampm(false), fields.set_hour12(12));
    let _ = (fields.set_minute(0), fields.set_second(0));
    let wall = fields.to_naive_date().ok()?.and_time(fields.to_naive_time().ok()?);
    let wall = wall.and_utc().timestamp_micros();
    let zone = fields.offset().map(|seconds| Zone::Fixed(i64::from(seconds) * SECOND));
    Some(Found { days: wall.div_euclid(DAY), time: wall.rem_euclid(DAY), zone })
}

/// The most digits of a specifier that is a number.
fn width(letter: char) -> usize {
    match letter {
        'u' | 'w' => 1,
        'g' | 'j' => 3,
        'G' | 'Y' => 4,
        'f' => 6,
        'n' => 9,
        _ => 2,
    }
}

impl Item {
    fn write(self, subject: &Subject, out: &mut String) {
        let (letter, is_padded) = match self {
            Self::Literal(character) => return out.push(character),
            Self::Specifier { letter, is_padded } => (letter, is_padded),
        };
        let &Subject { date, days, time, .. } = subject;
        let month_name = MONTH_NAMES[date.month as usize - 1];
        let weekday_name = WEEKDAY_NAMES[weekday(days) as usize];
        let number = match letter {
            'a' => return out.push_str(&weekday_name[..3]),
            'A' => return out.push_str(weekday_name),
            'b' | 'h' => return out.push_str(&month_name[..3]),
            'B' => return out.push_str(month_name),
            'p' => return out.push_str(if time < DAY / 2 { "AM" } else { "PM" }),
            'z' => return write_offset(subject.offset.unwrap_or(0), 2, out),
            'Z' => return out.push_str(&(subject.zone_name)().unwrap_or_default()),
            'Y' => date.year,
            'y' => date.year.abs() % 100,
            'G' => iso_week(days).0,
            'V' => iso_week(days).1,
            'U' => (date.day_of_year() + 6 - weekday(days)) / 7,
            'W' => (date.day_of_year() + 7 - iso_weekday(days)) / 7,
            'm' => date.month,
            'd' => date.day,
            'j' => date.day_of_year(),
            'u' => iso_weekday(days),
            'w' => weekday(days),
            'H' => time / HOUR,
            'I' => (time / HOUR + 11) % 12 + 1,
            'M' => time % HOUR / MINUTE,
            'S' => time % MINUTE / SECOND,
            'g' => time % SECOND / 1000,
            'f' => time % SECOND,
            _ => time % SECOND * 1000,
        };
        let width = if is_padded && number >= 0 { width(letter) } else { 0 };
        let _ = write!(out, "{number:0width$}");
    }
}

/// The numbers that `strptime` has read, by the letters of their specifiers.
struct Numbers([Option<i64>; 128]);

impl Numbers {
    fn get(&self, letter: char) -> Option<i64> {
        self.0[letter as usize]
    }

    /// Fields that the format lacks are those of 1900-01-01. A week counts only if no month or day
    /// is given.
    fn days(&self) -> Option<i64> {
        let short_year = self.get('y').map(|year| year + if year < 69 { 2000 } else { 1900 });
        let year = self.get('Y').or(short_year).unwrap_or(1900);
        let new_year = Date::new(year, 1, 1).days();
        let has_date = self.get('m').or(self.get('d')).is_some();
        let day_in_week = self.get('u').or(self.get('w'));
        // Week 1 starts on the year's first Sunday, or Monday.
        let in_week = |week: i64, first_weekday: i64| {
            let start = new_year + (first_weekday - weekday(new_year)).rem_euclid(7);
            let day = (day_in_week.unwrap_or(first_weekday) - first_weekday).rem_euclid(7);
            Some(start + (week - 1) * 7 + day)
        };
        match (self.get('j'), self.get('U'), self.get('W')) {
            _ if has_date => {
                let date = Date::new(year, self.get('m').unwrap_or(1), self.get('d').unwrap_or(1));
                date.is_valid().then(|| date.days())
            }
            (Some(day), ..) => Some(new_year + day - 1),
            (_, Some(week), _) => in_week(week, 0),
            (_, _, Some(week)) => in_week(week, 1),
            _ if self.get('G').or(self.get('V')).is_some() => {
                let start = iso_year_start(self.get('G').unwrap_or(year));
                let day = (day_in_week.unwrap_or(1) + 6) % 7;
                Some(start + (self.get('V').unwrap_or(1) - 1) * 7 + day)
            }
            _ => Some(new_year),
        }
    }

    fn time(&self) -> Option<i64> {
        let number = |letter| self.get(letter).unwrap_or(0);
        let hour = match (self.get('I').unwrap_or(number('H')), self.get('p')) {
            (13.., Some(_)) => return None,
            (hour, Some(half)) => hour % 12 + half * 12,
            (hour, None) => hour,
        };
        let fraction = number('g') * 1000 + number('f') + (number('n') + 500) / 1000;
        Some(hour * HOUR + number('M') * MINUTE + number('S') * SECOND + fraction)
    }
}

/// The whole text must fit, but for spaces around it.
fn read_items(items: &[Item], text: &str) -> Option<Found> {
    let mut rest = text.trim_start_matches(is_space);
    let mut numbers = Numbers([None; 128]);
    let mut zone = None;
    let mut is_after_space = true;
    for item in items {
        let was_after_space = std::mem::take(&mut is_after_space);
        let (letter, number) = match *item {
            // Any spaces in the format match any in the text.
            Item::Literal(character) if is_space(character) => {
                (was_after_space || rest.starts_with(is_space)).then_some(())?;
                rest = rest.trim_start_matches(is_space);
                is_after_space = true;
                continue;
            }
            Item::Literal(character) => {
                rest = rest.strip_prefix(character)?;
                continue;
            }
            Item::Specifier { letter: letter @ ('z' | 'Z'), .. } => {
                zone = Some(take_zone(&mut rest, letter == 'Z')?);
                continue;
            }
            Item::Specifier { letter, .. } => match letter {
                'a' | 'A' => (letter, take_word(&mut rest, &WEEKDAY_NAMES, letter == 'a')?),
                'b' | 'h' | 'B' => ('m', take_word(&mut rest, &MONTH_NAMES, letter != 'B')? + 1),
                'p' => (letter, take_word(&mut rest, &["AM", "PM"], false)?),
                _ => (letter, take_number(&mut rest, letter)?),
            },
        };
        numbers.0[letter as usize] = Some(number);
    }
    let found = Found { days: numbers.days()?, time: numbers.time()?, zone };
    rest.trim_start_matches(is_space).is_empty().then_some(found)
}

fn take_number(rest: &mut &str, letter: char) -> Option<i64> {
    let length = rest.bytes().take(width(letter)).take_while(u8::is_ascii_digit).count();
    let (digits, after) = rest.split_at(length);
    *rest = after;
    let number: i64 = digits.parse().ok()?;
    let range = match letter {
        'f' | 'g' | 'n' => return Some(number * 10_i64.pow((width(letter) - length) as u32)),
        'H' => 0..=23,
        'I' => 1..=12,
        'M' | 'S' => 0..=59,
        'j' => 1..=366,
        'u' => 1..=7,
        'w' => 0..=6,
        'V' => 1..=53,
        'U' | 'W' => 0..=53,
        _ => return Some(number),
    };
    range.contains(&number).then_some(number)
}

/// An offset such as `+05:30`, or with `by_name` a zone such as `Europe/Paris`.
fn take_zone(rest: &mut &str, by_name: bool) -> Option<Zone> {
    let belongs = |(position, byte): &(usize, u8)| match by_name {
        true => byte.is_ascii_alphanumeric() || b"_/+-:".contains(byte),
        false => byte.is_ascii_digit() || *byte == b':' || *position == 0 && b"+-Z".contains(byte),
    };
    let (zone, after) = rest.split_at(rest.bytes().enumerate().take_while(belongs).count());
    *rest = after;
    match zone.strip_prefix(['+', '-']) {
        Some("") => None,
        Some(digits) => parse_offset(zone.starts_with('-'), digits).ok().map(Zone::Fixed),
        None if !zone.starts_with(char::is_alphabetic) => None,
        // As in DuckDB, a region comes before an abbreviation, so `CET` has summer time.
        None => region_named(zone).map_or_else(|| Zone::named(zone), Zone::of_arrow),
    }
}
