//! Finds the pages of a column chunk in a file that has no page index, by stepping from header to header.
//! A fetch of a few rows can then read just their pages.

use parquet::file::metadata::ColumnChunkMetaData;
use parquet::file::page_index::offset_index::PageLocation;

use crate::error::Result;
use crate::storage::PinnedFile;

/// A header is some twenty bytes, and a few thousand with statistics on long strings.
const HEADER_READS: [u64; 2] = [512, 64 << 10];
const STRUCT: u8 = 12;

/// `None` if the pages cannot be placed: they may split a row of a list, or do not add up to the row group.
pub(super) async fn locate(
    file: &PinnedFile,
    chunk: &ColumnChunkMetaData,
    rows: i64,
) -> Result<Option<Vec<PageLocation>>> {
    let (mut offset, length) = chunk.byte_range();
    let (end, mut pages, mut first_row_index) = (offset.saturating_add(length).min(file.size), Vec::new(), 0);
    if chunk.column_descr().max_rep_level() > 0 {
        return Ok(None);
    }
    while offset < end {
        let mut header = None;
        for length in HEADER_READS {
            if header.is_none() {
                header = Thrift { bytes: &file.read(offset..end.min(offset + length)).await?, at: 0 }.page_header();
            }
        }
        let Some((compressed_page_size, values)) = header else { return Ok(None) };
        match values {
            Some(values) => {
                pages.push(PageLocation { offset: offset as i64, compressed_page_size, first_row_index });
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

/// Just enough of Thrift's compact protocol. The `parquet` crate keeps its page headers to itself.
struct Thrift<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl Thrift<'_> {
    /// The page's size with its header, and for a data page its count of values.
    fn page_header(&mut self) -> Option<(i32, Option<u32>)> {
        let (mut size, mut values) = (None, None);
        self.each_field(&mut |header, id, kind| match (id, kind) {
            (3, _) => header.count().map(|count| size = Some(count)),
            // Both versions of a data page's own header start with the count.
            (5 | 8, STRUCT) => header.each_field(&mut |page, id, kind| match id {
                1 => page.count().map(|count| values = Some(count)),
                _ => page.skip(kind, 2),
            }),
            _ => header.skip(kind, 1),
        })?;
        Some((i32::try_from(size? as usize + self.at).ok()?, values))
    }

    fn each_field(&mut self, visit: &mut dyn FnMut(&mut Self, u32, u8) -> Option<()>) -> Option<()> {
        let mut id = 0_u32;
        loop {
            let (step, kind) = self.byte().map(|byte| (byte >> 4, byte & 15))?;
            if kind == 0 {
                return Some(());
            }
            id = if step == 0 { self.count()? } else { id.checked_add(step.into())? };
            visit(self, id, kind)?;
        }
    }

    fn skip(&mut self, kind: u8, depth: usize) -> Option<()> {
        match kind {
            1 | 2 => Some(()),
            3 => self.byte().map(drop),
            4..=6 => self.varint().map(drop),
            8 => self.varint().and_then(|length| self.at.checked_add(length as usize)).map(|end| self.at = end),
            STRUCT if depth < 8 => self.each_field(&mut |inner, _, kind| inner.skip(kind, depth + 1)),
            _ => None,
        }
    }

    fn byte(&mut self) -> Option<u8> {
        self.bytes.get(self.at).copied().inspect(|_| self.at += 1)
    }

    fn varint(&mut self) -> Option<u64> {
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Some(value);
            }
        }
        None
    }

    /// A zigzag integer that is not negative.
    fn count(&mut self) -> Option<u32> {
        self.varint().filter(|zigzag| zigzag & 1 == 0).and_then(|zigzag| u32::try_from(zigzag >> 1).ok())
    }
}
