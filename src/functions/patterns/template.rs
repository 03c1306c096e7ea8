//! The templates of dates and times, as a list of fields and the characters between them.
//!
//! `FMDDth "of" Month` is a day with no padding and with an ordinal's ending, four characters, and
//! a month's name.

use super::percent;
use crate::error::Result;

/// What a code of a template stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    /// `AM`, or with dots `A.M.`.
    Meridiem {
        dots: bool,
    },
    /// `BC`, or with dots `B.C.`.
    Era {
        dots: bool,
    },
    Century,
    /// The last so many digits of the year. With 4 it is the whole year.
    Year(u32),
    IsoYear(u32),
    YearWithComma,
    Quarter,
    Month,
    MonthName {
        short: bool,
    },
    RomanMonth,
    WeekOfYear,
    IsoWeek,
    WeekOfMonth,
    Day,
    DayOfYear,
    IsoDayOfYear,
    Weekday,
    IsoWeekday,
    WeekdayName {
        short: bool,
    },
    Julian,
    Hour12,
    Hour24,
    Minute,
    Second,
    SecondOfDay,
    /// `MS` and `US`, by their places.
    Fraction(u32),
    /// `FF1` to `FF6`.
    RoundedFraction(u32),
    ZoneName,
    OffsetHours,
    OffsetMinutes,
    Offset,
    /// `FX`, after which the text must follow the template character for character.
    Exact,
}

/// The codes, each before any that it starts with.
const CODES: &[(&str, Field)] = {
    use Field::*;
    &[
        ("A.D.", Era { dots: true }),
        ("A.M.", Meridiem { dots: true }),
        ("AD", Era { dots: false }),
        ("AM", Meridiem { dots: false }),
        ("B.C.", Era { dots: true }),
        ("BC", Era { dots: false }),
        ("CC", Century),
        ("DAY", WeekdayName { short: false }),
        ("DDD", DayOfYear),
        ("DD", Day),
        ("DY", WeekdayName { short: true }),
        ("D", Weekday),
        ("FF1", RoundedFraction(1)),
        ("FF2", RoundedFraction(2)),
        ("FF3", RoundedFraction(3)),
        ("FF4", RoundedFraction(4)),
        ("FF5", RoundedFraction(5)),
        ("FF6", RoundedFraction(6)),
        ("FX", Exact),
        ("HH24", Hour24),
        ("HH12", Hour12),
        ("HH", Hour12),
        ("IDDD", IsoDayOfYear),
        ("ID", IsoWeekday),
        ("IW", IsoWeek),
        ("IYYY", IsoYear(4)),
        ("IYY", IsoYear(3)),
        ("IY", IsoYear(2)),
        ("I", IsoYear(1)),
        ("J", Julian),
        ("MI", Minute),
        ("MM", Month),
        ("MONTH", MonthName { short: false }),
        ("MON", MonthName { short: true }),
        ("MS", Fraction(3)),
        ("OF", Offset),
        ("P.M.", Meridiem { dots: true }),
        ("PM", Meridiem { dots: false }),
        ("Q", Quarter),
        ("RM", RomanMonth),
        ("SSSSS", SecondOfDay),
        ("SSSS", SecondOfDay),
        ("SS", Second),
        ("TZH", OffsetHours),
        ("TZM", OffsetMinutes),
        ("TZ", ZoneName),
        ("US", Fraction(6)),
        ("WW", WeekOfYear),
        ("W", WeekOfMonth),
        ("Y,YYY", YearWithComma),
        ("YYYY", Year(4)),
        ("YYY", Year(3)),
        ("YY", Year(2)),
        ("Y", Year(1)),
    ]
};

pub const ROMAN_MONTHS: [&str; 12] =
    ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"];

/// The letter case of a code, which the word that it stands for takes on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Case {
    Upper,
    Lower,
    Capitalized,
}

impl Case {
    /// The case in which a text starts with a code, if it does. A mixed one is no code.
    pub fn of(text: &str, code: &str) -> Option<Self> {
        let start = text.get(..code.len()).filter(|start| start.eq_ignore_ascii_case(code))?;
        let is_lower = |text: &str| !text.contains(|c: char| c.is_ascii_uppercase());
        match start {
            _ if start == code => Some(Self::Upper),
            _ if is_lower(start) => Some(Self::Lower),
            _ => is_lower(&start[1..]).then_some(Self::Capitalized),
        }
    }

