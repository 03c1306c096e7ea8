//! Exact functions of numerics. Where one takes several, the binder has given them one type.

use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Int32Type, i256};
use datafusion::arrow::error::ArrowError;

use super::arithmetic::out_of_range;
use super::class::digits;
use super::kernel::{Call, Kernel};
use super::maths::bucket_count;
use super::rows::{INTEGER, Row, Value, by_row, row_kernel};
use crate::error::{ErrorKind, Result};

const WHOLE: DataType = DataType::Decimal128(38, 0);

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::generic(
            "numeric_whole_div",
            |types, _| widest(types, 2).and(Some(WHOLE)),
            |call| by_row(call, whole_quotient),
        ),
        Kernel::generic(
            "numeric_gcd",
            |types, _| widest(types, 2),
            |call| by_row(call, |row| Ok(Value::Decimal(gcd(row.decimal(0), row.decimal(1))))),
        ),
        Kernel::generic("numeric_lcm", |types, _| widest(types, 2), |call| by_row(call, lcm)),
        Kernel::generic(
            "numeric_bucket",
            |types, _| match types {
                [bounds @ .., DataType::Int64] => widest(bounds, 3).and(Some(DataType::Int32)),
                _ => None,
            },
            |call| by_row(call, bucket),
        ),
        Kernel::generic(
            "numeric_min_scale",
            |types, _| widest(types, 1).and(Some(DataType::Int32)),
            min_scale,
        ),
        row_kernel!("numeric_factorial", [INTEGER], WHOLE, factorial),
    ]
}

/// For `count` decimals of one type, the widest type of their scale.
fn widest(types: &[&DataType], count: usize) -> Option<DataType> {
    let is_alike = types.len() == count && types.iter().all(|ty| *ty == types[0]);
    match types.first() {
        Some(DataType::Decimal128(_, scale)) if is_alike => Some(DataType::Decimal128(38, *scale)),
        _ => None,
    }
}

fn whole_quotient<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let quotient = row.decimal(0).checked_div(row.decimal(1));
    Ok(Value::Decimal(quotient.ok_or(ArrowError::DivideByZero)?))
}

fn gcd(a: i128, b: i128) -> i128 {
    if b == 0 { a.abs() } else { gcd(b, a % b) }
}

fn lcm<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let a = row.decimal(0).abs();
    let b = row.decimal(1).abs();
    let multiple = a.checked_div(gcd(a, b)).unwrap_or(0).checked_mul(b);
    multiple.map(Value::Decimal).ok_or_else(|| out_of_range(&WHOLE))
}

fn factorial<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    if row.integer(0) < 0 {
        return Err(
            ErrorKind::NumericValueOutOfRange.error("factorial of a negative number is undefined")
        );
    }
    let product = (2..=i128::from(row.integer(0))).try_fold(1, i128::checked_mul);
    product.map(Value::Decimal).ok_or_else(|| out_of_range(&WHOLE))
}

fn bucket<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let [value, first, last] = [0, 1, 2].map(|position| i256::from_i128(row.decimal(position)));
    let count = bucket_count(row, first != last)?;

    // Buckets may be counted downwards.
    let [value, first, last] = [value, first, last].map(|x| if first < last { x } else { -x });
    Ok(Value::Integer(match value {
        _ if value < first => 0,
        _ if value >= last => count + 1,
        _ => ((value - first) * i256::from(count) / (last - first)).as_i128() as i64 + 1,
    }))
}

/// How many places are left of `scale` when a value's trailing zeros are dropped.
pub fn needed_places(value: i128, scale: i8) -> i8 {
    let is_enough = |places: &i8| value % 10_i128.pow((scale - places) as u32) == 0;
    (0..scale).find(is_enough).unwrap_or(scale.max(0))
}

fn min_scale(call: &Call) -> Result<ArrayRef> {
    let values = call.primitive::<Decimal128Type>(0)?;
    let (_, scale) = digits(&call.values[0].data_type());
    let places = |value| i32::from(needed_places(value, scale));
    Ok(Arc::new(values.unary::<_, Int32Type>(places)))
}
