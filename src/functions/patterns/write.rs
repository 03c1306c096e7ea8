//! `to_char` of a timestamp or an interval.

use std::fmt::Write;

use super::template::{Case, Code, Field, Piece, ROMAN_MONTHS, Template, ordinal_ending};
use crate::error::{ErrorKind, Result};
use crate::value::temporal::Interval;
use crate::value::temporal::calendar::*;

/// The longest name of a month or a weekday, to which the others are padded.
const NAME_WIDTH: usize = 9;

/// A value, taken apart into what the codes ask for.
pub struct Subject<'a> {
    /// For an interval, its years, months and days.
    pub date: Date,
    pub days: i64,
    pub time: i64,
    pub offset: Option<i64>,
    /// What the zone is called, which is looked up only if it is asked for.
    pub zone_name: &'a dyn Fn() -> Option<String>,
    is_interval: bool,
}

impl<'a> Subject<'a> {
    pub fn of_moment(
        days: i64,
        time: i64,
        offset: Option<i64>,
        zone_name: &'a dyn Fn() -> Option<String>,
    ) -> Self {
        Self { date: Date::of_days(days), days, time, offset, zone_name, is_interval: false }
    }

    pub fn of_interval(interval: Interval) -> Self {
        let months = i64::from(interval.months);
        let date = Date::new(months / 12, months % 12, interval.days.into());
        let time = interval.microseconds;
        Self { date, days: date.days(), time, offset: None, zone_name: &|| None, is_interval: true }
    }

    fn day_of_year(&self) -> i64 {
        let Date { year, month, day } = self.date;
        if self.is_interval {
            (year * 12 + month) * MONTH_DAYS + day
        } else {
            self.date.day_of_year()
        }
    }

    /// A year as it is shown: one BC has no sign.
    fn shown(&self, year: i64) -> i64 {
        if self.is_interval { year } else { signed_year(year).abs() }
    }
}

impl Template {
    /// Gives false if the result is NULL, as that of an empty template is.
    pub fn write(&self, subject: &Subject, out: &mut String) -> Result<bool> {
        let pieces = match self {
            Self::Codes(pieces) => pieces,
            Self::Percent(format) if !subject.is_interval => {
                return format.write(subject, out).map(|()| true);
            }
            Self::Percent(_) => {
                let message = "an interval cannot be written with % specifiers";
                return Err(ErrorKind::FeatureNotSupported.error(message));
            }
        };
        for piece in pieces {
            match piece {
                Piece::Code(code) => write_code(code, subject, out)?,
                Piece::Separator(character) | Piece::Literal(character) => out.push(*character),
            }
        }
        Ok(!pieces.is_empty())
    }
}

fn write_code(code: &Code, subject: &Subject, out: &mut String) -> Result<()> {
    use Field::*;
    let needs_date = matches!(
        code.field,
        Era { .. } | MonthName { .. } | WeekdayName { .. } | Weekday | IsoWeekday
    );
    let needs_zone = matches!(code.field, ZoneName | OffsetHours | OffsetMinutes | Offset);
    if subject.is_interval && (needs_date || needs_zone) {
        return Err(ErrorKind::InvalidDatetimeFormat
            .error("invalid format specification for an interval value")
            .with_hint("Intervals are not tied to specific calendar dates."));
    }

    let start = out.len();
    let Some((value, width)) = number(code.field, subject) else {
        write_word(code, subject, out);
        return Ok(());
    };
    let is_fraction = matches!(code.field, Fraction(_) | RoundedFraction(_));
    let width = if code.is_bare && !is_fraction { 0 } else { width };
    let _ = match code.field {
        YearWithComma => write!(out, "{},{:03}", value / 1000, value % 1000),
        _ => write!(out, "{value:0width$}"),
    };
    if let Some(case) = code.ordinal {
        case.write(ordinal_ending(&out[start..]), out);
    }
    Ok(())
}

