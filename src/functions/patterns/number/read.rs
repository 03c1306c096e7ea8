//! `to_number`: each part of the template takes one character of the text, and the digits and the
//! sign among those are kept.

use super::{NumberTemplate, Symbol};
use crate::error::{ErrorKind, Result};

impl NumberTemplate {
    /// Writes the number as a cast to `numeric` reads it. Gives false if it is NULL, as under an
    /// empty template.
    pub fn read(&self, text: &str, out: &mut String) -> Result<bool> {
        if self.has_exponent || self.is_roman {
            let message = "\"EEEE\" and \"RN\" are not supported for input";
            return Err(ErrorKind::FeatureNotSupported.error(message));
        }
        if self.symbols.is_empty() {
            return Ok(false);
        }
        let mut reader = Reader { template: self, rest: text, sign: None, digits: String::new() };
        for symbol in &self.symbols {
            reader.read(*symbol);
        }

        let digits = reader.digits.trim_end_matches('.');
        if digits.is_empty() {
            let message = format!("invalid input syntax for type numeric: \"{text}\"");
            return Err(ErrorKind::InvalidTextRepresentation.error(message));
        }
        let whole = digits.split('.').next().unwrap_or_default().trim_start_matches('0');
        if whole.len() > self.whole + self.shift {
            return Err(ErrorKind::NumericValueOutOfRange.error("numeric field overflow"));
        }
        out.extend(reader.sign.filter(|sign| *sign == '-'));
        out.push_str(digits);
        if self.shift > 0 {
            *out += &format!("e-{}", self.shift);
        }
        Ok(true)
    }
}

/// The place in the text, and what has been kept.
struct Reader<'a> {
    template: &'a NumberTemplate,
    rest: &'a str,
    sign: Option<char>,
    /// With the point.
    digits: String,
}

impl Reader<'_> {
    fn peek(&self) -> Option<char> {
        self.rest.chars().next()
    }

    /// Takes the next character if `wanted` says so.
    fn take(&mut self, wanted: impl Fn(char) -> bool) -> Option<char> {
        let next = self.peek().filter(|next| wanted(*next))?;
        self.rest = &self.rest[next.len_utf8()..];
        Some(next)
    }

    /// Passes a character that cannot be a part of the number.
    fn skip_other(&mut self) {
        self.take(|next| !"0123456789.,+-".contains(next));
    }

    fn read(&mut self, symbol: Symbol) {
        use Symbol::*;
        match symbol {
            Digit { .. } | Point => self.read_place(symbol != Point),
            Comma if !self.template.is_bare => _ = self.take(|next| next == ','),
            Currency => self.skip_other(),
            Ordinal(_) if !self.template.has_point => (0..2).for_each(|_| self.skip_other()),
            Minus | Plus | PlusOrMinus => {
                let fits = |next| next == '-' && symbol != Plus || next == '+' && symbol != Minus;
                match self.take(fits) {
                    Some(sign) => self.sign = Some(sign),
                    None => self.skip_other(),
                }
            }
            Literal(_) => _ = self.take(|_| true),
            _ => {}
        }
    }

    /// Takes a digit or the point, with a space or a sign before it, and a sign after the last.
    fn read_place(&mut self, is_digit: bool) {
        let template = self.template;
        let is_sign = |next| next == '+' || next == '-';
        self.take(|next| next == ' ');
        if self.sign.is_none() && is_digit && matches!(&*self.digits, "" | ".") {
            let sign = self.take(|next| is_sign(next) || template.has_brackets && next == '<');
            self.sign = sign.map(|sign| if sign == '+' { '+' } else { '-' });
        }

        let Some(next) = self.take(|_| true) else { return };
        let places = self.digits.split_once('.').map(|(_, fraction)| fraction.len());
        let is_kept = match next {
            '0'..='9' if places == Some(template.fraction) => return,
            '0'..='9' => true,
            _ => next == '.' && template.has_point && places.is_none(),
        };
        self.digits.extend(is_kept.then_some(next));

        if self.sign.is_none() && !matches!(&*self.digits, "" | ".") {
            if template.has_sign && is_kept {
                self.sign = self.take(is_sign);
            } else if (template.has_plus || template.has_minus) && is_sign(next) {
                self.sign = Some(next);
            }
        }
    }
}
