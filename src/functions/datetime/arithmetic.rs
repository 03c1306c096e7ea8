//! Sums, differences, multiples and series of dates, timestamps and intervals.

use std::cmp::Ordering;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, BooleanArray, ListArray, PrimitiveArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::DataType::{Boolean, Date32, Float64, Int64};
use datafusion::arrow::datatypes::{
    DataType, Date32Type, Decimal128Type, Field, Float64Type, Int64Type, Time64MicrosecondType,
};

use super::{
    Intervals, Timestamps, each_row, in_range, interval_in_range, map_intervals, null_rows,
    same_timestamp, span, timestamp_overflow, zone_of,
};
use crate::error::{ErrorKind, Result};
use crate::functions::class::{INTERVAL, TIME, TIMESTAMP};
use crate::functions::kernel::{Call, Kernel};
use crate::value::temporal::Interval;
use crate::value::temporal::calendar::{DAY, Date, MONTH_DAYS, SECOND, checked_date, timestamp_of};
use crate::value::temporal::zone::Zone;

/// The most timestamps that the series of one batch may hold between them: 128 MB.
const MOST_SERIES_VALUES: usize = 1 << 24;

pub fn kernels() -> Vec<Kernel> {
    vec![
        Kernel::fixed("add_days", &[Date32, Int64], Date32, |call| {
            let dates = call.primitive::<Date32Type>(0)?;
            let days = call.primitive::<Int64Type>(1)?;
            each_row::<Date32Type>(call, &mut |row| {
                let sum = days.value(row).saturating_add(dates.value(row).into());
                checked_date(sum).ok_or_else(timestamp_overflow)
            })
        }),
        Kernel::fixed("add_to_time", &[TIME, INTERVAL], TIME, |call| {
            let times = call.primitive::<Time64MicrosecondType>(0)?;
            let steps = call.primitive::<Intervals>(1)?;
            each_row::<Time64MicrosecondType>(call, &mut |row| {
                Ok((times.value(row) + steps.value(row).nanoseconds / 1000).rem_euclid(DAY))
            })
        }),
        Kernel::generic("add_to_timestamp", |types, _| with_step(types, 1), add_to_timestamps),
        Kernel::fixed("timestamp_difference", &[Int64, Int64], INTERVAL, |call| {
            let later = call.primitive::<Int64Type>(0)?;
            let earlier = call.primitive::<Int64Type>(1)?;
            each_row::<Intervals>(call, &mut |row| {
                let difference = later.value(row).checked_sub(earlier.value(row));
                interval_in_range(difference.map(Interval::of_duration))
            })
        }),
        Kernel::fixed("age", &[TIMESTAMP, TIMESTAMP], INTERVAL, |call| {
            let later = call.primitive::<Timestamps>(0)?;
            let earlier = call.primitive::<Timestamps>(1)?;
            each_row::<Intervals>(call, &mut |row| {
                interval_in_range(age(later.value(row), earlier.value(row)))
            })
        }),
        Kernel::fixed("interval_span", &[INTERVAL], DataType::Decimal128(25, 0), |call| {
            let spans = call.primitive::<Intervals>(0)?.unary::<_, Decimal128Type>(span);
            Ok(Arc::new(spans.with_data_type(call.returns.clone())))
        }),
        Kernel::fixed("interval_add", &[INTERVAL, INTERVAL], INTERVAL, |call| {
            let left = call.primitive::<Intervals>(0)?;
            let right = call.primitive::<Intervals>(1)?;
            each_row::<Intervals>(call, &mut |row| {
                left.value(row).checked_add(right.value(row)).ok_or_else(timestamp_overflow)
            })
        }),
        Kernel::fixed("interval_neg", &[INTERVAL], INTERVAL, |call| {
            map_intervals(call, |Interval { months, days, microseconds }| {
                Interval::checked(-i64::from(months), -i64::from(days), -microseconds)
            })
        }),
        Kernel::fixed("interval_mul", &[INTERVAL, Float64], INTERVAL, |call| {
            scale_intervals(call, false)
        }),
        Kernel::fixed("interval_div", &[INTERVAL, Float64], INTERVAL, |call| {
            scale_intervals(call, true)
        }),
        Kernel::fixed("justify_hours", &[INTERVAL], INTERVAL, |call| {
            map_intervals(call, |value| {
                let (days, time) = carry(value.days.into(), value.microseconds, DAY);
                Interval::checked(value.months.into(), days, time)
            })
        }),
        Kernel::fixed("justify_days", &[INTERVAL], INTERVAL, |call| {
            map_intervals(call, |value| {
                let (months, days) = carry(value.months.into(), value.days.into(), MONTH_DAYS);
                Interval::checked(months, days, value.microseconds)
            })
        }),
        Kernel::fixed("justify_interval", &[INTERVAL], INTERVAL, |call| {
            map_intervals(call, |value| {
                let days = i64::from(value.months) * MONTH_DAYS + i64::from(value.days);
                let (days, time) = carry(days, value.microseconds, DAY);
                Interval::checked(days / MONTH_DAYS, days % MONTH_DAYS, time)
            })
        }),
        Kernel::fixed("periods_overlap", &[Int64, Int64, Int64, Int64], Boolean, overlaps),
        Kernel::generic("series_through", |types, _| list_type(types), |call| series(call, true)),
        Kernel::generic("series_before", |types, _| list_type(types), |call| series(call, false)),
    ]
}

