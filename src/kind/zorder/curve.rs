//! Places rows on the Z-curve. It interleaves each key's rank in a sample, not its bytes, so that
//! skew and shared prefixes do no harm. A place only decides how rows are grouped, so a poor sample
//! costs speed and never a row.

use std::sync::Arc;

use datafusion::arrow::array::{Int64Array, RecordBatch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use rand::rngs::SmallRng;
use rand::{Rng, SeedableRng};

use crate::error::Result;
use crate::index::build::{Job, RowStream};
use crate::index::key;

/// A key is cut into at most this many ranks.
const RANKS: usize = 4096;
/// Longer keys are ranked by this much of their start.
const KEY_BYTES: usize = 512;

pub struct Curve {
    keys: Vec<usize>,
    /// For each key, ascending values at equal distances in the sample.
    quantiles: Vec<Vec<Vec<u8>>>,
}

impl Curve {
    /// `streams` have only the key columns, which are at `keys` in whole rows.
    pub async fn sample(job: &Arc<Job>, streams: Vec<RowStream>, keys: Vec<usize>) -> Result<Self> {
        let owner = job.clone();
        let width = keys.len();
        let sampling = async move {
            let mut rows = stream::select_all(streams).boxed();
            let mut random = SmallRng::seed_from_u64(0);
            // Each row is kept with a chance of one in `stride`, which doubles whenever the sample
            // is full.
            let mut sample = Vec::<Vec<Vec<u8>>>::new();
            let mut stride = 1_usize;
            let mut next = 0;
            while let Some(batch) = rows.try_next().await? {
                owner.check()?;
                while next < batch.num_rows() {
                    let value = |column: usize| {
                        key::encode_row(&batch.columns()[column..=column], next).map(shortened)
                    };
                    sample.push((0..width).map(value).collect::<Result<_>>()?);
                    next += random.random_range(1..2 * stride);
                    if sample.len() == 8 * RANKS {
                        sample.retain(|_| random.random());
                        stride *= 2;
                    }
                }
                next -= batch.num_rows();
            }
            Ok(sample)
        };
        let sample = job.in_parallel(vec![sampling.boxed()]).await?.concat();
        let quantiles = (0..width).map(|column| {
            let mut values: Vec<_> = sample.iter().map(|row| &row[column]).collect();
            values.sort_unstable();
            (1..RANKS)
                .filter_map(|rank| values.get(rank * values.len() / RANKS))
                .map(|&value| value.clone())
                .collect()
        });
        Ok(Self { keys, quantiles: quantiles.collect() })
    }

    /// The batch with one more column: each row's place on the curve.
    pub fn add_positions(&self, batch: &RecordBatch) -> Result<RecordBatch> {
        let width = self.keys.len();
        let rank_bits = RANKS.ilog2() as usize;
        let bits = rank_bits.min(63 / width);
        let mut positions = vec![0_i64; batch.num_rows()];
        for (lane, (&column, quantiles)) in self.keys.iter().zip(&self.quantiles).enumerate() {
            let values = key::encode(&batch.columns()[column..=column])?;
            let leads: Vec<_> = quantiles.iter().map(|quantile| key::lead(quantile)).collect();
            for (position, value) in positions.iter_mut().zip(&values) {
                let value = &value.data()[..value.data().len().min(KEY_BYTES)];
                let lead = key::lead(value);
                let mut rank = leads.partition_point(|&quantile| quantile < lead);
                if value.len() > size_of_val(&lead) {
                    rank +=
                        quantiles[rank..].partition_point(|quantile| quantile.as_slice() < value);
                }
                let rank = (rank >> (rank_bits - bits)) as i64;
                *position |= (0..bits)
                    .fold(0, |spread, bit| spread | (rank >> bit & 1) << (bit * width))
                    << (width - 1 - lane);
            }
        }
        let fields = batch.schema_ref().fields().iter().cloned().chain([Arc::new(Field::new(
            "_place",
            DataType::Int64,
            true,
        ))]);
        let columns =
            batch.columns().iter().cloned().chain([Arc::new(Int64Array::from(positions)) as _]);
        Ok(RecordBatch::try_new(
            Arc::new(Schema::new(fields.collect::<Vec<_>>())),
            columns.collect(),
        )?)
    }
}

fn shortened(mut key: Vec<u8>) -> Vec<u8> {
    key.truncate(KEY_BYTES);
    key
}
