//! `to_char` of a number.

use super::super::template::ordinal_ending;
use super::{NumberTemplate, Symbol};
use crate::error::{ErrorKind, Result};

/// The width of the longest Roman numeral, to which the others are padded.
const ROMAN_WIDTH: usize = 15;
/// The most places that Rust formats a float to.
const MOST_FLOAT_PLACES: usize = 1000;

/// A number to write.
#[derive(Debug, Clone, Copy)]
pub enum Number<'a> {
    /// An integer or a `numeric`, as its text.
    Exact(&'a str),
    /// A float, and how many digits its type is good for.
    Float(f64, usize),
}

/// The digits of a decimal text times ten to the `shift`, rounded half up to `places`. The point is
/// written if there are places.
fn rounded(magnitude: &str, shift: isize, places: usize) -> String {
    let (whole, fraction) = magnitude.split_once('.').unwrap_or((magnitude, ""));
    // Zeros in front leave room for a carry, and for a shift to the right.
    let padding = 1 + shift.min(0).unsigned_abs();
    let kept = (padding + whole.len()).saturating_add_signed(shift) + places;
    let mut digits = [&"0".repeat(padding), whole, fraction].concat().into_bytes();
    let rounds_up = digits.get(kept).is_some_and(|digit| *digit >= b'5');
    digits.resize(kept, b'0');
    for digit in digits.iter_mut().rev().take_while(|_| rounds_up) {
        *digit = if *digit == b'9' { b'0' } else { *digit + 1 };
        if *digit != b'0' {
            break;
        }
    }

    let digits = String::from_utf8_lossy(&digits);
    let (whole, fraction) = digits.split_at(kept - places);
    let whole = Some(whole.trim_start_matches('0')).filter(|whole| !whole.is_empty());
    [whole.unwrap_or("0"), if places > 0 { "." } else { "" }, fraction].concat()
}

fn roman(number: i64) -> String {
    const NUMERALS: [(i64, &str); 13] = [
        (1000, "M"),
        (900, "CM"),
        (500, "D"),
        (400, "CD"),
        (100, "C"),
        (90, "XC"),
        (50, "L"),
        (40, "XL"),
        (10, "X"),
        (9, "IX"),
        (5, "V"),
        (4, "IV"),
        (1, "I"),
    ];
    if !(1..4000).contains(&number) {
        return "#".repeat(ROMAN_WIDTH);
    }
    let mut left = number;
    let numerals = NUMERALS.map(|(size, numeral)| {
        let count = left / size;
        left %= size;
        numeral.repeat(count as usize)
    });
    numerals.concat()
}

impl NumberTemplate {
    /// Always gives true, since no number is written as NULL.
    pub fn write(&self, number: Number, out: &mut String) -> Result<bool> {
        if self.has_exponent {
            *out += &self.scientific(number);
            return Ok(true);
        }
        let mut writer = Writer::new(self, number);
        for symbol in &self.symbols {
            if !writer.write(*symbol, out)? {
                break;
            }
        }
        Ok(true)
    }

    /// `EEEE`: one digit before the point, whatever the template has there.
    fn scientific(&self, number: Number) -> String {
        let (is_negative, mantissa, exponent) = match number {
            Number::Float(value, _) if !value.is_finite() => {
                return format!(" {}.{}", "#".repeat(self.whole), "#".repeat(self.fraction + 4));
            }
            Number::Float(value, _) => {
                let text = format!("{:.*e}", self.fraction.min(MOST_FLOAT_PLACES), value.abs());
                let (mantissa, exponent) = text.split_once('e').unwrap_or_default();
                (value.is_sign_negative(), mantissa.to_owned(), exponent.parse().unwrap_or(0))
            }
            Number::Exact(text) => {
                let magnitude = text.trim_start_matches('-');
                let point = magnitude.find('.').unwrap_or(magnitude.len()) as isize;
                let first =
                    magnitude.find(|c| c != '0' && c != '.').map_or(point - 1, |at| at as isize);
                let exponent = point - first - isize::from(first < point);
                (text.starts_with('-'), rounded(magnitude, -exponent, self.fraction), exponent)
            }
        };
        format!("{}{mantissa}e{exponent:+03}", if is_negative { '-' } else { ' ' })
    }

