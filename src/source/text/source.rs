//! CSV and JSON files as a source for DataFusion's parallel file scan.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, SchemaRef};
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpenFuture, FileOpener, FileScanConfig, FileSource,
};
use datafusion::datasource::projection::{ProjectionOpener, SplitProjection};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::{DataFusionError, Result};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_plan::metrics::{Count, ExecutionPlanMetricsSet, MetricBuilder};
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectStore;

use super::layout::FormatLayout;
use super::rules::Rules;
use super::{csv, json};
use crate::error::ErrorKind;
use crate::source::file_snapshot::{Content, FileSnapshot};
use crate::source::options::Options;
use crate::source::scan::Scanned;
use crate::source::types;

/// A batch ends after this much text, however few its rows.
const BATCH_BYTES: u64 = 8 << 20;

pub fn source(table: TableSchema, snapshot: &FileSnapshot) -> Arc<dyn FileSource> {
    Arc::new(TextSource {
        projection: SplitProjection::unprojected(&table),
        table,
        options: Arc::new(snapshot.options.clone()),
        format: snapshot.definition.format(),
        declared: snapshot.definition.declared().is_some(),
        documents: documents(snapshot),
        batch_size: 8192,
        metrics: ExecutionPlanMetricsSet::new(),
    })
}

/// The names of the columns that are declared as JSON.
fn documents(snapshot: &FileSnapshot) -> Arc<[String]> {
    let definition = &snapshot.definition;
    let is_json = |name: &&String| definition.declared_type(name).is_some_and(|ty| ty.is_json());
    definition.declared_types.keys().filter(is_json).cloned().collect()
}

#[derive(Clone)]
struct TextSource {
    table: TableSchema,
    projection: SplitProjection,
    options: Arc<Options>,
    format: &'static str,
    declared: bool,
    documents: Arc<[String]>,
    batch_size: usize,
    metrics: ExecutionPlanMetricsSet,
}

/// What to read from each file.
pub(super) struct Task {
    /// Every column that the table takes from files.
    pub table: SchemaRef,
    /// The positions in `table` to decode, ascending.
    pub decoded: Vec<usize>,
    /// The positions in `decoded` to give out.
    pub outputs: Vec<usize>,
    schema: SchemaRef,
    pub options: Arc<Options>,
    pub rules: Rules,
    /// Whether the table's columns were declared, so that it is meant to leave others out.
    pub declared: bool,
    /// The names of the columns that take JSON as it is spelled, a string with its quotes.
    pub documents: Arc<[String]>,
    batch_size: usize,
    bytes_read: Count,
}

impl Task {
    /// Whether the user chose the type of the column at a position in `table`.
    pub fn is_declared(&self, column: usize) -> bool {
        let name = types::fold(self.table.field(column).name());
        let names_it = |(at, given): (usize, &Field)| {
            if given.name().is_empty() { at == column } else { types::fold(given.name()) == name }
        };
        self.declared || self.options.types.iter().enumerate().any(names_it)
    }

    pub fn is_full(&self, rows: usize, bytes: u64) -> bool {
        rows >= self.batch_size || (rows > 0 && bytes >= BATCH_BYTES)
    }

    /// `columns` are the decoded ones. With `ignore_errors`, `good` tells which rows stay.
    pub fn batch(
        &self,
        columns: Vec<ArrayRef>,
        good: Vec<bool>,
        bytes: u64,
    ) -> crate::error::Result<RecordBatch> {
        self.bytes_read.add(bytes as usize);
        let mut columns: Vec<_> =
            self.outputs.iter().map(|&output| columns[output].clone()).collect();
        let rows = good.iter().filter(|good| **good).count();
        if rows < good.len() {
            let good = good.into();
            columns = columns
                .iter()
                .map(|all| datafusion::arrow::compute::filter(all, &good))
                .collect::<Result<_, _>>()?;
        }
        let mut fields = self.schema.fields().iter().zip(&columns);
        if let Some((field, _)) =
            fields.find(|(field, values)| !field.is_nullable() && values.null_count() > 0)
        {
            return Err(ErrorKind::NotNullViolation
                .error(format!("NULL in the NOT NULL column \"{}\"", field.name())));
        }
        Ok(RecordBatch::try_new_with_options(
            self.schema.clone(),
            columns,
            &RecordBatchOptions::new().with_row_count(Some(rows)),
        )?)
    }
}

struct Opener(Arc<Task>);

impl FileOpener for Opener {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let member = Scanned::of(&file)?.member.clone();
        let Content::Text(layout) = &member.content else {
            return Err(ErrorKind::Internal.error("a text scan was given a Parquet file").into());
        };
        let (start, end) = file.range();
        let range: Range<u64> = start..if end >= member.file.size { u64::MAX } else { end };
        let text = layout.text.clone();
        let task = self.0.clone();
        let batches = match &layout.format {
            FormatLayout::Csv(csv) => {
                csv::read(text, csv.clone(), member.columns.clone(), task, range).boxed()
            }
            FormatLayout::Json(json) => json::read(text, json.clone(), task, range).boxed(),
        };
        Ok(Box::pin(async { Ok(batches.map_err(DataFusionError::from).boxed()) }))
    }
}

/// Gives every file's batches the scan's schema. DataFusion makes a constant of each folder's
/// value, and the batches of that folder would say that their column is never NULL.
struct WithSchema {
    inner: Arc<dyn FileOpener>,
    schema: SchemaRef,
}

impl FileOpener for WithSchema {
    fn open(&self, file: PartitionedFile) -> Result<FileOpenFuture> {
        let opening = self.inner.open(file)?;
        let schema = self.schema.clone();
        let relabelled = move |batch: Result<RecordBatch>| {
            let (_, columns, rows) = batch?.into_parts();
            let options = RecordBatchOptions::new().with_row_count(Some(rows));
            Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
        };
        Ok(Box::pin(async { Ok(opening.await?.map(relabelled).boxed()) }))
    }
}

impl FileSource for TextSource {
    fn create_file_opener(
        &self,
        _: Arc<dyn ObjectStore>,
        _: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        let table = self.table.file_schema();
        let wanted = &self.projection.file_indices;
        // Which rows are dropped must not depend on the columns that a query happens to use.
        let (decoded, outputs) = match self.options.ignore_errors {
            true => ((0..table.fields().len()).collect(), wanted.clone()),
            false => (wanted.clone(), (0..wanted.len()).collect()),
        };
        let task = Task {
            table: table.clone(),
            decoded,
            outputs,
            schema: Arc::new(table.project(wanted)?),
            options: self.options.clone(),
            rules: Rules::new(&self.options),
            declared: self.declared,
            documents: self.documents.clone(),
            batch_size: self.batch_size,
            bytes_read: MetricBuilder::new(&self.metrics).counter("bytes_scanned", partition),
        };
        let inner = ProjectionOpener::try_new(
            self.projection.clone(),
            Arc::new(Opener(Arc::new(task))),
            table,
        )?;
        let schema = Arc::new(self.projection.source.project_schema(self.table.table_schema())?);
        Ok(Arc::new(WithSchema { inner, schema }))
    }

    fn table_schema(&self) -> &TableSchema {
        &self.table
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        Arc::new(Self { batch_size, ..self.clone() })
    }

    fn try_pushdown_projection(
        &self,
        projection: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        let projection = SplitProjection::new(
            self.table.file_schema(),
            &self.projection.source.try_merge(projection)?,
        );
        Ok(Some(Arc::new(Self { projection, ..self.clone() })))
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        &self.metrics
    }

    fn file_type(&self) -> &str {
        self.format
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }
}
