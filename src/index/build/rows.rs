//! The two places that a new run's rows come from: source files, and older runs.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::{SchemaRef, UInt32Type};
use datafusion::physical_plan::execute_stream_partitioned;
use futures::future::BoxFuture;
use futures::stream::BoxStream;
use futures::{StreamExt, stream};
use parking_lot::Mutex;

use super::Job;
use crate::error::Result;
use crate::index::ranges::{KeyRanges, Selector};
use crate::index::{BoundDefinition, LiveFiles, RunScan, Version, key};
use crate::source::{FilePick, ScanRequest, Snapshot};

pub type RowStream = BoxStream<'static, Result<RecordBatch>>;

/// Rows that can be read more than once.
pub trait Rows: Send + Sync {
    /// Some of the columns, as streams that may be read in any order, or at once.
    fn open<'a>(&'a self, columns: &'a [usize]) -> BoxFuture<'a, Result<Vec<RowStream>>>;
}

/// Source files as rows of a [`BoundDefinition`].
pub struct SourceRows {
    pub job: Arc<Job>,
    pub snapshot: Arc<dyn Snapshot>,
    pub bound: Arc<BoundDefinition>,
    /// The files to read, by position in the snapshot.
    pub files: Vec<usize>,
    /// By position in the snapshot.
    ids: Arc<Vec<u32>>,
    counts: Arc<Mutex<HashMap<u32, u64>>>,
}

impl SourceRows {
    /// The files get ids from `first_id` up.
    pub fn new(
        job: Arc<Job>,
        snapshot: Arc<dyn Snapshot>,
        bound: Arc<BoundDefinition>,
        files: Vec<usize>,
        first_id: u32,
    ) -> Self {
        let mut ids = vec![0; snapshot.files().len()];
        files.iter().zip(first_id..).for_each(|(&file, id)| ids[file] = id);
        Self { job, snapshot, bound, files, ids: Arc::new(ids), counts: Arc::default() }
    }

    pub fn id_of(&self, file: usize) -> u32 {
        self.ids[file]
    }

    /// How many rows of a file were read together with their file id.
    pub fn rows_of(&self, file: usize) -> u64 {
        self.counts.lock().get(&self.id_of(file)).copied().unwrap_or(0)
    }

    /// Takes the counts, by file id, of rows that another process read.
    #[cfg(feature = "cluster")]
    pub fn set_counts(&self, counts: HashMap<u32, u64>) {
        *self.counts.lock() = counts;
    }

    /// Reads one file, or some rows of it.
    pub async fn open_part(
        &self,
        file: usize,
        rows: Option<Range<u64>>,
        columns: &[usize],
    ) -> Result<Vec<RowStream>> {
        self.scan(vec![FilePick { file, rows: rows.map(|rows| vec![rows]) }], columns).await
    }

    async fn scan(&self, files: Vec<FilePick>, columns: &[usize]) -> Result<Vec<RowStream>> {
        let bound = self.bound.clone();
        let stored = bound.source_positions.len();
        let file_column = stored + bound.computed.len();
        // Computed keys are planned over all the stored columns.
        let read: Vec<usize> =
            match columns.iter().any(|column| (stored..file_column).contains(column)) {
                true => (0..stored).collect(),
                false => (0..stored).filter(|column| columns.contains(column)).collect(),
            };
        let request = ScanRequest {
            columns: read.iter().map(|&column| bound.source_positions[column]).collect(),
            files: Some(files),
            lineage: columns.iter().any(|&column| column >= file_column),
            ..ScanRequest::default()
        };
        let plan = self.snapshot.scan(&*self.job.state, request).await?;
        let schema: SchemaRef = Arc::new(bound.schema.project(columns)?);
        let columns = columns.to_vec();
        let ids = self.ids.clone();
        let counts = self.counts.clone();
        let reshape = Arc::new(move |batch: RecordBatch| {
            let column = |&at: &usize| -> Result<ArrayRef> {
                Ok(match read.iter().position(|&column| column == at) {
                    Some(position) => batch.column(position).clone(),
                    None if at < file_column => bound.computed[at - stored]
                        .evaluate(&batch)?
                        .into_array(batch.num_rows())?,
                    None if at == file_column => {
                        let positions = batch.column(read.len()).as_primitive::<UInt32Type>();
                        let ids: UInt32Array = positions.unary(|position| ids[position as usize]);
                        for same in ids.values().chunk_by(|a, b| a == b) {
                            *counts.lock().entry(same[0]).or_default() += same.len() as u64;
                        }
                        Arc::new(ids)
                    }
                    None => batch.column(read.len() + 1).clone(),
                })
            };
            key::conform(
                &schema,
                &columns.iter().map(column).collect::<Result<Vec<_>>>()?,
                batch.num_rows(),
            )
        });
        let streams = execute_stream_partitioned(plan, self.job.state.task_ctx())?;
        let reshaped = streams.into_iter().map(|stream| {
            let reshape = reshape.clone();
            stream.map(move |batch| reshape(batch?)).boxed()
        });
        Ok(reshaped.collect())
    }
}

impl Rows for SourceRows {
    fn open<'a>(&'a self, columns: &'a [usize]) -> BoxFuture<'a, Result<Vec<RowStream>>> {
        Box::pin(async move {
            self.scan(
                self.files.iter().map(|&file| FilePick { file, rows: None }).collect(),
                columns,
            )
            .await
        })
    }
}

/// The live rows of some buckets.
pub struct RunRows {
    pub version: Arc<Version>,
    /// Each a run and a bucket in it.
    pub buckets: Vec<(usize, usize)>,
    pub threads: usize,
}

impl Rows for RunRows {
    fn open<'a>(&'a self, columns: &'a [usize]) -> BoxFuture<'a, Result<Vec<RowStream>>> {
        Box::pin(async move {
            let live = Arc::new(LiveFiles::new(
                self.version.entry.files.iter().map(|file| file.id).zip(0..).collect(),
            ));
            let everything = Arc::new(Selector::Ranges(KeyRanges::all()));
            let mut lanes: Vec<Vec<RowStream>> = (0..self.threads).map(|_| Vec::new()).collect();
            for (number, &(run, bucket)) in self.buckets.iter().enumerate() {
                let scan = RunScan::new(&self.version, run, everything.clone(), columns.to_vec())?;
                let scan = RunScan { only_bucket: Some(bucket), live: Some(live.clone()), ..scan };
                lanes[number % self.threads].push(scan.stream());
            }
            Ok(lanes.into_iter().map(|lane| stream::iter(lane).flatten().boxed()).collect())
        })
    }
}
