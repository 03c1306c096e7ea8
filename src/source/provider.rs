//! A snapshot as a DataFusion table.

use std::any::Any;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::error::Result;
use datafusion::logical_expr::{Expr, TableProviderFilterPushDown, TableType};
use datafusion::physical_plan::ExecutionPlan;

use super::{ScanRequest, Snapshot};

#[derive(Debug)]
struct SnapshotTable(Arc<dyn Snapshot>);

/// A snapshot as a table. Every filter is pushed down as inexact.
pub fn table_provider(snapshot: Arc<dyn Snapshot>) -> Arc<dyn TableProvider> {
    Arc::new(SnapshotTable(snapshot))
}

/// The snapshot behind a provider made by `table_provider`.
pub fn snapshot_of(provider: &dyn TableProvider) -> Option<Arc<dyn Snapshot>> {
    (provider as &dyn Any).downcast_ref::<SnapshotTable>().map(|table| table.0.clone())
}

#[async_trait]
impl TableProvider for SnapshotTable {
    fn schema(&self) -> SchemaRef {
        self.0.schema()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    fn supports_filters_pushdown(
        &self,
        filters: &[&Expr],
    ) -> Result<Vec<TableProviderFilterPushDown>> {
        Ok(vec![TableProviderFilterPushDown::Inexact; filters.len()])
    }

    async fn scan(
        &self,
        session: &dyn Session,
        projection: Option<&Vec<usize>>,
        filters: &[Expr],
        limit: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let columns =
            projection.cloned().unwrap_or_else(|| (0..self.0.schema().fields().len()).collect());
        Ok(self
            .0
            .scan(
                session,
                ScanRequest { columns, filters: filters.to_vec(), limit, ..Default::default() },
            )
            .await?)
    }
}
