//! `to_timestamp` and `to_date`: reads a text by a template.
//!
//! First the text is scanned, and each code's number is noted. Then the notes are combined into a
//! day and a time. As in PostgreSQL, a field that is 0 counts as not given, and the scan ends with
//! the text or the template, whichever is shorter.

use super::template::{Code, Field, Piece, ROMAN_MONTHS, Template, is_space};
use crate::error::{Error, ErrorKind, Result};
use crate::value::temporal::EPOCH_DAYS;
use crate::value::temporal::calendar::*;
use crate::value::temporal::zone::Zone;

/// What a text says.
#[derive(Debug)]
pub struct Found {
    pub days: i64,
    pub time: i64,
    pub zone: Option<Zone>,
}

impl Template {
    pub fn read(&self, text: &str) -> Result<Found> {
        match self {
            Self::Percent(format) => format.read(text),
            Self::Codes(pieces) => {
                let mut scan = Scan { text, rest: text, is_exact: false, skipped: 0 };
                scan.notes(pieces)?
                    .found()
                    .map_err(|(kind, problem)| kind.error(format!("{problem}: \"{text}\"")))
            }
        }
    }
}

/// The numbers that were read.
#[derive(Default)]
struct Notes {
    /// Whether the date is given in ISO weeks, once a code has said so or otherwise.
    is_iso: Option<bool>,
    is_bc: i64,
    century: i64,
    year: i64,
    year_digits: u32,
    month: i64,
    week_of_year: i64,
    week_of_month: i64,
    day: i64,
    day_of_year: i64,
    /// From 1 for Sunday.
    weekday: i64,
    julian: i64,
    has_twelve_hours: bool,
    is_pm: i64,
    hour: i64,
    minute: i64,
    second: i64,
    second_of_day: i64,
    milliseconds: i64,
    microseconds: i64,
    /// The places of a second that the last of `FF1` to `FF6` has the result rounded to.
    places: Option<u32>,
    offset_sign: i64,
    offset_hours: i64,
    offset_minutes: i64,
}

/// The place in the text.
struct Scan<'a> {
    text: &'a str,
    rest: &'a str,
    /// Whether `FX` has been met.
    is_exact: bool,
    /// How many more characters have been passed over since the last field than the template has.
    skipped: i64,
}

fn invalid(message: String) -> Error {
    ErrorKind::InvalidDatetimeFormat.error(message)
}

/// Whether a number that ends here could run into what the next piece reads.
fn starts_with_digit(piece: &Piece) -> bool {
    use Field::*;
    match piece {
        Piece::Code(code) => !matches!(
            code.field,
            Meridiem { .. }
                | Era { .. }
                | MonthName { .. }
                | WeekdayName { .. }
                | RomanMonth
                | RoundedFraction(_)
                | ZoneName
                | OffsetHours
                | Offset
                | Exact
        ),
        Piece::Separator(character) | Piece::Literal(character) => character.is_ascii_digit(),
    }
}

/// Whether a field belongs to ISO weeks or to the usual calendar. The two may not be mixed.
fn is_iso(field: Field) -> Option<bool> {
    use Field::*;
    match field {
        IsoYear(_) | IsoWeek | IsoDayOfYear | IsoWeekday => Some(true),
        Year(_)
        | YearWithComma
        | Month
        | MonthName { .. }
        | RomanMonth
        | WeekOfYear
        | WeekOfMonth
        | Day
        | DayOfYear
        | Weekday => Some(false),
        _ => None,
    }
}

/// A year of fewer than four digits is the nearest to 2020 that ends in them.
fn nearest_year(year: i64) -> i64 {
    match year {
        ..70 | 100..520 => year + 2000,
        70..100 => year + 1900,
        520..1000 => year + 1000,
        _ => year,
    }
}

