//! The mathematical functions of floats, which fail where C's would give NaN or lose all digits.

use std::f64::consts::{LN_2, PI};
use std::sync::Arc;

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::DataType::Int32;
use datafusion::arrow::datatypes::Float64Type;
use datafusion::arrow::error::ArrowError;

use super::floats::{overflow, underflow};
use super::kernel::{Call, Kernel};
use super::rows::{FLOAT, INTEGER, Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};

const RADIANS_A_DEGREE: f64 = PI / 180.0;
/// From here on, 1 is lost beside a number's square.
const HUGE: f64 = 1e9;

/// A kernel from a function of one float that may fail.
macro_rules! float_kernel {
    ($name:literal, $compute:expr) => {
        Kernel::fixed($name, &[FLOAT], FLOAT, |call| each_float(call, $compute))
    };
}

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::fixed("round_to_even", &[FLOAT], FLOAT, |call| {
            let values = call.primitive::<Float64Type>(0)?;
            Ok(Arc::new(values.unary::<_, Float64Type>(f64::round_ties_even)))
        }),
        float_kernel!("float_trunc", |x| Ok(x.trunc())),
        float_kernel!("float_sign", |x| Ok(f64::from(i8::from(x > 0.0) - i8::from(x < 0.0)))),
        float_kernel!("checked_ln", |x| positive(x).map(f64::ln)),
        float_kernel!("checked_log10", |x| positive(x).map(f64::log10)),
        float_kernel!("checked_exp", |x| checked(x.exp(), x.is_finite())),
        float_kernel!("numeric_exp", |x| unless_overflown(x.exp(), true)),
        row_kernel!("checked_log", [FLOAT, FLOAT], FLOAT, logarithm),
        row_kernel!("checked_power", [FLOAT, FLOAT], FLOAT, |row| {
            let is_ordinary = row.float(0).is_finite() && row.float(1).is_finite();
            checked(power(row)?, is_ordinary && row.float(0) != 0.0).map(Value::Float)
        }),
        row_kernel!("numeric_power", [FLOAT, FLOAT], FLOAT, |row| {
            unless_overflown(nearest_short_decimal(power(row)?), true).map(Value::Float)
        }),
        float_kernel!("checked_degrees", |x| unless_overflown(x / RADIANS_A_DEGREE, x.is_finite())),
        float_kernel!("checked_sin", |x| finite(x).map(f64::sin)),
        float_kernel!("checked_cos", |x| finite(x).map(f64::cos)),
        float_kernel!("checked_tan", |x| finite(x).map(f64::tan)),
        float_kernel!("checked_cot", |x| Ok(1.0 / finite(x)?.tan())),
        float_kernel!("checked_asin", |x| at_most_one(x).map(f64::asin)),
        float_kernel!("checked_acos", |x| at_most_one(x).map(f64::acos)),
        float_kernel!("checked_atanh", |x| Ok(at_most_one(x)?.abs().atanh().copysign(x))),
        float_kernel!("checked_acosh", |x| match x {
            _ if x < 1.0 => Err(outside_domain()),
            _ if x > HUGE => Ok(x.ln() + LN_2),
            _ => Ok((x - 1.0 + ((x - 1.0) * (x + 1.0)).sqrt()).ln_1p()),
        }),
        float_kernel!("float_asinh", |x| match x.abs() {
            size if size > HUGE => Ok((size.ln() + LN_2).copysign(x)),
            _ => Ok(x.asinh()),
        }),
        float_kernel!("sind", |x| Ok(Angle::of(x)?.sine())),
        float_kernel!("cosd", |x| Ok(Angle::of(x)?.cosine())),
        // Adding zero takes the sign off a zero.
        float_kernel!("tand", |x| Angle::of(x).map(|angle| angle.sine() / angle.cosine() + 0.0)),
        float_kernel!("cotd", |x| Angle::of(x).map(|angle| angle.cosine() / angle.sine() + 0.0)),
        float_kernel!("asind", |x| Ok(arcsine_in_degrees(at_most_one(x)?.abs()).copysign(x))),
        float_kernel!("acosd", |x| match at_most_one(x)? {
            _ if x > 0.5 => Ok(x.acos() / 0.5_f64.acos() * 60.0),
            _ => Ok(90.0 - arcsine_in_degrees(x.abs()).copysign(x)),
        }),
        float_kernel!("atand", |x| Ok(x.atan() / 1_f64.atan() * 45.0)),
        row_kernel!("atan2d", [FLOAT, FLOAT], FLOAT, |row| {
            Ok(Value::Float(row.float(0).atan2(row.float(1)) / 1_f64.atan() * 45.0))
        }),
        row_kernel!("float_bucket", [FLOAT, FLOAT, FLOAT, INTEGER], Int32, bucket),
    ]
}

