//! What only tells about things: EXPLAIN, DESCRIBE, SHOW and the view `hyperspace.tables`.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, Int64Array, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ExplainFormat, ExplainOption, LogicalPlanBuilder};
use datafusion::sql::sqlparser::ast::Query;
use futures::TryStreamExt;
use pgwire::api::Type;

use super::rows::text_batch;
use super::{Outcome, Session};
use crate::error::{ErrorKind, Result};
use crate::functions::type_name;
use crate::source::Relation;
use crate::syntax::Command;
use crate::value::{PG_TYPE, PgType, format_type, wire_type};

pub const DESCRIBE: &[&str] = &["column_name", "data_type", "is_nullable"];
pub const EXPLAIN: &[&str] = &["QUERY PLAN"];
pub const SHOW_TABLES: &[&str] = &["name", "kind"];

fn kind(relation: &Relation) -> &'static str {
    match relation {
        Relation::Table { managed: true, .. } => "table",
        Relation::Table { .. } => "external table",
        Relation::View { .. } => "view",
    }
}

pub fn tables_schema() -> SchemaRef {
    let texts = ["name", "kind", "location", "format", "options", "detected", "definition"]
        .map(|name| Field::new(name, DataType::Utf8, true));
    let numbers = ["files", "size_bytes"].map(|name| Field::new(name, DataType::Int64, true));
    Arc::new(Schema::new([&texts[..], &numbers].concat()))
}

impl Session {
    pub(super) fn show(&self, name: Option<&str>) -> Result<RecordBatch> {
        let Some(name) = name else {
            let rows: Vec<_> =
                self.settings.all().into_iter().map(|(name, value)| vec![name, value]).collect();
            return text_batch(&["name", "setting"], &rows);
        };
        let (name, value) = self.settings.show(name, self.state())?;
        text_batch(&[&name], &[vec![value]])
    }

    pub(super) async fn show_tables(&self) -> Result<RecordBatch> {
        let catalog = self.lake.sources.catalog().await?;
        let mut rows: Vec<_> = catalog
            .relations()
            .iter()
            .map(|relation| vec![relation.name().to_owned(), kind(relation).to_owned()])
            .collect();
        rows.sort_by_key(|row| row[0].to_lowercase());
        text_batch(SHOW_TABLES, &rows)
    }

    pub(super) async fn columns_of(
        &self,
        query: &Query,
        parameters: Vec<ScalarValue>,
    ) -> Result<RecordBatch> {
        let relation = self.bound(parameters, &|binder| binder.for_client(query)).await?;
        let shown = relation.schema();
        let is_json = |field: &Field| {
            let ty = wire_type(field);
            field.metadata().contains_key(PG_TYPE)
                && matches!(ty.element().unwrap_or(ty), Type::JSON | Type::JSONB)
        };
        let rows =
            shown.fields().iter().zip(relation.plan.schema().fields()).map(|(shown, field)| {
                let ty = match field.data_type() {
                    DataType::Decimal128(precision, scale)
                    | DataType::Decimal256(precision, scale) => {
                        format!("numeric({precision},{scale})")
                    }
                    _ if is_json(shown) => format_type(&wire_type(shown), -1),
                    ty => type_name(ty),
                };
                vec![
                    shown.name().clone(),
                    ty,
                    if field.is_nullable() { "YES" } else { "NO" }.to_owned(),
                ]
            });
        text_batch(DESCRIBE, &rows.collect::<Vec<_>>())
    }

