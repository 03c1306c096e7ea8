//! A planned scan in a form that another process can take up, if it sees the same files.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::common::ScalarValue;
use datafusion::datasource::listing::{FileRange, PartitionedFile};
use datafusion::datasource::physical_plan::{
    FileGroup, FileScanConfig, FileScanConfigBuilder, ParquetSource,
};
use datafusion::datasource::source::DataSourceExec;
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::{ProjectionExpr, ProjectionExprs};
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use super::Scanned;
use super::source::SnapshotSource;
use crate::error::{Error, ErrorKind, Result};
use crate::source::{FilePick, ScanRequest, Snapshot, SourceDefinition, Sources};

/// A position in the snapshot's files, and the range of that file's bytes unless it is read whole.
type Piece = (usize, Option<(i64, i64)>);

/// What a scan was planned from, which is enough for another process to plan it again.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Asked {
    pub definition: SourceDefinition,
    pub fingerprint: u128,
    pub columns: Vec<usize>,
    pub lineage: bool,
    pub picks: Vec<FilePick>,
}

/// A scan of source files, in the form that is sent to a worker.
#[derive(Debug, Serialize, Deserialize)]
pub struct PortableScan {
    asked: Arc<Asked>,
    partitions: Vec<Vec<Piece>>,
    limit: Option<usize>,
    /// Whether the filter must be applied to each row. Otherwise it only prunes.
    filters_rows: bool,
}

/// One expression for each output column, and then the filter if there is one.
#[derive(Debug, Clone)]
pub struct ScanExpressions {
    pub over: SchemaRef,
    pub all: Vec<Arc<dyn PhysicalExpr>>,
}

fn parts_of(plan: &dyn ExecutionPlan) -> Option<(&FileScanConfig, &SnapshotSource)> {
    plan.downcast_ref::<DataSourceExec>()?.downcast_to_file_source()
}

fn number_of(file: &PartitionedFile) -> Option<usize> {
    match file.partition_values.as_slice() {
        [.., ScalarValue::UInt32(Some(number)), _name] => Some(*number as usize),
        _ => None,
    }
}

/// About how many bytes of files a plan reads, if it is a scan of a snapshot.
pub fn bytes_to_scan(plan: &dyn ExecutionPlan) -> Option<u64> {
    let (config, source) = parts_of(plan)?;
    let by_row =
        source.asked.picks.iter().filter_map(|pick| Some((pick.file, pick.rows.as_ref()?)));
    let picked: HashMap<_, u64> = by_row
        .map(|(file, rows)| (file, rows.iter().map(|rows| rows.end - rows.start).sum()))
        .collect();
    let bytes = |file: &PartitionedFile| {
        let share = || {
            Some(
                *picked.get(&number_of(file)?)? as f64
                    / Scanned::of(file).ok()?.member.rows.max(1) as f64,
            )
        };
        (file.effective_size() as f64 * share().unwrap_or(1.0)) as u64
    };
    Some(if config.limit.is_some() {
        0
    } else {
        config.file_groups.iter().flat_map(FileGroup::iter).map(bytes).sum()
    })
}

impl PortableScan {
    /// `None` for any other plan, and for a scan that promises an order or a partitioning.
    pub fn of(plan: &dyn ExecutionPlan) -> Option<(Self, ScanExpressions)> {
        let (config, source) = parts_of(plan)?;
        if !config.output_ordering.is_empty() || config.output_partitioning.is_some() {
            return None;
        }
        let piece = |file: &PartitionedFile| {
            Some((number_of(file)?, file.range.as_ref().map(|at| (at.start, at.end))))
        };
        let partitions = config
            .file_groups
            .iter()
            .map(|group| group.iter().map(piece).collect())
            .collect::<Option<_>>()?;
        let pushed = source.reader.filter();
        let parquet = source.reader.downcast_ref::<ParquetSource>();
        let filters_rows =
            pushed.is_some() && parquet?.table_parquet_options().global.pushdown_filters;
        let all = source
            .projection
            .expr_iter()
            .chain(pushed.or_else(|| source.pruning.clone()))
            .collect();
        let expressions =
            ScanExpressions { over: source.reader.table_schema().table_schema().clone(), all };
        Some((
            Self { asked: source.asked.clone(), partitions, limit: config.limit, filters_rows },
            expressions,
        ))
    }

