//! Puts arrays and objects together from JSON texts, with the spacing that PostgreSQL gives each.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewBuilder};

use super::rows::{Row, Text};
use super::scan::{Kind, write_quoted};
use super::text::{as_text, children};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::kernel::Call;

/// `json_built(comma, colon, items...)`: an object of keys and values in turn, or if `colon` is
/// empty, an array.
pub fn built(call: &Call) -> Result<ArrayRef> {
    let comma = call.constant(0, "a separator")?;
    let colon = call.constant(1, "a separator")?;
    let is_object = !colon.is_empty();
    let items = (2..call.values.len()).map(|position| call.texts(position));
    let items = items.collect::<Result<Vec<_>>>()?;

    let mut results = StringViewBuilder::with_capacity(call.rows);
    let mut out = String::new();
    for row in 0..call.rows {
        out.clear();
        out.push(if is_object { '{' } else { '[' });
        for (position, column) in items.iter().enumerate() {
            let item = column.is_valid(row).then(|| column.value(row));
            let is_key = is_object && position % 2 == 0;
            if position > 0 {
                out.push_str(if is_object && !is_key { colon } else { comma });
            }
            match item {
                None if is_key => return Err(null_key()),
                Some(key) if is_key && Kind::of(key) != Kind::String => write_quoted(key, &mut out),
                item => out.push_str(item.unwrap_or("null")),
            }
        }
        out.push(if is_object { '}' } else { ']' });
        results.append_value(&out);
    }
    Ok(Arc::new(results.finish()))
}

fn null_key() -> Error {
    ErrorKind::InvalidParameterValue.error("the key of a JSON object must not be null")
}

/// An array of a list of JSON texts, with a separator between them.
pub fn array_of<'a>(row: &Row<'a>) -> Text<'a> {
    let elements: Vec<&str> = row.lists[0].iter().map(|item| item.unwrap_or("null")).collect();
    Ok(Some(format!("[{}]", elements.join(row.texts[0])).into()))
}

/// An object of a list of texts such as `"a" : 1`. One is NULL if its key was.
pub fn object_of<'a>(row: &Row<'a>) -> Text<'a> {
    let members: Option<Vec<&str>> = row.lists[0].iter().copied().collect();
    Ok(Some(format!("{{ {} }}", members.ok_or_else(null_key)?.join(", ")).into()))
}

/// `json_object` of one list of keys and values in turn, or of a list of each.
pub fn object_of_texts<'a>(row: &Row<'a>) -> Text<'a> {
    let pairs: Vec<(Option<&str>, Option<&str>)> = match &row.lists[..] {
        [both] if both.len() % 2 == 0 => both.chunks(2).map(|pair| (pair[0], pair[1])).collect(),
        [keys, values] if keys.len() == values.len() => {
            keys.iter().copied().zip(values.iter().copied()).collect()
        }
        _ => {
            return Err(
                ErrorKind::ArraySubscriptError.error("there must be as many values as keys")
            );
        }
    };

    let mut out = String::from("{");
    for (position, (key, value)) in pairs.into_iter().enumerate() {
        let key = key.ok_or_else(|| {
            ErrorKind::NullValueNotAllowed.error("null value not allowed for object key")
        })?;
        out.push_str(if position > 0 { ", " } else { "" });
        write_quoted(key, &mut out);
        out.push_str(" : ");
        match value {
            Some(value) => write_quoted(value, &mut out),
            None => out.push_str("null"),
        }
    }
    out.push('}');
    Ok(Some(out.into()))
}

/// A JSON array as the literal of an SQL array. A JSON string is taken to hold one already.
pub fn array_literal<'a>(row: &Row<'a>) -> Text<'a> {
    let json = row.texts[0];
    if Kind::of(json) != Kind::Array {
        return as_text(json);
    }

    let mut items = Vec::new();
    for (_, element) in children(json, Kind::Array)? {
        if Kind::of(element) == Kind::Array {
            return Err(ErrorKind::FeatureNotSupported
                .error("reading nested JSON arrays as an SQL array is not supported"));
        }
        items.push(match as_text(element)? {
            Some(text) => format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"")),
            None => "NULL".to_owned(),
        });
    }
    Ok(Some(format!("{{{}}}", items.join(",")).into()))
}
