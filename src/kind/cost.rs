//! What it costs to read a scan's rows, from its source or through an index.
//!
//! A cost is a count of rows, bytes or files times a constant, in rough nanoseconds of one core.
//! The constants here and in the planner's rules are estimates, with no recorded measurement behind
//! them. Only how two costs compare matters: the planner takes the lower.
//!
//! Take `SELECT cents FROM orders WHERE customer = 7`, over 10 million rows in 10 Parquet files.
//! Both columns take 5 bytes a row. The customer's 1,000 rows lie in one granule of an index.
//!
//! ```text
//! source   decode     10,000,000 rows x 2 columns x (2.5 + 0.8 x 5)   130,000,000
//!          pass on    10,000,000 rows x 3                              30,000,000
//!          open       10 files x 30,000                                   300,000
//!
//! index    decode     2,048 rows x 2 columns x (1 + 0.3 x 5)               10,240
//!          pass on    1,000 rows x 3                                        3,000
//! ```
//!
//! [`source`] gives the first sum. Each index gives an [`Estimate`], from which the second follows.
//! `planner/choose.rs` adds the costs of joins, groups and sorts.

use super::ScanProfile;
use crate::index::bucket::GRANULE_ROWS;

/// What the operators above a scan spend on each row that it gives, if only to drop it.
const ROW_PASSED_ON: f64 = 3.0;

/// Decoding a Parquet value: this much, and this much more for each byte that it is stored in.
const PARQUET_VALUE: f64 = 2.5;
const PARQUET_BYTE: f64 = 0.8;
/// Parsing a byte of CSV or JSON. Every byte is parsed, whichever columns are wanted.
const TEXT_BYTE: f64 = 4.0;
const OPENING_A_FILE: f64 = 30_000.0;

/// Decoding a value of an index, likewise.
const INDEX_VALUE: f64 = 1.0;
const INDEX_BYTE: f64 = 0.3;

/// Looking for one probe key in an index.
const KEY_SOUGHT: f64 = 200.0;
/// Comparing a row of a touched granule with the probe keys.
const ROW_TESTED: f64 = 3.0;
/// The part of a row's decoding that is paid for every row of a touched granule, and the part that
/// is paid only for a row that matches.
const DECODING_IF_TOUCHED: f64 = 0.6;
const DECODING_IF_MATCHED: f64 = 0.4;

/// Taking a row from the heads of several sorted runs.
const ROW_MERGED: f64 = 25.0;
/// One row's part in a full sort.
pub const ROW_SORTED: f64 = 60.0;

/// Reading `share` of a source, where 1 is all of it.
pub fn source(scan: &ScanProfile, share: f64) -> f64 {
    let decoding = if scan.columnar {
        let values = scan.columns.iter().map(|column| PARQUET_VALUE + PARQUET_BYTE * column.width);
        scan.rows * values.sum::<f64>()
    } else {
        scan.bytes as f64 * TEXT_BYTE
    };
    share * (decoding + scan.rows * ROW_PASSED_ON + scan.files as f64 * OPENING_A_FILE)
}

/// Decoding one row of an index's columns, given their stored widths.
pub fn index_row(widths: impl Iterator<Item = f64>) -> f64 {
    widths.map(|width| INDEX_VALUE + INDEX_BYTE * width).sum()
}

/// The chance that at least one of `tries` succeeds, if each does with `chance`.
///
/// So it is also the share of places that scattered rows fall in: 10 rows in 100 files hit
/// `at_least_once(0.01, 10.0)` of them, which is 9.6%.
pub fn at_least_once(chance: f64, tries: f64) -> f64 {
    1.0 - (1.0 - chance).powf(tries)
}

