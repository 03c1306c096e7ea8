//! Parquet's VARIANT as JSON text.
//!
//! A variant is a struct. Its `metadata` lists the keys of its objects, and its `value` is a tree in
//! a binary encoding. A writer may also "shred" it: move the parts that have a common shape into
//! `typed_value`, as ordinary columns. Both are specified in the parquet-format project, in
//! `VariantEncoding.md` and `VariantShredding.md`.
//!
//! What JSON has no type for is a string, as in `to_json`.

use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, StringViewBuilder, StructArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use pgwire::api::Type;

use super::column::{Column, OutputSettings, span};
use super::json::{respell_as_iso, write_string};
use super::text::{write_float, write_integer};
use super::{numeric, temporal, unmarked_type};
use crate::error::{ErrorKind, Result};

const DEEPEST: usize = 500;
/// A key is stored once and written out at each use, so the text can be far longer than the bytes.
const LONGEST_TEXT: usize = 256 << 20;

/// Whether a type is a struct of just the members that a variant has.
pub fn is_variant(data_type: &DataType) -> bool {
    let DataType::Struct(members) = data_type else { return false };
    let fits = |name: &str, ty: &DataType| match name {
        "metadata" | "value" => unmarked_type(ty) == Type::BYTEA,
        other => other == "typed_value",
    };
    members.len() >= 2
        && members.find("metadata").is_some()
        && members.iter().all(|member| fits(member.name(), member.data_type()))
}

/// The JSON text of each variant in an array.
pub fn variant_json(variants: &dyn Array) -> Result<ArrayRef> {
    let damaged = || ErrorKind::DataCorrupted.error("a VARIANT value is damaged, or too large");
    let variants = variants.as_struct_opt().ok_or_else(damaged)?;
    let metadata = bytes_of(variants, "metadata")?.ok_or_else(damaged)?;
    let shredded = Shredded::of(variants)?;

    let mut texts = StringViewBuilder::with_capacity(variants.len());
    let mut out = Vec::new();
    let mut room = 4 * LONGEST_TEXT;
    for row in 0..variants.len() {
        if variants.is_null(row) || metadata.is_null(row) {
            texts.append_null();
            continue;
        }
        out.clear();
        let keys = Keys::of(metadata.value(row)).ok_or_else(damaged)?;
        shredded.write(row, &mut Writer { keys, out: &mut out }).ok_or_else(damaged)?;
        room = room.checked_sub(out.len()).ok_or_else(damaged)?;
        texts.append_value(std::str::from_utf8(&out).map_err(|_| damaged())?);
    }
    Ok(Arc::new(texts.finish()))
}

fn bytes_of(parts: &StructArray, name: &str) -> Result<Option<BinaryViewArray>> {
    let Some(part) = parts.column_by_name(name) else { return Ok(None) };
    let plain = cast(part, &DataType::Binary)?;
    Ok(Some(cast(&plain, &DataType::BinaryView)?.as_binary_view().clone()))
}

/// The columns that hold one place in the variants: the whole, an object's member or a list's items.
struct Shredded {
    present: Option<NullBuffer>,
    value: Option<BinaryViewArray>,
    typed: Option<(Option<NullBuffer>, Shape)>,
}

/// What a `typed_value` holds.
enum Shape {
    Plain(Box<Column>),
    Object(Vec<(String, Shredded)>),
    List(OffsetBuffer<i32>, Box<Shredded>),
}

impl Shredded {
    fn of(parts: &dyn Array) -> Result<Self> {
        let parts = parts.as_struct_opt().ok_or_else(|| {
            ErrorKind::DataCorrupted.error("a VARIANT column is shredded in an unknown way")
        })?;
        let typed = match parts.column_by_name("typed_value") {
            Some(typed) => Some((typed.logical_nulls(), Shape::of(typed.as_ref())?)),
            None => None,
        };
        Ok(Self { present: parts.nulls().cloned(), value: bytes_of(parts, "value")?, typed })
    }

    /// What a row has in `value` and in `typed_value`. With neither, it has nothing in this place.
    fn at(&self, row: usize) -> (Option<&[u8]>, Option<&Shape>) {
        let is_valid = |nulls: &Option<NullBuffer>| nulls.as_ref().is_none_or(|n| n.is_valid(row));
        if !is_valid(&self.present) {
            return (None, None);
        }
        let value = self.value.as_ref().filter(|values| values.is_valid(row));
        let typed = self.typed.as_ref().filter(|(nulls, _)| is_valid(nulls));
        (value.map(|values| values.value(row)), typed.map(|(_, shape)| shape))
    }

