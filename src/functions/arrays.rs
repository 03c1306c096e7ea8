//! The functions of arrays. Where one takes several, the binder has given their elements one type.
//!
//! Elements are compared by their keys, which are equal and in order just where PostgreSQL's values
//! are.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{
    Array, ArrayRef, AsArray, BinaryViewArray, BooleanArray, Int32Array, Int32Builder, Int64Array,
    ListArray, ListBuilder, StringViewArray,
};
use datafusion::arrow::buffer::{NullBuffer, OffsetBuffer};
use datafusion::arrow::compute::interleave;
use datafusion::arrow::datatypes::DataType::{self, Boolean, Int32, Int64, List};
use datafusion::arrow::datatypes::{Field, Int64Type};

use super::class::TEXT;
use super::kernel::{Call, Kernel};
use super::nested::{keys_of, leaf_keys};
use super::rows::Argument;
use crate::error::{Error, ErrorKind, Result};

/// What an element takes while an array is put together, beside its text or bytes.
const BYTES_AN_ELEMENT: usize = 32;
/// Up to this many elements, searching an array is faster than hashing it.
const MOST_SEARCHED: usize = 64;

pub fn kernels() -> Vec<Kernel> {
    let of_two_arrays = |types: &[&DataType], _: &[Option<&_>]| match types {
        [List(one), List(other)] if one.data_type() == other.data_type() => Some(Boolean),
        _ => None,
    };
    vec![
        Kernel::generic("pg_array_contains", of_two_arrays, |call| shares(call, true)),
        Kernel::generic("pg_array_overlaps", of_two_arrays, |call| shares(call, false)),
        Kernel::generic(
            "pg_array_position",
            |types, _| match types {
                [searched @ .., Int64] => with_elements(searched, 1).and(Some(Int32)),
                _ => None,
            },
            position,
        ),
        Kernel::generic(
            "pg_array_positions",
            |types, _| with_elements(types, 1).and(Some(DataType::new_list(Int32, true))),
            positions,
        ),
        Kernel::generic(
            "pg_array_bucket",
            |types, _| with_elements(types, 1).and(Some(Int32)),
            bucket,
        ),
        Kernel::generic(
            "pg_array_remove",
            |types, _| with_elements(types.get(..2)?, 1),
            |call| replace(call, None, 2),
        ),
        Kernel::generic(
            "pg_array_replace",
            |types, _| with_elements(types.get(..3)?, 2),
            |call| replace(call, Some(Argument::of(call, 2)?), 3),
        ),
        Kernel::generic(
            "pg_array_trim",
            |types, _| matches!(types, [_, Int64]).then(|| with_elements(&types[..1], 0))?,
            trim,
        ),
        Kernel::generic(
            "pg_array_fill",
            |types, _| {
                matches!(types, [_, Int64]).then(|| DataType::new_list(types[0].clone(), true))
            },
            fill,
        ),
        // Passes on the lengths of arrays that one of DataFusion's functions is about to make.
        Kernel::fixed("checked_length", &[Int64], Int64, |call| {
            room_for(call, &call.primitive(0)?, BYTES_AN_ELEMENT)?;
            call.array(0)
        }),
        Kernel::generic(
            "pg_array_length",
            |types, _| matches!(types, [List(_), Int64]).then_some(Int32),
            length,
        ),
        Kernel::generic(
            "pg_array_dims",
            |types, _| matches!(types, [List(_)]).then_some(TEXT),
            dims,
        ),
    ]
}

/// If the types are those of an array and of `count` of its elements, the type of such an array.
fn with_elements(types: &[&DataType], count: usize) -> Option<DataType> {
    let [List(item), elements @ ..] = types else { return None };
    let fits = elements.len() == count && elements.iter().all(|ty| *ty == item.data_type());
    fits.then(|| DataType::new_list(item.data_type().clone(), true))
}

/// An argument that is an array.
struct Arrays(Argument);

impl Arrays {
    fn of(call: &Call, position: usize) -> Result<Self> {
        Argument::of(call, position).map(Self)
    }

    /// The elements of all the rows.
    fn elements(&self) -> &ArrayRef {
        self.0.values.as_list::<i32>().values()
    }

    /// Where a row's elements are among those. `None` if its array is NULL.
    fn range(&self, row: usize) -> Option<Range<usize>> {
        range_of(self.0.values.as_list(), self.0.index(row))
    }
}

fn range_of(lists: &ListArray, index: usize) -> Option<Range<usize>> {
    let offsets = lists.value_offsets();
    lists.is_valid(index).then(|| offsets[index] as usize..offsets[index + 1] as usize)
}

fn key(keys: &BinaryViewArray, index: usize) -> Option<&[u8]> {
    keys.is_valid(index).then(|| keys.value(index))
}

/// The first two arguments: an array, and a value to look for in it.
struct Search {
    arrays: Arrays,
    keys: BinaryViewArray,
    wanted: Argument,
    wanted_keys: BinaryViewArray,
}

