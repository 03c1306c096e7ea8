//! Finds the pages of a column chunk in a file that has no page index, by stepping from header to
//! header. A fetch of a few rows can then read just their pages.

use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::offset_index::PageLocation;

use super::thrift::{STRUCT, Thrift};
use crate::error::Result;
use crate::storage::PinnedFile;

/// A header is some twenty bytes, and a few thousand with statistics on long strings.
const HEADER_READS: [u64; 2] = [512, 64 << 10];
const ZSTD_MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// What Zstandard's C library takes for each column, which our allocator does not see.
const ZSTD_STATE: usize = 128 << 10;

/// `None` if the pages cannot be placed: they may split a row of a list, or do not add up to the
/// row group.
pub(super) async fn locate(
    file: &PinnedFile,
    chunk: &ColumnChunkMetaData,
    rows: i64,
) -> Result<Option<Vec<PageLocation>>> {
    let (mut offset, length) = chunk.byte_range();
    let end = offset.saturating_add(length).min(file.size);
    let mut pages = Vec::new();
    let mut first_row_index = 0;
    if chunk.column_descr().max_rep_level() > 0 {
        return Ok(None);
    }
    while offset < end {
        let mut header = None;
        for length in HEADER_READS {
            if header.is_none() {
                header = page_header(&file.read(offset..end.min(offset + length)).await?);
            }
        }
        let Some((compressed_page_size, values)) = header else { return Ok(None) };
        match values {
            Some(values) => {
                pages.push(PageLocation {
                    offset: offset as i64,
                    compressed_page_size,
                    first_row_index,
                });
                first_row_index += i64::from(values);
            }
            // Only the dictionary may come between the chunk's start and its data pages.
            None if offset == chunk.byte_range().0 => {}
            None => return Ok(None),
        }
        offset += compressed_page_size as u64;
        tokio::task::consume_budget().await;
    }
    Ok((offset == end && first_row_index == rows).then_some(pages))
}

/// The page's size with its header, and for a data page its count of values.
fn page_header(bytes: &[u8]) -> Option<(i32, Option<u32>)> {
    let mut thrift = Thrift { bytes, at: 0 };
    let mut size = None;
    let mut values = None;
    thrift.each_field(&mut |header, id, kind| match (id, kind) {
        (3, _) => header.count().map(|count| size = Some(count)),
        // Both versions of a data page's own header start with the count.
        (5 | 8, STRUCT) => header.each_field(&mut |page, id, kind| match id {
            1 => page.count().map(|count| values = Some(count)),
            _ => page.skip(kind, 2),
        }),
        _ => header.skip(kind, 1),
    })?;
    Some((i32::try_from(size? as usize + thrift.at).ok()?, values))
}

/// About the most memory that the pages in these bytes take at once when they are decompressed:
/// that of the two largest, since one is still in use while the next is read.
pub(super) fn bytes_to_decode(mut bytes: &[u8]) -> usize {
    let mut largest = [0; 3];
    let mut codec = 0;
    while let Some((decompressed, page, rest)) = pass_page(bytes) {
        largest[0] = decompressed;
        largest.sort_unstable();
        if page.starts_with(&ZSTD_MAGIC) {
            codec = ZSTD_STATE;
        }
        bytes = rest;
    }
    codec + largest[1] + largest[2]
}

/// The decompressed size of the page that the bytes start with, its body, and the rest.
fn pass_page(bytes: &[u8]) -> Option<(usize, &[u8], &[u8])> {
    const I32: u8 = 5;
    let mut thrift = Thrift { bytes, at: 0 };
    let mut decompressed = None;
    let mut stored = None;
    thrift.each_field(&mut |header, id, kind| match (id, kind) {
        (2, I32) => header.count().map(|count| decompressed = Some(count as usize)),
        (3, I32) => header.count().map(|count| stored = Some(count as usize)),
        _ => header.skip(kind, 1),
    })?;
    let (page, rest) = bytes.get(thrift.at..)?.split_at_checked(stored?)?;
    Some((decompressed?, page, rest))
}
