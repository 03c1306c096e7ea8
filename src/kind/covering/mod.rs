//! A copy of some columns, sorted by the keys. It serves filters on a prefix of the keys, and
//! joins, groups and sorts by one. For columns that it lacks, it tells which rows of the source to
//! fetch.

mod fetch;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use futures::future::BoxFuture;

use super::copy_scan::CopyScan;
use super::{Candidate, Design, Estimate, Kind, Need, Offer, ScanProfile, SortedBy, WhyNot, cost};
use crate::error::Result;
use crate::index::bucket::{Format, GRANULE_ROWS};
use crate::index::ranges::{KeyBox, KeyRanges, Selector, ranges_of};
use crate::index::{Definition, KeyDefinition, Layout};

/// What a row's file id and row number take.
pub(super) const LINEAGE_BYTES: f64 = 3.5;

/// Estimates for an index that does not exist: what is left of the first key's width once it is
/// sorted, and the rows for each value of a key whose values are not counted.
const SORTED_KEY_SHRINKS_TO: f64 = 0.15;
const ROWS_PER_VALUE: f64 = 4.0;

/// Of a scan's filtered columns, only so many of the most selective are proposed as keys.
const MOST_FILTER_KEYS: usize = 16;

/// The kind `covering`.
#[derive(Debug)]
pub struct Covering;

impl Layout for Covering {
    fn name(&self) -> &'static str {
        "covering"
    }

    fn format(&self, _: &Definition, row_schema: &SchemaRef, keys: &[usize]) -> Result<Format> {
        Ok(Format { schema: row_schema.clone(), keys: keys.to_vec(), sorted: true })
    }
}

