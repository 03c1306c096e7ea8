//! Values as JSON: the wire form of structs, maps and nested lists, and one of the command line's
//! formats.
//!
//! Numbers keep every digit. What JSON has no type for is a string, spelled as PostgreSQL's
//! `to_json` spells it.

use std::ops::Range;

use pgwire::api::Type;

use super::column::{Column, Values, span};

impl Column {
    /// Appends a value, which may be NULL, as JSON.
    pub fn write_json(&self, row: usize, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(b"null");
        }
        match &self.values {
            Values::Bool(values) => {
                out.extend_from_slice(if values.value(row) { b"true" } else { b"false" })
            }
            Values::Float32(values) if !values[row].is_finite() => self.write_json_string(row, out),
            Values::Float64(values) if !values[row].is_finite() => self.write_json_string(row, out),
            Values::Text(_) if matches!(self.ty, Type::JSON | Type::JSONB) => {
                self.write_text(row, out)
            }
            Values::Timestamp(..) => {
                let start = out.len();
                self.write_json_string(row, out);
                if let Some(space) = out[start..].iter_mut().find(|byte| **byte == b' ') {
                    *space = b'T';
                }
                if let [.., b'+' | b'-', _, _, b'"'] = out[start..] {
                    out.pop();
                    out.extend_from_slice(b":00\"");
                }
            }
            Values::List(offsets, items) => {
                write_joined(*b"[]", span(offsets, row), out, &|item, out| {
                    items.write_json(item, out)
                });
            }
            Values::Struct(members) => {
                write_joined(*b"{}", 0..members.len(), out, &|member, out| {
                    let (name, column) = &members[member];
                    write_string(name, out);
                    out.push(b':');
                    column.write_json(row, out);
                })
            }
            Values::Map(offsets, entries) => {
                write_joined(*b"{}", span(offsets, row), out, &|entry, out| {
                    entries[0].write_json_string(entry, out);
                    out.push(b':');
                    entries[1].write_json(entry, out);
                })
            }
            Values::Union(variants, places) => {
                variants[places[row].0].write_json(places[row].1, out)
            }
            _ if self.is_number() => self.write_text(row, out),
            _ => self.write_json_string(row, out),
        }
    }

    fn write_json_string(&self, row: usize, out: &mut Vec<u8>) {
        if let Values::Text(values) = &self.values {
            return write_string(values.get(row), out);
        }
        let mut text = Vec::new();
        self.write_text(row, &mut text);
        write_string(&String::from_utf8_lossy(&text), out);
    }
}

fn write_string(text: &str, out: &mut Vec<u8>) {
    // Writing a string to memory cannot fail.
    let _ = serde_json::to_writer(out, text);
}

fn write_joined(
    brackets: [u8; 2],
    items: Range<usize>,
    out: &mut Vec<u8>,
    write: &dyn Fn(usize, &mut Vec<u8>),
) {
    out.push(brackets[0]);
    for item in items.clone() {
        if item > items.start {
            out.push(b',');
        }
        write(item, out);
    }
    out.push(brackets[1]);
}
