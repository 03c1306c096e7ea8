//! Gives each worker a range of a build's keys, and sends each row to the worker of its range.
//!
//! The library shuffles only by hash. So each row gets a tag, a number whose hash is known to lead
//! to that worker.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef, UInt32Type};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::metrics::Time;
use datafusion::physical_plan::repartition::BatchPartitioner;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use crate::cluster::boundary::Batches;
use crate::error::{ErrorKind, Result};
use crate::index::build::{BucketCount, SourceRows};
use crate::index::key;

const TAG: &str = "__hyperspace_tag";
/// The sample has this many stretches of rows for each range, spread evenly over the source.
const STRETCHES: usize = 16;
const STRETCH_ROWS: u64 = 512;

/// How many buckets each range gets. There is one range for each worker, unless there are fewer
/// buckets.
pub fn bucket_counts(count: BucketCount, workers: usize) -> Vec<BucketCount> {
    let BucketCount::Exactly(count) = count else { return vec![BucketCount::Auto; workers] };
    let ranges = workers.min(count);
    (0..ranges)
        .map(|range| BucketCount::Exactly(count * (range + 1) / ranges - count * range / ranges))
        .collect()
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Routing {
    keys: Vec<usize>,
    /// The lowest key of each range but the first, encoded.
    splits: Vec<Vec<u8>>,
    /// For each task, a tag for each of its partitions.
    tags: Vec<Vec<u32>>,
}

impl Routing {
    /// A poor sample makes the ranges uneven, and never wrong.
    pub async fn sample(
        source: &SourceRows,
        keys: &[usize],
        counts: &[BucketCount],
        lanes: usize,
        tasks: usize,
    ) -> Result<Self> {
        let read = |(file, rows)| async move {
            source.job.check()?;
            let mut sample = Vec::new();
            for mut batches in source.open_part(file, rows, keys).await? {
                let Some(batch) = batches.try_next().await? else { continue };
                let encoded = key::encode(batch.columns())?;
                let stride = batch.num_rows().div_ceil(STRETCH_ROWS as usize).max(1);
                sample.extend(encoded.iter().step_by(stride).map(|key| key.data().to_vec()));
            }
            Result::<_>::Ok(sample)
        };
        let stretches = stretches(source, STRETCHES * counts.len()).await?;
        let mut sample: Vec<Vec<u8>> =
            stream::iter(stretches).map(read).buffer_unordered(8).try_concat().await?;
        sample.sort_unstable();
        let weight =
            |count: &BucketCount| if let BucketCount::Exactly(count) = count { *count } else { 1 };
        let below = |range: usize| counts[..range].iter().map(weight).sum::<usize>();
        let split = |range| sample.get(sample.len() * below(range) / below(counts.len())).cloned();
        let tags = tags(lanes * tasks)?.chunks(lanes).map(<[u32]>::to_vec).collect();
        Ok(Self {
            keys: keys.to_vec(),
            splits: (1..counts.len()).filter_map(split).collect(),
            tags,
        })
    }

    /// The schema with a last column for the tags, and that column.
    pub fn tagged(schema: &Schema) -> (SchemaRef, Arc<dyn PhysicalExpr>) {
        let fields = schema.fields().iter().cloned().chain([Arc::new(Field::new(
            TAG,
            DataType::UInt32,
            false,
        ))]);
        (
            Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            Arc::new(Column::new(TAG, schema.fields().len())),
        )
    }

    /// A task's partitions take turns, batch by batch, so that all its threads sort.
    pub fn route(self: Arc<Self>, input: SendableRecordBatchStream, tagged: SchemaRef) -> Batches {
        let tag = move |(turn, batch): (usize, datafusion::common::Result<RecordBatch>)| {
            let batch = batch?;
            let tags: Vec<u32> = self.tags.iter().map(|lanes| lanes[turn % lanes.len()]).collect();
            let keys = key::encode(&key::columns_at(&batch, &self.keys))?;
            let tags = keys.iter().map(|key| {
                tags[self.splits.partition_point(|split| split.as_slice() <= key.data())]
            });
            let columns =
                [batch.columns(), &[Arc::new(UInt32Array::from_iter_values(tags)) as ArrayRef]]
                    .concat();
            Ok(RecordBatch::try_new(tagged.clone(), columns)?)
        };
        input.enumerate().map(tag).boxed()
    }
}

/// Where to sample: rows of files, or the start of files that have no row numbers.
async fn stretches(source: &SourceRows, count: usize) -> Result<Vec<(usize, Option<Range<u64>>)>> {
    if !source.snapshot.has_row_numbers() {
        return Ok(source
            .files
            .iter()
            .step_by(source.files.len().div_ceil(count))
            .map(|&file| (file, None))
            .collect());
    }
    let mut spans = Vec::new();
    let mut total = 0;
    for &file in &source.files {
        let rows = source.snapshot.row_groups(file).await?.last().map_or(0, |rows| rows.end);
        spans.push(total..total + rows);
        total += rows;
    }
    let stride = total.div_ceil(count as u64).max(1);
    let stretch = |start: u64| {
        let at = spans.partition_point(|span| span.end <= start);
        let span = &spans[at];
        let end = start + stride.min(STRETCH_ROWS);
        (source.files[at], Some(start - span.start..end.min(span.end) - span.start))
    };
    Ok((stride / 2..total).step_by(stride as usize).map(stretch).collect())
}

/// For each partition of a hash, a number that goes there.
fn tags(partitions: usize) -> Result<Vec<u32>> {
    let (schema, column) = Routing::tagged(&Schema::empty());
    let numbers = RecordBatch::try_new(
        schema,
        vec![Arc::new(UInt32Array::from_iter_values(0..64 * partitions as u32))],
    )?;
    let mut tags = vec![None; partitions];
    BatchPartitioner::new_hash_partitioner(vec![column], partitions, Time::new())?.partition(
        numbers,
        |partition, batch| {
            tags[partition] =
                batch.column(0).as_primitive::<UInt32Type>().values().first().copied();
            Ok(())
        },
    )?;
    tags.into_iter()
        .collect::<Option<_>>()
        .ok_or_else(|| ErrorKind::Internal.error("no number hashes to one of the partitions"))
}
