//! Writes rows, in the order given, as one bucket. Memory stays at about one row group, however
//! large the bucket.

use std::collections::HashSet;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{concat, partition};
use datafusion::arrow::datatypes::SchemaRef;
use object_store::{MultipartUpload, ObjectStoreExt};
use parquet::arrow::arrow_writer::ArrowWriterOptions;
use parquet::arrow::{ArrowSchemaConverter, ArrowWriter};
use parquet::basic::{Compression, Encoding, Type};
use parquet::file::metadata::KeyValue;
use parquet::file::properties::{EnabledStatistics, WriterProperties};

use super::{Bounds, CHECKED_BYTES, CHECKSUMS_KEY, DIRECTORY_KEY, Format, GRANULE_ROWS};
use crate::error::Result;
use crate::index::build::size_of_rows;
use crate::index::entry::{Bucket, Packed};
use crate::index::key;
use crate::source::{conform, holds_intervals, storable};
use crate::storage::Location;

const GROUP_ROWS: usize = 64 * GRANULE_ROWS;
const PAGE_BYTES: usize = 128 << 10;
/// A multiple of `CHECKED_BYTES`, and above the least part that S3 takes.
const PART_BYTES: usize = 6 << 20;
/// A string column gets a dictionary if its first granule has no more values than this. Every
/// lookup reads it.
const DICTIONARY_VALUES: usize = 256;

pub struct BucketWriter {
    location: Location,
    file: String,
    format: Arc<Format>,
    schema: SchemaRef,
    parquet: ArrowWriter<Vec<u8>>,
    upload: Option<Box<dyn MultipartUpload>>,
    group_limit: usize,
    group_bytes: usize,
    rows: usize,
    uploaded: usize,
    checksums: Vec<u8>,
    /// Two rows for each granule so far.
    directory: Vec<Vec<ArrayRef>>,
    distinct: Vec<u64>,
}

impl BucketWriter {
    /// Encodings are chosen from `first`, which is not written yet. A row group ends at about
    /// `group_limit` bytes.
    pub fn new(
        folder: &Location,
        file: String,
        format: Arc<Format>,
        first: &RecordBatch,
        group_limit: usize,
    ) -> Result<Self> {
        let stored = with_intervals_in_parts(first)?;
        let options = ArrowWriterOptions::new()
            .with_properties(properties(&stored)?)
            .with_skip_arrow_metadata(true);
        Ok(Self {
            location: folder.join(&file),
            file,
            schema: first.schema(),
            parquet: ArrowWriter::try_new_with_options(Vec::new(), stored.schema(), options)?,
            upload: None,
            group_limit,
            group_bytes: 0,
            rows: 0,
            uploaded: 0,
            checksums: Vec::new(),
            directory: Vec::new(),
            distinct: vec![0; format.keys.len()],
            format,
        })
    }

    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        let keys = key::columns_at(batch, &self.format.keys);
        if self.format.sorted {
            for (depth, distinct) in self.distinct.iter_mut().enumerate() {
                *distinct += partition(&keys[..=depth])
                    .map_or(batch.num_rows(), |groups| groups.len())
                    as u64;
            }
        }
        let row_bytes = size_of_rows(batch).div_ceil(batch.num_rows().max(1));
        let mut done = 0;
        while done < batch.num_rows() {
            // Each write ends where a granule does, so that pages end there too.
            let piece = batch.slice(
                done,
                (GRANULE_ROWS - self.rows % GRANULE_ROWS).min(batch.num_rows() - done),
            );
            self.note_bounds(&piece)?;
            self.parquet.write(&with_intervals_in_parts(&piece)?)?;
            done += piece.num_rows();
            self.rows += piece.num_rows();
            self.group_bytes += piece.num_rows() * row_bytes;
            let full = self.parquet.in_progress_rows() >= GROUP_ROWS
                || self.group_bytes >= self.group_limit;
            if full
                && (self.rows.is_multiple_of(GRANULE_ROWS)
                    || self.group_bytes >= 2 * self.group_limit)
            {
                self.end_group().await?;
            }
        }
        Ok(())
    }

    fn note_bounds(&mut self, piece: &RecordBatch) -> Result<()> {
        let mut bounds =
            Bounds::of(&key::columns_at(piece, &self.format.keys), self.format.sorted)?;
        if !self.rows.is_multiple_of(GRANULE_ROWS)
            && let Some(earlier) = self.directory.pop()
        {
            bounds = Bounds::of(&stack(&[earlier, bounds])?, self.format.sorted)?;
        }
        self.directory.push(bounds);
        Ok(())
    }

    async fn end_group(&mut self) -> Result<()> {
        self.parquet.flush()?;
        self.parquet.sync()?;
        self.group_bytes = 0;
        while self.parquet.inner().len() >= PART_BYTES {
            let rest = self.parquet.inner_mut().split_off(PART_BYTES);
            let part = std::mem::replace(self.parquet.inner_mut(), rest);
            add_checksums(&mut self.checksums, &part);
            self.uploaded += part.len();
            let upload = match &mut self.upload {
                Some(upload) => upload,
                none => {
                    none.insert(self.location.store().put_multipart(self.location.path()).await?)
                }
            };
            upload.put_part(part.into()).await?;
        }
        Ok(())
    }

    /// Makes the file durable, and gives its record and the two rows that bound it.
    pub async fn finish(&mut self) -> Result<(Bucket, RecordBatch)> {
        self.end_group().await?;
        let pages_left = self.parquet.inner().len();
        add_checksums(&mut self.checksums, self.parquet.inner());
        let key_schema = Arc::new(self.schema.project(&self.format.keys)?);
        let directory = RecordBatch::try_new(key_schema.clone(), stack(&self.directory)?)?;
        for (name, bytes) in
            [(DIRECTORY_KEY, &Packed::to_bytes(&directory)?), (CHECKSUMS_KEY, &self.checksums)]
        {
            self.parquet
                .append_key_value_metadata(KeyValue::new(name.to_owned(), STANDARD.encode(bytes)));
        }
        let metadata = self.parquet.finish()?;
        self.parquet.sync()?;
        let tail = std::mem::take(self.parquet.inner_mut());

        let mut column_bytes = vec![0; self.schema.fields().len()];
        for (leaf, column) in
            metadata.row_groups().iter().flat_map(|group| group.columns().iter().enumerate())
        {
            let root = metadata.file_metadata().schema_descr().get_column_root_idx(leaf);
            column_bytes[root] += column.compressed_size() as u64;
        }
        let bucket = Bucket {
            file: self.file.clone(),
            rows: self.rows as u64,
            size: (self.uploaded + tail.len()) as u64,
            footer_start: (self.uploaded + pages_left) as u64,
            footer_crc: crc32fast::hash(&tail[pages_left..]),
            column_bytes,
            distinct: self.distinct.clone(),
        };
        match &mut self.upload {
            Some(upload) => {
                upload.put_part(tail.into()).await?;
                upload.complete().await?
            }
            None => self.location.store().put(self.location.path(), tail.into()).await?,
        };
        Ok((
            bucket,
            RecordBatch::try_new(key_schema, Bounds::of(directory.columns(), self.format.sorted)?)?,
        ))
    }

    /// Gives up the parts sent so far. What cannot be removed is left to VACUUM.
    pub async fn abort(mut self) {
        if let Some(upload) = &mut self.upload {
            let _ = upload.abort().await;
        }
    }
}

