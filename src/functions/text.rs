//! Text functions that DataFusion lacks, or has with another meaning.

use datafusion::arrow::datatypes::DataType;

use super::class::TEXT;
use super::kernel::Kernel;
use super::rows::{INTEGER, Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt::Steps;

pub fn kernels() -> Vec<Kernel> {
    let texts = || DataType::new_list(TEXT, true);
    vec![
        row_kernel!("pad_left", [TEXT, INTEGER, TEXT], TEXT, |row| pad(row, true)),
        row_kernel!("pad_right", [TEXT, INTEGER, TEXT], TEXT, |row| pad(row, false)),
        row_kernel!("checked_repeat", [TEXT, INTEGER], TEXT, repeat),
        row_kernel!("checked_replace", [TEXT, TEXT, TEXT], TEXT, replace),
        row_kernel!("text_join", [texts(), TEXT], TEXT, join),
        row_kernel!("checked_chr", [INTEGER], TEXT, chr),
        row_kernel!("text_overlay", [TEXT, TEXT, INTEGER, INTEGER], TEXT, overlay),
        row_kernel!("text_split", [TEXT, TEXT], texts(), split),
        row_kernel!("trim_left", [TEXT, TEXT], TEXT, |row| {
            Ok(Value::text(row.text(0).trim_start_matches(one_of(row.text(1)))))
        }),
        row_kernel!("trim_right", [TEXT, TEXT], TEXT, |row| {
            Ok(Value::text(row.text(0).trim_end_matches(one_of(row.text(1)))))
        }),
        row_kernel!("edit_distance", [TEXT, TEXT], DataType::Int32, |row| {
            edit_distance(row.text(0), row.text(1)).map(Value::count)
        }),
        row_kernel!("unistr", [TEXT], TEXT, |row| unescaped(row.text(0)).map(Value::text)),
        row_kernel!("like_escape", [TEXT, TEXT], TEXT, like_escape),
        row_kernel!("similar_to_regex", [TEXT, TEXT], TEXT, |row| {
            similar_to_regex(row.text(0), escape_character(row.text(1))?).map(Value::text)
        }),
        row_kernel!("is_uuid", [TEXT], DataType::Boolean, |row| {
            Ok(Value::Boolean(uuid::Uuid::try_parse(row.text(0)).is_ok()))
        }),
        row_kernel!("canonical_uuid", [TEXT], TEXT, canonical_uuid),
    ]
}

/// The first `count` characters of a text, and the rest.
fn split_after(text: &str, count: i64) -> (&str, &str) {
    let end = text.char_indices().nth(count.try_into().unwrap_or(0));
    text.split_at(end.map_or(text.len(), |(end, _)| end))
}

fn pad<'a>(row: &Row<'a>, on_left: bool) -> Result<Value<'a>> {
    let length = usize::try_from(row.integer(1)).unwrap_or(0);
    let filler = row.text(2);
    let (text, _) = split_after(row.text(0), row.integer(1));
    let missing = length - text.chars().count();
    if missing == 0 || filler.is_empty() {
        return Ok(Value::text(text));
    }
    let widest = filler.chars().map(char::len_utf8).max().unwrap_or(1);
    row.room.for_value(missing.saturating_mul(widest))?;

    let mut out = String::with_capacity(text.len() + missing);
    out.extend(filler.chars().cycle().take(missing));
    out.insert_str(if on_left { out.len() } else { 0 }, text);
    Ok(Value::text(out))
}

fn repeat<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let times = usize::try_from(row.integer(1)).unwrap_or(0);
    row.room.for_value(row.text(0).len().saturating_mul(times))?;
    Ok(Value::text(row.text(0).repeat(times)))
}

fn replace<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let [text, old, new] = [0, 1, 2].map(|position| row.text(position));
    if old.is_empty() || !text.contains(old) {
        return Ok(Value::text(text));
    }

    // The matches are counted only if it could matter how many there are.
    let growth = |matches: usize| matches.saturating_mul(new.len().saturating_sub(old.len()));
    let size = |matches| text.len().saturating_add(growth(matches));
    if new.len() > old.len() && row.room.for_value(size(text.len() / old.len())).is_err() {
        row.room.for_value(size(text.matches(old).count()))?;
    }
    Ok(Value::text(text.replace(old, new)))
}

