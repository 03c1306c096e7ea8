//! The file source of every scan. It holds the projection and the pruning filter around a format's
//! own reader, and answers `input_file_name()` with a file's path as SQL would spell it.

use std::fmt;
use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::config::ConfigOptions;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::datasource::physical_plan::{
    FileOpener, FileScanConfig, FileSource, ParquetSource,
};
use datafusion::datasource::table_schema::TableSchema;
use datafusion::error::Result;
use datafusion::physical_expr::expressions::Column;
use datafusion::physical_expr::projection::ProjectionExprs;
use datafusion::physical_expr::{
    EquivalenceProperties, PhysicalExpr, PhysicalSortExpr, ScalarFunctionExpr,
};
use datafusion::physical_plan::filter_pushdown::FilterPushdownPropagation;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion::physical_plan::{
    DisplayFormatType, SortOrderPushdownResult, apply_expression_roots,
};
use datafusion_datasource::morsel::Morselizer;
use object_store::ObjectStore;

use super::blame::Blaming;
#[cfg(feature = "cluster")]
use super::portable::Asked;
use crate::cures::in_portions;

pub(super) const FILE_NAME: &str = "__hyperspace_file_name";

/// The `FileSource` of a scan of source files, around the reader of their format.
#[derive(Clone)]
pub(super) struct SnapshotSource {
    /// What a worker needs to plan the same scan.
    #[cfg(feature = "cluster")]
    pub asked: Arc<Asked>,
    /// With no projection yet.
    pub reader: Arc<dyn FileSource>,
    pub projection: ProjectionExprs,
    /// The request's filters. They prune only while the optimizer has pushed down none, so none is
    /// evaluated twice.
    pub pruning: Option<Arc<dyn PhysicalExpr>>,
    /// A bound on the rows of a batch, for files whose rows are wide.
    pub most_rows: usize,
}

impl SnapshotSource {
    fn around(&self, reader: Arc<dyn FileSource>) -> Arc<dyn FileSource> {
        Arc::new(Self { reader, ..self.clone() })
    }

    fn projected_reader(&self) -> Result<Arc<dyn FileSource>> {
        let reader = match (self.reader.downcast_ref::<ParquetSource>(), &self.pruning) {
            (Some(parquet), Some(pruning)) if parquet.filter().is_none() => {
                Arc::new(parquet.with_predicate(pruning.clone()).with_pushdown_filters(false))
            }
            _ => self.reader.clone(),
        };
        let projection = self.projection.clone().try_map_exprs(in_portions)?;
        Ok(reader.try_pushdown_projection(&projection)?.unwrap_or(reader))
    }
}

impl FileSource for SnapshotSource {
    fn create_file_opener(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Arc<dyn FileOpener>> {
        self.projected_reader()?.create_file_opener(store, config, partition)
    }

    fn create_morselizer(
        &self,
        store: Arc<dyn ObjectStore>,
        config: &FileScanConfig,
        partition: usize,
    ) -> Result<Box<dyn Morselizer>> {
        Ok(Box::new(Blaming(self.projected_reader()?.create_morselizer(store, config, partition)?)))
    }

    fn table_schema(&self) -> &TableSchema {
        self.reader.table_schema()
    }

    fn with_batch_size(&self, batch_size: usize) -> Arc<dyn FileSource> {
        self.around(self.reader.with_batch_size(batch_size.min(self.most_rows)))
    }

    fn filter(&self) -> Option<Arc<dyn PhysicalExpr>> {
        self.reader.filter()
    }

    fn projection(&self) -> Option<&ProjectionExprs> {
        Some(&self.projection)
    }

    fn metrics(&self) -> &ExecutionPlanMetricsSet {
        self.reader.metrics()
    }

    fn file_type(&self) -> &str {
        self.reader.file_type()
    }

    fn fmt_extra(&self, format: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        self.reader.fmt_extra(format, f)
    }

    /// The files are already cut as finely as is useful, and only we know which of them can be.
    fn supports_repartitioning(&self) -> bool {
        false
    }

    fn try_pushdown_filters(
        &self,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        config: &ConfigOptions,
    ) -> Result<FilterPushdownPropagation<Arc<dyn FileSource>>> {
        let mut pushed = self.reader.try_pushdown_filters(filters, config)?;
        pushed.updated_node = pushed.updated_node.map(|reader| self.around(reader));
        Ok(pushed)
    }

    fn try_pushdown_sort(
        &self,
        order: &[PhysicalSortExpr],
        properties: &EquivalenceProperties,
    ) -> Result<SortOrderPushdownResult<Arc<dyn FileSource>>> {
        Ok(self.reader.try_pushdown_sort(order, properties)?.map(|reader| self.around(reader)))
    }

    fn reorder_files(&self, files: Vec<PartitionedFile>) -> Vec<PartitionedFile> {
        self.reader.reorder_files(files)
    }

    fn try_pushdown_projection(
        &self,
        projection: &ProjectionExprs,
    ) -> Result<Option<Arc<dyn FileSource>>> {
        let name: Arc<dyn PhysicalExpr> =
            Arc::new(Column::new_with_schema(FILE_NAME, self.table_schema().table_schema())?);
        let name_files = |expr: Arc<dyn PhysicalExpr>| match expr
            .downcast_ref::<ScalarFunctionExpr>()
        {
            Some(call) if call.name() == "input_file_name" => Ok(Transformed::yes(name.clone())),
            _ => Ok(Transformed::no(expr)),
        };
        let projection = self
            .projection
            .try_merge(projection)?
            .try_map_exprs(|expr| expr.transform_up(name_files).data())?;
        Ok(Some(Arc::new(Self { projection, ..self.clone() })))
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        let filter = self.filter();
        apply_expression_roots(
            filter.iter().chain(self.projection.iter().map(|output| &output.expr)),
            visit,
        )
    }
}
