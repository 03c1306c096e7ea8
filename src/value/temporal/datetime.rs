//! Reads dates, times and timestamps in all the spellings that PostgreSQL does.
//!
//! The tokens are taken from left to right. Each fills some fields, and none may be filled twice. A
//! bare number goes to the field that comes next after those already filled: in `5 Mar 24`, the 5
//! is first taken for a month, `Mar` moves it to the day, and 24 is then the year.

use super::calendar::{
    DAY, Date, HOUR, JULIAN_EPOCH, MINUTE, SECOND, checked_date, checked_timestamp, timestamp_of,
};
use super::tokens::{
    Fault, Keyword, Parsed, Token, clock, fraction, fraction_of_second, leading_number, tokens,
};
use super::zone::Zone;

/// The most hours that a numeric offset may have.
const MOST_OFFSET_HOURS: i64 = 15;

/// How a date such as `01/02/03` is read: the second half of the setting `DateStyle`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DateOrder {
    #[default]
    Mdy,
    Dmy,
    Ymd,
}

impl DateOrder {
    pub fn name(self) -> &'static str {
        match self {
            Self::Mdy => "MDY",
            Self::Dmy => "DMY",
            Self::Ymd => "YMD",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        let orders = [Self::Mdy, Self::Dmy, Self::Ymd];
        orders.into_iter().find(|order| order.name().eq_ignore_ascii_case(name))
    }
}

/// Days since 1970.
pub fn parse_date(text: &str, order: DateOrder) -> Parsed<i32> {
    let days = match iso_date(text) {
        Some(date) => date.days(),
        None => Fields::read(text, order, false)?.days()?,
    };
    checked_date(days).ok_or(Fault::Range)
}

/// A valid `YYYY-MM-DD`, which is so common that it is read without tokens.
fn iso_date(text: &str) -> Option<Date> {
    let &[y1, y2, y3, y4, b'-', m1, m2, b'-', d1, d2] = text.as_bytes() else { return None };
    let number = |digits: &[u8]| {
        let append =
            |sum, digit: &u8| digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0'));
        digits.iter().try_fold(0, append)
    };
    let date = Date::new(number(&[y1, y2, y3, y4])?, number(&[m1, m2])?, number(&[d1, d2])?);
    (date.year > 0 && date.is_valid()).then_some(date)
}

/// Microseconds since midnight. A date or a zone beside the time has no effect.
pub fn parse_time(text: &str, order: DateOrder) -> Parsed<i64> {
    let fields = Fields::read(text, order, true)?;
    if fields.year.is_some() {
        fields.days()?;
    }
    fields.time.ok_or(Fault::Syntax)
}

/// Microseconds since 1970. Given the session's zone this is an instant, and else the wall-clock
/// time, on which a zone in the text has no effect.
pub fn parse_timestamp(text: &str, order: DateOrder, session: Option<Zone>) -> Parsed<i64> {
    let fields = Fields::read(text, order, false)?;
    let zone = session.map_or(Zone::UTC, |session| fields.zone.unwrap_or(session));
    let wall = timestamp_of(fields.days()?, fields.time.unwrap_or(0));
    wall.and_then(|wall| checked_timestamp(zone.instant(wall)?)).ok_or(Fault::Range)
}

/// The offset that digits after a sign stand for: `8`, `0530`, `5:30` or `5:30:15`.
pub fn parse_offset(is_negative: bool, digits: &str) -> Parsed<i64> {
    let (mut hours, mut rest) = leading_number(digits).map_err(|_| Fault::Offset)?;
    let mut smaller = [0, 0];
    if rest.is_empty() && digits.len() > 2 {
        smaller[0] = hours % 100;
        hours /= 100;
    }
    for part in &mut smaller {
        let Some(after) = rest.strip_prefix(':') else { break };
        (*part, rest) = leading_number(after).map_err(|_| Fault::Offset)?;
    }

    let [minutes, seconds] = smaller;
    if hours > MOST_OFFSET_HOURS || minutes > 59 || seconds > 59 {
        return Err(Fault::Offset);
    }
    let offset = hours * HOUR + minutes * MINUTE + seconds * SECOND;
    rest.is_empty().then_some(if is_negative { -offset } else { offset }).ok_or(Fault::Syntax)
}

