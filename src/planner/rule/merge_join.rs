//! The join rule: two inputs that indexes give in the order of some of the join's keys are merged.

use super::hash_join::{ROW_JOINED, passed_down};
use crate::planner::choose::{Choice, Chooser, Method, Probe, Wanted, cheapest};
use crate::planner::outline::{Col, Gives, JoinNode, Node};

/// Stepping past a row of either side.
const ROW_COMPARED: f64 = 2.5;
/// How many times more a pair costs if the join's other keys are then checked as a filter.
const FILTERED_PAIR_FACTOR: f64 = 3.0;

impl Chooser<'_> {
    /// The cheapest merge of a join's inputs, if indexes allow one. The result must also come in
    /// the order of `order`, if that has any columns.
    pub fn merge_join(
        &self,
        node: &Node,
        join: &JoinNode,
        order: &[Col],
        probes: &[Probe],
    ) -> Option<Choice> {
        // An outer join gives its unmatched rows late, so it keeps no order.
        if !order.is_empty() && matches!(join.gives, Gives::Outer(_)) {
            return None;
        }

        // The join's keys may be merged in any order that starts as `order` does.
        let probes = passed_down(join, probes);
        let mut found = self.key_orders(join.keys.len(), |keys| {
            let fits =
                keys.iter().zip(order).all(|(&key, col)| join.keys[key].contains(&Some(*col)));
            fits.then(|| self.merge_by(node, join, keys, &probes)).flatten()
        });

        // More keys are never worse, whatever the estimates say.
        let most = found.iter().map(|(keys, _)| keys.len()).max()?;
        found.retain(|(keys, _)| keys.len() == most && most >= order.len());
        cheapest(found.into_iter().map(|(_, choice)| choice))
    }

    /// The merge by these of the join's keys, if both inputs can come in their order.
    fn merge_by(
        &self,
        node: &Node,
        join: &JoinNode,
        keys: &[usize],
        probes: &[Probe],
    ) -> Option<Choice> {
        let input = |side: usize| {
            let cols = keys.iter().map(|&key| join.keys[key][side]).collect::<Option<Vec<_>>>()?;
            let wanted = Wanted { cols: &cols, descending: false, aligned: true };
            self.sorted(&join.inputs[side], wanted, probes)
        };
        let left = input(0)?;
        let right = input(1)?;

        // Pairs that agree on these keys are all made, though other keys may then reject them.
        let rows = [join.inputs[0].rows * left.share, join.inputs[1].rows * right.share];
        let pairs = if keys.len() == join.keys.len() {
            node.rows
        } else {
            let merged: Vec<_> = keys.iter().map(|&key| join.keys[key]).collect();
            FILTERED_PAIR_FACTOR * rows[0] * rows[1] / self.outline.join_divisor(&merged, rows)
        };
        let cost = (rows[0] + rows[1]) * ROW_COMPARED + pairs * ROW_JOINED;
        let mut choice = Choice::costing(cost).and(left).and(right);

        // Partition n of one side meets only partition n of the other, so all the scans and merge
        // joins below must be cut at the same keys.
        let cut_group = choice.scans.first()?.scan;
        for order in choice.scans.iter_mut().filter_map(|scan| scan.order.as_mut()) {
            order.cut_group = cut_group;
        }
        for (_, method) in &mut choice.joins {
            if let Method::Merge { cut_group: own, .. } = method {
                *own = cut_group;
            }
        }

        let larger_is_left = rows[0] >= rows[1];
        let method =
            Method::Merge { keys: keys.to_vec(), cut_group, larger_is_left, rows: node.rows };
        choice.joins.push((join.number, method));
        Some(choice)
    }
}
