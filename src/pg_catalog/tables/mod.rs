//! The system relations. `definitions.txt` has their columns; those with nothing to say have no
//! rows.

/// Adds a row to `Rows`, by column name.
macro_rules! row {
    ($rows:expr, $($column:ident: $value:expr),* $(,)?) => {
        $rows.add(&[$(stringify!($column)),*], vec![$($crate::pg_catalog::cell::Cell::from($value)),*])
    };
}

mod built_in;
mod information_schema;
mod relations;
mod server;

use std::sync::{Arc, LazyLock};

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::ScalarValue;

use super::catalog::{Attribute, Catalog, Detail, Relation};
use super::cell::{Cell, to_array};
use crate::error::Result;
use crate::value::{TypeName, held_as};

/// A system table or view.
pub struct Table {
    pub oid: u32,
    schema: &'static str,
    name: &'static str,
    /// As `pg_class.relkind`.
    kind: char,
    pub columns: Vec<Attribute>,
}

/// What makes the rows of a table.
type Fill = fn(&Catalog, &mut Rows);

pub fn all() -> &'static [Table] {
    static TABLES: LazyLock<Vec<Table>> = LazyLock::new(|| {
        let lines = include_str!("definitions.txt").lines();
        lines.filter(|line| !line.starts_with('#')).filter_map(Table::parse).collect()
    });
    &TABLES
}

/// `schema` is `None` for a name that is not qualified.
pub fn find(schema: Option<&str>, name: &str) -> Option<&'static Table> {
    all().iter().find(|table| table.name == name && table.schema == schema.unwrap_or("pg_catalog"))
}

impl Table {
    fn parse(line: &'static str) -> Option<Self> {
        let (head, body) = line.split_once(": ")?;
        let [schema, name, oid, kind] = head.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let mut columns = Vec::new();
        for column in body.split(", ") {
            let (name, type_name) = column.split_once(' ')?;
            let qualified = format!("pg_catalog.{}", type_name.trim_end_matches('!'));
            columns.push(Attribute {
                name: name.to_owned(),
                ty: TypeName::parse(&qualified).ok()?.postgres_type()?,
                modifier: -1,
                not_null: type_name.ends_with('!'),
            });
        }
        Some(Self { oid: oid.parse().ok()?, schema, name, kind: kind.parse().ok()?, columns })
    }

    /// Whether it is a table in PostgreSQL, and not a view.
    pub fn is_stored(&self) -> bool {
        self.kind == 'r'
    }

    pub fn relation(&self) -> Relation {
        Relation {
            oid: self.oid,
            schema: self.schema,
            name: self.name.to_owned(),
            kind: self.kind,
            attributes: self.columns.clone(),
            ..Relation::default()
        }
    }

    pub fn arrow_schema(&self) -> SchemaRef {
        let field = |column: &Attribute| Field::new(&column.name, held_as(&column.ty), true);
        Arc::new(Schema::new(self.columns.iter().map(field).collect::<Vec<_>>()))
    }

    /// How much of the catalog its rows are made from, and how. `None` if it never has any.
    fn source(&self) -> Option<(Detail, Fill)> {
        use Detail::*;
        Some(match self.name {
            "pg_class" => (Files, relations::class),
            "pg_attribute" => (Files, relations::attribute),
            "pg_index" => (Files, relations::index),
            "pg_indexes" => (Files, relations::indexes),
            "columns" => (Files, information_schema::columns),
            "pg_tables" => (Names, relations::tables),
            "pg_views" => (Names, relations::views),
            "pg_stat_user_tables" | "pg_stat_all_tables" => (Names, relations::table_statistics),
            "tables" => (Names, information_schema::tables),
            "views" => (Names, information_schema::views),
            "table_privileges" | "role_table_grants" => (Names, information_schema::privileges),
            "pg_type" => (Server, built_in::types),
            "pg_proc" => (Server, built_in::procedures),
            "pg_am" => (Server, built_in::access_methods),
            "pg_collation" => (Server, built_in::collations),
            "pg_timezone_names" => (Server, built_in::time_zones),
            "pg_namespace" => (Server, server::namespaces),
            "pg_database" => (Server, server::databases),
            "pg_tablespace" => (Server, server::tablespaces),
            "pg_roles" => (Server, server::roles),
            "pg_user" => (Server, server::users),
            "pg_settings" => (Server, server::settings),
            "pg_stat_activity" => (Server, server::activity),
            "schemata" => (Server, information_schema::schemata),
            "character_sets" => (Server, information_schema::character_sets),
            _ => return None,
        })
    }

    pub fn detail(&self) -> Detail {
        self.source().map_or(Detail::Nothing, |(detail, _)| detail)
    }

    /// `None` if there are none.
    pub fn rows(&self, catalog: &Catalog) -> Result<Option<RecordBatch>> {
        let mut rows = Rows::default();
        if let Some((_, fill)) = self.source() {
            fill(catalog, &mut rows);
        }
        let Some(count) = rows.columns.first().map(Vec::len) else { return Ok(None) };
        let is_column = |name: &&str| self.columns.iter().any(|column| column.name == *name);
        debug_assert!(rows.names.iter().all(is_column), "{} lacks a column", self.name);

        let mut arrays = Vec::new();
        for column in &self.columns {
            let ty = held_as(&column.ty);
            arrays.push(match rows.names.iter().position(|name| *name == column.name) {
                Some(position) => to_array(&rows.columns[position], &ty)?,
                None if column.not_null => zero(&ty)?.to_array_of_size(count)?,
                None => ScalarValue::try_new_null(&ty)?.to_array_of_size(count)?,
            });
        }
        Ok(Some(RecordBatch::try_new(self.arrow_schema(), arrays)?))
    }
}

/// What a NOT NULL column holds where the rows say nothing of it.
fn zero(ty: &DataType) -> Result<ScalarValue> {
    let cell = match ty {
        DataType::Boolean => Cell::Bool(false),
        DataType::Float32 => Cell::Float(0.0),
        DataType::Utf8View => Cell::Text(String::new()),
        DataType::List(_) => Cell::List(Vec::new()),
        _ => Cell::Int(0),
    };
    Ok(ScalarValue::try_from_array(&to_array(&[cell], ty)?, 0)?)
}

/// The rows of a table, as they are made. Every row must name the same columns.
#[derive(Default)]
struct Rows {
    names: &'static [&'static str],
    columns: Vec<Vec<Cell>>,
}

impl Rows {
    fn add(&mut self, names: &'static [&'static str], cells: Vec<Cell>) {
        self.names = names;
        self.columns.resize_with(names.len(), Vec::new);
        for (column, cell) in self.columns.iter_mut().zip(cells) {
            column.push(cell);
        }
    }
}