/// `array_to_string`, which leaves out the NULLs.
fn join<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let parts: Vec<&str> = row.texts(0).flatten().collect();
    let separator = row.text(1);
    row.room.for_value(parts.iter().map(|part| part.len() + separator.len()).sum())?;
    Ok(Value::text(parts.join(separator)))
}

fn chr<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let code = row.integer(0);
    match u32::try_from(code).ok().and_then(char::from_u32) {
        _ if code < 0 => {
            Err(ErrorKind::InvalidParameterValue.error("character number must be positive"))
        }
        Some('\0') => Err(ErrorKind::ProgramLimitExceeded.error("null character not permitted")),
        Some(character) => Ok(Value::text(character.to_string())),
        None => Err(ErrorKind::ProgramLimitExceeded
            .error(format!("requested character not valid for encoding: {code}"))),
    }
}

pub fn negative_length() -> Error {
    ErrorKind::SubstringError.error("negative substring length not allowed")
}

/// For `overlay`: how many characters or bytes come before what is replaced, and before what
/// follows it.
pub fn overlay_bounds(row: &Row) -> Result<(i64, i64)> {
    let start = row.integer(2);
    if start <= 0 {
        return Err(negative_length());
    }
    match start.checked_add(row.integer(3)).map(i32::try_from) {
        Some(Ok(end)) => Ok((start - 1, i64::from(end.max(1)) - 1)),
        _ => Err(ErrorKind::NumericValueOutOfRange.error("integer out of range")),
    }
}

fn overlay<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let (start, end) = overlay_bounds(row)?;
    let (before, _) = split_after(row.text(0), start);
    let (_, after) = split_after(row.text(0), end);
    Ok(Value::text([before, row.text(1), after].concat()))
}

/// DuckDB's `string_split`, to which an empty separator means every character.
fn split<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let text = row.text(0);
    Ok(Value::List(match row.text(1) {
        "" => text.split_inclusive(|_: char| true).map(Value::text).collect(),
        separator => text.split(separator).map(Value::text).collect(),
    }))
}

/// A test for the characters of `set`, which is quick however many they are.
fn one_of(set: &str) -> impl Fn(char) -> bool {
    let mut set: Vec<char> = set.chars().collect();
    set.sort_unstable();
    move |character| set.binary_search(&character).is_ok()
}

/// Levenshtein's distance: how many characters must be added, dropped or replaced.
fn edit_distance(from: &str, to: &str) -> Result<usize> {
    // From the part of `from` that has been read, to each start of `to` but the empty one.
    let mut distances: Vec<usize> = (1..=to.chars().count()).collect();
    let mut distance = distances.len();
    let mut steps = Steps::default();
    for (read, own) in from.chars().enumerate() {
        steps.take(distances.len())?;
        let mut without_both = read;
        distance = read + 1;
        for (other, without_own) in to.chars().zip(&mut distances) {
            let replaced = without_both + usize::from(own != other);
            distance = replaced.min(distance + 1).min(*without_own + 1);
            without_both = std::mem::replace(without_own, distance);
        }
    }
    Ok(distance)
}

