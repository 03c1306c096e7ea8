//! The kernels of `json` and `jsonb`, which are both held as text.
//!
//! A `json` value is any valid text, and a `jsonb` value is in the normal form that `jsonb.rs`
//! describes. A kernel that takes a value apart also checks it, so a stored column of text is read
//! only once. Every name begins with `json_`, by which the binder knows that a call may fail.

mod build;
mod edit;
mod jsonb;
mod number;
mod rows;
mod scan;
mod text;

use std::borrow::Cow;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType;
use edit::Edit;
use jsonb::Jsonb;
use rows::{Row, Text, to_lists, to_texts, to_truths};
use scan::{Kind, checked, unquoted};
use text::{Step, as_text, child, children, has_key};

use super::class::TEXT;
use super::convert::{column_of, texts_of};
use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};
use crate::value::temporal::Locale;
use crate::value::{Column, Leaf, TextStyle, variant_json};

#[rustfmt::skip]
pub fn kernels() -> Vec<Kernel> {
    use DataType::{Boolean, Int64};
    let list = || DataType::new_list(TEXT, true);
    let text = |name, takes: &[DataType], run| Kernel::fixed(name, takes, TEXT, run);
    let truth = |name, takes: &[DataType], run| Kernel::fixed(name, takes, Boolean, run);
    let items = |name, run| Kernel::fixed(name, &[TEXT], list(), run);
    vec![
        Kernel::generic("to_json", |types, _| (types.len() == 4).then_some(TEXT), to_json),
        Kernel::generic("json_of_variant", |types, _| (types.len() == 1).then_some(TEXT), |call| {
            variant_json(call.array(0)?.as_ref())
        }),
        Kernel::generic("json_built", |types, _| (types.len() >= 2).then_some(TEXT), build::built),
        text("json_array_of", &[list(), TEXT], |call| to_texts(call, build::array_of)),
        text("json_object_of", &[list()], |call| to_texts(call, build::object_of)),
        text("json_of_pairs", &[list()], |call| to_texts(call, build::object_of_texts)),
        text("json_of_lists", &[list(), list()], |call| to_texts(call, build::object_of_texts)),
        text("json_array_literal", &[TEXT], |call| to_texts(call, build::array_literal)),

        text("json_checked", &[TEXT], |call| to_texts(call, unchanged)),
        text("json_normal", &[TEXT], |call| to_texts(call, |row| normal(&document(row)?))),
        text("json_indented", &[TEXT], |call| to_texts(call, |row| owned(document(row)?.pretty()))),
        text("json_sort_key", &[TEXT], |call| to_texts(call, sort_key)),
        text("json_compact", &[TEXT, Boolean], |call| to_texts(call, compact)),
        text("json_respaced", &[TEXT, TEXT], |call| to_texts(call, respaced)),
        text("json_text", &[TEXT], |call| to_texts(call, |row| as_text(row.texts[0]))),
        text("json_normal_text", &[TEXT], |call| to_texts(call, normal_text)),
        text("json_kind", &[TEXT], |call| to_texts(call, kind)),
        text("json_of_kind", &[TEXT, TEXT], |call| to_texts(call, of_kind)),

        text("json_member", &[TEXT, TEXT], |call| to_texts(call, member)),
        text("json_element", &[TEXT, Int64, Boolean], |call| to_texts(call, element)),
        text("json_at", &[TEXT, list()], |call| to_texts(call, at_path)),
        text("json_at_duckdb_path", &[TEXT, TEXT], |call| to_texts(call, at_duckdb_path)),
        items("json_keys", |call| to_lists(call, keys)),
        items("json_values", |call| to_lists(call, |row| values(row, Kind::Object))),
        items("json_elements", |call| to_lists(call, |row| values(row, Kind::Array))),

        truth("json_valid", &[TEXT], |call| to_truths(call, |row| Ok(unchanged(row).is_ok()))),
        truth("json_has_key", &[TEXT, TEXT], |call| to_truths(call, has_one_key)),
        truth("json_has_keys", &[TEXT, list(), Boolean], |call| to_truths(call, has_keys)),
        truth("json_covers", &[TEXT, TEXT], |call| to_truths(call, contains)),

        text("json_joined", &[TEXT, TEXT], |call| to_texts(call, concatenated)),
        text("json_without_key", &[TEXT, TEXT], |call| to_texts(call, without_key)),
        text("json_without_keys", &[TEXT, list()], |call| to_texts(call, without_keys)),
        text("json_without_element", &[TEXT, Int64], |call| to_texts(call, without_element)),
        text("json_without_path", &[TEXT, list()], |call| to_texts(call, without_path)),
        text("json_with_set", &[TEXT, list(), TEXT, Boolean], |call| to_texts(call, with_set)),
        text("json_with_inserted", &[TEXT, list(), TEXT, Boolean], |call| to_texts(call, inserted)),
    ]
}