impl Search {
    fn of(call: &Call) -> Result<Self> {
        Self::by(call, &keys_of)
    }

    fn by(call: &Call, keys_of: &dyn Fn(&ArrayRef) -> Result<BinaryViewArray>) -> Result<Self> {
        let arrays = Arrays::of(call, 0)?;
        let wanted = Argument::of(call, 1)?;
        let keys = keys_of(arrays.elements())?;
        let wanted_keys = keys_of(&wanted.values)?;
        Ok(Self { arrays, keys, wanted, wanted_keys })
    }

    fn wanted(&self, row: usize) -> Option<&[u8]> {
        key(&self.wanted_keys, self.wanted.index(row))
    }

    /// A NULL finds a NULL.
    fn is_found_at(&self, row: usize, element: usize) -> bool {
        key(&self.keys, element) == self.wanted(row)
    }

    /// Where a row's value is in its array, counted from 1.
    fn positions(&self, row: usize) -> Option<impl Iterator<Item = i32>> {
        let numbered = self.arrays.range(row)?.zip(1..);
        Some(numbered.filter(move |(element, _)| self.is_found_at(row, *element)).map(|(_, n)| n))
    }
}

/// Whether the first array has `all` of the second's elements, or else any. No array has a NULL.
fn shares(call: &Call, all: bool) -> Result<ArrayRef> {
    let own = Arrays::of(call, 0)?;
    let others = Arrays::of(call, 1)?;
    let own_keys = keys_of(own.elements())?;
    let other_keys = keys_of(others.elements())?;
    let rows = (0..call.rows).map(|row| {
        let own = own.range(row)?;
        let mut others = others.range(row)?;
        let is_long = own.len().min(others.len()) > MOST_SEARCHED;
        let own = own.filter_map(|element| key(&own_keys, element));
        let hashed: Option<HashSet<&[u8]>> = is_long.then(|| own.clone().collect());
        let is_shared = |other| match (key(&other_keys, other), &hashed) {
            (None, _) => false,
            (Some(wanted), Some(hashed)) => hashed.contains(wanted),
            (Some(wanted), None) => own.clone().any(|element| element == wanted),
        };
        Some(if all { others.all(is_shared) } else { others.any(is_shared) })
    });
    Ok(Arc::new(rows.collect::<BooleanArray>()))
}

fn null_not_allowed(message: &str) -> Error {
    ErrorKind::NullValueNotAllowed.error(message)
}

fn position(call: &Call) -> Result<ArrayRef> {
    let search = Search::of(call)?;
    let starts = call.primitive::<Int64Type>(2)?;
    let rows = starts.iter().enumerate().map(|(row, start)| {
        let has_elements = search.arrays.range(row).is_some_and(|range| !range.is_empty());
        let Some(mut found) = search.positions(row).filter(|_| has_elements) else {
            return Ok(None);
        };
        let start = start.ok_or_else(|| null_not_allowed("initial position must not be null"))?;
        Ok(found.find(|&position| i64::from(position) >= start))
    });
    Ok(Arc::new(rows.collect::<Result<Int32Array>>()?))
}

fn positions(call: &Call) -> Result<ArrayRef> {
    let search = Search::of(call)?;
    let mut lists = ListBuilder::new(Int32Builder::new());
    for row in 0..call.rows {
        lists.append_option(search.positions(row).map(|found| found.map(Some)));
    }
    Ok(Arc::new(lists.finish()))
}

/// `width_bucket`: how many of the ascending thresholds are no greater than the value.
fn bucket(call: &Call) -> Result<ArrayRef> {
    let search = Search::of(call)?;
    let rows = (0..call.rows).map(|row| {
        let Some((range, value)) = search.arrays.range(row).zip(search.wanted(row)) else {
            return Ok(None);
        };
        let thresholds: Option<Vec<_>> = range.map(|index| key(&search.keys, index)).collect();
        let thresholds = thresholds
            .ok_or_else(|| null_not_allowed("thresholds array must not contain NULLs"))?;
        Ok(Some(thresholds.partition_point(|threshold| *threshold <= value) as i32))
    });
    Ok(Arc::new(rows.collect::<Result<Int32Array>>()?))
}

/// Arrays that are being put together from the values of others.
#[derive(Default)]
struct Gathered {
    /// For each element, which source has it, and where.
    picks: Vec<(usize, usize)>,
    lengths: Vec<usize>,
    is_valid: Vec<bool>,
}

impl Gathered {
    fn push(&mut self, array: Option<impl Iterator<Item = (usize, usize)>>) {
        let before = self.picks.len();
        self.is_valid.push(array.is_some());
        self.picks.extend(array.into_iter().flatten());
        self.lengths.push(self.picks.len() - before);
    }

    fn finish(self, sources: &[&dyn Array]) -> Result<ArrayRef> {
        let elements = interleave(sources, &self.picks)?;
        let item = Field::new_list_field(elements.data_type().clone(), true);
        let offsets = OffsetBuffer::from_lengths(self.lengths);
        let nulls = Some(NullBuffer::from(self.is_valid));
        Ok(Arc::new(ListArray::try_new(item.into(), offsets, elements, nulls)?))
    }
}

