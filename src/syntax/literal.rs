//! The values of strings and quoted names, in each of their spellings.

use datafusion::sql::sqlparser::ast::{DollarQuotedString, Value};

use super::lexer::{Kind, radix, string_length};
use super::reader::Reader;
use crate::error::{Error, ErrorKind, Result};

const HIGH_SURROGATES: std::ops::Range<u32> = 0xD800..0xDC00;

impl Reader<'_> {
    /// A string, a number, a parameter or NULL.
    pub fn literal(&mut self) -> Result<Value> {
        let value = match (self.kind(0), self.written()) {
            (Kind::Text, _) => return self.string_value(),
            (Kind::Parameter, id) => Value::Placeholder(id.to_owned()),
            (Kind::Word, _) if self.at("null") => Value::Null,
            (Kind::Number, number) => match radix(number.as_bytes()) {
                Some(radix) => match u128::from_str_radix(&number[2..].replace('_', ""), radix) {
                    Ok(whole) => Value::Number(whole.to_string(), false),
                    Err(_) => return self.expected("an integer of at most 128 bits"),
                },
                None => Value::Number(number.replace('_', ""), false),
            },
            _ => return self.expected("a constant"),
        };
        self.skip(1);
        Ok(value)
    }

    /// The text of a string.
    pub fn string(&mut self) -> Result<String> {
        if self.kind(0) != Kind::Text {
            return self.expected("a quoted string");
        }
        Ok(self.string_value()?.into_string().unwrap_or_default())
    }

    /// The text of a name in double quotes.
    pub fn quoted_name(&mut self) -> Result<String> {
        let (prefix, rest) = self.written().split_once('"').unwrap_or_default();
        self.skip(1);
        let name = rest.strip_suffix('"').unwrap_or(rest).replace("\"\"", "\"");
        if prefix.is_empty() { Ok(name) } else { self.with_code_points(&name) }
    }

    fn string_value(&mut self) -> Result<Value> {
        let written = self.written();
        self.skip(1);
        if let Some((tag, rest)) = written.strip_prefix('$').and_then(|it| it.split_once('$')) {
            let value = rest[..rest.len() - tag.len() - 2].to_owned();
            let tag = (!tag.is_empty()).then(|| tag.to_owned());
            return Ok(Value::DollarQuotedString(DollarQuotedString { value, tag }));
        }

        let (prefix, quoted) = written.split_at(written.find('\'').unwrap_or(0));
        if prefix.eq_ignore_ascii_case("e") {
            return unescaped(quoted).map(Value::EscapedStringLiteral);
        }
        let mut text = String::new();
        string_length(quoted, false, |part| text += &part.replace("''", "'"));
        Ok(match prefix {
            "b" | "B" => Value::SingleQuotedByteStringLiteral(text),
            "x" | "X" => Value::HexStringLiteral(text),
            "u&" | "U&" => Value::UnicodeStringLiteral(self.with_code_points(&text)?),
            // In plain quotes, the tree would print these as other strings.
            _ if text.contains("''") || text.contains("\\'") => Value::EscapedStringLiteral(text),
            _ => Value::SingleQuotedString(text),
        })
    }

    /// The value of `U&'text'`, by the UESCAPE that may follow it.
    fn with_code_points(&mut self, text: &str) -> Result<String> {
        let mut escape = b'\\';
        if self.take("uescape") {
            escape = match *self.written().as_bytes() {
                [b'\'', own, b'\''] if own.is_ascii_graphic() && !own.is_ascii_hexdigit() => own,
                _ => return self.expected("one character in quotes"),
            };
            self.skip(1);
        }
        let mut value = Decoded::default();
        let mut rest = text.as_bytes();
        while let [first, after @ ..] = rest {
            rest = match after {
                _ if *first != escape => value.byte(*first, after)?,
                [second, after @ ..] if *second == escape => value.byte(escape, after)?,
                [b'+', digits @ ..] => value.code_point(digits, 6, ErrorKind::SyntaxError)?,
                digits => value.code_point(digits, 4, ErrorKind::SyntaxError)?,
            };
        }
        value.finish()
    }
}

