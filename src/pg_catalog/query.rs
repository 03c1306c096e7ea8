//! The two ways in: a whole catalog query, or one catalog table for a query that DataFusion runs.
//!
//! A query runs on a blocking thread, so that it starves nothing, and stops soon after its future
//! is dropped.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::Query;
use tokio::sync::{mpsc, oneshot};

use super::bind::{self, Bound};
use super::catalog::Catalog;
use super::functions::{Context, Signal};
use super::run::Executor;
use super::{Environment, arrow, route, tables};
use crate::error::{ErrorKind, Result};

/// A query that reads only system catalogs, or no table and only catalog functions.
pub struct CatalogQuery {
    bound: Arc<Bound>,
    schema: SchemaRef,
    parameter_types: Vec<DataType>,
}

impl CatalogQuery {
    /// `None` for a user's query. `is_user_relation` tells whether an unqualified name is a table
    /// or view of the lake. `declared` has the parameter types that the client gave.
    pub fn plan(
        query: &Query,
        declared: &[Option<DataType>],
        is_user_relation: &dyn Fn(&str) -> bool,
    ) -> Result<Option<Self>> {
        let Some(usage) = route::catalog_usage(query, is_user_relation) else { return Ok(None) };
        let bound = match bind::bind(
            query,
            declared.iter().map(|d| arrow::parameter_type(d.as_ref())).collect(),
        ) {
            Ok(bound) => bound,
            // DataFusion has far more functions, and can read the catalog tables too.
            Err(error)
                if !(usage.tables && usage.functions)
                    && matches!(
                        error.kind(),
                        ErrorKind::UndefinedFunction | ErrorKind::FeatureNotSupported
                    ) =>
            {
                return Ok(None);
            }
            Err(error) => return Err(error),
        };
        let parameter_types = (bound.parameters.iter().enumerate())
            .map(|(i, inferred)| {
                declared.get(i).cloned().flatten().unwrap_or_else(|| arrow::parameter(*inferred))
            })
            .collect();
        Ok(Some(Self {
            schema: arrow::schema(&bound.columns),
            bound: Arc::new(bound),
            parameter_types,
        }))
    }

    pub fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    pub fn parameter_types(&self) -> Vec<DataType> {
        self.parameter_types.clone()
    }

    pub async fn run(
        &self,
        environment: &dyn Environment,
        parameters: &[ScalarValue],
    ) -> Result<RecordBatch> {
        let catalog = Catalog::read(environment, self.bound.reads_lake).await?;
        let parameters = parameters.iter().map(arrow::value).collect::<Result<Vec<_>>>()?;
        let bound = self.bound.clone();
        let (signals, mut requests) = mpsc::unbounded_channel::<Signal>();
        let (_running, abandoned) = oneshot::channel::<()>();
        let work = tokio::task::spawn_blocking(move || {
            let context = Context::new(catalog, signals);
            let rows =
                Executor::new(&context, &parameters, bound.slots, abandoned).query(&bound.plan)?;
            arrow::batch(&bound.columns, &rows, &context.catalog)
        });
        // The environment is only borrowed, so the thread asks this task to signal other sessions
        // for it.
        while let Some(Signal { pid, terminate, reply }) = requests.recv().await {
            let _ = reply.send(environment.signal_backend(pid, terminate));
        }
        work.await.map_err(|error| {
            ErrorKind::Internal.error(format!("the catalog query failed: {error}"))
        })?
    }
}

/// One catalog table whole, for a query that also reads the user's tables. `schema` is `None` for
/// an unqualified name.
pub async fn table(
    environment: &dyn Environment,
    schema: Option<&str>,
    name: &str,
) -> Result<Option<RecordBatch>> {
    let Some(table) = tables::find(schema, name) else { return Ok(None) };
    let catalog = Catalog::read(environment, table.reads_lake()).await?;
    arrow::batch(&table.columns, &table.rows(&catalog), &catalog).map(Some)
}