    /// Whether a number is negative, its digits, and how many of the places after the point they
    /// fill. A float shows no more digits than it is good for.
    fn digits(&self, number: Number) -> (bool, String, usize) {
        match number {
            Number::Exact(text) => {
                let digits =
                    rounded(text.trim_start_matches('-'), self.shift as isize, self.fraction);
                let is_zero = digits.bytes().all(|byte| b"0.".contains(&byte));
                (text.starts_with('-') && !is_zero, digits, self.fraction)
            }
            Number::Float(value, good_for) => {
                let value = value * 10_f64.powi(self.shift as i32);
                let is_real = good_for == f32::DIGITS as usize;
                let value = if is_real { f64::from(value as f32) } else { value };
                let spelled = |places: usize| match value.is_infinite() {
                    true => "Infinity".to_owned(),
                    false => format!("{:.places$}", value.abs()),
                };
                let places = self.fraction.min(good_for.saturating_sub(spelled(0).len()));
                (value.is_sign_negative() && !value.is_nan(), spelled(places), places)
            }
        }
    }
}

/// Deals a number's digits out to the places of a template.
struct Writer<'a> {
    template: &'a NumberTemplate,
    is_negative: bool,
    /// With the point. They are all `#` if the number is too large.
    digits: String,
    /// How many places come before the first digit.
    padding: usize,
    has_fraction: bool,
    /// Under `FM`, the position in `digits` after which zeros are left out.
    last_shown: Option<usize>,
    /// The place after which a closing sign comes, counted from 1.
    last_place: usize,
    has_brackets: bool,
    /// Whether `S` stands before the digits.
    has_leading_sign: bool,
    owes_sign: bool,
    /// The next place, and the next position in `digits`.
    place: usize,
    position: usize,
    /// Whether the last place showed a digit, so that a comma is due.
    is_in_number: bool,
}

impl<'a> Writer<'a> {
    fn new(template: &'a NumberTemplate, number: Number) -> Self {
        let (is_negative, mut digits, fraction) = template.digits(number);
        let whole = template.whole + template.shift;
        let own_whole = digits.find('.').unwrap_or(digits.len());
        let padding = whole.saturating_sub(own_whole);
        if template.is_roman {
            digits = roman(match number {
                Number::Exact(text) => rounded(text, 0, 0).parse().unwrap_or(0),
                Number::Float(value, _) => value.round_ties_even() as i64,
            });
        } else if own_whole > whole {
            digits = format!("{}.{}", "#".repeat(whole), "#".repeat(fraction));
        }

        let last_shown = digits.find('.').filter(|_| template.is_bare && template.has_point);
        let last_shown = last_shown.map(|point| {
            let last_digit = point + digits[point..].trim_end_matches('0').len() - 1;
            last_digit.max(template.zeros_end.saturating_sub(padding).min(digits.len() - 1))
        });
        // `MI` and `SG` write the sign themselves, and `FM` drops a plus.
        let is_unsigned = template.is_bare && !is_negative && !template.has_sign;
        let owes_sign = !template.has_minus && (template.has_plus || !is_unsigned);
        let before_digits = usize::from(owes_sign || padding > 0);
        let places = whole + fraction + usize::from(template.has_point) + before_digits;
        Self {
            template,
            is_negative,
            digits,
            padding,
            has_fraction: fraction > 0,
            last_shown,
            last_place: places.saturating_sub(1),
            has_brackets: template.has_brackets
                && (template.has_plus || template.has_minus || !is_unsigned),
            has_leading_sign: template.before_sign.is_some_and(|before| before != whole),
            owes_sign,
            place: 0,
            position: 0,
            is_in_number: false,
        }
    }

