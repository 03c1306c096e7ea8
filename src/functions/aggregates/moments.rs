//! Variances, covariances and regression lines.
//!
//! Floats are summarized as in PostgreSQL, by the method of Youngs and Cramer: the squares of the
//! distances from the mean are summed as the mean moves, so large values lose nothing to
//! cancellation. Integers and decimals are summed exactly, and rounded to a float only at the end.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Float64Array, Int64Array};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, Float64Type, i256};
use datafusion::common::{DataFusionError, Result};

use super::summary::{Summary, next};
use crate::error::ErrorKind;

/// The statistics of one column. Each also has a form for decimals, whose name begins `exact_`.
pub const SPREADS: [&str; 4] = ["var_samp", "var_pop", "stddev", "stddev_pop"];

/// The statistics of two columns, of which the first depends on the second.
pub const TRENDS: [&str; 12] = [
    "corr",
    "covar_pop",
    "covar_samp",
    "regr_avgx",
    "regr_avgy",
    "regr_count",
    "regr_intercept",
    "regr_r2",
    "regr_slope",
    "regr_sxx",
    "regr_sxy",
    "regr_syy",
];

fn overflow() -> DataFusionError {
    ErrorKind::NumericValueOutOfRange.error("value out of range: overflow").into()
}

fn floats(values: &ArrayRef) -> ScalarBuffer<f64> {
    values.as_primitive::<Float64Type>().values().clone()
}

/// One of `SPREADS` of `count` values, whose squared distances from their mean add up to
/// `squares / scale`.
fn spread(name: &str, count: f64, squares: f64, scale: f64) -> Option<f64> {
    let freedom = if name.ends_with("_pop") { count } else { count - 1.0 };
    let variance = (freedom > 0.0).then(|| squares / (scale * freedom))?;
    Some(if name.contains("stddev") { variance.sqrt() } else { variance })
}

/// The summary of one column of floats.
#[derive(Debug, Default, Clone, Copy)]
pub struct Spread {
    count: f64,
    sum: f64,
    /// The sum of the squared distances from the mean. NaN once a value is not finite.
    squares: f64,
    /// The value of every row, or NaN if they differ. The sum of equal values may be rounded, and
    /// this keeps that from passing for a variance.
    constant: f64,
}

impl Spread {
    /// Adds a value, and gives its distance from the new mean times the new count.
    fn push(&mut self, value: f64) -> Result<f64> {
        let was_finite = self.sum.is_finite();
        let is_constant = self.count == 0.0 || self.constant == value;
        self.constant = if is_constant { value } else { f64::NAN };
        self.count += 1.0;
        self.sum += value;

        let distance = value * self.count - self.sum;
        if self.count > 1.0 {
            self.squares += distance * distance / (self.count * (self.count - 1.0));
        }
        if !self.sum.is_finite() || self.squares.is_infinite() {
            if was_finite && value.is_finite() {
                return Err(overflow());
            }
            self.squares = f64::NAN;
        }
        Ok(distance)
    }

    fn mean(&self) -> f64 {
        self.sum / self.count
    }

    fn squares(&self) -> f64 {
        if self.constant.is_finite() { 0.0 } else { self.squares }
    }
}

impl Summary for Spread {
    const NAMES: &'static [&'static str] = &SPREADS;
    type Columns = ScalarBuffer<f64>;

    fn return_type(_: &str, arguments: &[DataType]) -> Option<DataType> {
        matches!(arguments, [DataType::Float64]).then_some(DataType::Float64)
    }

    fn columns(arguments: &[ArrayRef]) -> Self::Columns {
        floats(&arguments[0])
    }

    fn add(&mut self, values: &Self::Columns, row: usize) -> Result<()> {
        self.push(values[row]).map(drop)
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        if self.count == 0.0 {
            *self = *other;
        } else if other.count > 0.0 {
            let count = self.count + other.count;
            let apart = self.mean() - other.mean();
            let between = self.count * other.count * apart * apart / count;
            let squares = self.squares() + other.squares() + between;
            let sum = self.sum + other.sum;
            if squares.is_infinite() || (sum.is_infinite() && !squares.is_nan()) {
                return Err(overflow());
            }
            let constant = if self.constant == other.constant { self.constant } else { f64::NAN };
            *self = Self { count, sum, squares, constant };
        }
        Ok(())
    }

    fn pack(&self, out: &mut Vec<u8>) {
        let parts = [self.count, self.sum, self.squares, self.constant];
        out.extend(parts.map(f64::to_le_bytes).as_flattened());
    }

    fn unpack(bytes: &mut &[u8]) -> Self {
        let [count, sum, squares, constant] = [(); 4].map(|()| f64::from_le_bytes(next(bytes)));
        Self { count, sum, squares, constant }
    }

    fn results(name: &str, summaries: &[Self], _: &DataType) -> Result<ArrayRef> {
        let results = summaries.iter().map(|own| spread(name, own.count, own.squares(), 1.0));
        Ok(Arc::new(results.collect::<Float64Array>()))
    }
}

