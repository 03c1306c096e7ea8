//! Intervals, and how they are read: in PostgreSQL's words, SQL's fields, or ISO 8601.

use datafusion::arrow::datatypes::IntervalMonthDayNano;

use super::calendar::{DAY, MONTH_DAYS};
use super::tokens::{Fault, Parsed, Token, clock, fraction, leading_number, tokens};
use super::unit::Unit;

/// An interval as PostgreSQL holds it. Its three parts do not convert into one another.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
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

    /// `None` if a part is too large.
    pub fn checked(months: i64, days: i64, microseconds: i64) -> Option<Self> {
        Some(Self { months: months.try_into().ok()?, days: days.try_into().ok()?, microseconds })
    }

    /// `None` beyond the 2,562,047 hours that Arrow's nanoseconds hold.
    pub fn to_arrow(self) -> Option<IntervalMonthDayNano> {
        let nanoseconds = self.microseconds.checked_mul(1000)?;
        Some(IntervalMonthDayNano::new(self.months, self.days, nanoseconds))
    }
}

impl From<IntervalMonthDayNano> for Interval {
    fn from(value: IntervalMonthDayNano) -> Self {
        Self { months: value.months, days: value.days, microseconds: value.nanoseconds / 1000 }
    }
}

/// The fields that a type names, as `interval DAY TO HOUR` does.
#[derive(Debug, Clone, Copy)]
pub struct Qualifier {
    pub first: Unit,
    /// The unit of a number that has none.
    pub last: Unit,
}

impl Default for Qualifier {
    fn default() -> Self {
        Self { first: Unit::Year, last: Unit::Second }
    }
}

impl Qualifier {
    /// From a text such as `DAY` or `DAY TO HOUR`.
    pub fn named(text: &str) -> Option<Self> {
        let (first, last) = text.split_once(" TO ").unwrap_or((text, text));
        Some(Self { first: Unit::named(first)?, last: Unit::named(last)? })
    }
}

pub fn parse_interval(text: &str, qualifier: Qualifier) -> Parsed<IntervalMonthDayNano> {
    let sum = match text.strip_prefix('P') {
        Some(duration) => read_duration(duration)?,
        None => read_words(text, qualifier)?,
    };
    let days = i32::try_from(sum.days).map_err(|_| Fault::Field)?;
    let microseconds = i64::try_from(sum.microseconds).map_err(|_| Fault::Field)?;
    let months = i32::try_from(sum.months).map_err(|_| Fault::Field)?;
    let years = i32::try_from(sum.years).map_err(|_| Fault::Field)?;
    let months = i64::from(years) * 12 + i64::from(months);
    let interval = Interval::checked(months, days.into(), microseconds);
    interval.and_then(Interval::to_arrow).ok_or(Fault::Range)
}

/// The parts that have been read, wide enough that adding cannot overflow.
#[derive(Default)]
struct Sum {
    years: i128,
    months: i128,
    days: i128,
    microseconds: i128,
}

