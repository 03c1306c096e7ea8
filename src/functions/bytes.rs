//! The functions of `bytea`.

use datafusion::arrow::datatypes::DataType::Int32;

use super::class::TEXT;
use super::kernel::Kernel;
use super::rows::{BYTES, FLOAT, INTEGER, Row, Value, row_kernel};
use super::text::{negative_length, overlay_bounds};
use crate::error::{ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    vec![
        row_kernel!("bytes_length", [BYTES], Int32, |row| Ok(Value::count(row.bytes(0).len()))),
        row_kernel!("bytes_concat", [BYTES, BYTES], BYTES, |row| {
            Ok(Value::bytes([row.bytes(0), row.bytes(1)].concat()))
        }),
        row_kernel!("bytes_from", [BYTES, INTEGER], BYTES, |row| {
            Ok(Value::bytes(split_after(row.bytes(0), row.integer(1).saturating_sub(1)).1))
        }),
        row_kernel!("bytes_substring", [BYTES, INTEGER, INTEGER], BYTES, substring),
        row_kernel!("bytes_overlay", [BYTES, BYTES, INTEGER, INTEGER], BYTES, overlay),
        row_kernel!("bytes_position", [BYTES, BYTES], Int32, |row| {
            let found = memchr::memmem::find(row.bytes(0), row.bytes(1));
            Ok(Value::count(found.map_or(0, |start| start + 1)))
        }),
        row_kernel!("bytes_ltrim", [BYTES, BYTES], BYTES, |row| {
            let trimmed = row.bytes(0).iter().take_while(|byte| row.bytes(1).contains(byte));
            Ok(Value::bytes(&row.bytes(0)[trimmed.count()..]))
        }),
        row_kernel!("bytes_rtrim", [BYTES, BYTES], BYTES, |row| {
            let last = row.bytes(0).iter().rposition(|byte| !row.bytes(1).contains(byte));
            Ok(Value::bytes(&row.bytes(0)[..last.map_or(0, |last| last + 1)]))
        }),
        // For LIKE, to which each byte is then one character.
        row_kernel!("bytes_as_characters", [BYTES], TEXT, |row| {
            Ok(Value::text(encoding_rs::mem::decode_latin1(row.bytes(0))))
        }),
        row_kernel!("float4send", [FLOAT], BYTES, |row| {
            Ok(Value::bytes((row.float(0) as f32).to_be_bytes().to_vec()))
        }),
        row_kernel!("float8send", [FLOAT], BYTES, |row| {
            Ok(Value::bytes(row.float(0).to_be_bytes().to_vec()))
        }),
        row_kernel!("bit_count", [BYTES], INTEGER, |row| {
            Ok(Value::Integer(row.bytes(0).iter().map(|byte| i64::from(byte.count_ones())).sum()))
        }),
        row_kernel!("get_byte", [BYTES, INTEGER], Int32, |row| {
            Ok(Value::Integer(row.bytes(0)[index(row, 1)?].into()))
        }),
        row_kernel!("get_bit", [BYTES, INTEGER], Int32, |row| {
            let bit = index(row, 8)?;
            Ok(Value::Integer(((row.bytes(0)[bit / 8] >> (bit % 8)) & 1).into()))
        }),
        row_kernel!("set_byte", [BYTES, INTEGER, INTEGER], BYTES, |row| {
            let mut bytes = row.bytes(0).to_vec();
            bytes[index(row, 1)?] = row.integer(2) as u8;
            Ok(Value::bytes(bytes))
        }),
        row_kernel!("set_bit", [BYTES, INTEGER, INTEGER], BYTES, set_bit),
    ]
}

/// The first `count` bytes, and the rest.
fn split_after(bytes: &[u8], count: i64) -> (&[u8], &[u8]) {
    bytes.split_at(usize::try_from(count).unwrap_or(0).min(bytes.len()))
}

fn substring<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let skipped = row.integer(1).saturating_sub(1);
    let length = row.integer(2);
    if length < 0 {
        return Err(negative_length());
    }
    let (kept, _) = split_after(row.bytes(0), skipped.saturating_add(length));
    Ok(Value::bytes(split_after(kept, skipped).1))
}

fn overlay<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let (start, end) = overlay_bounds(row)?;
    let (before, _) = split_after(row.bytes(0), start);
    let (_, after) = split_after(row.bytes(0), end);
    Ok(Value::bytes([before, row.bytes(1), after].concat()))
}

/// The second argument, as an index into a value that has `per_byte` places for each byte.
fn index(row: &Row, per_byte: i64) -> Result<usize> {
    let index = row.integer(1);
    let last = row.bytes(0).len() as i64 * per_byte - 1;
    if !(0..=last).contains(&index) {
        return Err(ErrorKind::ArraySubscriptError
            .error(format!("index {index} out of valid range, 0..{last}")));
    }
    Ok(index as usize)
}

fn set_bit<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let bit = index(row, 8)?;
    let mut bytes = row.bytes(0).to_vec();
    match row.integer(2) {
        0 => bytes[bit / 8] &= !(1 << (bit % 8)),
        1 => bytes[bit / 8] |= 1 << (bit % 8),
        _ => return Err(ErrorKind::InvalidParameterValue.error("new bit must be 0 or 1")),
    }
    Ok(Value::bytes(bytes))
}
