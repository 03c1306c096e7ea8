//! GROUP BY and DISTINCT on a key prefix stream: each group is done when the next begins, and no
//! row is shuffled.

use crate::planner::choose::{Choice, Chooser, Probe, Wanted, cheapest};
use crate::planner::outline::{Col, Node};

const ROW_STREAMED: f64 = 12.0;
/// Past this many groups a hash table leaves the processor's cache, and partial results are
/// shuffled at length.
const CACHED_GROUPS: f64 = 100_000.0;

impl Chooser<'_> {
    pub fn group(
        &self,
        node: &Node,
        input: &Node,
        keys: &[Option<Col>],
        probes: &[Probe],
    ) -> Choice {
        let probes: Vec<_> =
            probes.iter().filter(|probe| keys.contains(&Some(probe.col))).copied().collect();
        let grouped = |choice: Choice, per_row: f64| {
            let cost = input.rows * choice.flow * per_row;
            choice.plus(cost)
        };
        let attempt = |order: &[usize]| {
            let cols = order.iter().map(|&key| keys[key]).collect::<Option<Vec<_>>>()?;
            self.sorted(input, Wanted { cols: &cols, descending: false, aligned: false }, &probes)
        };
        // Of two orders that cost the same, the longer is better.
        let streamed = self
            .arrangements(keys.len(), attempt)
            .into_iter()
            .map(|(order, choice)| grouped(choice, ROW_STREAMED).plus(-(order.len() as f64)));
        let hashed = self.best(input, &probes);
        let per_row = if node.rows * hashed.flow > CACHED_GROUPS { 40.0 } else { 8.0 };
        let hashed = grouped(hashed, per_row);
        self.prefer_if_no_loss(node, cheapest(streamed), hashed)
    }
}
