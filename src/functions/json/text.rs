//! What is read from JSON text, or made of it, with its parts spelled as they were.

use std::borrow::Cow;

use super::scan::{Kind, Scanner, checked, for_each_child, unquoted, write_quoted};
use crate::error::{ErrorKind, Result};

/// The way from a value to one directly inside it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step<'a> {
    /// A member of an object. Of several with this key, the last counts.
    Key(&'a str),
    /// The same, but the first counts, as in DuckDB.
    FirstKey(&'a str),
    /// An element of an array, counted from 0, or from the end if negative.
    Position(i64),
}

impl<'a> Step<'a> {
    /// What a word of one of PostgreSQL's paths means in `json`.
    pub fn in_path(word: &'a str, json: &str) -> Self {
        match position(word) {
            Some(position) if Kind::of(json) == Kind::Array => Self::Position(position.into()),
            _ => Self::Key(word),
        }
    }
}

/// A word of a path as a position in an array.
pub fn position(word: &str) -> Option<i32> {
    word.trim_ascii_start().parse().ok()
}

/// Checks a text, and gives the value that a step leads to.
pub fn child<'a>(json: &'a str, step: &Step) -> Result<Option<&'a str>> {
    let wanted = match step {
        Step::Position(from_end @ ..0) => from_end + length(json)? as i64,
        Step::Position(from_start) => *from_start,
        Step::Key(_) | Step::FirstKey(_) => 0,
    };

    let mut found = None;
    let mut position = 0;
    for_each_child(json, &mut |key, value| {
        let is_wanted = match step {
            Step::Position(_) => key.is_empty() && position == wanted,
            Step::Key(name) => !key.is_empty() && unquoted(key)? == *name,
            Step::FirstKey(name) => found.is_none() && !key.is_empty() && unquoted(key)? == *name,
        };
        if is_wanted {
            found = Some(value);
        }
        position += 1;
        Ok(())
    })?;
    Ok(found)
}

fn length(json: &str) -> Result<usize> {
    let mut count = 0;
    for_each_child(json, &mut |_, _| {
        count += 1;
        Ok(())
    })?;
    Ok(count)
}

/// The keys and values of an object, or the elements of an array with empty keys. It is an error if
/// the value is not of the `wanted` kind.
pub fn children(json: &str, wanted: Kind) -> Result<Vec<(&str, &str)>> {
    let mut children = Vec::new();
    let kind = for_each_child(json, &mut |key, value| {
        children.push((key, value));
        Ok(())
    })?;
    if kind != wanted {
        let message = format!("expected a JSON {}, but found {}", wanted.name(), kind.name());
        return Err(ErrorKind::InvalidParameterValue.error(message));
    }
    Ok(children)
}

/// A valid value as `->>` gives it: a string without quotes or escapes, and nothing for `null`.
pub fn as_text(json: &str) -> Result<Option<Cow<'_, str>>> {
    Ok(match Kind::of(json) {
        Kind::Null => None,
        Kind::String => Some(unquoted(checked(json)?)?),
        _ => Some(json.trim_ascii().into()),
    })
}

/// Whether a text is a key of an object, a string in an array, or the string itself.
pub fn has_key(json: &str, name: &str) -> Result<bool> {
    let is_name = |value: &str| -> Result<bool> {
        Ok(Kind::of(value) == Kind::String && unquoted(value)? == name)
    };
    let mut found = false;
    let kind = for_each_child(json, &mut |key, value| {
        found |= is_name(if key.is_empty() { value } else { key })?;
        Ok(())
    })?;
    if kind.is_scalar() { is_name(json.trim_ascii()) } else { Ok(found) }
}

/// A value with no white space, and with `strip_nulls`, no member whose value is `null`.
pub fn compact(json: &str, strip_nulls: bool) -> Result<String> {
    let mut scanner = Scanner::new(checked(json)?);
    let mut out = String::with_capacity(json.len());
    while let Some(next) = scanner.peek() {
        // Commas are dropped, and written anew before each item that needs one.
        if let b',' | b']' | b'}' = next {
            scanner.eat(next);
            out.extend((next != b',').then_some(char::from(next)));
            continue;
        }
        let start = out.len();
        if !out.is_empty() && !out.ends_with(['{', '[', ':']) {
            out.push(',');
        }
        if scanner.open().is_some() {
            out.push(next.into());
            continue;
        }

        let scalar = scanner.scalar()?;
        match next {
            b'"' => write_quoted(&unquoted(scalar)?, &mut out),
            _ => out.push_str(scalar),
        }
        if scanner.eat(b':') {
            out.push(':');
            if strip_nulls && scanner.peek() == Some(b'n') {
                scanner.scalar()?;
                out.truncate(start);
            }
        }
    }
    Ok(out)
}

