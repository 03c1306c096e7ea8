//! The snapshot of a set of files. Every format is one: they differ in how the set is found and a
//! file is decoded.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::datatypes::{FieldRef, Fields, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::logical_expr::Expr;
use datafusion::physical_plan::ExecutionPlan;
use futures::TryStreamExt;
use futures::future::BoxFuture;

use super::cache::digest;
use super::definition::Format;
use super::options::Options;
use super::parquet::{ColumnSummary, Footers, Summary};
use super::remarks::Remarks;
use super::text::{self, Layout};
use super::{ScanRequest, Snapshot, SourceDefinition, SourceFile, SourceSize, scan, types};
use crate::error::{ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::PinnedFile;

/// One file, with what is known of it.
#[derive(Debug, Clone)]
pub(super) struct Member {
    pub identity: SourceFile,
    pub file: PinnedFile,
    /// In the file's own order and types.
    pub columns: Fields,
    /// Exact for Parquet, less any deleted rows. Otherwise an estimate.
    pub rows: u64,
    pub content: Content,
}

#[derive(Debug, Clone)]
pub(super) enum Content {
    Parquet {
        summary: Arc<Summary>,
        /// The rows that a deletion vector leaves. `None` is all of them.
        live: Option<Arc<[Range<u64>]>>,
    },
    Text(Arc<Layout>),
}

#[derive(Debug)]
pub(super) struct Column {
    pub field: FieldRef,
    pub origin: Origin,
}

#[derive(Debug)]
pub(super) enum Origin {
    /// Read from the files, which hold it under the names of this field.
    File(FieldRef),
    /// One value for each file.
    Path(ArrayRef),
}

pub(super) struct FileSnapshot {
    pub definition: SourceDefinition,
    pub options: Options,
    pub columns: Vec<Column>,
    pub members: Vec<Arc<Member>>,
    pub footers: Arc<Footers>,
    root: String,
    schema: SchemaRef,
    files: Vec<SourceFile>,
    /// For each file, where it holds each of the table's columns.
    positions: Vec<Arc<[Option<usize>]>>,
    /// For each column, whether a file's values in it are other than what Parquet's decoder gives.
    has_meaning: Vec<bool>,
    spellings: Vec<Option<String>>,
    fingerprint: u128,
    size: OnceLock<SourceSize>,
    notices: Vec<Notice>,
    remarks: Option<String>,
}

impl FileSnapshot {
    pub fn assemble(
        definition: SourceDefinition,
        root: String,
        columns: Vec<Column>,
        members: Vec<Member>,
        footers: Arc<Footers>,
        notices: Vec<Notice>,
        remarks: &Remarks,
    ) -> Result<Arc<dyn Snapshot>> {
        let mut positions: Vec<Arc<[Option<usize>]>> = Vec::with_capacity(members.len());
        for (at, member) in members.iter().enumerate() {
            let same =
                positions.last().filter(|_| members[at - 1].columns == member.columns).cloned();
            positions.push(same.unwrap_or_else(|| locate(&columns, &member.columns)));
        }
        let mut has_meaning = vec![false; columns.len()];
        let mut spellings = vec![None; columns.len()];
        for (member, positions) in members.iter().zip(&positions) {
            for (column, position) in positions.iter().enumerate() {
                let Some(position) = *position else { continue };
                if let Content::Parquet { summary, .. } = &member.content {
                    has_meaning[column] |= summary.by_column[position].has_meaning;
                }
                if let Some(spelling) = types::spelling(&member.columns[position]) {
                    spellings[column] = Some(spelling.to_owned());
                }
            }
        }
        let mut snapshot = Self {
            options: definition.reading_options()?,
            definition,
            root,
            schema: Arc::new(Schema::new(
                columns.iter().map(|column| column.field.clone()).collect::<Fields>(),
            )),
            columns,
            files: members.iter().map(|member| member.identity.clone()).collect(),
            members: members.into_iter().map(Arc::new).collect(),
            footers,
            positions,
            has_meaning,
            spellings,
            fingerprint: 0,
            size: OnceLock::new(),
            notices,
            remarks: remarks.text(),
        };
        let readings: Vec<_> =
            (0..snapshot.columns.len()).map(|column| snapshot.reading(column)).collect();
        let tolerance = snapshot.definition.tolerance();
        snapshot.fingerprint =
            digest((&snapshot.files, snapshot.schema.fields(), readings, tolerance));
        Ok(Arc::new(snapshot))
    }

    /// Where a file holds a column of the table, if it does.
    pub fn position(&self, file: usize, column: usize) -> Option<usize> {
        self.positions[file][column]
    }

    /// What a Parquet file's footer says of a column of the table.
    pub fn summary(&self, file: usize, column: usize) -> Option<&ColumnSummary> {
        let Content::Parquet { summary, .. } = &self.members[file].content else { return None };
        summary.by_column.get(self.position(file, column)?)
    }

    fn member(&self, file: usize) -> Result<&Member> {
        let member = self.members.get(file).map(Arc::as_ref);
        member.ok_or_else(|| {
            ErrorKind::Internal.error(format!("\"{}\" has no file number {file}", self.root))
        })
    }
}

fn locate(columns: &[Column], own: &Fields) -> Arc<[Option<usize>]> {
    let own: HashMap<_, _> =
        own.iter().enumerate().map(|(at, field)| (types::fold(field.name()), at)).collect();
    let position = |column: &Column| match &column.origin {
        Origin::File(stored) => own.get(&types::fold(stored.name())).copied(),
        Origin::Path(_) => None,
    };
    columns.iter().map(position).collect()
}

impl Snapshot for FileSnapshot {
    fn definition(&self) -> &SourceDefinition {
        &self.definition
    }

    fn root(&self) -> &str {
        &self.root
    }

    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn files(&self) -> &[SourceFile] {
        &self.files
    }

    fn fingerprint(&self) -> u128 {
        self.fingerprint
    }

    fn reading(&self, column: usize) -> String {
        let Column { field, origin } = &self.columns[column];
        let mut reading =
            format!("{} {}", self.definition.format(), types::name(field.data_type()));
        match origin {
            Origin::Path(_) if self.options.filename && column + 1 == self.columns.len() => {
                reading += " of the file name"
            }
            Origin::Path(_) => reading += " of the partition",
            Origin::File(stored)
                if stored.name() != field.name() || stored.data_type() != field.data_type() =>
            {
                reading += &format!(
                    " stored as \"{}\" {}",
                    stored.name(),
                    types::name(stored.data_type())
                );
            }
            Origin::File(_) => {}
        }
        let declared = self.definition.declared_type(field.name());
        if let Some(declared) = declared.filter(|name| name.bears_on_reading()) {
            reading += &format!(" declared {}", declared.spelling());
        }
        if self.has_meaning[column] && !types::holds_variant(field.data_type()) {
            reading += " by its logical type";
        }
        if !self.has_row_numbers() {
            reading += &text::reading(&self.options, &self.schema);
        }
        reading
    }

    fn spelling(&self, column: usize) -> Option<&str> {
        self.spellings[column].as_deref()
    }

    fn detected(&self) -> String {
        let mut layouts: Vec<_> =
            self.files.iter().filter_map(|file| file.variant.as_deref()).collect();
        layouts.sort_unstable();
        layouts.dedup();
        layouts.truncate(if self.has_row_numbers() { 0 } else { 10 });
        let from_path =
            self.columns.iter().filter(|column| matches!(column.origin, Origin::Path(_)));
        let partitions =
            from_path.map(|column| column.field.name().as_str()).collect::<Vec<_>>().join(", ");
        let partitions =
            Some(format!("partitioned by {partitions}")).filter(|_| !partitions.is_empty());
        let parts = layouts.into_iter().chain(partitions.as_deref()).chain(self.remarks());
        parts.collect::<Vec<_>>().join(" | ")
    }

    fn notices(&self) -> &[Notice] {
        &self.notices
    }

    fn remarks(&self) -> Option<&str> {
        self.remarks.as_deref()
    }

    fn has_row_numbers(&self) -> bool {
        matches!(self.definition.format, Some(Format::Parquet | Format::Delta))
    }

    fn row_groups(&self, file: usize) -> BoxFuture<'_, Result<Vec<Range<u64>>>> {
        Box::pin(async move {
            Ok(match &self.member(file)?.content {
                Content::Parquet { summary, .. } => summary.row_groups.clone(),
                Content::Text(_) => Vec::new(),
            })
        })
    }

    fn size(&self) -> BoxFuture<'_, Result<SourceSize>> {
        Box::pin(async move {
            let bytes = |column| {
                (0..self.members.len())
                    .filter_map(|file| self.summary(file, column))
                    .map(|s| s.bytes)
                    .sum()
            };
            let size = self.size.get_or_init(|| SourceSize {
                rows: self.members.iter().map(|member| member.rows).sum(),
                column_bytes: self
                    .has_row_numbers()
                    .then(|| (0..self.columns.len()).map(bytes).collect()),
            });
            Ok(size.clone())
        })
    }

    fn share_after_pruning<'a>(
        &'a self,
        session: &'a dyn Session,
        filters: &'a [Expr],
    ) -> BoxFuture<'a, Result<f64>> {
        Box::pin(async move { scan::share_after_pruning(self, session, filters).await })
    }

    fn checksum(&self, file: usize) -> BoxFuture<'_, Result<String>> {
        Box::pin(async move {
            let mut hasher = Box::new(xxhash_rust::xxh3::Xxh3Default::new());
            let mut pieces = self.member(file)?.file.stream(0);
            while let Some(piece) = pieces.try_next().await? {
                hasher.update(&piece);
                tokio::task::consume_budget().await;
            }
            Ok(format!("{:032x}", hasher.digest128()))
        })
    }

    fn scan<'a>(
        &'a self,
        session: &'a dyn Session,
        request: ScanRequest,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            request.files.iter().flatten().try_for_each(|pick| self.member(pick.file).map(drop))?;
            scan::plan(self, session, request).await
        })
    }
}

impl std::fmt::Debug for FileSnapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Snapshot({}, {} files)", self.definition.location, self.files.len())
    }
}
