//! ORDER BY on a key prefix reads the index forward or backward, and with LIMIT only its first
//! pages.

use crate::kind::cost::ROW_SORTED;
use crate::planner::choose::{Choice, Chooser, Wanted, cheapest};
use crate::planner::outline::{Col, Node};

const ROW_RANKED: f64 = 4.0;
const ROW_MERGED: f64 = 15.0;
/// Each partition decodes about this much before it can stop.
const LEAST_ROWS: f64 = 32_768.0;

impl Chooser<'_> {
    pub fn sort(
        &self,
        input: &Node,
        keys: &[Col],
        whole: bool,
        descending: bool,
        limit: Option<f64>,
    ) -> Choice {
        let sorting = input.rows * if limit.is_some() { ROW_RANKED } else { ROW_SORTED };
        let by_index = (1..=keys.len()).rev().filter_map(|depth| {
            let is_whole = whole && depth == keys.len();
            let choice = self.sorted(
                input,
                Wanted { cols: &keys[..depth], descending, aligned: false },
                &[],
            )?;
            let cost = match limit {
                Some(limit) => {
                    let estimates =
                        || choice.scans.iter().map(|used| &self.estimates[used.scan][used.offer]);
                    let fixed: f64 = estimates().map(|estimate| estimate.fixed).sum();
                    // Rows that tie on a mere prefix must all be read, and a filter may reject most
                    // rows.
                    let ties = if is_whole {
                        0.0
                    } else {
                        self.outline.distinct(keys[0]).map_or(0.01, |values| 1.0 / values)
                    };
                    let least = estimates()
                        .map(|estimate| LEAST_ROWS / estimate.rows_read.max(1.0))
                        .fold(0.0, f64::max);
                    fixed
                        + (choice.cost - fixed + sorting)
                            * (2.0 * limit / input.rows + ties + least).min(1.0)
                }
                None if is_whole => choice.cost + input.rows * ROW_MERGED,
                None => return None,
            };
            Some(Choice { cost, ..choice })
        });
        let plain = self.best(input, &[]).plus(sorting);
        self.prefer_if_no_loss(input, cheapest(by_index), plain)
    }
}
