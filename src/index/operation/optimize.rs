//! OPTIMIZE INDEX: merges buckets of several runs into one run, without their dead rows. It never
//! reads the source.

use std::collections::BTreeSet;
use std::sync::Arc;

use datafusion::arrow::array::UInt32Array;
use datafusion::arrow::compute::take_record_batch;
use futures::FutureExt;

use super::Caller;
use super::refresh::bucket_count;
use crate::error::Result;
use crate::index::build::{Job, RunRows, RunWriter};
use crate::index::entry::{Entry, Packed, Run};
use crate::index::{Indexes, Version};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OptimizeScope {
    Full,
    /// The files of fewer bytes than this.
    FilesUnder(u64),
    AllButLargestRun,
}

impl Indexes {
    /// Tells whether it committed.
    pub async fn optimize(
        self: &Arc<Self>,
        caller: &Caller,
        index: &str,
        scope: OptimizeScope,
    ) -> Result<bool> {
        let notices = caller.notices.clone();
        let revise = Box::new(move |job: Arc<Job>, base: Arc<Version>| {
            let buckets = choose(&base, scope);
            if buckets.is_empty() {
                notices.info(format!("index \"{}\" has nothing to merge", base.name()));
            }
            async move {
                if buckets.is_empty() {
                    Ok(None)
                } else {
                    merge(job, base, buckets).await.map(Some)
                }
            }
            .boxed()
        });
        self.revise(
            caller,
            index,
            if scope == OptimizeScope::Full { "OPTIMIZE FULL" } else { "OPTIMIZE QUICK" },
            revise,
        )
        .await
    }
}

/// The buckets in scope, each as a run and a place in it. None if merging them would change
/// nothing.
fn choose(version: &Version, scope: OptimizeScope) -> Vec<(usize, usize)> {
    let runs = &version.entry.runs;
    let largest = (0..runs.len())
        .max_by_key(|&run| runs[run].buckets.iter().map(|bucket| bucket.size).sum::<u64>());
    let all = runs
        .iter()
        .enumerate()
        .flat_map(|(run, of)| (0..of.buckets.len()).map(move |bucket| (run, bucket)));
    let chosen: Vec<_> = all
        .filter(|&(run, bucket)| match scope {
            OptimizeScope::Full => true,
            OptimizeScope::FilesUnder(size) => runs[run].buckets[bucket].size < size,
            OptimizeScope::AllButLargestRun => Some(run) != largest,
        })
        .collect();
    let dead = version.dead_ids();
    let worthwhile = match (chosen.first(), chosen.last()) {
        (Some((first, _)), Some((last, _))) => {
            first != last || runs[*first].file_ids.iter().any(|id| dead.contains(id))
        }
        _ => false,
    };
    if worthwhile { chosen } else { Vec::new() }
}

async fn merge(job: Arc<Job>, base: Arc<Version>, buckets: Vec<(usize, usize)>) -> Result<Entry> {
    let runs = &base.entry.runs;
    let dead = base.dead_ids();
    let rows: u64 = buckets.iter().map(|&(run, bucket)| runs[run].buckets[bucket].rows).sum();
    job.operation.expect_rows(rows);
    let mut kept = Vec::new();
    let mut ids = BTreeSet::new();
    for (number, run) in runs.iter().enumerate() {
        let stays: Vec<_> = (0..run.buckets.len())
            .filter(|&at| buckets.binary_search(&(number, at)).is_err())
            .collect();
        if stays.len() < run.buckets.len() {
            ids.extend(run.file_ids.iter().filter(|id| !dead.contains(id)));
        }
        let bounds = UInt32Array::from_iter_values(
            stays.iter().flat_map(|&at| [2 * at as u32, 2 * at as u32 + 1]),
        );
        kept.push(Run {
            buckets: stays.iter().map(|&at| run.buckets[at].clone()).collect(),
            bounds: Packed(take_record_batch(&run.bounds.0, &bounds)?),
            file_ids: run.file_ids.clone(),
        });
    }
    let count = bucket_count(&base.entry, rows as f64 / base.stored_rows());
    let writer = RunWriter::new(job.clone(), base.format.clone(), count, ids.into_iter().collect());
    kept.push(
        base.layout
            .write(
                writer,
                Arc::new(RunRows { version: base.clone(), buckets, threads: job.threads() }),
            )
            .await?,
    );
    kept.retain(|run| !run.buckets.is_empty());
    Ok(Entry { runs: kept, ..base.entry.clone() })
}
