//! A stable sort that keeps to its budget however full the pool is.
//!
//! DataFusion's counts a page of texts once for each batch that points into it, and its merge takes
//! all the memory that it can get from the operators around it.
//!
//! 1. Batches are held until the budget is spent, then sorted and written as a run.
//! 2. While there are more runs than can be read at once, neighbours are merged into longer ones.
//! 3. The last merge gives the rows.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::arrow::row::{Row, Rows};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::sorts::sort::SortExec;
use futures::{StreamExt, TryStreamExt};

use super::budget::Holding;
use super::keys::Keys;
use super::spool::{Spool, batch_of, compacted, pause};
use super::{Budget, Plan};
use crate::cures::{Batches, Stage, StageExec};
use crate::heap::{portions, weigh_batch};

/// DataFusion's heap of first rows stays for so few. It may keep a whole batch for each.
const FEW_ROWS: usize = 10;
const MOST_RUNS_AT_ONCE: usize = 64;

/// A row by the number of its batch, and its place there.
type Place = (usize, usize);

pub(super) fn replace(plan: &Plan, budget: &Budget) -> Result<Option<Plan>> {
    let Some(sort) = plan.downcast_ref::<SortExec>() else { return Ok(None) };
    let schema = sort.input().schema();
    let is_few = plan.fetch().is_some_and(|rows| rows <= FEW_ROWS);
    if is_few || Keys::new(sort.expr(), &schema).is_err() {
        let input = StageExec::like(sort.input(), sort.input().clone(), Compact);
        return replace_children_if_necessary(plan.clone(), vec![input]).map(Some);
    }
    let order = sort.expr().to_vec();
    let stage = Sort { order, schema, fetch: plan.fetch(), budget: budget.clone() };
    Ok(Some(StageExec::like(plan, sort.input().clone(), stage)))
}

/// Stands below a sort of DataFusion's, so that the batches which it keeps hold no whole pages.
#[derive(Debug)]
struct Compact;

impl Stage for Compact {
    fn name(&self) -> &'static str {
        "CompactExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, _: Arc<TaskContext>) -> Batches {
        inputs.remove(0).map(|batch| compacted(&batch?)).boxed()
    }
}

/// The operator.
#[derive(Debug)]
pub(super) struct Sort {
    pub order: Vec<PhysicalSortExpr>,
    pub schema: SchemaRef,
    pub fetch: Option<usize>,
    pub budget: Budget,
}

impl Stage for Sort {
    fn name(&self) -> &'static str {
        "FrugalSortExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, _: Arc<TaskContext>) -> Batches {
        let mut input = inputs.remove(0);
        try_stream! {
            let mut sorter = Sorter::new(&self.order, self.schema.clone(), self.budget.clone())?;
            while let Some(batch) = input.try_next().await? {
                sorter.push(&batch).await?;
            }
            drop(input);

            let mut sorted = sorter.finish();
            let mut wanted = self.fetch.unwrap_or(usize::MAX);
            while wanted > 0 {
                let Some(batch) = sorted.try_next().await? else { break };
                let rows = batch.num_rows().min(wanted);
                wanted -= rows;
                yield batch.slice(0, rows);
            }
        }
        .boxed()
    }
}

/// Takes rows, and gives them back in order.
pub struct Sorter {
    shape: Arc<Shape>,
    held: Holding,
    runs: Vec<Spool>,
}

/// What all steps of one sort share.
struct Shape {
    keys: Keys,
    schema: SchemaRef,
    budget: Budget,
}

impl Sorter {
    pub fn new(order: &[PhysicalSortExpr], schema: SchemaRef, budget: Budget) -> Result<Self> {
        let held = budget.holding();
        let shape = Arc::new(Shape { keys: Keys::new(order, &schema)?, schema, budget });
        Ok(Self { shape, held, runs: Vec::new() })
    }

    pub async fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        for part in portions(batch.clone(), self.shape.budget.bytes, &weigh_batch) {
            if part.num_rows() > 0 && !self.held.push(compacted(&part)?) {
                self.write_run().await?;
            }
        }
        Ok(())
    }

    async fn write_run(&mut self) -> Result<()> {
        let held = std::mem::replace(&mut self.held, self.shape.budget.holding());
        self.runs.push(self.shape.write(self.shape.clone().sorted(held)).await?);
        Ok(())
    }

    pub fn finish(mut self) -> Batches {
        if self.runs.is_empty() {
            return self.shape.sorted(self.held);
        }
        try_stream! {
            self.write_run().await?;
            let Self { shape, mut runs, .. } = self;

            // A run that is being merged has two batches in memory, and the keys of one.
            let largest = runs.iter().map(|run| run.largest).max().unwrap_or(0).max(1);
            let at_once = (shape.budget.bytes / (3 * largest)).clamp(2, MOST_RUNS_AT_ONCE);
            while runs.len() > at_once {
                let mut shorter = std::mem::take(&mut runs).into_iter();
                while shorter.len() > 0 {
                    let neighbours = shorter.by_ref().take(at_once).collect();
                    runs.push(shape.write(shape.clone().merged(neighbours)).await?);
                }
            }
            for await batch in shape.merged(runs) {
                yield batch?;
            }
        }
        .boxed()
    }
}