/// An array or object with `separator` between its own items, in place of their commas.
pub fn respaced(json: &str, separator: &str) -> Result<String> {
    let mut items = Vec::new();
    let kind = for_each_child(json, &mut |key, value| {
        items.push(if key.is_empty() { value.to_owned() } else { format!("{key}:{value}") });
        Ok(())
    })?;
    Ok(match kind {
        Kind::Array => format!("[{}]", items.join(separator)),
        Kind::Object => format!("{{{}}}", items.join(separator)),
        _ => json.to_owned(),
    })
}

/// The value at one of DuckDB's paths: `$.a[0]."b c"[#-1]`, the JSON pointer `/a/0`, or
/// else one key.
pub fn extract<'a>(json: &'a str, path: &str) -> Result<Option<&'a str>> {
    let mut found = Some(json);
    if let Some(pointer) = path.strip_prefix('/') {
        for word in pointer.split('/') {
            let Some(json) = found else { break };
            let key = word.replace("~1", "/").replace("~0", "~");
            found = match word.parse::<u32>() {
                Ok(position) if Kind::of(json) == Kind::Array => {
                    child(json, &Step::Position(position.into()))?
                }
                _ => child(json, &Step::FirstKey(&key))?,
            };
        }
        return Ok(found);
    }

    let Some(mut rest) = path.strip_prefix('$').or(path.is_empty().then_some("")) else {
        return child(json, &Step::FirstKey(path));
    };
    while !rest.is_empty() {
        let step;
        (step, rest) = first_step(rest).ok_or_else(|| match rest {
            _ if rest.starts_with(".*") || rest.starts_with("[*") => ErrorKind::FeatureNotSupported
                .error("a wildcard in a JSON path is not supported")
                .with_hint("Use json_array_elements or json_each."),
            _ => ErrorKind::InvalidParameterValue.error(format!("invalid JSON path \"{path}\"")),
        })?;
        found = found.map_or(Ok(None), |json| child(json, &step))?;
    }
    Ok(found)
}

/// Splits what follows `$` into a step and the rest.
fn first_step(path: &str) -> Option<(Step<'_>, &str)> {
    if let Some(quoted) = path.strip_prefix(".\"") {
        let (key, rest) = quoted.split_once('"')?;
        return (!key.contains('\\')).then_some((Step::FirstKey(key), rest));
    }
    if let Some(bare) = path.strip_prefix('.') {
        let (key, rest) = bare.split_at(bare.find(['.', '[']).unwrap_or(bare.len()));
        return (!key.is_empty() && !key.starts_with('*')).then_some((Step::FirstKey(key), rest));
    }
    let (position, rest) = path.strip_prefix('[')?.split_once(']')?;
    let position = match position.strip_prefix('#') {
        // `#` is the array's length, so alone it is past the end.
        Some("") => i64::MAX,
        Some(from_end) => from_end.parse().ok().filter(|_| from_end.starts_with('-'))?,
        None => position.parse().ok()?,
    };
    Some((Step::Position(position), rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    const DOCUMENT: &str = r#" {"a": [1, 2.50], "b c": {"d": null, "e": "\u00e9"}, "a": 3} "#;

    #[test]
    fn follows_duckdb_paths() -> Result<()> {
        for path in ["$.a[1]", "$.a[#-1]", "$.a[-1]", "/a/1", "$.\"a\"[1]"] {
            assert_eq!(extract(DOCUMENT, path)?, Some("2.50"), "{path}");
        }
        for path in ["$.a[2]", "$.a[#]", "$.a[-3]", "$.a.0", "/a/-1", "a.b", "$[0]"] {
            assert_eq!(extract(DOCUMENT, path)?, None, "{path}");
        }
        for path in ["$.", "$a", "$.a[", "$.a[x]", "$.x[*]"] {
            assert!(extract(DOCUMENT, path).is_err(), "{path}");
        }
        Ok(())
    }

    #[test]
    fn takes_the_last_of_equal_keys() -> Result<()> {
        assert_eq!(child(DOCUMENT, &Step::Key("a"))?, Some("3"));
        Ok(())
    }

    #[test]
    fn strips_nulls_from_objects_alone() -> Result<()> {
        assert_eq!(compact(DOCUMENT, true)?, r#"{"a":[1,2.50],"b c":{"e":"é"},"a":3}"#);
        assert_eq!(compact("[null, {\"a\": null}, []]", true)?, "[null,{},[]]");
        Ok(())
    }
}
