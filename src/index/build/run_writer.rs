//! Sorts streams of rows and writes them as the buckets of one run. Rows with equal keys share a
//! bucket.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryLimit, MemoryReservation};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::blocks::{Block, BlockStore, Merge, size_of_rows};
use super::order::sort_batches;
use super::{Job, RowStream};
use crate::error::Result;
use crate::index::MAX_BUCKETS;
use crate::index::bucket::{BucketWriter, Format};
use crate::index::entry::{Bucket, Packed, Run};
use crate::index::key::{self, compact_type};
use crate::index::ranges::{End, Span};

/// The rows of an `auto` bucket take about this much in memory.
const BUCKET_BYTES: usize = 64 << 20;
const SAMPLES_PER_CHUNK: usize = 256;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum BucketCount {
    Auto,
    /// Fewer only if there are too few distinct keys.
    Exactly(usize),
}

/// How one thread spends its share of the memory limit.
#[derive(Clone, Copy)]
struct Budget {
    /// Rows sorted at once. Larger chunks would leave the processor's cache.
    chunk: usize,
    /// Sorted rows that stay in memory.
    kept: usize,
}

impl Budget {
    fn of(job: &Job) -> Self {
        let limit = match job.state.runtime_env().memory_pool.memory_limit() {
            MemoryLimit::Finite(limit) => limit,
            _ => 16 << 30,
        };
        let share = limit / 2 / job.threads();
        Self { chunk: (share / 5).clamp(256 << 10, 64 << 20), kept: share / 3 }
    }

    fn block(self) -> usize {
        (self.chunk / 64).clamp(16 << 10, 128 << 10)
    }

    fn slab(self) -> usize {
        self.chunk / 4
    }
}

/// What one thread has sorted.
struct Sorted {
    store: BlockStore,
    /// Keys, each with the number of rows that it stands for.
    samples: Vec<(Vec<u8>, usize)>,
    bytes: usize,
    has_nulls: Vec<bool>,
    kept: MemoryReservation,
}

#[derive(Clone)]
pub struct RunWriter {
    job: Arc<Job>,
    format: Arc<Format>,
    count: BucketCount,
    file_ids: Vec<u32>,
    budget: Budget,
}

impl RunWriter {
    pub fn new(job: Arc<Job>, format: Arc<Format>, count: BucketCount, file_ids: Vec<u32>) -> Self {
        Self { budget: Budget::of(&job), job, format, count, file_ids }
    }

    pub fn format(&self) -> &Arc<Format> {
        &self.format
    }

    pub fn job(&self) -> &Arc<Job> {
        &self.job
    }

