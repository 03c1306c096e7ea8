//! What one catalog query sees: the session, and every relation with its OID.
//!
//! An OID is a hash of the object's name, so it is the same in every statement, on every server and
//! after a restart.

use std::collections::{BTreeMap, HashMap};

use chrono::{DateTime, Utc};
use xxhash_rust::xxh3::xxh3_64;

use super::IndexSummary;
use super::types::Type;
use super::{Activity, Environment, RelationInfo, Role, functions, names, tables};
use crate::error::{ErrorKind, Result};
use crate::value::{type_modifier, wire_type};

pub const PG_CATALOG: u32 = 11;
pub const SCHEMAS: [(u32, &str); 4] = [
    (PG_CATALOG, "pg_catalog"),
    (2200, "public"),
    (13000, "information_schema"),
    (13001, "hyperspace"),
];
pub const SEARCH_PATH: [&str; 2] = ["pg_catalog", "public"];
pub const DATABASE: u32 = 5;
/// The number of the only encoding.
pub const UTF8: i64 = 6;
const FIRST_USER_OID: u32 = 16384;

#[derive(Clone)]
pub struct Attribute {
    pub name: String,
    pub ty: Type,
    pub modifier: i32,
    pub not_null: bool,
}

/// A table, a view or an index.
#[derive(Default)]
pub struct Relation {
    pub oid: u32,
    pub schema: &'static str,
    pub name: String,
    /// As `pg_class.relkind`.
    pub kind: char,
    pub attributes: Vec<Attribute>,
    pub size_bytes: u64,
    /// A view's query, or the statement that makes an index.
    pub definition: Option<String>,
    /// The OIDs of a table's indexes.
    pub indexes: Vec<u32>,
    pub index: Option<Index>,
}

pub struct Index {
    pub summary: IndexSummary,
    /// `None` for an index on a path that no table reads.
    pub table: Option<u32>,
    /// For each key and included column, its number in the table, or 0 for an expression.
    pub columns: Vec<usize>,
}

#[derive(Default)]
pub struct Catalog {
    pub user: String,
    pub database: String,
    pub pid: i32,
    pub version: String,
    pub now: DateTime<Utc>,
    pub settings: Vec<(String, String)>,
    /// The session's own user is among them, and is shown as the owner of everything.
    pub roles: Vec<Role>,
    pub activity: Vec<Activity>,
    pub relations: BTreeMap<u32, Relation>,
    by_name: HashMap<String, Vec<u32>>,
}

pub fn hashed_oid(name: &str) -> u32 {
    // Below 2^31, since some drivers keep OIDs in signed integers.
    FIRST_USER_OID + (xxh3_64(name.as_bytes()) % 2_000_000_000) as u32
}

pub fn schema_oid(name: &str) -> Option<u32> {
    SCHEMAS.iter().find(|schema| schema.1 == name).map(|schema| schema.0)
}

impl Catalog {
    /// Listing the relations touches every table's files, so it is done only `with_relations`.
    pub async fn read(environment: &dyn Environment, with_relations: bool) -> Result<Self> {
        let mut catalog = Self {
            user: environment.user().to_owned(),
            database: environment.database().to_owned(),
            pid: environment.pid(),
            version: environment.version(),
            now: Utc::now(),
            settings: environment.settings(),
            roles: environment.roles(),
            activity: environment.activity(),
            ..Self::default()
        };
        if !catalog.roles.iter().any(|role| role.name == catalog.user) {
            catalog.roles.push(Role { name: catalog.user.clone(), read_only: false });
        }
        if with_relations {
            for table in tables::all() {
                catalog.add(table.relation());
            }
            catalog.add_lake(environment.relations().await?, environment.indexes().await?);
        }
        Ok(catalog)
    }

    fn add(&mut self, mut relation: Relation) -> u32 {
        while self.relations.contains_key(&relation.oid) {
            relation.oid += 1;
        }
        let oid = relation.oid;
        self.by_name.entry(relation.name.to_lowercase()).or_default().push(oid);
        self.relations.insert(oid, relation);
        oid
    }

    fn add_lake(&mut self, mut relations: Vec<RelationInfo>, indexes: Vec<IndexSummary>) {
        relations.sort_by(|a, b| a.name.cmp(&b.name));
        let mut tables_at: HashMap<String, Vec<Option<u32>>> = HashMap::new();
        for info in relations {
            let attributes = info.columns.fields().iter().map(|field| {
                let (ty, modifier) = (Type(wire_type(field).oid()), type_modifier(field));
                Attribute {
                    name: field.name().clone(),
                    ty,
                    modifier,
                    not_null: !field.is_nullable(),
                }
            });
            let oid = self.add(Relation {
                oid: hashed_oid(&format!("{}.{}", info.schema, info.name)),
                schema: info.schema,
                name: info.name,
                kind: if info.view.is_some() { 'v' } else { 'r' },
                attributes: attributes.collect(),
                size_bytes: info.size_bytes,
                definition: info.view,
                ..Relation::default()
            });
            if let Some(location) = info.location {
                tables_at.entry(location).or_default().push(Some(oid));
            }
        }
        for summary in indexes {
            // An index belongs to the files, so each table that reads them lists it.
            for table in tables_at.get(&summary.location).map_or(&[None][..], Vec::as_slice) {
                let oid = self.add(index_relation(
                    summary.clone(),
                    table.and_then(|oid| self.relations.get(&oid)),
                ));
                if let Some(table) = table.and_then(|oid| self.relations.get_mut(&oid)) {
                    table.indexes.push(oid);
                }
            }
        }
    }

