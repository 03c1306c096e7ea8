//! Arithmetic that fails where DataFusion's would wrap, and decimal results that are rounded and
//! not cut off.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Datum};
use datafusion::arrow::compute::kernels::numeric;
use datafusion::arrow::compute::try_binary;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Int64Type, i256};
use datafusion::arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;

use super::class::{digits, type_name};
use super::convert::convert;
use super::kernel::{Call, Kernel};
use crate::error::{Error, ErrorKind, Result};

/// The decimal places of a quotient, unless an operand has more.
const PLACES: i8 = 16;

pub fn kernels() -> Vec<Kernel> {
    let alike = |types: &[&DataType], _: &[Option<&ScalarValue>]| {
        matches!(types, [a, b] if a == b && a.is_numeric()).then(|| types[0].clone())
    };
    let quotient = |types: &[&DataType], _: &[Option<&ScalarValue>]| match types {
        [DataType::Decimal128(_, left), DataType::Decimal128(_, right)] => {
            Some(DataType::Decimal128(38, PLACES.max(*left).max(*right)))
        }
        _ => None,
    };
    vec![
        Kernel::generic("checked_add", alike, |call| checked(call, numeric::add)),
        Kernel::generic("checked_sub", alike, |call| checked(call, numeric::sub)),
        Kernel::generic("checked_mul", alike, |call| checked(call, numeric::mul)),
        Kernel::generic("numeric_div", quotient, |call| decimals(call, true)),
        Kernel::generic("numeric_mul", quotient, |call| decimals(call, false)),
        Kernel::generic("numeric_round", rounded_type, |call| round(call, true)),
        Kernel::generic("numeric_trunc", rounded_type, |call| round(call, false)),
    ]
}

pub fn out_of_range(ty: &DataType) -> Error {
    ErrorKind::NumericValueOutOfRange.error(match ty {
        DataType::Decimal128(precision, scale) => {
            format!("numeric field overflow: the value does not fit numeric({precision},{scale})")
        }
        _ => format!("{} out of range", type_name(ty)),
    })
}

/// One of Arrow's arithmetic kernels.
pub type Operation = fn(&dyn Datum, &dyn Datum) -> Result<ArrayRef, ArrowError>;

/// An operation on a call's two arguments, which fails if an integer overflows.
pub fn checked(call: &Call, operation: Operation) -> Result<ArrayRef> {
    let operand = |value: &ColumnarValue| -> Result<Box<dyn Datum>> {
        Ok(match value {
            ColumnarValue::Scalar(constant) if call.rows > 1 => Box::new(constant.to_scalar()?),
            value => Box::new(value.to_array(call.rows)?),
        })
    };
    operation(&*operand(&call.values[0])?, &*operand(&call.values[1])?)
        .map_err(|_| out_of_range(call.returns))
}

/// `value` times ten to the `power`, rounded half away from zero.
pub fn rescale(value: i128, power: i32) -> Option<i128> {
    match 10_i128.checked_pow(power.unsigned_abs()) {
        Some(factor) if power >= 0 => value.checked_mul(factor),
        Some(factor) => Some(rounded_quotient(value, factor)),
        None => (power < 0 || value == 0).then_some(0),
    }
}

fn rounded_quotient(dividend: i128, divisor: i128) -> i128 {
    let is_half = (dividend % divisor).unsigned_abs() * 2 >= divisor.unsigned_abs();
    dividend / divisor + if is_half { dividend.signum() * divisor.signum() } else { 0 }
}

/// `a * b / divisor`, rounded, with a product that may need 256 bits.
fn scaled(a: i128, b: i256, divisor: i256) -> Option<i128> {
    if let (Some(product), Some(divisor)) =
        (b.to_i128().and_then(|b| a.checked_mul(b)), divisor.to_i128())
    {
        return (product != i128::MIN).then(|| rounded_quotient(product, divisor));
    }
    let twice =
        i256::from_i128(a).checked_mul(b)?.checked_mul(i256::from_i128(2))?.checked_div(divisor)?;
    twice.checked_add(twice.signum())?.checked_div(i256::from_i128(2))?.to_i128()
}

/// The quotient of two decimals, or their product, rounded to the places of the result.
fn decimals(call: &Call, divide: bool) -> Result<ArrayRef> {
    let left = call.primitive::<Decimal128Type>(0)?;
    let right = call.primitive::<Decimal128Type>(1)?;

    // The digits are scaled by this power of ten, to give the result its places.
    let own = i32::from(digits(call.returns).1);
    let left_scale = i32::from(left.scale());
    let right_scale = i32::from(right.scale());
    let power =
        if divide { own - left_scale + right_scale } else { left_scale + right_scale - own };
    let factor = u32::try_from(power).ok().and_then(|power| i256::from_i128(10).checked_pow(power));
    let factor = factor.ok_or_else(|| out_of_range(call.returns))?;
    let result = try_binary::<_, _, _, Decimal128Type>(&left, &right, |left, right| {
        let result = match divide {
            true if right == 0 => return Err(ArrowError::DivideByZero),
            true => scaled(left, factor, i256::from_i128(right)),
            false => scaled(left, i256::from_i128(right), factor),
        };
        result.ok_or_else(|| ArrowError::ExternalError(Box::new(out_of_range(call.returns))))
    })?;
    Ok(Arc::new(result.with_data_type(call.returns.clone())))
}

/// A result has the places that a constant asks for, and otherwise those of the value. Zeros are
/// added only while that leaves room for a `bigint`, or for the value's own whole part.
fn rounded_type(types: &[&DataType], constants: &[Option<&ScalarValue>]) -> Option<DataType> {
    let [DataType::Decimal128(_, scale), places] = types else { return None };
    let most = (38 - digits(types[0]).0.min(19) as i8).max(*scale);
    let wanted = match constants[1].and_then(|places| places.cast_to(&DataType::Int64).ok()) {
        Some(ScalarValue::Int64(Some(places))) => places.clamp(0, most.into()) as i8,
        _ => *scale,
    };
    places.is_integer().then(|| {
        DataType::Decimal128((digits(types[0]).0 + 1).saturating_add_signed(wanted).min(38), wanted)
    })
}

fn round(call: &Call, to_nearest: bool) -> Result<ArrayRef> {
    let values = call.primitive::<Decimal128Type>(0)?;
    let places = convert(&call.array(1)?, &DataType::Int64, "UTC")?;
    let places = places.as_primitive::<Int64Type>();
    let from = i32::from(values.scale());
    let to = i32::from(digits(call.returns).1);

    let result = try_binary::<_, _, _, Decimal128Type>(&values, places, |value, places| {
        let places = places.clamp(-99, from.into()) as i32;
        let kept = match to_nearest {
            true => rescale(value, places - from),
            false => {
                Some(10_i128.checked_pow(from.abs_diff(places)).map_or(0, |unit| value / unit))
            }
        };
        kept.and_then(|kept| rescale(kept, to - places))
            .ok_or_else(|| ArrowError::ExternalError(Box::new(out_of_range(call.returns))))
    })?;
    Ok(Arc::new(result.with_data_type(call.returns.clone())))
}
