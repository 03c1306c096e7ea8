//! A number in `jsonb`, which is a `numeric`: it has no exponent, and keeps its decimal places.

use std::iter::repeat_n;

use crate::error::{ErrorKind, Result};

/// The limits of PostgreSQL's `numeric`.
const MOST_WHOLE_DIGITS: i64 = 131_072;
const MOST_PLACES: i64 = 16_383;

/// `0.digits` times ten to the power `point`. So 12.50 has the digits `125`, the point 2 and two
/// places.
#[derive(Debug, Clone)]
pub struct Number {
    is_negative: bool,
    /// With no zero at either end. Zero has none, and its point is 0.
    digits: String,
    point: i64,
    /// The decimal places that are shown.
    places: i64,
}

impl Number {
    /// Reads a valid JSON number.
    pub fn parse(text: &str) -> Result<Self> {
        let overflow = || ErrorKind::NumericValueOutOfRange.error("value overflows numeric format");
        let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
        let exponent = i64::from(exponent.parse::<i32>().map_err(|_| overflow())?);
        let unsigned = mantissa.trim_start_matches('-');
        let (whole, fraction) = unsigned.split_once('.').unwrap_or((unsigned, ""));
        let scale = fraction.len() as i64 - exponent;

        let all = [whole, fraction].concat();
        let significant = all.trim_start_matches('0');
        let is_zero = significant.is_empty();
        let number = Self {
            is_negative: text.starts_with('-') && !is_zero,
            digits: significant.trim_end_matches('0').to_owned(),
            point: if is_zero { 0 } else { significant.len() as i64 - scale },
            places: scale.max(0),
        };
        if number.point > MOST_WHOLE_DIGITS || number.places > MOST_PLACES {
            return Err(overflow());
        }
        Ok(number)
    }

    pub fn write(&self, out: &mut String) {
        let digit = |place: i64| {
            let stored = usize::try_from(place).ok().and_then(|n| self.digits.as_bytes().get(n));
            stored.map_or('0', |&digit| digit.into())
        };
        out.extend(self.is_negative.then_some('-'));
        out.extend(repeat_n('0', usize::from(self.point <= 0)));
        out.extend((0..self.point).map(digit));
        if self.places > 0 {
            out.push('.');
            out.extend((self.point..self.point + self.places).map(digit));
        }
    }

    /// Appends text that sorts as the numbers do: the sign, the point, the digits and an end. For a
    /// negative number each of these is turned round.
    pub fn write_key(&self, out: &mut String) {
        // Added to a point, this always gives six digits.
        const BIAS: i64 = 500_000;
        if self.digits.is_empty() {
            out.push('=');
        } else if self.is_negative {
            out.push_str(&format!("<{}", BIAS - self.point));
            out.extend(self.digits.bytes().map(|digit| char::from(b'9' - digit + b'0')));
            out.push('~');
        } else {
            out.push_str(&format!(">{}{}!", BIAS + self.point, self.digits));
        }
    }
}

/// The places that are shown do not count.
impl PartialEq for Number {
    fn eq(&self, other: &Self) -> bool {
        self.is_negative == other.is_negative
            && self.point == other.point
            && self.digits == other.digits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(text: &str, write: fn(&Number, &mut String)) -> Result<String> {
        let mut out = String::new();
        write(&Number::parse(text)?, &mut out);
        Ok(out)
    }

    #[test]
    fn is_spelled_as_in_postgresql() -> Result<()> {
        let given = ["1.50", "1e2", "-0", "-0.0", "1.5e-3", "0e5", "0.0e-2", "12.30E+1", "-100"];
        let wanted = ["1.50", "100", "0", "0.0", "0.0015", "0", "0.000", "123.0", "-100"];
        for (given, wanted) in given.into_iter().zip(wanted) {
            assert_eq!(written(given, Number::write)?, wanted);
        }
        Ok(())
    }

    #[test]
    fn keys_are_in_order() -> Result<()> {
        let rising = ["-1e99", "-10", "-1.01", "-1", "-0.5", "0", "1e-99", "1", "1.01", "9", "10"];
        for pair in rising.windows(2) {
            assert!(written(pair[0], Number::write_key)? < written(pair[1], Number::write_key)?);
        }
        assert_eq!(written("1.00", Number::write_key)?, written("0.1e1", Number::write_key)?);
        Ok(())
    }
}
