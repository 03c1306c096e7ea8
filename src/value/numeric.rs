//! Decimals, in and out, in both formats. Every conversion is exact: it works on digits and never
//! on floats.

use bytes::BufMut;
use datafusion::arrow::datatypes::{DECIMAL128_MAX_PRECISION, DECIMAL256_MAX_PRECISION, i256};
use datafusion::common::ScalarValue;

use crate::error::{Error, ErrorKind, Result};

const NEGATIVE: u16 = 0x4000;

/// The sign and digits of an unscaled value.
pub fn digits(value: i128, buffer: &mut itoa::Buffer) -> &str {
    // Dividing 64-bit numbers is several times faster.
    match i64::try_from(value) {
        Ok(small) => buffer.format(small),
        Err(_) => buffer.format(value),
    }
}

fn split_sign(text: &str) -> (bool, &str) {
    text.strip_prefix('-').map_or((false, text), |rest| (true, rest))
}

pub fn write_text(unscaled: &str, scale: i8, out: &mut Vec<u8>) {
    let (negative, digits) = split_sign(unscaled);
    let places = usize::from(scale.unsigned_abs());
    if negative {
        out.push(b'-');
    }
    if scale <= 0 {
        out.extend_from_slice(digits.as_bytes());
        return out.resize(out.len() + if digits == "0" { 0 } else { places }, b'0');
    }
    let (whole, fraction) = digits.as_bytes().split_at(digits.len().saturating_sub(places));
    out.extend_from_slice(if whole.is_empty() { b"0" } else { whole });
    out.push(b'.');
    out.resize(out.len() + places - fraction.len(), b'0');
    out.extend_from_slice(fraction);
}

/// The binary format holds groups of four digits, aligned on the decimal point.
pub fn write_binary(unscaled: &str, scale: i8, out: &mut Vec<u8>) {
    let (negative, digits) = split_sign(unscaled);
    let top_power = digits.len() as i32 - 1 - i32::from(scale);
    let weight = top_power.div_euclid(4);
    let mut groups = [0u16; DECIMAL256_MAX_PRECISION as usize / 4 + 2];
    for (position, digit) in digits.bytes().enumerate() {
        let power = top_power - position as i32;
        groups[(weight - power.div_euclid(4)) as usize] +=
            u16::from(digit - b'0') * [1, 10, 100, 1000][power.rem_euclid(4) as usize];
    }
    let count = groups.iter().rposition(|group| *group != 0).map_or(0, |last| last + 1);
    out.put_u16(count as u16);
    out.put_i16(if count == 0 { 0 } else { weight as i16 });
    out.put_u16(if negative { NEGATIVE } else { 0 });
    out.put_u16(scale.max(0) as u16);
    groups[..count].iter().for_each(|group| out.put_u16(*group));
}

/// A decimal with just the digits that `text` has, or `None` if it is no number.
pub fn parse_text(text: &str) -> Option<Result<ScalarValue>> {
    let (negative, text) = split_sign(text.strip_prefix('+').unwrap_or(text));
    if ["nan", "inf", "infinity"].iter().any(|word| text.eq_ignore_ascii_case(word)) {
        return Some(Err(not_finite()));
    }
    let (mantissa, exponent) = text.split_once(['e', 'E']).unwrap_or((text, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits = [whole, fraction].concat();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(decimal(
        negative,
        digits,
        fraction.len() as i64 - i64::from(exponent.parse::<i32>().ok()?),
    ))
}

pub fn parse_binary(bytes: &[u8]) -> Option<Result<ScalarValue>> {
    let (pairs, []) = bytes.as_chunks::<2>() else { return None };
    let words: Vec<u16> = pairs.iter().map(|pair| u16::from_be_bytes(*pair)).collect();
    let [count, weight, sign, shown_scale, groups @ ..] = words.as_slice() else { return None };
    if usize::from(*count) != groups.len() || groups.iter().any(|group| *group > 9999) {
        return None;
    }
    if *sign != 0 && *sign != NEGATIVE {
        return Some(Err(not_finite()));
    }
    let mut digits: String = groups.iter().map(|group| format!("{group:04}")).collect();
    let (scale, shown_scale) =
        (4 * (i64::from(*count) - 1 - i64::from(*weight as i16)), i64::from(*shown_scale));
    digits.extend((scale..shown_scale).map(|_| '0'));
    digits.truncate(digits.len().saturating_sub((scale - shown_scale).max(0) as usize));
    Some(decimal(*sign == NEGATIVE, digits, shown_scale))
}

fn decimal(negative: bool, mut digits: String, mut scale: i64) -> Result<ScalarValue> {
    digits.drain(..digits.len() - digits.trim_start_matches('0').len());
    let narrow = i64::from(DECIMAL128_MAX_PRECISION);
    while scale > 0 && scale.max(digits.len() as i64) > narrow && digits.ends_with('0') {
        digits.pop();
        scale -= 1;
    }
    let precision = (digits.len() as i64 - scale.min(0)).max(scale).max(1);
    if precision > DECIMAL256_MAX_PRECISION.into() {
        return Err(too_long());
    }
    digits.extend((scale..0).map(|_| '0'));
    let magnitude =
        i256::from_string(if digits.is_empty() { "0" } else { &digits }).ok_or_else(too_long)?;
    let value = if negative { magnitude.wrapping_neg() } else { magnitude };
    Ok(match precision <= narrow {
        true => ScalarValue::Decimal128(value.to_i128(), precision as u8, scale.max(0) as i8),
        false => ScalarValue::Decimal256(Some(value), precision as u8, scale.max(0) as i8),
    })
}

/// Gives decimals of differing types one type that holds them all. Other values are left as they
/// are.
pub fn unify(values: &mut [ScalarValue]) -> Result<()> {
    let parts = |value: &ScalarValue| match *value {
        ScalarValue::Decimal128(value, precision, scale) => {
            Some((value.map(i256::from_i128), precision, scale))
        }
        ScalarValue::Decimal256(value, precision, scale) => Some((value, precision, scale)),
        _ => None,
    };
    let (mut whole, mut scale) = (1, 0);
    for (_, precision, own) in values.iter().map_while(parts).filter(|(value, ..)| value.is_some())
    {
        (whole, scale) = (whole.max(precision - own as u8), scale.max(own));
    }
    let precision = whole + scale as u8;
    if precision > DECIMAL256_MAX_PRECISION {
        return Err(too_long());
    }
    for slot in values {
        let Some((value, _, own)) = parts(slot) else { break };
        let value = value.map(|value| {
            value.wrapping_mul(i256::from_i128(10).wrapping_pow((scale - own) as u32))
        });
        *slot = match precision <= DECIMAL128_MAX_PRECISION {
            true => ScalarValue::Decimal128(value.and_then(i256::to_i128), precision, scale),
            false => ScalarValue::Decimal256(value, precision, scale),
        };
    }
    Ok(())
}

fn too_long() -> Error {
    ErrorKind::NumericValueOutOfRange
        .error(format!("a numeric value may have {DECIMAL256_MAX_PRECISION} digits at most"))
}

fn not_finite() -> Error {
    ErrorKind::FeatureNotSupported
        .error("a numeric value cannot be NaN or infinite")
        .with_hint("Send it as a float8.")
}
