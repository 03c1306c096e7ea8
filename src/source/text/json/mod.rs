//! JSON records, one after another or in one array.

mod column;
mod non_finite;
mod records;
mod rows;
mod sample;

pub(super) use column::JsonColumn;
pub(super) use rows::read;
pub(super) use sample::JsonSample;
