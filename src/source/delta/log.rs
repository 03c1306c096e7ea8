//! Reads one version of a table from its log, through the Delta kernel.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::compute::kernels::cast_utils::string_to_datetime;
use datafusion::arrow::datatypes::Field;
use delta_kernel::engine::arrow_conversion::TryIntoArrow;
use delta_kernel::history_manager::{HistoryCommitType, latest_version_as_of};
use delta_kernel::scan::StatsOptions;
use delta_kernel::scan::state::ScanFile;
use delta_kernel::table_features::ColumnMappingMode;
use delta_kernel::{KernelError, KernelResult, Snapshot, SnapshotRef};
use delta_kernel_default_engine::DefaultEngineBuilder;
use delta_kernel_default_engine::executor::tokio::TokioBackgroundExecutor;
use url::Url;

use super::confined::{Confined, resolve};
use crate::error::{Error, ErrorKind, Result};
use crate::source::cache::{Cache, digest};
use crate::source::options::Options;
use crate::storage::{Location, Storage};

/// The kernel knows more, but it is we who read the files.
const READER_FEATURES: [&str; 9] = [
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
    "variantType-preview",
];

pub(super) struct Version {
    pub columns: Vec<LogColumn>,
    pub files: Vec<LogFile>,
    /// Whether files are to be matched to columns by field id.
    pub maps_by_id: bool,
}

pub(super) struct LogColumn {
    pub field: Field,
    pub stored: Field,
    pub is_partition: bool,
}

pub(super) struct LogFile {
    pub location: Location,
    pub size: u64,
    pub modified_millis: i64,
    /// By the columns' stored names.
    pub partition: HashMap<String, String>,
    /// Ascending and disjoint.
    pub deleted: Option<Arc<[Range<u64>]>>,
}

pub struct DeltaLogs {
    /// The kernel blocks, and runs its requests on this one's thread.
    executor: OnceLock<Arc<TokioBackgroundExecutor>>,
    vectors: Arc<Vectors>,
}

type Vectors = Cache<u128, Arc<[Range<u64>]>>;

impl DeltaLogs {
    pub fn new(budget: usize) -> Self {
        Self { executor: OnceLock::new(), vectors: Arc::new(Cache::new(budget)) }
    }

    pub(super) async fn read(
        &self,
        storage: &Arc<Storage>,
        root: &Location,
        options: Options,
    ) -> Result<Version> {
        let executor = self.executor.get_or_init(Default::default).clone();
        let engine = Arc::new(
            DefaultEngineBuilder::new(root.store().clone()).with_task_executor(executor).build(),
        );
        let engine = Confined { engine, storage: storage.clone(), root: root.clone() };
        let vectors = self.vectors.clone();
        let read = tokio::task::spawn_blocking(move || {
            read(&engine, &options, &vectors).map_err(|e| failure(&engine.root, e))
        });
        read.await.map_err(|_| {
            ErrorKind::DataCorrupted.error(format!("the Delta log of \"{root}\" is damaged"))
        })?
    }
}

impl std::fmt::Debug for DeltaLogs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("DeltaLogs")
    }
}

fn ours(error: Error) -> KernelError {
    KernelError::GenericError { source: Box::new(error) }
}

