//! A hash join builds on its smaller side, and that side's keys probe any index on the other.

use crate::planner::choose::{Choice, Chooser, Method, Probe};
use crate::planner::outline::{Gives, JoinNode, Node, Side};

/// Adding a row to a hash table.
const ROW_BUILT: f64 = 25.0;
/// Looking a row up in a hash table of up to `CACHED_ROWS` rows, and in a larger one.
const ROW_LOOKED_UP: f64 = 6.0;
const ROW_LOOKED_UP_UNCACHED: f64 = 16.0;
/// Past this many rows a hash table leaves the processor's cache.
const CACHED_ROWS: f64 = 500_000.0;
/// Sending a row to the partition that its key's hash names.
const ROW_SHUFFLED: f64 = 12.0;
/// Putting together a row of any join's result.
pub const ROW_JOINED: f64 = 3.0;

impl Chooser<'_> {
    /// The cost of a hash join, with the cheapest way to each of its inputs.
    pub fn hash_join(&self, node: &Node, join: &JoinNode, probes: &[Probe]) -> Choice {
        // 1. The side with fewer rows builds the table.
        let build = usize::from(join.inputs[1].rows < join.inputs[0].rows);
        let build_input = &join.inputs[build];
        let probe_input = &join.inputs[1 - build];
        let mut probes = passed_down(join, probes);
        let built = self.best(build_input, &probes);
        let build_rows = build_input.rows * built.share;

        // 2. Its keys tell the other side which rows to skip, unless the join gives that side's
        //    unmatched rows too.
        let keeps_unmatched = match join.gives {
            Gives::Pairs | Gives::Matched(_) => false,
            Gives::Outer(side) => side.is_none_or(|side| side as usize != build),
            Gives::Unmatched(side) => side as usize != build,
        };
        for (position, key) in join.keys.iter().enumerate().filter(|_| !keeps_unmatched) {
            let distinct = key[build].and_then(|col| self.outline.distinct(col));
            let keys = distinct.unwrap_or(f64::INFINITY).min(build_rows);
            probes.extend(key[1 - build].map(|col| Probe {
                id: (join.number, position),
                col,
                keys,
            }));
        }
        let probed = self.best(probe_input, &probes);
        let probe_rows = probe_input.rows * probed.share;

        // 3. Add the join's own work.
        let per_lookup =
            if build_rows > CACHED_ROWS { ROW_LOOKED_UP_UNCACHED } else { ROW_LOOKED_UP };
        let cost = build_rows * ROW_BUILT + probe_rows * per_lookup + node.rows * ROW_JOINED;
        let mut choice = Choice::costing(cost).and(built).and(probed);

        // 4. One shared table is built by one thread while the others wait. A table for each
        //    partition is built by all, but only after both sides are shuffled.
        let waiting = build_rows * ROW_BUILT * (self.threads - 1.0);
        let shared = waiting <= (build_rows + probe_rows) * ROW_SHUFFLED;
        choice.joins.push((join.number, Method::Hash { build_left: build == 0, shared }));
        choice
    }
}

/// The probes from above a join that hold below it: those on a side whose rows come out as they
/// are, and the same on the columns that the join holds equal to theirs.
pub fn passed_down(join: &JoinNode, probes: &[Probe]) -> Vec<Probe> {
    let mut below = Vec::new();
    for probe in probes {
        let has_column =
            |side: &Side| join.inputs[*side as usize].any_scan(&|scan| scan == probe.col.scan);
        let Some(side) = [Side::Left, Side::Right].into_iter().find(has_column) else { continue };

        // Dropping rows of a side that may be padded with NULLs would make new unmatched rows.
        let passes = match join.gives {
            Gives::Pairs => true,
            Gives::Outer(kept) => kept == Some(side),
            Gives::Matched(kept) | Gives::Unmatched(kept) => kept == side,
        };
        if passes {
            // With `a = b`, the values that are wanted of `a` are all that is wanted of `b`.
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
