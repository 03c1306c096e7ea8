//! A hash join whose build side need not fit in memory (the Grace hash join).
//!
//! 1. If the left side ends within the budget, DataFusion's own join does all the work.
//! 2. Otherwise both sides are cut into files by the hash of their keys. Rows that could match are
//!    then in files of the same number, so the join is that of each pair, whatever its type.
//! 3. A pair is joined in the same way with another hash, or with its sides swapped if only the
//!    right one fits.

use std::fmt;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::hash_utils::{RandomState, create_hashes};
use datafusion::common::{NullEquality, Result};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExprRef};
use datafusion::physical_plan::joins::{HashJoinExec, PartitionMode};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::budget::ROW_OVERHEAD;
use super::spool::{Spool, batch_of, compacted};
use super::{Budget, Plan};
use crate::cures::{Batches, Stage, StageExec, execute, without_negative_zeros};

/// Into how many files a side is cut, as a power of two.
const PART_BITS: u32 = 4;
/// After so many cuts, what is left is rows of one key.
const MOST_CUTS: u64 = 5;
/// Spreads a hash's bits into its highest ones (Fibonacci hashing).
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

pub(super) fn replace(plan: &Plan, budget: &Budget) -> Result<Option<Plan>> {
    let Some(join) = plan.downcast_ref::<HashJoinExec>() else { return Ok(None) };
    // With a condition, any row of the right side may decide a NOT IN.
    if join.null_aware && join.filter().is_some() {
        return Ok(None);
    }
    let inputs = vec![join.left().clone(), join.right().clone()];
    let model = join.builder().with_partition_mode(PartitionMode::CollectLeft).build()?;
    let known = EquivalenceProperties::new(plan.schema());
    Ok(Some(StageExec::gathering(inputs, known, Join { model, budget: budget.clone() })))
}

/// The operator.
#[derive(Debug)]
struct Join {
    /// The join that is run on each pair, in place of its own inputs.
    model: HashJoinExec,
    budget: Budget,
}

impl Stage for Join {
    fn name(&self) -> &'static str {
        "FrugalJoinExec"
    }

    fn run(self: Arc<Self>, mut inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches {
        let left = inputs.remove(0);
        self.joined(left, inputs.remove(0), 0, context)
    }
}

impl Join {
    fn joined(
        self: Arc<Self>,
        mut left: Batches,
        right: Batches,
        cuts: u64,
        context: Arc<TaskContext>,
    ) -> Batches {
        try_stream! {
            let mut held = self.budget.holding();
            let mut fits = true;
            while fits {
                let Some(batch) = left.try_next().await? else { break };
                fits = held.push(compacted(&batch)?);
            }
            let first = stream::iter(held.take()).map(Ok);
            if fits {
                drop(left);
                for await batch in self.in_memory(first.boxed(), right, false, context)? {
                    yield batch?;
                }
                return;
            }

            let (left_keys, right_keys): (Vec<_>, Vec<_>) = self.model.on().iter().cloned().unzip();
            let lefts = self.cut(first.chain(left).boxed(), &left_keys, cuts, false).await?;
            let rights = self.cut(right, &right_keys, cuts, self.model.null_aware).await?;
            let all_rows: usize = lefts.iter().map(|part| part.rows).sum();
            for (left, right) in lefts.into_iter().zip(rights) {
                let size = |part: &Spool| part.bytes + part.rows * ROW_OVERHEAD;
                let can_swap = !self.model.null_aware && size(&right) < size(&left);
                let is_stuck = left.rows == all_rows || cuts + 1 == MOST_CUTS;
                let swaps = can_swap && (is_stuck || size(&right) <= self.budget.bytes);
                let is_last = swaps || is_stuck || size(&left) <= self.budget.bytes;

                let left = left.read(self.model.left().schema());
                let right = right.read(self.model.right().schema());
                let pairs = match is_last {
                    true => self.in_memory(left, right, swaps, context.clone())?,
                    false => self.clone().joined(left, right, cuts + 1, context.clone()),
                };
                for await batch in pairs {
                    yield batch?;
                }
            }
        }
        .boxed()
    }

