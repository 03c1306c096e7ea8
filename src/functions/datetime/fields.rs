//! The fields of dates, times and intervals: `extract`, `date_part` and `date_diff`.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::compute::cast;
use datafusion::arrow::datatypes::DataType::{Date32, Float64, Int32, Int64};
use datafusion::arrow::datatypes::{
    DataType, Decimal128Type, Float64Type, Int32Type, Int64Type, IntervalMonthDayNano,
};
use datafusion::common::ScalarValue;

use super::{
    Intervals, Moment, Moments, ReadOnce, each_row, span, timestamp_overflow, unit_named,
    unsupported_unit,
};
use crate::error::Result;
use crate::functions::class::{Class, INTERVAL};
use crate::functions::convert::convert_scalar;
use crate::functions::kernel::{Call, Kernel};
use crate::functions::zone;
use crate::value::temporal::calendar::*;
use crate::value::temporal::{Interval, Unit};

/// Holds the microseconds of the longest interval.
const WIDE: DataType = DataType::Decimal128(25, 0);

pub fn kernels() -> Vec<Kernel> {
    let relabel = |call: &Call| Ok(cast(&call.array(0)?, call.returns)?);
    let of_one =
        |types: &[&DataType], _: &[Option<&ScalarValue>]| is_temporal(types, 0).then_some(Int32);
    vec![
        Kernel::fixed("day_of_date", &[Date32], Int32, relabel),
        Kernel::generic("epoch_microseconds", |_, _| Some(Int64), relabel),
        Kernel::generic("signed_year", of_one, |call| years(call, signed_year)).with_preimage(
            |ty, year| match *year {
                ScalarValue::Int32(Some(year @ 1..)) => year_range(ty, year),
                _ => None,
            },
        ),
        Kernel::generic("astronomical_year", of_one, |call| years(call, |year| year))
            .with_preimage(|ty, year| match *year {
                ScalarValue::Int32(Some(year)) => year_range(ty, year),
                _ => None,
            }),
        // These three differ only in the type that they give a field in.
        Kernel::generic(
            "small_field",
            |types, _| is_temporal(types, 1).then_some(Int32),
            |call| {
                let mut fields = Fields::new(call)?;
                each_row::<Int32Type>(call, &mut |row| Ok(fields.at(row)?.1 as i32))
            },
        ),
        Kernel::generic(
            "wide_field",
            |types, _| is_temporal(types, 1).then_some(WIDE),
            |call| {
                let mut fields = Fields::new(call)?;
                each_row::<Decimal128Type>(call, &mut |row| Ok(fields.at(row)?.1))
            },
        ),
        Kernel::generic(
            "float_field",
            |types, _| is_temporal(types, 1).then_some(Float64),
            |call| {
                let mut fields = Fields::new(call)?;
                each_row::<Float64Type>(call, &mut |row| {
                    fields.at(row).map(|(unit, count)| as_float(unit, count))
                })
            },
        ),
        Kernel::generic(
            "boundaries_between",
            |types, _| (is_temporal(types, 2) && types[1] == types[2]).then_some(Int64),
            |call| {
                let mut units = ReadOnce::new(call, 0, unit_named)?;
                let starts = Moments::new(&call.array(1)?)?;
                let ends = Moments::new(&call.array(2)?)?;
                each_row::<Int64Type>(call, &mut |row| {
                    boundaries(*units.at(row)?, starts.at(row), ends.at(row))
                })
            },
        ),
    ]
}

/// Whether the last argument is at `position`, and has fields.
fn is_temporal(types: &[&DataType], position: usize) -> bool {
    use Class::*;
    let has_fields = |ty| matches!(Class::of(ty), Date | Time | Timestamp | Instant);
    types.len() == position + 1 && (has_fields(types[position]) || *types[position] == INTERVAL)
}

fn years(call: &Call, count: fn(i64) -> i64) -> Result<ArrayRef> {
    let moments = Moments::new(&call.array(0)?)?;
    each_row::<Int32Type>(call, &mut |row| {
        Ok(count(Date::of_days(moments.at(row).days).year) as i32)
    })
}

/// The first values of type `ty` in a year and in the next. A filter on the year becomes this range
/// of the column, which indexes and statistics serve.
fn year_range(ty: &DataType, year: i32) -> Option<(ScalarValue, ScalarValue)> {
    let start = |year: i64| {
        let days = Date::new(year, 1, 1).days();
        let DataType::Timestamp(_, name) = ty else {
            return (*ty == Date32).then_some(ScalarValue::Date32(Some(checked_date(days)?)));
        };
        let zone = zone::of_arrow(name.as_deref().unwrap_or("UTC")).ok()?;
        let instant = zone.instant(timestamp_of(days, 0)?)?;
        // Where the clocks change around midnight, the year may start twice.
        let offset = |shift: i64| zone.offset_at(instant.saturating_add(shift));
        let start = ScalarValue::TimestampMicrosecond(Some(instant), name.clone());
        convert_scalar(&start, ty, "UTC").ok().filter(|_| offset(-DAY) == offset(DAY))
    };
    Some((start(year.into())?, start(i64::from(year) + 1)?))
}

/// The arguments of a call that takes a unit and a value.
struct Fields {
    units: ReadOnce<Unit>,
    values: Values,
}

