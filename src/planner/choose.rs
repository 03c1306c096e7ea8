//! Picks the cheapest way through an outline: an index or the source for each scan, and a method
//! for each join.
//!
//! The search goes down the outline, and asks each node one of two questions:
//!
//! - [`Chooser::best`]: what is the cheapest way to get your rows, in any order?
//! - [`Chooser::sorted`]: and in this order, with no sorting, if indexes allow that?
//!
//! The node's [rule](super::rule) answers by asking its inputs in turn, and adding its own work. A
//! question also carries the [`Probe`]s of the hash joins above, since they make a scan cheaper.
//!
//! Take `customers c JOIN orders o ON c.id = o.customer`, with an index on each of those columns:
//!
//! 1. As a merge join, it asks both scans for `sorted`. Each answers with its index.
//! 2. As a hash join, it asks the smaller side, `customers`, for `best`. Then it asks `orders` for
//!    `best`, with a probe: only so many values of `o.customer` are wanted. `orders` compares
//!    looking those up in its index with reading its source.
//! 3. The cheaper of the two wins. If a filter leaves 10 customers, that is the hash join, which
//!    reads a few pages. With all of them it is the merge, which builds no hash table.
//!
//! Costs are in the unit of [`kind::cost`](crate::kind::cost), which prices the scans. Like the
//! constants there, those of the rules are estimates.

use super::outline::{Col, Node, Op, Outline};
use crate::kind::Estimate;

/// The search for key orders stops once it has found this many, since n keys have over n! of them.
const MOST_KEY_ORDERS: usize = 64;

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

/// The index that one scan reads, and how.
#[derive(Debug, Clone)]
pub struct ScanChoice {
    /// Positions in the outline's scans, and in that scan's offers.
    pub scan: usize,
    pub offer: usize,
    pub order: Option<OrderChoice>,
    pub probes: Vec<ProbeId>,
}

/// The order in which a scan has to give its rows.
#[derive(Debug, Clone, Copy)]
pub struct OrderChoice {
    /// By how many of the index's keys.
    pub depth: usize,
    pub descending: bool,
    /// The scans and merge joins of one group are cut into partitions at the same keys. A group is
    /// named by the position of one of its scans.
    pub cut_group: usize,
}

/// How a join is run.
#[derive(Debug, Clone)]
pub enum Method {
    /// `keys` are positions among the join's, in the order of both inputs. The others are checked
    /// as a filter.
    Merge { keys: Vec<usize>, cut_group: usize, larger_is_left: bool, rows: f64 },
    /// `shared` is one table for all partitions.
    Hash { build_left: bool, shared: bool },
}

/// One way to get the rows of a node, with all that is below it.
#[derive(Debug, Clone, Default)]
pub struct Choice {
    pub cost: f64,
    /// The share of the node's rows that the probes from above leave.
    pub share: f64,
    /// The scans that use an index. Any other reads its source.
    pub scans: Vec<ScanChoice>,
    /// The method of each join, by its number.
    pub joins: Vec<(usize, Method)>,
}

impl Choice {
    /// Work that uses no index and no join.
    pub fn costing(cost: f64) -> Self {
        Self { cost, share: 1.0, ..Self::default() }
    }

    /// Both, at the sum of their costs. The share is that of `self`.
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

/// What the search knows. Each rule adds its methods to this.
pub struct Chooser<'a> {
    pub outline: &'a Outline,
    /// For each scan, what its indexes offer.
    pub estimates: &'a [Vec<Estimate>],
    pub threads: f64,
}

/// The cheapest way to run a query and its subqueries.
pub fn choose(outline: &Outline, estimates: &[Vec<Estimate>], threads: usize) -> Choice {
    let chooser = Chooser { outline, estimates, threads: threads as f64 };
    outline.roots.iter().fold(Choice::costing(0.0), |all, root| all.and(chooser.best(root, &[])))
}

impl Chooser<'_> {
    /// The cheapest way to get a node's rows in any order.
    pub fn best(&self, node: &Node, probes: &[Probe]) -> Choice {
        match &node.op {
            Op::Scan(scan) => self.scan(*scan, probes),
            Op::Join(join) => {
                let merged = self.merge_join(node, join, &[], probes);
                self.prefer(node, merged, self.hash_join(node, join, probes))
            }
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

    /// The cheaper of two ways, except that on small sources the one by key order always wins, so
    /// that people can watch an index work on toy data.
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
        let loses_nothing = |by_order: &Choice| {
            plain.scans.iter().all(|used| keeps(by_order, used)) || !self.is_small(node)
        };
        let by_order = by_order.filter(loses_nothing);
        self.prefer(node, by_order, plain)
    }

    /// Whether every source below a node is under the cost threshold.
    fn is_small(&self, node: &Node) -> bool {
        !node.any_scan(&|scan| !self.outline.scans[scan].is_small())
    }

    /// The orders of some of `count` keys for which `attempt` gives a choice.
    ///
    /// An order is tried only if it worked without its last key. So with an index on keys 1 and 0 of
    /// three, the attempts are `[0]`, `[1]`, `[2]`, `[1, 0]`, `[1, 2]` and `[1, 0, 2]`.
    pub fn key_orders(
        &self,
        count: usize,
        mut attempt: impl FnMut(&[usize]) -> Option<Choice>,
    ) -> Vec<(Vec<usize>, Choice)> {
        let mut found = Vec::new();
        let mut pending = vec![Vec::new()];
        while let Some(start) = pending.pop().filter(|_| found.len() < MOST_KEY_ORDERS) {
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
