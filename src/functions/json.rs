//! JSON held as text. A part is handed on as it was spelled, so numbers keep their digits.

use std::collections::HashMap;

use datafusion::arrow::array::{ArrayRef, AsArray, StringViewArray};
use datafusion::arrow::datatypes::DataType;
use serde_json::value::RawValue;

use super::class::{Class, TEXT};
use super::convert::{convert, written};
use super::kernel::{Call, Kernel};
use super::text::map_to_lists;
use super::zone::zone_named;
use crate::error::{ErrorKind, Result};
use crate::value::Column;

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::generic(
            "to_json",
            |types, _| (types.len() == 2).then_some(TEXT),
            |call| {
                written(
                    &call.array(0)?,
                    &zone_named(call.constant(1, "a time zone")?)?,
                    Column::write_json,
                )
            },
        ),
        Kernel::generic("json_member", |types, _| (types.len() == 2).then_some(TEXT), members),
        Kernel::fixed("json_text", &[TEXT], TEXT, |call| {
            call.map_texts(&|row| {
                if row[0].starts_with(['"', 'n']) {
                    parse(row[0])
                } else {
                    Ok(Some(row[0].to_owned()))
                }
            })
        }),
        Kernel::fixed("json_keys", &[TEXT], DataType::new_list(TEXT, true), |call| {
            map_to_lists(call, &|json| {
                Ok(parse::<serde_json::Map<_, _>>(json)?.into_iter().map(|(key, _)| key).collect())
            })
        }),
        Kernel::fixed("json_checked", &[TEXT], TEXT, |call| {
            call.map_texts(&|row| parse::<&RawValue>(row[0]).map(|_| Some(row[0].to_owned())))
        }),
        Kernel::fixed("json_elements", &[TEXT], DataType::new_list(TEXT, true), |call| {
            map_to_lists(call, &|json| {
                Ok(parse::<Vec<&RawValue>>(json)?
                    .iter()
                    .map(|item| item.get().to_owned())
                    .collect())
            })
        }),
    ]
}

fn parse<'a, T: serde::Deserialize<'a>>(json: &'a str) -> Result<T> {
    serde_json::from_str(json).map_err(|error| {
        ErrorKind::InvalidTextRepresentation
            .error(format!("invalid input syntax for type json: {error}"))
    })
}

/// An object's member by name, or an array's by position, counted from its end if negative.
fn member<'a>(json: &'a str, step: &str) -> Result<Option<&'a str>> {
    let found = match json.trim_start().chars().next() {
        Some('{') => parse::<HashMap<String, &RawValue>>(json)?.remove(step),
        Some('[') => {
            let items: Vec<&RawValue> = parse(json)?;
            let position = step.parse::<isize>().ok().and_then(|n| {
                if n < 0 { items.len().checked_add_signed(n) } else { Some(n as usize) }
            });
            position.and_then(|position| items.get(position).copied())
        }
        _ => parse::<&RawValue>(json).map(|_| None)?,
    };
    Ok(found.map(RawValue::get))
}

/// The second argument is one step, or a list of them.
fn members(call: &Call) -> Result<ArrayRef> {
    if Class::of(&call.values[1].data_type()) != Class::List {
        return call.map_texts(&|row| Ok(member(row[0], row[1])?.map(str::to_owned)));
    }
    let (documents, paths) =
        (call.texts(0)?, convert(&call.array(1)?, &DataType::new_list(TEXT, true), "UTC")?);
    let rows = documents.iter().zip(paths.as_list::<i32>().iter()).map(|(json, path)| {
        let Some(path) = path else { return Ok(None) };
        path.as_string_view().iter().try_fold(json, |json, step| {
            json.zip(step).map_or(Ok(None), |(json, step)| member(json, step))
        })
    });
    Ok(std::sync::Arc::new(rows.collect::<Result<StringViewArray>>()?))
}