/// The work of serving a scan through one index. It is kept in parts, since a join or a LIMIT above
/// the scan may spare some of them.
#[derive(Debug, Clone, Default)]
pub struct Estimate {
    /// The cost that does not shrink with fewer keys, such as that of reading appended files.
    pub fixed: f64,
    /// The index rows that are decoded, and what each costs.
    pub rows_read: f64,
    pub per_row: f64,
    /// The rows that come out, before the query's own filter.
    pub rows: f64,
    /// Whether the scan's filters let the index leave out any rows.
    pub narrows: bool,
    /// The order in which it can give the rows, if any.
    pub sorted: Option<SortedBy>,
}

/// The order of an index's rows, and the counts from which the worth of that order follows.
#[derive(Debug, Clone)]
pub struct SortedBy {
    pub columns: Vec<String>,
    /// How many of the first columns the filters hold to one value.
    pub constant: usize,
    /// How many distinct values the first column has, the first two together, and so on.
    pub distinct: Vec<f64>,
    /// The rows of the whole index, whatever the filters.
    pub total_rows: f64,
    /// Whether runs have to be merged, and how many appended rows have to be sorted.
    pub merges: bool,
    pub unsorted_rows: f64,
}

impl Estimate {
    /// The cost of giving all the rows, in any order.
    pub fn cost(&self) -> f64 {
        self.fixed + self.rows_read * self.per_row + self.rows * ROW_PASSED_ON
    }

    /// The cost when a hash join wants only `share` of the first key's values, scattered evenly.
    ///
    /// A granule is read if it holds any wanted key, so the cost falls far more slowly than the
    /// share. With 10 rows for each key, a granule has about 205 keys, and 1% of the keys touch 87%
    /// of the granules.
    pub fn probed_cost(&self, share: f64) -> f64 {
        let Some(sorted) = &self.sorted else { return self.cost() };
        let all_keys = sorted.distinct[0];
        let keys_per_granule = GRANULE_ROWS as f64 * all_keys / sorted.total_rows.max(1.0);
        let touched = at_least_once(share, keys_per_granule.max(1.0));

        let per_row = touched * (ROW_TESTED + self.per_row * DECODING_IF_TOUCHED)
            + share * self.per_row * DECODING_IF_MATCHED;
        let reading = self.rows_read * per_row;
        let seeking = share * all_keys * KEY_SOUGHT;
        let passing_on = self.rows * share * ROW_PASSED_ON;

        // With that many keys, the scan can read everything instead.
        (self.fixed + reading + seeking + passing_on).min(self.cost())
    }

    /// What it costs on top to give the rows in order. One run with nothing appended has it free.
    pub fn ordering_cost(&self) -> f64 {
        let merged = self.sorted.as_ref().filter(|sorted| sorted.merges);
        merged.map_or(0.0, |sorted| self.rows * ROW_MERGED + sorted.unsorted_rows * ROW_SORTED)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole_index() -> Estimate {
        let sorted = SortedBy {
            columns: vec!["customer".into()],
            constant: 0,
            distinct: vec![1e6],
            total_rows: 1e7,
            merges: false,
            unsorted_rows: 0.0,
        };
        let per_row = index_row([5.0, 5.0].into_iter());
        Estimate { rows_read: 1e7, per_row, rows: 1e7, sorted: Some(sorted), ..Estimate::default() }
    }

    #[test]
    fn the_examples_in_the_docs_add_up() {
        let lookup = Estimate { rows_read: 2048.0, rows: 1000.0, ..whole_index() };
        assert_eq!(lookup.cost(), 10_240.0 + 3000.0);
        assert_eq!((1000.0 * at_least_once(0.01, 10.0)).round(), 96.0);
        assert_eq!((100.0 * at_least_once(0.01, 204.8)).round(), 87.0);
    }

    #[test]
    fn more_probe_keys_cost_more_but_never_more_than_reading_everything() {
        let index = Estimate { fixed: 500.0, ..whole_index() };
        let costs = [0.0, 1e-6, 1e-4, 1e-2, 0.5, 1.0].map(|share| index.probed_cost(share));
        assert!(costs.is_sorted(), "{costs:?}");
        assert_eq!(costs[0], index.fixed);
        assert_eq!(costs[5], index.cost());
    }
}
