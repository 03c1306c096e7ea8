//! The last steps of the aggregates that first collect their rows in a list.
//!
//! Where Arrow's order or equality of some values is not PostgreSQL's, as with intervals, the list
//! holds pairs: a key that compares rightly, and the value.

use std::cmp::Ordering;
use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewBuilder, DynComparator, Float64Array, Int64Array,
    IntervalMonthDayNanoArray, ListArray, UInt32Array, make_comparator,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::{SortOptions, cast, take};
use datafusion::arrow::datatypes::{
    DataType, Field, Float64Type, Int64Type, IntervalMonthDayNanoType,
};
use datafusion::arrow::row::{RowConverter, SortField};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;

use super::intervals;
use crate::error::{ErrorKind, Result};
use crate::functions::class::{INTERVAL, TEXT};
use crate::functions::kernel::{Call, Kernel};

pub fn kernels() -> Vec<Kernel> {
    vec![
        // Each takes a list, a fraction or a list of them, and whether the order is descending.
        Kernel::generic("collected_percentile_disc", percentile_type, |call| {
            percentiles(call, false)
        }),
        Kernel::generic(
            "collected_percentile_cont",
            |types, constants| {
                let value = value_type(types.first()?)?;
                let can_blend = matches!(value, DataType::Float64 | DataType::Timestamp(..));
                percentile_type(types, constants).filter(|_| can_blend || *value == INTERVAL)
            },
            |call| percentiles(call, true),
        ),
        Kernel::generic(
            "collected_mode",
            |types, _| match types {
                [list, DataType::Boolean] => value_type(list).cloned(),
                _ => None,
            },
            modes,
        ),
        Kernel::generic(
            "collected_distinct",
            |types, _| Some(DataType::new_list(value_type(types.first()?)?.clone(), true)),
            distinct_values,
        ),
        // A list, whether the order is descending, and whether NULL comes first.
        Kernel::generic(
            "collected_sorted",
            |types, _| match types {
                [list, DataType::Boolean, DataType::Boolean] => {
                    Some(DataType::new_list(value_type(list)?.clone(), true))
                }
                _ => None,
            },
            sorted,
        ),
        // A list of pairs of a delimiter and a string.
        Kernel::generic(
            "collected_string",
            |types, _| {
                value_type(types.first()?)
                    .filter(|ty| [TEXT, DataType::Binary].contains(ty))
                    .cloned()
            },
            strings,
        ),
        Kernel::fixed(
            "collected_sum",
            &[DataType::new_list(DataType::Float64, true)],
            DataType::Float64,
            sums,
        ),
    ]
}

/// The type of the values in a list of values or of pairs.
fn value_type(list: &DataType) -> Option<&DataType> {
    let DataType::List(item) = list else { return None };
    match item.data_type() {
        DataType::Struct(pair) => pair.get(1).map(|value| value.data_type()),
        value => Some(value),
    }
}

fn percentile_type(types: &[&DataType], _: &[Option<&ScalarValue>]) -> Option<DataType> {
    let [list, fractions, DataType::Boolean] = types else { return None };
    let value = value_type(list)?.clone();
    match fractions {
        DataType::Float64 => Some(value),
        DataType::List(item) if *item.data_type() == DataType::Float64 => {
            Some(DataType::new_list(value, true))
        }
        _ => None,
    }
}

/// The lists of a batch, which are a call's first argument.
struct Collected {
    lists: ListArray,
    /// The keys and the values of all lists, end to end.
    keys: ArrayRef,
    values: ArrayRef,
}

impl Collected {
    fn of(call: &Call) -> Result<Self> {
        let lists = call.array(0)?.as_list::<i32>().clone();
        let items = lists.values().clone();
        Ok(match items.as_struct_opt() {
            Some(pairs) => {
                Self { lists, keys: pairs.column(0).clone(), values: pairs.column(1).clone() }
            }
            None => Self { lists, keys: items.clone(), values: items },
        })
    }

    /// Where a row's items are.
    fn span(&self, row: usize) -> Range<usize> {
        span(&self.lists, row)
    }

    /// The same for the items that are not NULL.
    fn present(&self, row: usize) -> Vec<u32> {
        let is_present =
            |item: &usize| self.keys.is_valid(*item) && !self.keys.data_type().is_null();
        self.span(row).filter(is_present).map(|item| item as u32).collect()
    }

    /// How items compare, given the argument that says whether they descend.
    fn order(&self, call: &Call, position: usize) -> Result<DynComparator> {
        let options = SortOptions { descending: flag(call, position), nulls_first: false };
        Ok(make_comparator(&self.keys, &self.keys, options)?)
    }
}

