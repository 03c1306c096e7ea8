//! Numbers and booleans as text: `1200.5`, `1,200.5` and `1.200,5`.

use crate::value::parse_boolean;

/// How a number was written.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Written {
    /// With a fraction or an exponent.
    pub fractional: bool,
    /// With a point or a comma, whose meaning depends on the notation.
    pub punctuated: bool,
    /// Grouped by plain spaces, as telephone numbers are too.
    pub spaced: bool,
    /// With a leading zero, or as an international telephone number: the digits are a code, not an
    /// amount.
    pub like_a_code: bool,
}

/// An integer of up to 18 digits that would be written back just so.
pub(super) fn plain_integer(text: &[u8]) -> Option<i64> {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    if digits.is_empty() || digits.len() > 18 || (digits[0] == b'0' && digits.len() > 1) {
        return None;
    }
    let magnitude = digits.iter().try_fold(0, |sum, &digit| {
        digit.is_ascii_digit().then(|| sum * 10 + i64::from(digit - b'0'))
    })?;
    Some(if digits.len() < text.len() { -magnitude } else { magnitude })
}

/// A number like `-12.50` of up to 15 digits. Both it and the power of ten are exact, so the
/// quotient rounds rightly.
pub(super) fn plain_decimal(text: &[u8], point: u8) -> Option<f64> {
    const POWERS: [f64; 16] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15];
    let body = text.strip_prefix(b"-").unwrap_or(text);
    if body.len() > 15 || !body.last()?.is_ascii_digit() || matches!(body, [b'0', b'0'..=b'9', ..])
    {
        return None;
    }
    let mut digits = 0_u64;
    let mut places = 0;
    for (at, &byte) in body.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = digits * 10 + u64::from(byte - b'0'),
            _ if byte == point && places == 0 => places = body.len() - at - 1,
            _ => return None,
        }
    }
    let magnitude = digits as f64 / POWERS[places];
    Some(if body.len() < text.len() { -magnitude } else { magnitude })
}

/// Rewrites a number in the form that `str::parse` takes. With `comma`, a comma starts the
/// fraction.
pub(super) fn normalize(text: &[u8], comma: bool, plain: &mut String) -> Option<Written> {
    let (point, grouper) = if comma { (',', '.') } else { ('.', ',') };
    let text = std::str::from_utf8(text).ok()?;
    let unsigned = text.strip_prefix(['-', '+', '\u{2212}']).unwrap_or(text);
    let (mantissa, exponent) =
        unsigned.split_once(['e', 'E']).map_or((unsigned, None), |(m, e)| (m, Some(e)));
    let (whole, fraction) =
        mantissa.split_once(point).map_or((mantissa, None), |(w, f)| (w, Some(f)));
    let is_digits = |part: &str| part.bytes().all(|byte| byte.is_ascii_digit());

    plain.clear();
    if unsigned.len() < text.len() && !text.starts_with('+') {
        plain.push('-');
    }
    let separator = whole.chars().find(|c| !c.is_ascii_digit());
    match separator {
        None => plain.push_str(whole),
        Some(separator)
            if separator == grouper || " '\u{a0}\u{202f}\u{2019}".contains(separator) =>
        {
            let is_group = |(at, group): (usize, &str)| {
                is_digits(group)
                    && if at == 0 {
                        (1..=3).contains(&group.len()) && !group.starts_with('0')
                    } else {
                        group.len() == 3
                    }
            };
            if !whole.split(separator).enumerate().all(is_group)
                || mantissa.parse::<std::net::Ipv4Addr>().is_ok()
            {
                return None;
            }
            plain.extend(whole.split(separator));
        }
        Some(_) => return None,
    }
    if !fraction.is_none_or(is_digits) || (whole.is_empty() && fraction.is_none_or(str::is_empty)) {
        return None;
    }
    if let Some(fraction) = fraction {
        plain.extend([".", fraction]);
    }
    if let Some(exponent) = exponent {
        exponent.parse::<i16>().ok()?;
        plain.extend(["e", exponent]);
    }
    let fractional = fraction.is_some() || exponent.is_some();
    Some(Written {
        fractional,
        punctuated: fraction.is_some() || separator == Some(grouper),
        spaced: separator == Some(' '),
        like_a_code: (whole.len() > 1 && whole.starts_with('0'))
            || (text.starts_with('+') && !fractional && whole.len() >= 8),
    })
}

/// Whether it is one number with a decimal point, and another with a decimal comma.
pub(super) fn is_ambiguous(text: &[u8]) -> bool {
    [false, true]
        .iter()
        .all(|&comma| normalize(text, comma, &mut String::new()).is_some_and(|it| it.punctuated))
}

/// A normalized number without its fraction, if that is zero.
pub(super) fn without_zero_fraction(number: &str) -> Option<&str> {
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    fraction.bytes().all(|digit| digit == b'0').then_some(whole)
}

/// Whether a float would change the digits before the point of a normalized number, as it does
/// those of a long identifier. A float that was printed in full, or padded with zeros, is safe.
pub(super) fn float_would_round(number: &str) -> bool {
    /// Every integer of this many digits is a float.
    const SAFE_DIGITS: usize = 15;
    let whole = number.split('.').next().unwrap_or(number).trim_start_matches(['-', '0']);
    if whole.len() <= SAFE_DIGITS || number.contains(['e', 'E']) {
        return false;
    }
    let is_kept = |value: f64| value.to_string() == whole || format!("{value:.0}") == whole;
    !whole.parse().is_ok_and(is_kept)
}

/// Whether it is two plain integers with a comma between, which may be a list as well as a number.
pub(super) fn is_like_a_list(text: &[u8]) -> bool {
    let mut items = text.split(|&byte| byte == b',');
    text.contains(&b',') && !text.starts_with(b"-") && items.all(|it| plain_integer(it).is_some())
}

/// NaN and the infinities.
pub(super) fn special_float(text: &[u8]) -> Option<f64> {
    let word = text.strip_prefix(b"-").or(text.strip_prefix(b"+")).unwrap_or(text);
    if word.eq_ignore_ascii_case(b"nan") {
        return Some(f64::NAN);
    }
    let is_infinite = word.eq_ignore_ascii_case(b"inf") || word.eq_ignore_ascii_case(b"infinity");
    is_infinite.then(|| if text.starts_with(b"-") { f64::NEG_INFINITY } else { f64::INFINITY })
}

/// A boolean in one of the spellings that files use. A cell such as `on` or `of` is more likely a
/// word.
pub(super) fn boolean(text: &[u8]) -> Option<bool> {
    const USUAL: [&str; 8] = ["true", "false", "t", "f", "yes", "no", "y", "n"];
    let is_usual = USUAL.iter().any(|word| text.eq_ignore_ascii_case(word.as_bytes()));
    parse_boolean(text).filter(|_| is_usual)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_float_rounds_long_integers_but_not_its_own_digits() {
        for kept in ["9007199254740992", "1234567890123456800", "1e300", "0.12345678901234567891"] {
            assert!(!float_would_round(kept), "{kept}");
        }
        for rounded in ["9007199254740993", "-912345678901234567", "12345678901234567.89"] {
            assert!(float_would_round(rounded), "{rounded}");
        }
    }
}
