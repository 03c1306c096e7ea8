//! Cuts the right side of a merge join so that all the rows of a key are in one chunk. A key with
//! more rows than the memory limit allows goes to disk.
//!
//! Only the last key of a batch can go on in the next one. So that key is held back as an open
//! chunk, and the rows before it go out at once:
//!
//! ```text
//! batches   [1 2 3] [3 3] [3 4 5]
//! chunks    [1 2]   [3][3 3][3]   [4]   [5]
//! ```
//!
//! The second chunk has three parts, one from each batch. No rows are copied.

use std::ops::Range;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::{filter_record_batch, not};
use datafusion::common::{JoinType, Result};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, SpillFile, TaskContext};
use datafusion::physical_plan::SpillManager;
use datafusion::physical_plan::metrics::SpillMetrics;
use futures::stream::{self, BoxStream};
use futures::{StreamExt, TryStreamExt};

use super::MergeJoin;
use super::keys::{Key, Keys, evaluate};
use crate::index::key::partition_point;

/// An estimate of the bytes that a row's key takes in [`Keys`].
const KEY_BYTES: usize = 32;

/// Some rows of a batch that has no NULL key.
#[derive(Clone)]
pub struct Part {
    pub batch: RecordBatch,
    pub keys: Arc<Keys>,
    pub rows: Range<usize>,
}

impl Part {
    /// Also gives the rows with a NULL key.
    fn new(join: &MergeJoin, mut batch: RecordBatch) -> Result<(Self, Option<RecordBatch>)> {
        let (keys, valid) = evaluate(join.on.iter().map(|(_, right)| right), &batch)?;
        let mut rest = None;
        if let Some(valid) = valid {
            rest = Some(filter_record_batch(&batch, &not(&valid)?)?);
            batch = filter_record_batch(&batch, &valid)?;
        }
        Ok((Self { batch, rows: 0..keys.len(), keys: Arc::new(keys) }, rest))
    }

    fn last_key(&self) -> Key<'_> {
        self.keys.get(self.rows.end - 1)
    }

    /// The memory that it keeps alive, which is that of its whole batch.
    fn bytes(&self) -> usize {
        self.batch.get_array_memory_size() + KEY_BYTES * self.keys.len()
    }

    /// Takes off the leading rows whose keys pass a test.
    fn take_while(&mut self, test: impl Fn(Key) -> bool) -> Option<Self> {
        let start = self.rows.start;
        self.rows.start += partition_point(self.rows.len(), |at| test(self.keys.get(start + at)));
        (self.rows.start > start).then(|| Self { rows: start..self.rows.start, ..self.clone() })
    }
}

/// One part with any keys, or several that all have the same key.
pub struct Chunk {
    parts: Vec<Part>,
    /// The parts that follow those in memory.
    spilled: Option<(Arc<SpillManager>, Arc<dyn SpillFile>)>,
    /// Counts the parts after the second against the memory limit, until the chunk is dropped.
    reservation: Option<MemoryReservation>,
}

impl Chunk {
    fn of(part: Part) -> Self {
        Self { parts: vec![part], spilled: None, reservation: None }
    }

    pub fn first_key(&self) -> Key<'_> {
        self.parts[0].keys.get(self.parts[0].rows.start)
    }

    /// Later parts have only the first one's key, so the first one tells.
    pub fn last_key(&self) -> Key<'_> {
        self.parts[0].last_key()
    }

    /// The parts, in the same order each time.
    pub fn read(&self, join: &Arc<MergeJoin>) -> Result<BoxStream<'static, Result<Part>>> {
        let in_memory = stream::iter(self.parts.clone()).map(Ok);
        let Some((spills, file)) = &self.spilled else { return Ok(in_memory.boxed()) };
        let join = join.clone();
        let on_disk = spills
            .read_spill_as_stream(file.clone(), None)?
            .map(move |batch| Ok(Part::new(&join, batch?)?.0));
        Ok(in_memory.chain(on_disk).boxed())
    }
}

/// What the right side is cut into.
pub enum Piece {
    Chunk(Chunk),
    /// Rows with a NULL key, which only a full join needs.
    Unmatchable(RecordBatch),
}

/// The pieces of one sorted partition, in order.
pub fn chunks(
    join: Arc<MergeJoin>,
    mut input: SendableRecordBatchStream,
    context: &TaskContext,
    metrics: SpillMetrics,
) -> BoxStream<'static, Result<Piece>> {
    let spills = Arc::new(SpillManager::new(context.runtime_env(), metrics, input.schema()));
    let memory =
        MemoryConsumer::new("MergeJoinExec").with_can_spill(true).register(context.memory_pool());
    try_stream! {
        // The last key seen, which the next batch may have more of.
        let mut open: Option<Chunk> = None;
        let mut spilling = None;
        loop {
            // 1. Read a batch, and add its first rows to the open chunk if they have its key.
            let mut next = None;
            if let Some(batch) = input.try_next().await? {
                let (mut part, unmatchable) = Part::new(&join, batch)?;
                if let Some(rows) = unmatchable.filter(|_| join.join_type == JoinType::Full) {
                    yield Piece::Unmatchable(rows);
                }
                // Where one match is enough, these rows are taken off and dropped.
                if let Some(chunk) = &mut open
                    && let Some(more) = part.take_while(|key| key == chunk.last_key())
                    && !join.needs_one_match_only()
                {
                    // It is common for a key to straddle two batches, so that never spills.
                    let reservation = chunk.reservation.get_or_insert_with(|| memory.new_empty());
                    let fits = || reservation.try_grow(more.bytes()).is_ok();
                    if spilling.is_none() && (chunk.parts.len() == 1 || fits()) {
                        chunk.parts.push(more);
                    } else {
                        let purpose = "one key of a merge join";
                        let file = match &mut spilling {
                            Some(file) => file,
                            none => none.insert(spills.create_in_progress_file(purpose)?),
                        };
                        file.append_batch(&more.batch.slice(more.rows.start, more.rows.len()))?;
                    }
                }
                if part.rows.is_empty() {
                    continue;
                }
                next = Some(part);
            }

            // 2. A higher key has come, or the end, so the open chunk is complete.
            if let Some(mut chunk) = open.take() {
                if let Some(mut file) = spilling.take() {
                    chunk.spilled = file.finish()?.map(|file| (spills.clone(), file));
                }
                yield Piece::Chunk(chunk);
            }

            // 3. So is the rest of the batch, but for its last key, which opens the next chunk.
            let Some(mut part) = next else { break };
            let whole = part.clone();
            if let Some(complete) = part.take_while(|key| key < whole.last_key()) {
                yield Piece::Chunk(Chunk::of(complete));
            }
            open = Some(Chunk::of(part));
        }
    }
    .boxed()
}