    /// The streams have the format's columns, and may have more to sort by, which are not stored.
    pub async fn sort_and_write(self, streams: Vec<RowStream>, sort_by: Vec<usize>) -> Result<Run> {
        let this = Arc::new(self);
        let sort_by = Arc::new(sort_by);
        let mut lanes: Vec<Vec<RowStream>> =
            (0..this.job.threads().min(streams.len())).map(|_| Vec::new()).collect();
        for (number, stream) in streams.into_iter().enumerate() {
            let lane = number % lanes.len();
            lanes[lane].push(stream);
        }
        let sorts = lanes.into_iter().map(|lane| {
            this.clone().sort(stream::select_all(lane).boxed(), sort_by.clone()).boxed()
        });
        let mut sorted = this.job.in_parallel(sorts.collect()).await?;

        let ranges = Arc::new(this.bucket_ranges(&mut sorted));
        let has_nulls = |column: usize| sorted.iter().any(|part| part.has_nulls[column]);
        let stored = this.format.schema.fields().iter().enumerate();
        let stored = stored.map(|(at, field)| {
            Field::new(field.name(), compact_type(field.data_type()), has_nulls(at))
        });
        let schema = Arc::new(Schema::new(stored.collect::<Vec<_>>()));
        let mut blocks: Vec<Block> =
            sorted.iter_mut().flat_map(|part| part.store.blocks.drain(..)).collect();
        blocks.sort_by(|a, b| a.first.cmp(&b.first));

        let blocks = Arc::new(blocks);
        let next = Arc::new(AtomicUsize::new(0));
        let writes = (0..this.job.threads().min(ranges.len())).map(|_| {
            let this = this.clone();
            let blocks = blocks.clone();
            let ranges = ranges.clone();
            let next = next.clone();
            let schema = schema.clone();
            let sort_by = sort_by.clone();
            async move {
                let _working = this.reserve_working_memory();
                let mut written = Vec::new();
                loop {
                    let number = next.fetch_add(1, Ordering::Relaxed);
                    let Some(range) = ranges.get(number) else { return Ok(written) };
                    let merge = Merge::new(&blocks, range, &sort_by, this.budget.slab());
                    written.extend(
                        this.write_bucket(merge, &schema).await?.map(|bucket| (number, bucket)),
                    );
                }
            }
            .boxed()
        });
        let mut written: Vec<_> =
            this.job.in_parallel(writes.collect()).await?.into_iter().flatten().collect();
        written.sort_by_key(|(number, _)| *number);
        let (buckets, bounds): (Vec<_>, Vec<_>) =
            written.into_iter().map(|(_, bucket)| bucket).unzip();
        let bounds = concat_batches(&Arc::new(schema.project(&this.format.keys)?), &bounds)?;
        Ok(Run { buckets, bounds: Packed(bounds), file_ids: this.file_ids.clone() })
    }

    /// A build must finish beside any query, so this little is counted even when the pool is full.
    fn reserve_working_memory(&self) -> MemoryReservation {
        let reservation =
            MemoryConsumer::new("index build").register(&self.job.state.runtime_env().memory_pool);
        reservation.grow(3 * self.budget.chunk);
        reservation
    }

    async fn sort(
        self: Arc<Self>,
        mut input: RowStream,
        sort_by: Arc<Vec<usize>>,
    ) -> Result<Sorted> {
        let working = self.reserve_working_memory();
        let has_nulls = vec![false; self.format.schema.fields().len()];
        let mut sorted = Sorted {
            store: BlockStore::default(),
            samples: Vec::new(),
            bytes: 0,
            has_nulls,
            kept: working.new_empty(),
        };
        let mut chunk = Vec::new();
        let mut chunk_bytes = 0;
        let mut compact = None;
        while let Some(batch) = input.try_next().await? {
            let schema = compact.get_or_insert_with(|| compact_schema(batch.schema_ref()));
            // A batch of wide rows may be many chunks by itself.
            let row_bytes = batch.get_array_memory_size().div_ceil(batch.num_rows().max(1)).max(1);
            let piece_rows = (self.budget.chunk / 4 / row_bytes).max(1);
            for start in (0..batch.num_rows()).step_by(piece_rows) {
                self.job.check()?;
                let piece = batch.slice(start, piece_rows.min(batch.num_rows() - start));
                let piece = key::conform(schema, piece.columns(), piece.num_rows())?;
                chunk_bytes += size_of_rows(&piece);
                self.job.operation.advance(piece.num_rows());
                chunk.push(piece);
                if chunk_bytes >= self.budget.chunk {
                    self.add_chunk(&mut sorted, std::mem::take(&mut chunk), &sort_by)?;
                    chunk_bytes = 0;
                }
            }
        }
        if !chunk.is_empty() {
            self.add_chunk(&mut sorted, chunk, &sort_by)?;
        }
        Ok(sorted)
    }

