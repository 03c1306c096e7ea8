//! Cuts the right side of a merge join so that all the rows of a key are in one chunk. A key with
//! more rows than the memory limit allows goes to disk.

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
    spilled: Option<(Arc<SpillManager>, Arc<dyn SpillFile>)>,
    reservation: Option<MemoryReservation>,
}

impl Chunk {
    fn of(part: Part) -> Self {
        Self { parts: vec![part], spilled: None, reservation: None }
    }

    pub fn first_key(&self) -> Key<'_> {
        self.parts[0].keys.get(self.parts[0].rows.start)
    }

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

pub enum Piece {
    Chunk(Chunk),
    /// Rows with a NULL key, which only a full join needs.
    Unmatchable(RecordBatch),
}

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
            let mut next = None;
            if let Some(batch) = input.try_next().await? {
                let (mut part, unmatchable) = Part::new(&join, batch)?;
                if let Some(rows) = unmatchable.filter(|_| join.join_type == JoinType::Full) {
                    yield Piece::Unmatchable(rows);
                }
                if let Some(chunk) = &mut open
                    && let Some(more) = part.take_while(|key| key == chunk.last_key())
                    && !join.needs_one_match_only()
                {
                    let reservation = chunk.reservation.get_or_insert_with(|| memory.new_empty());
                    let fits = || reservation.try_grow(more.batch.get_array_memory_size() + 32 * more.keys.len()).is_ok();
                    if spilling.is_none() && (chunk.parts.len() == 1 || fits()) {
                        chunk.parts.push(more);
                    } else {
                        let file = match &mut spilling {
                            Some(file) => file,
                            none => none.insert(spills.create_in_progress_file("one key of a merge join")?),
                        };
                        file.append_batch(&more.batch.slice(more.rows.start, more.rows.len()))?;
                    }
                }
                if part.rows.is_empty() {
                    continue;
                }
                next = Some(part);
            }
            if let Some(mut chunk) = open.take() {
                if let Some(mut file) = spilling.take() {
                    chunk.spilled = file.finish()?.map(|file| (spills.clone(), file));
                }
                yield Piece::Chunk(chunk);
            }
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
