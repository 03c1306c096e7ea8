//! Casts between types, and each type's text form.

use chrono::DateTime;
use datafusion::arrow::compute::kernels::cast_utils::{
    parse_interval_month_day_nano, string_to_datetime,
};

use super::catalog::Catalog;
use super::types::Type;
use super::value::Value;
use crate::error::{Error, ErrorKind, Result};

const DAY_MICROS: i64 = 86_400_000_000;

/// Whether `cast` can convert between the two.
pub fn exists(from: Type, to: Type) -> bool {
    let is_number = |ty: Type| ty.is_integer() || ty.is_float() || ty == Type::BOOL;
    from.converts_to(to)
        || from.is_string()
        || to.is_string()
        || (is_number(from) && is_number(to))
        || from.element().zip(to.element()).is_some_and(|(from, to)| exists(from, to))
}

pub fn cast(value: &Value, from: Type, to: Type, catalog: &Catalog) -> Result<Value> {
    match value {
        Value::Null => Ok(Value::Null),
        Value::Text(text) => parse(text, to, catalog),
        Value::Bool(value) if to.is_string() => parse(&value.to_string(), to, catalog),
        _ if to.is_string() => parse(&text(value, from, catalog), to, catalog),
        Value::Array(items, first) => {
            let element = to.element().ok_or_else(|| no_cast(from, to))?;
            let items = items
                .iter()
                .map(|item| cast(item, from.element().unwrap_or(from), element, catalog));
            Ok(Value::Array(items.collect::<Result<_>>()?, *first))
        }
        _ if to.element().is_some() => Err(no_cast(from, to)),
        _ if to.is_float() => Ok(value.float().into()),
        Value::Int(value) if to == Type::BOOL => Ok((*value != 0).into()),
        Value::Int(value) => integer(Some(*value), to),
        Value::Bool(value) if to.is_integer() => Ok(i64::from(*value).into()),
        Value::Float(_) if to.is_integer() => integer(
            Some(value.float().round()).filter(|v| v.abs() < i64::MAX as f64).map(|v| v as i64),
            to,
        ),
        _ => Ok(value.clone()),
    }
}

pub fn no_cast(from: Type, to: Type) -> Error {
    ErrorKind::DatatypeMismatch.error(format!("cannot cast type {from} to {to}"))
}

/// The value, if it fits the type. `None` is one that overflowed.
pub fn integer(value: Option<i64>, ty: Type) -> Result<Value> {
    let fits = |value: &i64| match ty {
        Type::INT2 => i16::try_from(*value).is_ok(),
        Type::INT4 => i32::try_from(*value).is_ok(),
        _ => !(ty.is_oid() || ty == Type::XID) || u32::try_from(*value).is_ok(),
    };
    let out_of_range = || ErrorKind::NumericValueOutOfRange.error(format!("{ty} out of range"));
    value.filter(fits).map(Value::Int).ok_or_else(out_of_range)
}

/// A value that is not NULL, as a client sees it.
pub fn text(value: &Value, ty: Type, catalog: &Catalog) -> String {
    match value {
        Value::Null => String::new(),
        Value::Bool(value) => if *value { "t" } else { "f" }.to_owned(),
        Value::Int(0) if ty.is_reg() => "-".to_owned(),
        Value::Int(oid) if ty.is_reg() => {
            catalog.name_of(ty, *oid).unwrap_or_else(|| oid.to_string())
        }
        Value::Int(micros) if ty == Type::TIMESTAMPTZ => DateTime::from_timestamp_micros(*micros)
            .map_or_else(|| "infinity".to_owned(), |time| time.format("%F %T%.f+00").to_string()),
        Value::Int(micros) if ty == Type::INTERVAL => {
            let (sign, seconds, fraction) = (
                if *micros < 0 { "-" } else { "" },
                micros.unsigned_abs() / 1_000_000,
                micros.unsigned_abs() % 1_000_000,
            );
            let text = format!(
                "{sign}{:02}:{:02}:{:02}.{fraction:06}",
                seconds / 3600,
                seconds / 60 % 60,
                seconds % 60
            );
            text.trim_end_matches('0').trim_end_matches('.').to_owned()
        }
        Value::Int(value) => value.to_string(),
        Value::Float(_) => value.float().to_string(),
        Value::Text(text) => text.to_string(),
        Value::Array(items, _) => {
            let element = ty.element().unwrap_or(Type::TEXT);
            let items = items.iter().map(|item| match item {
                Value::Null => "NULL".to_owned(),
                item => quote_element(text(item, element, catalog)),
            });
            let items: Vec<_> = items.collect();
            match ty {
                Type::INT2VECTOR | Type::OIDVECTOR => items.join(" "),
                Type::RECORD => format!("({})", items.join(",")),
                _ => format!("{{{}}}", items.join(",")),
            }
        }
    }
}

