//! The forms of a value: PostgreSQL's text and binary formats, JSON and CSV. Also names as SQL.
//!
//! Whatever shows a value goes through [`Column`]: the wire, COPY, exports, the command line and
//! casts to text. So a value is spelled the same in all of them.

mod array;
mod binary;
mod boolean;
mod bytes;
mod column;
mod csv;
mod decode;
mod escape;
mod identifier;
mod json;
pub(crate) mod keywords;
mod leaves;
mod numeric;
mod style;
pub(crate) mod temporal;
mod text;
mod types;
mod variant;

pub(crate) use self::bytes::{parse_escapes, parse_hex};
pub(crate) use array::{array_depth, array_items};
pub(crate) use binary::with_length;
pub(crate) use boolean::parse_boolean;
pub(crate) use column::{Column, OutputSettings};
pub(crate) use csv::{CsvTarget, CsvWriter};
pub(crate) use decode::{assemble, decode, is_out_of_range, utf8};
pub(crate) use escape::{escape_line, escape_lines};
pub(crate) use identifier::{quote_identifier, quote_identifier_with, quote_literal, quote_text};
pub(crate) use json::JsonWriter;
pub(crate) use leaves::Leaf;
pub(crate) use style::TextStyle;
pub use types::{
    PG_TYPE, PgType, TypeName, arrow_type, as_unchecked, built_in_type, declared_as, declared_type,
    describe, duckdb_type_name, format_type, held_as, holds_uuids, is_unchecked,
    precision_and_scale, stored_type_name, type_modifier, type_name, unmarked_type, wire_type,
};
pub(crate) use variant::{is_variant, variant_json};

/// How a value is spelled on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Format {
    Text = 0,
    Binary = 1,
}

impl Format {
    /// The format at a position of a list as Bind gives it: none means text, and a single one
    /// serves for all.
    #[inline]
    pub fn at(formats: &[Self], position: usize) -> Self {
        formats.get(position).or(formats.first()).copied().unwrap_or(Self::Text)
    }
}
