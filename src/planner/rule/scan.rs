//! The filter rule: a scan reads an index where that costs less than its source.

use crate::kind::{Estimate, cost};
use crate::planner::choose::{Choice, Chooser, OrderChoice, Probe, ScanChoice, Wanted, cheapest};
use crate::planner::outline::Col;

/// An index whose keys are of no use to a scan is still a compact copy, worth reading where it is
/// this much cheaper.
const GAIN_AS_A_COPY: f64 = 1.5;

impl Chooser<'_> {
    pub fn scan(&self, scan: usize, probes: &[Probe]) -> Choice {
        let profile = &self.outline.scans[scan];
        let source = cost::source(profile, profile.unpruned);
        let offers = (0..self.estimates[scan].len()).map(|offer| self.take(scan, offer, probes));
        let worthwhile = offers.filter(|choice| {
            let applies = choice
                .scans
                .iter()
                .any(|used| self.estimates[scan][used.offer].narrows || !used.probes.is_empty());
            if profile.is_small() {
                applies
            } else {
                choice.cost * if applies { 1.0 } else { GAIN_AS_A_COPY } < source
            }
        });
        cheapest(worthwhile).unwrap_or_else(|| Choice::costing(source))
    }

    pub fn sorted_scan(&self, scan: usize, wanted: Wanted, probes: &[Probe]) -> Option<Choice> {
        let columns = &self.outline.scans[scan].columns;
        let name = |col: &Col| (col.scan == scan).then(|| columns[col.column].name.as_str());
        let names = wanted.cols.iter().map(name).collect::<Option<Vec<_>>>()?;
        cheapest(self.estimates[scan].iter().enumerate().filter_map(|(offer, estimate)| {
            let sorted = estimate.sorted.as_ref()?;
            // Keys that are held to one value do not disturb the order of those after them.
            let mut skips = 0..=if wanted.aligned { 0 } else { sorted.constant };
            let skip = skips.find(|&skip| {
                sorted.columns.get(skip..skip + names.len()).is_some_and(|keys| keys == names)
            })?;
            let mut choice = self.take(scan, offer, probes).plus(estimate.ordering_cost());
            choice.scans[0].order = Some(OrderChoice {
                depth: skip + names.len(),
                descending: wanted.descending,
                cut_group: scan,
            });
            Some(choice)
        }))
    }

    /// Takes an offer, with the probes that are on its first key.
    fn take(&self, scan: usize, offer: usize, probes: &[Probe]) -> Choice {
        let estimate: &Estimate = &self.estimates[scan][offer];
        let mut ids = Vec::new();
        let mut flow = 1_f64;
        if let Some(sorted) = &estimate.sorted {
            let columns = &self.outline.scans[scan].columns;
            for probe in probes.iter().filter(|probe| {
                probe.col.scan == scan && columns[probe.col.column].name == sorted.columns[0]
            }) {
                ids.push(probe.id);
                flow = flow.min(probe.keys / sorted.distinct[0]);
            }
        }
        // The keys may turn out fewer than was thought, so of two like offers the one that can be
        // probed wins.
        let cost = if ids.is_empty() { estimate.cost() } else { 0.9 * estimate.probed_cost(flow) };
        Choice {
            cost,
            flow,
            scans: vec![ScanChoice { scan, offer, order: None, probes: ids }],
            joins: Vec::new(),
        }
    }
}
