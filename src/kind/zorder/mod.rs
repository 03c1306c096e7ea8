//! A copy of some columns, ordered along a Z-curve through the keys, so that a filter on any key
//! reads few granules.

mod curve;

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::execution::SessionState;
use futures::StreamExt;
use futures::future::BoxFuture;

use self::curve::Curve;
use super::copy_scan::CopyScan;
use super::covering::LINEAGE_BYTES;
use super::{Candidate, Design, Estimate, Kind, Need, Offer, ScanProfile, WhyNot, cost};
use crate::error::Result;
use crate::index::bucket::{Format, GRANULE_ROWS};
use crate::index::build::{Rows, RunWriter};
use crate::index::entry::Run;
use crate::index::ranges::Selector;
use crate::index::{Definition, Layout};

/// The advisor proposes a column as a key if its filter keeps less than this share of the rows.
const SELECTIVE_SHARE: f64 = 0.2;
/// It pairs each of this many scans with as many others.
const MOST_SCANS: usize = 16;
/// An estimate of what is left of a key's width once near values lie together.
const KEY_SHRINKS_TO: f64 = 0.6;

/// The kind `zorder`.
#[derive(Debug)]
pub struct ZOrder;

impl Layout for ZOrder {
    fn name(&self) -> &'static str {
        "zorder"
    }

    fn format(&self, _: &Definition, row_schema: &SchemaRef, keys: &[usize]) -> Result<Format> {
        Ok(Format { schema: row_schema.clone(), keys: keys.to_vec(), sorted: false })
    }

    fn write(&self, writer: RunWriter, rows: Arc<dyn Rows>) -> BoxFuture<'_, Result<Run>> {
        Box::pin(async move {
            let format = writer.format().clone();
            let curve = Arc::new(
                Curve::sample(writer.job(), rows.open(&format.keys).await?, format.keys.clone())
                    .await?,
            );
            let columns: Vec<_> = (0..format.schema.fields().len()).collect();
            let placed = rows.open(&columns).await?.into_iter().map(|stream| {
                let curve = curve.clone();
                stream.map(move |batch| curve.add_positions(&batch?)).boxed()
            });
            writer.sort_and_write(placed.collect(), vec![columns.len()]).await
        })
    }
}

impl Kind for ZOrder {
    fn offer<'a>(
        &'a self,
        index: Candidate,
        need: &'a Need,
        _: f64,
        state: &'a SessionState,
    ) -> BoxFuture<'a, Result<Result<Offer, WhyNot>>> {
        Box::pin(async move {
            let filter = index.key_filter(need, state);
            let Some(boxes) = filter.boxes else {
                return Ok(Err(WhyNot::NoKeyFiltered(index.key_names())));
            };
            let stored = match index.stored(&*need.snapshot, &need.columns) {
                Ok(stored) => stored,
                Err(lack) => return Ok(Err(lack)),
            };
            let scan =
                CopyScan::new(index, need, stored, Selector::Boxes(boxes), filter.used).await?;
            Ok(Ok(Offer { estimate: scan.estimate.clone(), access: Arc::new(scan) }))
        })
    }

    fn what_if(&self, design: &Design, scan: &ScanProfile) -> Option<Estimate> {
        let shares: Vec<_> = design
            .keys
            .iter()
            .filter_map(|key| scan.condition(&key.text))
            .map(|condition| condition.share)
            .collect();
        if shares.is_empty() || !design.covers(scan) {
            return None;
        }
        // Granules are about cubes, and a filter reads those that it cuts as well as those inside
        // it.
        let side = (GRANULE_ROWS as f64 / scan.rows.max(1.0)).powf(1.0 / design.keys.len() as f64);
        let rows =
            scan.rows * shares.iter().map(|share| (share + 2.0 * side).min(1.0)).product::<f64>();
        let per_row = cost::index_row(scan.columns.iter().map(|column| column.width));
        Some(Estimate { rows_read: rows, per_row, rows, narrows: true, ..Estimate::default() })
    }

    fn propose(&self, scans: &[(&ScanProfile, Vec<Vec<String>>)]) -> Vec<Design> {
        let selective = |scan: &ScanProfile| -> Vec<String> {
            scan.conditions
                .iter()
                .filter(|condition| condition.share < SELECTIVE_SHARE)
                .map(|condition| condition.column.clone())
                .collect()
        };

        // One index for two scans, keyed by the selective columns of both.
        let mut designs = Vec::new();
        for (at, (first, _)) in scans.iter().enumerate().take(MOST_SCANS) {
            for (second, _) in scans[at..].iter().take(MOST_SCANS) {
                let mut keys = [selective(first), selective(second)].concat();
                keys.sort();
                keys.dedup();
                if (2..=3).contains(&keys.len()) {
                    let mut design = Design::covering(&keys, first);
                    let names = second.columns.iter().map(|column| &column.name);
                    let more: Vec<_> = design.lacking(names).cloned().collect();
                    design.included.extend(more);
                    designs.push(design);
                }
            }
        }
        designs
    }

    fn bytes_per_row(&self, design: &Design, width: &dyn Fn(&str) -> f64) -> f64 {
        let keys = design.keys.iter().map(|key| KEY_SHRINKS_TO * width(&key.text));
        keys.chain(design.included.iter().map(|column| width(column))).sum::<f64>() + LINEAGE_BYTES
    }
}
