//! Reads chosen rows of a bucket: only the pages that hold them, and only bytes whose checksums
//! match.

use std::ops::Range;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{DataType, Field, Fields, Schema};
use object_store::ObjectStoreExt;
use parquet::arrow::arrow_reader::{ParquetRecordBatchReader, RowSelection};
use parquet::arrow::{FieldLevels, ProjectionMask, parquet_to_arrow_field_levels};
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};
use parquet::schema::types::{SchemaDescriptor, Type};

use super::pages::{FetchedGroup, Pages};
use super::{Bounds, CHECKED_BYTES, CHECKSUMS_KEY, DIRECTORY_KEY, Format, GRANULE_ROWS};
use crate::error::{Error, ErrorKind, Result};
use crate::index::entry::{Bucket, Packed};
use crate::index::key::compact_type;
use crate::storage::Location;

const BATCH_ROWS: usize = 8192;

/// Rows that are fetched together.
pub struct Step {
    group: usize,
    /// Ascending row numbers within the row group.
    pub rows: Vec<Range<usize>>,
}

/// A bucket's footer, parsed.
#[derive(Debug)]
pub struct OpenBucket {
    location: Location,
    file: String,
    footer_start: u64,
    metadata: ParquetMetaData,
    checksums: Vec<u32>,
    /// The key directory.
    pub bounds: Bounds,
    /// The first row of each row group, and then the row count.
    group_starts: Vec<usize>,
    columns: Vec<StoredColumn>,
}

/// How to decode a column, as if it were the file's only one, and which Parquet leaves hold it.
#[derive(Debug)]
struct StoredColumn {
    levels: FieldLevels,
    leaves: Range<usize>,
}

/// Each column gets a schema of its own, since working out its levels takes a walk of the schema.
fn columns_of(stored: &SchemaDescriptor, format: &Format) -> Result<Vec<StoredColumn>> {
    let roots = stored.root_schema().get_fields();
    if roots.len() != format.schema.fields().len() {
        return Err(corrupt("it has other columns than its index"));
    }
    let mut columns = Vec::new();
    let mut first_leaf = 0;
    for (root, field) in roots.iter().zip(format.schema.fields()) {
        let alone = Type::group_type_builder(stored.name()).with_fields(vec![root.clone()]);
        let alone = SchemaDescriptor::new(Arc::new(alone.build()?));
        let hint = Fields::from(vec![decoded_as(field)]);
        let levels = parquet_to_arrow_field_levels(&alone, ProjectionMask::all(), Some(&hint))?;
        let leaves = first_leaf..first_leaf + alone.num_columns();
        first_leaf = leaves.end;
        columns.push(StoredColumn { levels, leaves });
    }
    Ok(columns)
}

fn corrupt(what: &str) -> Error {
    ErrorKind::IndexCorrupted.error(what)
}

impl OpenBucket {
    pub(super) async fn open(location: Location, bucket: &Bucket, format: &Format) -> Result<Self> {
        let footer =
            location.store().get_range(location.path(), bucket.footer_start..bucket.size).await?;
        if crc32fast::hash(&footer) != bucket.footer_crc {
            return Err(corrupt("its footer does not match its checksum"));
        }
        let mut reader = ParquetMetaDataReader::new()
            .with_offset_index_policy(PageIndexPolicy::Required)
            .with_column_index_policy(PageIndexPolicy::Skip);
        reader.try_parse_sized(&footer, bucket.size)?;
        let metadata = reader.finish()?;
        let extra = |name: &str| {
            let pair = metadata
                .file_metadata()
                .key_value_metadata()
                .into_iter()
                .flatten()
                .find(|pair| pair.key == name);
            pair.and_then(|pair| STANDARD.decode(pair.value.as_ref()?).ok())
                .ok_or_else(|| corrupt("it has no directory"))
        };
        let bounds = Bounds::new(Packed::from_bytes(&extra(DIRECTORY_KEY)?)?, format)?;
        let checksums = extra(CHECKSUMS_KEY)?
            .as_chunks()
            .0
            .iter()
            .map(|bytes| u32::from_le_bytes(*bytes))
            .collect();
        let mut group_starts = vec![0];
        for group in metadata.row_groups() {
            group_starts.push(group_starts[group_starts.len() - 1] + group.num_rows() as usize);
        }
        let columns = columns_of(metadata.file_metadata().schema_descr(), format)?;
        let file = bucket.file.clone();
        let footer_start = bucket.footer_start;
        Ok(Self {
            location,
            file,
            footer_start,
            metadata,
            checksums,
            bounds,
            group_starts,
            columns,
        })
    }

    pub fn file(&self) -> &str {
        &self.file
    }

    pub(super) fn memory_size(&self) -> usize {
        self.metadata.memory_size()
            + self.bounds.memory_size()
            + 4 * self.checksums.len()
            + 512 * self.columns.len()
    }

    /// Cuts granules into steps of at most `step_rows`, which doubles after each full one if `grow`
    /// is set.
    pub fn steps(&self, granules: &[Range<usize>], step_rows: &mut usize, grow: bool) -> Vec<Step> {
        let total = self.group_starts[self.group_starts.len() - 1];
        let mut steps: Vec<Step> = Vec::new();
        let mut room = 0;
        for range in granules {
            let mut row = range.start * GRANULE_ROWS;
            let end = (range.end * GRANULE_ROWS).min(total);
            while row < end {
                let group = self.group_starts.partition_point(|&start| start <= row) - 1;
                if room == 0 || steps.last().is_none_or(|step| step.group != group) {
                    if grow && room == 0 && !steps.is_empty() {
                        *step_rows = step_rows.saturating_mul(2);
                    }
                    room = *step_rows;
                    steps.push(Step { group, rows: Vec::new() });
                }
                let count = (end.min(self.group_starts[group + 1]) - row).min(room);
                let first = row - self.group_starts[group];
                if let Some(step) = steps.last_mut() {
                    step.rows.push(first..first + count);
                }
                row += count;
                room -= count;
            }
        }
        steps
    }

