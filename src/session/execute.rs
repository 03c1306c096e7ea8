//! Sends each statement to what runs it. Every one passes the checks for failed transactions and
//! read-only users here.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{self, Query};
use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt};

use super::indexing::Context;
use super::tables::{Bind, own_name};
use super::{CopyOptions, Declared, Prepared, RowSink, Rows, Session};
use crate::binder::{Parameters, Relation, SessionSettings, column_type, named_type};
use crate::error::{ErrorKind, Result};
use crate::source::SourceRequest;
use crate::syntax::index::{IndexStatement, IndexTarget};
use crate::syntax::{Command, Setting};
use crate::value::wire_type;

/// What a statement gives back.
pub enum Outcome {
    Empty,
    /// A whole command tag, such as `INSERT 0 3`.
    Done(String),
    Rows(Rows),
    CopyIn(CopyOptions, RowSink),
    CopyOut(CopyOptions, Rows),
}

fn same_to_a_client(one: &Schema, other: &Schema) -> bool {
    let mut pairs = one.fields().iter().zip(other.fields());
    one.fields().len() == other.fields().len()
        && pairs
            .all(|(one, other)| one.name() == other.name() && wire_type(one) == wire_type(other))
}

impl Session {
    /// Values should be of `parameter_types`. Any other, such as `Utf8`, is cast. Rows are in
    /// `Prepared::schema`.
    pub(crate) async fn execute(
        &mut self,
        prepared: &Arc<Prepared>,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        self.backend.begin(&prepared.source.text, self.settings.timeout);
        self.run_prepared(prepared, parameters).await
    }

    async fn run_prepared(
        &mut self,
        prepared: &Prepared,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        self.admit(&prepared.source.command)?;
        self.note_statement(&prepared.source.command);
        let parameters = prepared.accept(parameters, self.settings.locale())?;
        if let Some(rows) = self.backend.guard(self.run_lookup(prepared, &parameters)).await? {
            return Ok(Outcome::Rows(rows));
        }
        let outcome = self.perform(&prepared.source.command, parameters).await?;
        match (&outcome, prepared.schema()) {
            (Outcome::Rows(rows), Some(promised)) if !same_to_a_client(rows.schema(), promised) => {
                Err(ErrorKind::FeatureNotSupported
                    .error("cached plan must not change result type")
                    .with_hint(
                        "The columns changed after the statement was prepared. Prepare it again.",
                    ))
            }
            _ => Ok(outcome),
        }
    }