    fn sign(&self) -> char {
        if self.is_negative { '-' } else { '+' }
    }

    fn blank(&self, out: &mut String) {
        out.extend((!self.template.is_bare).then_some(' '));
    }

    /// Gives false once the digits have run out, where PostgreSQL's text ends.
    fn write(&mut self, symbol: Symbol, out: &mut String) -> Result<bool> {
        use Symbol::*;
        let template = self.template;
        match symbol {
            Digit { .. } | Point if !template.is_roman => {
                return Ok(self.write_place(symbol == Digit { keeps_zero: true }, out));
            }
            Comma if self.is_in_number => out.push(','),
            Minus if self.is_negative && !template.is_roman => out.push('-'),
            Plus if !self.is_negative && !template.is_roman => out.push('+'),
            Comma | Minus | Plus => self.blank(out),
            PlusOrMinus if template.is_roman => return Ok(false),
            PlusOrMinus => out.push(self.sign()),
            // The C locale's currency sign.
            Currency => out.push(' '),
            Roman(case) => {
                (self.digits.len()..ROMAN_WIDTH).for_each(|_| self.blank(out));
                case.write(&self.digits, out);
            }
            Ordinal(case) if !(template.is_roman || template.has_point || self.is_negative) => {
                if self.digits.ends_with(|c: char| c.is_ascii_digit()) {
                    case.write(ordinal_ending(&self.digits), out);
                } else if !self.digits.starts_with('#') {
                    let message = format!("\"{}\" is not a number", self.digits);
                    return Err(ErrorKind::InvalidTextRepresentation.error(message));
                }
            }
            Literal(character) => out.push(character),
            _ => {}
        }
        Ok(true)
    }

    /// Writes a digit or the point, with the sign before the first and after the last.
    fn write_place(&mut self, keeps_zero: bool, out: &mut String) -> bool {
        let first_zero = self.template.first_zero;
        let is_padding = self.place < self.padding;
        let is_blank = is_padding && first_zero.is_none_or(|first| self.place < first);
        // The 0 of 0.5 is left out, unless nothing would follow the point.
        let is_lone_zero = first_zero.is_none()
            && self.position == 0
            && self.digits.starts_with('0')
            && self.has_fraction;
        let ends_at_point =
            self.last_shown.is_some_and(|last| self.digits[last..].starts_with('.'));
        if self.owes_sign && !is_blank && (!is_lone_zero || ends_at_point) {
            self.write_opening_sign(out);
        }

        self.is_in_number = false;
        if is_blank {
            self.blank(out);
        } else if is_padding {
            out.push('0');
            self.is_in_number = true;
        } else {
            let digit = self.digits[self.position..].chars().next();
            let is_trailing = self.last_shown.is_some_and(|last| self.position > last);
            match digit {
                Some('.') => out.push('.'),
                _ if is_trailing && !keeps_zero => {}
                _ if is_lone_zero && ends_at_point => out.push('0'),
                _ if is_lone_zero => self.blank(out),
                Some(digit) => {
                    out.push(digit);
                    self.is_in_number = true;
                }
                None => return false,
            }
            self.position += usize::from(digit.is_some());
        }

        self.place += 1;
        if self.place == self.last_place && self.last_shown != Some(self.position) {
            if self.has_brackets && !self.owes_sign {
                out.push(if self.is_negative { '>' } else { ' ' });
            } else if self.template.has_sign && !self.has_leading_sign {
                out.push(self.sign());
            }
        }
        true
    }

    fn write_opening_sign(&mut self, out: &mut String) {
        match (self.has_brackets, self.is_negative) {
            _ if self.has_leading_sign => out.push(self.sign()),
            _ if self.template.has_sign => return,
            (true, true) => out.push('<'),
            (true, false) => out.push(' '),
            (false, true) => out.push('-'),
            (false, false) => self.blank(out),
        }
        self.owes_sign = false;
    }
}
