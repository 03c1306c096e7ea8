//! The system catalogs as one statement sees them.
//!
//! Binding does no I/O, and most statements have no use for the catalogs. So they start out empty:
//!
//! 1. The binder asks for a table or a function, say `pg_class`.
//! 2. That needs more [`Detail`] than has been read. The need is noted, and binding fails.
//! 3. The session calls [`Catalogs::read_what_is_lacking`], and binds again.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock};

use datafusion::catalog::{MemTable, TableProvider};
use parking_lot::Mutex;
use pgwire::api::Type;

use super::catalog::{Catalog, Detail};
use super::tables::Table;
use super::{Environment, functions, tables};
use crate::binder::{SystemCatalogs, SystemFunction, SystemTable};
use crate::error::{ErrorKind, Result};

static UNREAD: LazyLock<Arc<Catalog>> = LazyLock::new(Arc::default);

/// The catalogs' tables and functions, for one statement.
pub struct Catalogs {
    catalog: Arc<Catalog>,
    /// Whether the plan will run. One that is only described needs no rows.
    runs: bool,
    /// The most that the binder has asked for.
    needed: Mutex<Detail>,
    /// The rows of the tables that were asked for, by OID. `None` if there are none.
    rows: Mutex<HashMap<u32, Option<Arc<dyn TableProvider>>>>,
}

impl Catalogs {
    pub fn new(runs: bool) -> Self {
        Self { catalog: UNREAD.clone(), runs, needed: Mutex::default(), rows: Mutex::default() }
    }

    /// Whether the binder has asked for something in vain.
    pub fn is_lacking(&self) -> bool {
        *self.needed.lock() > self.catalog.detail
    }

    pub async fn read_what_is_lacking(&mut self, environment: &dyn Environment) -> Result<()> {
        let needed = *self.needed.get_mut();
        self.catalog = Arc::new(Catalog::read(environment, needed).await?);
        self.rows.get_mut().clear();
        Ok(())
    }

    fn require(&self, detail: Detail) -> Result<()> {
        if !self.runs || detail <= self.catalog.detail {
            return Ok(());
        }
        let mut needed = self.needed.lock();
        *needed = detail.max(*needed);
        Err(ErrorKind::Internal.error("the system catalogs have not been read"))
    }

    fn rows_of(&self, table: &Table) -> Result<Option<Arc<dyn TableProvider>>> {
        if let Some(known) = self.rows.lock().get(&table.oid) {
            return Ok(known.clone());
        }
        let mut provider: Option<Arc<dyn TableProvider>> = None;
        if let Some(rows) = table.rows(&self.catalog)? {
            provider = Some(Arc::new(MemTable::try_new(rows.schema(), vec![vec![rows]])?));
        }
        self.rows.lock().insert(table.oid, provider.clone());
        Ok(provider)
    }
}

impl SystemCatalogs for Catalogs {
    fn table(&self, schema: Option<&str>, name: &str) -> Result<Option<SystemTable>> {
        let Some(table) = tables::find(schema, name) else { return Ok(None) };
        self.require(table.detail())?;
        Ok(Some(SystemTable {
            oid: table.is_stored().then_some(table.oid),
            schema: table.arrow_schema(),
            types: table.columns.iter().map(|column| column.ty.clone()).collect(),
            rows: if self.runs { self.rows_of(table)? } else { None },
        }))
    }

    fn function(
        &self,
        name: &str,
        fits: &dyn Fn(&[Type]) -> bool,
    ) -> Result<Option<SystemFunction>> {
        let Some(function) = functions::named(name).iter().find(|form| fits(&form.takes)) else {
            return Ok(None);
        };
        self.require(function.detail)?;
        Ok(Some(SystemFunction {
            takes: &function.takes,
            gives: function.gives.clone(),
            body: functions::over(function, self.catalog.clone()),
        }))
    }
}
