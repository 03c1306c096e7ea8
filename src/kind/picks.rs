//! Serves a scan from the source itself, reading only the files and rows that an index picked, and
//! appended files whole.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;

use super::{Access, Candidate, Need, Usage};
use crate::error::Result;
use crate::exec::{PickedScanExec, SealedExec};
use crate::source::{FilePick, ScanRequest, Snapshot};

/// Row numbers by position in the snapshot, in any order.
pub type Picks = BTreeMap<usize, Vec<Range<u64>>>;

#[derive(Debug)]
pub struct PickedScan {
    snapshot: Arc<dyn Snapshot>,
    request: ScanRequest,
    name: &'static str,
    details: String,
    pub index_bytes: usize,
    pub estimated_rows: usize,
}

impl PickedScan {
    /// `name` is the operator's, and `buckets` is how many of the index's were read.
    pub fn new(
        name: &'static str,
        index: &Candidate,
        need: &Need,
        picks: Picks,
        buckets: usize,
    ) -> Self {
        let by_row = need.snapshot.has_row_numbers();
        let mut files: Vec<_> = picks
            .into_iter()
            .map(|(file, rows)| FilePick { file, rows: by_row.then(|| joined(rows)) })
            .collect();
        let rows: u64 = files
            .iter()
            .flat_map(|pick| pick.rows.iter().flatten())
            .map(|rows| rows.end - rows.start)
            .sum();
        files.extend(index.appended_files());
        files.sort_by_key(|pick| pick.file);
        let all_buckets = index.version.entry.buckets().count();
        let all_files = need.snapshot.files().len();
        let mut details = format!(
            "index={}, buckets={buckets}/{all_buckets}, files={}/{all_files}",
            index.version.name(),
            files.len()
        );
        if by_row {
            details += &format!(", rows={rows}");
        }
        if !index.changes.appended.is_empty() {
            details += &format!(", appended files={}", index.changes.appended.len());
        }
        let request = ScanRequest {
            columns: need.columns.clone(),
            filters: need.filters.clone(),
            files: Some(files),
            ..ScanRequest::default()
        };
        Self {
            snapshot: need.snapshot.clone(),
            request,
            name,
            details,
            index_bytes: 0,
            estimated_rows: 0,
        }
    }
}

/// Ascending, with neighbours made one.
fn joined(mut ranges: Vec<Range<u64>>) -> Vec<Range<u64>> {
    ranges.sort_unstable_by_key(|rows| rows.start);
    ranges.dedup_by(|next, kept| {
        let touches = next.start <= kept.end;
        kept.end = if touches { kept.end.max(next.end) } else { kept.end };
        touches
    });
    ranges
}

impl Access for PickedScan {
    fn plan<'a>(
        &'a self,
        state: &'a SessionState,
        _: &'a Usage,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let input = self.snapshot.scan(state, self.request.clone()).await?;
            let plan = Arc::new(PickedScanExec {
                input,
                name: self.name,
                details: self.details.clone(),
                index_bytes: self.index_bytes,
            });
            Ok(Arc::new(SealedExec { plan, estimated_rows: self.estimated_rows }) as _)
        })
    }
}
