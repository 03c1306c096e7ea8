//! Checks JSON text and finds its parts, without building anything.
//!
//! A part is handed on as it was spelled, so numbers keep their digits. Nothing here recurses, so
//! text may nest to any depth.

use std::borrow::Cow;

use crate::error::{Error, ErrorKind, Result};

/// The six kinds of JSON value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Null,
    String,
    Number,
    Boolean,
    Array,
    Object,
}

impl Kind {
    /// The kind of a valid value.
    pub fn of(json: &str) -> Self {
        match json.trim_ascii_start().as_bytes().first() {
            Some(b'{') => Self::Object,
            Some(b'[') => Self::Array,
            Some(b'"') => Self::String,
            Some(b't' | b'f') => Self::Boolean,
            Some(b'n') => Self::Null,
            _ => Self::Number,
        }
    }

    /// What `json_typeof` calls it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::String => "string",
            Self::Number => "number",
            Self::Boolean => "boolean",
            Self::Array => "array",
            Self::Object => "object",
        }
    }

    pub fn is_scalar(self) -> bool {
        !matches!(self, Self::Array | Self::Object)
    }
}

/// Checks that a text is one JSON value, and gives it without the space around it.
pub fn checked(json: &str) -> Result<&str> {
    let mut scanner = Scanner::new(json);
    let value = scanner.value()?;
    scanner.end()?;
    Ok(value)
}

/// Checks a text, and calls `visit` with each key and value of an object, or each element of an
/// array. A key still has its quotes, and an element's is empty.
pub fn for_each_child<'a>(
    json: &'a str,
    visit: &mut dyn FnMut(&'a str, &'a str) -> Result<()>,
) -> Result<Kind> {
    let mut scanner = Scanner::new(json);
    match scanner.open() {
        Some(closer) => {
            let mut has_more = !scanner.eat(closer);
            while has_more {
                let key = if closer == b'}' { scanner.key()? } else { "" };
                visit(key, scanner.value()?)?;
                has_more = scanner.has_more(closer)?;
            }
        }
        None => drop(scanner.scalar()?),
    }
    scanner.end()?;
    Ok(Kind::of(json))
}

/// A place in JSON text.
pub struct Scanner<'a> {
    text: &'a str,
    at: usize,
    /// The brackets that would close what `value` is inside of, the innermost last.
    closers: Vec<u8>,
}

impl<'a> Scanner<'a> {
    pub fn new(text: &'a str) -> Self {
        Self { text, at: 0, closers: Vec::new() }
    }

    /// The next byte that is not white space.
    pub fn peek(&mut self) -> Option<u8> {
        while let Some(b' ' | b'\t' | b'\n' | b'\r') = self.byte() {
            self.at += 1;
        }
        self.byte()
    }

    /// Passes a bracket, a comma or a colon, if that comes next.
    pub fn eat(&mut self, byte: u8) -> bool {
        let is_next = self.peek() == Some(byte);
        self.at += usize::from(is_next);
        is_next
    }

    /// Passes an opening bracket, if one comes next, and gives the one that would close it.
    pub fn open(&mut self) -> Option<u8> {
        let closer = match self.peek()? {
            b'{' => b'}',
            b'[' => b']',
            _ => return None,
        };
        self.at += 1;
        Some(closer)
    }

    /// Passes what follows an item: a comma, which gives true, or the closing bracket.
    pub fn has_more(&mut self, closer: u8) -> Result<bool> {
        if self.eat(b',') {
            return Ok(true);
        }
        if self.eat(closer) { Ok(false) } else { Err(self.unexpected()) }
    }

    /// Passes a key and its colon, and gives the key with its quotes.
    pub fn key(&mut self) -> Result<&'a str> {
        if self.peek() != Some(b'"') {
            return Err(self.unexpected());
        }
        let key = self.scalar()?;
        if self.eat(b':') { Ok(key) } else { Err(self.unexpected()) }
    }

    /// Passes a string, a number, `true`, `false` or `null`.
    pub fn scalar(&mut self) -> Result<&'a str> {
        let first = self.peek();
        let start = self.at;
        let is_valid = match first {
            Some(b'"') => self.string(),
            Some(b't') => self.word("true"),
            Some(b'f') => self.word("false"),
            Some(b'n') => self.word("null"),
            _ => self.number(),
        };
        if is_valid { Ok(&self.text[start..self.at]) } else { Err(self.unexpected()) }
    }

    /// Fails unless only white space is left.
    pub fn end(&mut self) -> Result<()> {
        if self.peek().is_none() { Ok(()) } else { Err(self.unexpected()) }
    }

    /// Passes a value of any kind.
    fn value(&mut self) -> Result<&'a str> {
        self.peek();
        let start = self.at;
        loop {
            // Go into a container that has items, or else pass a whole item.
            if self.closers.last() == Some(&b'}') {
                self.key()?;
            }
            match self.open() {
                Some(closer) if !self.eat(closer) => {
                    self.closers.push(closer);
                    continue;
                }
                Some(_) => {}
                None => drop(self.scalar()?),
            }

            // Leave each container that ends here.
            loop {
                let Some(&closer) = self.closers.last() else {
                    return Ok(&self.text[start..self.at]);
                };
                if self.has_more(closer)? {
                    break;
                }
                self.closers.pop();
            }
        }
    }

    fn byte(&self) -> Option<u8> {
        self.text.as_bytes().get(self.at).copied()
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    fn word(&mut self, word: &str) -> bool {
        let is_next = self.rest().starts_with(word.as_bytes());
        self.at += if is_next { word.len() } else { 0 };
        is_next
    }

    fn digits(&mut self) -> bool {
        let start = self.at;
        while let Some(b'0'..=b'9') = self.byte() {
            self.at += 1;
        }
        self.at > start
    }

    fn number(&mut self) -> bool {
        self.word("-");
        if !self.word("0") && !self.digits() {
            return false;
        }
        if self.word(".") && !self.digits() {
            return false;
        }
        if let Some(b'e' | b'E') = self.byte() {
            self.at += 1;
            self.at += usize::from(matches!(self.byte(), Some(b'+' | b'-')));
            return self.digits();
        }
        true
    }

    fn string(&mut self) -> bool {
        self.at += 1;
        loop {
            self.at += plain_length(self.rest());
            self.at += match self.rest() {
                [b'"', ..] => return self.word("\""),
                [b'\\', b'"' | b'\\' | b'/' | b'b' | b'f' | b'n' | b'r' | b't', ..] => 2,
                [b'\\', b'u', rest @ ..] if code_unit(rest).is_some() => 6,
                _ => return false,
            };
        }
    }

    #[cold]
    fn unexpected(&self) -> Error {
        const SHOWN: usize = 20;
        let next: String = self.text[self.at..].chars().take(SHOWN).collect();
        match next.as_str() {
            "" => invalid("the text ends too early"),
            next => invalid(&format!("unexpected text at {next:?}")),
        }
    }
}

