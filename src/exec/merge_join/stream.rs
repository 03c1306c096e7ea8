//! One partition of a merge join: each left batch meets the right chunks whose keys overlap its
//! own.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BooleanArray, RecordBatch, RecordBatchOptions, UInt32Array,
    new_null_array,
};
use datafusion::arrow::compute::{self, take};
use datafusion::arrow::datatypes::{DataType, Field, SchemaRef};
use datafusion::common::{JoinSide, JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::joins::utils::ColumnIndex;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::MergeJoin;
use super::chunks::{Chunk, Part, Piece};
use super::keys::{Keys, Pairs, Walk, evaluate};

const BATCH_ROWS: usize = 8192;

/// Some rows of a batch, ascending or not.
struct Picked<'a>(&'a RecordBatch, UInt32Array);

impl Picked<'_> {
    fn column(&self, column: usize, unbroken: bool) -> Result<ArrayRef> {
        let Self(batch, rows) = self;
        Ok(if unbroken {
            batch.column(column).slice(rows.value(0) as usize, rows.len())
        } else {
            take(batch.column(column), rows, None)?
        })
    }

    /// Whether the rows follow each other, as they do when each has one match, so that a slice will
    /// do.
    fn is_unbroken(&self) -> bool {
        let rows = self.1.values();
        !rows.is_empty()
            && rows.windows(2).fold(true, |unbroken, pair| unbroken & (pair[0] + 1 == pair[1]))
    }
}

/// Builds rows from either side or both. A missing side is NULL.
fn assemble(
    schema: &SchemaRef,
    columns: &[ColumnIndex],
    sides: [Option<&Picked>; 2],
    mark: Option<ArrayRef>,
) -> Result<RecordBatch> {
    let rows = sides.iter().flatten().map(|side| side.1.len()).next().unwrap_or(0);
    let unbroken = sides.map(|side| side.is_some_and(Picked::is_unbroken));
    let column = |(from, field): (&ColumnIndex, &Arc<Field>)| {
        let side = usize::from(from.side == JoinSide::Right);
        match (sides[side], &mark) {
            (_, Some(mark)) if from.side == JoinSide::None => Ok(mark.clone()),
            (Some(picked), _) => picked.column(from.index, unbroken[side]),
            (None, _) => Ok(new_null_array(field.data_type(), rows)),
        }
    };
    let columns = columns.iter().zip(schema.fields()).map(column).collect::<Result<_>>()?;
    Ok(RecordBatch::try_new_with_options(
        schema.clone(),
        columns,
        &RecordBatchOptions::new().with_row_count(Some(rows)),
    )?)
}

struct Left {
    batch: RecordBatch,
    keys: Keys,
    /// The row of each key, where some rows have none.
    rows: Option<Vec<u32>>,
    matched: Vec<bool>,
}

impl MergeJoin {
    fn gives_pairs(&self) -> bool {
        matches!(self.join_type, JoinType::Inner | JoinType::Left | JoinType::Full)
    }

    pub(super) fn needs_one_match_only(&self) -> bool {
        !self.gives_pairs() && self.filter.is_none()
    }

    fn start(&self, batch: RecordBatch) -> Result<Left> {
        let (keys, valid) = evaluate(self.on.iter().map(|(left, _)| left), &batch)?;
        let rows = valid.map(|valid| valid.values().set_indices_u32().collect());
        Ok(Left { matched: vec![false; batch.num_rows()], batch, keys, rows })
    }

    /// Filters pairs, notes which rows have matched, and gives the joined rows if this type of join
    /// has any.
    fn accept(
        &self,
        mut pairs: Pairs,
        left: &mut Left,
        part: &Part,
        right_matched: &mut [bool],
    ) -> Result<Option<RecordBatch>> {
        if let Some(rows) = &left.rows {
            pairs.left.iter_mut().for_each(|row| *row = rows[*row as usize]);
        }
        let mut lefts = Picked(&left.batch, pairs.left.into());
        let mut rights = Picked(&part.batch, pairs.right.into());
        if let Some(filter) = &self.filter {
            let input = assemble(
                filter.schema(),
                filter.column_indices(),
                [Some(&lefts), Some(&rights)],
                None,
            )?;
            let passed = filter.expression().evaluate(&input)?.into_array(input.num_rows())?;
            let passed = compute::cast(&passed, &DataType::Boolean)?;
            for side in [&mut lefts, &mut rights] {
                side.1 = compute::filter(&side.1, passed.as_boolean())?.as_primitive().clone();
            }
        }
        if self.join_type != JoinType::Inner {
            lefts.1.values().iter().for_each(|&row| left.matched[row as usize] = true);
        }
        if self.join_type == JoinType::Full {
            rights
                .1
                .values()
                .iter()
                .for_each(|&row| right_matched[row as usize - part.rows.start] = true);
        }
        let wanted = self.gives_pairs() && !lefts.1.is_empty();
        wanted
            .then(|| assemble(&self.schema, &self.columns, [Some(&lefts), Some(&rights)], None))
            .transpose()
    }

