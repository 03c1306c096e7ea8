//! Cuts a text into tokens, and passes over the blanks and comments between them.

use crate::error::{Error, ErrorKind, Result};
use crate::interrupt::make_room;

const OPERATOR_CHARACTERS: &[u8] = b"+-*/<>=~!@#%^&|`?";
/// PostgreSQL's `NAMEDATALEN`, less one.
const LONGEST_OPERATOR: usize = 63;
/// How many bytes of a token an error quotes.
const LONGEST_QUOTE: usize = 200;
/// What a token takes in a syntax tree, and then in plans. Measured on long lists of constants.
const BYTES_TO_PARSE: usize = 250;
const BYTES_TO_PLAN: usize = 500;
/// How often the text of a token is copied on the way.
const COPIES: usize = 8;

/// The sorts of token.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// A keyword or a bare name.
    Word,
    QuotedName,
    /// A string in any of its spellings.
    Text,
    Number,
    /// `$1`.
    Parameter,
    Operator,
    /// A bracket, `,`, `.`, `:`, `::`, `:=` or `=>`.
    Punctuation,
    /// A semicolon, or the end of the text.
    End,
}

/// A piece of the text, by its offsets in bytes.
#[derive(Debug, Clone, Copy)]
pub struct Token {
    pub kind: Kind,
    pub start: usize,
    pub end: usize,
    /// Whether it is a parenthesis around a query. The reader works this out.
    pub opens_query: bool,
}

/// The tokens of a text. The last is an empty one of the kind [`Kind::End`].
pub fn tokenize(text: &str) -> Result<Vec<Token>> {
    let mut tokens = Vec::new();
    let mut end = 0;
    loop {
        let start = after_blanks(text, end)?;
        let (kind, length) = first_token(&text[start..])
            .map_err(|problem| error_at(text, start, text.len(), problem))?;
        end = start + length;
        tokens.push(Token { kind, start, end, opens_query: false });
        if length == 0 {
            make_room(memory_to_run(&tokens), "a statement of this length")?;
            return Ok(tokens);
        }
        if tokens.len().is_power_of_two() {
            make_room(tokens.len() * BYTES_TO_PARSE, "a statement of this length")?;
        }
    }
}

/// About how much memory a script takes. It is parsed whole, and planned a statement at a time.
fn memory_to_run(tokens: &[Token]) -> usize {
    let to_plan = |token: &Token| BYTES_TO_PLAN + COPIES * (token.end - token.start);
    let statements = tokens.split(|token| token.kind == Kind::End);
    let largest = statements.map(|tokens| tokens.iter().map(to_plan).sum::<usize>()).max();
    tokens.len() * BYTES_TO_PARSE + largest.unwrap_or(0)
}

/// An error that quotes the text from `start` to `end`, and points at it.
pub fn error_at(text: &str, start: usize, end: usize, problem: &str) -> Error {
    let near = &text[start..end];
    let message = match &near[..near.floor_char_boundary(LONGEST_QUOTE)] {
        "" => format!("{problem} at end of input"),
        near => format!("{problem} at or near \"{near}\""),
    };
    ErrorKind::SyntaxError.error(message).with_position(text[..start].chars().count() + 1)
}

/// The offset of the next token, at or after `offset`.
fn after_blanks(text: &str, mut offset: usize) -> Result<usize> {
    loop {
        let rest = text[offset..].trim_start();
        offset = text.len() - rest.len();
        if rest.starts_with("--") {
            offset += line_length(rest);
        } else if rest.starts_with("/*") {
            let unterminated = || error_at(text, offset, text.len(), "unterminated /* comment");
            offset += comment_length(rest.as_bytes()).ok_or_else(unterminated)?;
        } else {
            return Ok(offset);
        }
    }
}

fn line_length(text: &str) -> usize {
    text.find(['\n', '\r']).unwrap_or(text.len())
}

