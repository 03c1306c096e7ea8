//! Builds a run on the workers. Each reads a share of the source, and sorts and writes one range of
//! the keys.
//!
//! The server picks the ranges from a sample, and joins the workers' buckets into one run. Only the
//! server commits.

mod ranges;
mod tasks;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::Schema;
use datafusion::execution::SessionState;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::projection::ProjectionExec;
use futures::TryStreamExt;
use futures::future::BoxFuture;
pub use ranges::Routing;
use tasks::Report;
pub use tasks::{Checksums, RunTask};

use super::boundary::{gather, shuffle};
use super::dispatch::{WorkerSet, distributed};
use super::shipped::{Cargo, Heading, Order, ShippedExec};
use super::stages::Cutter;
use super::step::Step;
use super::{Dispatch, Plan, partitions, to_json};
use crate::error::{ErrorKind, Result};
use crate::index::bucket::Format;
use crate::index::build::{BucketCount, Job, RemoteBuilder, SourceRows};
use crate::index::entry::{Packed, Run};
use crate::source::{FilePick, ScanRequest, Snapshot};

const CHECK_EVERY: Duration = Duration::from_millis(50);

impl Dispatch {
    /// The state for operations on indexes that may use the workers.
    pub fn hired_for(self, state: &SessionState) -> Arc<SessionState> {
        let mut state = state.clone();
        state.config_mut().set_extension(Arc::new(Box::new(self) as Box<dyn RemoteBuilder>));
        Arc::new(state)
    }

    async fn workers_for(&self, snapshot: &dyn Snapshot, files: &[usize]) -> Option<WorkerSet> {
        let bytes: u64 = files.iter().map(|&file| snapshot.files()[file].size).sum();
        if files.is_empty() || bytes < self.threshold { None } else { self.workers().await }
    }
}

impl RemoteBuilder for Dispatch {
    fn checksums<'a>(
        &'a self,
        job: &'a Job,
        snapshot: &'a dyn Snapshot,
        files: &'a [usize],
    ) -> BoxFuture<'a, Result<Option<Vec<String>>>> {
        Box::pin(async move {
            let mut next = self.workers_for(snapshot, files).await;
            while let Some(workers) = next {
                next = match checksums(&workers, job, snapshot, files).await {
                    Ok(checksums) => return Ok(Some(checksums)),
                    Err(error) => self.after_failure(&workers, error).await?,
                };
            }
            Ok(None)
        })
    }

    fn write_run<'a>(
        &'a self,
        source: &'a SourceRows,
        format: &'a Format,
        count: BucketCount,
    ) -> BoxFuture<'a, Result<Option<Run>>> {
        Box::pin(async move {
            let job = &source.job;
            let mut next = self.workers_for(&*source.snapshot, &source.files).await;
            while let Some(workers) = next {
                let id = uuid::Uuid::new_v4().simple().to_string();
                let error = match write_run(&workers, &id, source, format, count).await {
                    Ok(run) => return Ok(run),
                    Err(error) => error,
                };
                // A worker that is still alive deletes its own files too. What a lost one writes
                // later is left to VACUUM.
                let files = job.folder.files().await.unwrap_or_default();
                files
                    .into_iter()
                    .filter(|(file, _)| file.starts_with(&id))
                    .for_each(|(file, _)| job.adopt(file));
                job.discard().await;
                job.operation.take_done();
                next = self.after_failure(&workers, error).await?;
            }
            Ok(None)
        })
    }
}

/// Runs a last stage that gives reports, until it ends or the job is cancelled.
async fn reports(
    plan: Plan,
    workers: &WorkerSet,
    state: &SessionState,
    job: &Job,
) -> Result<Vec<Report>> {
    let plan = distributed(gather(plan.clone(), &plan, workers.tasks())?, state).await?;
    let mut batches = execute_stream(plan, state.task_ctx())?;
    let mut reports = Vec::new();
    loop {
        job.check()?;
        let Ok(batch) = tokio::time::timeout(CHECK_EVERY, batches.try_next()).await else {
            continue;
        };
        let Some(batch) = batch? else { return Ok(reports) };
        for report in Report::all_in(&batch)? {
            match report {
                Report::Advanced(rows) => job.operation.advance(rows as usize),
                report => reports.push(report),
            }
        }
    }
}

async fn checksums(
    workers: &WorkerSet,
    job: &Job,
    snapshot: &dyn Snapshot,
    files: &[usize],
) -> Result<Vec<String>> {
    let state = workers.state(&job.state, false);
    let count = state.config().target_partitions();
    let shares = (0..count)
        .map(|share| files.iter().copied().skip(share).step_by(count).collect())
        .collect();
    let cargo = Checksums {
        source: snapshot.definition().clone(),
        fingerprint: snapshot.fingerprint(),
        shares,
    };
    let heading = Heading {
        label: "ChecksumExec".to_owned(),
        schema: Report::schema(),
        partitions: count,
        order: Order::default(),
    };
    let leaf =
        ShippedExec::new(heading, to_json(&Cargo::Checksums(cargo))?.into(), None, Vec::new())?;
    let mut found = HashMap::new();
    for report in reports(Arc::new(leaf), workers, &state, job).await? {
        if let Report::Checksum { file, checksum } = report {
            found.insert(file, checksum);
        }
    }
    let all = files.iter().map(|file| found.remove(file)).collect::<Option<_>>();
    all.ok_or_else(|| ErrorKind::Internal.error("the workers left out a file"))
}

