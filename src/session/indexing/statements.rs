//! Runs the index statements.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::logical_expr::LogicalPlan;

use super::views::{self, DESCRIBE, PLAN};
use super::{Context, Indexing};
use crate::error::{ErrorKind, Result};
use crate::index::operation::{OptimizeScope, RefreshMode};
use crate::index::{Definition, IndexRequest};
use crate::kind::{Candidate, KINDS};
use crate::planner::ExplainOptions;
use crate::session::parse_size;
use crate::source::Snapshot;
use crate::syntax::index::{CreateIndex, IndexStatement, IndexTarget};
use crate::value::quote_text;

/// What an index statement gives back.
pub struct Reply {
    pub tag: &'static str,
    pub rows: Option<RecordBatch>,
    /// Whether anything was committed.
    pub wrote: bool,
}

impl Indexing {
    /// The columns that a statement returns, if it returns rows.
    pub fn result_schema(statement: &IndexStatement) -> Option<SchemaRef> {
        let empty = match statement {
            IndexStatement::Show { .. } => views::show(&[]),
            IndexStatement::Describe { .. } => views::texts(DESCRIBE, Vec::new()),
            IndexStatement::Recommend { .. } => views::advice(&[]),
            IndexStatement::Explain { .. } => views::texts(PLAN, Vec::new()),
            _ => return None,
        };
        empty.ok().map(|batch| batch.schema())
    }

    /// Runs an index statement. `target` is `statement.target()` opened, and `query` is
    /// `statement.query()` planned and bound, not optimized. Dropping the future cancels the
    /// operation.
    pub async fn run(
        &self,
        cx: Context<'_>,
        statement: &IndexStatement,
        target: Option<Arc<dyn Snapshot>>,
        query: Option<LogicalPlan>,
    ) -> Result<Reply> {
        let (indexes, caller) = (&self.indexes, self.caller_for(cx));
        let done = |tag, wrote| Reply { tag, rows: None, wrote };
        let rows = |tag, rows| Reply { tag, rows: Some(rows), wrote: false };
        let unbound = || ErrorKind::Internal.error("an index statement came without what it names");
        Ok(match statement {
            IndexStatement::Create(create) => {
                done("CREATE INDEX", self.create(cx, create, target.ok_or_else(unbound)?).await?)
            }
            IndexStatement::Show { .. } => {
                let listing = indexes.list().await?;
                listing.unreadable.iter().for_each(|error| cx.notices.warn(error.message()));
                let is_on_it = |version: &_| {
                    target.as_ref().is_none_or(|snapshot| Candidate::is_on(version, &**snapshot))
                };
                let versions: Vec<_> =
                    listing.versions.iter().filter(|version| is_on_it(version)).cloned().collect();
                rows("SHOW", views::show(&versions)?)
            }
            IndexStatement::Describe { name } => {
                rows("DESCRIBE", self.describe(indexes.get(name).await?).await?)
            }
            IndexStatement::Drop { names, if_exists } => {
                done("DROP INDEX", self.drop_indexes(cx, names, *if_exists).await?)
            }
            IndexStatement::Restore { name } => {
                indexes.restore(name).await.map(|()| done("RESTORE INDEX", true))?
            }
            IndexStatement::Alter { name, options } => {
                indexes.alter(name, options).await.map(|()| done("ALTER INDEX", true))?
            }
            IndexStatement::Vacuum { name } => {
                done("VACUUM INDEX", indexes.vacuum(&caller, name, false).await?)
            }
            IndexStatement::VacuumAll => {
                indexes.sources.vacuum().await?;
                done("VACUUM", indexes.vacuum_all(&caller).await?)
            }
            IndexStatement::Refresh { name, mode } => {
                let mode = match mode.as_deref() {
                    Some("incremental") => RefreshMode::Incremental,
                    Some("quick") => RefreshMode::Quick,
                    _ => RefreshMode::Full,
                };
                done("REFRESH INDEX", indexes.refresh(&caller, name, mode).await?)
            }
            IndexStatement::Optimize { name, mode } => {
                let quick = OptimizeScope::FilesUnder(cx.settings.optimize_threshold);
                let scope =
                    if mode.as_deref() == Some("full") { OptimizeScope::Full } else { quick };
                done("OPTIMIZE INDEX", indexes.optimize(&caller, name, scope).await?)
            }
            IndexStatement::Cancel { name } => {
                if !indexes.operations.cancel(Some(name)).await {
                    indexes.get(name).await?;
                    return Err(ErrorKind::ObjectNotInPrerequisiteState
                        .error(format!(
                            "no operation on index \"{name}\" is running on this server"
                        ))
                        .with_hint("The view hyperspace.operations lists those that are."));
                }
                done("CANCEL INDEX", false)
            }
            IndexStatement::Recommend { options, .. } => {
                let advice = match query {
                    Some(query) => {
                        self.planner
                            .advise_on(&cx.state.optimize(&query)?, budget(options)?, cx.state)
                            .await?
                    }
                    None => self.planner.advise(budget(options)?).await?,
                };
                rows("RECOMMEND", views::advice(&advice)?)
            }
            IndexStatement::Explain { verbose, analyze, .. } => {
                let explain = ExplainOptions {
                    verbose: *verbose,
                    analyze: *analyze,
                    highlight: cx.settings.highlight(),
                };
                let query = query.ok_or_else(unbound)?;
                let lines = self
                    .planner
                    .explain(cx.state, &query, cx.settings.plan_options(), &explain, cx.notices)
                    .await?;
                rows(
                    "EXPLAIN",
                    views::texts(PLAN, lines.into_iter().map(|line| [Some(line)]).collect())?,
                )
            }
        })
    }

