//! The scans of a query, each with what every index on its source offers, or why it offers nothing.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::source_as_provider;
use datafusion::execution::SessionState;
use datafusion::logical_expr::expr_rewriter::unnormalize_cols;
use datafusion::logical_expr::{LogicalPlan, TableScan};

use super::PlanOptions;
use super::choose::Choice;
use super::outline::Outline;
use crate::error::{ErrorKind, Result};
use crate::index::{Indexes, Version};
use crate::kind::{
    Candidate, ColumnProfile, Estimate, Need, Offer, ScanProfile, USUAL_COST_THRESHOLD, WhyNot,
    cost, kind_named,
};
use crate::source::{Snapshot, snapshot_of};

/// The share of rows that a filter is taken to keep, until it is measured.
pub const FILTER_SHARE: f64 = 0.25;
/// An offer below this cost is taken without asking how much of the source could be skipped anyway.
const TRIFLING_COST: f64 = 2e6;
/// So is one that costs less than reading this share of the source.
const TRIFLING_SHARE: f64 = 0.001;

/// Estimates of the bytes that a value is stored in, where the source does not say: text and the
/// like, a float, and at most any other number.
const TEXT_WIDTH: f64 = 12.0;
const FLOAT_WIDTH: f64 = 6.0;
const NUMBER_WIDTH: f64 = 3.0;

pub struct Scan {
    node: TableScan,
    pub need: Need,
    pub offers: Vec<(Candidate, Offer)>,
    refused: Vec<(Arc<Version>, WhyNot)>,
    chosen: Vec<usize>,
    /// The columns by which the query joins, groups or sorts its rows.
    ordered_by: Vec<String>,
}

/// Equal scans are here once.
pub struct Scans {
    pub all: Vec<Scan>,
}

/// The snapshot that a node reads, if it reads the lake.
pub fn snapshot_read_by(node: &TableScan) -> Option<Arc<dyn Snapshot>> {
    snapshot_of(&*source_as_provider(&node.source).ok()?)
}

fn is_same(a: &TableScan, b: &TableScan) -> bool {
    Arc::ptr_eq(&a.source, &b.source) && a == b
}

impl Scans {
    /// The scans with no offers yet.
    pub async fn of(plan: &LogicalPlan, wanted: impl Fn(&dyn Snapshot) -> bool) -> Result<Self> {
        let mut nodes: Vec<(TableScan, Arc<dyn Snapshot>)> = Vec::new();
        plan.apply_with_subqueries(|node| {
            if let LogicalPlan::TableScan(node) = node
                && !nodes.iter().any(|(known, _)| is_same(known, node))
            {
                nodes.extend(snapshot_read_by(node).map(|snapshot| (node.clone(), snapshot)));
            }
            Ok(TreeNodeRecursion::Continue)
        })?;
        let mut all = Vec::new();
        if nodes.iter().any(|(_, snapshot)| wanted(&**snapshot)) {
            for (node, snapshot) in nodes {
                all.push(Scan {
                    need: need_of(&node, snapshot).await?,
                    node,
                    offers: Vec::new(),
                    refused: Vec::new(),
                    chosen: Vec::new(),
                    ordered_by: Vec::new(),
                });
            }
        }
        Ok(Self { all })
    }

    /// With `barred`, every index is refused for that reason. None are listed if no source has an
    /// index.
    pub async fn gather(
        plan: &LogicalPlan,
        indexes: &Indexes,
        options: PlanOptions,
        barred: Option<WhyNot>,
        state: &SessionState,
    ) -> Result<Self> {
        let reads_lake = |node: &LogicalPlan| matches!(node, LogicalPlan::TableScan(node) if snapshot_read_by(node).is_some());
        if !has_node(plan, reads_lake)? {
            return Ok(Self { all: Vec::new() });
        }
        let listing = indexes.list().await?;
        let on = |snapshot: &dyn Snapshot| -> Vec<_> {
            listing.versions.iter().filter(|version| Candidate::is_on(version, snapshot)).collect()
        };
        let mut scans = Self::of(plan, |snapshot| !on(snapshot).is_empty()).await?;
        for scan in &mut scans.all {
            scan.need.profile.cost_threshold = options.cost_threshold;
            let mut candidates = Vec::new();
            for version in on(&*scan.need.snapshot) {
                match barred.clone().map_or_else(
                    || Candidate::new(version, &*scan.need.snapshot, options.hybrid),
                    Err,
                ) {
                    Ok(candidate) => candidates.push(candidate),
                    Err(why) => scan.refused.push((version.clone(), why)),
                }
            }
            scan.ask(candidates, state).await?;
        }
        Ok(scans)
    }

