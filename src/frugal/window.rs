//! Window functions that read whole partitions, such as `sum(x) OVER (PARTITION BY g)`.
//!
//! DataFusion holds all of the input for them. Here the rows wait in a file, and are let go as soon
//! as their partition has ended. Only the columns that the functions read stay in memory.

use std::collections::HashSet;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, NullArray, RecordBatch};
use datafusion::arrow::compute::{concat, concat_batches};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::execution::memory_pool::MemoryReservation;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::utils::collect_columns;
use datafusion::physical_plan::WindowExpr;
use datafusion::physical_plan::windows::WindowAggExec;
use futures::{StreamExt, TryStreamExt};

use super::keys::Keys;
use super::spool::{Spool, batch_of, compacted};
use super::{Budget, Plan};
use crate::cures::{Batches, Stage, StageExec, weigh_constants};
use crate::heap::weigh_batch;

pub(super) fn replace(plan: &Plan, budget: &Budget) -> Result<Option<Plan>> {
    let Some(window) = plan.downcast_ref::<WindowAggExec>() else { return Ok(None) };
    let calls = window.window_expr().to_vec();
    let input = window.input().schema();
    let keys = calls[0].partition_by().iter().cloned();
    let keys: Vec<_> = keys.map(PhysicalSortExpr::new_default).collect();
    if Keys::new(&keys, &input).is_err() {
        return Ok(None);
    }

    let read = columns_read(&calls);
    let narrow = input.fields().iter().enumerate().map(|(column, field)| {
        match read.as_ref().is_none_or(|read| read.contains(&column)) {
            true => field.clone(),
            false => Arc::new(Field::new(field.name(), DataType::Null, true)),
        }
    });
    let narrow = Arc::new(Schema::new(narrow.collect::<Vec<_>>()));
    let stage =
        Window { calls, keys, input, narrow, output: plan.schema(), budget: budget.clone() };
    Ok(Some(StageExec::like(plan, window.input().clone(), stage)))
}

/// `None` if that is not known.
fn columns_read(calls: &[Arc<dyn WindowExpr>]) -> Option<HashSet<usize>> {
    let mut read = HashSet::new();
    for call in calls {
        // DataFusion shows a call's FILTER in no other way.
        if format!("{call:?}").contains("filter: Some") {
            return None;
        }
        let parts = call.all_expressions();
        let columns = parts.args.iter().chain(&parts.order_by_exprs).flat_map(collect_columns);
        read.extend(columns.map(|column| column.index()));
    }
    Some(read)
}

/// The operator. The rows of each partition come together.
#[derive(Debug)]
struct Window {
    calls: Vec<Arc<dyn WindowExpr>>,
    keys: Vec<PhysicalSortExpr>,
    input: SchemaRef,
    /// The same, with the type of NULL for the columns that no call reads.
    narrow: SchemaRef,
    output: SchemaRef,
    budget: Budget,
}

/// Rows that wait for the end of their partition.
struct Waiting {
    whole: Spool,
    narrow: Vec<RecordBatch>,
    /// The rows at which a partition starts, but for the first.
    starts: Vec<usize>,
    memory: MemoryReservation,
}

impl Stage for Window {
    fn name(&self) -> &'static str {
        "FrugalWindowExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, _: Arc<TaskContext>) -> Batches {
        let mut input = inputs.remove(0);
        try_stream! {
            let keys = Keys::new(&self.keys, &self.input)?;
            let mut last = None;
            let mut waiting = self.waiting();
            while let Some(mut batch) = input.try_next().await? {
                let changes =
                    if self.keys.is_empty() { Vec::new() } else { keys.changes(&batch, &mut last)? };
                if let Some(end) = changes.iter().rposition(|changes| *changes) {
                    let starts = (0..end).filter(|&row| changes[row]);
                    let before = waiting.whole.rows;
                    waiting.starts.extend(starts.map(|row| before + row).filter(|&row| row > 0));
                    self.add(&mut waiting, &batch.slice(0, end))?;
                    batch = batch.slice(end, batch.num_rows() - end);

                    let ended = std::mem::replace(&mut waiting, self.waiting());
                    for await rows in self.clone().with_results(ended) {
                        yield rows?;
                    }
                }
                self.add(&mut waiting, &batch)?;
            }
            drop(input);
            for await rows in self.with_results(waiting) {
                yield rows?;
            }
        }
        .boxed()
    }
}

impl Window {
    fn waiting(&self) -> Waiting {
        Waiting {
            whole: Spool::new(4 * self.budget.piece()),
            narrow: Vec::new(),
            starts: Vec::new(),
            memory: self.budget.reservation("WindowAggExec"),
        }
    }

    fn add(&self, waiting: &mut Waiting, batch: &RecordBatch) -> Result<()> {
        let rows = batch.num_rows();
        let columns = batch.columns().iter().zip(self.narrow.fields()).map(|(values, field)| {
            if field.data_type().is_null() {
                Arc::new(NullArray::new(rows))
            } else {
                values.clone()
            }
        });
        let narrow = compacted(&batch_of(&self.narrow, columns.collect(), rows)?)?;
        // They are copied into one batch, and each call adds a column.
        let results = rows * self.calls.len() * size_of::<i128>();
        let constants = weigh_constants(&self.calls, batch);
        waiting.memory.try_grow(2 * weigh_batch(&narrow) + results + constants)?;
        waiting.narrow.push(narrow);
        waiting.whole.push(batch)
    }

    fn with_results(self: Arc<Self>, ended: Waiting) -> Batches {
        try_stream! {
            let Waiting { whole, narrow, starts, memory } = ended;
            if whole.rows == 0 {
                return;
            }
            let results = self.results(narrow, &starts)?;
            let mut done = 0;
            for await batch in whole.read(self.input.clone()) {
                let batch = batch?;
                let mut columns = batch.columns().to_vec();
                columns.extend(results.iter().map(|values| values.slice(done, batch.num_rows())));
                done += batch.num_rows();
                yield batch_of(&self.output, columns, batch.num_rows())?;
            }
            drop(memory);
        }
        .boxed()
    }

    /// A column for each call.
    fn results(&self, batches: Vec<RecordBatch>, starts: &[usize]) -> Result<Vec<ArrayRef>> {
        let rows = concat_batches(&self.narrow, &batches)?;
        drop(batches);
        let bounds = [&[0], starts, &[rows.num_rows()]].concat();
        let column = |call: &Arc<dyn WindowExpr>| {
            let partitions = bounds.windows(2).map(|ends| rows.slice(ends[0], ends[1] - ends[0]));
            let parts = partitions.map(|rows| call.evaluate(&rows)).collect::<Result<Vec<_>>>()?;
            Ok(concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)
        };
        self.calls.iter().map(column).collect()
    }
}
