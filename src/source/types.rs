//! Column names and types across files: one layout for each type, and the type that holds two
//! others.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef, TimeUnit};
use pgwire::api::Type;

use super::conform::{INTERVAL, interval_parts};
use crate::error::Result;
pub(super) use crate::value::stored_type_name as name;
use crate::value::{PG_TYPE, TypeName, built_in_type, holds_uuids, is_variant, unmarked_type};

/// The key of a field's metadata that holds its name in the file, if it has been given another.
const SPELLING: &str = "hyperspace.spelling";

/// The form in which two names are compared.
pub(super) fn fold(name: &str) -> String {
    name.to_lowercase()
}

/// Names that differ in more than letter case: a repeat gains `_1`, and an empty one is named by
/// its position.
pub(super) fn unique_names<'a>(names: impl Iterator<Item = &'a str>) -> Vec<String> {
    let names: Vec<_> = names.collect();
    let given: HashSet<_> = names.iter().map(|name| fold(name)).collect();
    let (mut taken, mut repeats) = (HashSet::new(), std::collections::HashMap::new());
    let name = |(position, name): (usize, &&str)| {
        let base = if name.is_empty() { format!("column{position}") } else { (*name).to_owned() };
        let repeat = repeats.entry(fold(&base)).or_insert(0);
        let mut unique = base.clone();
        while (unique != *name && given.contains(&fold(&unique))) || !taken.insert(fold(&unique)) {
            *repeat += 1;
            unique = format!("{base}_{repeat}");
        }
        unique
    };
    names.iter().enumerate().map(name).collect()
}

/// A field that remembers how its file spells it, if `unique_names` has numbered it.
pub(super) fn spelled(mut field: Field, spelling: &str) -> Field {
    if !spelling.is_empty() && spelling != field.name() {
        field.metadata_mut().insert(SPELLING.to_owned(), spelling.to_owned());
    }
    field
}

/// The name that a file has for a field that `spelled` has marked.
pub(super) fn spelling(field: &Field) -> Option<&str> {
    field.metadata().get(SPELLING).map(String::as_str)
}

/// The type that a file's column is marked with, if it is `uuid`, `json` or `jsonb`, or an array of
/// one, and the column can hold that.
pub(super) fn remembered(field: &Field) -> Option<Type> {
    let ty = built_in_type(field.metadata().get(PG_TYPE)?)?;
    let fits = match ty {
        Type::UUID => holds_uuids(field.data_type()) && !field.data_type().is_nested(),
        Type::UUID_ARRAY => holds_uuids(field.data_type()) && field.data_type().is_nested(),
        Type::JSON | Type::JSONB => unmarked_type(field.data_type()) == Type::TEXT,
        Type::JSON_ARRAY | Type::JSONB_ARRAY => {
            unmarked_type(field.data_type()) == Type::TEXT_ARRAY
        }
        _ => false,
    };
    fits.then_some(ty)
}

/// A field that is marked with a type, if there is one.
pub(super) fn remembering(mut field: Field, ty: Option<Type>) -> Field {
    field.metadata_mut().extend(ty.map(|ty| (PG_TYPE.to_owned(), ty.name().to_owned())));
    field
}

/// The fields directly inside a normalized type.
pub(super) fn members(data_type: &DataType) -> &[FieldRef] {
    match data_type {
        DataType::Struct(fields) => fields,
        DataType::List(inner) | DataType::Map(inner, _) => std::slice::from_ref(inner),
        _ => &[],
    }
}

/// A normalized type whose members have the types that `change` gives for their positions and types.
pub(super) fn with_members(
    data_type: &DataType,
    change: impl Fn(usize, &DataType) -> DataType,
) -> DataType {
    let changed = |(position, field): (usize, &FieldRef)| {
        Arc::new(Field::clone(field).with_data_type(change(position, field.data_type())))
    };
    match data_type {
        DataType::Struct(fields) => {
            DataType::Struct(fields.iter().enumerate().map(changed).collect())
        }
        DataType::List(item) => DataType::List(changed((0, item))),
        DataType::Map(entries, sorted) => DataType::Map(changed((0, entries)), *sorted),
        other => other.clone(),
    }
}

