//! LIKE with patterns that are not known beforehand, or an array of them, or a huge one.
//!
//! An ordinary constant pattern is left to Arrow's LIKE, which compiles it once.

use datafusion::arrow::datatypes::DataType;

use super::class::TEXT;
use super::kernel::Kernel;
use super::regex::is_match;
use super::rows::{Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};
use crate::interrupt::Steps;

pub fn kernels() -> Vec<Kernel> {
    let patterns = DataType::new_list(TEXT, true);
    vec![
        row_kernel!("text_like", [TEXT, TEXT], DataType::Boolean, |row| {
            is_like(row.text(0), row.text(1)).map(Value::Boolean)
        }),
        row_kernel!("text_ilike", [TEXT, TEXT], DataType::Boolean, |row| {
            is_like(&lowered(row.text(0)), &lowered(row.text(1))).map(Value::Boolean)
        }),
        row_kernel!("any_pattern", [TEXT, patterns, TEXT], DataType::Boolean, any_pattern),
    ]
}

/// Whether an operator, such as `~~*` or `!~`, holds for a text and any pattern that is not NULL.
fn any_pattern<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let text = row.text(0);
    let is_negated = row.text(2).starts_with('!');
    for pattern in row.texts(1).flatten() {
        let matches = match row.text(2).trim_start_matches('!') {
            "~~" => is_like(text, pattern)?,
            "~~*" => is_like(&lowered(text), &lowered(pattern))?,
            "~*" => is_match(text, pattern, "i")?,
            _ => is_match(text, pattern, "")?,
        };
        if matches != is_negated {
            return Ok(Value::Boolean(true));
        }
    }
    Ok(Value::Boolean(false))
}

/// Each character in lower case by itself, so that it stays one and its neighbours do not matter.
fn lowered(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    text.chars().filter_map(|character| character.to_lowercase().next()).collect()
}

fn is_like(text: &str, pattern: &str) -> Result<bool> {
    if pattern.contains(['_', '\\']) {
        return matches_by_character(text, pattern);
    }
    let Some((first, later)) = pattern.split_once('%') else { return Ok(text == pattern) };
    let (between, last) = later.rsplit_once('%').unwrap_or(("", later));
    let inside = text.strip_prefix(first).and_then(|rest| rest.strip_suffix(last));
    let rest = inside.and_then(|inside| {
        between.split('%').try_fold(inside, |rest, part| Some(rest.split_once(part)?.1))
    });
    Ok(rest.is_some())
}

/// Text and pattern are read side by side. Where they differ, the last `%` takes one character more,
/// and reading goes on from there.
fn matches_by_character(text: &str, pattern: &str) -> Result<bool> {
    let mut text = text.chars();
    let mut pattern = pattern.chars();
    let mut after_percent = None;
    let mut steps = Steps::default();
    loop {
        steps.take(1)?;
        let agree = match pattern.next() {
            Some('%') => {
                after_percent = Some((text.clone(), pattern.clone()));
                true
            }
            Some('_') => text.next().is_some(),
            Some('\\') => text.next() == Some(pattern.next().ok_or_else(unfinished_escape)?),
            Some(wanted) => text.next() == Some(wanted),
            None if text.as_str().is_empty() => return Ok(true),
            None => false,
        };
        if !agree {
            let Some((later_text, later_pattern)) = &mut after_percent else { return Ok(false) };
            if later_text.next().is_none() {
                return Ok(false);
            }
            text = later_text.clone();
            pattern = later_pattern.clone();
        }
    }
}

pub fn unfinished_escape() -> Error {
    ErrorKind::InvalidEscapeSequence.error("LIKE pattern must not end with escape character")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percent_sign_takes_as_much_as_the_rest_needs() {
        for pattern in ["%", "%na", "b%n%a", "______", "%an_", r"\banana%"] {
            assert!(is_like("banana", pattern).unwrap(), "{pattern}");
        }
        for pattern in ["", "%an", "banana_", "a%", "bana%ana", "%n%n%n%", r"banan\%"] {
            assert!(!is_like("banana", pattern).unwrap(), "{pattern}");
        }
    }
}
