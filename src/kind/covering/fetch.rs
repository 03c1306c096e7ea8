//! Row fetch: finds the file and row number of each match in the index, and reads only those parts
//! of the source.
//!
//! The index is read while planning, so the choice rests on where the matches really lie.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{Int64Type, UInt32Type};
use datafusion::physical_plan::metrics::Count;
use futures::TryStreamExt;

use crate::error::Result;
use crate::index::RunScan;
use crate::index::bucket::GRANULE_ROWS;
use crate::index::ranges::{KeyRanges, Selector};
use crate::kind::picks::{PickedScan, Picks};
use crate::kind::{Candidate, Estimate, Need, Offer, ScanProfile, cost};

/// A fetch is not offered for more rows than this, or for more than this share of the source.
const MOST_ROWS: f64 = 1_000_000.0;
const MOST_SHARE: f64 = 0.2;
/// In a table this small, any filter that leaves out a row will do.
const TOY_ROWS: f64 = 10_000.0;
/// One fetched row costs about as much as scanning this many: its page, and its row group's
/// dictionaries.
const ROWS_PER_FETCH: u64 = 50_000;
/// Reading a match's file and row number from the index. This and the others are estimates.
const ROW_LOCATED: f64 = 100.0;

pub async fn offer(
    index: &Candidate,
    need: &Need,
    ranges: KeyRanges,
    ceiling: f64,
) -> Result<Option<Offer>> {
    let version = &index.version;
    let scan = &need.profile;
    let selector = Arc::new(Selector::Ranges(ranges));
    let extent = version.extent(&selector).await?;
    // The extent counts whole granules, so it may be far over for a small range.
    let surely = extent.rows - 2.0 * (GRANULE_ROWS * extent.buckets) as f64;
    let is_too_many =
        |rows: f64| rows > MOST_ROWS || rows > MOST_SHARE * scan.rows && scan.rows > TOY_ROWS;
    if is_too_many(surely)
        || ceiling < extent.rows * ROW_LOCATED + cost::source(scan, 1.0 / scan.rows.max(1.0))
    {
        return Ok(None);
    }

    // Find where each match lies in the source.
    let mut picks = Picks::new();
    let mut pages = HashSet::new();
    let mut rows = 0.0;
    let bytes_read = Count::new();
    for run in 0..version.entry.runs.len() {
        let columns = vec![version.format.file_column(), version.format.row_column()];
        let mut batches = RunScan {
            bytes_read: bytes_read.clone(),
            ..RunScan::new(version, run, selector.clone(), columns)?
        }
        .stream();
        while let Some(batch) = batches.try_next().await? {
            let ids = batch.column(0).as_primitive::<UInt32Type>();
            let numbers = batch.column(1).as_primitive::<Int64Type>();
            for (&id, &number) in ids.values().iter().zip(numbers.values()) {
                let (Some(file), number) = (index.changes.live.position(id), number as u64) else {
                    continue;
                };
                picks.entry(file).or_default().extend(scan.columnar.then_some(number..number + 1));
                pages.insert((file, number / ROWS_PER_FETCH));
                rows += 1.0;
            }
            if is_too_many(rows) {
                return Ok(None);
            }
        }
    }

    // The cost is that of the files with a match, or in Parquet, of the pages with one.
    let file_share = picks.keys().map(|&file| need.snapshot.files()[file].size).sum::<u64>() as f64
        / scan.bytes.max(1) as f64;
    let page_share = (pages.len() as u64 * ROWS_PER_FETCH) as f64 / scan.rows.max(1.0);
    let share = if scan.columnar { page_share.min(file_share) } else { file_share };
    let estimate = estimate(scan, rows, share, index.appended_cost(need));
    let mut access = PickedScan::new("RowFetchExec", index, need, picks, extent.buckets);
    (access.index_bytes, access.estimated_rows) = (bytes_read.value(), rows as usize);
    Ok(Some(Offer { estimate, access: Arc::new(access) }))
}

/// Takes the matches to be scattered evenly.
pub fn what_if(scan: &ScanProfile, rows: f64) -> Option<Estimate> {
    let places = if scan.columnar {
        (scan.rows / ROWS_PER_FETCH as f64).max(scan.files as f64)
    } else {
        scan.files as f64
    };
    (rows <= MOST_ROWS.min(MOST_SHARE * scan.rows)).then(|| {
        estimate(scan, rows, cost::at_least_once(1.0 / places.max(1.0), rows.max(1.0)), 0.0)
    })
}

fn estimate(scan: &ScanProfile, rows: f64, share: f64, appended: f64) -> Estimate {
    Estimate {
        fixed: appended + cost::source(scan, share) + rows * ROW_LOCATED,
        rows,
        narrows: true,
        ..Estimate::default()
    }
}