/// The summary of two columns of floats.
#[derive(Debug, Default, Clone, Copy)]
pub struct Trend {
    y: Spread,
    x: Spread,
    /// The sum of the products of the two distances from the means.
    products: f64,
}

impl Trend {
    fn products(&self) -> f64 {
        match [self.x, self.y] {
            both if both.iter().any(|own| own.squares.is_nan()) => f64::NAN,
            both if both.iter().any(|own| own.constant.is_finite()) => 0.0,
            _ => self.products,
        }
    }

    fn result(&self, name: &str) -> Option<f64> {
        let count = Some(self.x.count).filter(|count| *count > 0.0)?;
        let sxx = self.x.squares();
        let syy = self.y.squares();
        let sxy = self.products();
        match name {
            "regr_avgx" => Some(self.x.mean()),
            "regr_avgy" => Some(self.y.mean()),
            "regr_sxx" => Some(sxx),
            "regr_syy" => Some(syy),
            "regr_sxy" => Some(sxy),
            "covar_pop" => Some(sxy / count),
            "covar_samp" => (count > 1.0).then(|| sxy / (count - 1.0)),
            // No line fits points that lie above one another.
            _ if sxx == 0.0 => None,
            "regr_slope" => Some(sxy / sxx),
            "regr_intercept" => Some((self.y.sum - self.x.sum * sxy / sxx) / count),
            "regr_r2" if syy == 0.0 => Some(1.0),
            "regr_r2" => Some(sxy * sxy / (sxx * syy)),
            _ => (syy != 0.0).then(|| sxy / (sxx * syy).sqrt()),
        }
    }
}

impl Summary for Trend {
    const NAMES: &'static [&'static str] = &TRENDS;
    type Columns = [ScalarBuffer<f64>; 2];

    fn return_type(name: &str, arguments: &[DataType]) -> Option<DataType> {
        let ty = if name == "regr_count" { DataType::Int64 } else { DataType::Float64 };
        matches!(arguments, [DataType::Float64, DataType::Float64]).then_some(ty)
    }

    fn columns(arguments: &[ArrayRef]) -> Self::Columns {
        [floats(&arguments[0]), floats(&arguments[1])]
    }

    fn add(&mut self, [ys, xs]: &Self::Columns, row: usize) -> Result<()> {
        let product = self.x.push(xs[row])? * self.y.push(ys[row])?;
        let count = self.x.count;
        if count > 1.0 {
            self.products += product / (count * (count - 1.0));
        }
        Ok(())
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        let mut between = 0.0;
        if self.x.count > 0.0 && other.x.count > 0.0 {
            let apart = (self.x.mean() - other.x.mean()) * (self.y.mean() - other.y.mean());
            between = self.x.count * other.x.count * apart / (self.x.count + other.x.count);
        }
        self.products = self.products() + other.products() + between;
        self.x.merge(&other.x)?;
        self.y.merge(&other.y)
    }

    fn pack(&self, out: &mut Vec<u8>) {
        self.y.pack(out);
        self.x.pack(out);
        out.extend(self.products.to_le_bytes());
    }

    fn unpack(bytes: &mut &[u8]) -> Self {
        let y = Spread::unpack(bytes);
        let x = Spread::unpack(bytes);
        Self { y, x, products: f64::from_le_bytes(next(bytes)) }
    }

    fn results(name: &str, summaries: &[Self], _: &DataType) -> Result<ArrayRef> {
        if name == "regr_count" {
            let counts = summaries.iter().map(|own| own.x.count as i64);
            return Ok(Arc::new(counts.collect::<Int64Array>()));
        }
        Ok(Arc::new(summaries.iter().map(|own| own.result(name)).collect::<Float64Array>()))
    }
}

/// The summary of one column of decimals, taken as integers.
#[derive(Debug, Default, Clone, Copy)]
pub struct ExactSpread {
    count: i64,
    sum: i256,
    sum_of_squares: i256,
}

