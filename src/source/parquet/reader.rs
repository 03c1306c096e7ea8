//! What DataFusion's Parquet reader reads through: pinned bytes, cached footers, and a plan of the
//! rows wanted.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::parquet::{ParquetAccessPlan, RowGroupAccess};
use datafusion::datasource::physical_plan::{ParquetFileMetrics, ParquetFileReaderFactory};
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet};
use futures::future::BoxFuture;
use parquet::arrow::arrow_reader::{ArrowReaderOptions, RowSelection};
use parquet::arrow::async_reader::AsyncFileReader;
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::ParquetMetaData;

use super::guard::DeltaChunk;
use super::{Footers, Summary};
use crate::error::Error;
use crate::interrupt::make_room;
use crate::source::file_snapshot::Content;
use crate::source::scan::Scanned;
use crate::storage::PinnedFile;

/// Marks a file of which only a few rows are read.
#[derive(Debug, Clone)]
pub struct RowFetch {
    pub row_groups: Vec<usize>,
    /// By their positions in the file.
    pub columns: Vec<usize>,
}

#[derive(Debug)]
pub struct Readers(pub Arc<Footers>);

impl ParquetFileReaderFactory for Readers {
    fn create_reader(
        &self,
        partition: usize,
        file: PartitionedFile,
        _size_hint: Option<usize>,
        metrics: &ExecutionPlanMetricsSet,
    ) -> datafusion::error::Result<Box<dyn AsyncFileReader + Send>> {
        let read = ParquetFileMetrics::new(partition, file.object_meta.location.as_ref(), metrics)
            .bytes_scanned;
        let member = &Scanned::of(&file)?.member;
        let summary = match &member.content {
            Content::Parquet { summary, .. } => Some(summary.clone()),
            Content::Text(_) => None,
        };
        Ok(Box::new(FileBytes {
            file: member.file.clone(),
            summary,
            footers: Some(self.0.clone()),
            fetch: file.extension().cloned(),
            read,
        }))
    }
}

pub(super) struct FileBytes {
    file: PinnedFile,
    /// `None` while the footer itself is being read.
    footers: Option<Arc<Footers>>,
    summary: Option<Arc<Summary>>,
    fetch: Option<RowFetch>,
    read: Count,
}

impl FileBytes {
    pub fn new(file: &PinnedFile) -> Self {
        Self { file: file.clone(), footers: None, summary: None, fetch: None, read: Count::new() }
    }
}

fn external(error: Error) -> ParquetError {
    ParquetError::External(Box::new(error))
}

impl AsyncFileReader for FileBytes {
    fn get_bytes(&mut self, range: Range<u64>) -> BoxFuture<'_, Result<Bytes>> {
        Box::pin(async move {
            self.file
                .read(range)
                .await
                .inspect(|bytes| self.read.add(bytes.len()))
                .map_err(external)
        })
    }

    fn get_byte_ranges(&mut self, ranges: Vec<Range<u64>>) -> BoxFuture<'_, Result<Vec<Bytes>>> {
        Box::pin(async move {
            let stored: u64 =
                ranges.iter().map(|range| range.end.saturating_sub(range.start)).sum();
            // A damaged footer is reported as such by the read.
            if stored <= self.file.size {
                make_room(stored as usize, "a row group").map_err(external)?;
            }
            let pieces = self.file.read_ranges(&ranges).await.map_err(external)?;
            let pages = pieces.iter().map(|piece| super::pages::bytes_to_decode(piece)).sum();
            make_room(pages, "decompressing pages").map_err(external)?;
            self.read.add(pieces.iter().map(Bytes::len).sum());
            if let Some(summary) = &self.summary {
                for (range, pages) in ranges.iter().zip(&pieces) {
                    DeltaChunk::check(&summary.delta_chunks, range.start, pages)?;
                }
            }
            Ok(pieces)
        })
    }

    fn get_metadata<'a>(
        &'a mut self,
        _: Option<&'a ArrowReaderOptions>,
    ) -> BoxFuture<'a, Result<Arc<ParquetMetaData>>> {
        Box::pin(async move {
            let footers = self
                .footers
                .as_ref()
                .ok_or_else(|| ParquetError::General("no footer yet".to_owned()))?;
            match &self.fetch {
                Some(fetch) => footers.footer_for(&self.file, fetch).await.map_err(external),
                None => footers.footer(&self.file, true).await.map_err(external),
            }
        })
    }
}

/// Reads just the given rows, which are ascending and disjoint.
pub fn access_plan(row_groups: &[Range<u64>], rows: &[Range<u64>]) -> ParquetAccessPlan {
    let access = |group: &Range<u64>| {
        let overlapping = rows[rows.partition_point(|rows| rows.end <= group.start)..].iter();
        let within = |row: u64| (row.clamp(group.start, group.end) - group.start) as usize;
        let ranges = overlapping
            .take_while(|rows| rows.start < group.end)
            .map(|rows| within(rows.start)..within(rows.end));
        let selection = RowSelection::from_consecutive_ranges(ranges, within(group.end));
        match selection.row_count() {
            0 => RowGroupAccess::Skip,
            all if all == within(group.end) => RowGroupAccess::Scan,
            _ => RowGroupAccess::Selection(selection),
        }
    };
    ParquetAccessPlan::new(row_groups.iter().map(access).collect())
}