    /// Writes a word that is given capitalized, or in the case of its code.
    pub fn write(self, word: &str, out: &mut String) {
        let start = out.len();
        out.push_str(word);
        match self {
            Self::Upper => out[start..].make_ascii_uppercase(),
            Self::Lower => out[start..].make_ascii_lowercase(),
            Self::Capitalized => {}
        }
    }
}

/// A field with its modifiers.
#[derive(Debug, Clone, Copy)]
pub struct Code {
    /// As `CODES` spells it.
    pub name: &'static str,
    pub field: Field,
    pub case: Case,
    /// `FM`: no padding.
    pub is_bare: bool,
    /// `TM`: a name in the locale's language, which is English, and with no padding.
    pub is_translated: bool,
    /// `TH` or `th`.
    pub ordinal: Option<Case>,
}

/// A part of a template.
#[derive(Debug, Clone, Copy)]
pub enum Piece {
    Code(Code),
    /// A space or a punctuation mark outside quotes.
    Separator(char),
    Literal(char),
}

/// A parsed template of either kind.
#[derive(Debug)]
pub enum Template {
    Codes(Vec<Piece>),
    Percent(percent::Format),
}

impl Template {
    /// A template of `to_char` or `to_timestamp`. One such as `%Y-%m`, with `%` specifiers and
    /// none of PostgreSQL's codes beside them, is read as DataFusion reads it.
    pub fn parse(text: &str) -> Result<Self> {
        let is_code = |piece: &Piece| matches!(piece, Piece::Code(code) if code.name.len() > 1);
        Ok(match percent::outside_specifiers(text) {
            Some(rest) if !pieces(&rest).iter().any(is_code) => {
                Self::Percent(percent::Format::Chrono(text.to_owned()))
            }
            _ => Self::Codes(pieces(text)),
        })
    }
}

fn pieces(mut rest: &str) -> Vec<Piece> {
    let strip = |rest: &mut &str, modifier: &str| {
        let case = Case::of(rest, modifier).filter(|case| *case != Case::Capitalized)?;
        *rest = &rest[modifier.len()..];
        Some(case)
    };
    let mut pieces = Vec::new();
    while !rest.is_empty() {
        let is_bare = strip(&mut rest, "FM").is_some();
        let is_translated = !is_bare && strip(&mut rest, "TM").is_some();
        let found = CODES.iter().find_map(|&(name, field)| {
            let is_word = matches!(field, Field::MonthName { .. } | Field::WeekdayName { .. });
            let case = Case::of(rest, name).filter(|case| is_word || *case != Case::Capitalized)?;
            Some((name, field, case))
        });
        let Some((name, field, case)) = found else {
            literals(&mut rest, &mut |character, is_quoted| {
                let separates = character.is_ascii_punctuation() || is_space(character);
                let kind = if separates && !is_quoted { Piece::Separator } else { Piece::Literal };
                pieces.push(kind(character));
            });
            continue;
        };

        rest = &rest[name.len()..];
        let ordinal = strip(&mut rest, "TH");
        // PostgreSQL takes the suffix `SP`, for a number spelled out, and does nothing with it.
        rest = rest.strip_prefix("SP").filter(|_| ordinal.is_none()).unwrap_or(rest);
        pieces.push(Piece::Code(Code { name, field, case, is_bare, is_translated, ordinal }));
    }
    pieces
}

pub fn is_space(character: char) -> bool {
    character.is_ascii_whitespace() || character == '\x0b'
}

/// Takes one character, or a text in double quotes, from the start of a template. `each` is told
/// whether a character was quoted.
pub fn literals(rest: &mut &str, each: &mut dyn FnMut(char, bool)) {
    let mut characters = rest.chars();
    match characters.next() {
        Some('"') => {
            while let Some(character) = characters.next().filter(|next| *next != '"') {
                let escaped = if character == '\\' { characters.next() } else { None };
                each(escaped.unwrap_or(character), true);
            }
        }
        Some('\\') if rest.starts_with("\\\"") => each(characters.next().unwrap_or('"'), false),
        Some(character) => each(character, false),
        None => {}
    }
    *rest = characters.as_str();
}

/// The ending of an English ordinal.
pub fn ordinal_ending(digits: &str) -> &'static str {
    match digits.as_bytes() {
        [.., b'1', _] => "th",
        [.., b'1'] => "st",
        [.., b'2'] => "nd",
        [.., b'3'] => "rd",
        _ => "th",
    }
}
