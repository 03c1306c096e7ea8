//! The kinds of index, one a folder: what each stores, which scans it can serve, and at what cost.
//!
//! To add one, implement [`Layout`] and [`Kind`] in a new folder and list it in [`KINDS`].

mod candidate;
mod copy_scan;
pub mod cost;
mod covering;
mod picks;
pub mod predicate;
mod profile;
mod skipping;
mod why_not;
mod zorder;

use std::collections::HashSet;
use std::fmt::Debug;
use std::sync::Arc;

pub use candidate::{Candidate, Hybrid};
pub use cost::{Estimate, SortedBy};
use datafusion::common::ScalarValue;
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
pub use profile::{ColumnProfile, Condition, ScanProfile, USUAL_COST_THRESHOLD};
pub use why_not::WhyNot;

use crate::error::Result;
use crate::exec::KeySet;
use crate::index::{KeyDefinition, Layout};
use crate::source::Snapshot;

/// The first is the default.
pub const KINDS: &[&dyn Kind] = &[&covering::Covering, &zorder::ZOrder, &skipping::Skipping];

pub fn kind_named(name: &str) -> Option<&'static dyn Kind> {
    KINDS.iter().copied().find(|kind| kind.name() == name)
}

pub trait Kind: Layout {
    /// How an index would serve a scan. It may give up on any way that costs more than `ceiling`.
    fn offer<'a>(
        &'a self,
        index: Candidate,
        need: &'a Need,
        ceiling: f64,
        state: &'a SessionState,
    ) -> BoxFuture<'a, Result<Result<Offer, WhyNot>>>;

    /// What `offer` would estimate for an index that does not exist.
    fn what_if(&self, design: &Design, scan: &ScanProfile) -> Option<Estimate>;

    /// Indexes worth judging for the scans of one source. Each comes with lists of columns by which
    /// its query joins, groups or sorts.
    fn propose(&self, scans: &[(&ScanProfile, Vec<Vec<String>>)]) -> Vec<Design>;

    /// The bytes that it would take for each source row, given what a copy of each column takes.
    fn bytes_per_row(&self, design: &Design, width: &dyn Fn(&str) -> f64) -> f64;
}

/// The keys and columns of an index that may not exist.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Design {
    pub keys: Vec<KeyDefinition>,
    pub included: Vec<String>,
}

impl Design {
    /// Keyed by some columns, with every other that a scan reads.
    fn covering(keys: &[String], scan: &ScanProfile) -> Self {
        let included = scan
            .columns
            .iter()
            .map(|column| column.name.clone())
            .filter(|name| !keys.contains(name));
        Self {
            keys: keys.iter().map(|key| KeyDefinition::column(key)).collect(),
            included: included.collect(),
        }
    }

    /// Those of some columns that it does not hold.
    pub fn lacking<'a>(
        &'a self,
        columns: impl Iterator<Item = &'a String>,
    ) -> impl Iterator<Item = &'a String> {
        let keys = self.keys.iter().filter(|key| !key.computed).map(|key| &key.text);
        let held: HashSet<_> = keys.chain(&self.included).collect();
        columns.filter(move |column| !held.contains(column))
    }

    /// Whether it holds every column that a scan reads.
    fn covers(&self, scan: &ScanProfile) -> bool {
        self.lacking(scan.columns.iter().map(|column| &column.name)).next().is_none()
    }
}

/// What a query wants of one source.
#[derive(Debug, Clone)]
pub struct Need {
    pub snapshot: Arc<dyn Snapshot>,
    /// Positions in the snapshot's schema.
    pub columns: Vec<usize>,
    /// With unqualified columns. The query applies them again, so an index may give more rows than
    /// pass.
    pub filters: Vec<Expr>,
    pub profile: ScanProfile,
}

#[derive(Debug, Clone)]
pub struct Offer {
    pub estimate: Estimate,
    pub access: Arc<dyn Access>,
}

/// A way to get a scan's rows through an index.
pub trait Access: Debug + Send + Sync {
    /// Its columns are those of the [`Need`].
    fn plan<'a>(
        &'a self,
        state: &'a SessionState,
        usage: &'a Usage,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>>;

    /// For a sorted offer: values of the first key that cut its rows into at most `parts` even
    /// parts.
    fn split_points(&self, _parts: usize) -> BoxFuture<'_, Result<Vec<ScalarValue>>> {
        Box::pin(async move { Ok(Vec::new()) })
    }
}

/// How the planner uses an offer. Only one that is sorted gets an order or probes.
#[derive(Debug, Clone, Default)]
pub struct Usage {
    pub order: Option<Ordered>,
    pub probes: Vec<Arc<KeySet>>,
}

#[derive(Debug, Clone)]
pub struct Ordered {
    /// By how many of the keys each partition must be sorted.
    pub depth: usize,
    pub descending: bool,
    pub partitions: usize,
    /// Fewer than `partitions`, and each exactly a value of the first key's type.
    pub splits: Vec<ScalarValue>,
}