/// Puts a replacement in place of the second argument, or else removes it. An argument at
/// `leaves_at` spells the elements' leaves.
fn replace(call: &Call, replacement: Option<Argument>, leaves_at: usize) -> Result<ArrayRef> {
    let search = if call.values.len() > leaves_at {
        let leaves = call.constant(leaves_at, "a list of leaves")?;
        Search::by(call, &|values| keys_of(&leaf_keys(values, leaves)?))?
    } else {
        Search::of(call)?
    };
    let mut arrays = Gathered::default();
    for row in 0..call.rows {
        let pick = |element| match search.is_found_at(row, element) {
            true => replacement.as_ref().map(|replacement| (1, replacement.index(row))),
            false => Some((0, element)),
        };
        arrays.push(search.arrays.range(row).map(|range| range.filter_map(pick)));
    }
    let mut sources = vec![search.arrays.elements().as_ref()];
    sources.extend(replacement.as_ref().map(|replacement| replacement.values.as_ref()));
    arrays.finish(&sources)
}

fn trim(call: &Call) -> Result<ArrayRef> {
    let whole = Arrays::of(call, 0)?;
    let mut arrays = Gathered::default();
    for (row, count) in call.primitive::<Int64Type>(1)?.iter().enumerate() {
        let kept = whole.range(row).zip(count).map(|(range, count)| match usize::try_from(count) {
            Ok(count) if count <= range.len() => Ok(range.start..range.end - count),
            _ => Err(ErrorKind::ArraySubscriptError.error(format!(
                "number of elements to trim must be between 0 and {}",
                range.len()
            ))),
        });
        arrays.push(kept.transpose()?.map(|range| range.map(|element| (0, element))));
    }
    arrays.finish(&[whole.elements().as_ref()])
}

/// Fails if there is no room for arrays of these lengths, whose elements each take `size` bytes.
fn room_for(call: &Call, lengths: &Int64Array, size: usize) -> Result<()> {
    let lengths = lengths.iter().flatten().map(|length| usize::try_from(length).unwrap_or(0));
    call.room.for_batch(lengths.fold(0, usize::saturating_add).saturating_mul(size))
}

/// About how many bytes some values take, at any depth.
fn size_of_all(values: &dyn Array) -> usize {
    let contents = match values.data_type() {
        List(_) => size_of_all(values.as_list::<i32>().values()),
        DataType::Utf8View => values.as_string_view().iter().flatten().map(str::len).sum(),
        DataType::Utf8 => values.as_string::<i32>().value_data().len(),
        DataType::Binary => values.as_binary::<i32>().value_data().len(),
        _ => 0,
    };
    contents + values.len() * BYTES_AN_ELEMENT
}

/// An array that holds a value some number of times.
fn fill(call: &Call) -> Result<ArrayRef> {
    let values = Argument::of(call, 0)?;
    let lengths = call.primitive::<Int64Type>(1)?;
    room_for(call, &lengths, size_of_all(&values.values) / values.values.len().max(1))?;

    let mut arrays = Gathered::default();
    for (row, length) in lengths.iter().enumerate() {
        let length = length.ok_or_else(|| null_not_allowed("dimension values cannot be null"))?;
        let length = usize::try_from(length).map_err(|_| {
            ErrorKind::ProgramLimitExceeded.error("an array's length cannot be negative")
        })?;
        arrays.push(Some(std::iter::repeat_n((0, values.index(row)), length)));
    }
    arrays.finish(&[values.values.as_ref()])
}

/// The length of a row's array, then of its first element if that is an array, and so on. An empty
/// array has no dimensions.
fn dimensions(arrays: &Arrays, row: usize) -> impl Iterator<Item = usize> {
    let mut next = Some((arrays.0.values.as_list::<i32>(), arrays.0.index(row)));
    std::iter::from_fn(move || {
        let (lists, index) = next?;
        let range = range_of(lists, index).filter(|range| !range.is_empty())?;
        next = lists.values().as_list_opt().map(|inner| (inner, range.start));
        Some(range.len())
    })
}

fn length(call: &Call) -> Result<ArrayRef> {
    let arrays = Arrays::of(call, 0)?;
    let wanted = call.primitive::<Int64Type>(1)?;
    let rows = wanted.iter().enumerate().map(|(row, dimension)| {
        let skipped = usize::try_from(dimension?).ok()?.checked_sub(1)?;
        dimensions(&arrays, row).nth(skipped).map(|length| length as i32)
    });
    Ok(Arc::new(rows.collect::<Int32Array>()))
}

fn dims(call: &Call) -> Result<ArrayRef> {
    let arrays = Arrays::of(call, 0)?;
    let rows = (0..call.rows).map(|row| {
        let bounds = dimensions(&arrays, row).map(|length| format!("[1:{length}]"));
        bounds.reduce(|outer, inner| outer + &inner)
    });
    Ok(Arc::new(rows.collect::<StringViewArray>()))
}
