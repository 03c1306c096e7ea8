//! PostgreSQL's arithmetic of floats, which fails where a result overflows, and its order of them.
//!
//! In that order there is one NaN, above every number, and the two zeros are equal.
//! Arrow orders floats by their bits. The two orders agree once every NaN has the same bits, so the
//! binder passes each float that it computes through `one_nan`. A zero shows its sign, so
//! `one_zero` is applied only to keys.

use datafusion::arrow::array::{Array, ArrayRef, AsArray};
use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::{cast, nullif};
use datafusion::arrow::datatypes::{DataType, Float32Type, Float64Type};
use datafusion::arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::common::utils::normalize_float_zero;

use super::arithmetic::checked;
use super::kernel::{Call, Kernel};
use super::rows::Argument;
use crate::error::{Error, ErrorKind, Result};
use crate::source::conform;

pub fn kernels() -> Vec<Kernel> {
    let same = |types: &[&DataType], _: &[Option<&ScalarValue>]| match types {
        [first, ..] if first.is_floating() => Some(DataType::clone(first)),
        _ => None,
    };
    let alike = |types: &[&DataType], _: &[Option<&ScalarValue>]| {
        matches!(types, [a, b] if a == b && a.is_floating()).then(|| types[0].clone())
    };
    vec![
        Kernel::generic("float_add", alike, |call| arithmetic(call, Operator::Add)),
        Kernel::generic("float_sub", alike, |call| arithmetic(call, Operator::Subtract)),
        Kernel::generic("float_mul", alike, |call| arithmetic(call, Operator::Multiply)),
        Kernel::generic("checked_div", alike, |call| arithmetic(call, Operator::Divide)),
        Kernel::generic("one_nan", same, |call| Ok(conform(&call.array(0)?, call.returns)?)),
        Kernel::generic("float_nullif", alike, |call| {
            let value = call.array(0)?;
            let other = call.array(1)?;
            Ok(nullif(&value, &eq(&normalize_float_zero(&value), &normalize_float_zero(&other))?)?)
        }),
    ]
}

/// `one_nan` of a constant of any type.
pub fn with_one_nan(value: ScalarValue) -> ScalarValue {
    match value {
        ScalarValue::Float32(Some(number)) if number.is_nan() => f32::NAN.into(),
        ScalarValue::Float64(Some(number)) if number.is_nan() => f64::NAN.into(),
        other => other,
    }
}

pub fn overflow() -> Error {
    ErrorKind::NumericValueOutOfRange.error("value out of range: overflow")
}

pub fn underflow() -> Error {
    ErrorKind::NumericValueOutOfRange.error("value out of range: underflow")
}

/// The operators of arithmetic on floats.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
}

/// Arrow computes the results. Only where one is infinite, NaN or a suspect zero are the operands
/// looked at again.
fn arithmetic(call: &Call, operator: Operator) -> Result<ArrayRef> {
    let operation = match operator {
        Operator::Add => numeric::add,
        Operator::Subtract => numeric::sub,
        Operator::Multiply => numeric::mul,
        Operator::Divide => numeric::div,
    };
    let results = checked(call, operation)?;

    let can_underflow = matches!(operator, Operator::Multiply | Operator::Divide);
    let is_suspect = move |result: f64| !result.is_finite() | (can_underflow & (result == 0.0));
    let has_suspect = match results.data_type() {
        DataType::Float64 => {
            let results = results.as_primitive::<Float64Type>().values();
            results.iter().fold(false, |any, &result| any | is_suspect(result))
        }
        DataType::Float32 => {
            let results = results.as_primitive::<Float32Type>().values();
            results.iter().fold(false, |any, &result| any | is_suspect(result.into()))
        }
        _ => true,
    };
    if !has_suspect {
        return Ok(results);
    }

    let widened = |values: &ArrayRef| -> Result<_> {
        Ok(cast(values, &DataType::Float64)?.as_primitive::<Float64Type>().values().clone())
    };
    let left = Argument::of(call, 0)?;
    let right = Argument::of(call, 1)?;
    let left_values = widened(&left.values)?;
    let right_values = widened(&right.values)?;
    for (row, &result) in widened(&results)?.iter().enumerate() {
        if is_suspect(result) && results.is_valid(row) {
            check(left_values[left.index(row)], operator, right_values[right.index(row)], result)?;
        }
    }
    Ok(conform(&results, call.returns)?)
}

fn check(left: f64, operator: Operator, right: f64, result: f64) -> Result<()> {
    let is_ordinary = left.is_finite() && right.is_finite();
    if operator == Operator::Divide && right == 0.0 && !left.is_nan() {
        Err(ArrowError::DivideByZero.into())
    } else if is_ordinary && result.is_infinite() {
        Err(overflow())
    } else if is_ordinary && left != 0.0 && right != 0.0 {
        Err(underflow())
    } else {
        Ok(())
    }
}