/// What the tokens have said so far.
#[derive(Default)]
struct Fields {
    order: DateOrder,
    /// Whether the text is of a time of day, so that digits are not taken for a date.
    is_time: bool,
    year: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    /// Whether the year had one or two digits, and so is one from 1970 to 2069.
    has_short_year: bool,
    has_named_month: bool,
    /// Whether `day` counts from the start of the year.
    is_day_of_year: bool,
    /// Whether the date was computed, so that its year is astronomical already.
    is_computed: bool,
    time: Option<i64>,
    zone: Option<Zone>,
    is_pm: Option<bool>,
    is_bc: Option<bool>,
    weekday: Option<()>,
    /// The `T` or `J` that says what the next token is.
    prefix: Option<Keyword>,
}

fn fill<T>(field: &mut Option<T>, value: T) -> Parsed<()> {
    field.replace(value).is_none().then_some(()).ok_or(Fault::Syntax)
}

/// A field's number, which PostgreSQL holds in 32 bits, and what follows it.
fn field_number(text: &str) -> Parsed<(i64, &str)> {
    let (number, rest) = leading_number(text)?;
    match rest.len() < text.len() {
        true if number > i32::MAX.into() => Err(Fault::Field),
        true => Ok((number, rest)),
        false => Err(Fault::Syntax),
    }
}

impl Fields {
    fn read(text: &str, order: DateOrder, is_time: bool) -> Parsed<Self> {
        let mut fields = Self { order, is_time, ..Self::default() };
        let tokens = tokens(text)?;
        let rest = match tokens[..] {
            [Token::Compound(date), Token::Clock(_), ..]
            | [Token::Compound(date), .., Token::Compound(_)]
                if is_time =>
            {
                fields.compound_date(date)?;
                &tokens[1..]
            }
            _ => &tokens[..],
        };
        for token in rest {
            fields.take(*token)?;
        }
        if fields.prefix == Some(Keyword::TimeFollows) {
            return Err(Fault::Syntax);
        }

        if fields.is_pm.is_some() && !is_time {
            fields.time.get_or_insert(0);
        }
        if let (Some(is_pm), Some(time)) = (fields.is_pm, &mut fields.time) {
            if *time >= 13 * HOUR {
                return Err(Fault::Field);
            }
            *time = *time % (12 * HOUR) + if is_pm { 12 * HOUR } else { 0 };
        }
        Ok(fields)
    }

    fn has_date(&self) -> bool {
        self.is_time || self.year.is_some() && self.month.is_some() && self.day.is_some()
    }

    fn take(&mut self, token: Token) -> Parsed<()> {
        match (self.prefix.take(), token) {
            (Some(Keyword::JulianDayFollows), Token::Number(text) | Token::Compound(text)) => {
                self.julian_day(text)
            }
            (Some(Keyword::TimeFollows) | None, Token::Clock(text)) => {
                self.set_time(clock(text, false)?)
            }
            (Some(Keyword::TimeFollows), Token::Number(text)) => self.joined_time(text),
            (Some(Keyword::TimeFollows), Token::Compound(text)) => self.time_and_offset(text),
            (Some(_), _) => Err(Fault::Syntax),
            (None, Token::Signed(is_negative, digits)) => {
                fill(&mut self.zone, Zone::Fixed(parse_offset(is_negative, digits)?))
            }
            (None, Token::Compound(text)) => self.compound(text),
            (None, Token::Number(text)) => self.number(text),
            (None, Token::Word(word)) => self.word(word),
        }
    }

    fn set_time(&mut self, time: i64) -> Parsed<()> {
        if time > DAY { Err(Fault::Field) } else { fill(&mut self.time, time) }
    }

    fn set_date(&mut self, date: Date) -> Parsed<()> {
        fill(&mut self.year, date.year)?;
        fill(&mut self.month, date.month)?;
        fill(&mut self.day, date.day)
    }

    /// A date, or once the month and the day are known, a time with an offset or a zone's name.
    fn compound(&mut self, text: &str) -> Parsed<()> {
        if !self.is_time && (self.month.is_none() || self.day.is_none()) {
            self.compound_date(text)
        } else if text.starts_with(|c: char| c.is_ascii_digit()) {
            self.time_and_offset(text)
        } else {
            fill(&mut self.zone, Zone::named(text).ok_or(Fault::UnknownZone)?)
        }
    }