    /// Deals the rows of one side out by their keys.
    ///
    /// NOT IN also depends on whether the right side has any row, and any NULL. So with
    /// `shares_witnesses` every part gets the first row, and the first whose key is NULL.
    async fn cut(
        &self,
        mut rows: Batches,
        keys: &[PhysicalExprRef],
        seed: u64,
        shares_witnesses: bool,
    ) -> Result<Vec<Spool>> {
        let mut parts: Vec<_> =
            (0..1 << PART_BITS).map(|_| Spool::new(self.budget.piece())).collect();
        let mut lacks_row = shares_witnesses;
        let mut lacks_null = shares_witnesses;
        let mut dealt = 0;
        while let Some(batch) = rows.try_next().await? {
            let key = |key: &PhysicalExprRef| {
                without_negative_zeros(&key.evaluate(&batch)?.into_array(batch.num_rows())?)
            };
            let keys = keys.iter().map(key).collect::<Result<Vec<ArrayRef>>>()?;
            let mut hashes = vec![0; batch.num_rows()];
            create_hashes(&keys, &RandomState::with_seed(GOLDEN_RATIO ^ seed), &mut hashes)?;

            let nulls = keys[0].logical_nulls();
            let mut picks = vec![Vec::new(); parts.len()];
            for (row, hash) in hashes.iter().enumerate() {
                let is_null = nulls.as_ref().is_some_and(|own| own.is_null(row));
                let is_first_null = lacks_null && is_null;
                if lacks_row || is_first_null {
                    picks.iter_mut().for_each(|picked| picked.push(row as u32));
                    lacks_row = false;
                    lacks_null &= !is_first_null;
                } else if is_null && self.model.null_equality() == NullEquality::NullEqualsNothing {
                    // These match nothing, so any part will do, and there may be very many.
                    dealt += 1;
                    picks[dealt % parts.len()].push(row as u32);
                } else {
                    let part = hash.wrapping_mul(GOLDEN_RATIO) >> (u64::BITS - PART_BITS);
                    picks[part as usize].push(row as u32);
                }
            }
            for (part, picked) in parts.iter_mut().zip(picks) {
                part.push(&rows_at(&batch, picked.into())?)?;
            }
        }
        Ok(parts)
    }

    fn in_memory(
        &self,
        left: Batches,
        right: Batches,
        swaps: bool,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let inputs = vec![
            Begun::plan(self.model.left().schema(), left)?,
            Begun::plan(self.model.right().schema(), right)?,
        ];
        let builder = self.model.builder().reset_state().recompute_properties();
        let join = builder.with_new_children(inputs)?.build()?;
        let plan =
            if swaps { join.swap_inputs(PartitionMode::CollectLeft)? } else { Arc::new(join) };
        Ok(execute(plan, context)?.boxed())
    }
}

fn rows_at(batch: &RecordBatch, rows: UInt32Array) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(|column| take(column, &rows, None));
    batch_of(batch.schema_ref(), columns.collect::<Result<_, _>>()?, rows.len())
}

/// A stream as the source of a plan that runs once.
struct Begun {
    schema: SchemaRef,
    batches: Mutex<Batches>,
}

impl Begun {
    fn plan(schema: SchemaRef, batches: Batches) -> Result<Plan> {
        let only = Arc::new(Self { schema: schema.clone(), batches: Mutex::new(batches) });
        Ok(Arc::new(StreamingTableExec::try_new(schema, vec![only], None, [], false, None)?))
    }
}

impl fmt::Debug for Begun {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("Begun")
    }
}

impl PartitionStream for Begun {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, _: Arc<TaskContext>) -> SendableRecordBatchStream {
        let batches = std::mem::replace(&mut *self.batches.lock(), stream::empty().boxed());
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}
