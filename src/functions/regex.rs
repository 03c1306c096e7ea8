//! The functions of regular expressions: PostgreSQL's, and DuckDB's `regexp_extract` and its kin.
//!
//! Each takes all its arguments, since the binder fills in those that a call leaves out.

mod matcher;
mod parser;
mod pattern;
mod spelling;
mod tree;

use std::ops::Range;
use std::rc::Rc;

use datafusion::arrow::datatypes::DataType::{self, Boolean, Int32};

use super::class::TEXT;
use super::kernel::Kernel;
use super::rows::{INTEGER, Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};
use matcher::Groups;
use pattern::{Dialect, Pattern};

/// At worst, each character of a text is tried at each of so many places in a pattern.
const LONGEST_FOR_LIBRARY: usize = 500;

#[rustfmt::skip]
pub fn kernels() -> Vec<Kernel> {
    let texts = || DataType::new_list(TEXT, true);
    vec![
        row_kernel!("regex_like", [TEXT, TEXT, TEXT], Boolean, like),
        row_kernel!("regex_match", [TEXT, TEXT, TEXT], texts(), first_match),
        row_kernel!("regex_matches", [TEXT, TEXT, TEXT], DataType::new_list(texts(), true), matches),
        row_kernel!("regex_count", [TEXT, TEXT, INTEGER, TEXT], Int32, count),
        row_kernel!("regex_instr", [TEXT, TEXT, INTEGER, INTEGER, INTEGER, TEXT, INTEGER], Int32,
            position),
        row_kernel!("regex_substr", [TEXT, TEXT, INTEGER, INTEGER, TEXT, INTEGER], TEXT, substr),
        row_kernel!("regex_substring", [TEXT, TEXT], TEXT, substring),
        row_kernel!("regex_replace", [TEXT, TEXT, TEXT, TEXT], TEXT, replace),
        row_kernel!("regex_replace_nth", [TEXT, TEXT, TEXT, INTEGER, INTEGER, TEXT], TEXT,
            replace_nth),
        row_kernel!("regex_split", [TEXT, TEXT, TEXT], texts(), split),
        row_kernel!("regex_extract", [TEXT, TEXT, INTEGER, TEXT], TEXT, extract),
        row_kernel!("regex_extract_all", [TEXT, TEXT, INTEGER, TEXT], texts(), extract_all),
        row_kernel!("regex_full_match", [TEXT, TEXT, TEXT], Boolean, full_match),
    ]
}

/// A pattern with which DataFusion's `~` means what PostgreSQL's does with this one, if there is
/// one. That operator cannot be stopped within a batch, so it gets no large pattern.
pub fn library_pattern(pattern: &str, flags: &str) -> Option<String> {
    if unrolled_length(pattern) > LONGEST_FOR_LIBRARY {
        return None;
    }
    Pattern::get(pattern, flags, Dialect::PostgreSql).ok()?.library_spelling().map(str::to_owned)
}

/// At most how long a pattern is with its counted repeats, such as `{2,9}`, written out.
fn unrolled_length(pattern: &str) -> usize {
    let count = |after_brace: &str| {
        let (bounds, _) = after_brace.split_once('}')?;
        bounds.split(',').filter_map(|bound| bound.parse::<usize>().ok()).max()
    };
    let counts = pattern.split('{').skip(1).filter_map(count);
    counts.fold(pattern.len(), |length, count| length.saturating_mul(count.max(1)))
}

/// Whether a text has a match for one of PostgreSQL's patterns.
pub fn is_match(text: &str, pattern: &str, flags: &str) -> Result<bool> {
    Pattern::get(pattern, flags, Dialect::PostgreSql)?.is_match(text)
}

/// The pattern, which is always the second argument, with the flags that stand at `flags`.
fn pattern(row: &Row, flags: usize) -> Result<Rc<Pattern>> {
    Pattern::get(row.text(1), row.text(flags), Dialect::PostgreSql)
}

