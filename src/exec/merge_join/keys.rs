//! The join keys of one batch, in the form that compares fastest, and the two-cursor walk that
//! pairs equal ones.

use std::cmp::Ordering;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, RecordBatch};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::row::Rows;
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalExpr;

use crate::index::key::{self, gallop};

/// The keys of a batch's rows, sorted and with no NULL. The form depends only on the keys' types,
/// so both sides of a join have the same one.
pub enum Keys {
    Integers(ScalarBuffer<i64>),
    /// Two integer columns, the first in the high half.
    IntegerPairs(Vec<i128>),
    /// Any other columns, as bytes that compare as the values do.
    Bytes(Rows),
}

/// One row's key.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub enum Key<'a> {
    Integer(i128),
    Bytes(&'a [u8]),
}

/// A batch's key columns, and which rows have no NULL in them, unless all do. Only those can match.
pub fn evaluate<'a>(
    keys: impl Iterator<Item = &'a Arc<dyn PhysicalExpr>>,
    batch: &RecordBatch,
) -> Result<(Keys, Option<BooleanArray>)> {
    let mut columns = keys
        .map(|key| key.evaluate(batch)?.into_array(batch.num_rows()))
        .collect::<Result<Vec<_>>>()?;
    let nulls = columns.iter().fold(None, |nulls, column| {
        NullBuffer::union(nulls.as_ref(), column.logical_nulls().as_ref())
    });
    let valid = nulls
        .filter(|nulls| nulls.null_count() > 0)
        .map(|nulls| BooleanArray::new(nulls.into_inner(), None));
    if let Some(valid) = &valid {
        columns = columns
            .iter()
            .map(|column| datafusion::arrow::compute::filter(column, valid))
            .collect::<Result<_, _>>()?;
    }
    Ok((Keys::new(&columns)?, valid))
}

impl Keys {
    fn new(columns: &[ArrayRef]) -> Result<Self> {
        let integers = columns.iter().all(|column| key::is_integer_like(column.data_type()));
        Ok(match columns {
            [only] if integers => Self::Integers(key::as_integers(only)?.values().clone()),
            [first, second] if integers => {
                let first = key::as_integers(first)?;
                let second = key::as_integers(second)?;
                // Flipping the sign bit makes the low half compare rightly as unsigned.
                let pack = |(&high, &low): (&i64, &i64)| {
                    i128::from(high) << 64 | i128::from((low ^ i64::MIN) as u64)
                };
                Self::IntegerPairs(first.values().iter().zip(second.values()).map(pack).collect())
            }
            _ => Self::Bytes(key::encode(columns)?),
        })
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Integers(keys) => keys.len(),
            Self::IntegerPairs(keys) => keys.len(),
            Self::Bytes(keys) => keys.num_rows(),
        }
    }

    pub fn get(&self, row: usize) -> Key<'_> {
        match self {
            Self::Integers(keys) => Key::Integer(keys[row].into()),
            Self::IntegerPairs(keys) => Key::Integer(keys[row]),
            Self::Bytes(keys) => Key::Bytes(keys.row(row).data()),
        }
    }
}

/// Rows with equal keys, side by side.
#[derive(Default)]
pub struct Pairs {
    pub left: Vec<u32>,
    pub right: Vec<u32>,
}

/// Two cursors over sorted keys, as the rows of each side that are still to be paired.
///
/// The cursor at the lower key skips ahead to the other's. Where both are at one key, each left row
/// with it is paired with each right row with it. So `[1 4 4]` and `[2 4 4]` give the rows (1,1),
/// (1,2), (2,1) and (2,2).
pub struct Walk {
    pub left: Range<usize>,
    pub right: Range<usize>,
    /// Pair a left row only with its first match.
    pub first_only: bool,
}

impl Walk {
    /// About `limit` more pairs, or none at the end.
    pub fn next_pairs(&mut self, left: &Keys, right: &Keys, limit: usize) -> Pairs {
        // Integers get loops of their own, with no test of the form for each row.
        match (left, right) {
            (Keys::Integers(left), Keys::Integers(right)) => {
                self.walk(|at| left[at], |at| right[at], limit)
            }
            (Keys::IntegerPairs(left), Keys::IntegerPairs(right)) => {
                self.walk(|at| left[at], |at| right[at], limit)
            }
            _ => self.walk(|at| left.get(at), |at| right.get(at), limit),
        }
    }

