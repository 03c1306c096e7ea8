//! The statements that change the lake. Each commits by itself, whole or not at all.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;
use datafusion::sql::sqlparser::ast::{ObjectName, Query};

use super::declared::Rounding;
use super::tables::{no_relation, own_name};
use super::{CopyOptions, Outcome, RowSink, Session};
use crate::binder::{self, Binder, SessionSettings, TableKey, column_type, named_type, same_name};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::TEXT;
use crate::source::{Load, Relation, SourceRequest, ViewSettings};
use crate::syntax::{CreateTable, Options, Write};
use crate::value::{TypeName, declared_as, declared_type};

/// The table that rows are added to, and the columns that they fill.
pub struct Target {
    name: String,
    schema: SchemaRef,
    columns: Vec<usize>,
    /// Whether the statement lists them.
    listed: bool,
}

impl Target {
    pub fn rows(&self, binder: &mut Binder, query: &Query) -> Result<binder::Relation> {
        binder.rows_for(query, &self.schema, &self.columns, !self.listed)
    }

    /// The files of a COPY FROM, to be read by the table's types.
    fn request(&self, path: &str, given: &Options) -> Result<SourceRequest> {
        let mut request = request(path, given);
        // With these options, the user has said how the file is read.
        let describes_columns = ["columns", "types", "dtypes", "column_types"];
        if describes_columns.iter().any(|name| request.options.contains_key(*name)) {
            return Ok(request);
        }

        let copied = self.schema.project(&self.columns)?;
        let mut forced = |option: &str| {
            request.options.remove(option);
            match given.iter().find(|(name, _)| name == option) {
                None => Ok(Vec::new()),
                Some((_, names)) if names == &["*"] => positions(&copied, &[]),
                Some((_, names)) => positions(&copied, names),
            }
        };
        let force_null = forced("force_null")?;
        let force_not_null = forced("force_not_null")?;

        // With no FORMAT, the file may as well be in PostgreSQL's text format.
        let mut nulls = vec![String::new()];
        nulls.extend(request.format.is_none().then(|| "\\N".to_owned()));

        let load = Load { columns: copied.fields, nulls, force_null, force_not_null };
        request.options.extend([load.to_option()?]);
        Ok(request)
    }
}

fn repeated(name: &str) -> Error {
    ErrorKind::DuplicateColumn.error(format!("column \"{name}\" specified more than once"))
}

/// Where the named columns are, or all of them if none is named.
pub fn positions(schema: &Schema, names: &[String]) -> Result<Vec<usize>> {
    let mut found = Vec::new();
    for name in names {
        let position = schema
            .index_of(name)
            .ok()
            .or_else(|| schema.fields().iter().position(|field| same_name(field.name(), name)));
        match position {
            None => {
                return Err(
                    ErrorKind::UndefinedColumn.error(format!("column \"{name}\" does not exist"))
                );
            }
            Some(position) if found.contains(&position) => return Err(repeated(name)),
            Some(position) => found.push(position),
        }
    }
    Ok(if names.is_empty() { (0..schema.fields().len()).collect() } else { found })
}

fn check_names(schema: &Schema) -> Result<()> {
    let names: Vec<&String> = schema.fields().iter().map(|field| field.name()).collect();
    match names.iter().enumerate().find(|(n, name)| names[..*n].contains(name)) {
        Some((_, name)) => {
            Err(repeated(name).with_hint("Give each column a name of its own with AS."))
        }
        None if names.is_empty() => {
            Err(ErrorKind::FeatureNotSupported.error("a table must have a column"))
        }
        None => Ok(()),
    }
}

/// A path with the options of COPY or CREATE EXTERNAL TABLE.
fn request(location: &str, options: &Options) -> SourceRequest {
    let mut request = SourceRequest { location: location.to_owned(), ..SourceRequest::default() };
    for (name, values) in options {
        match (name.as_str(), &values[..]) {
            ("format", [format]) => request.format = Some(format.to_lowercase()),
            ("partition_by" | "partitioned_by", columns) => {
                request.partitioned_by = columns.to_vec()
            }
            (_, [] | [_]) => drop(request.options.insert(name.clone(), values.concat())),
            _ => drop(
                request
                    .options
                    .insert(name.clone(), serde_json::Value::from(values.clone()).to_string()),
            ),
        }
    }
    request
}