/// The values that fields are taken from.
enum Values {
    Moments(Moments),
    Intervals(Vec<IntervalMonthDayNano>),
}

impl Fields {
    fn new(call: &Call) -> Result<Self> {
        let array = call.array(1)?;
        let values = match array.as_primitive_opt::<Intervals>() {
            Some(intervals) => Values::Intervals(intervals.values().to_vec()),
            None => Values::Moments(Moments::new(&array)?),
        };
        Ok(Self { units: ReadOnce::new(call, 0, unit_named)?, values })
    }

    /// A row's unit and field. The fields that have a fraction, which are the seconds and their
    /// parts, the epoch and the Julian day, are given in microseconds.
    #[inline]
    fn at(&mut self, row: usize) -> Result<(Unit, i128)> {
        let unit = *self.units.at(row)?;
        let (field, ty) = match &self.values {
            Values::Intervals(values) => (interval_field(unit, values[row]), "interval"),
            Values::Moments(Moments::Times(_)) if unit > Unit::Hour && unit != Unit::Epoch => {
                (None, "time without time zone")
            }
            Values::Moments(values) => {
                (moment_field(unit, values.at(row)), "date or timestamp without time zone")
            }
        };
        Ok((unit, field.ok_or_else(|| unsupported_unit(unit, ty))?))
    }
}

fn as_float(unit: Unit, count: i128) -> f64 {
    let count_of = |size: i64| count as f64 / size as f64;
    match unit {
        Unit::Nanosecond => count as f64 * 1000.0,
        Unit::Millisecond => count_of(1000),
        Unit::Second | Unit::Epoch => count_of(SECOND),
        Unit::Julian => count_of(DAY),
        _ => count as f64,
    }
}

/// A field of a time of day, or of an interval's time.
fn clock_field(unit: Unit, time: i64) -> i64 {
    match unit {
        Unit::Hour => time / HOUR,
        Unit::Minute => time % HOUR / MINUTE,
        _ => time % MINUTE,
    }
}

#[inline]
fn moment_field(unit: Unit, moment: Moment) -> Option<i128> {
    let Moment { days, time, offset } = moment;
    let date = || Date::of_days(days);
    let field = match unit {
        Unit::Day => date().day,
        Unit::Week => iso_week(days).1,
        Unit::Month => date().month,
        Unit::Quarter => (date().month - 1) / 3 + 1,
        Unit::Year => signed_year(date().year),
        Unit::Decade => date().year.div_euclid(10),
        Unit::Century => period_of(date().year, 100),
        Unit::Millennium => period_of(date().year, 1000),
        Unit::Timezone => offset? / SECOND,
        Unit::TimezoneHour => offset? / HOUR,
        Unit::TimezoneMinute => offset? % HOUR / MINUTE,
        Unit::DayOfWeek => weekday(days),
        Unit::IsoDayOfWeek => iso_weekday(days),
        Unit::DayOfYear => date().day_of_year(),
        Unit::IsoYear => signed_year(iso_week(days).0),
        Unit::Julian => {
            return Some(Moment { days: days + JULIAN_EPOCH, time, offset: None }.epoch());
        }
        Unit::Epoch => return Some(moment.epoch()),
        _ => clock_field(unit, time),
    };
    Some(field.into())
}

fn interval_field(unit: Unit, value: IntervalMonthDayNano) -> Option<i128> {
    let Interval { months, days, microseconds } = value.into();
    let months = i64::from(months);
    let field = match unit {
        // Here a whole year has 365.25 days, not 360.
        Unit::Epoch => {
            return Some(span(value) + i128::from(months / 12) * i128::from(DAY * 21 / 4));
        }
        Unit::Day => days.into(),
        Unit::Month => months % 12,
        Unit::Quarter => months % 12 / 3 + 1,
        _ if unit <= Unit::Hour => clock_field(unit, microseconds),
        _ => months / unit.months()?,
    };
    Some(field.into())
}

/// DuckDB's `date_diff`: how many starts of a unit lie after `start` and up to `end`. Weeks are the
/// exception, which are whole sevens of days.
fn boundaries(unit: Unit, start: Moment, end: Moment) -> Result<i64> {
    let between = |number: &dyn Fn(i64) -> i64| number(end.days) - number(start.days);
    Ok(match (unit, unit.months(), unit.microseconds()) {
        (Unit::Day | Unit::DayOfWeek | Unit::IsoDayOfWeek | Unit::DayOfYear | Unit::Julian, ..) => {
            end.days - start.days
        }
        (Unit::Week, ..) => (end.days - start.days) / 7,
        (Unit::IsoYear, ..) => between(&|days| iso_week(days).0),
        (Unit::Epoch, ..) => return boundaries(Unit::Second, start, end),
        (Unit::Month | Unit::Quarter, Some(months), _) => {
            between(&|days| Date::of_days(days).months() / months)
        }
        (_, Some(months), _) => between(&|days| Date::of_days(days).year / (months / 12)),
        (_, _, Some(length)) => {
            let cut = |moment: Moment| moment.epoch() - i128::from(moment.time % length);
            let count = (cut(end) - cut(start)) / i128::from(length);
            count.try_into().map_err(|_| timestamp_overflow())?
        }
        _ => return Err(unsupported_unit(unit, "date or timestamp")),
    })
}
