//! Values between Arrow and PostgreSQL's text and binary formats.
//!
//! Results are encoded a column type at a time through [`Column`]. A value reads the same in either
//! format.

mod binary;
mod column;
mod decode;
mod json;
mod numeric;
pub(crate) mod temporal;
mod text;
mod types;

pub(crate) use binary::with_length;
pub(crate) use column::{Column, OutputSettings};
pub(crate) use decode::{assemble, decode, utf8};
pub(crate) use temporal::abbreviated_offset;
pub(crate) use types::{PG_TYPE, arrow_type, describe, type_modifier, unmarked_type, wire_type};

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
