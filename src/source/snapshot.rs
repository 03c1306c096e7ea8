//! What the layers above know of a source: its files and schema at one moment, and how to read
//! parts of them.

use std::fmt::Debug;
use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::Session;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use futures::future::BoxFuture;
use serde::{Deserialize, Serialize};

use super::SourceDefinition;
use crate::error::Result;
use crate::notice::Notice;

/// One file of a snapshot. It is the same file only if every field is the same.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct SourceFile {
    /// Relative inside the lake, absolute outside it.
    pub path: String,
    /// For a log that is being written, the length of its whole lines.
    pub size: u64,
    /// Nanoseconds since 1970.
    pub modified: i64,
    pub e_tag: Option<String>,
    /// Whatever besides its bytes decides the file's rows: a deletion vector, or the detected
    /// layout of a CSV file.
    pub variant: Option<String>,
}

/// Part of a snapshot to read.
#[derive(Debug, Clone, Serialize, Deserialize)]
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
    /// Adds two last columns: the row's position in `Snapshot::files` (`UInt32`), and its
    /// zero-based row number in that file (`Int64`; 0 throughout for a snapshot without row
    /// numbers).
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

/// A table's files and schema at one moment. Immutable: a read of a file that has since changed
/// gives the bytes that it had, or fails.
///
/// Here and in our other traits, futures are boxed by hand. The bounds that `async_trait` adds keep
/// the compiler from remembering which types are `Send`, and it then walks all of DataFusion's
/// again for each method.
pub trait Snapshot: Debug + Send + Sync {
    /// What to store, so that a later `Sources::snapshot` reads the then current files the way this
    /// source does.
    fn definition(&self) -> &SourceDefinition;
    /// The folder (or single file) that holds the files, spelled as `SourceDefinition::location`
    /// is, with no glob.
    fn root(&self) -> &str;
    fn schema(&self) -> SchemaRef;
    /// Sorted by path.
    fn files(&self) -> &[SourceFile];
    /// A hash of the files, the schema and the readings. Computed once.
    fn fingerprint(&self) -> u128;
    /// With each file's `variant`, everything that decides a column's values: format, type,
    /// options. If two snapshots give the same text for a column name, any file in both yields the
    /// same rows with the same values in it. It is stored with indexes, so it must not vary between
    /// releases, nor with the file list, the other columns or the lake's place. The one exception is
    /// a mark for as long as a file has values in the column that an earlier release misread.
    fn reading(&self, column: usize) -> String;
    /// The schema, marked with the types that a table remembers, such as `jsonb`.
    fn declared_schema(&self) -> SchemaRef {
        self.definition().with_declared_types(self.schema())
    }
    /// How the files spell a column that was numbered because another has its name in another
    /// letter case: `X`, for the `X_1` beside `x`.
    fn spelling(&self, column: usize) -> Option<&str>;
    /// What was detected about the files, in words for the user.
    fn detected(&self) -> String;
    /// What a query must tell its client: the files and lines that are left out for now.
    fn notices(&self) -> &[Notice];
    /// What was passed over or guessed in reading the files. A client is told of it once.
    fn remarks(&self) -> Option<&str>;
    /// Whether rows have numbers by which they can be fetched, as in Parquet.
    fn has_row_numbers(&self) -> bool;
    /// The row numbers of each row group of a file. Empty without row numbers.
    fn row_groups(&self, file: usize) -> BoxFuture<'_, Result<Vec<Range<u64>>>>;
    /// Cheap after the first call.
    fn size(&self) -> BoxFuture<'_, Result<SourceSize>>;
    /// The share of stored bytes, from 0 to 1, that a scan still reads after pruning by partitions
    /// and statistics.
    fn share_after_pruning<'a>(
        &'a self,
        session: &'a dyn Session,
        filters: &'a [Expr],
    ) -> BoxFuture<'a, Result<f64>>;
    /// A hash of a file's bytes, which a copy keeps.
    fn checksum(&self, file: usize) -> BoxFuture<'_, Result<String>>;
    /// A plan that runs as it is, on all cores, and may also be optimized further. Its fields are
    /// the schema's.
    fn scan<'a>(
        &'a self,
        session: &'a dyn Session,
        request: ScanRequest,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>>;
}