    pub fn position_of(&self, node: &TableScan) -> Option<usize> {
        self.all.iter().position(|scan| is_same(&scan.node, node))
    }

    pub fn any_offer(&self) -> bool {
        self.all.iter().any(|scan| !scan.offers.is_empty())
    }

    /// Sizes matter when there are joins to order, and something large to join.
    pub fn is_worth_measuring(&self, plan: &LogicalPlan) -> Result<bool> {
        Ok(self.all.iter().any(|scan| !scan.need.profile.is_small())
            && has_node(plan, |node| matches!(node, LogicalPlan::Join(_)))?)
    }

    /// `positions` are those of the outline's scans in `all`.
    pub fn note_choice(&mut self, outline: &Outline, choice: &Choice, positions: &[usize]) {
        for (scan, &position) in positions.iter().enumerate() {
            self.all[position].ordered_by.extend(outline.orders_of(scan).into_iter().flatten());
        }
        for chosen in &choice.scans {
            self.all[positions[chosen.scan]].chosen.push(chosen.offer);
        }
    }

    /// The indexes that were used, and for each other one, the first scan's reason.
    #[expect(clippy::type_complexity)]
    pub fn verdicts(&self) -> (Vec<Arc<Version>>, Vec<(Arc<Version>, WhyNot)>) {
        let chosen = self
            .all
            .iter()
            .flat_map(|scan| scan.chosen.iter().map(|&offer| scan.offers[offer].0.version.clone()));
        let mut used: Vec<_> = chosen.collect();
        used.sort_by(|a, b| a.name().cmp(b.name()));
        used.dedup_by(|a, b| a.name() == b.name());
        let mut refused: Vec<_> = self
            .all
            .iter()
            .flat_map(|scan| scan.passed_over().chain(scan.refused.iter().cloned()))
            .collect();
        refused.retain(|(version, _)| !used.iter().any(|used| used.name() == version.name()));
        refused.sort_by(|a, b| a.0.name().cmp(b.0.name()));
        refused.dedup_by(|a, b| a.0.name() == b.0.name());
        (used, refused)
    }
}

pub fn has_node(plan: &LogicalPlan, test: impl Fn(&LogicalPlan) -> bool) -> Result<bool> {
    let ended = plan.apply_with_subqueries(|node| {
        Ok(if test(node) { TreeNodeRecursion::Stop } else { TreeNodeRecursion::Continue })
    })?;
    Ok(ended == TreeNodeRecursion::Stop)
}

impl Scan {
    async fn ask(&mut self, mut candidates: Vec<Candidate>, state: &SessionState) -> Result<()> {
        // Those that hold every column go first, since their offers spare the others the work of
        // making theirs.
        candidates.sort_by_key(|index| {
            self.need.columns.iter().any(|&column| index.changes.stored[column].is_none())
        });

        // `ceiling` is the least cost of an offer so far that the filters narrow.
        let mut ceiling = f64::INFINITY;
        for index in candidates {
            let Some(kind) = kind_named(index.version.layout.name()) else { continue };
            match kind.offer(index.clone(), &self.need, ceiling, state).await {
                Ok(Ok(offer)) => {
                    ceiling = ceiling.min(if offer.estimate.narrows {
                        offer.estimate.cost()
                    } else {
                        f64::INFINITY
                    });
                    self.offers.push((index, offer));
                }
                Ok(Err(why)) => self.refused.push((index.version, why)),
                Err(error) if error.kind() == ErrorKind::IndexCorrupted => {
                    self.refused.push((index.version, WhyNot::Damaged))
                }
                Err(error) => return Err(error),
            }
        }

        // The source's own statistics may prune it too, but asking them takes time.
        let Need { snapshot, filters, profile, .. } = &mut self.need;
        let trifling = ceiling < TRIFLING_COST.max(cost::source(profile, TRIFLING_SHARE));
        if !self.offers.is_empty() && !filters.is_empty() && !profile.is_small() && !trifling {
            profile.unpruned = snapshot.share_after_pruning(state, filters).await?;
        }

        // A sorted index knows how many rows are in a range.
        let counted = self
            .estimates()
            .into_iter()
            .filter(|estimate| estimate.narrows && estimate.sorted.is_some())
            .map(|estimate| estimate.rows);
        if let Some(rows) = counted.reduce(f64::min) {
            self.need.profile.share = (rows / self.need.profile.rows.max(1.0)).min(1.0);
        }
        Ok(())
    }

