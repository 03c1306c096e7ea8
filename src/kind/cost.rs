//! What reading costs, in rough nanoseconds of one core. Only how the figures compare matters.

use super::ScanProfile;
use crate::index::bucket::GRANULE_ROWS;

/// What the operators above a scan spend on each row that it gives, if only to drop it.
const ROW_PASSED_ON: f64 = 3.0;
const TEXT_BYTE: f64 = 4.0;
const OPENING_A_FILE: f64 = 30_000.0;
const ROW_MERGED: f64 = 25.0;
pub const ROW_SORTED: f64 = 60.0;

/// Reading `share` of a source.
pub fn source(scan: &ScanProfile, share: f64) -> f64 {
    let decoding = match scan.columnar {
        true => scan.rows * scan.columns.iter().map(|column| 2.5 + 0.8 * column.width).sum::<f64>(),
        false => scan.bytes as f64 * TEXT_BYTE,
    };
    share * (decoding + scan.rows * ROW_PASSED_ON + scan.files as f64 * OPENING_A_FILE)
}

/// Decoding one row of an index's columns, given their stored widths.
pub fn index_row(widths: impl Iterator<Item = f64>) -> f64 {
    widths.map(|width| 1.0 + 0.3 * width).sum()
}

/// The price of one way to serve a scan.
#[derive(Debug, Clone, Default)]
pub struct Estimate {
    /// What does not shrink with fewer keys, such as reading appended files.
    pub fixed: f64,
    /// The index rows that are decoded, and what each costs.
    pub rows_read: f64,
    pub per_row: f64,
    /// The rows that come out, before the query's own filter.
    pub rows: f64,
    /// Whether the scan's filters are of use to it.
    pub narrows: bool,
    pub sorted: Option<SortedBy>,
}

#[derive(Debug, Clone)]
pub struct SortedBy {
    pub columns: Vec<String>,
    /// How many of the first columns the filters hold to one value.
    pub constant: usize,
    /// How many distinct values the first column has, the first two together, and so on.
    pub distinct: Vec<f64>,
    pub total_rows: f64,
    /// Whether runs have to be merged, and how many appended rows have to be sorted.
    pub merges: bool,
    pub unsorted_rows: f64,
}

impl Estimate {
    pub fn cost(&self) -> f64 {
        self.fixed + self.rows_read * self.per_row + self.rows * ROW_PASSED_ON
    }

    /// The cost when only `share` of the first key's values are wanted, scattered evenly.
    pub fn probed_cost(&self, share: f64) -> f64 {
        let Some(sorted) = &self.sorted else { return self.cost() };
        let keys_per_granule =
            (GRANULE_ROWS as f64 * sorted.distinct[0] / sorted.total_rows.max(1.0)).max(1.0);
        let touched = 1.0 - (1.0 - share).powf(keys_per_granule);
        let keys = share * sorted.distinct[0];
        let probed =
            self.rows_read * (touched * (3.0 + self.per_row * 0.6) + share * self.per_row * 0.4);
        (self.fixed + probed + keys * 200.0 + self.rows * share * ROW_PASSED_ON).min(self.cost())
    }

    /// What it costs on top to give the rows in order.
    pub fn ordering_cost(&self) -> f64 {
        let merged = self.sorted.as_ref().filter(|sorted| sorted.merges);
        merged.map_or(0.0, |sorted| self.rows * ROW_MERGED + sorted.unsorted_rows * ROW_SORTED)
    }
}
