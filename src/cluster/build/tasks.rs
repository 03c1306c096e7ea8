//! A worker's parts of a build: the checksums of some files, and the buckets of one range of keys.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use async_stream::try_stream;
use datafusion::arrow::array::{AsArray, RecordBatch, StringArray, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::execution::TaskContext;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::cluster::boundary::Batches;
use crate::cluster::{Plan, WorkerState, from_json, partitions, to_json};
use crate::error::{ErrorKind, Result};
use crate::index::bucket::Format;
use crate::index::build::{BucketCount, Job, RunWriter};
use crate::index::entry::Run;
use crate::index::key;
use crate::index::operation::{Operation, Operations};
use crate::source::{Snapshot, SourceDefinition};

const REPORT_EVERY: Duration = Duration::from_millis(500);

/// What a worker tells the server. Each is a row of JSON.
#[derive(Serialize, Deserialize)]
pub enum Report {
    Advanced(u64),
    Checksum {
        file: usize,
        checksum: String,
    },
    /// With the rows of each file id.
    Written {
        range: usize,
        run: Run,
        rows: HashMap<u32, u64>,
    },
}

impl Report {
    pub fn schema() -> SchemaRef {
        Arc::new(Schema::new(vec![Field::new("report", DataType::Utf8, false)]))
    }

    fn batch(&self) -> Result<RecordBatch> {
        Ok(RecordBatch::try_new(
            Self::schema(),
            vec![Arc::new(StringArray::from(vec![to_json(self)?]))],
        )?)
    }

    pub fn all_in(batch: &RecordBatch) -> Result<Vec<Self>> {
        batch
            .column(0)
            .as_string::<i32>()
            .iter()
            .flatten()
            .map(|text| from_json(text.as_bytes()))
            .collect()
    }
}

#[derive(Serialize, Deserialize)]
pub struct Checksums {
    pub source: SourceDefinition,
    pub fingerprint: u128,
    /// For each partition, positions in the snapshot's files.
    pub shares: Vec<Vec<usize>>,
}

impl Checksums {
    pub fn compute(&self, snapshot: Arc<dyn Snapshot>, partition: usize) -> Batches {
        let report = move |file| {
            let snapshot = snapshot.clone();
            async move { Report::Checksum { file, checksum: snapshot.checksum(file).await? }.batch() }
        };
        stream::iter(self.shares[partition].clone()).map(report).buffered(4).err_into().boxed()
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub struct RunTask {
    pub index: String,
    /// The names of all files of this attempt start with it.
    pub id: String,
    pub format: Arc<Format>,
    /// For each range.
    pub counts: Vec<BucketCount>,
    /// By position in the snapshot.
    pub file_ids: Vec<u32>,
}

struct CancelOnDrop(Arc<Operation>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

impl RunTask {
    /// Writes one of `ranges`, from its share of the input's partitions. Dropping the stream stops
    /// it and deletes its files.
    pub fn write(
        self: Arc<Self>,
        input: &Plan,
        (range, ranges): (usize, usize),
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        if !self.id.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            return Err(ErrorKind::InvalidName.error("a build's id must be hexadecimal"));
        }
        let local = WorkerState::of(&context)?;
        let lanes = partitions(input) / ranges;
        let rows = Arc::new(Mutex::new(HashMap::new()));
        let mut streams = Vec::new();
        for partition in range * lanes..(range + 1) * lanes {
            let this = self.clone();
            let rows = rows.clone();
            streams.push(
                input
                    .execute(partition, context.clone())?
                    .map(move |batch| this.stored(batch?, &rows))
                    .boxed(),
            );
        }
        let operation = Operations::default().begin(&self.index, "BUILD", false);
        let folder = local.indexes.location(&self.index);
        let job = Job::named(
            format!("{}-{range}", self.id),
            local.state.clone(),
            operation.clone(),
            &folder,
        );
        let count = self.counts.get(range).copied().unwrap_or(BucketCount::Auto);
        let writer = RunWriter::new(job.clone(), self.format.clone(), count, Vec::new());

        let reports = try_stream! {
            let _cancel = CancelOnDrop(operation.clone());
            let mut work = tokio::spawn(async move {
                let run = writer.sort_and_write(streams, self.format.keys.clone()).await.and_then(|run| job.check().map(|()| run));
                if run.is_err() {
                    job.discard().await;
                }
                run
            });
            let run = loop {
                match tokio::time::timeout(REPORT_EVERY, &mut work).await {
                    Ok(ended) => break ended.unwrap_or_else(|_| Err(ErrorKind::Internal.error("an index build panicked")))?,
                    Err(_) => {
                        yield Report::Advanced(operation.take_done()).batch()?;
                    }
                }
            };
            let written = Report::Written { range, run, rows: std::mem::take(&mut *rows.lock()) };
            yield written.batch()?;
        };
        Ok(reports.boxed())
    }

    /// The rows in the format's columns, counted by file.
    fn stored(&self, batch: RecordBatch, rows: &Mutex<HashMap<u32, u64>>) -> Result<RecordBatch> {
        let format = &self.format;
        let mut rows = rows.lock();
        let mut columns = batch.columns()[..format.schema.fields().len()].to_vec();
        let positions = columns[format.file_column()].as_primitive::<UInt32Type>();
        let ids: UInt32Array = positions.unary(|position| self.file_ids[position as usize]);
        for same in ids.values().chunk_by(|a, b| a == b) {
            *rows.entry(same[0]).or_default() += same.len() as u64;
        }
        columns[format.file_column()] = Arc::new(ids);
        key::conform(&format.schema, &columns, batch.num_rows())
    }
}