    pub fn estimates(&self) -> Vec<Estimate> {
        self.offers.iter().map(|(_, offer)| offer.estimate.clone()).collect()
    }

    /// An index's own counts stand above a sample's.
    pub fn learn_from_indexes(&mut self) {
        let profile = &mut self.need.profile;
        for estimate in self.offers.iter().map(|(_, offer)| &offer.estimate) {
            if estimate.narrows {
                profile.share = profile.share.min(estimate.rows.max(1.0) / profile.rows.max(1.0));
            }
            let Some(sorted) = &estimate.sorted else { continue };
            for column in
                profile.columns.iter_mut().filter(|column| column.name == sorted.columns[0])
            {
                column.distinct = Some(sorted.distinct[0]);
            }
        }
    }

    /// The indexes whose offers were not taken.
    fn passed_over(&self) -> impl Iterator<Item = (Arc<Version>, WhyNot)> {
        self.offers.iter().map(|(index, offer)| {
            let orders = offer
                .estimate
                .sorted
                .as_ref()
                .is_some_and(|sorted| self.ordered_by.contains(&sorted.columns[0]));
            let why = match self.chosen.first() {
                _ if !offer.estimate.narrows
                    && !orders
                    && index.too_costly() == WhyNot::SourceIsCheaper =>
                {
                    WhyNot::FirstKeyUnused(index.version.entry.definition.keys[0].label())
                }
                Some(&other) => {
                    WhyNot::AnotherApplied(self.offers[other].0.version.name().to_owned())
                }
                None => index.too_costly(),
            };
            (index.version.clone(), why)
        })
    }
}

async fn need_of(node: &TableScan, snapshot: Arc<dyn Snapshot>) -> Result<Need> {
    let schema = snapshot.schema();
    let size = snapshot.size().await?;
    let columns = node.projection.clone().unwrap_or_else(|| (0..schema.fields().len()).collect());
    let column = |&at: &usize| {
        let data_type = schema.field(at).data_type();
        let stored = size
            .column_bytes
            .as_ref()
            .and_then(|bytes| bytes.get(at))
            .map(|&bytes| bytes as f64 / size.rows.max(1) as f64);
        let guessed = data_type.primitive_width().map_or(TEXT_WIDTH, |width| {
            if data_type.is_floating() {
                FLOAT_WIDTH
            } else {
                (width as f64 / 2.0).min(NUMBER_WIDTH)
            }
        });
        let orderable = !data_type.is_nested()
            && !matches!(data_type, DataType::Dictionary(..) | DataType::Null);
        ColumnProfile {
            name: schema.field(at).name().clone(),
            width: stored.unwrap_or(guessed),
            distinct: None,
            orderable,
        }
    };
    let profile = ScanProfile {
        source: snapshot.definition().clone(),
        rows: size.rows as f64,
        bytes: snapshot.files().iter().map(|file| file.size).sum(),
        files: snapshot.files().len(),
        columnar: snapshot.has_row_numbers(),
        columns: columns.iter().map(column).collect(),
        conditions: Vec::new(),
        share: if node.filters.is_empty() { 1.0 } else { FILTER_SHARE },
        unpruned: 1.0,
        cost_threshold: USUAL_COST_THRESHOLD,
    };
    Ok(Need { snapshot, columns, filters: unnormalize_cols(node.filters.iter().cloned()), profile })
}
