//! ORDER BY on a key prefix reads the index forward or backward, and with LIMIT only its first
//! pages.

use crate::kind::cost::ROW_SORTED;
use crate::planner::choose::{Choice, Chooser, Wanted, cheapest};
use crate::planner::outline::{Col, Node};

/// Comparing a row with the best few so far, as a sort with LIMIT does.
const ROW_RANKED: f64 = 4.0;
/// Taking a row from the heads of the sorted partitions.
const ROW_MERGED: f64 = 15.0;
/// Each partition decodes about this much before it can stop.
const LEAST_ROWS: f64 = 32_768.0;
/// The rows that are read for each one that LIMIT wants, since a filter may reject many.
const ROWS_READ_PER_RESULT: f64 = 2.0;
/// The share of the rows that have one value of a key whose distinct values are not counted.
const UNKNOWN_TIES: f64 = 0.01;

impl Chooser<'_> {
    /// `keys` are the first sort keys, and `whole` says that they are all of them.
    pub fn sort(
        &self,
        input: &Node,
        keys: &[Col],
        whole: bool,
        descending: bool,
        limit: Option<f64>,
    ) -> Choice {
        let sorting = input.rows * if limit.is_some() { ROW_RANKED } else { ROW_SORTED };
        let plain = self.best(input, &[]).plus(sorting);

        // An index may give the order of all the keys, or only of the first few.
        let by_index = (1..=keys.len()).rev().filter_map(|depth| {
            let wanted = Wanted { cols: &keys[..depth], descending, aligned: false };
            let choice = self.sorted(input, wanted, &[])?;
            let is_whole = whole && depth == keys.len();
            let cost = match limit {
                Some(limit) => {
                    // Rows that tie on a mere prefix must all be read.
                    let ties = if is_whole { 0.0 } else { self.share_of_one_value(keys[0]) };
                    let share = ROWS_READ_PER_RESULT * limit / input.rows + ties;
                    self.cost_if_stopped(&choice, sorting, share)
                }
                None if is_whole => choice.cost + input.rows * ROW_MERGED,
                None => return None,
            };
            Some(Choice { cost, ..choice })
        });
        self.prefer_if_no_loss(input, cheapest(by_index), plain)
    }

    fn share_of_one_value(&self, key: Col) -> f64 {
        self.outline.distinct(key).map_or(UNKNOWN_TIES, |values| 1.0 / values)
    }

    /// What a choice and its `sorting` cost if they stop after `share` of the rows. The fixed costs
    /// of its scans are still paid in full.
    fn cost_if_stopped(&self, choice: &Choice, sorting: f64, share: f64) -> f64 {
        let estimates = || choice.scans.iter().map(|used| &self.estimates[used.scan][used.offer]);
        let fixed: f64 = estimates().map(|estimate| estimate.fixed).sum();
        let least = estimates().map(|estimate| LEAST_ROWS / estimate.rows_read.max(1.0));
        let share = (share + least.fold(0.0, f64::max)).min(1.0);
        fixed + (choice.cost - fixed + sorting) * share
    }
}