    pub(super) fn perform<'a>(
        &'a mut self,
        command: &'a Command,
        parameters: Vec<ScalarValue>,
    ) -> BoxFuture<'a, Result<Outcome>> {
        async move {
            self.admit(command)?;
            self.note_statement(command);
            if command.writes() {
                self.check_writable()?;
            }
            let backend = self.backend.clone();
            let work = self.dispatch_with_retries(command, parameters).boxed();
            match command {
                // A write is interrupted only through its rows, so that an error never hides a
                // commit.
                Command::Write(_) | Command::Execute { .. } | Command::Transaction(_) => {
                    backend.contain(work).await
                }
                _ => backend.guard(work).await,
            }
        }
        .boxed()
    }

    pub(super) async fn dispatch(
        &mut self,
        command: &Command,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        let tag = match command {
            Command::Empty => return Ok(Outcome::Empty),
            Command::Query(query) => return self.query(query, parameters).await.map(Outcome::Rows),
            Command::CopyOut { query, options } => {
                let rows = self.query(query, parameters).await?;
                return Ok(Outcome::CopyOut(CopyOptions::new(options, rows.schema())?, rows));
            }
            Command::Explain { command, analyze, verbose, format } => {
                let plan = self
                    .explain(command, *analyze, *verbose, format.as_deref(), parameters)
                    .await?;
                return Ok(self.reply("EXPLAIN", plan));
            }
            Command::Describe(query) => {
                return Ok(self.reply("DESCRIBE", self.columns_of(query, parameters).await?));
            }
            Command::ShowTables => return Ok(self.reply("SHOW", self.show_tables().await?)),
            Command::Setting(Setting::Show(name)) => {
                return Ok(self.reply("SHOW", self.show(name.as_deref())?));
            }
            Command::Index(statement) => return self.run_on_indexes(statement, parameters).await,
            Command::Write(write) => return self.write(write, parameters).await,
            Command::Cursor(statement) => return self.use_cursor(statement, parameters).await,
            Command::Execute { name, arguments } => {
                let (prepared, values) = self.execution(name, arguments, parameters).await?;
                return self.run_prepared(&prepared, values).await;
            }
            Command::Transaction(statement) => self.control(statement)?,
            Command::Setting(Setting::Set { assignments, local }) => {
                if *local && self.transaction.is_none() {
                    self.notices().warn(
                        "SET LOCAL and SET TRANSACTION can only be used in transaction blocks",
                    );
                }
                assignments
                    .iter()
                    .try_for_each(|(name, value)| self.set(name, value.as_deref(), *local))
                    .map(|()| "SET")?
            }
            Command::Setting(Setting::Reset(Some(name))) => {
                self.set(name, None, false).map(|()| "RESET")?
            }
            Command::Setting(Setting::Reset(None)) => {
                self.reset_all();
                "RESET"
            }
            Command::Prepare { name, types, source } => {
                self.check_free(name)?;
                let declared = types.iter().map(|ty| {
                    let named = named_type(ty)?.filter(|name| name.bears_on_reading());
                    let oid = named.and_then(|name| name.postgres_type()).map_or(0, |ty| ty.oid());
                    Ok(Declared { oid, data_type: Some(column_type(ty)?) })
                });
                let declared = declared.collect::<Result<_>>()?;
                let prepared = self.prepare_source(source.clone(), declared).await?;
                self.statements.insert(name.clone(), prepared);
                "PREPARE"
            }
            Command::Deallocate(Some(name)) => {
                self.prepared(name).map(|_| self.close_prepared(name)).map(|()| "DEALLOCATE")?
            }
            Command::Deallocate(None) => {
                self.statements.retain(|name, _| name.is_empty());
                "DEALLOCATE ALL"
            }
            Command::DiscardAll if self.transaction.is_some() => {
                return Err(ErrorKind::ActiveSqlTransaction
                    .error("DISCARD ALL cannot run inside a transaction block"));
            }
            Command::DiscardAll => {
                self.statements.retain(|name, _| name.is_empty());
                self.cursors.clear();
                self.reset_all();
                "DISCARD ALL"
            }
            Command::Nothing(tag) => tag,
        };
        Ok(Outcome::Done(tag.to_owned()))
    }

    fn reply(&self, verb: &'static str, batch: RecordBatch) -> Outcome {
        let mut rows = Rows::ready(&self.backend, batch.schema(), vec![batch]);
        rows.verb = verb;
        Outcome::Rows(rows)
    }

    /// The statement that EXECUTE names, and the values of its arguments.
    pub(super) async fn execution(
        &self,
        name: &str,
        arguments: &[ast::Expr],
        parameters: Vec<ScalarValue>,
    ) -> Result<(Arc<Prepared>, Vec<ScalarValue>)> {
        let prepared = self.prepared(name)?;
        if arguments.len() != prepared.parameter_types().len() {
            return Err(ErrorKind::SyntaxError
                .error(format!("wrong number of parameters for prepared statement \"{name}\"")));
        }
        let pairs = arguments.iter().zip(prepared.parameter_types());
        let values = self
            .bound(parameters, &|binder| {
                pairs.clone().map(|(argument, ty)| binder.argument(argument, ty)).collect()
            })
            .await?;
        let values = prepared.accept(values, self.settings.locale())?;
        Ok((prepared, values))
    }

    /// Binds with the parameters' values, over the tables as they are now.
    pub(super) async fn bound<T>(
        &self,
        parameters: Vec<ScalarValue>,
        bind: Bind<'_, T>,
    ) -> Result<T> {
        let catalog = self.lake.sources.catalog().await?;
        Ok(self.bind(&catalog, &Parameters::Values(parameters), bind).await?.value)
    }

    pub(super) async fn query(
        &mut self,
        query: &Query,
        parameters: Vec<ScalarValue>,
    ) -> Result<Rows> {
        let catalog = self.lake.sources.catalog().await?;
        let bound = self
            .bind(&catalog, &Parameters::Values(parameters), &|binder| binder.for_client(query))
            .await?;
        for (name, value, local) in &bound.findings.assignments {
            self.set(name, Some(value), *local)?;
        }
        if !bound.findings.reads_catalogs || !bound.tables.is_empty() {
            return self.start(bound.value).await;
        }
        // The catalogs are small. In one partition they are planned sooner, and a filter keeps
        // the order of their rows.
        let mut state = self.state().clone();
        state.config_mut().options_mut().execution.target_partitions = 1;
        self.start_in(Context { state: &state, ..self.context() }, bound.value).await
    }

    pub(super) async fn start(&self, relation: Relation) -> Result<Rows> {
        self.start_in(self.context(), relation).await
    }

    async fn start_in(&self, context: Context<'_>, relation: Relation) -> Result<Rows> {
        let schema = relation.schema();
        let starting = self.lake.indexing.query(context, relation.plan).boxed();
        let batches = self.backend.guard(starting).await?;
        Ok(Rows::new(&self.backend, schema, batches.boxed()))
    }

    async fn run_on_indexes(
        &self,
        statement: &IndexStatement,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        let target = match statement.target() {
            None => None,
            Some(IndexTarget::Table(name)) => {
                Some(self.open_table(&*self.lake.sources.catalog().await?, own_name(name)?).await?)
            }
            Some(IndexTarget::Path(path)) => Some(
                self.open_files(&SourceRequest {
                    location: path.clone(),
                    ..SourceRequest::default()
                })
                .await?,
            ),
        };
        let query = match statement.query() {
            Some(ast::Statement::Query(query)) => {
                Some(self.bound(parameters, &|binder| binder.query(&query)).await?.plan)
            }
            _ => None,
        };
        let reply = self.lake.indexing.run(self.context(), statement, target, query).await?;
        if reply.wrote {
            self.backend.note_write();
        }
        Ok(reply.rows.map_or_else(
            || Outcome::Done(reply.tag.to_owned()),
            |rows| self.reply(reply.tag, rows),
        ))
    }
}
