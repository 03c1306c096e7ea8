//! Values as JSON: for `to_json`, for exports and the command line, and as the text of structs,
//! maps and nested lists.
//!
//! Numbers keep every digit. What JSON has no type for is a string, spelled as PostgreSQL's
//! `to_json` spells it.

use std::ops::Range;

use pgwire::api::Type;

use super::Leaf;
use super::column::{Column, Values, span};

/// How the text of a plain value is written: [`Column::write_text`] or [`Column::write_file_text`].
type WriteText = fn(&Column, usize, &mut Vec<u8>);

/// Writes rows as JSON objects, each on one line.
pub struct JsonWriter {
    /// Each column's key, with its quotes and its colon.
    keys: Vec<Vec<u8>>,
    write_text: WriteText,
}

impl JsonWriter {
    /// Values are as `to_json` gives them.
    pub fn new<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        // A name that repeats is numbered, since most readers would drop one of the values.
        let mut keys = Vec::new();
        for name in names {
            let numbered = (1..).map(|number| format!("{name}_{number}"));
            let mut choices = std::iter::once(name.to_owned()).chain(numbered).map(|name| {
                let mut key = Vec::new();
                write_string(&name, &mut key);
                key.push(b':');
                key
            });
            let unused = choices.find(|key| !keys.contains(key));
            keys.extend(unused);
        }
        Self { keys, write_text: Column::write_text }
    }

    /// The same, but floats and times are spelled so that they read back as they were.
    pub fn for_file<'a>(names: impl Iterator<Item = &'a str>) -> Self {
        Self { write_text: Column::write_file_text, ..Self::new(names) }
    }

    /// Appends an object, with no line end.
    pub fn write_row(&self, columns: &[Column], row: usize, out: &mut Vec<u8>) {
        let start = out.len();
        write_joined(*b"{}", 0..columns.len(), out, |position, out| {
            out.extend_from_slice(&self.keys[position]);
            columns[position].write_json_with(row, self.write_text, out);
        });

        // A `json` value keeps its own layout. Its line breaks are outside strings, so they can go.
        let line = &mut out[start..];
        if memchr::memchr2(b'\n', b'\r', line).is_some() {
            let breaks = line.iter_mut().filter(|byte| matches!(byte, b'\n' | b'\r'));
            breaks.for_each(|byte| *byte = b' ');
        }
    }
}

impl Column {
    /// Has the texts that are JSON already written as they are, and not as strings.
    pub fn mark_json(&mut self, leaves: &mut dyn Iterator<Item = Leaf>) {
        match &mut self.values {
            Values::List(_, items) => items.mark_json(leaves),
            Values::Struct(members) => {
                members.iter_mut().for_each(|(_, member)| member.mark_json(leaves))
            }
            _ => {
                if leaves.next() == Some(Leaf::Json) {
                    self.ty = Type::JSON;
                }
            }
        }
    }

    /// Appends a value, which may be NULL, as JSON.
    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) {
        self.write_json_with(row, Self::write_text, out);
    }

    fn write_json_with(&self, row: usize, write_text: WriteText, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(b"null");
        }
        match &self.values {
            Values::Bool(_) => self.write_file_text(row, out),
            Values::Float32(values) if !values[row].is_finite() => self.write_json_string(row, out),
            Values::Float64(values) if !values[row].is_finite() => self.write_json_string(row, out),
            Values::Text(_) if matches!(self.ty, Type::JSON | Type::JSONB) => {
                self.write_text(row, out)
            }
            // Nothing in the text of these needs an escape.
            Values::Date(_) | Values::Time(_) | Values::Timestamp(..) => {
                out.push(b'"');
                let start = out.len();
                write_text(self, row, out);
                if matches!(self.values, Values::Timestamp(..)) {
                    respell_as_iso(start, out);
                }
                out.push(b'"');
            }
            Values::List(offsets, items) => {
                write_joined(*b"[]", span(offsets, row), out, |item, out| {
                    items.write_json_with(item, write_text, out)
                })
            }
            Values::Struct(members) => {
                write_joined(*b"{}", 0..members.len(), out, |member, out| {
                    let (name, column) = &members[member];
                    write_string(name, out);
                    out.push(b':');
                    column.write_json_with(row, write_text, out);
                })
            }
            Values::Map(offsets, entries) => {
                let [keys, values] = &**entries;
                write_joined(*b"{}", span(offsets, row), out, |entry, out| {
                    keys.write_json_string(entry, out);
                    out.push(b':');
                    values.write_json_with(entry, write_text, out);
                })
            }
            Values::Union(variants, places) => {
                let (variant, place) = places[row];
                variants[variant].write_json_with(place, write_text, out)
            }
            _ if self.is_number() => write_text(self, row, out),
            _ => self.write_json_string(row, out),
        }
    }

    fn write_json_string(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Text(values) => write_string(values.get(row), out),
            _ => write_string(&self.text(row).unwrap_or_default(), out),
        }
    }
}

/// Turns the timestamp in `out[start..]` from `2024-01-31 12:00:00+01` into
/// `2024-01-31T12:00:00+01:00`.
pub(super) fn respell_as_iso(start: usize, out: &mut Vec<u8>) {
    let Some(space) = out[start..].iter_mut().find(|byte| **byte == b' ') else { return };
    *space = b'T';
    let end = out.strip_suffix(b" BC").map_or(out.len(), <[u8]>::len);
    if matches!(out[start..end], [.., b'+' | b'-', _, _]) {
        out.splice(end..end, *b":00");
    }
}

pub(super) fn write_string(text: &str, out: &mut Vec<u8>) {
    // Writing a string to memory cannot fail.
    let _ = serde_json::to_writer(out, text);
}

pub(super) fn write_joined(
    [open, close]: [u8; 2],
    items: Range<usize>,
    out: &mut Vec<u8>,
    write: impl Fn(usize, &mut Vec<u8>),
) {
    out.push(open);
    for item in items.clone() {
        if item > items.start {
            out.push(b',');
        }
        write(item, out);
    }
    out.push(close);
}
