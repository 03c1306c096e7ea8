//! The system relations. `definitions.txt` has their columns; those with nothing to say have no
//! rows.

/// Adds a row to `Rows`, by column name.
macro_rules! row {
    ($rows:expr, $($column:ident: $value:expr),* $(,)?) => {
        $rows.add(&[$(stringify!($column)),*], &[$($crate::pg_catalog::value::Value::from($value)),*])
    };
}

mod built_in;
mod information_schema;
mod relations;
mod server;

use std::sync::LazyLock;

use super::catalog::{Attribute, Catalog, Relation};
use super::types::{Column, Type};
use super::value::{Row, Value};

pub struct Table {
    pub oid: u32,
    schema: &'static str,
    name: &'static str,
    kind: char,
    pub columns: Vec<Column>,
    /// What a row holds where nothing else is said: NULL, or zero in a NOT NULL column.
    blank: Vec<Value>,
}

type Fill = fn(&Catalog, &mut Rows);

pub fn all() -> &'static [Table] {
    static TABLES: LazyLock<Vec<Table>> = LazyLock::new(|| {
        include_str!("definitions.txt")
            .lines()
            .filter(|line| !line.starts_with('#'))
            .filter_map(Table::parse)
            .collect()
    });
    &TABLES
}

pub fn is_system_schema(schema: &str) -> bool {
    matches!(schema, "pg_catalog" | "information_schema")
}

pub fn find(schema: Option<&str>, name: &str) -> Option<&'static Table> {
    all().iter().find(|table| table.name == name && table.schema == schema.unwrap_or("pg_catalog"))
}

impl Table {
    fn parse(line: &'static str) -> Option<Self> {
        let (head, body) = line.split_once(": ")?;
        let [schema, name, oid, kind] = head.split(' ').collect::<Vec<_>>()[..] else {
            return None;
        };
        let (mut columns, mut blank) = (Vec::new(), Vec::new());
        for column in body.split(", ") {
            let (name, type_name) = column.split_once(' ')?;
            let ty = Type::named(type_name.trim_end_matches('!'))?;
            columns.push(Column { name: name.to_owned(), ty });
            blank.push(match ty {
                _ if !type_name.ends_with('!') => Value::Null,
                Type::BOOL => false.into(),
                _ if ty.is_integer() => 0.into(),
                _ if ty.is_float() => 0.0.into(),
                _ if ty.element().is_some() => Value::vector([0; 0]),
                _ => "".into(),
            });
        }
        Some(Self {
            oid: oid.parse().ok()?,
            schema,
            name,
            kind: kind.parse().ok()?,
            columns,
            blank,
        })
    }

    pub fn relation(&self) -> Relation {
        let attributes = self.columns.iter().zip(&self.blank).map(|(column, blank)| Attribute {
            name: column.name.clone(),
            ty: column.ty,
            modifier: -1,
            not_null: !blank.is_null(),
        });
        let (oid, schema, name, kind) = (self.oid, self.schema, self.name.to_owned(), self.kind);
        Relation {
            oid,
            schema,
            name,
            kind,
            attributes: attributes.collect(),
            ..Relation::default()
        }
    }

    /// How to make the rows of a table that describes relations.
    fn lake_rows(&self) -> Option<Fill> {
        Some(match self.name {
            "pg_class" => relations::class,
            "pg_attribute" => relations::attribute,
            "pg_index" => relations::index,
            "pg_indexes" => relations::indexes,
            "pg_tables" => relations::tables,
            "pg_views" => relations::views,
            "pg_stat_user_tables" | "pg_stat_all_tables" => relations::table_statistics,
            "tables" => information_schema::tables,
            "columns" => information_schema::columns,
            "views" => information_schema::views,
            _ => return None,
        })
    }

    pub fn reads_lake(&self) -> bool {
        self.lake_rows().is_some()
    }

    pub fn rows(&self, catalog: &Catalog) -> Vec<Row> {
        let fill: Fill = match self.name {
            "pg_type" => built_in::types,
            "pg_proc" => built_in::procedures,
            "pg_am" => built_in::access_methods,
            "pg_collation" => built_in::collations,
            "pg_timezone_names" => built_in::time_zones,
            "pg_namespace" => server::namespaces,
            "pg_database" => server::databases,
            "pg_tablespace" => server::tablespaces,
            "pg_roles" => server::roles,
            "pg_user" => server::users,
            "pg_settings" => server::settings,
            "pg_stat_activity" => server::activity,
            "schemata" => information_schema::schemata,
            "character_sets" => information_schema::character_sets,
            _ => self.lake_rows().unwrap_or(|_, _| {}),
        };
        let mut rows = Rows { table: self, positions: Vec::new(), rows: Vec::new() };
        fill(catalog, &mut rows);
        rows.rows
    }
}

/// The rows of a table, as they are made. Every row must name the same columns.
struct Rows<'a> {
    table: &'a Table,
    positions: Vec<usize>,
    rows: Vec<Row>,
}

impl Rows<'_> {
    fn add(&mut self, names: &[&str], values: &[Value]) {
        if self.rows.is_empty() {
            let position =
                |name: &&str| self.table.columns.iter().position(|column| column.name == *name);
            self.positions = names.iter().filter_map(position).collect();
            debug_assert_eq!(
                self.positions.len(),
                names.len(),
                "{} lacks one of {names:?}",
                self.table.name
            );
        }
        let mut row = self.table.blank.clone();
        for (position, value) in self.positions.iter().zip(values) {
            row[*position] = value.clone();
        }
        self.rows.push(row.into());
    }
}