/// The same, for a function to which the flag `g` means nothing.
fn single_pattern(row: &Row, flags: usize) -> Result<Rc<Pattern>> {
    let pattern = pattern(row, flags)?;
    if pattern.global {
        return Err(ErrorKind::InvalidParameterValue
            .error("this function does not support the \"global\" option"));
    }
    Ok(pattern)
}

fn invalid_parameter(name: &str, value: i64) -> Error {
    ErrorKind::InvalidParameterValue
        .error(format!("invalid value for parameter \"{name}\": {value}"))
}

/// An argument that counts from `least`, as one that counts from 0.
fn counted(row: &Row, position: usize, name: &str, least: i64) -> Result<usize> {
    let value = row.integer(position);
    usize::try_from(value.saturating_sub(least)).map_err(|_| invalid_parameter(name, value))
}

/// The byte at which the character named by an argument starts. It may lie beyond the text.
fn start_byte(row: &Row, position: usize) -> Result<usize> {
    let text = row.text(0);
    let mut starts = text.char_indices().map(|(start, _)| start).chain([text.len()]);
    Ok(starts.nth(counted(row, position, "start", 1)?).unwrap_or(usize::MAX))
}

fn text_at<'a>(row: &Row<'a>, place: Option<Range<usize>>) -> Value<'a> {
    place.map_or(Value::Null, |place| Value::text(&row.text(0)[place]))
}

fn group(groups: &Groups, number: usize) -> Option<Range<usize>> {
    groups.get(number).cloned().flatten()
}

/// A match's groups, or the whole match if the pattern has none.
fn group_list<'a>(row: &Row<'a>, groups: Groups) -> Value<'a> {
    let first = usize::from(groups.len() > 1);
    Value::List(groups.into_iter().skip(first).map(|place| text_at(row, place)).collect())
}

fn like<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    Ok(Value::Boolean(single_pattern(row, 2)?.is_match(row.text(0))?))
}

fn first_match<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let found = single_pattern(row, 2)?.find(row.text(0), 0, true)?;
    Ok(found.map_or(Value::Null, |groups| group_list(row, groups)))
}

fn matches<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let pattern = pattern(row, 2)?;
    let most = if pattern.global { usize::MAX } else { 1 };
    let found = pattern.find_all(row.text(0), 0, true).take(most);
    Ok(Value::List(found.map(|groups| Ok(group_list(row, groups?))).collect::<Result<_>>()?))
}

fn count<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let start = start_byte(row, 2)?;
    let pattern = single_pattern(row, 3)?;
    let mut found = pattern.find_all(row.text(0), start, false);
    found.try_fold(0, |count, groups| groups.map(|_| count + 1)).map(Value::Integer)
}

/// The place that the arguments `start` and `n`, and later `flags` and `subexpr`, ask for.
fn nth_place(row: &Row, flags: usize) -> Result<Option<Range<usize>>> {
    let start = start_byte(row, 2)?;
    let skipped = counted(row, 3, "n", 1)?;
    let number = counted(row, flags + 1, "subexpr", 0)?;
    let pattern = single_pattern(row, flags)?;

    // A pattern without groups is its own first group.
    let number = if number == 1 && pattern.groups == 0 { 0 } else { number };
    for (position, groups) in pattern.find_all(row.text(0), start, number > 0).enumerate() {
        let groups = groups?;
        if position == skipped {
            return Ok(group(&groups, number));
        }
    }
    Ok(None)
}

fn position<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let gives_end = match row.integer(4) {
        option @ (0 | 1) => option == 1,
        other => return Err(invalid_parameter("endoption", other)),
    };
    let byte = nth_place(row, 5)?.map(|place| if gives_end { place.end } else { place.start });
    Ok(Value::count(byte.map_or(0, |byte| row.text(0)[..byte].chars().count() + 1)))
}

fn substr<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    Ok(text_at(row, nth_place(row, 4)?))
}

/// `substring(text FROM pattern)`: the first group, or the whole match if there is none.
fn substring<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let pattern = Pattern::get(row.text(1), "", Dialect::PostgreSql)?;
    let found = pattern.find(row.text(0), 0, true)?;
    Ok(text_at(row, found.and_then(|groups| group(&groups, pattern.groups.min(1)))))
}