/// Reads the escapes `\XXXX`, `\+XXXXXX`, `\uXXXX` and `\UXXXXXXXX`.
fn unescaped(mut rest: &str) -> Result<String> {
    // The units are UTF-16's, since two escapes may be the halves of one character.
    let mut units = Vec::new();
    while let Some((before, after)) = rest.split_once('\\') {
        units.extend(before.encode_utf16());
        let digits = match after.bytes().next() {
            Some(b'\\') => {
                units.push(u16::from(b'\\'));
                rest = &after[1..];
                continue;
            }
            Some(b'u') => 1..5,
            Some(b'+') => 1..7,
            Some(b'U') => 1..9,
            _ => 0..4,
        };
        let code = after.get(digits.clone()).filter(|code| !code.starts_with('+'));
        let code = code.and_then(|code| u32::from_str_radix(code, 16).ok()).ok_or_else(|| {
            ErrorKind::SyntaxError
                .error("invalid Unicode escape")
                .with_hint(r"Unicode escapes must be \XXXX, \+XXXXXX, \uXXXX, or \UXXXXXXXX.")
        })?;
        match (u16::try_from(code), char::from_u32(code)) {
            (Ok(unit @ 1..), _) => units.push(unit),
            (Err(_), Some(wide)) => units.extend_from_slice(wide.encode_utf16(&mut [0; 2])),
            _ => {
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("invalid Unicode code point: {code:04X}")));
            }
        }
        rest = &after[digits.end..];
    }
    units.extend(rest.encode_utf16());
    String::from_utf16(&units)
        .map_err(|_| ErrorKind::SyntaxError.error("invalid Unicode surrogate pair"))
}

fn escape_character(escape: &str) -> Result<Option<char>> {
    if escape.chars().nth(1).is_some() {
        return Err(ErrorKind::InvalidEscapeSequence
            .error("invalid escape string")
            .with_hint("Escape string must be empty or one character."));
    }
    Ok(escape.chars().next())
}

/// The same LIKE pattern with a backslash as its escape.
fn like_escape<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let escape = escape_character(row.text(1))?;
    let mut out = String::new();
    let mut characters = row.text(0).chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => {
                out.push('\\');
                out.extend(characters.next());
            }
            '\\' => out.push_str(r"\\"),
            _ => out.push(character),
        }
    }
    Ok(Value::text(out))
}

/// The regular expression that a pattern of SIMILAR TO stands for.
///
/// Two escaped quotes mark the part that `substring` gives. The part before it takes as little as
/// it can: `%#"b_#"%` becomes `^(?:.*){1,1}?(b.){1,1}(?:.*)$`.
fn similar_to_regex(pattern: &str, escape: Option<char>) -> Result<String> {
    let mut out = String::from("^(?:");
    let mut separators = ["){1,1}?(", "){1,1}(?:"].into_iter();
    let mut open_brackets = 0;
    let mut characters = pattern.chars();
    while let Some(character) = characters.next() {
        match character {
            _ if Some(character) == escape => match characters.next() {
                Some('"') if open_brackets == 0 => {
                    out.push_str(separators.next().ok_or_else(too_many_separators)?);
                }
                Some(escaped) => out.extend(['\\', escaped]),
                None => {}
            },
            '\\' => out.push_str(r"\\"),
            '[' => {
                out.push('[');
                open_brackets += 1;
                // A bracket that comes first in a class is a member of it.
                let rest = characters.as_str();
                let first = ["]", "^]"].into_iter().find(|first| rest.starts_with(first));
                let length = first.filter(|_| open_brackets == 1).map_or(0, str::len);
                out.extend(characters.by_ref().take(length));
            }
            _ if open_brackets > 0 => {
                out.push(character);
                open_brackets -= usize::from(character == ']');
            }
            '%' => out.push_str(".*"),
            '_' => out.push('.'),
            '(' => out.push_str("(?:"),
            '.' | '^' | '$' => out.extend(['\\', character]),
            _ => out.push(character),
        }
    }
    Ok(out + ")$")
}

fn too_many_separators() -> Error {
    ErrorKind::InvalidUseOfEscapeCharacter.error(
        "SQL regular expression may not contain more than two escape-double-quote separators",
    )
}

fn canonical_uuid<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    Ok(Value::text(uuid_text(row.text(0))?))
}

/// The one spelling in which a `uuid` is held.
pub fn uuid_text(text: &str) -> Result<String> {
    let uuid = uuid::Uuid::try_parse(text).map_err(|_| {
        ErrorKind::InvalidTextRepresentation
            .error(format!("invalid input syntax for type uuid: \"{text}\""))
    })?;
    Ok(uuid.to_string())
}
