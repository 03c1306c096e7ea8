//! Prepared statements: their parameter and result types, found by binding them without values.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::Query;
use parking_lot::Mutex;
use pgwire::api::Type;

use super::indexing::Indexing;
use super::lookups::Shortcut;
use super::rows::text_schema;
use super::tables::Bind;
use super::{Session, inspect};
use crate::binder::Parameters;
use crate::error::{Error, ErrorKind, Result};
use crate::functions::{convert_scalar, read};
use crate::syntax::{self, Command, Cursor, Setting, Source, Write, parse_script};
use crate::value::temporal::Locale;
use crate::value::{PgType, unmarked_type};

/// More prepared statements than drivers keep by themselves.
const MANY_STATEMENTS: usize = 1000;

/// A parameter's type as the client declared it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Declared {
    /// 0 if none was given.
    pub oid: u32,
    /// `None` to infer it.
    pub data_type: Option<DataType>,
}

impl Declared {
    /// The name of its type, if that is held as text but does not act as text.
    fn label(&self) -> Option<String> {
        let ty = Type::from_oid(self.oid)?;
        let element = ty.element().unwrap_or_else(|| ty.clone());
        matches!(element, Type::JSON | Type::JSONB | Type::BPCHAR).then(|| ty.name().to_owned())
    }
}

/// A statement whose parameter and result types are known.
pub struct Prepared {
    pub(super) source: Arc<Source>,
    declared: Vec<Declared>,
    parameter_types: Vec<DataType>,
    uuid_parameters: Vec<usize>,
    schema: Option<SchemaRef>,
    /// For a query with the shape of a lookup.
    pub(super) shortcut: Mutex<Option<Arc<Shortcut>>>,
}

impl Prepared {
    pub fn declared(&self) -> &[Declared] {
        &self.declared
    }

    /// One for each parameter: as declared, else as inferred, else `Utf8`.
    pub fn parameter_types(&self) -> &[DataType] {
        &self.parameter_types
    }

    /// Whether the client is to send the parameter at a position as a `uuid`.
    pub(crate) fn takes_uuid(&self, position: usize) -> bool {
        self.uuid_parameters.contains(&position)
    }

    /// `None` if it returns no rows. Names may repeat.
    pub fn schema(&self) -> Option<&SchemaRef> {
        self.schema.as_ref()
    }

    /// Converts values to the parameters' types. One that is already of its type, as a client sees
    /// it, keeps every digit.
    pub(super) fn accept(
        &self,
        mut values: Vec<ScalarValue>,
        locale: Locale,
    ) -> Result<Vec<ScalarValue>> {
        if values.len() != self.parameter_types.len() {
            let (wanted, given) = (self.parameter_types.len(), values.len());
            return Err(ErrorKind::SyntaxError.error(format!(
                "the statement takes {wanted} parameters, but {given} were given"
            )));
        }
        for (value, ty) in values.iter_mut().zip(&self.parameter_types) {
            let own = value.data_type();
            if own != *ty && unmarked_type(&own) != unmarked_type(ty) {
                *value = match value.try_as_str().flatten() {
                    Some(text) => read(text, ty, locale)?,
                    None => convert_scalar(value, ty, locale)?,
                };
            }
        }
        Ok(values)
    }
}

/// What binding a statement without values tells.
#[derive(Default)]
struct Description {
    types: Vec<Option<DataType>>,
    uuid_parameters: Vec<usize>,
    schema: Option<SchemaRef>,
    shortcut: Option<Shortcut>,
}

impl Session {
    /// Parses and plans at most one statement, and keeps it as `name`. The empty name is replaced,
    /// others must be free.
    pub(crate) async fn prepare(
        &mut self,
        name: &str,
        text: &str,
        declared: Vec<Declared>,
    ) -> Result<Arc<Prepared>> {
        self.backend.begin(text, self.settings.timeout);
        self.check_free(name)?;
        let prepared = self.backend.guard(Box::pin(self.prepare_text(text, declared))).await?;
        self.statements.insert(name.to_owned(), prepared.clone());
        Ok(prepared)
    }

    pub(super) fn check_free(&mut self, name: &str) -> Result<()> {
        if name.is_empty() {
            self.statements.remove(name);
        } else if self.statements.len() >= MANY_STATEMENTS && crate::heap::is_full() {
            return Err(Error::out_of_memory("there is no room for one more prepared statement"));
        }
        match self.statements.contains_key(name) {
            true => Err(ErrorKind::DuplicatePreparedStatement
                .error(format!("prepared statement \"{name}\" already exists"))),
            false => Ok(()),
        }
    }

    /// A statement kept by `prepare` or by PREPARE. Fails with `InvalidSqlStatementName`.
    pub(crate) fn prepared(&self, name: &str) -> Result<Arc<Prepared>> {
        let missing = || {
            ErrorKind::InvalidSqlStatementName
                .error(format!("prepared statement \"{name}\" does not exist"))
        };
        self.statements.get(name).cloned().ok_or_else(missing)
    }

    pub(crate) fn close_prepared(&mut self, name: &str) {
        self.statements.remove(name);
    }