fn quote_element(text: String) -> String {
    if text.is_empty()
        || text.eq_ignore_ascii_case("null")
        || text.contains(['{', '}', ',', '"', '\\', ' ', '\n'])
    {
        format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
    } else {
        text
    }
}

fn parse(text: &str, ty: Type, catalog: &Catalog) -> Result<Value> {
    let invalid = || {
        ErrorKind::InvalidTextRepresentation
            .error(format!("invalid input syntax for type {ty}: \"{text}\""))
    };
    let trimmed = text.trim();
    match ty {
        Type::CHAR => Ok(text.chars().take(1).collect::<String>().into()),
        _ if ty.is_string() => Ok(text.into()),
        Type::BOOL => match trimmed.to_ascii_lowercase().as_str() {
            "t" | "true" | "y" | "yes" | "on" | "1" => Ok(true.into()),
            "f" | "false" | "n" | "no" | "off" | "0" => Ok(false.into()),
            _ => Err(invalid()),
        },
        _ if ty.is_integer() => match trimmed.parse() {
            Ok(value) => integer(Some(value), ty),
            Err(_) if ty.is_reg() => catalog.oid_of(ty, trimmed).map(Value::from),
            Err(_) => Err(invalid()),
        },
        _ if ty.is_float() => trimmed.parse::<f64>().map(Value::from).map_err(|_| invalid()),
        Type::TIMESTAMPTZ => Ok(string_to_datetime(&chrono::Utc, trimmed)
            .map_err(|_| invalid())?
            .timestamp_micros()
            .into()),
        Type::INTERVAL => {
            let span = parse_interval_month_day_nano(trimmed).map_err(|_| invalid())?;
            let days = i64::from(span.months) * 30 + i64::from(span.days);
            integer(
                days.checked_mul(DAY_MICROS)
                    .and_then(|micros| micros.checked_add(span.nanoseconds / 1000)),
                ty,
            )
        }
        _ => {
            let Some(element) = ty.element() else { return Ok(text.into()) };
            let items = match ty.is_array() {
                true => split_array(trimmed).ok_or_else(invalid)?,
                false => trimmed.split_whitespace().map(Value::from).collect(),
            };
            let items = items.iter().map(|item| cast(item, Type::TEXT, element, catalog));
            Ok(Value::Array(items.collect::<Result<_>>()?, u8::from(ty.is_array())))
        }
    }
}

/// The elements of a one-dimensional array literal.
fn split_array(text: &str) -> Option<Vec<Value>> {
    let inner = text.strip_prefix('{')?.strip_suffix('}')?.trim();
    let (mut items, mut chars) = (Vec::new(), inner.chars().peekable());
    while chars.peek().is_some() {
        while chars.next_if(|c| c.is_whitespace()).is_some() {}
        let quoted = chars.next_if_eq(&'"').is_some();
        let (mut item, mut open) = (String::new(), quoted);
        while let Some(c) = chars.next() {
            match c {
                '\\' => item.push(chars.next()?),
                '"' if open => open = false,
                _ if open => item.push(c),
                ',' => break,
                '{' | '}' | '"' => return None,
                _ if quoted && c.is_whitespace() => {}
                _ => item.push(c),
            }
        }
        items.push(match item.trim_end() {
            _ if open => return None,
            _ if quoted => item.into(),
            bare if bare.eq_ignore_ascii_case("null") => Value::Null,
            bare => bare.into(),
        });
    }
    Some(items)
}
