//! Text functions that DataFusion lacks.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, ListBuilder, StringViewArray, StringViewBuilder};
use datafusion::arrow::compute::{CastOptions, cast, cast_with_options};
use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::keywords::{
    ALL_KEYWORDS, ALL_KEYWORDS_INDEX, RESERVED_FOR_TABLE_ALIAS,
};

use super::class::TEXT;
use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::fixed("like_escape", &[TEXT, TEXT], TEXT, |call| {
            call.map_texts(&|row| Ok(Some(like_escape(row[0], row[1]))))
        }),
        Kernel::fixed("similar_to_escape", &[TEXT], TEXT, |call| {
            call.map_texts(&|row| Ok(Some(similar_to_regex(row[0]))))
        }),
        Kernel::fixed("text_bytes", &[TEXT], DataType::BinaryView, |call| {
            Ok(cast(&call.array(0)?, call.returns)?)
        }),
        Kernel::generic("format", |_, _| Some(TEXT), format),
        Kernel::fixed("bytes_text", &[DataType::Binary], TEXT, |call| {
            let strict = CastOptions { safe: false, ..CastOptions::default() };
            Ok(cast(&cast_with_options(&call.array(0)?, &DataType::Utf8, &strict)?, &TEXT)?)
        }),
        Kernel::fixed("canonical_uuid", &[TEXT], TEXT, |call| {
            call.map_texts(&|row| match uuid::Uuid::try_parse(row[0]) {
                Ok(uuid) => Ok(Some(uuid.to_string())),
                Err(_) => Err(ErrorKind::InvalidTextRepresentation
                    .error(format!("invalid input syntax for type uuid: \"{}\"", row[0]))),
            })
        }),
    ]
}

/// A list of texts from each row's first argument.
pub fn map_to_lists(
    call: &Call,
    compute: &dyn Fn(&str) -> Result<Vec<String>>,
) -> Result<ArrayRef> {
    let mut lists = ListBuilder::new(StringViewBuilder::new());
    for text in &call.texts(0)? {
        lists
            .append_option(text.map(compute).transpose()?.map(|items| items.into_iter().map(Some)));
    }
    Ok(Arc::new(lists.finish()))
}

/// The same LIKE pattern with a backslash as its escape.
fn like_escape(pattern: &str, escape: &str) -> String {
    let (mut out, mut characters) = (String::new(), pattern.chars());
    while let Some(character) = characters.next() {
        match character {
            _ if escape.starts_with(character) => {
                out.extend(['\\'].into_iter().chain(characters.next()))
            }
            '\\' => out.push_str("\\\\"),
            _ => out.push(character),
        }
    }
    out
}

fn similar_to_regex(pattern: &str) -> String {
    let (mut out, mut characters, mut in_class) =
        (String::from("(?s)^(?:"), pattern.chars(), false);
    while let Some(character) = characters.next() {
        match character {
            '\\' => out.extend(['\\'].into_iter().chain(characters.next())),
            '%' if !in_class => out.push_str(".*"),
            '_' if !in_class => out.push('.'),
            '.' | '^' | '$' if !in_class => out.extend(['\\', character]),
            _ => out.push(character),
        }
        in_class = character == '[' || (in_class && character != ']');
    }
    out + ")$"
}

fn quote_name(name: &str) -> String {
    let keyword = ALL_KEYWORDS
        .binary_search(&name.to_uppercase().as_str())
        .map(|position| ALL_KEYWORDS_INDEX[position]);
    let is_plain = name.starts_with(|c: char| !c.is_ascii_digit())
        && name.chars().all(|c| matches!(c, 'a'..='z' | '0'..='9' | '_'));
    match is_plain && !keyword.is_ok_and(|keyword| RESERVED_FOR_TABLE_ALIAS.contains(&keyword)) {
        true => name.to_owned(),
        false => format!("\"{}\"", name.replace('"', "\"\"")),
    }
}

fn format(call: &Call) -> Result<ArrayRef> {
    let columns =
        (0..call.values.len()).map(|position| call.texts(position)).collect::<Result<Vec<_>>>()?;
    let rows = (0..call.rows).map(|row| {
        let values: Vec<Option<&str>> =
            columns.iter().map(|column| column.is_valid(row).then(|| column.value(row))).collect();
        values[0].map(|template| fill(template, &values[1..])).transpose()
    });
    Ok(Arc::new(rows.collect::<Result<StringViewArray>>()?))
}

/// Fills in each `%[position$][-][width]` with `s`, `I` or `L`.
fn fill(mut template: &str, values: &[Option<&str>]) -> Result<String> {
    let invalid = |message: &str| ErrorKind::InvalidParameterValue.error(message);
    let (mut out, mut next) = (String::new(), 0_usize);
    while let Some((before, rest)) = template.split_once('%') {
        out.push_str(before);
        let end = rest
            .find(['s', 'I', 'L', '%'])
            .ok_or_else(|| invalid("unrecognized format() type specifier"))?;
        let (position, width) = rest[..end].split_once('$').unwrap_or(("", &rest[..end]));
        template = &rest[end + 1..];
        if rest.starts_with('%') {
            out.push('%');
            continue;
        }
        next = position.parse().unwrap_or(next + 1);
        let value = next
            .checked_sub(1)
            .and_then(|n| values.get(n))
            .ok_or_else(|| invalid("too few arguments for format()"))?;
        let text = match (&rest[end..=end], value) {
            ("s", value) => value.unwrap_or_default().to_owned(),
            ("I", Some(name)) => quote_name(name),
            ("L", value) => value.map_or_else(
                || "NULL".to_owned(),
                |text| format!("'{}'", text.replace('\'', "''")),
            ),
            _ => return Err(invalid("null values cannot be formatted as an SQL identifier")),
        };
        let width = if width.is_empty() {
            0
        } else {
            width.parse::<i16>().map_err(|_| invalid("unrecognized format() type specifier"))?
        };
        let size = usize::from(width.unsigned_abs());
        out.push_str(&if width < 0 { format!("{text:<size$}") } else { format!("{text:>size$}") });
    }
    Ok(out + template)
}
