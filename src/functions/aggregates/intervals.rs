//! Sums, averages and interpolations of intervals, which keep months, days and time apart.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, IntervalMonthDayNanoArray};
use datafusion::arrow::buffer::ScalarBuffer;
use datafusion::arrow::datatypes::{DataType, IntervalMonthDayNano, IntervalMonthDayNanoType};
use datafusion::common::Result;

use super::summary::{Summary, next};
use crate::error::ErrorKind;
use crate::functions::class::INTERVAL;

const DAYS_A_MONTH: f64 = 30.0;
const SECONDS_A_DAY: f64 = 86_400.0;
const NANOSECONDS_A_DAY: i128 = 86_400_000_000_000;

/// An interval with room for any sum.
#[derive(Debug, Default, Clone, Copy)]
struct Wide {
    months: i128,
    days: i128,
    nanoseconds: i128,
}

impl Wide {
    fn of(value: IntervalMonthDayNano) -> Self {
        Self {
            months: value.months.into(),
            days: value.days.into(),
            nanoseconds: value.nanoseconds.into(),
        }
    }

    /// `self + sign * other`.
    fn plus(self, sign: i128, other: Self) -> Self {
        Self {
            months: self.months + sign * other.months,
            days: self.days + sign * other.days,
            nanoseconds: self.nanoseconds + sign * other.nanoseconds,
        }
    }

    /// Applies a factor to each part. As in PostgreSQL, a fraction of a month becomes days, and a
    /// fraction of a day becomes time.
    fn scaled(self, scale: impl Fn(f64) -> f64) -> Self {
        let to_millionths = |value: f64| (value * 1e6).round_ties_even() / 1e6;
        let months = scale(self.months as f64);
        let days = scale(self.days as f64);
        let more_days = to_millionths(months.fract() * DAYS_A_MONTH);
        let more_seconds = to_millionths((days.fract() + more_days.fract()) * SECONDS_A_DAY);
        let time = scale((self.nanoseconds / 1000) as f64) + more_seconds % SECONDS_A_DAY * 1e6;
        Self {
            months: months as i128,
            days: days as i128 + more_days as i128 + (more_seconds / SECONDS_A_DAY) as i128,
            nanoseconds: time.round_ties_even() as i128 * 1000,
        }
    }

    /// An interval's time holds 292 years. Beyond that, whole days of it are counted as days.
    fn narrowed(self) -> Result<IntervalMonthDayNano> {
        let fits = i64::try_from(self.nanoseconds).is_ok();
        let carried = if fits { 0 } else { self.nanoseconds / NANOSECONDS_A_DAY };
        let nanoseconds = (self.nanoseconds - carried * NANOSECONDS_A_DAY) as i64;
        match (self.months.try_into(), (self.days + carried).try_into()) {
            (Ok(months), Ok(days)) => Ok(IntervalMonthDayNano::new(months, days, nanoseconds)),
            _ => Err(ErrorKind::DatetimeFieldOverflow.error("interval out of range").into()),
        }
    }
}

/// The interval that lies a `fraction` of the way from `low` to `high`.
pub fn between(
    low: IntervalMonthDayNano,
    high: IntervalMonthDayNano,
    fraction: f64,
) -> Result<IntervalMonthDayNano> {
    let way = Wide::of(high).plus(-1, Wide::of(low));
    Wide::of(low).plus(1, way.scaled(|part| part * fraction)).narrowed()
}

/// The summary of a column of intervals.
#[derive(Debug, Default, Clone, Copy)]
pub struct IntervalSum {
    count: i128,
    sum: Wide,
}

impl Summary for IntervalSum {
    const NAMES: &'static [&'static str] = &["interval_sum", "interval_avg"];
    type Columns = ScalarBuffer<IntervalMonthDayNano>;

    fn return_type(_: &str, arguments: &[DataType]) -> Option<DataType> {
        (arguments == [INTERVAL]).then_some(INTERVAL)
    }

    fn columns(arguments: &[ArrayRef]) -> Self::Columns {
        arguments[0].as_primitive::<IntervalMonthDayNanoType>().values().clone()
    }

    fn add(&mut self, values: &Self::Columns, row: usize) -> Result<()> {
        self.merge(&Self { count: 1, sum: Wide::of(values[row]) })
    }

    fn merge(&mut self, other: &Self) -> Result<()> {
        self.count += other.count;
        self.sum = self.sum.plus(1, other.sum);
        Ok(())
    }

    fn pack(&self, out: &mut Vec<u8>) {
        let parts = [self.count, self.sum.months, self.sum.days, self.sum.nanoseconds];
        out.extend(parts.map(i128::to_le_bytes).as_flattened());
    }

    fn unpack(bytes: &mut &[u8]) -> Self {
        let [count, months, days, nanoseconds] = [(); 4].map(|()| i128::from_le_bytes(next(bytes)));
        Self { count, sum: Wide { months, days, nanoseconds } }
    }

    fn results(name: &str, summaries: &[Self], _: &DataType) -> Result<ArrayRef> {
        let results = summaries.iter().map(|own| match own.count {
            0 => Ok(None),
            _ if name == "interval_sum" => own.sum.narrowed().map(Some),
            count => own.sum.scaled(|part| part / count as f64).narrowed().map(Some),
        });
        Ok(Arc::new(results.collect::<Result<IntervalMonthDayNanoArray>>()?))
    }
}
