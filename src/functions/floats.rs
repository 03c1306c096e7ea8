//! PostgreSQL's order of floats, in which there is one NaN, above every number, and the two zeros
//! are equal.
//!
//! Arrow orders floats by their bits. The two orders agree once every NaN has the same bits, so the
//! binder passes each float that it computes through `one_nan`. A zero shows its sign, so
//! `one_zero` is applied only to keys.

use datafusion::arrow::compute::kernels::cmp::eq;
use datafusion::arrow::compute::nullif;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::common::utils::normalize_float_zero;

use super::kernel::Kernel;
use crate::source::conform;

pub fn kernels() -> Vec<Kernel> {
    let same = |types: &[&DataType], _: &[Option<&ScalarValue>]| match types {
        [first, ..] if first.is_floating() => Some(DataType::clone(first)),
        _ => None,
    };
    vec![
        Kernel::generic("one_nan", same, |call| Ok(conform(&call.array(0)?, call.returns)?)),
        Kernel::generic("float_nullif", same, |call| {
            let (value, other) = (call.array(0)?, call.array(1)?);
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
