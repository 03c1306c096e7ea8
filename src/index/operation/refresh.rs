//! REFRESH INDEX: brings an index up to its source's current files.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use chrono::Utc;
use datafusion::arrow::array::RecordBatch;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};

use super::Caller;
use crate::error::Result;
use crate::index::build::{BucketCount, Job, RunWriter, SourceRows};
use crate::index::entry::{Entry, IndexedFile, Packed, Recorded};
use crate::index::{BoundDefinition, Indexes, Layout, Version};
use crate::notice::Notices;
use crate::source::Snapshot;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RefreshMode {
    /// Builds it again.
    Full,
    /// Adds a run for new files, and marks the rows of gone ones dead.
    Incremental,
    /// Only records which files changed.
    Quick,
}

impl Indexes {
    /// Tells whether it committed.
    pub async fn refresh(
        self: &Arc<Self>,
        caller: &Caller,
        index: &str,
        mode: RefreshMode,
    ) -> Result<bool> {
        let sources = self.sources.clone();
        let notices = caller.notices.clone();
        let revise = Box::new(move |job: Arc<Job>, base: Arc<Version>| {
            let sources = sources.clone();
            let notices = notices.clone();
            async move {
                let snapshot = sources.snapshot(&base.entry.source, Duration::ZERO).await?;
                let entry = refreshed(&job, &base, snapshot, mode, &notices).await?;
                if entry.is_none() {
                    notices.info(format!(
                        "index \"{}\" is up to date: nothing has changed",
                        base.name()
                    ));
                }
                Ok(entry)
            }
            .boxed()
        });
        self.revise(caller, index, &format!("REFRESH {mode:?}").to_uppercase(), revise).await
    }
}

async fn refreshed(
    job: &Arc<Job>,
    base: &Version,
    snapshot: Arc<dyn Snapshot>,
    mode: RefreshMode,
    notices: &Notices,
) -> Result<Option<Entry>> {
    let mut entry = base.entry.clone();
    let changes = base.changes(&*snapshot);
    if mode == RefreshMode::Quick {
        let appended =
            changes.appended.iter().map(|&file| snapshot.files()[file].clone()).collect();
        let recorded = Recorded { appended, deleted: changes.deleted.clone() };
        return Ok((recorded != entry.recorded).then(|| Entry {
            recorded,
            refreshed_at: Utc::now(),
            ..entry
        }));
    }
    let bound = BoundDefinition::bind(&entry.definition, &*snapshot, &job.state, base.bind_key)?;
    let same_columns =
        bound.columns == entry.columns && bound.schema == entry.row_schema.0.schema();
    if mode == RefreshMode::Full || !same_columns {
        if mode != RefreshMode::Full {
            notices.info(format!(
                "the columns of index \"{}\" have changed, so it is built again",
                base.name()
            ));
        }
        return rebuild(job, base.layout, entry, snapshot, bound).await.map(Some);
    }
    if changes.is_empty() {
        return Ok(None);
    }

    // A file that was copied or touched has a new time and e-tag, but its rows are in the index
    // already.
    let mut gone: HashSet<u32> = changes.deleted.iter().copied().collect();
    let by_path: HashMap<String, usize> = entry
        .files
        .iter()
        .enumerate()
        .filter(|(_, old)| gone.contains(&old.id))
        .map(|(at, old)| (old.file.path.clone(), at))
        .collect();
    let mut new_files = Vec::new();
    for (&position, checksum) in
        changes.appended.iter().zip(checksums(job, &snapshot, &changes.appended).await?)
    {
        let file = &snapshot.files()[position];
        match by_path.get(&file.path).map(|&at| &mut entry.files[at]) {
            Some(old)
                if old.checksum == checksum
                    && old.file.size == file.size
                    && old.file.variant == file.variant =>
            {
                old.file = file.clone();
                gone.remove(&old.id);
            }
            _ => new_files.push((position, checksum)),
        }
    }
    if new_files.len() < changes.appended.len() {
        notices.info(format!(
            "{} files are unchanged, by their checksums",
            changes.appended.len() - new_files.len()
        ));
    }
    entry.files.retain(|file| !gone.contains(&file.id));
    let live: HashSet<u32> = entry.files.iter().map(|file| file.id).collect();
    entry.runs.retain(|run| run.file_ids.iter().any(|id| live.contains(id)));
    add_run(job, base.layout, entry, snapshot, bound, new_files).await.map(Some)
}

