//! The short way for a query that is a lookup: no parsing, binding or planning.
//!
//! A prepared statement keeps its lookup while the catalog stays the same. The lake also keeps
//! recent lookups by their text, which for a statement of the simple protocol is its [`Shape`].
//! What is kept names tables and columns, never files or indexes, so every change to those is seen.
//! Whenever there is doubt, the statement runs the long way.

use std::collections::HashMap;
use std::panic::catch_unwind;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use parking_lot::RwLock;

use super::backend::panicked;
use super::indexing::{Indexing, Lookup};
use super::tables::Bound;
use super::{Declared, Outcome, Prepared, Rows, Session, TransactionStatus};
use crate::binder::{Relation, SessionSettings, TableKey, constant_as};
use crate::error::Result;
use crate::source::{Catalog, Snapshot, snapshot_of};
use crate::syntax::{Command, Shape, Source, parse_script};
use crate::value::temporal::DateOrder;

const MOST_TEXTS: usize = 1024;
const LONGEST_TEXT: usize = 4096;

/// One statement of the simple protocol.
pub struct Statement {
    text: Text,
    shape: Option<Shape>,
}

enum Text {
    Parsed(Source),
    /// Of a shape that is known to parse.
    Unparsed(String),
}

pub struct Shortcut {
    lookup: Lookup,
    catalog_version: u64,
    table: TableKey,
    columns: SchemaRef,
    /// The order in which its dates were read. It serves only sessions that have the same.
    order: DateOrder,
}

impl Shortcut {
    pub fn of(
        indexing: &Indexing,
        catalog: &Catalog,
        bound: &Bound<Relation>,
        order: DateOrder,
    ) -> Option<Self> {
        let [(table, provider)] = &bound.tables[..] else { return None };
        let lookup = indexing.lookup(&bound.value.plan).filter(|_| !bound.findings.uses_session)?;
        Some(Self {
            lookup,
            catalog_version: catalog.version(),
            table: table.clone(),
            columns: provider.schema(),
            order,
        })
    }
}

#[derive(Clone)]
enum Known {
    Lookup(Arc<Prepared>),
    /// A shape that was no lookup at this version of the catalog.
    Other(u64),
}

#[derive(Default)]
pub struct Lookups(RwLock<HashMap<String, Known>>);

impl Lookups {
    fn get(&self, text: &str) -> Option<Known> {
        self.0.read().get(text).cloned()
    }

    fn insert(&self, text: &str, known: Known) {
        let mut texts = self.0.write();
        if texts.len() >= MOST_TEXTS {
            // The map's order is random, so this drops a random half.
            let mut keep = false;
            texts.retain(|_, _| {
                keep = !keep;
                keep
            });
        }
        texts.insert(text.to_owned(), known);
    }

    /// Keeps a statement, if it is a lookup.
    pub fn remember(&self, text: &str, prepared: &Arc<Prepared>) {
        if text.len() <= LONGEST_TEXT && prepared.shortcut.lock().is_some() {
            self.insert(text, Known::Lookup(prepared.clone()));
        }
    }
}

impl Session {
    /// The statements of a text. Empty for blanks, `;` and comments.
    pub(crate) fn parse(&mut self, text: &str) -> Result<Vec<Statement>> {
        let mut shape = Shape::of(text);
        if shape.as_ref().is_some_and(|shape| {
            matches!(self.lake.lookups.get(&shape.text), Some(Known::Lookup(_)))
        }) {
            return Ok(vec![Statement { text: Text::Unparsed(text.to_owned()), shape }]);
        }
        self.backend.begin(text, self.settings.timeout);
        let parsed = self.backend.supervise(|| catch_unwind(|| parse_script(text)));
        let sources = parsed.unwrap_or_else(|panic| Err(panicked(panic)))?;
        Ok(sources
            .into_iter()
            .map(|source| Statement { text: Text::Parsed(source), shape: shape.take() })
            .collect())
    }

    /// Runs a statement of the simple protocol.
    pub(crate) async fn run_statement(&mut self, statement: Statement) -> Result<Outcome> {
        let (Text::Parsed(Source { text, .. }) | Text::Unparsed(text)) = &statement.text;
        self.backend.begin(text, self.settings.timeout);
        if let Some(shape) = statement
            .shape
            .filter(|_| self.settings.index.enabled && self.status() != TransactionStatus::Failed)
            && let Some(rows) = self.backend.guard(self.run_shape(&shape)).await?
        {
            self.so_far.queried = true;
            return Ok(Outcome::Rows(rows));
        }
        let command = match statement.text {
            Text::Parsed(source) => source.command,
            Text::Unparsed(text) => {
                parse_script(&text)?.pop().map_or(Command::Empty, |source| source.command)
            }
        };
        self.perform(&command, Vec::new()).await
    }

