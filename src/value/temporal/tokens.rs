//! Cuts the text of a date, a time or an interval into tokens, and says what can be wrong with one.
//!
//! `Tue, 05-Mar-2024 10:00 +01` is a word, a date, a clock and a signed number. What each token
//! means is left to `datetime` and `interval`.

use super::calendar::{HOUR, MINUTE, MONTH_NAMES, SECOND, WEEKDAY_NAMES};
use super::unit::Unit;
use crate::error::{Error, ErrorKind};

/// PostgreSQL's limit.
const MOST_TOKENS: usize = 25;

/// Why a text is no value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    Syntax,
    /// A field is out of its range, as the day is in `2023-02-29`.
    Field,
    /// The whole value is out of its type's range.
    Range,
    Offset,
    UnknownZone,
    Infinite,
}

pub type Parsed<T> = Result<T, Fault>;

impl Fault {
    /// The error for a text that was read as the type `ty`.
    pub fn error(self, ty: &str, text: &str) -> Error {
        use ErrorKind::*;
        let (kind, problem) = match self {
            Self::Syntax => (InvalidDatetimeFormat, format!("invalid input syntax for type {ty}")),
            Self::Field if ty == "interval" => {
                (IntervalFieldOverflow, "interval field value out of range".to_owned())
            }
            Self::Field => (DatetimeFieldOverflow, "date/time field value out of range".to_owned()),
            Self::Range => (DatetimeFieldOverflow, format!("{ty} out of range")),
            Self::Offset => {
                (InvalidTimeZoneDisplacementValue, "time zone displacement out of range".to_owned())
            }
            Self::UnknownZone => (InvalidParameterValue, "time zone not recognized".to_owned()),
            Self::Infinite => (FeatureNotSupported, format!("a {ty} cannot be infinite")),
        };
        kind.error(format!("{problem}: \"{text}\""))
    }
}

/// A piece of the text, sorted by its shape alone.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Token<'a> {
    /// `20240305` or `1.5`.
    Number(&'a str),
    /// `10:00:00.5`.
    Clock(&'a str),
    /// Parts with punctuation between them: `2024-03-05`, `5/Mar/24`, but also `Europe/Paris`.
    Compound(&'a str),
    /// Whether the sign is a minus, and the digits after it: `-08:00`, `+ 2`.
    Signed(bool, &'a str),
    Word(&'a str),
}

pub fn tokens(text: &str) -> Parsed<Vec<Token<'_>>> {
    let mut tokens = Vec::new();
    let mut rest = text;
    while let Some(first) = rest.bytes().next() {
        let token = match first {
            b'0'..=b'9' => starting_with_digit(&mut rest),
            b'a'..=b'z' | b'A'..=b'Z' => starting_with_letter(&mut rest),
            b'.' => {
                let end = end_of(rest, 1, is_digit);
                Token::Number(take(&mut rest, end))
            }
            b'+' | b'-' => {
                rest = rest[1..].trim_ascii_start();
                if !rest.starts_with(|c: char| c.is_ascii_digit()) {
                    let is_infinite = first == b'-' && rest.eq_ignore_ascii_case("infinity");
                    return Err(if is_infinite { Fault::Infinite } else { Fault::Syntax });
                }
                let end = end_of(rest, 0, |byte| is_digit(byte) || b":.-".contains(&byte));
                Token::Signed(first == b'-', take(&mut rest, end))
            }
            _ if first.is_ascii_whitespace() || first.is_ascii_punctuation() => {
                rest = &rest[1..];
                continue;
            }
            _ => return Err(Fault::Syntax),
        };
        if tokens.len() == MOST_TOKENS {
            return Err(Fault::Syntax);
        }
        tokens.push(token);
    }
    Ok(tokens)
}

fn starting_with_digit<'a>(rest: &mut &'a str) -> Token<'a> {
    let text = *rest;
    let at = |position: usize| text.as_bytes().get(position).copied().unwrap_or(0);
    let digits = end_of(text, 0, is_digit);
    let mark = at(digits);
    match mark {
        b':' => Token::Clock(take(rest, end_of(text, 0, |b| is_digit(b) || b":.".contains(&b)))),
        b'-' | b'/' | b'.' if is_digit(at(digits + 1)) => {
            // A third part counts only after the same mark, and `1.5` is no date.
            let second = end_of(text, digits + 1, is_digit);
            match mark {
                _ if at(second) == mark => {
                    Token::Compound(take(rest, end_of(text, second, |b| is_digit(b) || b == mark)))
                }
                b'.' => Token::Number(take(rest, second)),
                _ => Token::Compound(take(rest, second)),
            }
        }
        b'-' | b'/' | b'.' => {
            let end = end_of(text, digits, |byte| byte.is_ascii_alphanumeric() || byte == mark);
            Token::Compound(take(rest, end))
        }
        _ => Token::Number(take(rest, digits)),
    }
}

fn starting_with_letter<'a>(rest: &mut &'a str) -> Token<'a> {
    let letters = end_of(rest, 0, |byte| byte.is_ascii_alphabetic());
    let word = &rest[..letters];
    // A digit after a known word starts the next token, as in `T10:00`. Else it is a zone: `UTC+3`.
    let goes_on = match rest.as_bytes().get(letters) {
        Some(b'-' | b'/' | b'.') => true,
        Some(b'+' | b'0'..=b'9') => Keyword::named(word).is_none() && Unit::named(word).is_none(),
        _ => false,
    };
    if !goes_on {
        return Token::Word(take(rest, letters));
    }
    let end = end_of(rest, letters, |b| b.is_ascii_alphanumeric() || b"+-/_.:".contains(&b));
    Token::Compound(take(rest, end))
}