/// Whether a type has the parts of a VARIANT, at any depth.
pub(super) fn holds_variant(data_type: &DataType) -> bool {
    is_variant(data_type) || members(data_type).iter().any(|own| holds_variant(own.data_type()))
}

pub(super) fn list_of(item: DataType) -> DataType {
    DataType::List(Arc::new(Field::new_list_field(item, true)))
}

/// Whether it is a struct, or a list of them at any depth. The text of such a value is JSON.
pub(super) fn holds_structs(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => holds_structs(item.data_type()),
        other => matches!(other, DataType::Struct(_)),
    }
}

fn map_of(key: DataType, value: DataType) -> DataType {
    let pair = vec![Field::new("key", key, false), Field::new("value", value, true)];
    DataType::Map(Arc::new(Field::new_struct("entries", pair, false)), false)
}

/// The key and value of a map's entries.
fn pair(entries: &FieldRef) -> Option<(&DataType, &DataType)> {
    match entries.data_type() {
        DataType::Struct(pair) if pair.len() == 2 => {
            Some((pair[0].data_type(), pair[1].data_type()))
        }
        _ => None,
    }
}

/// Rebuilds a type with plain inner names, and with `leaf` applied to each type in it that is not
/// nested.
pub(super) fn map_leaves(data_type: &DataType, leaf: &dyn Fn(&DataType) -> DataType) -> DataType {
    use DataType::*;
    match data_type {
        Dictionary(_, value) => map_leaves(value, leaf),
        RunEndEncoded(_, value) => map_leaves(value.data_type(), leaf),
        List(item)
        | LargeList(item)
        | ListView(item)
        | LargeListView(item)
        | FixedSizeList(item, _) => list_of(map_leaves(item.data_type(), leaf)),
        Struct(fields) if !fields.is_empty() => Struct(
            fields
                .iter()
                .map(|f| Field::new(f.name(), map_leaves(f.data_type(), leaf), true))
                .collect(),
        ),
        Map(entries, _) => match pair(entries) {
            Some((key, value)) => map_of(map_leaves(key, leaf), map_leaves(value, leaf)),
            None => data_type.clone(),
        },
        other => leaf(other),
    }
}

/// The type in which a column is given out, whichever of its layouts a file happens to use.
pub(super) fn normalized(data_type: &DataType) -> DataType {
    use DataType::*;
    let plain = map_leaves(data_type, &|leaf| match leaf {
        LargeUtf8 | Utf8View => Utf8,
        LargeBinary | BinaryView => Binary,
        Float16 => Float32,
        Decimal32(precision, scale) | Decimal64(precision, scale) => Decimal128(*precision, *scale),
        Decimal256(precision @ ..=38, scale) => Decimal128(*precision, *scale),
        Timestamp(unit, Some(zone)) if matches!(&**zone, "+00:00" | "Etc/UTC" | "Z") => {
            Timestamp(*unit, Some("UTC".into()))
        }
        other => other.clone(),
    });
    match plain {
        Utf8 => Utf8View,
        Binary => BinaryView,
        other => other,
    }
}

/// Makes text of whatever no file has shown a value of.
pub(super) fn settled(data_type: &DataType) -> DataType {
    normalized(&map_leaves(data_type, &|leaf| {
        if leaf.is_null() || is_empty_object(leaf) { DataType::Utf8 } else { leaf.clone() }
    }))
}

/// Whether it is the type of JSON's `{}`, which fits any struct, and is otherwise text.
fn is_empty_object(data_type: &DataType) -> bool {
    matches!(data_type, DataType::Struct(fields) if fields.is_empty())
}