/// Of two options with one name the last counts, which must not undo one that keeps data.
fn check_no_conflict(options: &Options) -> Result<()> {
    for name in ["append", "overwrite", "overwrite_or_ignore"] {
        let mut given = options.iter().filter(|(own, _)| own == name).map(|(_, values)| values);
        if given.next().is_some_and(|first| given.any(|other| other != first)) {
            return Err(ErrorKind::SyntaxError.error("conflicting or redundant options"));
        }
    }
    Ok(())
}

impl Session {
    pub(super) async fn target(&self, table: &ObjectName, columns: &[String]) -> Result<Target> {
        let name = own_name(table)?.to_owned();
        let catalog = self.lake.sources.catalog().await?;
        let schema = self.open_table(&catalog, &name).await?.declared_schema();
        Ok(Target {
            name,
            columns: positions(&schema, columns)?,
            schema,
            listed: !columns.is_empty(),
        })
    }

    /// The rows that a statement would write, if they come from a query.
    pub(super) async fn rows_to_write(
        &self,
        write: &Write,
        parameters: Vec<ScalarValue>,
    ) -> Result<Option<binder::Relation>> {
        let warn_of_rounding = |binder: &Binder| {
            if binder.findings.rounds_numeric {
                Rounding::new(self.notices()).warn();
            }
        };
        Ok(Some(match (write, write.query()) {
            (_, None) => return Ok(None),
            (Write::Insert { table, columns, .. }, Some(query)) => {
                let target = self.target(table, columns).await?;
                let rows = |binder: &mut Binder| {
                    target.rows(binder, query).inspect(|_| warn_of_rounding(binder))
                };
                self.bound(parameters, &rows).await?
            }
            (Write::CreateTable(table), Some(query)) if !table.columns.is_empty() => {
                let schema = self.declared_schema(table, false)?;
                let all = positions(&schema, &[])?;
                let rows = |binder: &mut Binder| {
                    binder
                        .rows_for(query, &schema, &all, false)
                        .inspect(|_| warn_of_rounding(binder))
                };
                self.bound(parameters, &rows).await?
            }
            (_, Some(query)) => {
                let rows = |binder: &mut Binder| {
                    let rows = binder.query(query)?;
                    binder.for_files(rows)
                };
                self.bound(parameters, &rows).await?
            }
        }))
    }