/// Where a merge is in one run.
struct Cursor {
    run: Batches,
    keys: Rows,
    next: Place,
}

impl Cursor {
    fn key(&self) -> Row<'_> {
        self.keys.row(self.next.1)
    }
}

impl Shape {
    async fn write(&self, mut rows: Batches) -> Result<Spool> {
        let mut run = Spool::new(self.budget.piece());
        while let Some(batch) = rows.try_next().await? {
            run.push(&batch)?;
        }
        run.flush()?;
        Ok(run)
    }

    fn sorted(self: Arc<Self>, held: Holding) -> Batches {
        try_stream! {
            let places = self.order_of(held.batches())?;
            for places in places.chunks(self.budget.batch_rows) {
                pause().await?;
                for batch in self.gather(held.batches(), places)? {
                    yield compacted(&batch)?;
                }
            }
        }
        .boxed()
    }

    fn order_of(&self, batches: &[RecordBatch]) -> Result<Vec<Place>> {
        let keys = batches.iter().map(|batch| self.keys.of(batch)).collect::<Result<Vec<_>>>()?;
        let mut rows = Vec::with_capacity(keys.iter().map(Rows::num_rows).sum());
        for (batch, keys) in keys.iter().enumerate() {
            rows.extend(keys.iter().enumerate().map(|(row, key)| (key.data(), (batch, row))));
        }
        rows.sort_unstable();
        Ok(rows.iter().map(|(_, place)| *place).collect())
    }

    fn merged(self: Arc<Self>, runs: Vec<Spool>) -> Batches {
        try_stream! {
            // The batches that `places` and the cursors point into.
            let mut batches = Vec::new();
            let mut cursors = Vec::new();
            for run in runs {
                let mut run = run.read(self.schema.clone());
                if let Some(batch) = run.try_next().await? {
                    cursors.push(Cursor { run, keys: self.keys.of(&batch)?, next: (batches.len(), 0) });
                    batches.push(batch);
                }
            }

            // The cursors that have rows left, that of the next row last. An earlier run wins a tie.
            let mut queue: Vec<usize> = (0..cursors.len()).collect();
            queue.sort_by_key(|&cursor| std::cmp::Reverse((cursors[cursor].key(), cursor)));
            let mut places = Vec::new();
            while let Some(first) = queue.pop() {
                let cursor = &mut cursors[first];
                places.push(cursor.next);
                cursor.next.1 += 1;
                let is_through = cursor.next.1 == cursor.keys.num_rows();
                let more = if is_through { cursor.run.try_next().await? } else { None };
                if let Some(batch) = more {
                    cursor.keys = self.keys.of(&batch)?;
                    cursor.next = (batches.len(), 0);
                    batches.push(batch);
                }
                if cursor.next.1 < cursor.keys.num_rows() {
                    let rank = |cursor: usize| (cursors[cursor].key(), cursor);
                    let own = rank(first);
                    queue.insert(queue.partition_point(|&other| rank(other) > own), first);
                }

                let is_full = places.len() >= self.budget.batch_rows || batches.len() > 2 * cursors.len();
                if is_full || queue.is_empty() {
                    for batch in self.gather(&batches, &places)? {
                        yield compacted(&batch)?;
                    }
                    places.clear();
                    let used = std::mem::take(&mut batches);
                    for &open in &queue {
                        let number = std::mem::replace(&mut cursors[open].next.0, batches.len());
                        batches.push(used[number].clone());
                    }
                }
            }
        }
        .boxed()
    }

    /// The rows at these places, in batches of about the size that a file's have.
    fn gather(&self, batches: &[RecordBatch], places: &[Place]) -> Result<Vec<RecordBatch>> {
        let column = |at: usize| {
            let sources: Vec<&dyn Array> =
                batches.iter().map(|batch| batch.column(at).as_ref()).collect();
            interleave(&sources, places)
        };
        let columns = (0..self.schema.fields().len()).map(column).collect::<Result<_, _>>()?;
        let rows = batch_of(&self.schema, columns, places.len())?;
        Ok(portions(rows, self.budget.piece(), &weigh_batch))
    }
}
