//! Indexes, their operations and their use, as rows.

use std::sync::Arc;
use std::time::Duration;

use chrono::{DateTime, Utc};
use datafusion::arrow::array::{
    ArrayRef, Float64Array, Int64Array, ListBuilder, RecordBatch, StringArray, StringBuilder,
    TimestampMicrosecondArray,
};
use datafusion::arrow::datatypes::SchemaRef;

use xxhash_rust::xxh3::Xxh3;

use super::Indexing;
use crate::error::{ErrorKind, Result};
use crate::functions::type_name;
use crate::index::entry::{Entry, State};
use crate::index::operation::Operation;
use crate::index::{Changes, KeyDefinition, Version};
use crate::pg_catalog::IndexSummary;
use crate::planner::advisor::{Advice, Use};
use crate::value::{Column, OutputSettings};

pub const DESCRIBE: [&str; 2] = ["property", "value"];
pub const PLAN: [&str; 1] = ["QUERY PLAN"];

/// Builds a table column by column, from the things that its rows are about.
struct Table<'a, T>(&'a [T], Vec<(&'static str, ArrayRef, bool)>);

impl<'a, T> Table<'a, T> {
    fn of(rows: &'a [T]) -> Self {
        Self(rows, Vec::new())
    }

    fn add(mut self, name: &'static str, column: ArrayRef) -> Self {
        self.1.push((name, column, true));
        self
    }

    fn text(self, name: &'static str, value: &dyn Fn(&T) -> Option<String>) -> Self {
        let column: StringArray = self.0.iter().map(value).collect();
        self.add(name, Arc::new(column))
    }

    fn texts(self, name: &'static str, values: &dyn Fn(&T) -> Vec<String>) -> Self {
        let mut column = ListBuilder::new(StringBuilder::new());
        self.0.iter().for_each(|row| column.append_value(values(row).into_iter().map(Some)));
        self.add(name, Arc::new(column.finish()))
    }

    fn count(self, name: &'static str, value: &dyn Fn(&T) -> Option<u64>) -> Self {
        let column: Int64Array =
            self.0.iter().map(|row| value(row).map(u64::cast_signed)).collect();
        self.add(name, Arc::new(column))
    }

    fn number(self, name: &'static str, value: &dyn Fn(&T) -> f64) -> Self {
        let column = Float64Array::from_iter_values(self.0.iter().map(value));
        self.add(name, Arc::new(column))
    }

    fn time(self, name: &'static str, value: &dyn Fn(&T) -> Option<DateTime<Utc>>) -> Self {
        let column: TimestampMicrosecondArray =
            self.0.iter().map(|row| value(row).map(|at| at.timestamp_micros())).collect();
        self.add(name, Arc::new(column.with_timezone("UTC")))
    }

    fn finish(self) -> Result<RecordBatch> {
        Ok(RecordBatch::try_from_iter_with_nullable(self.1)?)
    }
}

fn keys(entry: &Entry) -> Vec<String> {
    entry.definition.keys.iter().map(KeyDefinition::label).collect()
}

fn included(entry: &Entry) -> Vec<String> {
    if !entry.definition.include_all {
        return entry.definition.included.clone();
    }
    let all = entry.columns.iter().map(|column| column.name.clone());
    all.filter(|name| !entry.definition.keys.contains(&KeyDefinition::column(name))).collect()
}

fn state(entry: &Entry) -> Option<String> {
    Some(if entry.state == State::Active { "ACTIVE" } else { "DELETED" }.to_owned())
}

/// A hash of which files the index stands for.
fn signature(entry: &Entry) -> String {
    let mut files: Vec<_> = entry
        .files
        .iter()
        .map(|indexed| (&indexed.file.path, &indexed.checksum, &indexed.file.variant))
        .collect();
    files.sort();
    let mut hash = Xxh3::new();
    files.iter().for_each(|file| hash.update(format!("{file:?}").as_bytes()));
    format!("{:032x}", hash.digest128())
}

/// Each with how its source has changed, if that can be read.
fn indexes(rows: &[(Arc<Version>, Option<Arc<Changes>>)]) -> Result<RecordBatch> {
    let columns = |entry: &Entry| {
        let row_schema = entry.row_schema.0.schema();
        let fields = row_schema.fields()[..row_schema.fields().len() - 2]
            .iter()
            .map(|field| format!("{} {}", field.name(), type_name(field.data_type())));
        fields.collect::<Vec<_>>().join(", ")
    };
    let buckets = |entry: &Entry| {
        entry
            .definition
            .buckets
            .or(entry.runs.iter().map(|run| run.buckets.len()).max())
            .unwrap_or(0)
    };
    Table::of(rows)
        .text("name", &|(index, _)| Some(index.name().to_owned()))
        .text("source", &|(index, _)| Some(index.entry.source.location.clone()))
        .text("kind", &|(index, _)| Some(index.entry.definition.kind.clone()))
        .texts("indexed_columns", &|(index, _)| keys(&index.entry))
        .texts("included_columns", &|(index, _)| included(&index.entry))
        .text("state", &|(index, _)| state(&index.entry))
        .count("version", &|(index, _)| Some(index.number))
        .count("buckets", &|(index, _)| Some(buckets(&index.entry) as u64))
        .count("runs", &|(index, _)| Some(index.entry.runs.len() as u64))
        .count("files", &|(index, _)| Some(index.entry.buckets().count() as u64))
        .count("rows", &|(index, _)| Some(index.entry.live_rows()))
        .count("size_bytes", &|(index, _)| Some(index.entry.size_bytes()))
        .text("location", &|(index, _)| Some(index.location.to_string()))
        .text("schema", &|(index, _)| Some(columns(&index.entry)))
        .text("signature", &|(index, _)| Some(signature(&index.entry)))
        .count("appended_files", &|(_, changes)| {
            changes.as_ref().map(|changes| changes.appended.len() as u64)
        })
        .count("deleted_files", &|(_, changes)| {
            changes.as_ref().map(|changes| changes.deleted.len() as u64)
        })
        .time("refreshed_at", &|(index, _)| Some(index.entry.refreshed_at))
        .text("definition", &|(index, _)| Some(index.entry.definition.sql()))
        .count("dead_rows", &|(index, _)| Some(index.dead_rows()))
        .count("source_files", &|(index, _)| Some(index.entry.files.len() as u64))
        .text("refresh_every", &|(index, _)| index.entry.definition.refresh_every.clone())
        .time("created_at", &|(index, _)| Some(index.entry.created_at))
        .finish()
}

fn operations(rows: &[Arc<Operation>]) -> Result<RecordBatch> {
    Table::of(rows)
        .text("index_name", &|operation| Some(operation.index.clone()))
        .text("operation", &|operation| Some(operation.name.clone()))
        .text("state", &|operation| Some(operation.state().to_owned()))
        .number("progress", &|operation| operation.progress())
        .time("started_at", &|operation| Some(operation.started_at))
        .text("error", &|operation| operation.error().map(|error| error.message().to_owned()))
        .time("finished_at", &|operation| operation.finished_at())
        .text("started_by", &|operation| {
            Some(if operation.background { "schedule" } else { "statement" }.to_owned())
        })
        .finish()
}

fn usage(rows: &[(String, Option<Use>)]) -> Result<RecordBatch> {
    Table::of(rows)
        .text("name", &|(name, _)| Some(name.clone()))
        .count("scans", &|(_, used)| Some(used.map_or(0, |used| used.scans)))
        .time("last_used_at", &|(_, used)| used.map(|used| used.last_used_at))
        .finish()
}

pub fn show(rows: &[Arc<Version>]) -> Result<RecordBatch> {
    Table::of(rows)
        .text("name", &|index| Some(index.name().to_owned()))
        .text("source", &|index| Some(index.entry.source.location.clone()))
        .text("kind", &|index| Some(index.entry.definition.kind.clone()))
        .texts("indexed_columns", &|index| keys(&index.entry))
        .texts("included_columns", &|index| included(&index.entry))
        .text("state", &|index| state(&index.entry))
        .finish()
}

pub fn advice(rows: &[Advice]) -> Result<RecordBatch> {
    Table::of(rows)
        .text("statement", &|advice| Some(advice.statement.clone()))
        .text("reason", &|advice| Some(advice.reason.clone()))
        .number("estimated_speedup", &|advice| advice.speedup)
        .count("estimated_size_bytes", &|advice| Some(advice.size_bytes))
        .finish()
}

pub fn texts<const N: usize>(
    names: [&'static str; N],
    rows: Vec<[Option<String>; N]>,
) -> Result<RecordBatch> {
    (0..N)
        .fold(Table::of(&rows), |table, column| {
            table.text(names[column], &|row| row[column].clone())
        })
        .finish()
}

impl Indexing {
    /// The views of the schema `hyperspace` that are about indexes.
    pub fn views() -> Vec<(&'static str, SchemaRef)> {
        let empty = [
            ("indexes", indexes(&[])),
            ("operations", operations(&[])),
            ("index_usage", usage(&[])),
        ];
        empty.into_iter().filter_map(|(name, rows)| Some((name, rows.ok()?.schema()))).collect()
    }

    /// The rows of one of `views`.
    pub async fn view(&self, name: &str) -> Result<RecordBatch> {
        match name {
            "indexes" => self.index_rows(self.indexes.list().await?.versions.clone()).await,
            "operations" => operations(&self.indexes.operations.all()),
            "index_usage" => {
                let (listing, uses) =
                    (self.indexes.list().await?, self.planner.workload.record().await?.uses);
                let row = |index: &Arc<Version>| {
                    (index.name().to_owned(), uses.get(&index.entry.index_id).copied())
                };
                usage(&listing.versions.iter().map(row).collect::<Vec<_>>())
            }
            _ => Err(ErrorKind::UndefinedTable
                .error(format!("relation \"hyperspace.{name}\" does not exist"))),
        }
    }

    async fn index_rows(&self, versions: Vec<Arc<Version>>) -> Result<RecordBatch> {
        let mut rows = Vec::new();
        for version in versions {
            let snapshot =
                self.indexes.sources.snapshot(&version.entry.source, Duration::ZERO).await;
            let changes = snapshot.ok().map(|snapshot| version.changes(&*snapshot));
            rows.push((version, changes));
        }
        indexes(&rows)
    }

    /// An index's row of `hyperspace.indexes`, on end, and how it reads its source.
    pub(super) async fn describe(&self, version: Arc<Version>) -> Result<RecordBatch> {
        let snapshot =
            self.indexes.sources.snapshot(&version.entry.source, Duration::ZERO).await.ok();
        let row = self.index_rows(vec![version]).await?;
        let mut lines = Vec::new();
        let columns = Column::all(&row, row.schema_ref(), &OutputSettings::default())?;
        for (field, column) in row.schema_ref().fields().iter().zip(columns) {
            lines.push([Some(field.name().clone()), column.text(0)]);
        }
        lines.push([Some("detected".to_owned()), snapshot.map(|snapshot| snapshot.detected())]);
        texts(DESCRIBE, lines)
    }

    pub async fn summaries(&self) -> Result<Vec<IndexSummary>> {
        let summary = |Version { entry, .. }: &Version| IndexSummary {
            name: entry.definition.name.clone(),
            location: entry.source.location.clone(),
            kind: entry.definition.kind.clone(),
            keys: keys(entry),
            included: included(entry),
            definition: entry.definition.sql(),
            rows: entry.live_rows(),
            size_bytes: entry.size_bytes(),
        };
        Ok(self.indexes.list().await?.active().map(|version| summary(version)).collect())
    }
}