    pub(super) async fn write(
        &self,
        write: &Write,
        parameters: Vec<ScalarValue>,
    ) -> Result<Outcome> {
        let sources = &self.lake.sources;
        if let Some(tag) = self.skipped(write).await? {
            return Ok(Outcome::Done(tag.to_owned()));
        }
        let relation = self.backend.guard(Box::pin(self.rows_to_write(write, parameters))).await?;
        let declared = relation.as_ref().map(binder::Relation::declared_types).unwrap_or_default();
        let rows = match relation {
            Some(relation) => Some(self.start(relation).await?.into_stream()),
            None => None,
        };
        let (tag, wrote) = match (write, rows) {
            (Write::Insert { table, .. }, Some(rows)) => {
                let target = self.target(table, &[]).await?;
                let count =
                    sources.append(&target.name, self.for_table(rows, &target.schema)).await?;
                (format!("INSERT 0 {count}"), count > 0)
            }
            (Write::CopyToFile { path, options, .. }, Some(rows)) => {
                check_names(&rows.schema())?;
                check_no_conflict(options)?;
                let target = request(path, options);
                let count = sources.export(&target, rows, self.output_settings()).await?;
                (format!("COPY {count}"), true)
            }
            (Write::CreateTable(table), rows) => {
                let schema = match rows.as_ref().filter(|_| table.columns.is_empty()) {
                    Some(rows) => stored_schema(&rows.schema(), &declared)?,
                    None => self.declared_schema(table, true)?,
                };
                let rows = rows.map(|rows| self.for_table(rows, &schema));
                let count = sources.create_table(own_name(&table.name)?, schema, rows).await?;
                (
                    if table.query.is_some() {
                        format!("SELECT {count}")
                    } else {
                        "CREATE TABLE".to_owned()
                    },
                    true,
                )
            }
            (
                Write::CreateExternalTable { table, format, location, partitioned_by, options },
                _,
            ) => {
                let mut request = request(location, options);
                request.format = format.clone().or(request.format);
                request.partitioned_by.extend_from_slice(partitioned_by);
                if !table.columns.is_empty() {
                    request = request.with_columns(self.declared_schema(table, true)?);
                }
                self.backend.guard(self.open_files(&request)).await?;
                sources.create_external_table(own_name(&table.name)?, &request).await?;
                ("CREATE TABLE".to_owned(), true)
            }
            (Write::CreateView { name, sql, replace, .. }, _) => {
                let name = own_name(name)?;
                check_names(
                    &self
                        .backend
                        .guard(self.bound(Vec::new(), &|binder| binder.view(name, sql, None)))
                        .await?
                        .schema(),
                )?;
                let made_in = ViewSettings {
                    zone: self.settings.zone().to_owned(),
                    date_order: self.settings.date_order().name().to_owned(),
                    now: self.now(),
                };
                sources.create_view(name, sql, made_in, *replace).await?;
                ("CREATE VIEW".to_owned(), true)
            }
            (Write::Drop { view, names, if_exists }, _) => {
                self.drop_relations(names, *view, *if_exists).await?;
                (if *view { "DROP VIEW" } else { "DROP TABLE" }.to_owned(), false)
            }
            (Write::CopyFrom { table, columns, path, options }, _) => {
                let target = self.target(table, columns).await?;
                let Some(path) = path else {
                    let sink = RowSink::new(self, target.name, &target.schema, target.columns)?;
                    return Ok(Outcome::CopyIn(CopyOptions::new(options, sink.schema())?, sink));
                };
                let relation =
                    self.backend.guard(self.rows_of_file(&target, path, options)).await?;
                let rows =
                    self.for_table(self.start(relation).await?.into_stream(), &target.schema);
                let count = sources.append(&target.name, rows).await?;
                (format!("COPY {count}"), count > 0)
            }
            (Write::Insert { .. } | Write::CopyToFile { .. }, None) => {
                return Err(ErrorKind::Internal.error("a write has no rows"));
            }
        };
        if wrote {
            self.backend.note_write();
        }
        Ok(Outcome::Done(tag))
    }