fn read(engine: &Confined, options: &Options, vectors: &Vectors) -> KernelResult<Version> {
    let mut url = Url::parse(engine.root.store_url().as_str())?;
    if let Ok(mut segments) = url.path_segments_mut() {
        segments.pop_if_empty().extend(engine.root.path().parts()).push("");
    }
    let snapshot = travel(engine, &url, options)?;
    let table = snapshot.table_configuration();
    let features =
        table.protocol().reader_features().unwrap_or_default().iter().map(ToString::to_string);
    if let Some(feature) =
        features.into_iter().find(|feature| !READER_FEATURES.contains(&feature.as_str()))
    {
        return Err(KernelError::unsupported(format!("Feature '{feature}' is not supported")));
    }
    let mapping = table.column_mapping_mode();
    let mut columns = Vec::new();
    for column in snapshot.schema().fields() {
        columns.push(LogColumn {
            field: column.try_into_arrow()?,
            stored: (&column.make_physical(mapping)?).try_into_arrow()?,
            is_partition: table.logical_partition_columns().contains(column.name()),
        });
    }

    let scan = snapshot.scan_builder().with_stats(StatsOptions::none()).build()?;
    let mut added = Vec::new();
    for part in scan.scan_metadata(engine)? {
        added =
            part?.visit_scan_files(added, |added: &mut Vec<ScanFile>, file| added.push(file))?;
    }
    let mut files = Vec::with_capacity(added.len());
    for file in added {
        let key = file.dv_info.has_vector().then(|| digest((&url, format!("{:?}", file.dv_info))));
        let mut deleted = key.and_then(|key| vectors.get(&key));
        if let (Some(key), None) = (key, &deleted) {
            let rows = file.dv_info.get_row_indexes(engine, &url)?.unwrap_or_default();
            let ranges = rows
                .chunk_by(|row, next| row + 1 == *next)
                .map(|run| run[0]..run[0] + run.len() as u64);
            let ranges = deleted.insert(ranges.collect());
            vectors.insert(key, ranges.clone(), 64 + size_of_val(&ranges[..]));
        }
        files.push(LogFile {
            location: resolve(&engine.storage, &url.join(&file.path)?).map_err(ours)?,
            size: file.size.max(0) as u64,
            modified_millis: file.modification_time,
            partition: file.partition_values,
            deleted,
        });
    }
    Ok(Version { columns, files, maps_by_id: mapping == ColumnMappingMode::Id })
}

fn travel(engine: &Confined, url: &Url, options: &Options) -> KernelResult<SnapshotRef> {
    let invalid = |message: String| ours(ErrorKind::InvalidParameterValue.error(message));
    let version = match (options.version, &options.timestamp) {
        (None, None) => return Snapshot::builder_for(url).build(engine),
        (Some(_), Some(_)) => {
            return Err(invalid("give a version or a timestamp, not both".to_owned()));
        }
        (Some(version), None) => version,
        (None, Some(text)) => {
            let time = string_to_datetime(&chrono::Utc, text)
                .map_err(|_| invalid(format!("'{text}' is not a timestamp")))?;
            let newest = Snapshot::builder_for(url).build(engine)?;
            let commit = latest_version_as_of(
                &newest,
                engine,
                time.timestamp_millis(),
                HistoryCommitType::Recreatable,
            );
            commit
                .map_err(|error| {
                    invalid(format!(
                        "the Delta table \"{}\" has no version as of {text}: {error}",
                        engine.root
                    ))
                })?
                .version
        }
    };
    Snapshot::builder_for(url).at_version(version).build(engine).map_err(|error| {
        match Snapshot::builder_for(url).build(engine) {
            Ok(newest) => {
                let cause = if version > newest.version() {
                    format!("the newest is {}", newest.version())
                } else {
                    error.to_string()
                };
                invalid(format!(
                    "cannot read version {version} of the Delta table \"{}\": {cause}",
                    engine.root
                ))
            }
            Err(_) => error,
        }
    })
}

fn failure(root: &Location, error: KernelError) -> Error {
    let kind = match error {
        KernelError::Backtraced { source, .. } => return failure(root, *source),
        KernelError::ObjectStore(error) => return root.failure("read", error),
        KernelError::GenericError { ref source }
            if let Some(ours) = source.downcast_ref::<Error>() =>
        {
            return ours.clone();
        }
        KernelError::Unsupported(_) => ErrorKind::FeatureNotSupported,
        KernelError::FileNotFound(_) => ErrorKind::UndefinedFile,
        _ => ErrorKind::DataCorrupted,
    };
    kind.error(format!("cannot read the Delta table \"{root}\": {error}"))
}