    async fn create(
        &self,
        cx: Context<'_>,
        create: &CreateIndex,
        snapshot: Arc<dyn Snapshot>,
    ) -> Result<bool> {
        // Scripts written for PostgreSQL name its default kind.
        let kind =
            create.kind.as_deref().filter(|kind| *kind != "btree").unwrap_or(KINDS[0].name());
        let listing = self.indexes.list().await?;
        let request = IndexRequest {
            name: create.name.as_deref(),
            on: match &create.target {
                IndexTarget::Table(name) => name.to_string(),
                IndexTarget::Path(path) => quote_text(path),
            },
            keys: &create.keys,
            include: &create.include,
            include_all: create.include_all,
            options: &create.options,
            default_buckets: cx.settings.buckets,
            is_taken: &|name| {
                listing.versions.iter().any(|version| version.name().to_lowercase() == name)
            },
        };
        let definition =
            Definition::new(&request, self.indexes.layout(kind)?, snapshot.schema().fields())?;
        drop(listing);
        self.indexes.create(&self.caller_for(cx), definition, snapshot, create.if_not_exists).await
    }

    /// Drops none unless it can drop all.
    async fn drop_indexes(
        &self,
        cx: Context<'_>,
        names: &[String],
        if_exists: bool,
    ) -> Result<bool> {
        let mut active: Vec<String> = Vec::new();
        for name in names {
            match self.indexes.droppable(name).await {
                Ok(name) => active.extend((!active.contains(&name)).then_some(name)),
                Err(error)
                    if if_exists
                        && matches!(
                            error.kind(),
                            ErrorKind::UndefinedObject | ErrorKind::ObjectNotInPrerequisiteState
                        ) =>
                {
                    cx.notices.info(format!("{error}, skipping"));
                }
                Err(error) => return Err(error),
            }
        }
        for name in &active {
            self.indexes.delete(name).await?;
        }
        Ok(!active.is_empty())
    }
}

fn budget(options: &[(String, String)]) -> Result<Option<u64>> {
    let parse = |(name, value): &(String, String)| match name.as_str() {
        "budget" => parse_size(value).ok_or_else(|| {
            ErrorKind::InvalidParameterValue
                .error(format!("invalid budget: \"{value}\""))
                .with_hint("Give a size, such as '10GB'.")
        }),
        _ => Err(ErrorKind::InvalidParameterValue
            .error(format!("unrecognized option \"{name}\""))
            .with_hint("The only option is budget.")),
    };
    Ok(options.iter().map(parse).collect::<Result<Vec<_>>>()?.pop())
}