fn each_float(call: &Call, compute: fn(f64) -> Result<f64>) -> Result<ArrayRef> {
    Ok(Arc::new(call.primitive::<Float64Type>(0)?.try_unary::<_, Float64Type, _>(compute)?))
}

fn outside_domain() -> Error {
    ErrorKind::NumericValueOutOfRange.error("input is out of range")
}

fn finite(x: f64) -> Result<f64> {
    if x.is_infinite() { Err(outside_domain()) } else { Ok(x) }
}

fn at_most_one(x: f64) -> Result<f64> {
    if x.abs() > 1.0 { Err(outside_domain()) } else { Ok(x) }
}

fn positive(x: f64) -> Result<f64> {
    if x > 0.0 || x.is_nan() {
        return Ok(x);
    }
    let what = if x == 0.0 { "zero" } else { "a negative number" };
    Err(ErrorKind::InvalidArgumentForLogarithm.error(format!("cannot take logarithm of {what}")))
}

/// With `is_ordinary` arguments, the true result is not infinite.
fn unless_overflown(result: f64, is_ordinary: bool) -> Result<f64> {
    if is_ordinary && result.is_infinite() { Err(overflow()) } else { Ok(result) }
}

/// With `is_ordinary` arguments, the true result is neither infinite nor zero.
fn checked(result: f64, is_ordinary: bool) -> Result<f64> {
    if is_ordinary && result == 0.0 {
        return Err(underflow());
    }
    unless_overflown(result, is_ordinary)
}

fn power(row: &Row) -> Result<f64> {
    let base = row.float(0);
    let exponent = row.float(1);
    let refuse = |message| Err(ErrorKind::InvalidArgumentForPowerFunction.error(message));
    if base == 0.0 && exponent < 0.0 {
        return refuse("zero raised to a negative power is undefined");
    }
    if base < 0.0 && !exponent.is_nan() && exponent.floor() != exponent {
        return refuse("a negative number raised to a non-integer power yields a complex result");
    }
    Ok(base.powf(exponent))
}

/// The logarithm of the second argument, with the first as its base.
fn logarithm<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let base = positive(row.float(0))?;
    let value = positive(row.float(1))?;
    if base == 1.0 {
        return Err(ArrowError::DivideByZero.into());
    }
    // Adding zero takes the sign off a zero.
    Ok(Value::Float(nearest_short_decimal(value.ln() / base.ln() + 0.0)))
}

/// Powers and logarithms of numerics are computed as floats. Where the result is within rounding
/// error of a number of few digits, that is the exact one: `1.1 ^ 2` is 1.21, not
/// 1.2100000000000002.
fn nearest_short_decimal(x: f64) -> f64 {
    const DIGITS: f64 = 12.0;
    /// A float holds no higher power of ten exactly.
    const MOST_PLACES: f64 = 22.0;
    const ROUNDING_ERROR: f64 = 8.0 * f64::EPSILON;

    let places = DIGITS - x.abs().log10().ceil();
    if !(0.0..=MOST_PLACES).contains(&places) {
        return x;
    }
    let unit = 10_u128.pow(places as u32) as f64;
    let short = (x * unit).round() / unit;
    if (short - x).abs() <= x.abs() * ROUNDING_ERROR { short } else { x }
}

