//! Delimited text: cutting it into cells, finding its dialect and header, and reading its rows.

mod cells;
mod dialect;
mod header;
mod layout;
mod load;
mod notations;
mod rows;
mod sample;

pub(super) use layout::{CsvLayout, Siblings};
pub(super) use rows::read;
pub(super) use sample::CsvSample;
