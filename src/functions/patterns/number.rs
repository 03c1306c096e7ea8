//! The templates of numbers, for `to_char` and `to_number`.
//!
//! A template is a row of places for digits, with signs, separators and other characters between
//! them. To write a number, it is rounded to the places after the point, and its digits are dealt
//! out to the places from the right.

mod read;
mod write;

use super::template::{Case, literals};
use crate::error::{ErrorKind, Result};
pub use write::Number;

/// A part of a template.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Symbol {
    /// `9`, or `0` for a digit that is shown even if it is a leading or a trailing zero.
    Digit {
        keeps_zero: bool,
    },
    Point,
    Comma,
    Currency,
    /// `S`: a sign right next to the digits.
    Sign,
    /// `MI`, `PL` and `SG`: a sign at this very place.
    Minus,
    Plus,
    PlusOrMinus,
    /// `PR`: a negative number in angle brackets.
    Brackets,
    Roman(Case),
    Ordinal(Case),
    /// `V`: the digits after it multiply the number by ten each.
    Shift,
    /// `EEEE`.
    Exponent,
    /// `FM`: no padding.
    Bare,
    /// `B`, `C` and `SP`, which PostgreSQL takes and does nothing with.
    Nothing,
    Literal(char),
}

/// The codes, each before any that it starts with.
const CODES: &[(&str, Symbol)] = {
    use Symbol::*;
    &[
        ("9", Digit { keeps_zero: false }),
        ("0", Digit { keeps_zero: true }),
        (".", Point),
        (",", Comma),
        ("B", Nothing),
        ("C", Nothing),
        ("D", Point),
        ("EEEE", Exponent),
        ("FM", Bare),
        ("G", Comma),
        ("L", Currency),
        ("MI", Minus),
        ("PL", Plus),
        ("PR", Brackets),
        ("RN", Roman(Case::Upper)),
        ("SG", PlusOrMinus),
        ("SP", Nothing),
        ("S", Sign),
        ("TH", Ordinal(Case::Upper)),
        ("V", Shift),
    ]
};

/// A parsed template, and what it says as a whole.
#[derive(Debug, Default)]
pub struct NumberTemplate {
    symbols: Vec<Symbol>,
    /// The places before the point, after it, and after a `V`.
    whole: usize,
    fraction: usize,
    shift: usize,
    /// The first `0` before the point, and the place after the last `0` of all.
    first_zero: Option<usize>,
    zeros_end: usize,
    /// How many places come before an `S` that is before the point.
    before_sign: Option<usize>,
    has_point: bool,
    has_shift: bool,
    has_sign: bool,
    has_minus: bool,
    has_plus: bool,
    has_brackets: bool,
    has_exponent: bool,
    is_roman: bool,
    is_bare: bool,
}

impl NumberTemplate {
    pub fn parse(mut rest: &str) -> Result<Self> {
        let mut template = Self::default();
        while !rest.is_empty() {
            let found = CODES.iter().find_map(|&(name, symbol)| {
                let case = Case::of(rest, name).filter(|case| *case != Case::Capitalized)?;
                Some((name, symbol, case))
            });
            let Some((name, symbol, case)) = found else {
                literals(&mut rest, &mut |own, _| template.symbols.push(Symbol::Literal(own)));
                continue;
            };
            rest = &rest[name.len()..];
            if let Some(problem) = template.conflict(symbol) {
                return Err(ErrorKind::SyntaxError.error(problem));
            }
            template.add(match symbol {
                Symbol::Roman(_) => Symbol::Roman(case),
                Symbol::Ordinal(_) => Symbol::Ordinal(case),
                other => other,
            });
        }
        Ok(template)
    }

    /// The most places after the point that a number read by this template has.
    pub fn places(&self) -> usize {
        self.fraction + self.shift
    }

    /// Why a code cannot come after those that were added.
    fn conflict(&self, symbol: Symbol) -> Option<&'static str> {
        use Symbol::*;
        let has_any_sign = self.has_sign || self.has_minus || self.has_plus;
        let is_styled = self.has_brackets || self.is_bare || self.is_roman || self.has_shift;
        Some(match symbol {
            _ if self.has_exponent => "\"EEEE\" must be the last pattern used",
            Digit { .. } if self.has_brackets => "digits must be ahead of \"PR\"",
            Point if self.has_point => "multiple decimal points",
            Point if self.has_shift => "cannot use \"V\" and decimal point together",
            Shift if self.has_point => "cannot use \"V\" and decimal point together",
            Sign if has_any_sign || self.has_brackets => "cannot use \"S\" with another sign",
            Minus | Plus | PlusOrMinus if self.has_sign => "cannot use \"S\" with another sign",
            Brackets if has_any_sign => "cannot use \"PR\" with another sign",
            Exponent if has_any_sign || is_styled => "\"EEEE\" is incompatible with other formats",
            _ => return None,
        })
    }

    fn add(&mut self, symbol: Symbol) {
        use Symbol::*;
        match symbol {
            Digit { keeps_zero: false } if self.has_shift => self.shift += 1,
            Digit { keeps_zero } => {
                if keeps_zero && !self.has_point {
                    self.first_zero.get_or_insert(self.whole);
                }
                *(if self.has_point { &mut self.fraction } else { &mut self.whole }) += 1;
                if keeps_zero {
                    self.zeros_end = self.whole + self.fraction;
                }
            }
            Sign => {
                self.has_sign = true;
                self.before_sign = (!self.has_point).then_some(self.whole);
            }
            _ => {}
        }
        self.has_point |= symbol == Point;
        self.has_shift |= symbol == Shift;
        self.has_minus |= matches!(symbol, Minus | PlusOrMinus);
        self.has_plus |= matches!(symbol, Plus | PlusOrMinus);
        self.has_brackets |= symbol == Brackets;
        self.has_exponent |= symbol == Exponent;
        self.is_roman |= matches!(symbol, Roman(_));
        self.is_bare |= symbol == Bare;
        self.symbols.push(symbol);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn writes_as_postgresql_does() {
        for (number, template, expected) in [
            ("0", "FM999.99", "0."),
            ("-0.1", "99.99", "  -.10"),
            ("1234.567", "FM9,990.00", "1,234.57"),
            ("-485", "999PR", "<485>"),
            ("12.45", "99V9", " 125"),
            ("1994", "FMRN", "MCMXCIV"),
            ("482", "999th", " 482nd"),
            ("0.0004859", "9.99EEEE", " 4.86e-04"),
            ("999.5", "999", " ###"),
        ] {
            let mut out = String::new();
            NumberTemplate::parse(template)
                .unwrap()
                .write(Number::Exact(number), &mut out)
                .unwrap();
            assert_eq!(out, expected);
        }
    }

    #[test]
    fn reads_as_postgresql_does() {
        for (text, template, expected) in
            [("<12.5>", "99.9PR", "-12.5"), ("12,454.8-", "99G999D9S", "-12454.8")]
        {
            let mut out = String::new();
            NumberTemplate::parse(template).unwrap().read(text, &mut out).unwrap();
            assert_eq!(out, expected);
        }
    }
}