/// The narrowest type that holds the values of both, if there is one short of text.
pub(super) fn widen(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    Some(match (a, b) {
        _ if a == b => a.clone(),
        (Null, other) | (other, Null) => other.clone(),
        (List(a), List(b)) => list_of(widen_or_text(a.data_type(), b.data_type())?),
        (Struct(a), Struct(b)) => {
            let mut fields: Vec<Field> = a.iter().map(|field| field.as_ref().clone()).collect();
            for field in b {
                let exact = fields.iter().position(|known| known.name() == field.name());
                match exact.or_else(|| {
                    fields.iter().position(|known| fold(known.name()) == fold(field.name()))
                }) {
                    Some(at) => {
                        let wider = widen_or_text(fields[at].data_type(), field.data_type())?;
                        fields[at].set_data_type(wider);
                    }
                    None => fields.push(field.as_ref().clone()),
                }
            }
            Struct(fields.into())
        }
        (Map(a, _), Map(b, _)) => {
            let (a, b) = (pair(a)?, pair(b)?);
            map_of(widen_or_text(a.0, b.0)?, widen_or_text(a.1, b.1)?)
        }
        _ if a.is_numeric() && b.is_numeric() => widen_numbers(a, b)?,
        (Date32 | Date64, Date32 | Date64) => Date64,
        (Date32 | Date64, stamp @ Timestamp(..)) | (stamp @ Timestamp(..), Date32 | Date64) => {
            stamp.clone()
        }
        (Timestamp(a, None), Timestamp(b, None)) => Timestamp(*a.max(b), None),
        (Timestamp(a, one), Timestamp(b, other)) => {
            Timestamp(*a.max(b), if one == other { one.clone() } else { Some("UTC".into()) })
        }
        (Time32(a) | Time64(a), Time32(b) | Time64(b)) => {
            Time64(*a.max(b).max(&TimeUnit::Microsecond))
        }
        (Interval(_), Interval(_)) => INTERVAL,
        // An earlier release wrote intervals as structs, with nothing to say what they were.
        (Struct(parts), Interval(_)) | (Interval(_), Struct(parts))
            if *parts == interval_parts() =>
        {
            Struct(parts.clone())
        }
        (Duration(a), Duration(b)) => Duration(*a.max(b)),
        (binary @ (Binary | BinaryView), Utf8 | Utf8View | FixedSizeBinary(_))
        | (Utf8 | Utf8View | FixedSizeBinary(_), binary @ (Binary | BinaryView)) => binary.clone(),
        (FixedSizeBinary(_), FixedSizeBinary(_)) => Binary,
        _ => return None,
    })
}

/// As `widen`, but two unlike plain values are both text. `None` if one is nested and the other is
/// not like it.
pub(super) fn widen_or_text(a: &DataType, b: &DataType) -> Option<DataType> {
    let is_plain = |data_type: &DataType| !data_type.is_nested() || is_empty_object(data_type);
    widen(a, b).or_else(|| (is_plain(a) && is_plain(b)).then_some(DataType::Utf8))
}

fn widen_numbers(a: &DataType, b: &DataType) -> Option<DataType> {
    use DataType::*;
    if a.is_floating() || b.is_floating() {
        return Some(Float64);
    }
    if a.is_integer() && b.is_integer() {
        let (narrow, wide) =
            if a.primitive_width() <= b.primitive_width() { (a, b) } else { (b, a) };
        if a.is_signed_integer() == b.is_signed_integer()
            || (wide.is_signed_integer() && narrow.primitive_width() < wide.primitive_width())
        {
            return Some(wide.clone());
        }
        if *a != UInt64 && *b != UInt64 {
            return Some(Int64);
        }
    }
    let digits = |number: &DataType| match number {
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            (i32::from(*precision) - i32::from(*scale), *scale)
        }
        Int8 | UInt8 => (3, 0),
        Int16 | UInt16 => (5, 0),
        Int32 | UInt32 => (10, 0),
        Int64 => (19, 0),
        _ => (20, 0),
    };
    let (a, b) = (digits(a), digits(b));
    let scale = a.1.max(b.1);
    match a.0.max(b.0) + i32::from(scale) {
        precision @ ..=38 => Some(Decimal128(precision as u8, scale)),
        precision @ ..=76 => Some(Decimal256(precision as u8, scale)),
        _ => None,
    }
}

/// The type that a `types` or `columns` option names.
pub(super) fn parse(text: &str) -> Result<DataType> {
    Ok(normalized(&TypeName::parse(text)?.stored_type()?))
}
