//! CSV and JSON files.
#![allow(unused_variables)]

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::datasource::physical_plan::{FileSource, ParquetSource};
use datafusion::datasource::table_schema::TableSchema;
use serde::{Deserialize, Serialize};

use super::file_snapshot::{FileSnapshot, Member};
use super::options::Options;
use super::{SourceDefinition, SourceFile};
use crate::error::{ErrorKind, Result};
use crate::storage::PinnedFile;

#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(in crate::source) struct Notation {}
#[derive(Debug)]
pub struct Layout {}
impl Layout {
    pub fn is_splittable(&self) -> bool {
        false
    }
}
pub type Samples = super::cache::Cache<u128, ()>;
pub fn source(table: TableSchema, snapshot: &FileSnapshot) -> Arc<dyn FileSource> {
    Arc::new(ParquetSource::new(table))
}
pub async fn first_bytes(file: &PinnedFile) -> Result<Vec<u8>> {
    Ok(file.read(0..file.size.min(256)).await?.into())
}
pub fn reading(options: &Options, schema: &Schema) -> String {
    String::new()
}
pub async fn members(
    samples: &Arc<Samples>,
    definition: &mut SourceDefinition,
    options: &Arc<Options>,
    files: Vec<(SourceFile, PinnedFile)>,
) -> Result<Vec<Member>> {
    Err(ErrorKind::FeatureNotSupported.error("CSV and JSON files cannot be read yet"))
}