/// The entry with one run, of all the snapshot's files.
pub(super) async fn rebuild(
    job: &Arc<Job>,
    layout: &'static dyn Layout,
    entry: Entry,
    snapshot: Arc<dyn Snapshot>,
    bound: BoundDefinition,
) -> Result<Entry> {
    let entry = Entry {
        columns: bound.columns.clone(),
        row_schema: Packed(RecordBatch::new_empty(bound.schema.clone())),
        key_columns: bound.key_columns.clone(),
        files: Vec::new(),
        next_file_id: 0,
        runs: Vec::new(),
        ..entry
    };
    let all: Vec<_> = (0..snapshot.files().len()).collect();
    let checksums = checksums(job, &snapshot, &all).await?;
    add_run(job, layout, entry, snapshot, bound, all.into_iter().zip(checksums).collect()).await
}

async fn checksums(
    job: &Arc<Job>,
    snapshot: &Arc<dyn Snapshot>,
    files: &[usize],
) -> Result<Vec<String>> {
    if let Some(remote) = job.remote()
        && let Some(checksums) = remote.checksums(job, &**snapshot, files).await?
    {
        return Ok(checksums);
    }
    let lanes = files.chunks(files.len().div_ceil(job.threads()).max(1)).map(|files| {
        let job = job.clone();
        let snapshot = snapshot.clone();
        let checksum = move |file| {
            let job = job.clone();
            let snapshot = snapshot.clone();
            async move {
                job.check()?;
                snapshot.checksum(file).await
            }
        };
        stream::iter(files.to_vec()).map(checksum).buffered(4).try_collect::<Vec<_>>().boxed()
    });
    Ok(job.in_parallel(lanes.collect()).await?.concat())
}

/// Indexes files, each given with its checksum.
async fn add_run(
    job: &Arc<Job>,
    layout: &'static dyn Layout,
    mut entry: Entry,
    snapshot: Arc<dyn Snapshot>,
    bound: BoundDefinition,
    files: Vec<(usize, String)>,
) -> Result<Entry> {
    if !files.is_empty() {
        let size = |file: usize| snapshot.files()[file].size as f64;
        let all_bytes: f64 = (0..snapshot.files().len()).map(size).sum();
        let share =
            (files.iter().map(|(file, _)| size(*file)).sum::<f64>() / all_bytes.max(1.0)).min(1.0);
        let all_rows = match entry.live_rows() {
            0 => snapshot.size().await?.rows as f64,
            known => known as f64 / (1.0 - share).max(0.001),
        };
        job.operation.expect_rows((all_rows * share) as u64);

        let format =
            Arc::new(layout.format(&entry.definition, &bound.schema, &bound.key_columns)?);
        let positions = files.iter().map(|(file, _)| *file).collect();
        let source = Arc::new(SourceRows::new(
            job.clone(),
            snapshot.clone(),
            Arc::new(bound),
            positions,
            entry.next_file_id,
        ));
        let ids = files.iter().map(|(file, _)| source.id_of(*file)).collect();
        let count = bucket_count(&entry, share);
        let built_remotely = match job.remote().filter(|_| layout.copies_rows() && format.sorted) {
            Some(remote) => remote.write_run(&source, &format, count).await?,
            None => None,
        };
        let writer = RunWriter::new(job.clone(), format, count, ids);
        let run = match built_remotely {
            Some(run) => run,
            None => layout.write(writer, layout.derive(&entry.definition, source.clone())?).await?,
        };
        entry.runs.extend(Some(run).filter(|run| !run.buckets.is_empty()));
        entry.next_file_id += files.len() as u32;
        entry.files.extend(files.into_iter().map(|(at, checksum)| IndexedFile {
            id: source.id_of(at),
            file: snapshot.files()[at].clone(),
            checksum,
            rows: source.rows_of(at),
        }));
    }
    Ok(Entry {
        recorded: Recorded::default(),
        refreshed_at: Utc::now(),
        source: snapshot.definition().latest(),
        ..entry
    })
}

/// A run with a share of the index's rows gets that share of its buckets.
pub(super) fn bucket_count(entry: &Entry, share: f64) -> BucketCount {
    let exactly = |count: usize| {
        BucketCount::Exactly(((count as f64 * share).ceil() as usize).clamp(1, count))
    };
    entry.definition.buckets.map_or(BucketCount::Auto, exactly)
}