/// How many bytes at the start stand for themselves in a string.
fn plain_length(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::from_le_bytes([1; 8]);

    // Eight bytes are tested at once. `below` sets the top bit of the first byte under a limit.
    let below = |word: u64, limit: u8| word.wrapping_sub(ONES * u64::from(limit)) & !word;
    let equal = |word: u64, byte: u8| below(word ^ (ONES * u64::from(byte)), 1);
    let (chunks, rest) = bytes.as_chunks::<8>();
    for (count, chunk) in chunks.iter().enumerate() {
        let word = u64::from_le_bytes(*chunk);
        let special = (below(word, b' ') | equal(word, b'"') | equal(word, b'\\')) & (ONES << 7);
        if special != 0 {
            return count * 8 + special.trailing_zeros() as usize / 8;
        }
    }

    let is_plain = |byte: &&u8| !matches!(byte, ..b' ' | b'"' | b'\\');
    chunks.len() * 8 + rest.iter().take_while(is_plain).count()
}

/// The four hexadecimal digits that follow `\u`.
fn code_unit(bytes: &[u8]) -> Option<u32> {
    let add = |unit, byte: &u8| Some(unit * 16 + char::from(*byte).to_digit(16)?);
    bytes.get(..4)?.iter().try_fold(0, add)
}

fn invalid(why: &str) -> Error {
    ErrorKind::InvalidTextRepresentation.error(format!("invalid input syntax for type json: {why}"))
}

/// The text that a valid JSON string stands for.
pub fn unquoted(string: &str) -> Result<Cow<'_, str>> {
    let inner = &string[1..string.len() - 1];
    if !inner.contains('\\') {
        return Ok(Cow::Borrowed(inner));
    }

    // Only half of a surrogate pair can make this fail.
    let text: String = serde_json::from_str(string)
        .map_err(|_| invalid("a Unicode surrogate must be one of a pair"))?;
    if text.contains('\0') {
        return Err(ErrorKind::UntranslatableCharacter
            .error("unsupported Unicode escape sequence: \\u0000 cannot be converted to text"));
    }
    Ok(Cow::Owned(text))
}

/// Appends a text as a JSON string.
pub fn write_quoted(text: &str, out: &mut String) {
    if plain_length(text.as_bytes()) == text.len() {
        out.extend(["\"", text, "\""]);
    } else {
        out.push_str(&serde_json::Value::from(text).to_string());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn accepts_what_serde_does() {
        let pieces =
            ["{", "}", "[", "]", ",", ":", "\"é\"", "\"", "\\", "0", "-1", ".", "e", " ", "null"];
        for number in 0..pieces.len().pow(5) {
            let piece = |place| pieces[number / pieces.len().pow(place) % pieces.len()];
            let text: String = (0..5).map(piece).collect();
            let is_valid = serde_json::from_str::<&serde_json::value::RawValue>(&text).is_ok();
            assert_eq!(checked(&text).is_ok(), is_valid, "{text}");
            assert_eq!(for_each_child(&text, &mut |_, _| Ok(())).is_ok(), is_valid, "{text}");
        }
    }

    #[test]
    fn finds_a_special_byte_at_any_place() {
        for special in ["\"", "\\", "\u{1f}", "\0"] {
            for place in 0..20 {
                let text = format!("{}{special}{}", "é !#]".repeat(place), "x".repeat(place));
                assert_eq!(plain_length(text.as_bytes()), place * 6);
            }
        }
    }

    #[test]
    fn needs_no_stack() {
        let deep = "[{\"a\":".repeat(500_000) + "1" + &"}]".repeat(500_000);
        assert!(checked(&deep).is_ok());
        assert!(checked(&deep[1..]).is_err());
    }
}
