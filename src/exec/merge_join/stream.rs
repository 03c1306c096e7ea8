//! One partition of a merge join: each left batch meets the right chunks whose keys overlap its
//! own.
//!
//! Both sides come sorted by key. The left comes in batches, which may end in the middle of a key.
//! The right comes in [chunks](super::chunks), which never do. So one left batch and one right
//! chunk are all that has to be held. For each left batch:
//!
//! 1. Take the chunk that was kept, or else the next one.
//! 2. If their keys overlap, pair the rows with equal keys, and give the pairs that pass the join's
//!    filter.
//! 3. If the batch's last key is not past the chunk's, keep the chunk: the next batch may have more
//!    of its keys. Otherwise no later left row can match the chunk. A full join gives the chunk's
//!    unmatched rows, and we go back to step 1.
//! 4. The batch has now met all its matches. Give what the type of join wants of its rows alone,
//!    such as the unmatched ones.
//!
//! At the end, a full join gives the right rows that no left batch reached. Here is one:
//!
//! ```text
//! left batches   [1 2 4] [4 7]
//! right chunks   [2 3] [4 4] [9]
//!
//! batch     chunk   step 2        step 3                  step 4
//! [1 2 4]   [2 3]   (2,2)         passed: (NULL,3)
//!           [4 4]   (4,4) (4,4)   kept                    (1,NULL)
//! [4 7]     [4 4]   (4,4) (4,4)   passed
//!           [9]     no overlap    kept                    (7,NULL)
//! end       [9]                   passed: (NULL,9)
//! ```

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::{JoinType, Result};
use datafusion::execution::SendableRecordBatchStream;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};

use super::MergeJoin;
use super::chunks::{Chunk, Part, Piece};
use super::keys::{Key, Keys, Pairs, Walk, evaluate};
use super::output::{Selection, assemble};
use crate::interrupt::checkpoint;

/// About how many pairs are made at a time. It is DataFusion's default batch size.
const BATCH_ROWS: usize = 8192;

/// Joins one partition. The numbered steps are those of the module's doc.
pub fn join(
    join: Arc<MergeJoin>,
    mut lefts: SendableRecordBatchStream,
    rights: BoxStream<'static, Result<Piece>>,
) -> BoxStream<'static, Result<RecordBatch>> {
    let mut rights = rights.fuse();
    let is_full = join.join_type == JoinType::Full;
    let batches = try_stream! {
        let mut kept: Option<Right> = None;
        while let Some(batch) = lefts.try_next().await? {
            let mut left = Left::new(&join, batch)?;
            while left.has_keys() {
                // 1. Take a chunk.
                let mut right = match kept.take() {
                    Some(right) => right,
                    None => match rights.try_next().await? {
                        Some(Piece::Chunk(chunk)) => Right::new(chunk),
                        Some(Piece::Unmatchable(batch)) => {
                            yield right_alone(&join, &batch, 0..batch.num_rows())?;
                            continue;
                        }
                        None => break,
                    },
                };

                // 2. Pair their rows.
                if left.overlaps(&right.chunk) {
                    for await batch in matches(&join, &mut left, &mut right) {
                        yield batch?;
                    }
                }

                // 3. Keep the chunk, or pass it.
                if left.last_key() <= right.chunk.last_key() {
                    kept = Some(right);
                    break;
                }
                if is_full {
                    for await batch in right.unmatched_rows(&join)? {
                        yield batch?;
                    }
                }
            }

            // 4. Finish the batch.
            if let Some(batch) = left.finish(&join)? {
                yield batch;
            }
            let needs_a_match = matches!(join.join_type, JoinType::Inner | JoinType::LeftSemi);
            if needs_a_match && rights.is_done() {
                break;
            }
        }

        // The left has ended, so nothing more on the right can match.
        if is_full {
            if let Some(right) = kept {
                for await batch in right.unmatched_rows(&join)? {
                    yield batch?;
                }
            }
            while let Some(piece) = rights.try_next().await? {
                match piece {
                    Piece::Chunk(chunk) => {
                        for await batch in Right::new(chunk).unmatched_rows(&join)? {
                            yield batch?;
                        }
                    }
                    Piece::Unmatchable(batch) => {
                        yield right_alone(&join, &batch, 0..batch.num_rows())?;
                    }
                }
            }
        }
    };
    batches.try_filter(|batch: &RecordBatch| std::future::ready(batch.num_rows() > 0)).boxed()
}

/// Step 2: the joined rows of a batch and a chunk. Both sides note which of their rows matched.
fn matches<'a>(
    join: &'a Arc<MergeJoin>,
    left: &'a mut Left,
    right: &'a mut Right,
) -> BoxStream<'a, Result<RecordBatch>> {
    let is_full = join.join_type == JoinType::Full;
    let batches = try_stream! {
        let mut parts = right.chunk.read(join)?.enumerate();
        while let Some((number, part)) = parts.next().await {
            let part = part?;
            // A chunk on disk shows its parts only as they are read, so their flags are made here.
            if right.matched.len() == number {
                right.matched.push(vec![false; if is_full { part.rows.len() } else { 0 }]);
            }

            // A key with many rows on both sides has very many pairs, so they come in lots.
            let mut walk = Walk {
                left: 0..left.keys.len(),
                right: part.rows.clone(),
                first_only: join.needs_one_match_only(),
            };
            loop {
                let pairs = walk.next_pairs(&left.keys, &part.keys, BATCH_ROWS);
                if pairs.left.is_empty() {
                    break;
                }
                checkpoint()?;
                match accept(join, pairs, left, &part, &mut right.matched[number])? {
                    Some(batch) => yield batch,
                    // With no rows to give, this loop would never let a cancel or other tasks in.
                    None => tokio::task::coop::consume_budget().await,
                }
            }
        }
    };
    batches.boxed()
}

