//! The kernels of dates, times and intervals, and what they share.
//!
//! They count in microseconds, which reach far beyond the year 9999. An instant's zone is that of
//! its Arrow type, which the binder has made the session's.

mod arithmetic;
mod fields;
mod make;
pub mod rounding;

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, PrimitiveArray, StringViewArray};
use datafusion::arrow::buffer::{NullBuffer, ScalarBuffer};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::*;
use datafusion::logical_expr::ColumnarValue;

use super::class::{Class, TEXT, TIME, plain};
use super::convert::convert;
use super::kernel::{Call, Kernel};
use super::zone;
use crate::error::{Error, ErrorKind, Result};
pub use crate::value::temporal::calendar::DAY;
use crate::value::temporal::calendar::{MONTH_DAYS, checked_timestamp};
use crate::value::temporal::zone::Zone;
use crate::value::temporal::{Interval, Unit};

pub type Intervals = IntervalMonthDayNanoType;
pub type Timestamps = TimestampMicrosecondType;

pub fn kernels() -> Vec<Kernel> {
    let groups =
        [arithmetic::kernels, fields::kernels, make::kernels, rounding::kernels, zone::kernels];
    groups.into_iter().flat_map(|group| group()).collect()
}

pub fn timestamp_overflow() -> Error {
    ErrorKind::DatetimeFieldOverflow.error("date, timestamp or interval out of range")
}

/// A computed timestamp, or an error if there is none or it is too early.
#[inline]
pub fn in_range(timestamp: Option<i64>) -> Result<i64> {
    timestamp.and_then(checked_timestamp).ok_or_else(timestamp_overflow)
}

/// The same for an interval.
fn interval_in_range(interval: Option<Interval>) -> Result<IntervalMonthDayNano> {
    interval.and_then(Interval::to_arrow).ok_or_else(timestamp_overflow)
}

/// The microseconds by which intervals are compared, with 30 days to a month.
pub fn span(value: IntervalMonthDayNano) -> i128 {
    let days = i64::from(value.months) * MONTH_DAYS + i64::from(value.days);
    i128::from(days) * i128::from(DAY) + i128::from(value.nanoseconds / 1000)
}

fn unit_named(name: &str) -> Result<Unit> {
    let unknown =
        || ErrorKind::InvalidParameterValue.error(format!("unit \"{name}\" not recognized"));
    Unit::named(name).ok_or_else(unknown)
}

fn unsupported_unit(unit: Unit, ty: &str) -> Error {
    let name = format!("{unit:?}").to_lowercase();
    ErrorKind::FeatureNotSupported.error(format!("unit \"{name}\" not supported for type {ty}"))
}

/// The rows in which any argument is NULL.
pub fn null_rows(call: &Call) -> Option<NullBuffer> {
    let nulls = call.values.iter().map(|value| match value {
        ColumnarValue::Array(array) => array.logical_nulls(),
        ColumnarValue::Scalar(value) => value.is_null().then(|| NullBuffer::new_null(call.rows)),
    });
    nulls.fold(None, |all, own| NullBuffer::union(all.as_ref(), own.as_ref()))
}

/// Computes a value for each row in which no argument is NULL.
pub fn each_row<T: ArrowPrimitiveType>(
    call: &Call,
    compute: &mut dyn FnMut(usize) -> Result<T::Native>,
) -> Result<ArrayRef> {
    let nulls = null_rows(call);
    let mut values = vec![T::Native::default(); call.rows];
    for (row, value) in values.iter_mut().enumerate() {
        if nulls.as_ref().is_none_or(|nulls| nulls.is_valid(row)) {
            *value = compute(row)?;
        }
    }
    Ok(Arc::new(
        PrimitiveArray::<T>::new(values.into(), nulls).with_data_type(call.returns.clone()),
    ))
}

/// Changes each interval of the first argument. `None` is an overflow.
pub fn map_intervals(call: &Call, change: fn(Interval) -> Option<Interval>) -> Result<ArrayRef> {
    let values = call.primitive::<Intervals>(0)?;
    each_row::<Intervals>(call, &mut |row| interval_in_range(change(values.value(row).into())))
}

/// A text argument such as a unit, a zone or a template, which is read again only when it changes
/// from one row to the next.
pub struct ReadOnce<T> {
    /// One text if the argument is a constant.
    texts: StringViewArray,
    read: fn(&str) -> Result<T>,
    /// The row that was last read, and its meaning.
    last: Option<(usize, T)>,
}