    /// `2024-03-05` or `5-Mar-24`. A month's name is taken first, since it tells what the numbers
    /// are.
    fn compound_date(&mut self, text: &str) -> Parsed<()> {
        let is_time = std::mem::take(&mut self.is_time);
        let words = text.split(|c: char| !c.is_ascii_alphabetic()).filter(|word| !word.is_empty());
        for word in words {
            let Some(Keyword::Month(month)) = Keyword::named(word) else {
                return Err(Fault::Syntax);
            };
            fill(&mut self.month, month)?;
            self.has_named_month = true;
        }
        for digits in text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()) {
            self.next_field(digits)?;
        }

        let is_whole = self.has_date() && self.time.is_none() && self.weekday.is_none();
        self.is_time = is_time;
        is_whole.then_some(()).ok_or(Fault::Syntax)
    }

    /// `040506-08`.
    fn time_and_offset(&mut self, text: &str) -> Parsed<()> {
        let (time, west) = text.split_once('-').ok_or(Fault::Syntax)?;
        fill(&mut self.zone, Zone::Fixed(parse_offset(true, west)?))?;
        self.joined_time(time)
    }

    /// `2451187`, `2451187.5` or `2451187-08`, after a `J`.
    fn julian_day(&mut self, text: &str) -> Parsed<()> {
        let (day, rest) = field_number(text)?;
        self.set_date(Date::of_days(day - JULIAN_EPOCH))?;
        self.is_computed = true;
        match rest.strip_prefix('-') {
            Some(west) => fill(&mut self.zone, Zone::Fixed(parse_offset(true, west)?)),
            None if rest.is_empty() => Ok(()),
            None => self.set_time((fraction(rest)? * DAY as f64) as i64),
        }
    }

    fn number(&mut self, text: &str) -> Parsed<()> {
        let has_no_date = self.year.or(self.month).or(self.day).is_none();
        match text.find('.') {
            _ if self.is_time => self.joined_time(text),
            // `1999.008` is a year and a day of it.
            Some(_) if has_no_date => self.compound_date(text),
            Some(_) => self.joined_time(text),
            None if text.len() >= 6 && !self.has_date() => self.joined_date(text),
            None => self.next_field(text),
        }
    }

    /// `20240305` or `240305`.
    fn joined_date(&mut self, digits: &str) -> Parsed<()> {
        let (number, _) = leading_number(digits)?;
        self.has_short_year = digits.len() == 6;
        let year = (number / 10_000).min(i32::MAX.into());
        self.set_date(Date::new(year, number / 100 % 100, number % 100))
    }

    /// `0405`, `040506` or `040506.789`.
    fn joined_time(&mut self, text: &str) -> Parsed<()> {
        let (number, rest) = leading_number(text)?;
        let number = match text.len() - rest.len() {
            4 => number * 100,
            6 => number,
            _ => return Err(Fault::Syntax),
        };
        let (minutes, seconds) = (number / 100 % 100, number % 100);
        if minutes > 59 || seconds > 60 {
            return Err(Fault::Field);
        }
        let whole = number / 10_000 * HOUR + minutes * MINUTE + seconds * SECOND;
        self.set_time(whole + fraction_of_second(rest)?)
    }

    /// Gives a number to the field that comes next. One of three digits or more is a year wherever
    /// it can be.
    fn next_field(&mut self, digits: &str) -> Parsed<()> {
        let (number, _) = field_number(digits)?;
        let is_long = digits.len() > 2;
        let may_be_year = is_long || self.order == DateOrder::Ymd;
        let had_year = self.year.is_some();
        match (self.year, self.month, self.day) {
            (Some(_), None, None) if digits.len() == 3 && (1..=366).contains(&number) => {
                self.month = Some(1);
                self.day = Some(number);
                self.is_day_of_year = true;
            }
            (None, None, None) if may_be_year => self.year = Some(number),
            (None, None, None) if self.order == DateOrder::Dmy => self.day = Some(number),
            (_, None, None) | (None, None, Some(_)) => self.month = Some(number),
            (None, Some(_), None) if self.has_named_month && may_be_year => {
                self.year = Some(number)
            }
            // In `08-Jan-1999` under YMD, the 08 turns out to have been the day.
            (Some(_), Some(_), None) if self.has_named_month && is_long && self.has_short_year => {
                self.day = self.year.replace(number);
                self.has_short_year = false;
            }
            (_, Some(_), None) => self.day = Some(number),
            (None, Some(_), Some(_)) => self.year = Some(number),
            (Some(_), Some(_), Some(_)) => return self.joined_time(digits),
            (Some(_), None, Some(_)) => return Err(Fault::Syntax),
        }
        self.has_short_year |= !had_year && self.year.is_some() && !is_long;
        Ok(())
    }

    fn word(&mut self, word: &str) -> Parsed<()> {
        let Some(keyword) = Keyword::named(word) else {
            return fill(&mut self.zone, Zone::named(word).ok_or(Fault::Syntax)?);
        };
        match keyword {
            Keyword::Month(month) if !self.is_time => {
                // A number that was taken for the month was the day.
                let could_be_day = self.month.is_some_and(|number| (1..=31).contains(&number));
                if could_be_day && !self.has_named_month && self.day.is_none() {
                    self.day = self.month.take();
                }
                self.has_named_month = true;
                fill(&mut self.month, month)
            }
            Keyword::Weekday if !self.is_time => fill(&mut self.weekday, ()),
            Keyword::Meridiem(is_pm) => fill(&mut self.is_pm, is_pm),
            Keyword::Era(is_bc) => fill(&mut self.is_bc, is_bc),
            Keyword::TimeFollows if self.has_date() => fill(&mut self.prefix, keyword),
            Keyword::JulianDayFollows => fill(&mut self.prefix, keyword),
            Keyword::Summer => {
                let Some(Zone::Fixed(offset)) = &mut self.zone else { return Err(Fault::Syntax) };
                *offset += HOUR;
                Ok(())
            }
            Keyword::Epoch if !self.is_time => {
                self.set_date(Date::of_days(0))?;
                self.word("allballs")
            }
            Keyword::Midnight => {
                self.set_time(0)?;
                fill(&mut self.zone, Zone::UTC)
            }
            Keyword::Infinity if !self.is_time => Err(Fault::Infinite),
            Keyword::Noise => Ok(()),
            _ => Err(Fault::Syntax),
        }
    }

    /// The date, in days since 1970. A field out of range is reported before a missing one.
    fn days(&self) -> Parsed<i64> {
        let is_bc = self.is_bc == Some(true);
        let year = match self.year.unwrap_or(1) {
            year if self.is_computed => year,
            year if self.has_short_year && !is_bc => year + if year < 70 { 2000 } else { 1900 },
            0 => return Err(Fault::Field),
            year if is_bc => 1 - year,
            year => year,
        };
        let date = Date::new(year, self.month.unwrap_or(1), self.day.unwrap_or(1));
        if !self.is_day_of_year && !date.is_valid() {
            return Err(Fault::Field);
        }
        self.year.and(self.month).and(self.day).map(|_| date.days()).ok_or(Fault::Syntax)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_decides_only_what_is_ambiguous() {
        use DateOrder::*;
        for (text, order, expected) in [
            ("01/02/03", Mdy, Date::new(2003, 1, 2)),
            ("01/02/03", Dmy, Date::new(2003, 2, 1)),
            ("01/02/03", Ymd, Date::new(2001, 2, 3)),
            ("2024-01-02", Dmy, Date::new(2024, 1, 2)),
            ("08-Jan-1999", Ymd, Date::new(1999, 1, 8)),
            ("5 Mar 24", Mdy, Date::new(2024, 3, 5)),
            ("1999.032", Mdy, Date::new(1999, 2, 1)),
            ("J2451187", Mdy, Date::new(1999, 1, 8)),
            ("January 8, 99 BC", Mdy, Date::new(-98, 1, 8)),
        ] {
            assert_eq!(parse_date(text, order), Ok(expected.days() as i32), "{text}");
        }
    }

    #[test]
    fn faults_are_told_apart() {
        for (text, fault) in [
            ("", Fault::Syntax),
            ("2024-03", Fault::Syntax),
            ("2024-03-05 é", Fault::Syntax),
            ("2023-02-29", Fault::Field),
            ("2024-03-05 24:00:01", Fault::Field),
            ("2024-03-05 10:00+16", Fault::Offset),
            ("2024-03-05 10:00 Mars/Olympus", Fault::UnknownZone),
            ("5874898-01-01", Fault::Range),
        ] {
            assert_eq!(parse_date(text, DateOrder::Mdy), Err(fault), "{text}");
        }
    }
}