fn is_digit(byte: u8) -> bool {
    byte.is_ascii_digit()
}

/// Where the run of bytes that starts at `from` ends.
fn end_of(text: &str, from: usize, belongs: impl Fn(u8) -> bool) -> usize {
    from + text.bytes().skip(from).take_while(|byte| belongs(*byte)).count()
}

fn take<'a>(rest: &mut &'a str, length: usize) -> &'a str {
    let (taken, after) = rest.split_at(length);
    *rest = after;
    taken
}

/// A word with a meaning in a date or a time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keyword {
    Month(i64),
    Weekday,
    /// True for PM.
    Meridiem(bool),
    /// True for BC.
    Era(bool),
    /// The `T` between a date and a time.
    TimeFollows,
    JulianDayFollows,
    /// `DST`, which adds an hour to the zone before it.
    Summer,
    Epoch,
    Infinity,
    /// `allballs`, which is midnight in UTC.
    Midnight,
    Noise,
}

impl Keyword {
    pub fn named(word: &str) -> Option<Self> {
        const WORDS: [(&str, Keyword); 19] = [
            ("t", Keyword::TimeFollows),
            ("am", Keyword::Meridiem(false)),
            ("pm", Keyword::Meridiem(true)),
            ("ad", Keyword::Era(false)),
            ("bc", Keyword::Era(true)),
            ("j", Keyword::JulianDayFollows),
            ("jd", Keyword::JulianDayFollows),
            ("julian", Keyword::JulianDayFollows),
            ("dst", Keyword::Summer),
            ("epoch", Keyword::Epoch),
            ("infinity", Keyword::Infinity),
            ("allballs", Keyword::Midnight),
            ("at", Keyword::Noise),
            ("on", Keyword::Noise),
            ("sept", Keyword::Month(9)),
            ("tues", Keyword::Weekday),
            ("weds", Keyword::Weekday),
            ("thur", Keyword::Weekday),
            ("thurs", Keyword::Weekday),
        ];
        let is = |name: &str| name.eq_ignore_ascii_case(word);
        let names = |name: &&str| is(name) || is(&name[..3]);
        let listed = WORDS.iter().find(|(name, _)| is(name)).map(|(_, keyword)| *keyword);
        listed
            .or_else(|| Some(Self::Month(MONTH_NAMES.iter().position(names)? as i64 + 1)))
            .or_else(|| WEEKDAY_NAMES.iter().any(names).then_some(Self::Weekday))
    }
}

/// The number that a text starts with, which is 0 if it starts with no digit, and the rest.
pub fn leading_number(text: &str) -> Parsed<(i64, &str)> {
    let (digits, rest) = text.split_at(end_of(text, 0, is_digit));
    let number = if digits.is_empty() { Ok(0) } else { digits.parse() };
    Ok((number.map_err(|_| Fault::Field)?, rest))
}

/// The value of a point and the digits after it. An empty text is 0.
pub fn fraction(text: &str) -> Parsed<f64> {
    match text {
        "" | "." => Ok(0.0),
        _ if text.starts_with('.') => text.parse().map_err(|_| Fault::Syntax),
        _ => Err(Fault::Syntax),
    }
}

/// A fraction of a second in microseconds.
pub fn fraction_of_second(text: &str) -> Parsed<i64> {
    Ok((fraction(text)? * SECOND as f64).round_ties_even() as i64)
}

/// `H:M`, `H:M:S.fraction` or `M:S.fraction` in microseconds, with any number of hours. With
/// `starts_at_minutes`, two numbers are always minutes and seconds.
pub fn clock(text: &str, starts_at_minutes: bool) -> Parsed<i64> {
    let (first, rest) = leading_number(text)?;
    let (second, rest) = leading_number(rest.strip_prefix(':').ok_or(Fault::Syntax)?)?;
    let (hours, minutes, (seconds, rest)) = match rest.strip_prefix(':') {
        Some(third) => (first, second, leading_number(third)?),
        None if rest.is_empty() && !starts_at_minutes => (first, second, (0, rest)),
        None => (0, first, (second, rest)),
    };
    let fraction = fraction_of_second(rest)?;
    if minutes > 59 || seconds > 60 {
        return Err(Fault::Field);
    }
    let within_hour = minutes * MINUTE + seconds * SECOND + fraction;
    hours.checked_mul(HOUR).and_then(|hours| hours.checked_add(within_hour)).ok_or(Fault::Field)
}