/// The type of some timestamps that come before an interval at `position`.
fn with_step(types: &[&DataType], position: usize) -> Option<DataType> {
    let ty = same_timestamp(types, 0)?;
    let (times, step) = types.split_at_checked(position)?;
    (step == [&INTERVAL] && times.iter().all(|own| **own == ty)).then_some(ty)
}

fn list_type(types: &[&DataType]) -> Option<DataType> {
    Some(DataType::new_list(with_step(types, 2)?, true))
}

/// Months and then days move the zone's wall clock, and the rest is time that passes.
#[inline]
fn add(mut instant: i64, step: Interval, zone: &Zone) -> Option<i64> {
    if step.months != 0 {
        let wall = zone.wall_clock(instant)?;
        let date = Date::of_days(wall.div_euclid(DAY)).add_months(step.months.into());
        instant = zone.instant(timestamp_of(date.days(), wall.rem_euclid(DAY))?)?;
    }
    if step.days != 0 {
        instant = zone.instant(timestamp_of(step.days.into(), zone.wall_clock(instant)?)?)?;
    }
    instant.checked_add(step.microseconds)
}

fn add_to_timestamps(call: &Call) -> Result<ArrayRef> {
    let times = call.primitive::<Timestamps>(0)?;
    let steps = call.primitive::<Intervals>(1)?;
    let zone = zone_of(&times)?;
    each_row::<Timestamps>(call, &mut |row| {
        in_range(add(times.value(row), steps.value(row).into(), &zone))
    })
}

/// The difference field by field, borrowing the days of the earlier month.
fn age(later: i64, earlier: i64) -> Option<Interval> {
    let sign = if later < earlier { -1 } else { 1 };
    let (later, earlier) = (later.max(earlier), later.min(earlier));
    let to = Date::of_days(later.div_euclid(DAY));
    let from = Date::of_days(earlier.div_euclid(DAY));

    let time = later.rem_euclid(DAY) - earlier.rem_euclid(DAY);
    let days = to.day - from.day - i64::from(time < 0);
    let months = to.months() - from.months() - i64::from(days < 0);
    let days = if days < 0 { days + from.month_length() } else { days };
    Interval::checked(sign * months, sign * days, sign * time.rem_euclid(DAY))
}

/// Moves whole multiples of `size` from a small part to a large one, and gives both one sign: 1 day
/// and -25 hours are 0 days and -1 hour.
fn carry(large: i64, small: i64, size: i64) -> (i64, i64) {
    let total = i128::from(large) * i128::from(size) + i128::from(small);
    ((total / i128::from(size)) as i64, (total % i128::from(size)) as i64)
}

fn scale_intervals(call: &Call, divide: bool) -> Result<ArrayRef> {
    let values = call.primitive::<Intervals>(0)?;
    let factors = call.primitive::<Float64Type>(1)?;
    each_row::<Intervals>(call, &mut |row| {
        let factor = factors.value(row);
        if divide && factor == 0.0 {
            return Err(ErrorKind::DivisionByZero.error("division by zero"));
        }
        let scale = |part: f64| if divide { part / factor } else { part * factor };
        interval_in_range(scaled(values.value(row).into(), &scale))
    })
}