fn too_many_digits() -> DataFusionError {
    ErrorKind::NumericValueOutOfRange
        .error("the squares of these numbers add up to more than 76 digits")
        .with_hint("Cast them to double precision.")
        .into()
}

impl ExactSpread {
    /// The count times the sum of the squared distances from the mean.
    fn scaled_squares(&self) -> Option<f64> {
        let all = self.sum_of_squares.checked_mul(self.count.into())?;
        let (low, high) = all.checked_sub(self.sum.checked_mul(self.sum)?)?.to_parts();
        Some(high as f64 * 2_f64.powi(128) + low as f64)
    }
}

impl Summary for ExactSpread {
    const NAMES: &'static [&'static str] =
        &["exact_var_samp", "exact_var_pop", "exact_stddev", "exact_stddev_pop"];
    type Columns = ScalarBuffer<i128>;

    fn return_type(_: &str, arguments: &[DataType]) -> Option<DataType> {
        matches!(arguments, [DataType::Decimal128(..)]).then_some(DataType::Float64)
    }

    fn columns(arguments: &[ArrayRef]) -> Self::Columns {
        arguments[0].as_primitive::<Decimal128Type>().values().clone()
    }

    fn add(&mut self, values: &Self::Columns, row: usize) -> Result<()> {
        let value = values[row];
        let sum = i256::from_i128(value);
        let sum_of_squares = match i64::try_from(value) {
            Ok(small) => i256::from_i128(i128::from(small) * i128::from(small)),
            Err(_) => sum.wrapping_mul(sum),
        };
        self.merge(&Self { count: 1, sum, sum_of_squares })
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.count += other.count;
        self.sum = self.sum.wrapping_add(other.sum);
        self.sum_of_squares =
            self.sum_of_squares.checked_add(other.sum_of_squares).ok_or_else(too_many_digits)?;
        Ok(())
    }

    fn pack(&self, out: &mut Vec<u8>) {
        out.extend(self.count.to_le_bytes());
        out.extend(self.sum.to_le_bytes());
        out.extend(self.sum_of_squares.to_le_bytes());
    }

    fn unpack(bytes: &mut &[u8]) -> Self {
        Self {
            count: i64::from_le_bytes(next(bytes)),
            sum: i256::from_le_bytes(next(bytes)),
            sum_of_squares: i256::from_le_bytes(next(bytes)),
        }
    }

    fn results(name: &str, summaries: &[Self], argument: &DataType) -> Result<ArrayRef> {
        let places = if let DataType::Decimal128(_, places) = argument { *places } else { 0 };
        let unit = 100_f64.powi(places.into());
        let results = summaries.iter().map(|own| {
            let count = own.count as f64;
            let squares = own.scaled_squares().ok_or_else(too_many_digits)?;
            Ok(spread(name, count, squares, count * unit))
        });
        Ok(Arc::new(results.collect::<Result<Float64Array>>()?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An aggregate of values that were summarized in two parts, one of which was packed.
    fn in_two_parts<S: Summary>(name: &str, values: &S::Columns, cut: usize) -> Result<f64> {
        let mut parts = [S::default(); 2];
        for row in 0..7 {
            parts[usize::from(row >= cut)].add(values, row)?;
        }
        let mut bytes = Vec::new();
        parts[1].pack(&mut bytes);
        parts[0].merge(&S::unpack(&mut &bytes[..]))?;
        Ok(floats(&S::results(name, &parts, &DataType::Null)?)[0])
    }

    #[test]
    fn does_not_depend_on_how_rows_are_split() -> Result<()> {
        let huge: ScalarBuffer<i128> = (1..8).map(|n| 10_i128.pow(30) + n).collect();
        let large: ScalarBuffer<f64> = (1..8).map(|n| 1e9 + f64::from(n)).collect();
        let doubled: ScalarBuffer<f64> = large.iter().map(|value| value * 2.0).collect();
        let line = [doubled, large.clone()];
        for cut in 0..=7 {
            assert_eq!(in_two_parts::<ExactSpread>("exact_var_pop", &huge, cut)?, 4.0);
            assert_eq!(in_two_parts::<Spread>("stddev_pop", &large, cut)?, 2.0);
            assert_eq!(in_two_parts::<Spread>("var_samp", &vec![0.1; 7].into(), cut)?, 0.0);
            assert_eq!(in_two_parts::<Trend>("regr_slope", &line, cut)?, 2.0);
        }
        Ok(())
    }
}
