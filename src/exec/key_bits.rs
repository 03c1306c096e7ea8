//! A set of integer keys with a bit for each value. Where keys are so many that they touch most
//! pages of an index, it is cheaper to decode every row and test it here than to search for each
//! key.

use datafusion::arrow::array::{Array, ArrayRef, BooleanArray, Int64Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{cast, max, min};
use datafusion::arrow::datatypes::DataType;

use crate::error::Result;
use crate::index::key;
use crate::index::ranges::{End, KeyRanges, Span};

/// A set this wide takes 32 MB.
const WIDEST: u64 = 1 << 28;
/// Only so many of the stretches without a key are worth skipping.
const MOST_GAPS: usize = 256;

#[derive(Debug)]
pub struct KeyBits {
    lowest: i64,
    words: Vec<u64>,
    pub count: usize,
}

impl KeyBits {
    /// `None` if there are no keys, if they lie too far apart, or if `reserve` refuses the bytes.
    pub fn of(keys: &[Int64Array], reserve: impl FnOnce(usize) -> bool) -> Option<Self> {
        let lowest = keys.iter().filter_map(min).min()?;
        let highest = keys.iter().filter_map(max).max()?;
        let words =
            Some(highest.abs_diff(lowest)).filter(|&width| width < WIDEST)? as usize / 64 + 1;
        let mut words = reserve(8 * words).then(|| vec![0_u64; words])?;
        for bit in keys.iter().flatten().flatten().map(|key| key.abs_diff(lowest) as usize) {
            words[bit / 64] |= 1 << (bit % 64);
        }
        Some(Self {
            lowest,
            count: words.iter().map(|word| word.count_ones() as usize).sum(),
            words,
        })
    }

    /// Which values are in the set. A NULL is not.
    pub fn holds(&self, column: &ArrayRef) -> Result<BooleanArray> {
        let column = key::as_integers(column)?;
        let values = column.values();
        let held = BooleanBuffer::collect_bool(values.len(), |row| {
            let bit = values[row].wrapping_sub(self.lowest) as u64;
            self.words.get((bit / 64) as usize).is_some_and(|word| word >> (bit % 64) & 1 == 1)
        });
        Ok(BooleanArray::new(held, column.nulls().cloned()))
    }

    /// A few ranges that hold all the keys, and leave out the widest stretches with none.
    pub fn outline(&self, key_type: &DataType) -> Result<KeyRanges> {
        let gap = (self.words.len() / MOST_GAPS).max(64);
        let filled: Vec<_> = (0..self.words.len()).filter(|&at| self.words[at] != 0).collect();
        let ends = filled.chunk_by(|before, after| after - before <= gap).flat_map(|stretch| {
            let first = stretch[0];
            let last = stretch[stretch.len() - 1];
            [
                64 * first + self.words[first].trailing_zeros() as usize,
                64 * last + self.words[last].ilog2() as usize,
            ]
        });
        let ends = Int64Array::from_iter_values(ends.map(|bit| self.lowest + bit as i64));
        let ends = key::encode(&[cast(&ends, key_type)?])?;
        let span = |at: usize| {
            Span::new(ends.row(at).data().to_vec(), End::after(ends.row(at + 1).data()))
        };
        Ok(KeyRanges::new((0..ends.num_rows()).step_by(2).map(span).collect(), 1))
    }
}