    async fn run_shape(&self, shape: &Shape) -> Result<Option<Rows>> {
        let catalog = self.lake.sources.catalog().await?;
        let mut current = match self.lake.lookups.get(&shape.text) {
            Some(Known::Other(then)) if then == catalog.version() => return Ok(None),
            Some(Known::Lookup(prepared)) if prepared.declared().is_empty() => {
                self.current(&catalog, prepared).await
            }
            _ => None,
        };
        // An error here may be the placeholders' doing. If it is not, the long way reports it.
        if current.is_none()
            && let Ok(prepared) = Box::pin(self.prepare_text(&shape.text, Vec::new())).await
        {
            current = self.current(&catalog, prepared).await;
        }
        let Some((prepared, shortcut, snapshot)) = current else {
            self.lake.lookups.insert(&shape.text, Known::Other(catalog.version()));
            return Ok(None);
        };
        let values = shape.constants.iter().zip(prepared.parameter_types());
        match values
            .map(|(constant, ty)| constant_as(constant, ty, self.settings.locale()))
            .collect::<Option<Vec<_>>>()
        {
            Some(values) => self.take(&shortcut, &*snapshot, &prepared, &values).await,
            None => Ok(None),
        }
    }

    /// The lookup that this text was prepared as, if preparing it again would give the same.
    pub(super) async fn known_lookup(
        &self,
        text: &str,
        declared: &[Declared],
    ) -> Result<Option<Arc<Prepared>>> {
        let Some(Known::Lookup(prepared)) = self.lake.lookups.get(text) else { return Ok(None) };
        if prepared.declared() != declared {
            return Ok(None);
        }
        let catalog = self.lake.sources.catalog().await?;
        Ok(self.current(&catalog, prepared).await.map(|(prepared, ..)| prepared))
    }

    /// A statement with its lookup and its table's files, unless the catalog or the table's columns
    /// have changed.
    async fn current(
        &self,
        catalog: &Catalog,
        prepared: Arc<Prepared>,
    ) -> Option<(Arc<Prepared>, Arc<Shortcut>, Arc<dyn Snapshot>)> {
        let shortcut =
            prepared.shortcut.lock().clone().filter(|known| {
                known.catalog_version == catalog.version() && self.may_take(known)
            })?;
        let snapshot = self.files_of(catalog, &shortcut).await?;
        let columns = snapshot.schema();
        (Arc::ptr_eq(&columns, &shortcut.columns) || columns == shortcut.columns)
            .then_some((prepared, shortcut, snapshot))
    }

    fn may_take(&self, shortcut: &Shortcut) -> bool {
        shortcut.order == self.settings.input.order
    }

    async fn files_of(&self, catalog: &Catalog, shortcut: &Shortcut) -> Option<Arc<dyn Snapshot>> {
        snapshot_of(&*self.load(catalog, &shortcut.table).await.ok()?)
    }

    /// The rows of a prepared statement, if it is a lookup that an index answers.
    pub(super) async fn run_lookup(
        &self,
        prepared: &Prepared,
        values: &[ScalarValue],
    ) -> Result<Option<Rows>> {
        let Some(mut shortcut) = prepared
            .shortcut
            .lock()
            .clone()
            .filter(|it| self.settings.index.enabled && self.may_take(it))
        else {
            return Ok(None);
        };
        let catalog = self.lake.sources.catalog().await?;
        if catalog.version() != shortcut.catalog_version {
            let again = Box::pin(
                self.prepare_source(prepared.source.clone(), prepared.declared().to_vec()),
            )
            .await?;
            let is_same = again.schema() == prepared.schema()
                && again.parameter_types() == prepared.parameter_types();
            let renewed = again.shortcut.lock().take().filter(|_| is_same);
            prepared.shortcut.lock().clone_from(&renewed);
            // The catalog may have moved on once more meanwhile.
            let Some(renewed) = renewed.filter(|it| it.catalog_version == catalog.version()) else {
                return Ok(None);
            };
            shortcut = renewed;
        }
        let Some(snapshot) = self.files_of(&catalog, &shortcut).await else { return Ok(None) };
        self.take(&shortcut, &*snapshot, prepared, values).await
    }

    async fn take(
        &self,
        shortcut: &Shortcut,
        snapshot: &dyn Snapshot,
        prepared: &Prepared,
        values: &[ScalarValue],
    ) -> Result<Option<Rows>> {
        let batches = self
            .lake
            .indexing
            .run_lookup(self.context(), &shortcut.lookup, snapshot, values)
            .await?;
        if batches.is_some() {
            self.tell_of(snapshot);
        }
        Ok(batches
            .zip(prepared.schema())
            .map(|(batches, schema)| Rows::ready(&self.backend, schema.clone(), batches)))
    }
}
