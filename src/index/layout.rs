//! What the life cycle needs to know about a kind of index.

use std::fmt::Debug;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use futures::future::BoxFuture;

use super::Definition;
use super::bucket::Format;
use super::build::{Rows, RunWriter, SourceRows};
use super::entry::Run;
use crate::error::Result;

pub trait Layout: Debug + Send + Sync {
    /// The word after USING.
    fn name(&self) -> &'static str;

    /// If there are any, each key is written as `role(key)`.
    fn key_roles(&self) -> &'static [&'static str] {
        &[]
    }

    /// Whether its buckets hold a copy of each source row.
    fn copies_rows(&self) -> bool {
        true
    }

    /// What its buckets hold, given the schema and keys of a [`BoundDefinition`](super::BoundDefinition). The last two
    /// columns are always a file id and a row number.
    fn format(
        &self,
        definition: &Definition,
        row_schema: &SchemaRef,
        keys: &[usize],
    ) -> Result<Format>;

    /// Turns source rows into rows of its format.
    fn derive(&self, _definition: &Definition, source: Arc<SourceRows>) -> Result<Arc<dyn Rows>> {
        Ok(source)
    }

    /// Writes rows of its format as one run.
    fn write(&self, writer: RunWriter, rows: Arc<dyn Rows>) -> BoxFuture<'_, Result<Run>> {
        Box::pin(async move {
            let keys = writer.format().keys.clone();
            let columns: Vec<_> = (0..writer.format().schema.fields().len()).collect();
            writer.sort_and_write(rows.open(&columns).await?, keys).await
        })
    }
}