    fn write(&self, row: usize, writer: &mut Writer) -> Option<()> {
        match self.at(row) {
            (None, None) => writer.out.extend_from_slice(b"null"),
            (Some(value), None) => writer.value(value, 0)?,
            (None, Some(Shape::Plain(column))) => column.write_json(row, writer.out),
            (None, Some(Shape::List(offsets, items))) => {
                writer.out.push(b'[');
                for item in span(offsets, row) {
                    writer.separate();
                    items.write(item, writer)?;
                }
                writer.out.push(b']');
            }
            // The members that were not shredded stay in `value`.
            (others, Some(Shape::Object(members))) => {
                writer.out.push(b'{');
                for (key, member) in members {
                    if !matches!(member.at(row), (None, None)) {
                        writer.key(key);
                        member.write(row, writer)?;
                    }
                }
                if let Some(others) = others {
                    writer.members(others, 0)?;
                }
                writer.out.push(b'}');
            }
            (Some(_), Some(_)) => return None,
        }
        Some(())
    }
}

impl Shape {
    fn of(typed: &dyn Array) -> Result<Self> {
        if let Some(object) = typed.as_struct_opt() {
            let mut members = Vec::new();
            for (field, parts) in object.fields().iter().zip(object.columns()) {
                members.push((field.name().clone(), Shredded::of(parts.as_ref())?));
            }
            return Ok(Self::Object(members));
        }
        if let Some(list) = typed.as_list_opt::<i32>() {
            let items = Shredded::of(list.values().as_ref())?;
            return Ok(Self::List(list.offsets().clone(), Box::new(items)));
        }
        let ty = match typed.data_type() {
            DataType::FixedSizeBinary(16) => Type::UUID,
            other => unmarked_type(other),
        };
        Ok(Self::Plain(Box::new(Column::new(typed, ty, &OutputSettings::default())?)))
    }
}

/// The unsigned integer at a position in a run of them, each `width` bytes long.
fn number(bytes: &[u8], position: usize, width: usize) -> Option<usize> {
    let digits = bytes.get(position.checked_mul(width)?..)?.get(..width)?;
    Some(digits.iter().rev().fold(0, |number, byte| number << 8 | usize::from(*byte)))
}

/// The keys that a variant's objects refer to by number.
struct Keys<'a> {
    width: usize,
    offsets: &'a [u8],
    texts: &'a [u8],
}

impl<'a> Keys<'a> {
    fn of(metadata: &'a [u8]) -> Option<Self> {
        let (header, rest) = metadata.split_first().filter(|(header, _)| *header & 15 == 1)?;
        let width = usize::from(header >> 6) + 1;
        let count = number(rest, 0, width)?;
        // With no keys, some writers leave out the one offset too.
        let length = if count == 0 { 0 } else { (count + 1) * width };
        let (offsets, texts) = rest[width..].split_at_checked(length)?;
        Some(Self { width, offsets, texts })
    }

    fn get(&self, id: usize) -> Option<&'a str> {
        let start = number(self.offsets, id, self.width)?;
        let end = number(self.offsets, id + 1, self.width)?;
        std::str::from_utf8(self.texts.get(start..end)?).ok()
    }
}

/// Writes the binary encoding as JSON. Every step gives `None` on bytes that make no sense.
///
/// A value's first byte has its kind in the low two bits, and the rest is a header for that kind.
struct Writer<'a> {
    keys: Keys<'a>,
    out: &'a mut Vec<u8>,
}

const PRIMITIVE: u8 = 0;
const SHORT_STRING: u8 = 1;
const OBJECT: u8 = 2;

