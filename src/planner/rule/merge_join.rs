//! The join rule: two inputs that indexes give in the order of some of the join's keys are merged.

use super::hash_join::{ROW_JOINED, passed_down};
use crate::planner::choose::{Choice, Chooser, Method, Probe, Wanted, cheapest};
use crate::planner::outline::{Col, Gives, JoinNode, Node};

const ROW_COMPARED: f64 = 2.5;

impl Chooser<'_> {
    /// The result must also come in the order of `order`, if that has any columns.
    pub fn merge_join(
        &self,
        node: &Node,
        join: &JoinNode,
        order: &[Col],
        probes: &[Probe],
    ) -> Option<Choice> {
        if !order.is_empty() && matches!(join.gives, Gives::Outer(_)) {
            return None;
        }
        let probes = passed_down(join, probes);
        let attempt = |keys: &[usize]| {
            if keys.iter().zip(order).any(|(&key, col)| !join.keys[key].contains(&Some(*col))) {
                return None;
            }
            let input = |side: usize| {
                let cols =
                    keys.iter().map(|&key| join.keys[key][side]).collect::<Option<Vec<_>>>()?;
                self.sorted(
                    &join.inputs[side],
                    Wanted { cols: &cols, descending: false, aligned: true },
                    &probes,
                )
            };
            let left = input(0)?;
            let right = input(1)?;
            let rows = [join.inputs[0].rows * left.flow, join.inputs[1].rows * right.flow];
            // Pairs that agree on these keys are all made, though other keys may then reject them.
            let merged: Vec<_> = keys.iter().map(|&key| join.keys[key]).collect();
            let pairs = if keys.len() == join.keys.len() {
                node.rows
            } else {
                3.0 * rows[0] * rows[1] / self.outline.join_divisor(&merged, rows)
            };
            let mut choice =
                Choice::costing((rows[0] + rows[1]) * ROW_COMPARED + pairs * ROW_JOINED)
                    .and(left)
                    .and(right);
            let cut_group = choice.scans.first()?.scan;
            choice.joins.push((
                join.number,
                Method::Merge {
                    keys: keys.to_vec(),
                    cut_group,
                    larger_is_left: rows[0] >= rows[1],
                    rows: node.rows,
                },
            ));
            choice
                .scans
                .iter_mut()
                .filter_map(|scan| scan.order.as_mut())
                .for_each(|order| order.cut_group = cut_group);
            for (_, method) in &mut choice.joins {
                if let Method::Merge { cut_group: own, .. } = method {
                    *own = cut_group;
                }
            }
            Some(choice)
        };
        let mut found = self.arrangements(join.keys.len(), attempt);
        // More keys are never worse, whatever the estimates say.
        let most = found.iter().map(|(keys, _)| keys.len()).max()?;
        found.retain(|(keys, _)| keys.len() == most && most >= order.len());
        cheapest(found.into_iter().map(|(_, choice)| choice))
    }
}