/// Parquet has no type for an interval.
fn with_intervals_in_parts(batch: &RecordBatch) -> Result<RecordBatch> {
    let is_interval = |column: &ArrayRef| holds_intervals(column.data_type());
    if !batch.columns().iter().any(is_interval) {
        return Ok(batch.clone());
    }
    let mut columns = Vec::new();
    for (field, column) in batch.schema_ref().fields().iter().zip(batch.columns()) {
        let stored = if is_interval(column) {
            conform(column, &storable(field.data_type()))?
        } else {
            column.clone()
        };
        columns.push((field.name(), stored, field.is_nullable()));
    }
    Ok(RecordBatch::try_from_iter_with_nullable(columns)?)
}

fn add_checksums(checksums: &mut Vec<u8>, bytes: &[u8]) {
    checksums
        .extend(bytes.chunks(CHECKED_BYTES).flat_map(|block| crc32fast::hash(block).to_le_bytes()));
}

/// Joins sets of columns end to end.
fn stack(parts: &[Vec<ArrayRef>]) -> Result<Vec<ArrayRef>> {
    let column =
        |at: usize| concat(&parts.iter().map(|part| part[at].as_ref()).collect::<Vec<_>>());
    Ok((0..parts.first().map_or(0, Vec::len)).map(column).collect::<Result<_, _>>()?)
}

/// Integers are delta-packed, which leaves nothing for a compressor to find; all else is compressed
/// with LZ4.
fn properties(first: &RecordBatch) -> Result<WriterProperties> {
    /// The encoder of each delta-packed column takes a megabyte, however few the rows.
    const MOST_PACKED: usize = 32;
    let mut builder = WriterProperties::builder()
        .set_write_batch_size(GRANULE_ROWS)
        .set_data_page_row_count_limit(GRANULE_ROWS)
        .set_data_page_size_limit(PAGE_BYTES)
        .set_max_row_group_row_count(None)
        .set_dictionary_enabled(false)
        .set_dictionary_page_size_limit(16 << 10)
        .set_statistics_enabled(EnabledStatistics::None)
        .set_compression(Compression::LZ4_RAW);
    let descriptor = ArrowSchemaConverter::new().convert(first.schema_ref())?;
    let mut packed = 0;
    for (leaf, column) in descriptor.columns().iter().enumerate() {
        let path = column.path().clone();
        if matches!(column.physical_type(), Type::INT32 | Type::INT64) && packed < MOST_PACKED {
            packed += 1;
            builder = builder
                .set_column_encoding(path.clone(), Encoding::DELTA_BINARY_PACKED)
                .set_column_compression(path, Compression::UNCOMPRESSED);
        } else if let Some(strings) =
            first.column(descriptor.get_column_root_idx(leaf)).as_string_opt::<i64>()
        {
            let values: HashSet<_> = strings.iter().take(GRANULE_ROWS).collect();
            if values.len() <= DICTIONARY_VALUES.min(strings.len() / 4) {
                builder = builder.set_column_dictionary_enabled(path, true);
            }
        }
    }
    Ok(builder.build())
}