    pub fn owner(&self) -> u32 {
        hashed_oid(&self.user)
    }

    pub fn relation(&self, oid: i64) -> Option<&Relation> {
        self.relations.get(&u32::try_from(oid).ok()?)
    }

    pub fn role(&self, oid: i64) -> Option<&Role> {
        self.roles.iter().find(|role| i64::from(hashed_oid(&role.name)) == oid)
    }

    /// How an OID of one of the `reg` types is written.
    pub fn name_of(&self, ty: Type, oid: i64) -> Option<String> {
        let id = u32::try_from(oid).ok()?;
        match ty {
            Type::REGCLASS => {
                self.relation(oid).map(|relation| match SEARCH_PATH.contains(&relation.schema) {
                    true => names::quote(&relation.name),
                    false => format!("{}.{}", relation.schema, names::quote(&relation.name)),
                })
            }
            Type::REGTYPE => Type(id).definition().map(|_| Type(id).to_string()),
            Type::REGNAMESPACE => {
                SCHEMAS.iter().find(|schema| schema.0 == id).map(|schema| schema.1.to_owned())
            }
            Type::REGROLE => self.role(oid).map(|role| names::quote(&role.name)),
            _ => functions::procedures().get(&id).map(|procedure| procedure.name.clone()),
        }
    }

    /// The OID of the object that `text` names, for one of the `reg` types.
    pub fn oid_of(&self, ty: Type, text: &str) -> Result<u32> {
        let missing =
            |kind: ErrorKind, what: &str| kind.error(format!("{what} \"{text}\" does not exist"));
        if ty == Type::REGTYPE {
            return Type::named(text)
                .map(|ty| ty.0)
                .ok_or_else(|| missing(ErrorKind::UndefinedObject, "type"));
        }
        let mut parts = names::split(text)?;
        let (name, schema) = (parts.pop().unwrap_or_default(), parts.pop());
        match ty {
            Type::REGCLASS => {
                let in_schema = |oid: &&u32| match (&schema, self.relations[*oid].schema) {
                    (Some(wanted), actual) => wanted == actual,
                    (None, actual) => SEARCH_PATH.contains(&actual),
                };
                let found = self
                    .by_name
                    .get(&name.to_lowercase())
                    .and_then(|oids| oids.iter().find(in_schema));
                found.copied().ok_or_else(|| missing(ErrorKind::UndefinedTable, "relation"))
            }
            Type::REGNAMESPACE => {
                schema_oid(&name).ok_or_else(|| missing(ErrorKind::UndefinedObject, "schema"))
            }
            Type::REGROLE => {
                (self.roles.iter().find(|role| role.name == name || role.name == text))
                    .map(|role| hashed_oid(&role.name))
                    .ok_or_else(|| missing(ErrorKind::UndefinedObject, "role"))
            }
            _ => Some(hashed_oid(&name))
                .filter(|oid| functions::procedures().contains_key(oid))
                .ok_or_else(|| missing(ErrorKind::UndefinedFunction, "function")),
        }
    }
}

fn index_relation(summary: IndexSummary, table: Option<&Relation>) -> Relation {
    let available = table.map_or(&[][..], |table| &table.attributes);
    let (mut columns, mut attributes, mut spelled) = (Vec::new(), Vec::new(), Vec::new());
    for name in summary.keys.iter().chain(&summary.included) {
        let position = available.iter().position(|attribute| attribute.name == *name);
        let computed =
            || Attribute { name: name.clone(), ty: Type::TEXT, modifier: -1, not_null: false };
        columns.push(position.map_or(0, |i| i + 1));
        attributes.push(position.map_or_else(computed, |i| available[i].clone()));
        spelled.push(position.map_or_else(|| name.clone(), |_| names::quote(name)));
    }
    // Clients show what follows USING, so the statement is put in PostgreSQL's form.
    let definition = table.map_or_else(
        || summary.definition.clone(),
        |table| {
            let (keys, included) = spelled.split_at(summary.keys.len());
            let include = if included.is_empty() {
                String::new()
            } else {
                format!(" INCLUDE ({})", included.join(", "))
            };
            let (name, table) = (names::quote(&summary.name), names::quote(&table.name));
            format!(
                "CREATE INDEX {name} ON public.{table} USING {} ({}){include}",
                summary.kind,
                keys.join(", ")
            )
        },
    );
    Relation {
        oid: hashed_oid(&format!("{} on {}", summary.name, table.map_or("", |table| &table.name))),
        schema: "public",
        name: summary.name.clone(),
        kind: 'i',
        attributes,
        size_bytes: summary.size_bytes,
        definition: Some(definition),
        indexes: Vec::new(),
        index: Some(Index { summary, table: table.map(|table| table.oid), columns }),
    }
}
