//! Loads the tables that a statement names, each once, and binds the statement over them.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::catalog::{MemTable, TableProvider};
use datafusion::sql::sqlparser::ast::ObjectName;
use xxhash_rust::xxh3::xxh3_64;

use super::Session;
use super::indexing::Indexing;
use crate::binder::{Binder, Findings, Parameters, Surroundings, TableKey, Tables, relation_name};
use crate::error::{Error, ErrorKind, Result};
use crate::pg_catalog::Catalogs;
use crate::source::{Catalog, Relation, Snapshot, SourceRequest, snapshot_of, table_provider};

/// How many remarks a connection remembers having told. Beyond that, it may repeat one.
const MOST_TOLD: usize = 4096;

/// What binding gave, and what it learned on the way.
pub struct Bound<T> {
    pub value: T,
    pub parameters: Parameters,
    pub findings: Findings,
    pub tables: Tables,
}

pub type Bind<'a, T> = &'a (dyn Fn(&mut Binder) -> Result<T> + Sync);

pub fn no_relation(name: &str) -> Error {
    let error = ErrorKind::UndefinedTable.error(format!("relation \"{name}\" does not exist"));
    error.with_hint("SHOW TABLES lists the tables. A path goes in single quotes.")
}

/// The name of a table or view of the lake.
pub fn own_name(name: &ObjectName) -> Result<&str> {
    match relation_name(name)? {
        (None, table) => Ok(table),
        (Some(schema), _)
            if ["hyperspace", "pg_catalog", "information_schema"].contains(&schema.as_str()) =>
        {
            Err(ErrorKind::InsufficientPrivilege
                .error(format!("permission denied for schema {schema}")))
        }
        (Some(schema), _) => Err(ErrorKind::InvalidSchemaName
            .error(format!("schema \"{schema}\" does not exist"))
            .with_hint("Tables and views are in the schema public.")),
    }
}

impl Session {
    /// Binds a statement over one state of its files.
    pub(super) async fn bind<T>(
        &self,
        catalog: &Catalog,
        parameters: &Parameters,
        bind: Bind<'_, T>,
    ) -> Result<Bound<T>> {
        let mut bound = self.bind_over(Tables::new(), catalog, parameters, bind).await?;
        let may_disagree = bound.tables.len() > 1 && matches!(parameters, Parameters::Values(_));
        if may_disagree && Box::pin(self.reconcile(catalog, &mut bound.tables)).await? {
            return Box::pin(self.bind_over(bound.tables, catalog, parameters, bind)).await;
        }
        Ok(bound)
    }

    /// Binds again and again, each time with what the last attempt lacked.
    async fn bind_over<T>(
        &self,
        mut tables: Tables,
        catalog: &Catalog,
        parameters: &Parameters,
        bind: Bind<'_, T>,
    ) -> Result<Bound<T>> {
        let mut system = Catalogs::new(matches!(parameters, Parameters::Values(_)));
        let now = self.now();
        loop {
            let missing = {
                let around = Surroundings {
                    state: self.state(),
                    settings: &*self.settings,
                    catalog: Some(catalog),
                    tables: &tables,
                    system: Some(&system),
                    database: &self.backend.login.database,
                    pid: self.backend.pid(),
                    now,
                };
                let mut binder = Binder::new(around, parameters.clone());
                let value = bind(&mut binder);
                let Binder { parameters, findings, .. } = binder;
                if findings.missing.is_none() && !system.is_lacking() {
                    return Ok(Bound { value: value?, parameters, findings, tables });
                }
                findings.missing
            };
            match missing {
                Some(key) => {
                    let table = self.load(catalog, &key).await?;
                    let table = self.in_one_state(table, &tables, parameters);
                    tables.push((key, table));
                }
                None => Box::pin(system.read_what_is_lacking(self)).await?,
            }
        }
    }

    /// Files that a statement names in two ways, such as 't' and 't/', get one snapshot.
    fn in_one_state(
        &self,
        table: Arc<dyn TableProvider>,
        loaded: &Tables,
        parameters: &Parameters,
    ) -> Arc<dyn TableProvider> {
        let Some(snapshot) = snapshot_of(&*table) else { return table };
        let is_same = |other: Arc<dyn Snapshot>| other.definition() == snapshot.definition();
        let mut earlier = loaded.iter().map(|(_, table)| table);
        if let Some(same) = earlier.find(|other| snapshot_of(other.as_ref()).is_some_and(is_same)) {
            return same.clone();
        }
        if matches!(parameters, Parameters::Values(_)) {
            self.tell_of(&*snapshot);
        }
        table
    }

    /// Tells the client what a snapshot leaves out for now, and, once, how its files were read.
    pub(super) fn tell_of(&self, snapshot: &dyn Snapshot) {
        snapshot.notices().iter().for_each(|notice| self.notices().send(notice.clone()));

        let Some(remarks) = snapshot.remarks() else { return };
        let mut told = self.told.lock();
        if told.len() >= MOST_TOLD {
            told.clear();
        }
        if told.insert(xxh3_64(remarks.as_bytes())) {
            let location = &snapshot.definition().location;
            self.notices().info(format!("in reading \"{location}\", {remarks}"));
        }
    }

    pub(super) async fn load(
        &self,
        catalog: &Catalog,
        key: &TableKey,
    ) -> Result<Arc<dyn TableProvider>> {
        Ok(match key {
            TableKey::Table(name) => table_provider(self.open_table(catalog, name).await?),
            TableKey::Files { location, format, options, declared_types } => {
                let (location, format, options) =
                    (location.clone(), format.map(str::to_owned), options.clone());
                table_provider(
                    self.open_files(&SourceRequest {
                        location,
                        format,
                        options,
                        declared_types: declared_types.clone(),
                        ..SourceRequest::default()
                    })
                    .await?,
                )
            }
            TableKey::System { schema, name } => {
                let qualified =
                    schema.iter().chain([name]).map(String::as_str).collect::<Vec<_>>().join(".");
                let rows = Box::pin(self.system_table(schema.as_deref(), name))
                    .await?
                    .ok_or_else(|| no_relation(&qualified))?;
                Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?)
            }
        })
    }

    pub(super) async fn open_table(
        &self,
        catalog: &Catalog,
        name: &str,
    ) -> Result<Arc<dyn Snapshot>> {
        match catalog.get(name).ok_or_else(|| no_relation(name))? {
            Relation::Table { source, .. } => {
                self.lake.sources.snapshot(source, self.settings.index.listing_ttl).await
            }
            Relation::View { name, .. } => Err(ErrorKind::WrongObjectType
                .error(format!("\"{name}\" is a view, not a table"))
                .with_hint("Name the table or path that the view reads.")),
        }
    }

    pub(super) async fn open_files(&self, request: &SourceRequest) -> Result<Arc<dyn Snapshot>> {
        self.lake.sources.open(request, self.settings.index.listing_ttl).await
    }

    async fn system_table(&self, schema: Option<&str>, name: &str) -> Result<Option<RecordBatch>> {
        match schema {
            Some("hyperspace") if name == "tables" => self.tables_view().await.map(Some),
            Some("hyperspace") if Indexing::views().iter().any(|view| view.0 == name) => {
                self.lake.indexing.view(name).await.map(Some)
            }
            _ => Ok(None),
        }
    }
}
