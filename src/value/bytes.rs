//! Bytes as text: the hex form `\x6162`, and the older one with escapes such as `a\142`.

use crate::error::{ErrorKind, Result};

/// Reads either form.
pub fn parse_bytes(text: &str) -> Result<Vec<u8>> {
    match text.strip_prefix("\\x") {
        Some(digits) => parse_hex(digits),
        None => parse_escapes(text),
    }
}

/// White space may stand between pairs of digits.
pub fn parse_hex(text: &str) -> Result<Vec<u8>> {
    let digit = |digit: &u8| char::from(*digit).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(&pair[0])? * 16 + digit(pair.get(1)?)?) as u8);
    let pairs = text.split_ascii_whitespace().flat_map(|word| word.as_bytes().chunks(2));
    let bytes: Option<Vec<u8>> = pairs.map(byte).collect();
    bytes.ok_or_else(|| ErrorKind::InvalidParameterValue.error("invalid hexadecimal data"))
}

/// A backslash stands before another, or before three octal digits.
pub fn parse_escapes(text: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    loop {
        let (byte, length) = match *rest {
            [] => return Ok(bytes),
            [b'\\', b'\\', ..] => (b'\\', 2),
            [b'\\', high @ b'0'..=b'3', middle @ b'0'..=b'7', low @ b'0'..=b'7', ..] => {
                ((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'), 4)
            }
            [b'\\', ..] => {
                let message = "invalid input syntax for type bytea";
                return Err(ErrorKind::InvalidTextRepresentation.error(message));
            }
            [byte, ..] => (byte, 1),
        };
        bytes.push(byte);
        rest = &rest[length..];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_forms_are_read() {
        for text in [r"\x615c00", r"\x 61 5C 00 ", r"a\\\000"] {
            assert_eq!(parse_bytes(text).unwrap(), b"a\\\0", "{text}");
        }
        for text in [r"\x6", r"\x6 1", r"\x+1", r"\400", r"\+11", "\\"] {
            assert!(parse_bytes(text).is_err(), "{text}");
        }
    }
}
