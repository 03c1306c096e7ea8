//! Matches a text with an array of patterns, as in `name LIKE ANY (patterns)`.
//!
//! A single pattern, or an array that is spelled out, is left to Arrow's faster LIKE.

use datafusion::arrow::datatypes::DataType;

use super::class::TEXT;
use super::kernel::Kernel;
use super::regex::is_match;
use super::rows::{Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    let patterns = DataType::new_list(TEXT, true);
    vec![row_kernel!("any_pattern", [TEXT, patterns, TEXT], DataType::Boolean, any_pattern)]
}

/// Whether an operator, such as `~~*` or `!~`, holds for a text and any pattern that is not NULL.
fn any_pattern<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let text = row.text(0);
    let is_negated = row.text(2).starts_with('!');
    for pattern in row.texts(1).flatten() {
        let matches = match row.text(2).trim_start_matches('!') {
            "~~" => is_like(text, pattern)?,
            "~~*" => is_like(&text.to_lowercase(), &pattern.to_lowercase())?,
            "~*" => is_match(text, pattern, "i")?,
            _ => is_match(text, pattern, "")?,
        };
        if matches != is_negated {
            return Ok(Value::Boolean(true));
        }
    }
    Ok(Value::Boolean(false))
}

/// Text and pattern are read side by side. Where they differ, the last `%` takes one character more,
/// and reading goes on from there.
fn is_like(text: &str, pattern: &str) -> Result<bool> {
    let mut text = text.chars();
    let mut pattern = pattern.chars();
    let mut after_percent = None;
    loop {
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
        for pattern in ["", "%an", "banana_", "a%", r"banan\%"] {
            assert!(!is_like("banana", pattern).unwrap(), "{pattern}");
        }
    }
}