    /// The rows that a left batch owes once it has met all its matches.
    fn finish(&self, left: Left) -> Result<Option<RecordBatch>> {
        let due = |matched: bool| match self.join_type {
            JoinType::LeftSemi => matched,
            JoinType::LeftMark => true,
            _ => !matched,
        };
        if self.join_type == JoinType::Inner {
            return Ok(None);
        }
        let rows = UInt32Array::from_iter_values(
            (0..).zip(&left.matched).filter(|(_, matched)| due(**matched)).map(|(row, _)| row),
        );
        let mark = (self.join_type == JoinType::LeftMark)
            .then(|| Arc::new(BooleanArray::from(left.matched)) as ArrayRef);
        (!rows.is_empty())
            .then(|| {
                assemble(
                    &self.schema,
                    &self.columns,
                    [Some(&Picked(&left.batch, rows)), None],
                    mark,
                )
            })
            .transpose()
    }

    fn right_alone(
        &self,
        batch: &RecordBatch,
        rows: impl Iterator<Item = usize>,
    ) -> Result<RecordBatch> {
        let rows = Picked(batch, UInt32Array::from_iter_values(rows.map(|row| row as u32)));
        assemble(&self.schema, &self.columns, [None, Some(&rows)], None)
    }
}

/// A chunk, and for a full join, which rows of each of its parts have matched.
struct Right {
    chunk: Chunk,
    matched: Vec<Vec<bool>>,
}

/// The rows that a chunk owes once it has met all its matches.
fn leftovers(
    join: &Arc<MergeJoin>,
    right: Right,
) -> Result<BoxStream<'static, Result<RecordBatch>>> {
    let parts = right.chunk.read(join)?.enumerate();
    let join = join.clone();
    let unmatched = move |(number, part): (usize, Result<Part>)| {
        let part = part?;
        let matched = right.matched.get(number);
        join.right_alone(
            &part.batch,
            part.rows
                .clone()
                .filter(|row| matched.is_none_or(|matched| !matched[row - part.rows.start])),
        )
    };
    Ok(parts.map(unmatched).boxed())
}

pub fn join(
    join: Arc<MergeJoin>,
    mut lefts: SendableRecordBatchStream,
    rights: BoxStream<'static, Result<Piece>>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let mut rights = rights.fuse();
    let full = join.join_type == JoinType::Full;
    let batches = try_stream! {
        let mut current: Option<Right> = None;
        loop {
            // With no left batch, every chunk is passed.
            let mut left = lefts.try_next().await?.map(|batch| join.start(batch)).transpose()?;
            while left.as_ref().map_or(full, |left| left.keys.len() > 0) {
                let mut right = match current.take() {
                    Some(right) => right,
                    None => match rights.try_next().await? {
                        Some(Piece::Chunk(chunk)) => Right { chunk, matched: Vec::new() },
                        Some(Piece::Unmatchable(batch)) => {
                            yield join.right_alone(&batch, 0..batch.num_rows())?;
                            continue;
                        }
                        None => break,
                    },
                };
                if let Some(left) = &mut left {
                    let last = left.keys.len() - 1;
                    if left.keys.get(0) <= right.chunk.last_key() && left.keys.get(last) >= right.chunk.first_key() {
                        let mut parts = right.chunk.read(&join)?.enumerate();
                        while let Some((number, part)) = parts.next().await {
                            let part = part?;
                            if right.matched.len() == number {
                                right.matched.push(vec![false; if full { part.rows.len() } else { 0 }]);
                            }
                            let mut walk = Walk { left: 0..last + 1, right: part.rows.clone(), first_only: join.needs_one_match_only() };
                            loop {
                                let pairs = walk.next_pairs(&left.keys, &part.keys, BATCH_ROWS);
                                if pairs.left.is_empty() {
                                    break;
                                }
                                match join.accept(pairs, left, &part, &mut right.matched[number])? {
                                    Some(batch) => yield batch,
                                    None => tokio::task::coop::consume_budget().await,
                                }
                            }
                        }
                    }
                    // The next left batch may have more of this chunk's keys.
                    if left.keys.get(last) <= right.chunk.last_key() {
                        current = Some(right);
                        break;
                    }
                }
                if full {
                    for await batch in leftovers(&join, right)? {
                        yield batch?;
                    }
                }
            }
            let Some(left) = left else { break };
            if let Some(batch) = join.finish(left)? {
                yield batch;
            }
            if rights.is_done() && matches!(join.join_type, JoinType::Inner | JoinType::LeftSemi) {
                break;
            }
        }
    };
    batches.try_filter(|batch: &RecordBatch| std::future::ready(batch.num_rows() > 0)).boxed()
}