/// The value of a field that is a number, and the width to which zeros pad it.
fn number(field: Field, subject: &Subject) -> Option<(i64, usize)> {
    use Field::*;
    let &Subject { date, days, time, .. } = subject;
    // In these fields a minus sign does not count towards the width.
    let signed = |value: i64, width: usize| (value, width + usize::from(value < 0));
    let last_digits = |year: i64, digits: u32| {
        let value = if digits == 4 { year } else { year % 10_i64.pow(digits) };
        (value, digits as usize + usize::from(digits > 1 && subject.shown(date.year) < 0))
    };
    let hour = time / HOUR;
    Some(match field {
        Century if subject.is_interval => signed(date.year / 100, 2),
        Century => signed(period_of(date.year, 100), 2),
        Year(digits) => last_digits(subject.shown(date.year), digits),
        IsoYear(digits) => last_digits(subject.shown(iso_week(days).0), digits),
        YearWithComma => (subject.shown(date.year), 0),
        Quarter if date.month != 0 => ((date.month - 1) / 3 + 1, 0),
        Month => signed(date.month, 2),
        WeekOfYear => ((subject.day_of_year() - 1) / 7 + 1, 2),
        IsoWeek => (iso_week(days).1, 2),
        WeekOfMonth => ((date.day - 1) / 7 + 1, 0),
        Day => (date.day, 2),
        DayOfYear => (subject.day_of_year(), 3),
        IsoDayOfYear => (days - iso_year_start(iso_week(days).0) + 1, 3),
        Weekday => (weekday(days) + 1, 0),
        IsoWeekday => (iso_weekday(days), 0),
        Julian => (days + JULIAN_EPOCH, 0),
        Hour12 => (if hour % 12 == 0 { 12 } else { hour % 12 }, signed(hour, 2).1),
        Hour24 => signed(hour, 2),
        Minute => signed(time % HOUR / MINUTE, 2),
        Second => signed(time % MINUTE / SECOND, 2),
        SecondOfDay => (time / SECOND, 0),
        Fraction(places) | RoundedFraction(places) => {
            (time % SECOND / 10_i64.pow(6 - places), places as usize)
        }
        _ => return None,
    })
}

fn write_word(code: &Code, subject: &Subject, out: &mut String) {
    let &Subject { date, days, time, .. } = subject;
    let mut padded = |word: &str, width: usize| {
        code.case.write(word, out);
        let width = if code.is_bare { 0 } else { width };
        out.extend((word.len()..width).map(|_| ' '));
    };
    let mut name = |name: &str, short: bool| match short {
        true => padded(&name[..3], 0),
        false => padded(name, if code.is_translated { 0 } else { NAME_WIDTH }),
    };
    let offset = subject.offset.unwrap_or(0);
    let sign = if offset < 0 { '-' } else { '+' };
    let (hours, minutes) = (offset.abs() / HOUR, offset.abs() % HOUR / MINUTE);

    match code.field {
        Field::MonthName { short } => name(MONTH_NAMES[date.month as usize - 1], short),
        Field::WeekdayName { short } => name(WEEKDAY_NAMES[weekday(days) as usize], short),
        Field::Meridiem { dots } => {
            let words = if dots { ["A.M.", "P.M."] } else { ["AM", "PM"] };
            padded(words[usize::from(time % DAY >= DAY / 2)], 0);
        }
        Field::Era { dots } => {
            let words = if dots { ["A.D.", "B.C."] } else { ["AD", "BC"] };
            padded(words[usize::from(date.year <= 0)], 0);
        }
        // An interval's negative months count back from December.
        Field::RomanMonth if date.month != 0 || date.year != 0 => {
            let month = date.month - i64::from(date.month > 0 || date.month == 0 && date.year > 0);
            padded(ROMAN_MONTHS[month.rem_euclid(12) as usize], "VIII".len());
        }
        Field::ZoneName => {
            let case = if code.case == Case::Lower { Case::Lower } else { Case::Capitalized };
            case.write(&(subject.zone_name)().unwrap_or_default(), out);
        }
        Field::OffsetHours => *out += &format!("{sign}{hours:02}"),
        Field::OffsetMinutes => *out += &format!("{minutes:02}"),
        Field::Offset => write_offset(offset, if code.is_bare { 0 } else { 2 }, out),
        _ => {}
    }
}

/// `+02`, or `+05:30` if there are minutes.
pub fn write_offset(offset: i64, width: usize, out: &mut String) {
    let sign = if offset < 0 { '-' } else { '+' };
    let _ = write!(out, "{sign}{:0width$}", offset.abs() / HOUR);
    if offset % HOUR != 0 {
        let _ = write!(out, ":{:02}", offset.abs() % HOUR / MINUTE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_as_postgresql_does() {
        let days = Date::new(2024, 12, 30).days();
        let subject = Subject::of_moment(days, 13 * HOUR + 678_900, Some(-210 * MINUTE), &|| None);
        for (template, expected) in [
            ("IYYY-IW-ID J SSSS", "2025-01-1 2460675 46800"),
            ("Day|TMDay|FMDDth \"of\" rm", "Monday   |Monday|30th of xii "),
            ("FMHH P.M. FF3 TZH:TZM", "1 P.M. 678 -03:30"),
            ("%d/%m", "30/12"),
            ("YYYY%", "2024%"),
        ] {
            let mut out = String::new();
            Template::parse(template).unwrap().write(&subject, &mut out).unwrap();
            assert_eq!(out, expected);
        }
    }
}
