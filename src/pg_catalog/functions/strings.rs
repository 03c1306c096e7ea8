//! Functions on text. One whose result can be many times its input checks the size before it
//! allocates.

use std::collections::BTreeSet;

use super::{Context, Declarations};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::names;
use crate::pg_catalog::value::{Value, check_size};

pub const ALL: Declarations = &[
    ("lower(text) text", |_, a| Ok(a[0].text().to_lowercase().into())),
    ("upper(text) text", |_, a| Ok(a[0].text().to_uppercase().into())),
    ("length|char_length|character_length(text) int4", |_, a| {
        Ok(a[0].text().chars().count().into())
    }),
    ("lax concat(shown*) text", |_, a| Ok(a.iter().map(Value::text).collect::<String>().into())),
    ("lax concat_ws(text, shown*) text", |_, a| {
        if a[0].is_null() { Ok(Value::Null) } else { join(&a[1..], &a[0]) }
    }),
    ("starts_with|^@(text, text) bool", |_, a| Ok(a[0].text().starts_with(a[1].text()).into())),
    ("strpos(text, text) int4", |_, a| {
        Ok(a[0]
            .text()
            .find(a[1].text())
            .map_or(0, |at| a[0].text()[..at].chars().count() + 1)
            .into())
    }),
    ("substr(text, int4, int4?) text", substring),
    ("left(text, int4) text", |_, a| {
        Ok(slice(&a[0], 0, if a[1].int() < 0 { from_end(a, -1) } else { a[1].int() }))
    }),
    ("right(text, int4) text", |_, a| {
        Ok(slice(&a[0], if a[1].int() < 0 { -a[1].int() } else { from_end(a, 1) }, i64::MAX))
    }),
    ("btrim(text, text?) text", |_, a| Ok(a[0].text().trim_matches(trimmed(a)).into())),
    ("ltrim(text, text?) text", |_, a| Ok(a[0].text().trim_start_matches(trimmed(a)).into())),
    ("rtrim(text, text?) text", |_, a| Ok(a[0].text().trim_end_matches(trimmed(a)).into())),
    ("replace(text, text, text) text", |_, a| join(&split(&a[0], &a[1])?, &a[2])),
    ("split_part(text, text, int4) text", |_, a| {
        let parts = split(&a[0], &a[1])?;
        let position =
            if a[2].int() < 0 { parts.len() as i64 + a[2].int() } else { a[2].int() - 1 };
        Ok(usize::try_from(position).ok().and_then(|i| parts.get(i)).map_or("", Value::text).into())
    }),
    ("string_to_array(text, text) _text", |_, a| {
        Ok(Value::array(if a[0].text().is_empty() { Vec::new() } else { split(&a[0], &a[1])? }))
    }),
    ("array_to_string(shown[], text) text", |_, a| join(a[0].items(), &a[1])),
    ("quote_literal(shown) text", |_, a| Ok(names::quote_literal(a[0].text()).into())),
    ("lax format(text, shown*) text", format),
    ("lax json_build_object|jsonb_build_object(any*) json", |_, a| {
        let pairs = a
            .chunks(2)
            .map(|pair| (pair[0].text().to_owned(), json(pair.get(1).unwrap_or(&Value::Null))));
        Ok(serde_json::Value::Object(pairs.collect()).to_string().into())
    }),
];

/// The values that are not NULL, with a separator between them.
pub fn join(values: &[Value], separator: &Value) -> Result<Value> {
    check_size(values.len().saturating_mul(separator.text().len()))?;
    let parts: Vec<_> = values.iter().filter(|value| !value.is_null()).map(Value::text).collect();
    Ok(parts.join(separator.text()).into())
}

fn split(text: &Value, separator: &Value) -> Result<Vec<Value>> {
    if separator.text().is_empty() {
        return Ok(vec![text.clone()]);
    }
    check_size(text.text().matches(separator.text()).count() * size_of::<Value>())?;
    Ok(text.text().split(separator.text()).map(Value::from).collect())
}

pub fn substring(_: &Context, arguments: &[Value]) -> Result<Value> {
    let start = arguments[1].int() - 1;
    match arguments.get(2).map(Value::int) {
        Some(..0) => Err(ErrorKind::DataException.error("negative substring length not allowed")),
        length => Ok(slice(&arguments[0], start, length.map_or(i64::MAX, |length| start + length))),
    }
}

fn slice(text: &Value, start: i64, end: i64) -> Value {
    text.text()
        .chars()
        .take(end.max(0) as usize)
        .skip(start.max(0) as usize)
        .collect::<String>()
        .into()
}

fn from_end(arguments: &[Value], sign: i64) -> i64 {
    arguments[0].text().chars().count() as i64 - sign * arguments[1].int()
}

fn trimmed(arguments: &[Value]) -> impl Fn(char) -> bool {
    let characters: BTreeSet<_> = arguments.get(1).map_or(" ", Value::text).chars().collect();
    move |c| characters.contains(&c)
}

fn format(_: &Context, arguments: &[Value]) -> Result<Value> {
    let invalid = |message: &str| ErrorKind::InvalidParameterValue.error(message);
    let (mut text, mut chars, mut values) =
        (String::new(), arguments[0].text().chars(), arguments[1..].iter());
    while let Some(c) = chars.next() {
        let mut value = || values.next().ok_or_else(|| invalid("too few arguments for format()"));
        match if c == '%' { chars.next() } else { Some('%') } {
            Some('%') => text.push(c),
            Some('s') => text += value()?.text(),
            Some('I') => text += &names::quote(value()?.text()),
            Some('L') => match value()? {
                Value::Null => text += "NULL",
                value => text += &names::quote_literal(value.text()),
            },
            _ => return Err(invalid("format() takes only %s, %I, %L and %% in a catalog query")),
        }
    }
    Ok((!arguments[0].is_null()).then_some(text).into())
}

fn json(value: &Value) -> serde_json::Value {
    match value {
        Value::Null => serde_json::Value::Null,
        Value::Bool(value) => (*value).into(),
        Value::Int(value) => (*value).into(),
        Value::Float(_) => value.float().into(),
        Value::Text(text) => (**text).into(),
        Value::Array(items, _) => items.iter().map(json).collect(),
    }
}