impl Writer<'_> {
    fn separate(&mut self) {
        if !matches!(self.out.last(), Some(b'[' | b'{')) {
            self.out.push(b',');
        }
    }

    fn key(&mut self, key: &str) {
        self.separate();
        write_string(key, self.out);
        self.out.push(b':');
    }

    fn value(&mut self, bytes: &[u8], depth: usize) -> Option<()> {
        let (first, rest) = bytes.split_first()?;
        if depth > DEEPEST || self.out.len() > LONGEST_TEXT {
            return None;
        }
        match first & 3 {
            PRIMITIVE => self.primitive(first >> 2, rest)?,
            SHORT_STRING => self.string(rest.get(..usize::from(first >> 2))?)?,
            OBJECT => {
                self.out.push(b'{');
                self.members(bytes, depth)?;
                self.out.push(b'}');
            }
            _ => {
                self.out.push(b'[');
                self.items(first >> 2, rest, depth)?;
                self.out.push(b']');
            }
        }
        Some(())
    }

    /// An object is a count, that many numbers of keys, one more offsets, and the values.
    fn members(&mut self, bytes: &[u8], depth: usize) -> Option<()> {
        let (first, rest) = bytes.split_first().filter(|(first, _)| *first & 3 == OBJECT)?;
        let offset_width = usize::from((first >> 2) & 3) + 1;
        let id_width = usize::from((first >> 4) & 3) + 1;
        let count_width = if first & 0x40 == 0 { 1 } else { 4 };

        let count = number(rest, 0, count_width)?;
        let (ids, rest) = rest[count_width..].split_at_checked(count * id_width)?;
        let (offsets, values) = rest.split_at_checked((count + 1) * offset_width)?;
        for member in 0..count {
            let key = self.keys.get(number(ids, member, id_width)?)?;
            self.key(key);
            self.value(values.get(number(offsets, member, offset_width)?..)?, depth + 1)?;
        }
        Some(())
    }

    /// An array is a count, one more offsets, and the values.
    fn items(&mut self, header: u8, rest: &[u8], depth: usize) -> Option<()> {
        let width = usize::from(header & 3) + 1;
        let count_width = if header & 4 == 0 { 1 } else { 4 };

        let count = number(rest, 0, count_width)?;
        let (offsets, values) = rest[count_width..].split_at_checked((count + 1) * width)?;
        for item in 0..count {
            let bounds = number(offsets, item, width)?..number(offsets, item + 1, width)?;
            self.separate();
            self.value(values.get(bounds)?, depth + 1)?;
        }
        Some(())
    }

    fn string(&mut self, bytes: &[u8]) -> Option<()> {
        write_string(std::str::from_utf8(bytes).ok()?, self.out);
        Some(())
    }

    fn primitive(&mut self, id: u8, bytes: &[u8]) -> Option<()> {
        let out = &mut *self.out;
        match id {
            0 => out.extend_from_slice(b"null"),
            1 => out.extend_from_slice(b"true"),
            2 => out.extend_from_slice(b"false"),
            // Integers of 1, 2, 4 and 8 bytes.
            3..=6 => write_integer(signed(bytes, 1 << (id - 3))? as i64, out),
            7 => {
                let float = f64::from_le_bytes(*bytes.first_chunk()?);
                quoted_if(!float.is_finite(), out, |out| write_float(float, 15, 1, out));
            }
            14 => {
                let float = f32::from_le_bytes(*bytes.first_chunk()?);
                quoted_if(!float.is_finite(), out, |out| write_float(float, 6, 1, out));
            }
            // Decimals of 4, 8 and 16 bytes, after their scale.
            8..=10 => {
                let (scale, rest) = bytes.split_first().filter(|(scale, _)| **scale <= 38)?;
                numeric::write_text(&signed(rest, 4 << (id - 8))?.to_string(), *scale as i8, out);
            }
            11 => {
                let days = signed(bytes, 4)? as i32;
                quoted_if(true, out, |out| temporal::write_date(days, out));
            }
            // Timestamps with a zone and without, in microseconds and then in nanoseconds.
            12 | 13 | 18 | 19 => {
                let count = signed(bytes, 8)? as i64;
                let microseconds = if id < 18 { count } else { count.div_euclid(1000) };
                let zone = id.is_multiple_of(2).then(|| OutputSettings::default().time_zone);
                quoted_if(true, out, |out| {
                    let start = out.len();
                    temporal::write_timestamp(microseconds, zone.as_ref(), out);
                    respell_as_iso(start, out);
                });
            }
            15 => {
                let bytes = bytes.get(4..)?.get(..number(bytes, 0, 4)?)?;
                let hex = bytes.iter().map(|byte| format!("{byte:02x}"));
                write_string(&format!("\\x{}", hex.collect::<Vec<_>>().concat()), out);
            }
            16 => self.string(bytes.get(4..)?.get(..number(bytes, 0, 4)?)?)?,
            17 => {
                let time = u64::try_from(signed(bytes, 8)?).ok()?;
                quoted_if(true, out, |out| temporal::write_time(time, out));
            }
            20 => write_string(&uuid::Uuid::from_bytes(*bytes.first_chunk()?).to_string(), out),
            _ => return None,
        }
        Some(())
    }
}

/// The integer in the first `width` bytes, lowest first.
fn signed(bytes: &[u8], width: usize) -> Option<i128> {
    let (highest, rest) = bytes.get(..width)?.split_last()?;
    let highest = i128::from(*highest as i8);
    Some(rest.iter().rev().fold(highest, |number, byte| number << 8 | i128::from(*byte)))
}

fn quoted_if(is_quoted: bool, out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    out.extend(is_quoted.then_some(b'"'));
    write(out);
    out.extend(is_quoted.then_some(b'"'));
}