    pub async fn snapshot(&self, sources: &Sources) -> Result<Arc<dyn Snapshot>> {
        sources.same_snapshot(&self.asked.definition, self.asked.fingerprint).await
    }

    /// A plan whose one partition gives the rows of `partition`, under the names in `schema`.
    pub async fn plan(
        &self,
        snapshot: &dyn Snapshot,
        session: &dyn Session,
        partition: usize,
        expressions: &ScanExpressions,
        schema: &SchemaRef,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let pieces = self.partitions.get(partition).ok_or_else(unlike)?;
        let mut numbers: Vec<_> = pieces.iter().map(|(number, _)| *number).collect();
        numbers.sort_unstable();
        let picks =
            self.asked.picks.iter().filter(|pick| numbers.binary_search(&pick.file).is_ok());
        let columns = self.asked.columns.clone();
        let files = Some(picks.cloned().collect());
        let request =
            ScanRequest { columns, files, lineage: self.asked.lineage, ..ScanRequest::default() };
        let plan = snapshot.scan(session, request).await?;
        let (config, source) = parts_of(&*plan).ok_or_else(unlike)?;
        if *source.reader.table_schema().table_schema() != expressions.over {
            return Err(unlike());
        }

        let planned = config.file_groups.iter().flat_map(FileGroup::iter);
        let planned: HashMap<_, _> =
            planned.filter_map(|file| Some((number_of(file)?, file))).collect();
        let file = |(number, bytes): &Piece| {
            let mut file = PartitionedFile::clone(planned.get(number)?);
            file.range = bytes.map(|(start, end)| FileRange { start, end });
            Some(file)
        };
        let files = pieces.iter().map(file).collect::<Option<_>>().ok_or_else(unlike)?;

        let mut source = source.clone();
        let outputs = expressions.all.iter().zip(schema.fields());
        source.projection = ProjectionExprs::new(
            outputs.map(|(expr, field)| ProjectionExpr::new(expr.clone(), field.name())),
        );
        source.pruning = expressions.all.get(schema.fields().len()).cloned();
        if self.filters_rows {
            let parquet = source.reader.downcast_ref::<ParquetSource>().ok_or_else(unlike)?;
            let filter = source.pruning.take().ok_or_else(unlike)?;
            source.reader = Arc::new(parquet.with_predicate(filter).with_pushdown_filters(true));
        }
        let config = FileScanConfigBuilder::from(config.clone())
            .with_source(Arc::new(source))
            .with_file_groups(vec![FileGroup::new(files)])
            .with_limit(self.limit);
        Ok(DataSourceExec::from_data_source(config.build()))
    }
}

fn unlike() -> Error {
    ErrorKind::Internal.error("a scan could not be planned again as it was")
}

/// Whether an error is about credentials, rights, resources or I/O, and not about what a file holds.
fn is_out_of_reach(error: &Error) -> bool {
    ["28", "42501", "53", "58"].iter().any(|class| error.sqlstate().starts_with(class))
}

impl Sources {
    /// The snapshot that another process took. The files are listed only if the one at hand is not
    /// it.
    pub async fn same_snapshot(
        &self,
        source: &SourceDefinition,
        fingerprint: u128,
    ) -> Result<Arc<dyn Snapshot>> {
        for listing_ttl in [Duration::MAX, Duration::ZERO] {
            match self.snapshot(source, listing_ttl).await {
                Ok(snapshot) if snapshot.fingerprint() == fingerprint => return Ok(snapshot),
                Err(error) if is_out_of_reach(&error) => return Err(error),
                // Any other error may quote a file that the server passed over as secret.
                _ => {}
            }
        }
        Err(ErrorKind::SerializationFailure
            .error(format!("\"{}\" has other files here than on the server", source.location)))
    }
}
