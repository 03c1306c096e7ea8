//! The catalog of tables and views, the file formats, and snapshots of a table's files.
#![allow(unused_variables)]

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::runtime_env::RuntimeEnv;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::storage::Storage;

/// Which files to read and how, with whatever was detected. Stored with tables and with indexes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SourceDefinition {
    /// A file, folder or glob in one canonical spelling: relative inside the lake, absolute outside it.
    pub location: String,
}

/// One file of a snapshot. It is the same file only if every field is the same.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceFile {
    /// Relative inside the lake, absolute outside it.
    pub path: String,
    pub size: u64,
    /// Nanoseconds since 1970.
    pub modified: i64,
    pub e_tag: Option<String>,
    /// Whatever besides its bytes decides the file's rows, such as a deletion vector.
    pub variant: Option<String>,
}

/// Part of a snapshot to read.
#[derive(Debug, Clone)]
pub struct FilePick {
    /// A position in `Snapshot::files`.
    pub file: usize,
    /// Ascending, disjoint row numbers, for a snapshot that has them. `None` is the whole file.
    pub rows: Option<Vec<Range<u64>>>,
}

#[derive(Debug, Clone, Default)]
pub struct ScanRequest {
    /// Positions in `Snapshot::schema`, in output order. May be empty.
    pub columns: Vec<usize>,
    /// For pruning only: rows that fail them may still come out.
    pub filters: Vec<Expr>,
    pub limit: Option<usize>,
    /// `None` is every file.
    pub files: Option<Vec<FilePick>>,
    /// Adds two last columns: the row's position in `Snapshot::files` (`UInt32`), and its zero-based row number in
    /// that file (`Int64`; 0 throughout for a snapshot without row numbers).
    pub lineage: bool,
}

/// What reading a snapshot costs.
#[derive(Debug, Clone)]
pub struct SourceSize {
    /// Exact where the files say, else estimated.
    pub rows: u64,
    /// The stored bytes of each column. `None` for a format where any scan reads every byte.
    pub column_bytes: Option<Vec<u64>>,
}

/// A table's files and schema at one moment. Immutable: a read of a file that has since changed fails.
#[async_trait]
pub trait Snapshot: Debug + Send + Sync {
    /// What to store, so that a later `Sources::snapshot` reads the then current files the way this source does.
    fn definition(&self) -> &SourceDefinition;
    /// The folder (or single file) that holds the files, spelled as `SourceDefinition::location` is, with no glob.
    fn root(&self) -> &str;
    fn schema(&self) -> SchemaRef;
    /// Sorted by path.
    fn files(&self) -> &[SourceFile];
    /// A hash of the files, the schema and the readings. Computed once.
    fn fingerprint(&self) -> u128;
    /// Everything that decides a column's values: format, dialect, type, date format. If two snapshots give the same
    /// text for a column name, any file in both yields the same rows with the same values in it. It is stored with
    /// indexes, so it must not vary between releases, nor with the file list, the other columns or the lake's place.
    fn reading(&self, column: usize) -> String;
    /// Whether rows have numbers by which they can be fetched, as in Parquet.
    fn has_row_numbers(&self) -> bool;
    /// The row numbers of each row group of a file. Empty without row numbers.
    async fn row_groups(&self, file: usize) -> Result<Vec<Range<u64>>>;
    /// Cheap after the first call.
    async fn size(&self) -> Result<SourceSize>;
    /// The share of stored bytes, from 0 to 1, that a scan still reads after pruning by partitions and statistics.
    async fn share_after_pruning(&self, session: &dyn Session, filters: &[Expr]) -> Result<f64>;
    /// A hash of a file's bytes, which a copy keeps.
    async fn checksum(&self, file: usize) -> Result<String>;
    /// A plan that runs as it is, on all cores, and may also be optimized further. Its fields are the schema's.
    async fn scan(&self, session: &dyn Session, request: ScanRequest) -> Result<Arc<dyn ExecutionPlan>>;
}

/// A snapshot as a table. Every filter is pushed down as inexact.
pub fn table_provider(snapshot: Arc<dyn Snapshot>) -> Arc<dyn TableProvider> {
    todo!()
}

/// The snapshot behind a provider made by `table_provider`.
pub fn snapshot_of(provider: &dyn TableProvider) -> Option<Arc<dyn Snapshot>> {
    todo!()
}

/// What SQL says about a source, before anything is detected.
#[derive(Debug, Clone, Default)]
pub struct SourceRequest {
    pub location: String,
    /// `parquet`, `csv`, `json` or `delta`. `None` to tell from the files.
    pub format: Option<String>,
    /// As the user spelled them, with lower-case names. A list or struct value is JSON text.
    pub options: BTreeMap<String, String>,
    pub columns: Option<SchemaRef>,
    pub partitioned_by: Vec<String>,
}

#[derive(Debug, Clone)]
pub enum Relation {
    /// `managed` tables were made by CREATE TABLE, and own their files.
    Table {
        name: String,
        source: SourceDefinition,
        managed: bool,
    },
    View {
        name: String,
        sql: String,
    },
}

/// The tables and views at one moment.
#[derive(Debug)]
pub struct Catalog {}

impl Catalog {
    /// Changes with every commit.
    pub fn version(&self) -> u64 {
        todo!()
    }
    /// Finds a name in any letter case.
    pub fn get(&self, name: &str) -> Option<&Relation> {
        todo!()
    }
    pub fn relations(&self) -> &[Relation] {
        todo!()
    }
}

#[derive(Debug)]
pub struct Sources {}

impl Sources {
    pub fn new(storage: Arc<Storage>, runtime: Arc<RuntimeEnv>) -> Arc<Self> {
        todo!()
    }
    /// Opens a path or a `read_*` call.
    pub async fn open(&self, request: &SourceRequest, listing_ttl: Duration) -> Result<Arc<dyn Snapshot>> {
        todo!()
    }
    /// The files as they are now. A few microseconds when nothing has changed on a local disk.
    pub async fn snapshot(&self, source: &SourceDefinition, listing_ttl: Duration) -> Result<Arc<dyn Snapshot>> {
        todo!()
    }
    /// The catalog as it is now, with other servers' commits.
    pub async fn catalog(&self) -> Result<Arc<Catalog>> {
        todo!()
    }
    /// Fails with `DuplicateTable` if the name is taken.
    pub async fn create_external_table(&self, name: &str, request: &SourceRequest) -> Result<()> {
        todo!()
    }
    /// Makes a managed table, whole or not at all, and counts its rows.
    pub async fn create_table(
        &self,
        name: &str,
        schema: SchemaRef,
        rows: Option<SendableRecordBatchStream>,
    ) -> Result<u64> {
        todo!()
    }
    pub async fn create_view(&self, name: &str, sql: &str, replace: bool) -> Result<()> {
        todo!()
    }
    /// Removes a table or view, and a managed table's files.
    pub async fn drop_relation(&self, name: &str) -> Result<Relation> {
        todo!()
    }
    /// Appends rows of the table's schema as whole files, atomically, and counts them.
    pub async fn append(&self, table: &str, rows: SendableRecordBatchStream) -> Result<u64> {
        todo!()
    }
    /// COPY TO a file, or to a folder with `partitioned_by`. Counts the rows.
    pub async fn export(&self, target: &SourceRequest, rows: SendableRecordBatchStream) -> Result<u64> {
        todo!()
    }
}