    /// A table whose files cannot be read just now is listed without what they would tell.
    pub(super) async fn tables_view(&self) -> Result<RecordBatch> {
        let catalog = self.lake.sources.catalog().await?;
        let (mut texts, mut numbers) = (Vec::new(), Vec::new());
        for relation in catalog.relations() {
            let snapshot = self.open_table(&catalog, relation.name()).await.ok();
            let (source, definition) = match relation {
                Relation::Table { source, .. } => (Some(source), None),
                Relation::View { sql, .. } => (None, Some(sql.clone())),
            };
            texts.push([
                Some(relation.name().to_owned()),
                Some(kind(relation).to_owned()),
                source.map(|source| source.location.clone()),
                source.map(|source| source.format().to_owned()),
                source.and_then(|source| serde_json::to_string(source.options()).ok()),
                snapshot.as_ref().map(|snapshot| snapshot.detected()),
                definition,
            ]);
            let files = snapshot.as_ref().map(|snapshot| snapshot.files());
            numbers.push([
                files.map(|files| files.len() as i64),
                files.map(|files| files.iter().map(|file| file.size as i64).sum()),
            ]);
        }
        let texts = (0..7).map(|n| {
            Arc::new(texts.iter().map(|row| row[n].as_deref()).collect::<StringArray>()) as ArrayRef
        });
        let numbers = (0..2).map(|n| {
            Arc::new(numbers.iter().map(|row| row[n]).collect::<Int64Array>()) as ArrayRef
        });
        Ok(RecordBatch::try_new(tables_schema(), texts.chain(numbers).collect())?)
    }

    /// One row for each line of the physical plan, or with `verbose` of the plan at every stage.
    pub(super) async fn explain(
        &mut self,
        command: &Command,
        analyze: bool,
        verbose: bool,
        format: Option<&str>,
        parameters: Vec<ScalarValue>,
    ) -> Result<RecordBatch> {
        let style = match format {
            None | Some("text" | "indent") => ExplainFormat::Indent,
            Some("tree") if !analyze => ExplainFormat::Tree,
            Some("json") => ExplainFormat::PostgresJSON,
            Some(other) => {
                return Err(ErrorKind::FeatureNotSupported
                    .error(format!("EXPLAIN format {other} is not supported here")));
            }
        };
        let relation = match command {
            Command::Query(query) => {
                Some(self.bound(parameters.clone(), &|binder| binder.for_client(query)).await?)
            }
            Command::Write(write) => self.rows_to_write(write, parameters.clone()).await?,
            Command::Execute { name, arguments } => {
                let (prepared, values) = self.execution(name, arguments, parameters).await?;
                return Box::pin(self.explain(
                    &prepared.source.command,
                    analyze,
                    verbose,
                    format,
                    values,
                ))
                .await;
            }
            _ => None,
        };
        let relation = relation.ok_or_else(|| {
            ErrorKind::FeatureNotSupported.error("this statement has no plan to explain")
        })?;
        let option =
            ExplainOption::default().with_analyze(analyze).with_verbose(verbose).with_format(style);
        let plan =
            LogicalPlanBuilder::from(relation.plan).explain_option_format(option)?.build()?;
        let batches: Vec<RecordBatch> =
            self.lake.indexing.query(self.context(), plan).await?.try_collect().await?;
        let mut lines = Vec::new();
        let stages = batches.iter().flat_map(|batch| {
            batch.column(0).as_string::<i32>().iter().zip(batch.column(1).as_string::<i32>())
        });
        for (stage, plan) in stages
            .filter_map(|(stage, plan)| stage.zip(plan))
            .filter(|(_, plan)| *plan != "SAME TEXT AS ABOVE")
        {
            match (verbose, format) {
                (_, Some("json")) => lines = vec![plan.to_owned()],
                (true, _) => lines.extend(
                    [format!("{stage}:")]
                        .into_iter()
                        .chain(plan.lines().map(|line| format!("  {line}"))),
                ),
                (false, _) => lines = plan.lines().map(str::to_owned).collect(),
            }
        }
        if analyze
            && command.writes()
            && let Outcome::Done(tag) = self.perform(command, parameters).await?
        {
            lines.push(tag);
        }
        text_batch(EXPLAIN, &lines.into_iter().map(|line| vec![line]).collect::<Vec<_>>())
    }
}
