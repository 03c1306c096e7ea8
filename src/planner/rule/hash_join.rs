//! A hash join builds on its smaller side, and that side's keys probe any index on the other.

use crate::planner::choose::{Choice, Chooser, Method, Probe};
use crate::planner::outline::{Gives, JoinNode, Node, Side};

const ROW_BUILT: f64 = 25.0;
const ROW_SHUFFLED: f64 = 12.0;
/// Past this many rows a hash table leaves the processor's cache.
const CACHED_ROWS: f64 = 500_000.0;
pub const ROW_JOINED: f64 = 3.0;

impl Chooser<'_> {
    pub fn hash_join(&self, node: &Node, join: &JoinNode, probes: &[Probe]) -> Choice {
        let build = usize::from(join.inputs[1].rows < join.inputs[0].rows);
        let builder = &join.inputs[build];
        let prober = &join.inputs[1 - build];
        let mut probes = passed_down(join, probes);
        let keeps_unmatched = match join.gives {
            Gives::Pairs | Gives::Matched(_) => false,
            Gives::Outer(side) => side.is_none_or(|side| side as usize != build),
            Gives::Unmatched(side) => side as usize != build,
        };
        let built = self.best(builder, &probes);
        for (position, key) in join.keys.iter().enumerate().filter(|_| !keeps_unmatched) {
            let values =
                key[build].and_then(|col| self.outline.distinct(col)).unwrap_or(f64::INFINITY);
            let probe = |col| Probe {
                id: (join.number, position),
                col,
                keys: values.min(builder.rows * built.flow),
            };
            probes.extend(key[1 - build].map(probe));
        }
        let probed = self.best(prober, &probes);
        let build_rows = builder.rows * built.flow;
        let probe_rows = prober.rows * probed.flow;
        let cost = build_rows * ROW_BUILT
            + probe_rows * if build_rows > CACHED_ROWS { 16.0 } else { 6.0 }
            + node.rows * ROW_JOINED;
        // One table is built by one thread. A table for each partition is built by all, after both
        // sides are shuffled.
        let shared = build_rows * ROW_BUILT * (self.threads - 1.0)
            <= (build_rows + probe_rows) * ROW_SHUFFLED;
        let mut choice = Choice::costing(cost).and(built).and(probed);
        choice.joins.push((join.number, Method::Hash { build_left: build == 0, shared }));
        choice
    }
}

/// The probes from above a join that hold below it: those on a side whose rows come out as they
/// are, and the same on the columns that the join holds equal to theirs.
pub fn passed_down(join: &JoinNode, probes: &[Probe]) -> Vec<Probe> {
    let mut below = Vec::new();
    for probe in probes {
        let Some(side) = [Side::Left, Side::Right]
            .into_iter()
            .find(|&side| join.inputs[side as usize].any_scan(&|scan| scan == probe.col.scan))
        else {
            continue;
        };
        let passes = match join.gives {
            Gives::Pairs => true,
            Gives::Outer(kept) => kept == Some(side),
            Gives::Matched(kept) | Gives::Unmatched(kept) => kept == side,
        };
        if passes {
            let twins = join
                .keys
                .iter()
                .filter(|key| key[side as usize] == Some(probe.col))
                .filter_map(|key| key[1 - side as usize]);
            below.extend(twins.map(|col| Probe { col, ..*probe }).chain([*probe]));
        }
    }
    below
}