    /// The first and the last granule that a step touches.
    pub fn granules_of(&self, step: &Step) -> (usize, usize) {
        let granule = |row: usize| (self.group_starts[step.group] + row) / GRANULE_ROWS;
        (granule(step.rows[0].start), granule(step.rows[step.rows.len() - 1].end - 1))
    }

    /// Reads, in one call, the pages of `columns` that hold a step's rows.
    pub async fn fetch(&self, step: &Step, columns: impl Iterator<Item = usize>) -> Result<Pages> {
        let index = self.metadata.offset_index().ok_or_else(|| corrupt("it has no page index"))?;
        let mut wanted: Vec<Range<u64>> = Vec::new();
        for leaf in columns.flat_map(|column| self.columns[column].leaves.clone()) {
            let pages = index[step.group][leaf].page_locations();
            let page_of = |row: usize| {
                &pages[pages.partition_point(|page| page.first_row_index as usize <= row) - 1]
            };
            let dictionary = self.metadata.row_group(step.group).column(leaf).byte_range().0
                ..pages[0].offset as u64;
            wanted.extend(Some(dictionary).filter(|bytes| !bytes.is_empty()));
            for rows in &step.rows {
                let first = page_of(rows.start);
                let last = page_of(rows.end - 1);
                wanted.push(
                    first.offset as u64..last.offset as u64 + last.compressed_page_size as u64,
                );
            }
        }
        wanted.sort_unstable_by_key(|bytes| bytes.start);
        let mut ranges: Vec<Range<u64>> = Vec::new();
        for bytes in wanted {
            let block = CHECKED_BYTES as u64;
            let start = bytes.start / block * block;
            let end = bytes.end.next_multiple_of(block).min(self.footer_start);
            match ranges.last_mut() {
                Some(last) if start <= last.end => last.end = last.end.max(end),
                _ => ranges.push(start..end),
            }
        }
        if ranges.is_empty() {
            return Ok(Pages(Arc::default()));
        }
        let fetched = self.location.store().get_ranges(self.location.path(), &ranges).await?;
        for (range, bytes) in ranges.iter().zip(&fetched) {
            let expected = self.checksums.iter().skip(range.start as usize / CHECKED_BYTES);
            let intact = bytes
                .chunks(CHECKED_BYTES)
                .zip(expected)
                .all(|(block, &crc)| crc32fast::hash(block) == crc);
            if !intact || bytes.len() as u64 != range.end - range.start {
                return Err(corrupt("a page does not match its checksum"));
            }
        }
        Ok(Pages(Arc::new(ranges.iter().map(|range| range.start).zip(fetched).collect())))
    }

    /// Decodes a step's rows, which must lie in those that `pages` were fetched for.
    pub fn decode(&self, pages: &Pages, step: &Step, columns: &[usize]) -> Result<Batches> {
        let end = step.rows.last().map_or(0, |rows| rows.end);
        let selection = RowSelection::from_consecutive_ranges(step.rows.iter().cloned(), end);
        let rows_left = selection.row_count();
        let reader = |&column: &usize| {
            let StoredColumn { levels, leaves } = &self.columns[column];
            let first_leaf = leaves.start;
            let group =
                FetchedGroup { pages, metadata: &self.metadata, group: step.group, first_leaf };
            let batch_rows = rows_left.min(BATCH_ROWS);
            ParquetRecordBatchReader::try_new_with_row_groups(
                levels,
                &group,
                batch_rows,
                Some(selection.clone()),
            )
        };
        Ok(Batches { readers: columns.iter().map(reader).collect::<Result<_, _>>()?, rows_left })
    }
}

/// Strings are decoded straight into the type that a query wants. Other types are cast afterwards
/// where they differ.
fn decoded_as(field: &Field) -> Field {
    match field.data_type() {
        DataType::Utf8 | DataType::Utf8View | DataType::Binary | DataType::BinaryView => {
            field.clone()
        }
        other if crate::source::holds_intervals(other) => {
            field.clone().with_data_type(crate::source::storable(&compact_type(other)))
        }
        other => field.clone().with_data_type(compact_type(other)),
    }
}

/// One reader a column, in step.
pub struct Batches {
    readers: Vec<ParquetRecordBatchReader>,
    rows_left: usize,
}

impl Batches {
    fn read(&mut self, rows: usize) -> Result<RecordBatch> {
        let mut columns: Vec<ArrayRef> = Vec::with_capacity(self.readers.len());
        let mut fields = Vec::with_capacity(self.readers.len());
        for reader in &mut self.readers {
            let batch = reader.next().ok_or_else(|| corrupt("a column ends early"))??;
            fields.push(batch.schema_ref().fields()[0].clone());
            columns.push(batch.column(0).clone());
        }
        let options = RecordBatchOptions::new().with_row_count(Some(rows));
        Ok(RecordBatch::try_new_with_options(Arc::new(Schema::new(fields)), columns, &options)?)
    }
}

impl Iterator for Batches {
    type Item = Result<RecordBatch>;

    fn next(&mut self) -> Option<Self::Item> {
        let rows = self.rows_left.min(BATCH_ROWS);
        self.rows_left -= rows;
        (rows > 0).then(|| self.read(rows))
    }
}
