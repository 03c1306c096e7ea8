//! GROUP BY and DISTINCT on a key prefix stream: each group is done when the next begins, and no
//! row is shuffled. That beats hashing once the groups are many.

use crate::planner::choose::{Choice, Chooser, Probe, Wanted, cheapest};
use crate::planner::outline::{Col, Node};

/// Adding a row to the group that is open.
const ROW_STREAMED: f64 = 12.0;
/// Adding a row to a hash table of up to `CACHED_GROUPS` groups, and to a larger one.
const ROW_HASHED: f64 = 8.0;
const ROW_HASHED_UNCACHED: f64 = 40.0;
/// Past this many groups a hash table leaves the processor's cache, and partial results are
/// shuffled at length.
const CACHED_GROUPS: f64 = 100_000.0;

impl Chooser<'_> {
    /// `keys` has `None` for a key that is no plain column of a scan.
    pub fn group(
        &self,
        node: &Node,
        input: &Node,
        keys: &[Option<Col>],
        probes: &[Probe],
    ) -> Choice {
        // A probe on a key drops whole groups, so it may pass down. Any other would change sums.
        let is_on_a_key = |probe: &&Probe| keys.contains(&Some(probe.col));
        let probes: Vec<_> = probes.iter().filter(is_on_a_key).copied().collect();
        let grouped = |choice: Choice, per_row: f64| {
            let cost = input.rows * choice.share * per_row;
            choice.plus(cost)
        };

        // Streaming: any order of any of the keys will do. Of two that cost the same, the longer is
        // better, so each key takes a trifle off.
        let sorted_by = |order: &[usize]| {
            let cols = order.iter().map(|&key| keys[key]).collect::<Option<Vec<_>>>()?;
            self.sorted(input, Wanted { cols: &cols, descending: false, aligned: false }, &probes)
        };
        let streamed = self
            .key_orders(keys.len(), sorted_by)
            .into_iter()
            .map(|(order, choice)| grouped(choice, ROW_STREAMED).plus(-(order.len() as f64)));

        // Hashing: the input may come in any order.
        let unsorted = self.best(input, &probes);
        let groups = node.rows * unsorted.share;
        let per_row = if groups > CACHED_GROUPS { ROW_HASHED_UNCACHED } else { ROW_HASHED };
        self.prefer_if_no_loss(node, cheapest(streamed), grouped(unsorted, per_row))
    }
}
