//! Sorts rows in memory by their keys.

use datafusion::arrow::array::{Array, ArrayRef, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{concat, take};

use crate::error::Result;
use crate::index::key;

/// Sorts the rows of one or more batches. It gives up each input column as it goes, to keep the
/// peak low.
pub fn sort_batches(batches: Vec<RecordBatch>, keys: &[usize]) -> Result<RecordBatch> {
    let schema = batches[0].schema();
    let mut parts: Vec<Vec<ArrayRef>> = (0..schema.fields().len())
        .map(|at| batches.iter().map(|batch| batch.column(at).clone()).collect())
        .collect();
    drop(batches);
    let whole = |parts: &[ArrayRef]| concat(&parts.iter().map(AsRef::as_ref).collect::<Vec<_>>());
    for &key in keys {
        parts[key] = vec![whole(&parts[key])?];
    }
    let order = sorted_order(&keys.iter().map(|&key| parts[key][0].clone()).collect::<Vec<_>>())?;
    let columns = parts
        .into_iter()
        .map(|parts| take(&whole(&parts)?, &order, None))
        .collect::<Result<_, _>>()?;
    Ok(RecordBatch::try_new(schema, columns)?)
}

/// An integer column with its values moved to start at 0, and NULL just above the highest.
struct Narrowed {
    values: Int64Array,
    lowest: i64,
    null: u128,
    bits: u32,
}

impl Narrowed {
    fn new(column: &ArrayRef) -> Result<Self> {
        let values = key::as_integers(column)?;
        let lowest = datafusion::arrow::compute::min(&values).unwrap_or(0);
        let null =
            u128::from(datafusion::arrow::compute::max(&values).unwrap_or(0).abs_diff(lowest)) + 1;
        Ok(Self { values, lowest, null, bits: null.ilog2() + 1 })
    }

    fn get(&self, row: usize) -> u128 {
        if self.values.is_null(row) {
            self.null
        } else {
            self.values.value(row).abs_diff(self.lowest).into()
        }
    }
}

fn sorted_order(keys: &[ArrayRef]) -> Result<UInt32Array> {
    let rows = keys[0].len();
    if keys.iter().all(|column| key::is_integer_like(column.data_type())) {
        // Where the keys and the row's position fit one integer together, sorting those integers is
        // all there is to do.
        let columns = keys.iter().map(Narrowed::new).collect::<Result<Vec<_>>>()?;
        let row_bits = rows.max(1).ilog2() + 1;
        let pack = |row: usize| {
            columns.iter().fold(0, |packed, column| packed << column.bits | column.get(row))
                << row_bits
                | row as u128
        };
        let mask = u32::MAX >> (32 - row_bits);
        match row_bits + columns.iter().map(|column| column.bits).sum::<u32>() {
            ..=64 => {
                return Ok(positions((0..rows).map(|row| pack(row) as u64), |packed| {
                    packed as u32 & mask
                }));
            }
            65..=128 => return Ok(positions((0..rows).map(pack), |packed| packed as u32 & mask)),
            _ => {}
        }
    }
    let encoded = key::encode(keys)?;
    let keyed = encoded
        .iter()
        .zip(0_u32..)
        .map(|(row, position)| (key::lead(row.data()), row.data(), position));
    Ok(positions(keyed, |(_, _, position)| position))
}

fn positions<T: Ord>(items: impl Iterator<Item = T>, position: impl Fn(T) -> u32) -> UInt32Array {
    let mut items: Vec<T> = items.collect();
    items.sort_unstable();
    UInt32Array::from_iter_values(items.into_iter().map(position))
}