impl Sum {
    /// Adds `whole + fraction` of a unit. A fraction of a year becomes whole months, and one of a
    /// smaller unit days and time.
    fn add(&mut self, whole: i64, fraction: f64, unit: Unit) -> Parsed<()> {
        let whole = i128::from(whole);
        match (unit, unit.months(), unit.microseconds()) {
            (Unit::Nanosecond, ..) => self.microseconds += whole / 1000,
            (Unit::Day | Unit::Week, ..) => {
                let days = if unit == Unit::Week { 7 } else { 1 };
                self.days += whole * days;
                self.add_days(fraction * days as f64);
            }
            (Unit::Month | Unit::Quarter, Some(months), _) => {
                let fraction = fraction * months as f64;
                self.months += whole * i128::from(months) + fraction as i128;
                self.add_days(fraction.fract() * MONTH_DAYS as f64);
            }
            (_, Some(months), _) => {
                self.years += whole * i128::from(months / 12);
                self.months += (fraction * months as f64).round_ties_even() as i128;
            }
            (_, _, Some(length)) => {
                self.microseconds += whole * i128::from(length);
                self.add_microseconds(fraction * length as f64);
            }
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    fn add_days(&mut self, days: f64) {
        self.days += days as i128;
        self.add_microseconds(days.fract() * DAY as f64);
    }

    /// A half is rounded toward zero.
    fn add_microseconds(&mut self, count: f64) {
        let rounded = if count.fract().abs() > 0.5 { count.round() } else { count.trunc() };
        self.microseconds += rounded as i128;
    }
}

/// Reads `1 year -2 days 03:00 ago` or `1-2 3 4:05`, from the right, so that each unit is known
/// before its number. A number with no unit is days before a time, and else the qualifier's last.
fn read_words(text: &str, qualifier: Qualifier) -> Parsed<Sum> {
    const BELOW_SECOND: u32 = 1 << Unit::Millisecond as u32 | 1 << Unit::Microsecond as u32;
    const CLOCK: u32 = 1 << Unit::Hour as u32 | 1 << Unit::Minute as u32 | 1 << Unit::Second as u32;
    let starts_at_minutes = (qualifier.first, qualifier.last) == (Unit::Minute, Unit::Second);
    let mut sum = Sum::default();
    let mut unit = Some(qualifier.last);
    let mut is_past = false;
    // A bit for each unit that has been given, since none may come twice.
    let mut seen = 0;

    for token in tokens(text).map_err(|_| Fault::Syntax)?.into_iter().rev() {
        let (sign, text) = match token {
            Token::Word(word) if word.eq_ignore_ascii_case("ago") => {
                is_past = true;
                unit = None;
                continue;
            }
            Token::Word(word) => {
                unit = Some(Unit::named(word).ok_or(Fault::Syntax)?);
                continue;
            }
            Token::Signed(is_negative, text) => (if is_negative { -1 } else { 1 }, text),
            Token::Number(text) | Token::Clock(text) | Token::Compound(text) => (1, text),
        };
        let (whole, rest) = leading_number(text)?;
        let given = if rest.starts_with(':') {
            // As in PostgreSQL, it takes the place of the time that a later `.5 days` has left.
            sum.microseconds = i128::from(sign * clock(text, starts_at_minutes)?);
            unit = Some(Unit::Day);
            CLOCK | BELOW_SECOND
        } else if let Some(months) = rest.strip_prefix('-') {
            let (months, rest) = leading_number(months)?;
            if months >= 12 || !rest.is_empty() {
                return Err(if months >= 12 { Fault::Field } else { Fault::Syntax });
            }
            sum.months += i128::from(sign) * (i128::from(whole) * 12 + i128::from(months));
            unit = Some(Unit::Month);
            1 << Unit::Month as u32
        } else {
            let own = unit.ok_or(Fault::Syntax)?;
            let fraction = fraction(rest)?;
            sum.add(sign * whole, sign as f64 * fraction, own)?;
            unit = Some(if own == Unit::Hour { Unit::Day } else { own });
            1 << own as u32 | if own == Unit::Second && fraction != 0.0 { BELOW_SECOND } else { 0 }
        };
        if seen & given != 0 {
            return Err(Fault::Syntax);
        }
        seen |= given;
    }

    if is_past {
        for part in [&mut sum.years, &mut sum.months, &mut sum.days, &mut sum.microseconds] {
            *part = -*part;
        }
    }
    if seen == 0 { Err(Fault::Syntax) } else { Ok(sum) }
}

/// Reads what follows the `P` of ISO 8601: `1Y2M3DT4.5H`, `0001-02-03T04:05:06` or
/// `00010203T040506`.
fn read_duration(text: &str) -> Parsed<Sum> {
    if text.is_empty() {
        return Err(Fault::Syntax);
    }
    let (date, time) = text.split_once('T').unwrap_or((text, ""));
    let mut sum = Sum::default();
    read_half(date, [Unit::Year, Unit::Month, Unit::Day], &mut sum)?;
    read_half(time, [Unit::Hour, Unit::Minute, Unit::Second], &mut sum)?;
    Ok(sum)
}

/// Reads the date or the time of a duration, whose three fields have `units`.
fn read_half(mut text: &str, units: [Unit; 3], sum: &mut Sum) -> Parsed<()> {
    let is_date = units[0] == Unit::Year;
    let (separator, joined_digits) = if is_date { ('-', 8) } else { (':', 6) };
    let has_letters = text.ends_with(|c: char| c.is_ascii_alphabetic());
    let mut position = 0;
    while !text.is_empty() {
        let digits = text.trim_start_matches('-').bytes().take_while(u8::is_ascii_digit).count();
        let number = leading_float(&mut text)?;
        let whole = number as i64;
        let mut rest = text.chars();
        let unit = match (rest.next(), is_date) {
            (Some('Y'), true) | (Some('H'), false) if has_letters => units[0],
            (Some('M'), _) if has_letters => units[1],
            (Some('D'), true) | (Some('S'), false) if has_letters => units[2],
            (Some('W'), true) if has_letters => Unit::Week,
            (None, _) if position == 0 && digits == joined_digits => {
                sum.add(whole / 10_000, 0.0, units[0])?;
                sum.add(whole / 100 % 100, 0.0, units[1])?;
                return sum.add(whole % 100, number.fract(), units[2]);
            }
            (None, _) => *units.get(position).ok_or(Fault::Syntax)?,
            (Some(mark), _) if mark == separator && !has_letters && text.len() > 1 => {
                *units.get(position).ok_or(Fault::Syntax)?
            }
            _ => return Err(Fault::Syntax),
        };
        sum.add(whole, number.fract(), unit)?;
        text = rest.as_str();
        position += 1;
    }
    Ok(())
}

/// Takes a number such as `-1.5` or `2e3` from the start of a text.
fn leading_float(text: &mut &str) -> Parsed<f64> {
    /// Up to here a float holds every whole number, with room to spare.
    const MOST: f64 = 1e15;
    let bytes = text.as_bytes();
    let belongs = |at: &usize| match bytes[*at] {
        b'-' => *at == 0 || bytes[at - 1].eq_ignore_ascii_case(&b'e'),
        b'+' => *at > 0 && bytes[at - 1].eq_ignore_ascii_case(&b'e'),
        byte => byte.is_ascii_digit() || b".eE".contains(&byte),
    };
    let (number, rest) = text.split_at((0..bytes.len()).take_while(belongs).count());
    *text = rest;
    let number: f64 = number.parse().map_err(|_| Fault::Syntax)?;
    if number.abs() > MOST { Err(Fault::Field) } else { Ok(number) }
}

#[cfg(test)]
mod tests {
    use super::super::calendar::{HOUR, MINUTE, SECOND};
    use super::super::write_interval;
    use super::*;

    fn read(text: &str, qualifier: &str) -> Parsed<(i32, i32, i64)> {
        let value = parse_interval(text, Qualifier::named(qualifier).unwrap_or_default())?;
        Ok((value.months, value.days, value.nanoseconds / 1000))
    }

    #[test]
    fn reads_as_postgresql_does() {
        assert_eq!(read("1 month - 1 day", ""), Ok((1, -1, 0)));
        assert_eq!(read("-1-2 +3 -4:05", ""), Ok((-14, 3, -4 * HOUR - 5 * MINUTE)));
        assert_eq!(read("@ 1.5 weeks ago", ""), Ok((0, -10, -12 * HOUR)));
        assert_eq!(read("P0001-02-03T04:05", ""), Ok((14, 3, 4 * HOUR + 5 * MINUTE)));
        assert_eq!(read("18", "YEAR TO MONTH"), Ok((18, 0, 0)));
        assert_eq!(read("1:02", "MINUTE TO SECOND"), Ok((0, 0, 62 * SECOND)));
        assert_eq!(read("1 day 1 day", ""), Err(Fault::Syntax));
        assert_eq!(read("2147483648 days", ""), Err(Fault::Field));
    }

    #[test]
    fn reads_back_what_is_written() {
        for months in [i32::MIN, -13, -12, 0, 1, 25, i32::MAX] {
            for days in [i32::MIN, -1, 0, 2, i32::MAX] {
                for microseconds in [-100 * HOUR - 1, 0, 1, SECOND / 2, i64::MAX / 1000] {
                    let mut text = Vec::new();
                    write_interval(Interval { months, days, microseconds }, &mut text);
                    let text = String::from_utf8(text).unwrap();
                    assert_eq!(read(&text, ""), Ok((months, days, microseconds)), "{text}");
                }
            }
        }
    }
}