/// The length of a comment in `/*` and `*/`, which may hold others.
fn comment_length(bytes: &[u8]) -> Option<usize> {
    let mut depth = 0;
    let mut length = 0;
    loop {
        match bytes.get(length..length + 2)? {
            b"/*" => depth += 1,
            b"*/" if depth == 1 => return Some(length + 2),
            b"*/" => depth -= 1,
            _ => {
                length += 1;
                continue;
            }
        }
        length += 2;
    }
}

/// The kind and length of the token that a text starts with, or what is wrong with it.
fn first_token(text: &str) -> Result<(Kind, usize), &'static str> {
    let string = |prefix: usize, has_escapes: bool| {
        let length = string_length(&text[prefix..], has_escapes, |_| {});
        length.map(|length| (Kind::Text, prefix + length)).ok_or("unterminated quoted string")
    };
    let name = |prefix: usize| {
        let length = quoted_length(&text.as_bytes()[prefix..], false);
        let token = length.map(|length| (Kind::QuotedName, prefix + length));
        token.ok_or("unterminated quoted identifier")
    };
    match text.as_bytes() {
        [] => Ok((Kind::End, 0)),
        [b';', ..] => Ok((Kind::End, 1)),
        [b'\'', ..] => string(0, false),
        [b'e' | b'E', b'\'', ..] => string(1, true),
        [b'b' | b'B' | b'n' | b'N' | b'x' | b'X', b'\'', ..] => string(1, false),
        [b'u' | b'U', b'&', b'\'', ..] => string(2, false),
        [b'"', ..] => name(0),
        [b'u' | b'U', b'&', b'"', ..] => name(2),
        [b'$', ..] => dollar_token(text),
        bytes @ ([b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..]) => {
            Ok((Kind::Number, number_length(bytes)))
        }
        [b':', b':' | b'=', ..] | [b'=', b'>', ..] => Ok((Kind::Punctuation, 2)),
        [first, ..] if b"()[]{},.:".contains(first) => Ok((Kind::Punctuation, 1)),
        // No operator starts so, and these are two, as in `a=~b`.
        [b'=' | b'+' | b'*', b'~' | b'@', ..] => Ok((Kind::Operator, 1)),
        bytes @ [first, ..] if OPERATOR_CHARACTERS.contains(first) => {
            Ok((Kind::Operator, operator_length(bytes)))
        }
        bytes @ [first, ..] if is_in_word(*first) => {
            Ok((Kind::Word, count(bytes, |byte| is_in_word(byte) || byte == b'$')))
        }
        _ => Err("syntax error"),
    }
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}

/// How many of the first bytes pass a test.
fn count(bytes: &[u8], test: fn(u8) -> bool) -> usize {
    bytes.iter().take_while(|byte| test(**byte)).count()
}

/// The length of what stands in the quotes that `bytes` start with, those included.
fn quoted_length(bytes: &[u8], has_escapes: bool) -> Option<usize> {
    let quote = *bytes.first()?;
    let mut length = 1;
    loop {
        length += match *bytes.get(length)? {
            b'\\' if has_escapes => 2,
            byte if byte != quote => 1,
            _ if bytes.get(length + 1) == Some(&quote) => 2,
            _ => return Some(length + 1),
        };
    }
}

/// The length of a string, which goes on in further quotes if a line ends before them. `each` is
/// given what stands inside each pair of quotes.
pub fn string_length(text: &str, has_escapes: bool, mut each: impl FnMut(&str)) -> Option<usize> {
    let mut start = 0;
    loop {
        let end = start + quoted_length(&text.as_bytes()[start..], has_escapes)?;
        each(&text[start + 1..end - 1]);

        let mut rest = text[end..].trim_ascii_start();
        while rest.starts_with("--") {
            rest = rest[line_length(rest)..].trim_ascii_start();
        }
        start = text.len() - rest.len();
        if !rest.starts_with('\'') || !text[end..start].contains(['\n', '\r']) {
            return Some(end);
        }
    }
}