    /// `left` and `right` give a row's key.
    fn walk<K: Ord>(
        &mut self,
        left: impl Fn(usize) -> K,
        right: impl Fn(usize) -> K,
        limit: usize,
    ) -> Pairs {
        let Range { start: mut l, end: left_end } = self.left.clone();
        let Range { start: mut r, end: right_end } = self.right.clone();
        if l == left_end || r == right_end {
            return Pairs::default();
        }

        let room = (left_end - l).max(right_end - r).min(limit);
        let mut pairs = Pairs { left: Vec::with_capacity(room), right: Vec::with_capacity(room) };
        while l < left_end && r < right_end && pairs.left.len() < limit {
            let left_key = left(l);
            let key = right(r);
            match left_key.cmp(&key) {
                Ordering::Less => l = gallop(l + 1, left_end, |at| left(at) < key),
                Ordering::Greater => r = gallop(r + 1, right_end, |at| right(at) < left_key),
                Ordering::Equal => {
                    // The right rows with this key are `r..group_end`.
                    let mut group_end = r + 1;
                    while group_end < right_end && right(group_end) == key {
                        group_end += 1;
                    }

                    if self.first_only || group_end == r + 1 {
                        while l < left_end && left(l) == key {
                            pairs.left.push(l as u32);
                            pairs.right.push(r as u32);
                            l += 1;
                        }
                    } else {
                        while l < left_end && left(l) == key && pairs.left.len() < limit {
                            pairs.left.extend(std::iter::repeat_n(l as u32, group_end - r));
                            pairs.right.extend(r as u32..group_end as u32);
                            l += 1;
                        }
                    }

                    // If the limit came in the middle of the key, the next call needs the group again.
                    if l < left_end && left(l) != key {
                        r = group_end;
                    }
                }
            }
        }

        self.left.start = l;
        self.right.start = r;
        pairs
    }
}

#[cfg(test)]
mod tests {
    use datafusion::arrow::array::Int64Array;

    use super::*;

    /// Every sorted list of up to four of the keys 0, 1 and 2.
    fn sorted_lists() -> Vec<Vec<i64>> {
        let digits =
            |length, number: i64| (0..length).map(|at| number / 3_i64.pow(at) % 3).collect();
        let all = (0..=4).flat_map(|length| (0..3_i64.pow(length)).map(move |n| digits(length, n)));
        all.filter(|keys: &Vec<i64>| keys.is_sorted()).collect()
    }

    fn walked(left: &[i64], right: &[i64], first_only: bool, limit: usize) -> Vec<(u32, u32)> {
        let mut walk = Walk { left: 0..left.len(), right: 0..right.len(), first_only };
        let [left, right] = [left, right].map(|keys| Keys::Integers(keys.to_vec().into()));
        let mut all = Vec::new();
        loop {
            let pairs = walk.next_pairs(&left, &right, limit);
            if pairs.left.is_empty() {
                return all;
            }
            all.extend(pairs.left.into_iter().zip(pairs.right));
        }
    }

    #[test]
    fn a_walk_pairs_what_nested_loops_do_whatever_the_limit() {
        let lists = sorted_lists();
        for (left, right) in lists.iter().flat_map(|a| lists.iter().map(move |b| (a, b))) {
            let mut expected = Vec::new();
            for (l, key) in (0..).zip(left) {
                expected.extend((0..).zip(right).filter(|(_, it)| *it == key).map(|(r, _)| (l, r)));
            }
            let mut first_matches = expected.clone();
            first_matches.dedup_by_key(|(l, _)| *l);

            for limit in [1, 3, 100] {
                assert_eq!(walked(left, right, false, limit), expected);
                assert_eq!(walked(left, right, true, limit), first_matches);
            }
        }
    }

    #[test]
    fn two_packed_integers_compare_as_a_pair_does() -> Result<()> {
        let values = [i64::MIN, -1, 0, 1, i64::MAX];
        let first = Int64Array::from_iter_values(values.iter().flat_map(|&value| [value; 5]));
        let second = Int64Array::from(values.repeat(5));
        let keys = Keys::new(&[Arc::new(first), Arc::new(second)])?;
        assert!((1..25).all(|row| keys.get(row - 1) < keys.get(row)));
        Ok(())
    }
}
