//! Picks the cheapest way through an outline: an index or the source for each scan, and a method
//! for each join.

use super::outline::{Col, Node, Op, Outline};
use crate::kind::Estimate;

/// A hash join's key, by the join's number and the key's position.
pub type ProbeId = (usize, usize);

/// Rows whose value in a column is not among a hash join's build keys are of no use above.
#[derive(Debug, Clone, Copy)]
pub struct Probe {
    pub id: ProbeId,
    pub col: Col,
    /// About how many keys there will be.
    pub keys: f64,
}

/// An order that is asked of a node.
#[derive(Debug, Clone, Copy)]
pub struct Wanted<'a> {
    pub cols: &'a [Col],
    pub descending: bool,
    /// Whether partitions must be cut by the first of `cols` too, as a merge join needs.
    pub aligned: bool,
}

#[derive(Debug, Clone)]
pub struct ScanChoice {
    pub scan: usize,
    pub offer: usize,
    pub order: Option<OrderChoice>,
    pub probes: Vec<ProbeId>,
}

#[derive(Debug, Clone, Copy)]
pub struct OrderChoice {
    pub depth: usize,
    pub descending: bool,
    /// Scans and merge joins of one cut_group are cut at the same keys. A cut_group is named by one of its
    /// scans.
    pub cut_group: usize,
}

#[derive(Debug, Clone)]
pub enum Method {
    /// `keys` are positions among the join's, in the order of both inputs. The others are checked
    /// as a filter.
    Merge { keys: Vec<usize>, cut_group: usize, larger_is_left: bool, rows: f64 },
    /// `shared` is one table for all partitions.
    Hash { build_left: bool, shared: bool },
}

#[derive(Debug, Clone, Default)]
pub struct Choice {
    pub cost: f64,
    /// The share of the node's rows that the probes from above leave.
    pub flow: f64,
    /// Those that use an index.
    pub scans: Vec<ScanChoice>,
    pub joins: Vec<(usize, Method)>,
}

impl Choice {
    pub fn costing(cost: f64) -> Self {
        Self { cost, flow: 1.0, ..Self::default() }
    }

    pub fn and(mut self, mut other: Self) -> Self {
        self.scans.append(&mut other.scans);
        self.joins.append(&mut other.joins);
        Self { cost: self.cost + other.cost, ..self }
    }

    pub fn plus(self, cost: f64) -> Self {
        Self { cost: self.cost + cost, ..self }
    }
}

pub fn cheapest(choices: impl IntoIterator<Item = Choice>) -> Option<Choice> {
    choices.into_iter().min_by(|a, b| a.cost.total_cmp(&b.cost))
}

pub struct Chooser<'a> {
    pub outline: &'a Outline,
    /// For each scan, what its indexes offer.
    pub estimates: &'a [Vec<Estimate>],
    pub threads: f64,
}

pub fn choose(outline: &Outline, estimates: &[Vec<Estimate>], threads: usize) -> Choice {
    let chooser = Chooser { outline, estimates, threads: threads as f64 };
    outline.roots.iter().fold(Choice::costing(0.0), |all, root| all.and(chooser.best(root, &[])))
}

impl Chooser<'_> {
    pub fn best(&self, node: &Node, probes: &[Probe]) -> Choice {
        match &node.op {
            Op::Scan(scan) => self.scan(*scan, probes),
            Op::Join(join) => self.prefer(
                node,
                self.merge_join(node, join, &[], probes),
                self.hash_join(node, join, probes),
            ),
            Op::Group { input, keys } => self.group(node, input, keys, probes),
            Op::Sort { input, keys, whole, descending, limit } => {
                self.sort(input, keys, *whole, *descending, *limit)
            }
            Op::Other(inputs) => inputs
                .iter()
                .fold(Choice::costing(0.0), |all, input| all.and(self.best(input, &[]))),
        }
    }

    /// The cheapest way to get a node's rows in an order with no sorting, if there is one.
    pub fn sorted(&self, node: &Node, wanted: Wanted, probes: &[Probe]) -> Option<Choice> {
        match &node.op {
            Op::Scan(scan) => self.sorted_scan(*scan, wanted, probes),
            Op::Join(join) if !wanted.descending => {
                self.merge_join(node, join, wanted.cols, probes)
            }
            _ => None,
        }
    }

    /// The cheaper of two ways, except that on small sources the one by key order always wins.
    pub fn prefer(&self, node: &Node, by_order: Option<Choice>, plain: Choice) -> Choice {
        by_order
            .filter(|by_order| self.is_small(node) || by_order.cost < plain.cost)
            .unwrap_or(plain)
    }

    /// The same, but an order must not cost a small source the index that a filter or a join has a
    /// use for.
    pub fn prefer_if_no_loss(
        &self,
        node: &Node,
        by_order: Option<Choice>,
        plain: Choice,
    ) -> Choice {
        let keeps = |by_order: &Choice, used: &ScanChoice| {
            by_order.scans.iter().any(|own| (own.scan, own.offer) == (used.scan, used.offer))
        };
        self.prefer(
            node,
            by_order.filter(|by_order| {
                plain.scans.iter().all(|used| keeps(by_order, used)) || !self.is_small(node)
            }),
            plain,
        )
    }

    fn is_small(&self, node: &Node) -> bool {
        !node.any_scan(&|scan| !self.outline.scans[scan].is_small())
    }

    /// Tries every list of distinct positions below `count` that starts with a list for which
    /// `attempt` gave a choice.
    pub fn arrangements(
        &self,
        count: usize,
        mut attempt: impl FnMut(&[usize]) -> Option<Choice>,
    ) -> Vec<(Vec<usize>, Choice)> {
        let mut found = Vec::new();
        let mut pending = vec![Vec::new()];
        while let Some(start) = pending.pop().filter(|_| found.len() < 64) {
            for next in (0..count).filter(|next| !start.contains(next)) {
                let list = [start.as_slice(), &[next]].concat();
                if let Some(choice) = attempt(&list) {
                    pending.push(list.clone());
                    found.push((list, choice));
                }
            }
        }
        found
    }
}
