//! Between bytes and text: `encode` and `decode`, `convert_to` and `convert_from`.

use std::borrow::Cow;

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};

use super::class::TEXT;
use super::kernel::Kernel;
use super::rows::{BYTES, Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};
use crate::value::{parse_escapes, parse_hex};

/// As in MIME.
const BASE64_LINE: usize = 76;
const BASE64: GeneralPurpose = GeneralPurpose::new(
    &base64::alphabet::STANDARD,
    GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

pub fn kernels() -> Vec<Kernel> {
    vec![
        row_kernel!("bytes_encode", [BYTES, TEXT], TEXT, encode),
        row_kernel!("bytes_decode", [TEXT, TEXT], BYTES, decode),
        row_kernel!("convert_to", [TEXT, TEXT], BYTES, |row| {
            Charset::named(row.text(1))?.write(row.text(0)).map(Value::Bytes)
        }),
        row_kernel!("convert_from", [BYTES, TEXT], TEXT, |row| {
            Charset::named(row.text(1))?.read(row.bytes(0)).map(Value::Text)
        }),
    ]
}

fn invalid(message: impl Into<String>) -> Error {
    ErrorKind::InvalidParameterValue.error(message)
}

fn unknown_format(name: &str) -> Error {
    invalid(format!("unrecognized encoding: \"{name}\""))
}

fn encode<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let bytes = row.bytes(0);
    let mut out = String::with_capacity(bytes.len() * 2);
    match row.text(1) {
        name if name.eq_ignore_ascii_case("hex") => {
            let digit = |value: u8| char::from(b"0123456789abcdef"[usize::from(value)]);
            out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
        }
        name if name.eq_ignore_ascii_case("base64") => {
            let line_bytes = BASE64_LINE / 4 * 3;
            for line in bytes.chunks(line_bytes) {
                BASE64.encode_string(line, &mut out);
                out.extend((line.len() == line_bytes).then_some('\n'));
            }
        }
        "base64pad" => BASE64.encode_string(bytes, &mut out),
        name if name.eq_ignore_ascii_case("escape") => {
            for &byte in bytes {
                match byte {
                    b'\\' => out.push_str(r"\\"),
                    1..=127 => out.push(byte.into()),
                    _ => out.push_str(&format!("\\{byte:03o}")),
                }
            }
        }
        name => return Err(unknown_format(name)),
    }
    Ok(Value::text(out))
}

fn decode<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let text = row.text(0);
    Ok(Value::bytes(match row.text(1).to_ascii_lowercase().as_str() {
        "hex" => parse_hex(text)?,
        "base64" | "base64pad" => {
            let digits: String = text.split_ascii_whitespace().collect();
            BASE64.decode(digits).map_err(|_| invalid("invalid base64 sequence"))?
        }
        "escape" => parse_escapes(text)?,
        name => return Err(unknown_format(name)),
    }))
}

/// A way to write characters as bytes.
enum Charset {
    Utf8,
    /// Each byte is the character of its number.
    Latin1,
    OneByte(&'static encoding_rs::Encoding),
}

impl Charset {
    /// Only the letters and digits of a name count.
    fn named(name: &str) -> Result<Self> {
        let mut plain = name.to_ascii_lowercase();
        plain.retain(|character| character.is_ascii_alphanumeric());
        Ok(Self::OneByte(match plain.replace("windows", "win").as_str() {
            "utf8" | "unicode" | "sqlascii" => return Ok(Self::Utf8),
            "latin1" | "iso88591" => return Ok(Self::Latin1),
            "latin2" | "iso88592" => encoding_rs::ISO_8859_2,
            "latin9" | "iso885915" => encoding_rs::ISO_8859_15,
            "win1250" => encoding_rs::WINDOWS_1250,
            "win1251" => encoding_rs::WINDOWS_1251,
            "win1252" => encoding_rs::WINDOWS_1252,
            "koi8r" | "koi8" => encoding_rs::KOI8_R,
            _ => {
                return Err(invalid(format!("invalid or unsupported encoding name \"{name}\""))
                    .with_hint("Use UTF8, LATIN1, LATIN2, LATIN9, WIN1250 to WIN1252, or KOI8R."));
            }
        }))
    }

    fn write<'a>(&self, text: &'a str) -> Result<Cow<'a, [u8]>> {
        let bytes = match self {
            Self::Utf8 => Some(text.as_bytes().into()),
            Self::Latin1 => {
                let bytes: Option<Vec<u8>> = text.chars().map(|c| u8::try_from(c).ok()).collect();
                bytes.map(Cow::Owned)
            }
            Self::OneByte(encoding) => {
                let (bytes, _, is_lossy) = encoding.encode(text);
                (!is_lossy).then_some(bytes)
            }
        };
        bytes.ok_or_else(|| {
            ErrorKind::UntranslatableCharacter
                .error("a character has no equivalent in the destination encoding")
        })
    }

    fn read<'a>(&self, bytes: &'a [u8]) -> Result<Cow<'a, str>> {
        let text = match self {
            _ if bytes.contains(&0) => None,
            Self::Utf8 => std::str::from_utf8(bytes).ok().map(Cow::Borrowed),
            Self::Latin1 => Some(encoding_rs::mem::decode_latin1(bytes)),
            Self::OneByte(encoding) => {
                encoding.decode_without_bom_handling_and_without_replacement(bytes)
            }
        };
        text.ok_or_else(|| {
            ErrorKind::CharacterNotInRepertoire
                .error("invalid byte sequence for the source encoding")
        })
    }
}