/// Whether an argument is the constant `true`.
fn flag(call: &Call, position: usize) -> bool {
    matches!(call.values[position], ColumnarValue::Scalar(ScalarValue::Boolean(Some(true))))
}

fn span(lists: &ListArray, row: usize) -> Range<usize> {
    let offsets = lists.offsets();
    if lists.is_valid(row) { offsets[row] as usize..offsets[row + 1] as usize } else { 0..0 }
}

/// Lists of `values`, with a length for each. `None` gives a NULL list.
fn to_lists(values: ArrayRef, lengths: &[Option<usize>]) -> Result<ArrayRef> {
    let item = Arc::new(Field::new_list_field(values.data_type().clone(), true));
    let offsets = OffsetBuffer::from_lengths(lengths.iter().map(|length| length.unwrap_or(0)));
    let nulls: NullBuffer = lengths.iter().map(Option::is_some).collect();
    Ok(Arc::new(ListArray::try_new(item, offsets, values, Some(nulls))?))
}

/// A percentile, which lies a `share` of the way from the item `low` to the item `high`.
#[derive(Clone, Copy)]
struct Place {
    low: u32,
    high: u32,
    share: f64,
}

fn percentiles(call: &Call, is_continuous: bool) -> Result<ArrayRef> {
    // For more fractions than this, one sort costs less than a selection for each.
    const MOST_SELECTIONS: usize = 4;

    let collected = Collected::of(call)?;
    let order = collected.order(call, 2)?;
    let order = |one: &u32, other: &u32| order(*one as usize, *other as usize);
    let argument = call.array(1)?;
    let lists = argument.as_list_opt::<i32>();
    let fractions = lists.map_or(&argument, ListArray::values).as_primitive::<Float64Type>();

    let mut places = Vec::new();
    let mut lengths = Vec::new();
    for row in 0..call.rows {
        let wanted = lists.map_or(row..row + 1, |lists| span(lists, row));
        let mut items = collected.present(row);
        let is_null = lists.is_some_and(|lists| lists.is_null(row) || items.is_empty());
        lengths.push((!is_null).then_some(wanted.len()));
        if is_null {
            continue;
        }

        let is_sorted = wanted.len() > MOST_SELECTIONS;
        if is_sorted {
            items.sort_unstable_by(order);
        }
        let count = items.len();
        let mut item = |rank: f64| match is_sorted {
            true => items[rank as usize],
            false => *items.select_nth_unstable_by(rank as usize, order).1,
        };
        for position in wanted {
            let fraction = fractions.is_valid(position).then(|| fractions.value(position));
            places.push(checked(fraction)?.filter(|_| count > 0).map(|fraction| {
                let rank = match is_continuous {
                    true => fraction * (count - 1) as f64,
                    false => ((fraction * count as f64).ceil() - 1.0).max(0.0),
                };
                let low = item(rank.floor());
                let high = if rank.fract() == 0.0 { low } else { item(rank.ceil()) };
                Place { low, high, share: rank.fract() }
            }));
        }
    }

    let results = match is_continuous {
        true => blended(&collected.values, &places)?,
        false => {
            let items: UInt32Array = places.iter().map(|place| place.map(|own| own.low)).collect();
            take(&collected.values, &items, None)?
        }
    };
    if lists.is_some() { to_lists(results, &lengths) } else { Ok(results) }
}

fn checked(fraction: Option<f64>) -> Result<Option<f64>> {
    match fraction {
        Some(fraction) if !(0.0..=1.0).contains(&fraction) => {
            Err(ErrorKind::NumericValueOutOfRange
                .error(format!("percentile value {fraction} is not between 0 and 1")))
        }
        _ => Ok(fraction),
    }
}