impl<T> ReadOnce<T> {
    pub fn new(call: &Call, position: usize, read: fn(&str) -> Result<T>) -> Result<Self> {
        let texts = call.values[position].cast_to(&TEXT, None)?;
        let rows = if matches!(texts, ColumnarValue::Scalar(_)) { 1 } else { call.rows };
        Ok(Self { texts: texts.into_array(rows)?.as_string_view().clone(), read, last: None })
    }

    #[inline]
    pub fn at(&mut self, row: usize) -> Result<&T> {
        let row = row.min(self.texts.len() - 1);
        let texts = &self.texts;
        self.last.take_if(|(last, _)| *last != row && texts.value(*last) != texts.value(row));
        match &mut self.last {
            Some((_, meaning)) => Ok(meaning),
            last => Ok(&last.insert((row, (self.read)(texts.value(row))?)).1),
        }
    }
}

/// A date or a timestamp as the clock on the wall shows it.
#[derive(Debug, Clone, Copy)]
pub struct Moment {
    /// Since 1970.
    pub days: i64,
    /// Since midnight.
    pub time: i64,
    /// From UTC, if this is an instant.
    pub offset: Option<i64>,
}

impl Moment {
    #[inline]
    fn of_timestamp(timestamp: i64, zone: Option<&Zone>) -> Self {
        let offset = zone.map(|zone| zone.offset_at(timestamp));
        let wall = timestamp.saturating_add(offset.unwrap_or(0));
        Self { days: wall.div_euclid(DAY), time: wall.rem_euclid(DAY), offset }
    }

    /// The microseconds since 1970 in UTC. A late date has more than 64 bits of them.
    pub fn epoch(self) -> i128 {
        i128::from(self.days) * i128::from(DAY) + i128::from(self.time - self.offset.unwrap_or(0))
    }
}

/// A column of dates, timestamps, instants or times, in any of Arrow's units. A time of day is one
/// on 1970-01-01.
pub enum Moments {
    Dates(ScalarBuffer<i32>),
    Timestamps(ScalarBuffer<i64>, Option<Zone>),
    Times(ScalarBuffer<i64>),
}

impl Moments {
    pub fn new(array: &ArrayRef) -> Result<Self> {
        let integers = |array: &ArrayRef| -> Result<_> {
            Ok(cast(array, &DataType::Int64)?.as_primitive::<Int64Type>().values().clone())
        };
        let ty = plain(array.data_type());
        let DataType::Timestamp(unit, name) = ty else {
            if Class::of(ty) == Class::Time {
                return Ok(Self::Times(integers(&convert(array, &TIME, "UTC")?)?));
            }
            let dates = convert(array, &DataType::Date32, "UTC")?;
            return Ok(Self::Dates(dates.as_primitive::<Date32Type>().values().clone()));
        };

        let values = integers(&cast(array, ty)?)?;
        let scaled = |factor| values.iter().map(|value| value.saturating_mul(factor)).collect();
        let values = match unit {
            TimeUnit::Second => scaled(1_000_000),
            TimeUnit::Millisecond => scaled(1000),
            TimeUnit::Microsecond => values,
            TimeUnit::Nanosecond => values.iter().map(|value| value.div_euclid(1000)).collect(),
        };
        Ok(Self::Timestamps(values, name.as_deref().map(zone::of_arrow).transpose()?))
    }

    #[inline]
    pub fn at(&self, row: usize) -> Moment {
        match self {
            Self::Dates(days) => Moment { days: days[row].into(), time: 0, offset: None },
            Self::Timestamps(values, zone) => Moment::of_timestamp(values[row], zone.as_ref()),
            Self::Times(times) => Moment { days: 0, time: times[row], offset: None },
        }
    }
}

/// The zone of a column of instants. Other timestamps are reckoned as if in UTC.
fn zone_of(timestamps: &PrimitiveArray<Timestamps>) -> Result<Zone> {
    zone::of_arrow(timestamps.timezone().unwrap_or("UTC"))
}

/// The type of the argument at `position`, if it is a timestamp or an instant in microseconds.
fn same_timestamp(types: &[&DataType], position: usize) -> Option<DataType> {
    let ty = *types.get(position)?;
    matches!(ty, DataType::Timestamp(TimeUnit::Microsecond, _)).then(|| ty.clone())
}