/// Filters pairs of equal keys, notes the rows of those that pass, and gives them as joined rows if
/// this type of join gives any.
fn accept(
    join: &MergeJoin,
    mut pairs: Pairs,
    left: &mut Left,
    part: &Part,
    right_matched: &mut [bool],
) -> Result<Option<RecordBatch>> {
    // The pairs hold positions among the keys, which leave out the rows with a NULL key.
    if let Some(row_of_key) = &left.row_of_key {
        pairs.left.iter_mut().for_each(|row| *row = row_of_key[*row as usize]);
    }
    let mut lefts = Selection { batch: &left.batch, rows: pairs.left.into() };
    let mut rights = Selection { batch: &part.batch, rows: pairs.right.into() };

    if let Some(filter) = &join.filter {
        let sides = [Some(&lefts), Some(&rights)];
        let input = assemble(filter.schema(), filter.column_indices(), sides, None)?;
        let passed = filter.expression().evaluate(&input)?.into_array(input.num_rows())?;
        let passed = compute::cast(&passed, &DataType::Boolean)?;
        for side in [&mut lefts, &mut rights] {
            side.rows = compute::filter(&side.rows, passed.as_boolean())?.as_primitive().clone();
        }
    }

    // Only a join that will ask for them pays for the flags.
    if join.join_type != JoinType::Inner {
        for &row in lefts.rows.values() {
            left.matched[row as usize] = true;
        }
    }
    if join.join_type == JoinType::Full {
        for &row in rights.rows.values() {
            right_matched[row as usize - part.rows.start] = true;
        }
    }

    if !join.gives_pairs() || lefts.rows.is_empty() {
        return Ok(None);
    }
    assemble(&join.schema, &join.columns, [Some(&lefts), Some(&rights)], None).map(Some)
}

/// A left batch while it meets the right side.
struct Left {
    batch: RecordBatch,
    /// The keys that hold no NULL. No other can match.
    keys: Keys,
    /// The row that each of `keys` came from, unless every row gave one.
    row_of_key: Option<Vec<u32>>,
    /// For each row, whether it has had a match.
    matched: Vec<bool>,
}

impl Left {
    fn new(join: &MergeJoin, batch: RecordBatch) -> Result<Self> {
        let (keys, valid) = evaluate(join.on.iter().map(|(left, _)| left), &batch)?;
        let row_of_key = valid.map(|valid| valid.values().set_indices_u32().collect());
        Ok(Self { matched: vec![false; batch.num_rows()], batch, keys, row_of_key })
    }

    fn has_keys(&self) -> bool {
        self.keys.len() > 0
    }

    fn last_key(&self) -> Key<'_> {
        self.keys.get(self.keys.len() - 1)
    }

    fn overlaps(&self, chunk: &Chunk) -> bool {
        self.keys.get(0) <= chunk.last_key() && self.last_key() >= chunk.first_key()
    }

    /// Step 4: the rows that come out with no right row beside them.
    fn finish(self, join: &MergeJoin) -> Result<Option<RecordBatch>> {
        let is_wanted: fn(bool) -> bool = match join.join_type {
            JoinType::Inner => return Ok(None),
            JoinType::LeftSemi => |matched| matched,
            JoinType::LeftMark => |_| true,
            // Left, full and anti joins.
            _ => |matched| !matched,
        };
        let rows = (0..self.matched.len()).filter(|&row| is_wanted(self.matched[row]));
        let rows = Selection::new(&self.batch, rows);
        if rows.rows.is_empty() {
            return Ok(None);
        }

        let mark = (join.join_type == JoinType::LeftMark)
            .then(|| Arc::new(BooleanArray::from(self.matched)) as ArrayRef);
        assemble(&join.schema, &join.columns, [Some(&rows), None], mark).map(Some)
    }
}

/// A right chunk while it meets the left side.
struct Right {
    chunk: Chunk,
    /// For each part that has met a left batch, whether each of its rows has had a match. Only a
    /// full join fills these in.
    matched: Vec<Vec<bool>>,
}

impl Right {
    fn new(chunk: Chunk) -> Self {
        Self { chunk, matched: Vec::new() }
    }

    /// What a full join gives of a chunk that can have no more matches.
    fn unmatched_rows(
        self,
        join: &Arc<MergeJoin>,
    ) -> Result<BoxStream<'static, Result<RecordBatch>>> {
        let parts = self.chunk.read(join)?.enumerate();
        let join = join.clone();
        let unmatched = move |(number, part): (usize, Result<Part>)| {
            let part = part?;
            let matched = self.matched.get(number);
            let is_unmatched = |row: &usize| matched.is_none_or(|has| !has[row - part.rows.start]);
            right_alone(&join, &part.batch, part.rows.clone().filter(is_unmatched))
        };
        Ok(parts.map(unmatched).boxed())
    }
}

/// Right rows with NULL in the left's columns.
fn right_alone(
    join: &MergeJoin,
    batch: &RecordBatch,
    rows: impl Iterator<Item = usize>,
) -> Result<RecordBatch> {
    assemble(&join.schema, &join.columns, [None, Some(&Selection::new(batch, rows))], None)
}