    fn add_chunk(
        &self,
        sorted: &mut Sorted,
        batches: Vec<RecordBatch>,
        sort_by: &[usize],
    ) -> Result<()> {
        let chunk = sort_batches(batches, sort_by)?;
        let rows = chunk.num_rows();
        let bytes = size_of_rows(&chunk);
        for (has_nulls, column) in sorted.has_nulls.iter_mut().zip(chunk.columns()) {
            *has_nulls |= column.logical_null_count() > 0;
        }
        let wanted = match self.count {
            BucketCount::Exactly(count) => (4 * count).max(SAMPLES_PER_CHUNK),
            BucketCount::Auto => SAMPLES_PER_CHUNK.min(bytes / self.budget.block() + 1),
        };
        let stride = rows.div_ceil(wanted);
        let keys = key::columns_at(&chunk, sort_by);
        for row in (0..rows).step_by(stride) {
            sorted.samples.push((key::encode_row(&keys, row)?, stride.min(rows - row)));
        }
        sorted.bytes += bytes;
        let keep =
            sorted.kept.size() + bytes <= self.budget.kept && sorted.kept.try_grow(bytes).is_ok();
        sorted.store.add(
            &chunk,
            sort_by,
            self.budget.block(),
            (!keep).then(|| &**self.job.state.runtime_env()),
        )
    }

    /// Cuts all keys into ranges that hold about as many rows as each other.
    fn bucket_ranges(&self, sorted: &mut [Sorted]) -> Vec<Span> {
        let bytes: usize = sorted.iter().map(|part| part.bytes).sum();
        let count = match self.count {
            BucketCount::Exactly(count) => count,
            BucketCount::Auto if bytes < BUCKET_BYTES / 4 => 1,
            BucketCount::Auto => {
                bytes.div_ceil(BUCKET_BYTES).next_multiple_of(self.job.threads()).min(MAX_BUCKETS)
            }
        };
        let mut samples: Vec<_> =
            sorted.iter_mut().flat_map(|part| part.samples.drain(..)).collect();
        samples.sort_unstable();
        samples.dedup_by(|next, kept| {
            next.0 == kept.0 && {
                kept.1 += next.1;
                true
            }
        });
        let mut rows_left = samples.iter().map(|(_, rows)| rows).sum::<usize>();
        let mut keys_left = samples.len();
        let mut ranges = Vec::new();
        let mut start = Vec::new();
        let mut filled = 0;
        for (key, rows) in samples {
            let buckets_left = count - ranges.len();
            if filled > 0
                && buckets_left > 1
                && (filled * buckets_left >= rows_left || keys_left < buckets_left)
            {
                ranges
                    .push(Span::new(std::mem::replace(&mut start, key.clone()), End::Before(key)));
                rows_left -= std::mem::take(&mut filled);
            }
            filled += rows;
            keys_left -= 1;
        }
        ranges.push(Span::new(start, End::Open));
        ranges
    }

    async fn write_bucket(
        &self,
        mut merge: Merge<'_>,
        schema: &SchemaRef,
    ) -> Result<Option<(Bucket, RecordBatch)>> {
        let mut next_slab = || -> Result<Option<RecordBatch>> {
            self.job.check()?;
            merge
                .next_slab()?
                .map(|slab| key::conform(schema, slab.columns(), slab.num_rows()))
                .transpose()
        };
        let Some(first) = next_slab()? else { return Ok(None) };
        let folder = &self.job.folder;
        let file = self.job.new_file();
        let mut writer =
            BucketWriter::new(folder, file, self.format.clone(), &first, self.budget.slab())?;
        let written = async {
            let mut slab = Some(first);
            while let Some(rows) = slab.take() {
                writer.write(&rows).await?;
                self.job.operation.advance(rows.num_rows());
                drop(rows);
                slab = next_slab()?;
            }
            writer.finish().await
        }
        .await;
        if written.is_err() {
            writer.abort().await;
        }
        written.map(Some)
    }
}

fn compact_schema(schema: &Schema) -> SchemaRef {
    let fields = schema
        .fields()
        .iter()
        .map(|field| Field::new(field.name(), compact_type(field.data_type()), true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}
