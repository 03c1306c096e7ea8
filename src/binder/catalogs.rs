//! The tables and functions of the system catalogs, which a layer above provides.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::TableProvider;
use datafusion::common::{Column, DFSchema, TableReference};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::{EmptyRelation, Expr, LogicalPlan, ScalarUDF};
use datafusion::sql::sqlparser::ast::TableAlias;
use pgwire::api::Type;

use super::lift::needs_lifting;
use super::relation::{Relation, Typed, label_for};
use super::{Binder, Parameters, unsupported};
use crate::error::Result;
use crate::functions::Class;
use crate::value::{PgType, held_as};

/// The primary keys of system tables. Each starts with its table's first column.
const PRIMARY_KEYS: [&[&str]; 3] = [&["oid"], &["indexrelid"], &["attrelid", "attnum"]];

/// `pg_catalog` and `information_schema`, as one statement sees them.
///
/// A method may fail because something has yet to be read. The caller of the binder then reads it,
/// and binds again.
pub trait SystemCatalogs: Sync {
    /// `schema` is `None` for a name that is not qualified.
    fn table(&self, schema: Option<&str>, name: &str) -> Result<Option<SystemTable>>;

    /// The first form of a function whose arguments' types `fits` accepts.
    fn function(
        &self,
        name: &str,
        fits: &dyn Fn(&[Type]) -> bool,
    ) -> Result<Option<SystemFunction>>;
}

/// A table or a view of the system catalogs.
pub struct SystemTable {
    /// What `tableoid` gives. A view has no such column.
    pub oid: Option<u32>,
    pub schema: SchemaRef,
    /// PostgreSQL's type of each column.
    pub types: Vec<Type>,
    /// `None` if it is empty, so that the optimizer drops the joins with it.
    pub rows: Option<Arc<dyn TableProvider>>,
}

/// One form of a function of the system catalogs.
pub struct SystemFunction {
    /// An argument of the type `any` is passed as text.
    pub takes: &'static [Type],
    pub gives: Type,
    pub body: Arc<ScalarUDF>,
}

/// Whether a value may be passed as an argument of the type `ty`.
fn accepts(ty: &Type, value: &Typed) -> bool {
    *ty == Type::ANY
        || value.untyped
        || value.class() == Class::Null
        || value.class() == Class::of(&held_as(ty))
        || (ty.is_reg() && value.class() == Class::Text)
}

impl Binder<'_> {
    /// `None` if the catalogs have no such table.
    pub(super) fn system_table(
        &mut self,
        schema: Option<&str>,
        name: &str,
        alias: Option<&TableAlias>,
    ) -> Result<Option<Relation>> {
        let Some(catalogs) = self.around.system else { return Ok(None) };
        let Some(table) = catalogs.table(schema, name)? else { return Ok(None) };
        self.findings.uses_session = true;
        self.findings.reads_catalogs = true;

        let mut relation = match table.rows {
            Some(rows) => self.scan_of(rows, name, alias)?,
            None => {
                let qualifier = TableReference::bare(name);
                let schema = DFSchema::try_from_qualified_schema(qualifier, &table.schema)?;
                let empty = EmptyRelation { produce_one_row: false, schema: Arc::new(schema) };
                self.name_relation(Relation::of(LogicalPlan::EmptyRelation(empty)), name, alias)?
            }
        };
        for (column, ty) in relation.columns.iter_mut().zip(&table.types) {
            column.value.label = label_for(ty);
        }
        relation.columns[0].table_oid = table.oid;
        Ok(Some(relation))
    }

    /// Adds to the `keys` of GROUP BY the columns that `exprs` read of each system table whose
    /// primary key is among them. Those have one value in each group.
    pub(super) fn add_dependent_keys(&self, keys: &mut Vec<Typed>, exprs: &[&mut Expr]) {
        let is_read = |column: &Column| {
            exprs.iter().any(|expr| expr.column_refs().contains(column) || needs_lifting(expr))
        };
        for first in self.scope.columns.iter().filter(|column| column.table_oid.is_some()) {
            let columns = || self.scope.columns.iter().filter(|column| column.table == first.table);
            let is_key = |name: &&str| {
                let column = columns().find(|column| column.name == *name);
                column.is_some_and(|column| keys.iter().any(|key| key.expr == column.value.expr))
            };
            if PRIMARY_KEYS.iter().any(|key| key[0] == first.name && key.iter().all(is_key)) {
                let values = columns().map(|column| column.value.clone());
                keys.extend(values.filter(|value| value.expr.try_as_col().is_some_and(is_read)));
            }
        }
    }

    /// `None` if the catalogs have no function that takes these arguments.
    pub(super) fn catalog_call(&mut self, name: &str, given: &[Typed]) -> Result<Option<Typed>> {
        let Some(catalogs) = self.around.system else { return Ok(None) };
        let fits = |takes: &[Type]| {
            takes.len() == given.len() && takes.iter().zip(given).all(|(ty, it)| accepts(ty, it))
        };
        let Some(function) = catalogs.function(name, &fits)? else { return Ok(None) };
        self.findings.uses_session = true;

        let mut arguments = Vec::new();
        for (ty, value) in function.takes.iter().zip(given.iter().cloned()) {
            let value = match ty.is_reg() {
                true => self.cast_as(value, ty)?,
                false => self.cast(value, &held_as(ty))?,
            };
            arguments.push(value.expr);
        }
        let call = Expr::ScalarFunction(ScalarFunction::new_udf(function.body, arguments));
        let mut value = Typed::new(call, held_as(&function.gives));
        if self.will_run() {
            value = self.fold(value)?;
        }
        Ok(Some(value.labelled(label_for(&function.gives))))
    }

    /// A call that a cast or another function stands for.
    pub(super) fn catalog_function(&mut self, name: &str, arguments: &[Typed]) -> Result<Typed> {
        let value = self.catalog_call(name, arguments)?;
        value.ok_or_else(|| unsupported(format!("{name} in this place")))
    }

    /// False if the statement is only being described. The catalogs have then not been read.
    pub(super) fn will_run(&self) -> bool {
        matches!(self.parameters, Parameters::Values(_))
    }
}
