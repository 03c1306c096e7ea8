//! Keeps a damaged file from ending the process, or from ending a statement with an internal error.
//!
//! The decoder trusts some of the counts in a file: it makes room for them before it reads, and
//! recurses as deeply as a schema says. A failed allocation or a full stack cannot be caught, so
//! those counts are checked first. Whatever else goes wrong is a panic, which can be.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use bytes::Bytes;
use parquet::basic::{Compression, Encoding};
use parquet::column::page::{Page, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ColumnChunkMetaData, ParquetMetaData, RowGroupMetaData};
use parquet::file::serialized_reader::SerializedPageReader;
use parquet::schema::types::ColumnDescPtr;

use super::thrift::{LIST, STRUCT, Thrift};

/// The fields of a footer, and of an element of its schema.
const SCHEMA: u32 = 2;
const ROW_GROUPS: u32 = 4;
const CHILD_COUNT: u32 = 5;
/// How many groups may lie within each other. A list takes two.
const DEEPEST: usize = 256;

pub(super) fn damaged(cause: &str) -> ParquetError {
    ParquetError::General(cause.to_owned())
}

/// What stands for a panic of the decoder.
pub fn undecodable() -> ParquetError {
    damaged("its bytes cannot be decoded")
}

/// Runs a step of the decoder, with a panic as an error.
pub(super) fn contained<T>(step: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(step)).unwrap_or_else(|_| Err(undecodable()))
}

/// Checks that each list in a footer has the items that it claims, and that the schema is a tree of
/// a sane depth.
pub(super) fn check_footer(bytes: &[u8]) -> Result<()> {
    // For each group that the next element lies in, how many members it still lacks.
    let mut open: Vec<u32> = Vec::new();
    let walked = Thrift { bytes, at: 0 }.each_field(&mut |footer, id, kind| match (id, kind) {
        (SCHEMA, LIST) => footer.each_item(&mut |element, _| enter(element, &mut open)),
        (ROW_GROUPS, LIST) => footer.each_item(&mut |group, _| group.skip(STRUCT, 1)),
        (SCHEMA | ROW_GROUPS, _) => None,
        _ => footer.skip(kind, 0),
    });
    match walked {
        _ if open.len() > DEEPEST => Err(damaged("its columns are nested too deeply")),
        Some(()) if open.is_empty() => Ok(()),
        _ => Err(damaged("its footer is damaged")),
    }
}

/// Steps over one element of a schema.
fn enter(element: &mut Thrift, open: &mut Vec<u32>) -> Option<()> {
    let mut children = 0;
    element.each_field(&mut |field, id, kind| match id {
        CHILD_COUNT => field.count().map(|count| children = count),
        _ => field.skip(kind, 1),
    })?;
    if let Some(lacking) = open.last_mut() {
        *lacking -= 1;
    }
    open.push(children);
    while open.last() == Some(&0) {
        open.pop();
    }
    (open.len() <= DEEPEST).then_some(())
}

/// Checks that each row group has the schema's columns, and no more rows than they have values.
pub(super) fn check_row_groups(footer: &ParquetMetaData) -> Result<()> {
    let leaves = footer.file_metadata().schema_descr().num_columns();
    let is_placed = |chunk: &ColumnChunkMetaData| {
        chunk.compressed_size() >= 0
            && chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) >= 0
    };
    let is_sound = |group: &RowGroupMetaData| {
        let values = group.columns().iter().map(ColumnChunkMetaData::num_values).max();
        group.num_columns() == leaves
            && group.columns().iter().all(is_placed)
            && (0..=values.unwrap_or(i64::MAX)).contains(&group.num_rows())
    };
    match footer.row_groups().iter().all(is_sound) {
        true => Ok(()),
        false => Err(damaged("its row groups do not match its schema")),
    }
}

/// A column chunk whose strings have delta-encoded lengths. Each page of such a chunk counts its
/// lengths once more, in 64 bits and inside the compressed bytes.
#[derive(Debug)]
pub(super) struct DeltaChunk {
    bytes: Range<u64>,
    compression: Compression,
    column: ColumnDescPtr,
}