/// The arguments are the values, the zone, the style of text, and the values' leaves.
fn to_json(call: &Call) -> Result<ArrayRef> {
    let style = TextStyle::named(call.constant(2, "a style")?).unwrap_or_default();
    let locale = Locale { style, ..call.constant(1, "a time zone")?.into() };
    let mut column = column_of(&call.array(0)?, locale)?;
    column.mark_json(&mut Leaf::spelled(call.constant(3, "a list of leaves")?));
    Ok(texts_of(&column, call.rows, Column::write_json))
}

/// Text that compares and sorts as a `jsonb` value does.
pub fn jsonb_key(text: &str) -> Result<String> {
    Ok(Jsonb::parse(text)?.sort_key())
}

/// A text as a column of `json` holds it, or one of `jsonb`. An error if it is not JSON.
pub fn stored_json(text: &str, is_jsonb: bool) -> Result<Cow<'_, str>> {
    if is_jsonb {
        return Ok(Jsonb::parse(text)?.text()?.into());
    }
    checked(text).map(|_| text.into())
}

/// The first argument, parsed.
fn document<'a>(row: &Row<'a>) -> Result<Jsonb<'a>> {
    Jsonb::parse(row.texts[0])
}

/// The last argument, which is a boolean.
fn flag(row: &Row) -> bool {
    row.texts.last() == Some(&"true")
}

/// The second argument, which is an integer.
fn position(row: &Row) -> i64 {
    row.texts[1].parse().unwrap_or(i64::MAX)
}

fn owned<'a>(text: Result<String>) -> Text<'a> {
    Ok(Some(text?.into()))
}

fn normal<'a>(value: &Jsonb) -> Text<'a> {
    owned(value.text())
}

fn unchanged<'a>(row: &Row<'a>) -> Text<'a> {
    checked(row.texts[0]).map(|_| Some(row.texts[0].into()))
}

fn sort_key<'a>(row: &Row<'a>) -> Text<'a> {
    owned(jsonb_key(row.texts[0]))
}

fn compact<'a>(row: &Row<'a>) -> Text<'a> {
    owned(text::compact(row.texts[0], flag(row)))
}

fn respaced<'a>(row: &Row<'a>) -> Text<'a> {
    owned(text::respaced(row.texts[0], row.texts[1]))
}

/// `json_text` of `json_normal`, without the detour for a string.
fn normal_text<'a>(row: &Row<'a>) -> Text<'a> {
    match Kind::of(row.texts[0]) {
        Kind::Null | Kind::String | Kind::Boolean => as_text(checked(row.texts[0])?),
        _ => normal(&document(row)?),
    }
}

fn kind<'a>(row: &Row<'a>) -> Text<'a> {
    Ok(Some(Kind::of(checked(row.texts[0])?).name().into()))
}

/// The value, if its kind has the name given.
fn of_kind<'a>(row: &Row<'a>) -> Text<'a> {
    let value = checked(row.texts[0])?;
    let wanted = row.texts[1];
    let found = Kind::of(value).name();
    if found != wanted {
        let message = format!("expected a JSON {wanted}, but found {found}");
        return Err(ErrorKind::InvalidParameterValue.error(message));
    }
    Ok(Some(value.into()))
}