/// The columns of the bound definition, with each file's position in place of its id.
async fn index_rows(source: &SourceRows, state: &SessionState) -> Result<Plan> {
    let bound = &source.bound;
    let files = source.files.iter().map(|&file| FilePick { file, rows: None }).collect();
    let request = ScanRequest {
        columns: bound.source_positions.clone(),
        files: Some(files),
        lineage: true,
        ..ScanRequest::default()
    };
    let scan = source.snapshot.scan(state, request).await?;
    let schema = scan.schema();
    let stored = bound.source_positions.len();
    let column =
        |at: usize| Arc::new(Column::new(schema.field(at).name(), at)) as Arc<dyn PhysicalExpr>;
    let values = (0..stored)
        .map(column)
        .chain(bound.computed.iter().cloned())
        .chain([stored, stored + 1].map(column));
    let names = bound.schema.fields().iter().map(|field| field.name().clone());
    Ok(Arc::new(ProjectionExec::try_new(values.zip(names), scan)?))
}

async fn write_run(
    workers: &WorkerSet,
    id: &str,
    source: &SourceRows,
    format: &Format,
    count: BucketCount,
) -> Result<Option<Run>> {
    let job = &source.job;
    let tasks = workers.tasks();
    // Compressing the rows would cost more than sending them does.
    let state = workers.state(&job.state, false);
    let Some(mut plan) =
        Cutter::new(workers, state.task_ctx()).whole_stage(&index_rows(source, &state).await?)
    else {
        return Ok(None);
    };
    let counts = ranges::bucket_counts(count, workers.urls.len());
    let writers = if counts.len() == 1 { 1 } else { tasks };
    if writers > 1 {
        let lanes = state.config().target_partitions();
        let routing = Routing::sample(source, &format.keys, &counts, lanes / tasks, tasks).await?;
        let (schema, tag) = Routing::tagged(&plan.schema());
        let count = partitions(&plan);
        plan = shuffle(
            Step::Route(Arc::new(routing)).over(plan, schema, count),
            vec![tag],
            lanes,
            tasks,
        )?;
    }
    let task = RunTask {
        index: job.operation.index.clone(),
        id: id.to_owned(),
        format: Arc::new(Format {
            schema: format.schema.clone(),
            keys: format.keys.clone(),
            sorted: format.sorted,
        }),
        counts,
        file_ids: (0..source.snapshot.files().len()).map(|file| source.id_of(file)).collect(),
    };
    let plan = Step::WriteRun(Arc::new(task)).over(plan, Report::schema(), writers);

    let mut parts = BTreeMap::new();
    let mut rows_by_file = HashMap::<u32, u64>::new();
    for report in reports(plan, workers, &state, job).await? {
        if let Report::Written { range, run, rows } = report {
            parts.insert(range, run);
            rows.into_iter()
                .for_each(|(file, rows)| *rows_by_file.entry(file).or_default() += rows);
        }
    }
    let is_whole =
        source.snapshot.has_row_numbers() && source.files.len() == source.snapshot.files().len();
    if parts.len() != writers
        || is_whole && rows_by_file.values().sum::<u64>() != source.snapshot.size().await?.rows
    {
        return Err(ErrorKind::Internal.error("the workers did not write every row"));
    }
    let run = joined(
        parts.into_values().collect(),
        source.files.iter().map(|&file| source.id_of(file)).collect(),
    )?;
    let sizes: HashMap<_, _> = job.folder.files().await?.into_iter().collect();
    if run.buckets.iter().any(|bucket| sizes.get(&bucket.file) != Some(&bucket.size)) {
        return Err(ErrorKind::UndefinedFile
            .error("the workers wrote to another system path than the server's"));
    }
    run.buckets.iter().for_each(|bucket| job.adopt(bucket.file.clone()));
    source.set_counts(rows_by_file);
    Ok(Some(run))
}

/// One run from those of ascending ranges, of which there is at least one.
fn joined(parts: Vec<Run>, file_ids: Vec<u32>) -> Result<Run> {
    // A key may be NULL in one range only.
    let schema =
        Schema::try_merge(parts.iter().map(|part| Schema::clone(part.bounds.0.schema_ref())))?;
    let bounds = concat_batches(&Arc::new(schema), parts.iter().map(|part| &part.bounds.0))?;
    Ok(Run {
        buckets: parts.into_iter().flat_map(|part| part.buckets).collect(),
        bounds: Packed(bounds),
        file_ids,
    })
}
