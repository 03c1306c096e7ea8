//! The filter rule: a scan reads an index where that costs less than its source.

use crate::kind::cost;
use crate::planner::choose::{Choice, Chooser, OrderChoice, Probe, ScanChoice, Wanted, cheapest};
use crate::planner::outline::Col;

/// An index whose keys are of no use to a scan is still a compact copy, worth reading where it is
/// this much cheaper.
const GAIN_AS_A_COPY: f64 = 1.5;
/// A join's keys may turn out fewer than was thought, so of two like offers the one that can be
/// probed should win. Its cost is multiplied by this.
const PROBE_DISCOUNT: f64 = 0.9;

impl Chooser<'_> {
    /// The cheapest way to read a scan's rows in any order.
    pub fn scan(&self, scan: usize, probes: &[Probe]) -> Choice {
        let profile = &self.outline.scans[scan];
        let source = cost::source(profile, profile.unpruned);
        let is_worthwhile = |choice: &Choice| {
            let used = &choice.scans[0];
            let keys_help = self.estimates[scan][used.offer].narrows || !used.probes.is_empty();
            if profile.is_small() {
                keys_help
            } else {
                choice.cost * if keys_help { 1.0 } else { GAIN_AS_A_COPY } < source
            }
        };

        let offers = (0..self.estimates[scan].len()).map(|offer| self.take(scan, offer, probes));
        cheapest(offers.filter(is_worthwhile)).unwrap_or_else(|| Choice::costing(source))
    }

    /// The cheapest of the indexes that give a scan's rows in an order, if any does.
    pub fn sorted_scan(&self, scan: usize, wanted: Wanted, probes: &[Probe]) -> Option<Choice> {
        let columns = &self.outline.scans[scan].columns;
        let name = |col: &Col| (col.scan == scan).then(|| columns[col.column].name.as_str());
        let names = wanted.cols.iter().map(name).collect::<Option<Vec<_>>>()?;

        cheapest(self.estimates[scan].iter().enumerate().filter_map(|(offer, estimate)| {
            // Keys that are held to one value do not disturb the order of those after them: with
            // `a = 1`, an index on (a, b) is in the order of b. But it can only be cut by a.
            let sorted = estimate.sorted.as_ref()?;
            let most_skipped = if wanted.aligned { 0 } else { sorted.constant };
            let skipped = (0..=most_skipped).find(|&skip| {
                sorted.columns.get(skip..skip + names.len()).is_some_and(|keys| keys == names)
            })?;

            let mut choice = self.take(scan, offer, probes).plus(estimate.ordering_cost());
            choice.scans[0].order = Some(OrderChoice {
                depth: skipped + names.len(),
                descending: wanted.descending,
                cut_group: scan,
            });
            Some(choice)
        }))
    }

    /// The choice of one offer, with the probes that are on its first key.
    fn take(&self, scan: usize, offer: usize, probes: &[Probe]) -> Choice {
        let estimate = &self.estimates[scan][offer];
        let columns = &self.outline.scans[scan].columns;

        // The probe with the fewest keys decides how many rows are left.
        let mut ids = Vec::new();
        let mut share = 1_f64;
        if let Some(sorted) = &estimate.sorted {
            for probe in probes {
                if probe.col.scan == scan && columns[probe.col.column].name == sorted.columns[0] {
                    ids.push(probe.id);
                    share = share.min(probe.keys / sorted.distinct[0]);
                }
            }
        }

        let cost = match ids.is_empty() {
            true => estimate.cost(),
            false => PROBE_DISCOUNT * estimate.probed_cost(share),
        };
        let used = ScanChoice { scan, offer, order: None, probes: ids };
        Choice { cost, share, scans: vec![used], joins: Vec::new() }
    }
}
