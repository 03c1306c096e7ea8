//! Puts right the known slips of old writers, so that the decoder reads their files as other programs do.

use parquet::errors::Result;
use parquet::file::metadata::{FileMetaData, ParquetMetaData, ParquetMetaDataReader};

use super::thrift::{LIST, STRUCT, Thrift};
use crate::storage::PinnedFile;

/// The fields that lead from the footer to the metadata of each column chunk.
const CHUNK_METADATA: [(u32, u8); 3] = [(4, LIST), (1, LIST), (3, STRUCT)];
const BLOOM_FILTER_LENGTH: u32 = 15;

/// Dremio kept a list of its own in the field that later became the bloom filter's length. This gives the footer
/// without those lists, if it has any and can then be parsed.
pub(super) async fn without_foreign_fields(file: &PinnedFile) -> Option<ParquetMetaData> {
    let end = file.size.checked_sub(8)?;
    let tail = file.read(end..file.size).await.ok()?;
    let length = u32::from_le_bytes(tail.strip_suffix(b"PAR1")?.try_into().ok()?);
    let mut footer = file.read(end.checked_sub(length.into())?..end).await.ok()?.to_vec();
    let mut headers = Vec::new();
    find_foreign_fields(&mut Thrift { bytes: &footer, at: 0 }, &CHUNK_METADATA, &mut headers)?;
    headers.first()?;
    for header in headers {
        // A header holds the step from the last field's number. The longest leads to one that is unknown, and skipped.
        footer[header] |= 0xf0;
    }
    ParquetMetaDataReader::decode_metadata(&footer).ok()
}

fn find_foreign_fields(thrift: &mut Thrift, path: &[(u32, u8)], headers: &mut Vec<usize>) -> Option<()> {
    thrift.each_field(&mut |field, id, kind| match path.split_first() {
        Some((&(next, LIST), rest)) if (id, kind) == (next, LIST) => {
            field.each_item(&mut |item, _| find_foreign_fields(item, rest, headers))
        }
        Some((&next, rest)) if (id, kind) == next => find_foreign_fields(field, rest, headers),
        None if (id, kind) == (BLOOM_FILTER_LENGTH, LIST) => {
            headers.push(field.at - 1);
            field.skip(kind, 0)
        }
        _ => field.skip(kind, 0),
    })
}

/// Some writers leave the file's row count at 0, and then the decoder gives no rows. Others write 0 for the offset of a
/// dictionary that is not there.
pub(super) fn without_false_zeros(footer: ParquetMetaData) -> Result<ParquetMetaData> {
    let file = footer.file_metadata().clone();
    let mut row_groups = footer.into_builder().take_row_groups();
    for chunk in row_groups.iter_mut().flat_map(|group| group.columns_mut()) {
        if chunk.dictionary_page_offset() == Some(0) {
            *chunk = chunk.clone().into_builder().set_dictionary_page_offset(None).build()?;
        }
    }
    let file = FileMetaData::new(
        file.version(),
        row_groups.iter().fold(0, |sum: i64, group| sum.saturating_add(group.num_rows())),
        file.created_by().map(str::to_owned),
        file.key_value_metadata().cloned(),
        file.schema_descr_ptr(),
        file.column_orders().cloned(),
    );
    Ok(ParquetMetaData::new(file, row_groups))
}