fn member<'a>(row: &Row<'a>) -> Text<'a> {
    Ok(child(row.texts[0], &Step::Key(row.texts[1]))?.map(Cow::from))
}

/// With the flag a scalar counts as an array of itself, as it does in `jsonb`.
fn element<'a>(row: &Row<'a>) -> Text<'a> {
    let json = row.texts[0];
    if flag(row) && Kind::of(json).is_scalar() && matches!(position(row), 0 | -1) {
        return Ok(Some(checked(json)?.into()));
    }
    Ok(child(json, &Step::Position(position(row)))?.map(Cow::from))
}

fn at_path<'a>(row: &Row<'a>) -> Text<'a> {
    let path = &row.lists[0];
    let mut found = Some(row.texts[0]);
    if path.is_empty() || path[0].is_none() {
        found = Some(checked(row.texts[0])?);
    }
    for word in path {
        let Some((json, word)) = found.zip(*word) else { return Ok(None) };
        found = child(json, &Step::in_path(word, json))?;
    }
    Ok(found.map(Cow::from))
}

fn at_duckdb_path<'a>(row: &Row<'a>) -> Text<'a> {
    Ok(text::extract(row.texts[0], row.texts[1])?.map(Cow::from))
}

fn keys<'a>(row: &Row<'a>) -> Result<Vec<Cow<'a, str>>> {
    children(row.texts[0], Kind::Object)?.into_iter().map(|(key, _)| unquoted(key)).collect()
}

fn values<'a>(row: &Row<'a>, kind: Kind) -> Result<Vec<Cow<'a, str>>> {
    Ok(children(row.texts[0], kind)?.into_iter().map(|(_, value)| value.into()).collect())
}

fn has_one_key(row: &Row) -> Result<bool> {
    has_key(row.texts[0], row.texts[1])
}

/// Whether the value has any of the keys, or with the flag, all of them.
fn has_keys(row: &Row) -> Result<bool> {
    let wants_all = flag(row);
    for key in row.lists[0].iter().flatten() {
        if has_key(row.texts[0], key)? != wants_all {
            return Ok(!wants_all);
        }
    }
    Ok(wants_all)
}

fn contains(row: &Row) -> Result<bool> {
    document(row)?.contains(&Jsonb::parse(row.texts[1])?)
}

fn concatenated<'a>(row: &Row<'a>) -> Text<'a> {
    normal(&document(row)?.concatenate(Jsonb::parse(row.texts[1])?))
}

fn without_key<'a>(row: &Row<'a>) -> Text<'a> {
    let mut value = document(row)?;
    value.delete_keys(&[Some(row.texts[1])])?;
    normal(&value)
}

fn without_keys<'a>(row: &Row<'a>) -> Text<'a> {
    let mut value = document(row)?;
    value.delete_keys(&row.lists[0])?;
    normal(&value)
}

fn without_element<'a>(row: &Row<'a>) -> Text<'a> {
    let mut value = document(row)?;
    value.delete_position(position(row))?;
    normal(&value)
}

fn edited<'a>(row: &Row<'a>, edit: Edit<'a>) -> Text<'a> {
    let mut value = document(row)?;
    value.edit(&row.lists[0], edit)?;
    normal(&value)
}

fn without_path<'a>(row: &Row<'a>) -> Text<'a> {
    edited(row, Edit::Delete)
}

fn with_set<'a>(row: &Row<'a>) -> Text<'a> {
    let value = Jsonb::parse(row.texts[1])?;
    edited(row, if flag(row) { Edit::Set(value) } else { Edit::Replace(value) })
}

fn inserted<'a>(row: &Row<'a>) -> Text<'a> {
    let value = Jsonb::parse(row.texts[1])?;
    edited(row, if flag(row) { Edit::InsertAfter(value) } else { Edit::InsertBefore(value) })
}
