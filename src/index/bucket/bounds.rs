//! The lowest and highest key of each unit, be it a granule of a bucket or a bucket of a run.
//!
//! Bounds are whole values in the order of [`key`], so they hold for NULL, NaN, -0.0 and strings of
//! any length.

use std::ops::Range;

use datafusion::arrow::array::{ArrayRef, RecordBatch, UInt32Array};
use datafusion::arrow::compute::take;
use datafusion::arrow::row::Rows;
use datafusion::common::ScalarValue;

use super::Format;
use crate::error::Result;
use crate::index::key::{self, partition_point};
use crate::index::ranges::{KeyBox, KeyRanges, Selector};

#[derive(Debug)]
pub struct Bounds {
    /// Two rows a unit.
    values: RecordBatch,
    /// The whole keys in a sorted format; otherwise each column by itself.
    encoded: Vec<Rows>,
}

impl Bounds {
    pub fn new(values: RecordBatch, format: &Format) -> Result<Self> {
        let group = if format.sorted { values.num_columns() } else { 1 };
        Ok(Self {
            encoded: values.columns().chunks(group).map(key::encode).collect::<Result<_>>()?,
            values,
        })
    }

    /// The two rows that bound some keys.
    pub fn of(keys: &[ArrayRef], sorted: bool) -> Result<Vec<ArrayRef>> {
        let bound = |column: &ArrayRef| {
            let mut ends = (0, column.len() - 1);
            if !sorted {
                let rows = key::encode(std::slice::from_ref(column))?;
                let by_key = |row: &usize| rows.row(*row);
                ends = (
                    (0..column.len()).min_by_key(by_key).unwrap_or(0),
                    (0..column.len()).max_by_key(by_key).unwrap_or(0),
                );
            }
            Ok(take(column, &UInt32Array::from(vec![ends.0 as u32, ends.1 as u32]), None)?)
        };
        keys.iter().map(bound).collect()
    }

    pub fn memory_size(&self) -> usize {
        2 * self.encoded.iter().map(Rows::size).sum::<usize>()
    }

    fn units(&self) -> usize {
        self.values.num_rows() / 2
    }

    fn low(&self, column: usize, unit: usize) -> &[u8] {
        self.encoded[column].row(2 * unit).data()
    }

    fn high(&self, column: usize, unit: usize) -> &[u8] {
        self.encoded[column].row(2 * unit + 1).data()
    }

    pub fn lowest_first_key(&self, unit: usize) -> Result<ScalarValue> {
        Ok(ScalarValue::try_from_array(self.values.column(0), 2 * unit)?)
    }

    /// The units that may hold a selected row, ascending.
    pub fn select(&self, selector: &Selector) -> Vec<Range<usize>> {
        let mut units: Vec<Range<usize>> = Vec::new();
        let mut add = |range: Range<usize>| match units.last_mut() {
            Some(last) if last.end == range.start => last.end = range.end,
            _ => units.push(range),
        };
        match selector {
            Selector::Ranges(ranges) if ranges.depth() == 0 && !ranges.spans().is_empty() => {
                add(0..self.units())
            }
            Selector::Ranges(ranges) => self.search(ranges, add),
            Selector::Boxes(boxes) => (0..self.units())
                .filter(|&unit| boxes.iter().any(|columns| self.may_hold(unit, columns)))
                .for_each(|unit| add(unit..unit + 1)),
        }
        units
    }

    /// Leaps by turns through the units and the spans.
    fn search(&self, ranges: &KeyRanges, mut add: impl FnMut(Range<usize>)) {
        let mut unit = 0;
        while unit < self.units() {
            let Some(span) = ranges.from(self.low(0, unit)).first() else { return };
            let rest = self.units() - unit;
            let skipped =
                partition_point(rest, |ahead| self.high(0, unit + ahead) < span.start.as_slice());
            if skipped > 0 {
                unit += skipped;
                continue;
            }
            let end =
                unit + partition_point(rest, |ahead| span.end.is_above(self.low(0, unit + ahead)));
            add(unit..end);
            unit = end;
        }
    }

    fn may_hold(&self, unit: usize, columns: &KeyBox) -> bool {
        let overlaps =
            |column, set: &KeyRanges| set.overlaps(self.low(column, unit), self.high(column, unit));
        columns
            .iter()
            .enumerate()
            .all(|(column, set)| set.as_ref().is_none_or(|set| overlaps(column, set)))
    }

    /// Whether every row of the units from `first` to `last` is known to be selected.
    pub fn covered(&self, selector: &Selector, first: usize, last: usize) -> bool {
        matches!(selector, Selector::Ranges(ranges) if ranges.covers(self.low(0, first), self.high(0, last)))
    }
}