    /// The tag of a CREATE ... IF NOT EXISTS whose name is taken.
    async fn skipped(&self, write: &Write) -> Result<Option<&'static str>> {
        let (name, tag) = match write {
            Write::CreateTable(table) | Write::CreateExternalTable { table, .. }
                if table.if_not_exists =>
            {
                (&table.name, "CREATE TABLE")
            }
            Write::CreateView { name, if_not_exists: true, .. } => (name, "CREATE VIEW"),
            _ => return Ok(None),
        };
        let name = own_name(name)?;
        let exists = self.lake.sources.catalog().await?.get(name).is_some();
        if exists {
            self.notices().info(format!("relation \"{name}\" already exists, skipping"));
        }
        Ok(exists.then_some(tag))
    }

    fn declared_schema(&self, table: &CreateTable, warn: bool) -> Result<SchemaRef> {
        let mut fields = Vec::<Field>::new();
        for column in &table.columns {
            let name = &column.name.value;
            if fields.iter().any(|field| {
                field.name() == name
                    || (column.name.quote_style.is_none() && same_name(field.name(), name))
            }) {
                return Err(repeated(name));
            }
            if let Some(option) = &column.refused {
                return Err(ErrorKind::FeatureNotSupported
                    .error(format!("a column with {option} is not supported")));
            }
            let field = Field::new(name, column_type(&column.data_type)?, !column.not_null);
            fields.push(declared_as(field, named_type(&column.data_type)?.as_ref()));
        }
        if table.has_constraints && warn {
            self.notices().warn(
                "keys and checks are not enforced, since other programs may write a table's files",
            );
        }
        Ok(Arc::new(Schema::new(fields)))
    }

    async fn rows_of_file(
        &self,
        target: &Target,
        path: &str,
        given: &Options,
    ) -> Result<binder::Relation> {
        let request = target.request(path, given)?;
        let opened = self.open_files(&request).await?;
        let format = opened.definition().format();
        let mut options = request.options;
        let mut declared_types = BTreeMap::new();
        if format == "json" {
            // Read as a struct, an object would gain the keys of the other rows.
            declared_types = json_columns(&opened.schema(), &target.schema);
            if !declared_types.is_empty() {
                let types = serde_json::Value::from_iter(declared_types.clone()).to_string();
                options.entry("types".to_owned()).or_insert(types);
            }
        }
        let location = request.location;
        let file = TableKey::Files { location, format: Some(format), options, declared_types };
        self.bound(Vec::new(), &|binder| {
            binder.rows_of_file(file.clone(), &target.schema, &target.columns, format == "json")
        })
        .await
    }

    /// Checks every name before it drops any.
    async fn drop_relations(
        &self,
        names: &[ObjectName],
        view: bool,
        if_exists: bool,
    ) -> Result<()> {
        let (catalog, mut doomed) = (self.lake.sources.catalog().await?, Vec::new());
        let (kind, other) = if view { ("view", "TABLE") } else { ("table", "VIEW") };
        for name in names {
            let name = own_name(name)?;
            match catalog.get(name) {
                None if if_exists => {
                    self.notices().info(format!("{kind} \"{name}\" does not exist, skipping"))
                }
                None => return Err(no_relation(name)),
                Some(found) if matches!(found, Relation::View { .. }) != view => {
                    return Err(ErrorKind::WrongObjectType
                        .error(format!("\"{name}\" is not a {kind}"))
                        .with_hint(format!("Use DROP {other}.")));
                }
                Some(found) if !doomed.contains(&found.name()) => doomed.push(found.name()),
                Some(_) => {}
            }
        }
        for name in doomed {
            let dropped = self.lake.sources.drop_relation(name).await?;
            self.backend.note_write();
            let Some(table) = dropped else { continue };
            if let Some(first) = table.files_left.first() {
                self.notices().info(format!(
                    "kept {} file(s) that were not written for table \"{name}\", such as \"{first}\"",
                    table.files_left.len()
                ));
            }
            self.lake.indexing.remove_indexes_of(&table).await?;
        }
        Ok(())
    }
}

/// The columns of a file that go into a table's columns of JSON, with the types of those.
fn json_columns(file: &Schema, table: &Schema) -> BTreeMap<String, String> {
    let columns = file.fields().iter().filter_map(|field| {
        let own = table.fields().iter().find(|own| same_name(own.name(), field.name()))?;
        let name = declared_type(own).filter(TypeName::is_json)?;
        Some((field.name().clone(), name.spelling()))
    });
    columns.collect()
}

/// The columns of a table that is made from a query's rows.
fn stored_schema(rows: &Schema, declared: &[Option<TypeName>]) -> Result<SchemaRef> {
    check_names(rows)?;
    let fields = rows.fields().iter().zip(declared).map(|(field, name)| {
        let ty = match field.data_type() {
            DataType::Null => TEXT,
            DataType::Timestamp(unit, Some(_)) => DataType::Timestamp(*unit, Some("UTC".into())),
            ty => ty.clone(),
        };
        declared_as(Field::new(field.name(), ty, true), name.as_ref())
    });
    Ok(Arc::new(Schema::new(fields.collect::<Vec<_>>())))
}