fn has_delta_lengths(encoding: Encoding) -> bool {
    matches!(encoding, Encoding::DELTA_LENGTH_BYTE_ARRAY | Encoding::DELTA_BYTE_ARRAY)
}

impl DeltaChunk {
    /// Those of a file, in the order of their bytes.
    pub fn all(footer: &ParquetMetaData) -> Vec<Self> {
        let chunks = footer.row_groups().iter().flat_map(RowGroupMetaData::columns);
        let describe = |chunk: &ColumnChunkMetaData| {
            let (start, length) = chunk.byte_range();
            let bytes = start..start.saturating_add(length);
            Self { bytes, compression: chunk.compression(), column: chunk.column_descr_ptr() }
        };
        let wanted = chunks.filter(|chunk| chunk.encodings().any(has_delta_lengths));
        let mut all: Vec<_> = wanted.map(describe).collect();
        all.sort_by_key(|chunk| chunk.bytes.start);
        all
    }

    /// Checks the whole pages that were read from the offset `start`, if they are of such a chunk.
    pub fn check(all: &[Self], start: u64, pages: &Bytes) -> Result<()> {
        let before = &all[..all.partition_point(|chunk| chunk.bytes.start <= start)];
        let Some(chunk) = before.last().filter(|chunk| chunk.bytes.contains(&start)) else {
            return Ok(());
        };
        let described = ColumnChunkMetaData::builder(chunk.column.clone())
            .set_compression(chunk.compression)
            .set_total_compressed_size(pages.len() as i64)
            .build()?;
        let mut reader = SerializedPageReader::new(Arc::new(pages.clone()), &described, 0, None)?;
        while let Some(page) = reader.get_next_page()? {
            if has_delta_lengths(page.encoding()) && chunk.overcounts(&page) == Some(true) {
                return Err(damaged("a page has more lengths than values"));
            }
        }
        Ok(())
    }

    /// `None` if a page ends before its counts, which the decoder will find too.
    fn overcounts(&self, page: &Page) -> Option<bool> {
        let mut values = Thrift { bytes: page.buffer(), at: 0 };
        if let Page::DataPageV2 { def_levels_byte_len, rep_levels_byte_len, .. } = page {
            values.at = *def_levels_byte_len as usize + *rep_levels_byte_len as usize;
        } else {
            let levels = [self.column.max_rep_level(), self.column.max_def_level()];
            for _ in levels.iter().filter(|most| **most > 0) {
                let length = u32::from_le_bytes(*values.bytes.get(values.at..)?.first_chunk()?);
                values.at += 4 + length as usize;
            }
        }

        // DELTA_BYTE_ARRAY has the lengths of prefixes, and then those of suffixes.
        let runs = if page.encoding() == Encoding::DELTA_BYTE_ARRAY { 2 } else { 1 };
        for _ in 0..runs {
            let block_size = values.varint()?;
            let parts = values.varint()?;
            let count = values.varint()?;
            if count > u64::from(page.num_values()) {
                return Some(true);
            }
            skip_deltas(&mut values, count, parts, block_size.checked_div(parts)?)?;
        }
        Some(false)
    }
}

/// Steps over a first value and the blocks of deltas that follow. A block is its least delta, a bit
/// width for each of its `parts`, and those parts that hold values.
fn skip_deltas(values: &mut Thrift, count: u64, parts: u64, part_size: u64) -> Option<()> {
    values.varint()?;
    let mut left = count.saturating_sub(1);
    while left > 0 {
        values.varint()?;
        let widths = values.bytes.get(values.at..)?.get(..parts as usize)?;
        values.at += widths.len();
        for width in widths {
            if left > 0 {
                let bits = part_size.checked_mul(u64::from(*width))?;
                values.at = values.at.checked_add((bits / 8) as usize)?;
                left = left.saturating_sub(part_size);
            }
        }
    }
    Some(())
}