impl Scan<'_> {
    fn notes(&mut self, pieces: &[Piece]) -> Result<Notes> {
        let mut notes = Notes::default();
        for (position, piece) in pieces.iter().enumerate() {
            if self.rest.is_empty() {
                break;
            }
            match piece {
                Piece::Code(code) if code.field == Field::Exact => self.is_exact = true,
                Piece::Code(code) => {
                    self.skip_spaces();
                    let is_delimited = code.is_bare
                        || code.ordinal.is_some()
                        || !pieces.get(position + 1).is_some_and(starts_with_digit);
                    self.note(code, is_delimited, &mut notes)?;
                    self.skipped = 0;
                    self.skip_spaces();
                }
                _ => {
                    if position == 0 {
                        self.skip_spaces();
                    }
                    self.pass(matches!(piece, Piece::Separator(_)));
                }
            }
        }
        Ok(notes)
    }

    fn skip_spaces(&mut self) {
        while !self.is_exact && self.rest.starts_with(is_space) {
            self.skip_character();
            self.skipped += 1;
        }
    }

    fn skip_character(&mut self) {
        let mut characters = self.rest.chars();
        characters.next();
        self.rest = characters.as_str();
    }

    /// Passes a character of the template. A separator matches any other or none, and a literal
    /// matches anything, also a space that was already skipped.
    fn pass(&mut self, is_separator: bool) {
        let at_separator = self.rest.starts_with(|c: char| is_space(c) || c.is_ascii_punctuation());
        let stays = if is_separator { !at_separator } else { self.skipped > 0 };
        if stays && !self.is_exact {
            self.skipped -= 1;
        } else {
            self.skip_character();
        }
    }

    /// Reads a field into the notes.
    fn note(&mut self, code: &Code, is_delimited: bool, notes: &mut Notes) -> Result<()> {
        use Field::*;
        if let Some(is_iso) = is_iso(code.field)
            && *notes.is_iso.get_or_insert(is_iso) != is_iso
        {
            return Err(invalid("invalid combination of date conventions".to_owned())
                .with_hint("Do not mix Gregorian and ISO week date conventions in a template."));
        }
        notes.has_twelve_hours |= matches!(code.field, Hour12 | Meridiem { .. });
        if let Year(digits) | IsoYear(digits) = code.field {
            notes.year_digits = digits;
        }
        if let RoundedFraction(places) = code.field {
            notes.places = Some(places);
        }
        if code.field == OffsetHours {
            notes.offset_sign = self.sign();
        } else if code.field == OffsetMinutes && notes.offset_sign == 0 {
            notes.offset_sign = 1;
        }

        let value = match self.word(code)? {
            Some(value) => value,
            None => self.number(code, is_delimited)?,
        };
        let slot = match code.field {
            Meridiem { .. } => &mut notes.is_pm,
            Era { .. } => &mut notes.is_bc,
            Century => &mut notes.century,
            YearWithComma => {
                notes.year_digits = 4;
                &mut notes.year
            }
            Year(_) | IsoYear(_) => &mut notes.year,
            Month | MonthName { .. } | RomanMonth => &mut notes.month,
            WeekOfYear | IsoWeek => &mut notes.week_of_year,
            WeekOfMonth => &mut notes.week_of_month,
            Day => &mut notes.day,
            DayOfYear | IsoDayOfYear => &mut notes.day_of_year,
            Weekday | IsoWeekday | WeekdayName { .. } => &mut notes.weekday,
            Julian => &mut notes.julian,
            Hour12 | Hour24 => &mut notes.hour,
            Minute => &mut notes.minute,
            Second => &mut notes.second,
            SecondOfDay => &mut notes.second_of_day,
            Fraction(3) => &mut notes.milliseconds,
            Fraction(_) | RoundedFraction(_) => &mut notes.microseconds,
            OffsetHours => &mut notes.offset_hours,
            OffsetMinutes => &mut notes.offset_minutes,
            // A quarter is read, but names no day.
            Quarter | ZoneName | Offset | Exact => return Ok(()),
        };
        if *slot != 0 && *slot != value {
            return Err(invalid(format!("conflicting values for \"{}\" field", code.name)));
        }
        *slot = value;
        Ok(())
    }

    /// The sign of an offset. A minus may already have been passed as a separator.
    fn sign(&mut self) -> i64 {
        let passed = &self.text[..self.text.len() - self.rest.len()];
        let is_negative = match self.rest.strip_prefix(['+', '-', ' ']) {
            Some(rest) => std::mem::replace(&mut self.rest, rest).starts_with('-'),
            None => self.skipped > 0 && passed.ends_with('-'),
        };
        if is_negative { -1 } else { 1 }
    }

    /// The number of a field that is a word, or `None` for any other field.
    fn word(&mut self, code: &Code) -> Result<Option<i64>> {
        let (words, short, first): (&[&str], _, _) = match code.field {
            Field::Meridiem { dots: true } => (&["A.M.", "P.M."], false, 0),
            Field::Meridiem { dots: false } => (&["AM", "PM"], false, 0),
            Field::Era { dots: true } => (&["A.D.", "B.C."], false, 0),
            Field::Era { dots: false } => (&["AD", "BC"], false, 0),
            Field::MonthName { short } => (&MONTH_NAMES, short, 1),
            Field::WeekdayName { short } => (&WEEKDAY_NAMES, short, 1),
            Field::RomanMonth => (&ROMAN_MONTHS, false, 1),
            Field::ZoneName | Field::Offset => {
                return Err(ErrorKind::FeatureNotSupported
                    .error(format!(
                        "formatting field \"{}\" is only supported in to_char",
                        code.name
                    ))
                    .with_hint("TZH:TZM reads an offset."));
            }
            _ => return Ok(None),
        };
        let position = take_word(&mut self.rest, words, short).ok_or_else(|| self.unfit(code))?;
        Ok(Some(first + position))
    }

    fn unfit(&self, code: &Code) -> Error {
        let start: String = self.rest.chars().take_while(|c| !is_space(*c)).take(20).collect();
        invalid(format!("invalid value \"{start}\" for \"{}\"", code.name))
    }

    fn number(&mut self, code: &Code, is_delimited: bool) -> Result<i64> {
        use Field::*;
        let width = match code.field {
            Hour12 | Hour24 | OffsetHours | OffsetMinutes => 2,
            IsoDayOfYear => 3,
            IsoWeekday => 1,
            Fraction(places) | RoundedFraction(places) => places as usize,
            _ => code.name.len(),
        };
        let before = self.rest.len();
        let number = match code.field {
            YearWithComma => {
                let thousands = self.integer(code, None)?;
                self.rest = self.rest.strip_prefix(',').ok_or_else(|| self.unfit(code))?;
                let digits = self.rest.bytes().take(3).take_while(u8::is_ascii_digit).count();
                thousands * 1000 + self.integer(code, Some(digits))?
            }
            _ => self.integer(code, (!is_delimited).then_some(width))?,
        };
        let length = (before - self.rest.len()) as u32;
        if code.ordinal.is_some() {
            self.skip_character();
            self.skip_character();
        }

        Ok(match code.field {
            // These are the digits after a point: `.12` is 120 milliseconds.
            Fraction(3) => number * 10_i64.pow(3_u32.saturating_sub(length)),
            Fraction(_) | RoundedFraction(_) => number * 10_i64.pow(6_u32.saturating_sub(length)),
            Year(..4) | IsoYear(..4) if length < 4 => nearest_year(number),
            IsoWeekday if number >= 7 => 1,
            IsoWeekday => number + 1,
            _ => number,
        })
    }

    /// An integer with an optional sign, of just `width` characters if that is given.
    fn integer(&mut self, code: &Code, width: Option<usize>) -> Result<i64> {
        let rest = self.rest.trim_start_matches(is_space);
        let sign = usize::from(rest.starts_with(['+', '-']));
        let length = sign + rest[sign..].bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = rest.split_at(length.min(width.unwrap_or(length)));
        if digits.len() <= sign || width.is_some_and(|width| length < width) {
            return Err(self.unfit(code));
        }
        self.rest = rest;
        digits.parse::<i32>().map(i64::from).map_err(|_| {
            let message = format!("value for \"{}\" in source string is out of range", code.name);
            ErrorKind::DatetimeFieldOverflow.error(message)
        })
    }
}