impl Kind for Covering {
    fn offer<'a>(
        &'a self,
        index: Candidate,
        need: &'a Need,
        ceiling: f64,
        state: &'a SessionState,
    ) -> BoxFuture<'a, Result<Result<Offer, WhyNot>>> {
        Box::pin(async move {
            let mut filter = index.key_filter(need, state);
            let ranges = filter.boxes.as_deref().map_or_else(KeyRanges::all, ranges_of);
            if ranges == KeyRanges::all() {
                filter.used.clear();
            }

            // Without some column, it can at most tell which rows of the source to fetch.
            let stored = match index.stored(&*need.snapshot, &need.columns) {
                Ok(stored) => stored,
                Err(lack) if !filter.used.is_empty() => {
                    return Ok(fetch::offer(&index, need, ranges, ceiling).await?.ok_or(lack));
                }
                Err(lack) => {
                    let first = &index.version.entry.definition.keys[0];
                    let is_read = !first.computed && need.profile.column(&first.text).is_some();
                    return Ok(Err(if is_read {
                        lack
                    } else {
                        WhyNot::FirstKeyUnused(first.label())
                    }));
                }
            };
            let mut scan =
                CopyScan::new(index.clone(), need, stored, Selector::Ranges(ranges), filter.used)
                    .await?;
            scan.estimate.sorted = sorted_by(&index, need, filter.boxes.as_deref(), &scan.estimate);
            Ok(Ok(Offer { estimate: scan.estimate.clone(), access: Arc::new(scan) }))
        })
    }

    fn what_if(&self, design: &Design, scan: &ScanProfile) -> Option<Estimate> {
        // The filters narrow it by the first keys, up to and with the first that has a range.
        let mut share = 1.0;
        let mut constant = 0;
        let mut narrows = false;
        for condition in design.keys.iter().map_while(|key| scan.condition(&key.text)) {
            share *= condition.share;
            narrows = true;
            if !condition.equality {
                break;
            }
            constant += 1;
        }
        let rows = scan.rows * share;
        if !design.covers(scan) {
            return narrows.then(|| fetch::what_if(scan, rows)).flatten();
        }

        // It holds every column, so it gives the rows itself, in the order of its keys.
        let keys: Vec<_> = design
            .keys
            .iter()
            .map_while(|key| scan.column(&key.text).filter(|column| column.orderable))
            .collect();
        let distinct = keys.iter().scan(1.0, |together: &mut f64, column| {
            *together = (*together * column.distinct.unwrap_or(scan.rows / ROWS_PER_VALUE))
                .clamp(1.0, scan.rows.max(1.0));
            Some(*together)
        });
        let sorted = (!keys.is_empty()).then(|| SortedBy {
            columns: keys.iter().map(|column| column.name.clone()).collect(),
            constant,
            distinct: distinct.collect(),
            total_rows: scan.rows,
            merges: false,
            unsorted_rows: 0.0,
        });
        let rows_read = (rows + GRANULE_ROWS as f64).min(scan.rows);
        let per_row = cost::index_row(scan.columns.iter().map(|c| c.width));
        Some(Estimate { fixed: 0.0, rows_read, per_row, rows, narrows, sorted })
    }

    fn propose(&self, scans: &[(&ScanProfile, Vec<Vec<String>>)]) -> Vec<Design> {
        let mut designs = Vec::new();
        for (scan, orders) in scans {
            // Keys for the filters: each column alone, and the two best equalities with the best range.
            let mut conditions: Vec<_> = scan.conditions.iter().collect();
            conditions.sort_by(|a, b| a.share.total_cmp(&b.share));
            let (equal, ranged): (Vec<_>, Vec<_>) =
                conditions.iter().copied().partition(|condition| condition.equality);
            let together: Vec<_> = equal
                .iter()
                .take(2)
                .chain(ranged.first())
                .map(|condition| condition.column.clone())
                .collect();
            let filters = conditions
                .iter()
                .take(MOST_FILTER_KEYS)
                .map(|condition| vec![condition.column.clone()])
                .chain([together]);

            // Each comes bare, for a row fetch, and with all the columns of the scan.
            for keys in filters.filter(|keys| !keys.is_empty()) {
                designs.push(Design {
                    keys: keys.iter().map(|key| KeyDefinition::column(key)).collect(),
                    included: Vec::new(),
                });
                designs.push(Design::covering(&keys, scan));
            }
            designs.extend(orders.iter().map(|keys| Design::covering(keys, scan)));
        }
        designs
    }

    fn bytes_per_row(&self, design: &Design, width: &dyn Fn(&str) -> f64) -> f64 {
        // The first key is sorted, so it packs to almost nothing.
        let keys =
            design.keys.iter().enumerate().map(|(at, key)| {
                width(&key.text) * if at == 0 { SORTED_KEY_SHRINKS_TO } else { 1.0 }
            });
        keys.chain(design.included.iter().map(|column| width(column))).sum::<f64>() + LINEAGE_BYTES
    }
}

/// The order that the scan's own columns come in.
fn sorted_by(
    index: &Candidate,
    need: &Need,
    boxes: Option<&[KeyBox]>,
    estimate: &Estimate,
) -> Option<SortedBy> {
    let version = &index.version;
    let usable = |key: &KeyDefinition| {
        need.profile.column(&key.text).is_some_and(|column| column.orderable) && !key.computed
    };
    let columns: Vec<_> = version
        .entry
        .definition
        .keys
        .iter()
        .take_while(|key| usable(key))
        .map(|key| key.text.clone())
        .collect();
    let is_constant = |set: &&Option<KeyRanges>| {
        set.as_ref().is_some_and(|set| set.is_points() && set.spans().len() == 1)
    };
    (!columns.is_empty()).then(|| SortedBy {
        constant: if let Some([only]) = boxes {
            only.iter().take_while(is_constant).count()
        } else {
            0
        },
        distinct: (1..=columns.len()).map(|keys| version.distinct(keys)).collect(),
        columns,
        total_rows: version.stored_rows(),
        merges: version.entry.runs.len() > 1 || !index.changes.appended.is_empty(),
        unsorted_rows: estimate.rows * index.changes.appended_share(),
    })
}
