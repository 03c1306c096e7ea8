//! Writing rows as files. A file is seen whole or not at all.

mod encode;
mod export;
mod file_writer;
mod partitions;

pub(super) use export::export;
pub(super) use file_writer::FileWriter;
