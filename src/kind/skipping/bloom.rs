//! A Bloom filter over values. Its hash and its bits are part of the stored format, and must never
//! change.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::utils::normalize_float_zero;
use xxhash_rust::xxh3::xxh3_64;

use crate::error::{ErrorKind, Result};
use crate::index::key::compact_type;

pub const BITS_PER_VALUE: usize = 13;
const BITS_SET: u64 = 9;
/// What those two give.
pub const FALSE_POSITIVES: f64 = 0.002;
const NULL_HASH: u64 = 0x9E37_79B9_7F4A_7C15;

/// XXH3 of each value's bytes: little-endian for numbers, dates and times.
pub fn hashes(values: &ArrayRef) -> Result<Vec<u64>> {
    let values = match compact_type(values.data_type()) {
        DataType::Null => return Ok(vec![NULL_HASH; values.len()]),
        DataType::Boolean => cast(values, &DataType::UInt8)?,
        DataType::LargeUtf8 | DataType::FixedSizeBinary(_) => {
            cast(&cast(values, &compact_type(values.data_type()))?, &DataType::LargeBinary)?
        }
        other => normalize_float_zero(&cast(values, &other)?),
    };
    if let Some(bytes) = values.as_binary_opt::<i64>() {
        return Ok(bytes.iter().map(|value| value.map_or(NULL_HASH, xxh3_64)).collect());
    }
    let unsupported = || {
        ErrorKind::DatatypeMismatch
            .error(format!("a Bloom filter cannot hold {}", values.data_type()))
    };
    let width = values.data_type().primitive_width().ok_or_else(unsupported)?;
    let data = values.to_data();
    let bytes = data.buffers()[0][data.offset() * width..].chunks(width).take(values.len());
    Ok(bytes
        .enumerate()
        .map(|(row, value)| if values.is_null(row) { NULL_HASH } else { xxh3_64(value) })
        .collect())
}

fn bits(hash: u64, bytes: usize) -> impl Iterator<Item = (usize, u8)> {
    let stride = hash.rotate_left(32).wrapping_mul(NULL_HASH) | 1;
    (0..BITS_SET).map(move |step| {
        let bit = ((u128::from(hash.wrapping_add(step.wrapping_mul(stride))) * (bytes as u128 * 8))
            >> 64) as usize;
        (bit / 8, 1 << (bit % 8))
    })
}

pub fn filter_of(distinct_hashes: &[u64]) -> Vec<u8> {
    let mut filter = vec![0; (distinct_hashes.len() * BITS_PER_VALUE).div_ceil(8).max(8)];
    for &hash in distinct_hashes {
        bits(hash, filter.len()).for_each(|(byte, mask)| filter[byte] |= mask);
    }
    filter
}

pub fn may_contain(filter: &[u8], hash: u64) -> bool {
    bits(hash, filter.len())
        .all(|(byte, mask)| filter.get(byte).is_none_or(|byte| byte & mask != 0))
}