/// Takes the longest of some words from the start of a text, in any case, and gives its position.
/// With `short`, only the first three letters of each count.
pub fn take_word(rest: &mut &str, words: &[&str], short: bool) -> Option<i64> {
    let words = words.iter().map(|word| if short { &word[..3] } else { word });
    let starts =
        |word: &str| rest.get(..word.len()).is_some_and(|own| own.eq_ignore_ascii_case(word));
    let found = words.enumerate().filter(|(_, word)| starts(word));
    let (position, word) = found.max_by_key(|(_, word)| word.len())?;
    *rest = &rest[word.len()..];
    Some(position as i64)
}

/// An error's kind and the start of its message.
type Problem = (ErrorKind, &'static str);

const OUT_OF_RANGE: Problem =
    (ErrorKind::DatetimeFieldOverflow, "date/time field value out of range");

/// The first of two numbers that was given.
fn either(first: i64, second: i64) -> i64 {
    if first == 0 { second } else { first }
}

impl Notes {
    fn found(&self) -> Result<Found, Problem> {
        let time = self.time()?;
        let days = self.days()?;
        // A half goes away from PostgreSQL's zero, the year 2000.
        let size = 10_i64.pow(6 - self.places.unwrap_or(6));
        let half = if days < EPOCH_DAYS.into() { (size - 1) / 2 } else { size / 2 };
        let time = (time + half) / size * size;
        if !(0..16).contains(&self.offset_hours) || !(0..60).contains(&self.offset_minutes) {
            let kind = ErrorKind::InvalidTimeZoneDisplacementValue;
            return Err((kind, "time zone displacement out of range"));
        }
        let offset = self.offset_sign * (self.offset_hours * HOUR + self.offset_minutes * MINUTE);
        Ok(Found { days, time, zone: (self.offset_sign != 0).then_some(Zone::Fixed(offset)) })
    }

    fn time(&self) -> Result<i64, Problem> {
        let mut hour = either(self.hour, self.second_of_day / 3600);
        let minute = either(self.minute, self.second_of_day % 3600 / 60);
        let second = either(self.second, self.second_of_day % 60);
        if self.has_twelve_hours {
            if !(1..=12).contains(&hour) {
                let problem = "the hour is invalid for the 12-hour clock, which HH24 does not use";
                return Err((ErrorKind::InvalidDatetimeFormat, problem));
            }
            hour = hour % 12 + 12 * self.is_pm;
        }

        let fraction = self.milliseconds * 1000 + self.microseconds;
        let limits = [(hour, 24), (minute, 60), (second, 60), (fraction, SECOND)];
        if limits.iter().any(|(value, limit)| !(0..*limit).contains(value)) {
            return Err(OUT_OF_RANGE);
        }
        Ok(hour * HOUR + minute * MINUTE + second * SECOND + fraction)
    }

    /// The astronomical year, if one was given. The 21st century runs from 2001 to 2100.
    fn year(&self) -> Option<i64> {
        let sign = if self.is_bc == 0 { 1 } else { -1 };
        let century = sign * self.century;
        let last_two = self.year % 100;
        Some(match (self.year, century) {
            (0, 0) => return None,
            (0, 1..) => (century - 1) * 100 + 1,
            (0, _) => century * 100 + 1,
            _ if century == 0 || self.year_digits > 2 => {
                sign * self.year + i64::from(sign * self.year < 0)
            }
            _ if last_two == 0 => century * 100 + i64::from(century < 0),
            (_, 1..) => (century - 1) * 100 + last_two,
            _ => (century + 1) * 100 - last_two + 1,
        })
    }

    /// Each way to name a day overrides the one before: a Julian day, a week, a month and a day.
    fn days(&self) -> Result<i64, Problem> {
        let is_iso = self.is_iso == Some(true);
        let mut has_year = self.year().is_some() || self.julian != 0;
        let mut date = match self.julian {
            0 => Date::new(self.year().unwrap_or(0), 1, 1),
            julian => Date::of_days(julian - JULIAN_EPOCH),
        };

        let mut day_of_year = self.day_of_year;
        if self.week_of_year != 0 && is_iso {
            let weekday = if self.weekday == 1 { 6 } else { (self.weekday - 2).max(0) };
            date = Date::of_days(iso_year_start(date.year) + (self.week_of_year - 1) * 7 + weekday);
            has_year = true;
        } else if self.week_of_year != 0 {
            day_of_year = (self.week_of_year - 1) * 7 + 1;
        }
        date.month = either(self.month, date.month);
        date.day = match self.week_of_month {
            0 => either(self.day, date.day),
            week => (week - 1) * 7 + 1,
        };

        if day_of_year != 0 && (date.month <= 1 || date.day <= 1) {
            if date.year == 0 && self.is_bc == 0 {
                let problem = "cannot calculate day of year without year information";
                return Err((ErrorKind::InvalidDatetimeFormat, problem));
            }
            let start =
                if is_iso { iso_year_start(date.year) } else { Date::new(date.year, 1, 1).days() };
            let named = Date::of_days(start + day_of_year - 1);
            if is_iso {
                date = named;
            } else if named.year == date.year {
                date.month = if date.month <= 1 { named.month } else { date.month };
                date.day = if date.day <= 1 { named.day } else { date.day };
            } else {
                return Err(OUT_OF_RANGE);
            }
        }

        // With no year, the length of the month is not checked.
        let is_plausible = (1..=12).contains(&date.month) && (1..=31).contains(&date.day);
        if date.is_valid() || is_plausible && !has_year {
            Ok(date.days())
        } else {
            Err(OUT_OF_RANGE)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(text: &str, template: &str) -> Result<(Date, i64), &'static str> {
        let found = Template::parse(template).unwrap().read(text).map_err(|e| e.sqlstate())?;
        let offset = found.zone.map_or(0, |zone| zone.offset_at(0));
        Ok((Date::of_days(found.days), found.time - offset))
    }

    #[test]
    fn reads_as_postgresql_does() {
        assert_eq!(read("2025-01", "IYYY-IW"), Ok((Date::new(2024, 12, 30), 0)));
        assert_eq!(read("20240305", "YYYYMMDD"), Ok((Date::new(2024, 3, 5), 0)));
        assert_eq!(read("2024 -10:30", "YYYY TZH:TZM"), Ok((Date::new(2024, 1, 1), 630 * MINUTE)));
        assert_eq!(read("1 59.99", "YYYY SS.FF1"), Ok((Date::new(1, 1, 1), MINUTE)));
        assert_eq!(read("2023-02-29", "YYYY-MM-DD"), Err("22008"));
        assert_eq!(read("13", "HH"), Err("22007"));
        assert_eq!(read("2024 05", "YYYY IW"), Err("22007"));
    }
}