/// A fraction of a month becomes days, and a fraction of a day becomes time. Each is rounded to six
/// places, so that a third of a month is ten days.
fn scaled(value: Interval, scale: &dyn Fn(f64) -> f64) -> Option<Interval> {
    const DAY_SECONDS: f64 = (DAY / SECOND) as f64;
    let rounded = |number: f64| (number * 1e6).round_ties_even() / 1e6;
    let months = scale(value.months.into());
    let days = scale(value.days.into());
    let more_days = rounded(months.fract() * MONTH_DAYS as f64);
    let seconds = rounded((days.fract() + more_days - more_days.trunc()) * DAY_SECONDS);

    let days = days.trunc() + more_days.trunc() + (seconds / DAY_SECONDS).trunc();
    let time = scale(value.microseconds as f64) + seconds % DAY_SECONDS * SECOND as f64;
    // A cast saturates, and the part is then too large.
    let interval = Interval::checked(months as i64, days as i64, time.round_ties_even() as i64);
    interval.filter(|_| time.is_finite())
}

/// SQL's OVERLAPS. A period holds its start but not its end, and an end that is NULL is unknown.
fn overlaps(call: &Call) -> Result<ArrayRef> {
    /// A start, and an end if that is known.
    type Period = (i64, Option<i64>);
    let periods = |position| -> Result<Vec<Option<Period>>> {
        let ones = call.primitive::<Int64Type>(position)?;
        let others = call.primitive::<Int64Type>(position + 1)?;
        let in_order = ones.iter().zip(&others).map(|ends| match ends {
            (Some(one), Some(other)) => Some((one.min(other), Some(one.max(other)))),
            (one, other) => Some((one.or(other)?, None)),
        });
        Ok(in_order.collect())
    };
    let answers = periods(0)?.into_iter().zip(periods(2)?).map(|(one, other)| {
        let (first, second) = (one?.min(other?), one?.max(other?));
        let starts_inside = first.0 < second.0 && second.0 < first.1?;
        if starts_inside { Some(true) } else { first.1.and(second.1).map(|_| first.0 == second.0) }
    });
    Ok(Arc::new(answers.collect::<BooleanArray>()))
}

/// A list of timestamps for each row. The step is added to the last value, not to the first, so
/// months from January 31 go on from February's last day.
fn series(call: &Call, includes_stop: bool) -> Result<ArrayRef> {
    let starts = call.primitive::<Timestamps>(0)?;
    let stops = call.primitive::<Timestamps>(1)?;
    let steps = call.primitive::<Intervals>(2)?;
    let zone = zone_of(&starts)?;
    let nulls = null_rows(call);

    let mut values = Vec::new();
    let mut lengths = vec![0; call.rows];
    for row in (0..call.rows).filter(|row| nulls.as_ref().is_none_or(|n| n.is_valid(*row))) {
        let direction = span(steps.value(row)).cmp(&0);
        if direction == Ordering::Equal {
            return Err(ErrorKind::InvalidParameterValue.error("step size cannot equal zero"));
        }
        let stop = stops.value(row);
        let is_inside = |at: &i64| stop.cmp(at) == direction || includes_stop && *at == stop;
        let mut next = Some(starts.value(row));
        while let Some(value) = next.filter(is_inside) {
            if values.len() == MOST_SERIES_VALUES {
                return Err(ErrorKind::ProgramLimitExceeded
                    .error("the series of timestamps is too long")
                    .with_hint("Multiply the step by a series of integers."));
            }
            values.push(value);
            lengths[row] += 1;
            next = add(value, steps.value(row).into(), &zone);
        }
    }

    let ty = call.values[0].data_type();
    let values = PrimitiveArray::<Timestamps>::from(values).with_data_type(ty.clone());
    let field = Arc::new(Field::new_list_field(ty, true));
    let offsets = OffsetBuffer::from_lengths(lengths);
    Ok(Arc::new(ListArray::try_new(field, offsets, Arc::new(values), nulls)?))
}
