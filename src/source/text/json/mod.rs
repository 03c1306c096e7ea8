//! JSON records, one after another or in one array.

mod column;
mod records;
mod rows;
mod sample;

pub(super) use rows::read;
pub(super) use sample::JsonSample;