/// The value at each place among floats, intervals or timestamps.
fn blended(values: &ArrayRef, places: &[Option<Place>]) -> Result<ArrayRef> {
    let places = places
        .iter()
        .map(|place| place.map(|Place { low, high, share }| (low as usize, high as usize, share)));
    if let Some(floats) = values.as_primitive_opt::<Float64Type>() {
        // An infinity is at no distance from itself that could be computed.
        let blend = |(low, high, share): (usize, usize, f64)| match low == high {
            true => floats.value(low),
            false => floats.value(low) + (floats.value(high) - floats.value(low)) * share,
        };
        return Ok(Arc::new(places.map(|place| place.map(blend)).collect::<Float64Array>()));
    }
    if let Some(spans) = values.as_primitive_opt::<IntervalMonthDayNanoType>() {
        let blend =
            |(low, high, share)| intervals::between(spans.value(low), spans.value(high), share);
        let results = places.map(|place| place.map(blend).transpose());
        return Ok(Arc::new(results.collect::<Result<IntervalMonthDayNanoArray, _>>()?));
    }

    let moments = cast(values, &DataType::Int64)?;
    let moment = |item| i128::from(moments.as_primitive::<Int64Type>().value(item));
    let blend = |(low, high, share): (usize, usize, f64)| {
        (moment(low) + ((moment(high) - moment(low)) as f64 * share).round() as i128) as i64
    };
    Ok(cast(&places.map(|place| place.map(blend)).collect::<Int64Array>(), values.data_type())?)
}

/// The most frequent value of each list. Of several, the first in order.
fn modes(call: &Call) -> Result<ArrayRef> {
    let collected = Collected::of(call)?;
    let order = collected.order(call, 1)?;
    let order = |one: &u32, other: &u32| order(*one as usize, *other as usize);
    let modes = (0..call.rows).map(|row| {
        let mut items = collected.present(row);
        items.sort_by(order);
        let runs = items.chunk_by(|one, other| order(one, other) == Ordering::Equal);
        runs.rev().max_by_key(|run| run.len()).map(|run| run[0])
    });
    Ok(take(&collected.values, &modes.collect::<UInt32Array>(), None)?)
}

fn sorted(call: &Call) -> Result<ArrayRef> {
    let collected = Collected::of(call)?;
    let options = SortOptions { descending: flag(call, 1), nulls_first: flag(call, 2) };
    let order = make_comparator(&collected.keys, &collected.keys, options)?;

    let mut items: Vec<u32> = Vec::new();
    let mut lengths = Vec::new();
    for row in 0..call.rows {
        let start = items.len();
        items.extend(collected.span(row).map(|item| item as u32));
        items[start..].sort_unstable_by(|one, other| order(*one as usize, *other as usize));
        lengths.push(collected.lists.is_valid(row).then_some(items.len() - start));
    }
    to_lists(take(&collected.values, &UInt32Array::from(items), None)?, &lengths)
}

/// The first value of each list with each key.
fn distinct_values(call: &Call) -> Result<ArrayRef> {
    let collected = Collected::of(call)?;
    let converter = RowConverter::new(vec![SortField::new(collected.keys.data_type().clone())])?;
    let keys = converter.convert_columns(std::slice::from_ref(&collected.keys))?;

    let mut kept: Vec<u32> = Vec::new();
    let mut lengths = Vec::new();
    for row in 0..call.rows {
        let mut seen = HashSet::new();
        let firsts = collected.span(row).filter(|item| seen.insert(keys.row(*item)));
        kept.extend(firsts.map(|item| item as u32));
        lengths.push(collected.lists.is_valid(row).then_some(seen.len()));
    }
    to_lists(take(&collected.values, &UInt32Array::from(kept), None)?, &lengths)
}

/// Joins the strings of each list that are not NULL, each but the first after its delimiter.
fn strings(call: &Call) -> Result<ArrayRef> {
    let collected = Collected::of(call)?;
    let delimiters = cast(&collected.keys, &DataType::BinaryView)?;
    let delimiters = delimiters.as_binary_view();
    let strings = cast(&collected.values, &DataType::BinaryView)?;
    let strings = strings.as_binary_view();

    let mut results = BinaryViewBuilder::with_capacity(call.rows);
    for row in 0..call.rows {
        let mut joined: Option<Vec<u8>> = None;
        for item in collected.span(row).filter(|item| strings.is_valid(*item)) {
            if let Some(joined) = joined.as_mut().filter(|_| delimiters.is_valid(item)) {
                joined.extend(delimiters.value(item));
            }
            joined.get_or_insert_default().extend(strings.value(item));
        }
        results.append_option(joined);
    }
    Ok(cast(&results.finish(), call.returns)?)
}

/// Adds the floats of each list from first to last.
fn sums(call: &Call) -> Result<ArrayRef> {
    let collected = Collected::of(call)?;
    let floats = collected.values.as_primitive::<Float64Type>();
    let sums = (0..call.rows).map(|row| {
        let values = collected.present(row).into_iter().map(|item| floats.value(item as usize));
        values.reduce(|sum, value| sum + value)
    });
    Ok(Arc::new(sums.collect::<Float64Array>()))
}