    pub(super) async fn prepare_text(
        &self,
        text: &str,
        declared: Vec<Declared>,
    ) -> Result<Arc<Prepared>> {
        if let Some(known) = self.known_lookup(text, &declared).await? {
            return self.admit(&known.source.command).map(|()| known);
        }
        let mut sources = parse_script(text)?;
        if sources.len() > 1 {
            return Err(ErrorKind::SyntaxError
                .error("cannot insert multiple commands into a prepared statement"));
        }
        let source =
            sources.pop().unwrap_or(Source { text: String::new(), command: Command::Empty });
        let prepared = Box::pin(self.prepare_source(Arc::new(source), declared)).await?;
        self.lake.lookups.remember(text, &prepared);
        Ok(prepared)
    }

    pub(super) async fn prepare_source(
        &self,
        mut source: Arc<Source>,
        declared: Vec<Declared>,
    ) -> Result<Arc<Prepared>> {
        self.admit(&source.command)?;
        if declared.iter().any(|parameter| parameter.label().is_some()) {
            let label = |number: usize| declared.get(number.checked_sub(1)?)?.label();
            source = Arc::new(syntax::with_cast_parameters(&source, label)?);
        }
        let given: Vec<_> = declared.iter().map(|parameter| parameter.data_type.clone()).collect();
        let Description { mut types, uuid_parameters, schema, shortcut } =
            self.describe(&source.command, &given).await?;
        types.resize(types.len().max(given.len()), None);
        let types = types
            .into_iter()
            .enumerate()
            .map(|(n, found)| given.get(n).cloned().flatten().or(found).unwrap_or(DataType::Utf8));
        Ok(Arc::new(Prepared {
            source,
            declared,
            parameter_types: types.collect(),
            uuid_parameters,
            schema,
            shortcut: Mutex::new(shortcut.map(Arc::new)),
        }))
    }

    async fn describe(&self, command: &Command, given: &[Option<DataType>]) -> Result<Description> {
        let rows = |schema| Ok(Description { schema, ..Description::default() });
        let (inner, schema) = match command {
            Command::Query(query) => return self.describe_query(query, given).await,
            Command::Cursor(Cursor::Declare { query, .. }) | Command::CopyOut { query, .. } => {
                (self.describe_query(query, given).await?, None)
            }
            Command::Describe(query) => {
                (self.describe_query(query, given).await?, Some(text_schema(inspect::DESCRIBE)))
            }
            Command::Explain { command, .. } => (
                Box::pin(self.describe(command, given)).await?,
                Some(text_schema(inspect::EXPLAIN)),
            ),
            Command::Index(statement) => {
                let inner = match statement.query() {
                    Some(datafusion::sql::sqlparser::ast::Statement::Query(query)) => {
                        self.describe_query(&query, given).await?
                    }
                    _ => Description::default(),
                };
                (inner, Indexing::result_schema(statement))
            }
            Command::Write(Write::Insert { table, columns, query }) => {
                let target = self.target(table, columns).await?;
                (self.infer(given, &|binder| target.rows(binder, query).map(drop)).await?, None)
            }
            Command::Write(write) => match write.query() {
                Some(query) => (self.describe_query(query, given).await?, None),
                None => return rows(None),
            },
            Command::Execute { name, arguments } => {
                let prepared = self.prepared(name)?;
                let pairs = arguments.iter().zip(prepared.parameter_types());
                let infer: Bind<()> = &|binder| {
                    pairs
                        .clone()
                        .try_for_each(|(argument, ty)| binder.argument(argument, ty).map(drop))
                };
                (self.infer(given, infer).await?, prepared.schema().cloned())
            }
            Command::Cursor(syntax::Cursor::Fetch { name, discard: false, .. }) => {
                return rows(self.cursors.get(name).map(|cursor| cursor.rows.schema().clone()));
            }
            Command::ShowTables => return rows(Some(text_schema(inspect::SHOW_TABLES))),
            Command::Setting(Setting::Show(name)) => {
                return rows(Some(self.show(name.as_deref())?.schema()));
            }
            _ => return rows(None),
        };
        Ok(Description { schema, shortcut: None, ..inner })
    }

    async fn infer(&self, given: &[Option<DataType>], bind: Bind<'_, ()>) -> Result<Description> {
        let catalog = self.lake.sources.catalog().await?;
        let bound = self.bind(&catalog, &Parameters::Types(given.to_vec()), bind).await?;
        let uuid_parameters = bound.findings.uuid_parameters;
        Ok(Description {
            types: bound.parameters.types(),
            uuid_parameters,
            ..Description::default()
        })
    }

    async fn describe_query(
        &self,
        query: &Query,
        given: &[Option<DataType>],
    ) -> Result<Description> {
        let catalog = self.lake.sources.catalog().await?;
        let bound = self
            .bind(&catalog, &Parameters::Types(given.to_vec()), &|binder| binder.for_client(query))
            .await?;
        let shortcut =
            Shortcut::of(&self.lake.indexing, &catalog, &bound, self.settings.input.order);
        Ok(Description {
            types: bound.parameters.types(),
            uuid_parameters: bound.findings.uuid_parameters,
            schema: Some(bound.value.schema()),
            shortcut,
        })
    }
}