fn replace<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let pattern = pattern(row, 3)?;
    replaced(row, &pattern, 0, (!pattern.global).then_some(0))
}

fn replace_nth<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let start = start_byte(row, 3)?;
    let only = counted(row, 4, "n", 0)?.checked_sub(1);
    replaced(row, &*pattern(row, 5)?, start, only)
}

/// Replaces every match from the byte `start` on, or `only` that one, counted from 0.
fn replaced<'a>(
    row: &Row<'a>,
    pattern: &Pattern,
    start: usize,
    only: Option<usize>,
) -> Result<Value<'a>> {
    let text = row.text(0);
    let replacement = row.text(2);
    let wanted = only.map_or(0..usize::MAX, |only| only..only + 1);
    let found = pattern.find_all(text, start, replacement.contains('\\')).take(wanted.end);

    let mut out = String::new();
    let mut copied = 0;
    for (position, groups) in found.enumerate() {
        let groups = groups?;
        if let Some(whole) = group(&groups, 0).filter(|_| position >= wanted.start) {
            out.push_str(&text[copied..whole.start]);
            push_replacement(row, &groups, &mut out)?;
            copied = whole.end;
        }
    }
    Ok(if out.is_empty() {
        Value::text(&text[copied..])
    } else {
        Value::text(out + &text[copied..])
    })
}

/// `\1` to `\9` stand for groups, `\&` for the whole match, and `\\` for a backslash.
fn push_replacement(row: &Row, groups: &Groups, out: &mut String) -> Result<()> {
    let text = row.text(0);
    let mut rest = row.text(2);
    let captured = |number| group(groups, number).map_or("", |place| &text[place]);
    while let Some((before, after)) = rest.split_once('\\') {
        let (meant, length) = match after.bytes().next() {
            Some(digit @ b'1'..=b'9') => (captured(usize::from(digit - b'0')), 1),
            Some(b'&') => (captured(0), 1),
            Some(b'\\') => ("\\", 1),
            _ => ("\\", 0),
        };
        out.push_str(before);
        out.push_str(meant);
        rest = &after[length..];
        row.room.for_value(out.len())?;
    }
    out.push_str(rest);
    row.room.for_value(out.len())
}

/// An empty match splits nothing off at either end, nor just after another match.
fn split<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let text = row.text(0);
    let pattern = single_pattern(row, 2)?;
    let mut parts = Vec::new();
    let mut start = 0;
    for groups in pattern.find_all(text, 0, false) {
        let splits = |whole: &Range<usize>| whole.end > start && whole.start < text.len();
        if let Some(whole) = group(&groups?, 0).filter(splits) {
            parts.push(Value::text(&text[start..whole.start]));
            start = whole.end;
        }
    }
    parts.push(Value::text(&text[start..]));
    Ok(Value::List(parts))
}

/// DuckDB gives an empty text where there is no match, or no such group.
fn extract<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let number = counted(row, 2, "group", 0)?;
    let pattern = Pattern::get(row.text(1), row.text(3), Dialect::DuckDb)?;
    let found = pattern.find(row.text(0), 0, number > 0)?;
    Ok(text_at(row, found.and_then(|groups| group(&groups, number)).or(Some(0..0))))
}

fn extract_all<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let number = counted(row, 2, "group", 0)?;
    let pattern = Pattern::get(row.text(1), row.text(3), Dialect::DuckDb)?;
    if number > pattern.groups {
        return Err(invalid_parameter("group", row.integer(2)));
    }
    let found = pattern.find_all(row.text(0), 0, number > 0);
    let texts = found.map(|groups| Ok(text_at(row, group(&groups?, number))));
    Ok(Value::List(texts.collect::<Result<_>>()?))
}

fn full_match<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let pattern = Pattern::get(&format!("^(?:{})$", row.text(1)), row.text(2), Dialect::DuckDb)?;
    Ok(Value::Boolean(pattern.is_match(row.text(0))?))
}