/// The value of the quotes of an `E'...'` string.
fn unescaped(quoted: &str) -> Result<String> {
    let mut parts = Vec::new();
    string_length(quoted, true, |part| parts.push(part.to_owned()));
    let malformed = ErrorKind::InvalidEscapeSequence;
    let mut value = Decoded::default();
    for part in &parts {
        let mut rest = part.as_bytes();
        loop {
            rest = match rest {
                [] => break,
                [b'\\', b'u', digits @ ..] => value.code_point(digits, 4, malformed)?,
                [b'\\', b'U', digits @ ..] => value.code_point(digits, 8, malformed)?,
                [b'\\', b'x', first, ..] if first.is_ascii_hexdigit() => {
                    let (byte, after) = number(&rest[2..], 16, 2);
                    value.byte(byte as u8, after)?
                }
                [b'\\', b'0'..=b'7', ..] => {
                    let (byte, after) = number(&rest[1..], 8, 3);
                    value.byte(byte as u8, after)?
                }
                [b'\\', letter, after @ ..] => value.byte(control_character(*letter), after)?,
                [b'\'', b'\'', after @ ..] => value.byte(b'\'', after)?,
                [byte, after @ ..] => value.byte(*byte, after)?,
            };
        }
    }
    value.finish()
}

fn control_character(letter: u8) -> u8 {
    match letter {
        b'b' => 0x08,
        b'f' => 0x0C,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        other => other,
    }
}

/// The number that up to `most` of the first bytes spell, and the bytes after them.
fn number(bytes: &[u8], radix: u32, most: usize) -> (u32, &[u8]) {
    let digits = bytes.iter().take(most).map_while(|byte| char::from(*byte).to_digit(radix));
    let (value, length) = digits.fold((0, 0), |(value, n), digit| (value * radix + digit, n + 1));
    (value, &bytes[length..])
}

/// The value of a string, as its escapes are read. Each step gives back what is left to read.
#[derive(Default)]
struct Decoded {
    bytes: Vec<u8>,
    /// The first half of a surrogate pair, until the second comes.
    high: Option<u16>,
}

impl Decoded {
    fn byte<'t>(&mut self, byte: u8, rest: &'t [u8]) -> Result<&'t [u8]> {
        if self.high.is_some() {
            return Err(invalid_code_point());
        }
        self.bytes.push(byte);
        Ok(rest)
    }

    /// Takes a code point of `length` hexadecimal digits. Fewer are an error of the kind
    /// `malformed`.
    fn code_point<'t>(
        &mut self,
        digits: &'t [u8],
        length: usize,
        malformed: ErrorKind,
    ) -> Result<&'t [u8]> {
        let (code, rest) = number(digits, 16, length);
        if digits.len() - rest.len() < length {
            return Err(malformed.error("invalid Unicode escape"));
        }
        let character = match self.high.take() {
            None if HIGH_SURROGATES.contains(&code) => {
                self.high = Some(code as u16);
                return Ok(rest);
            }
            None => char::from_u32(code).filter(|character| *character != '\0'),
            Some(high) => u16::try_from(code)
                .ok()
                .and_then(|low| char::decode_utf16([high, low]).next()?.ok()),
        };
        let character = character.ok_or_else(invalid_code_point)?;
        self.bytes.extend_from_slice(character.encode_utf8(&mut [0; 4]).as_bytes());
        Ok(rest)
    }

    fn finish(self) -> Result<String> {
        if self.high.is_some() {
            return Err(invalid_code_point());
        }
        let text = String::from_utf8(self.bytes).ok().filter(|text| !text.contains('\0'));
        let message = "invalid byte sequence for encoding \"UTF8\"";
        text.ok_or_else(|| ErrorKind::CharacterNotInRepertoire.error(message))
    }
}

fn invalid_code_point() -> Error {
    ErrorKind::SyntaxError.error("invalid Unicode escape value or surrogate pair")
}
