//! CSV and JSON files, as people really save them.
//!
//! Each file is sampled once per version, and the sample depends on nothing but its bytes and the
//! user's options. What a file leaves open, such as whether `01/02/2024` is day first, is settled
//! by the files beside it or is an error for the queries that use it. The outcome is the file's [`Layout`]. Its description is
//! part of the file's identity, so an index never serves rows that were read another way.

mod column;
mod compression;
mod csv;
mod date;
mod evidence;
mod input;
mod json;
mod layout;
mod number;
mod rules;
mod sample;
mod source;

pub(super) use compression::is_compressed;
pub(super) use input::first_bytes;
pub(super) use layout::{Layout, members};
pub(super) use rules::{Notation, reading};
pub(super) use sample::Samples;
pub(super) use source::source;
