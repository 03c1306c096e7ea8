//! A query reduced to what the choice of indexes depends on: its scans, joins, groups and sorts,
//! with their sizes.
//!
//! It holds no literal value, so the workload record stores it as it is. Filters and projections
//! leave no node, since they keep their rows' order and partitions.

mod builder;

pub use builder::{Builder, origin};
use serde::{Deserialize, Serialize};

use crate::kind::ScanProfile;

/// An equality that is not between two columns is taken to keep one pair in this many. It is an
/// estimate.
const COMPUTED_KEY_DIVISOR: f64 = 3.0;

/// Only so many of a node's keys are considered for an index. Each makes a candidate that is as wide
/// as the scan, so all the keys of a wide `DISTINCT *` would take quadratic time.
const MOST_ORDER_KEYS: usize = 16;

/// A column of a scan, by position in the outline and in that scan's profile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Col {
    pub scan: usize,
    pub column: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Side {
    Left,
    Right,
}

/// Which rows a join gives. A join that does not compare by plain equality is not one of these.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Gives {
    Pairs,
    /// Pairs, and the unmatched rows of one side, or with `None`, of both.
    Outer(Option<Side>),
    Matched(Side),
    /// The unmatched rows of a side, or all of them with a mark.
    Unmatched(Side),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct JoinNode {
    /// Joins are numbered in the order in which a walk from the leaves up meets them.
    pub number: usize,
    pub gives: Gives,
    pub inputs: Box<[Node; 2]>,
    /// For each equality, its two sides, where they are a scan's column as it is or widened.
    pub keys: Vec<[Option<Col>; 2]>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Op {
    Scan(usize),
    Join(JoinNode),
    Group {
        input: Box<Node>,
        keys: Vec<Option<Col>>,
    },
    /// `keys` are the first sort keys, as far as an index could give their order. `whole` if that
    /// is all of them.
    Sort {
        input: Box<Node>,
        keys: Vec<Col>,
        whole: bool,
        descending: bool,
        limit: Option<f64>,
    },
    Other(Vec<Node>),
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Node {
    pub op: Op,
    pub rows: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Outline {
    /// In the order in which a walk from the leaves up meets them.
    pub scans: Vec<ScanProfile>,
    /// The subqueries that run by themselves, and last the query.
    pub roots: Vec<Node>,
}

impl Node {
    pub fn inputs(&self) -> &[Node] {
        match &self.op {
            Op::Scan(_) => &[],
            Op::Join(join) => &*join.inputs,
            Op::Group { input, .. } | Op::Sort { input, .. } => std::slice::from_ref(input),
            Op::Other(inputs) => inputs,
        }
    }

    pub fn any_scan(&self, test: &impl Fn(usize) -> bool) -> bool {
        matches!(self.op, Op::Scan(scan) if test(scan))
            || self.inputs().iter().any(|input| input.any_scan(test))
    }
}

impl Outline {
    /// The lists of a scan's columns by which the query joins, groups or sorts.
    pub fn orders_of(&self, scan: usize) -> Vec<Vec<String>> {
        let mut orders = Vec::new();
        let mut pending = self.roots.iter().collect::<Vec<_>>();
        while let Some(node) = pending.pop() {
            pending.extend(node.inputs());
            let keys: Vec<Col> = match &node.op {
                Op::Join(join) => join.keys.iter().flatten().flatten().copied().collect(),
                Op::Group { keys, .. } => keys.iter().flatten().copied().collect(),
                Op::Sort { keys, .. } => keys.clone(),
                Op::Scan(_) | Op::Other(_) => continue,
            };
            let mut names: Vec<String> = Vec::new();
            for column in keys
                .iter()
                .filter(|key| key.scan == scan)
                .map(|key| &self.scans[scan].columns[key.column])
            {
                names.extend(
                    (column.orderable && !names.contains(&column.name))
                        .then(|| column.name.clone()),
                );
                if names.len() == MOST_ORDER_KEYS {
                    break;
                }
            }
            orders.extend(names.iter().map(|name| vec![name.clone()]));
            orders.extend((names.len() > 1).then_some(names));
        }
        orders
    }

    pub fn distinct(&self, col: Col) -> Option<f64> {
        self.scans[col.scan].columns[col.column].distinct
    }

    /// By how much equalities divide the product of two inputs' sizes.
    ///
    /// As in System R, an equality keeps one pair in as many as the larger count of distinct values of
    /// its two columns. So 1,000 customers and 50,000 orders by 800 of them give
    /// 1,000 x 50,000 / 1,000 rows.
    pub fn join_divisor(&self, keys: &[[Option<Col>; 2]], rows: [f64; 2]) -> f64 {
        // For each pair of scans: the product of its keys' counts, and a cap, since keys of one
        // pair go together.
        let mut pairs: Vec<([usize; 2], f64, f64)> = Vec::new();
        for (left, right) in keys.iter().filter_map(|[left, right]| left.zip(*right)) {
            let smaller = self.scans[left.scan].rows.min(self.scans[right.scan].rows);
            let distinct =
                self.distinct(left).unwrap_or(smaller).max(self.distinct(right).unwrap_or(smaller));
            match pairs.iter_mut().find(|(scans, ..)| *scans == [left.scan, right.scan]) {
                Some((_, product, cap)) => {
                    (*product, *cap) = (*product * distinct, cap.max(distinct))
                }
                None => pairs.push(([left.scan, right.scan], distinct, smaller.max(distinct))),
            }
        }

        let computed = keys.iter().filter(|key| key.contains(&None)).count();
        let divisor = if pairs.is_empty() && computed > 0 {
            // With nothing counted, each row of the smaller side is taken to have one match.
            rows[0].max(rows[1])
        } else {
            let counted: f64 = pairs.iter().map(|(_, product, cap)| product.min(*cap)).product();
            counted * COMPUTED_KEY_DIVISOR.powi(computed as i32)
        };
        divisor.max(1.0)
    }
}