/// An angle in degrees, mirrored into the first quadrant.
///
/// Its sine and cosine are scaled by those of 30 and 60 degrees, so that they are exact wherever
/// they are 0, 0.5 or 1.
struct Angle {
    degrees: f64,
    sine_sign: f64,
    cosine_sign: f64,
}

impl Angle {
    fn of(degrees: f64) -> Result<Self> {
        let turned = finite(degrees)? % 360.0;
        let mut angle = Self { degrees: turned, sine_sign: 1.0, cosine_sign: 1.0 };
        if angle.degrees < 0.0 {
            angle.degrees = -angle.degrees;
            angle.sine_sign = -1.0;
        }
        if angle.degrees > 180.0 {
            angle.degrees = 360.0 - angle.degrees;
            angle.sine_sign = -angle.sine_sign;
        }
        if angle.degrees > 90.0 {
            angle.degrees = 180.0 - angle.degrees;
            angle.cosine_sign = -1.0;
        }
        Ok(angle)
    }

    fn sine(&self) -> f64 {
        let x = self.degrees;
        self.sine_sign * if x <= 30.0 { sine_to_30(x) } else { cosine_to_60(90.0 - x) }
    }

    fn cosine(&self) -> f64 {
        let x = self.degrees;
        self.cosine_sign * if x <= 60.0 { cosine_to_60(x) } else { sine_to_30(90.0 - x) }
    }
}

fn sine_to_30(degrees: f64) -> f64 {
    let sine = |degrees: f64| (degrees * RADIANS_A_DEGREE).sin();
    sine(degrees) / sine(30.0) / 2.0
}

fn cosine_to_60(degrees: f64) -> f64 {
    let versine = |degrees: f64| 1.0 - (degrees * RADIANS_A_DEGREE).cos();
    1.0 - versine(degrees) / versine(60.0) / 2.0
}

/// For 0 to 1, and exact at 0, 0.5 and 1.
fn arcsine_in_degrees(x: f64) -> f64 {
    if x <= 0.5 {
        x.asin() / 0.5_f64.asin() * 30.0
    } else {
        90.0 - x.acos() / 0.5_f64.acos() * 60.0
    }
}

/// The number of buckets that `width_bucket` is asked for.
pub fn bucket_count(row: &Row, has_width: bool) -> Result<i64> {
    let refuse = |message| Err(ErrorKind::InvalidArgumentForWidthBucketFunction.error(message));
    match row.integer(3) {
        ..=0 => refuse("count must be greater than zero"),
        _ if !has_width => refuse("lower bound cannot equal upper bound"),
        count => Ok(count.min(u32::MAX.into())),
    }
}

fn bucket<'a>(row: &Row<'a>) -> Result<Value<'a>> {
    let [value, first, last] = [0, 1, 2].map(|position| row.float(position));
    let count = bucket_count(row, first != last)?;
    if value.is_nan() || !first.is_finite() || !last.is_finite() {
        return Err(ErrorKind::InvalidArgumentForWidthBucketFunction
            .error("the operand cannot be NaN, and the bounds must be finite"));
    }

    // Buckets may be counted downwards.
    let [value, first, last] = [value, first, last].map(|x| if first < last { x } else { -x });
    if value < first || value >= last {
        return Ok(Value::Integer(if value < first { 0 } else { count + 1 }));
    }
    let share = match count as f64 * (value - first) / (last - first) {
        share if share.is_finite() && (last - first).is_finite() => share,
        _ => count as f64 * ((value / 2.0 - first / 2.0) / (last / 2.0 - first / 2.0)),
    };
    Ok(Value::Integer((share as i64).min(count - 1) + 1))
}