/// A parameter, or a string such as `$tag$it's$tag$`.
fn dollar_token(text: &str) -> Result<(Kind, usize), &'static str> {
    let after = &text.as_bytes()[1..];
    let digits = count(after, |byte| byte.is_ascii_digit());
    if digits > 0 {
        return Ok((Kind::Parameter, 1 + digits));
    }
    let tag = count(after, is_in_word);
    if after.get(tag) != Some(&b'$') {
        return Err("syntax error");
    }
    let (delimiter, rest) = text.split_at(tag + 2);
    let inside = rest.find(delimiter).ok_or("unterminated dollar-quoted string")?;
    Ok((Kind::Text, inside + 2 * delimiter.len()))
}

/// The base of a number that starts as `0x1F`, `0o17` or `0b11` do.
pub fn radix(number: &[u8]) -> Option<u32> {
    match number {
        [b'0', b'x' | b'X', ..] => Some(16),
        [b'0', b'o' | b'O', b'0'..=b'9', ..] => Some(8),
        [b'0', b'b' | b'B', b'0'..=b'9', ..] => Some(2),
        _ => None,
    }
}

fn number_length(bytes: &[u8]) -> usize {
    if radix(bytes).is_some() {
        return count(bytes, is_in_word);
    }
    let after_digits = |mut length: usize| {
        while let [b'0'..=b'9', ..] | [b'_', b'0'..=b'9', ..] = bytes[length..] {
            length += 1;
        }
        length
    };
    let mut length = after_digits(0);
    if bytes.get(length) == Some(&b'.') {
        length = after_digits(length + 1);
    }
    match bytes[length..] {
        [b'e' | b'E', b'0'..=b'9', ..] | [b'e' | b'E', b'+' | b'-', b'0'..=b'9', ..] => {
            after_digits(length + 2)
        }
        _ => length,
    }
}

/// An operator is a run of signs that stops at a comment. The `+` and `-` at its end belong to the
/// operand, as in `a<-1`, but for JSON's `#-`.
fn operator_length(bytes: &[u8]) -> usize {
    let goes_on = |&length: &usize| match &bytes[length..] {
        [] | [b'-', b'-', ..] | [b'/', b'*', ..] => false,
        [next, ..] => OPERATOR_CHARACTERS.contains(next),
    };
    let mut length = 1 + (1..LONGEST_OPERATOR).take_while(goes_on).count();
    while matches!(bytes[..length], [_, .., b'+' | b'-']) && &bytes[..length] != b"#-" {
        length -= 1;
    }
    length
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pieces(text: &str) -> String {
        let tokens = tokenize(text).unwrap();
        let pieces: Vec<_> = tokens.iter().map(|token| &text[token.start..token.end]).collect();
        pieces.join(" ").trim_end().to_owned()
    }

    #[test]
    fn a_sign_after_an_operator_is_its_own_token() {
        assert_eq!(pieces("a<-1!=+-2#-b->>-1"), "a < - 1 != + - 2 #- b ->> - 1");
        assert_eq!(pieces("f(a=>-1,b:=2)[:3]::t"), "f ( a => - 1 , b := 2 ) [ : 3 ] :: t");
    }

    #[test]
    fn comments_nest_and_end_operators() {
        assert_eq!(pieces("1+/* a /* é */ b */2*--c\r3"), "1 + 2 * 3");
    }

    #[test]
    fn numbers_end_where_they_must() {
        assert_eq!(pieces("1.e5 .5e-3x 1e 1_000 256MB"), "1.e5 .5e-3 x 1 e 1_000 256 MB");
    }

    #[test]
    fn a_string_goes_on_only_over_a_line_end() {
        assert_eq!(tokenize("'a' -- b\n 'c'").unwrap().len(), 2);
        assert_eq!(tokenize("'a' 'c'").unwrap().len(), 3);
        assert_eq!(pieces(r"E'\''$a$;$$'$a$x$1"), r"E'\'' $a$;$$'$a$ x$1");
    }

    #[test]
    fn what_is_left_open_is_an_error() {
        for text in ["'a", "\"é", r"E'\", r"E'\'", "$a$b$", "$", "/* /* */", "/*/", "\\"] {
            assert_eq!(tokenize(text).unwrap_err().sqlstate(), "42601", "{text}");
        }
    }
}
