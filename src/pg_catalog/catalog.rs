//! What one statement sees of the server: the session, and every relation with its OID.
//!
//! An OID is a hash of the object's name, so it is the same in every statement, on every server and
//! after a restart.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use chrono::{DateTime, Utc};
use pgwire::api::Type;
use xxhash_rust::xxh3::xxh3_64;

use super::functions::{Procedure, Procedures, procedures};
use super::{Activity, Environment, IndexSummary, LiveSession, RelationInfo, Role, names, tables};
use crate::error::{ErrorKind, Result};
use crate::value::{
    TypeName, built_in_type, format_type, quote_identifier, type_modifier, wire_type,
};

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

/// How much of a [`Catalog`] is filled in. Each level includes those before it, and costs more.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detail {
    #[default]
    Nothing,
    /// What is in memory: users, settings, sessions and functions.
    Server,
    /// Which tables, views and indexes there are.
    Names,
    /// Their columns and sizes, for which every table's files are listed.
    Files,
}

/// A column of a relation.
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

/// What more there is to say of a relation that is an index.
pub struct Index {
    pub summary: IndexSummary,
    /// `None` for an index on a path that no table reads.
    pub table: Option<u32>,
    /// For each key and included column, its number in the table, or 0 for an expression.
    pub columns: Vec<usize>,
}

/// The server and the lake at one moment.
#[derive(Default)]
pub struct Catalog {
    pub detail: Detail,
    pub user: String,
    pub database: String,
    pub now: DateTime<Utc>,
    pub settings: Vec<(String, String)>,
    /// The session's own user is among them, and is shown as the owner of everything.
    pub roles: Vec<Role>,
    pub activity: Vec<Activity>,
    pub relations: BTreeMap<u32, Relation>,
    pub procedures: Option<&'static Procedures>,
    pub session: Option<Arc<dyn LiveSession>>,
    /// The OIDs of the relations, by their names in lower case.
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
    pub async fn read(environment: &dyn Environment, detail: Detail) -> Result<Self> {
        let mut catalog = Self {
            detail,
            user: environment.user().to_owned(),
            database: environment.database().to_owned(),
            now: Utc::now(),
            settings: environment.settings(),
            roles: environment.roles(),
            activity: environment.activity(),
            procedures: Some(procedures(environment.library())),
            session: Some(environment.live_session()),
            ..Self::default()
        };
        if detail >= Detail::Names {
            for table in tables::all() {
                catalog.add(table.relation());
            }
            let relations = environment.relations(detail == Detail::Files).await?;
            catalog.add_lake(relations, environment.indexes().await?);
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
            let attributes = info.columns.fields().iter().map(|field| Attribute {
                name: field.name().clone(),
                ty: wire_type(field),
                modifier: type_modifier(field),
                not_null: !field.is_nullable(),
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

    pub fn procedure(&self, oid: i64) -> Option<&Procedure> {
        self.procedures?.get(&u32::try_from(oid).ok()?)
    }

    /// How an OID of one of the `reg` types is written.
    pub fn name_of(&self, ty: &Type, oid: i64) -> Option<String> {
        let id = u32::try_from(oid).ok()?;
        match *ty {
            Type::REGCLASS => {
                let Relation { schema, name, .. } = self.relation(oid)?;
                let name = quote_identifier(name);
                Some(if SEARCH_PATH.contains(schema) { name } else { format!("{schema}.{name}") })
            }
            Type::REGTYPE => Type::from_oid(id).map(|ty| format_type(&ty, -1)),
            Type::REGNAMESPACE => {
                SCHEMAS.iter().find(|schema| schema.0 == id).map(|schema| schema.1.to_owned())
            }
            Type::REGROLE => self.role(oid).map(|role| quote_identifier(&role.name)),
            Type::REGOPERATOR => None,
            _ => self.procedure(oid).map(|procedure| procedure.name.clone()),
        }
    }

    /// The OID of the object that `text` names, for one of the `reg` types.
    pub fn oid_of(&self, ty: &Type, text: &str) -> Result<u32> {
        let missing =
            |kind: ErrorKind, what: &str| kind.error(format!("{what} \"{text}\" does not exist"));
        if *ty == Type::REGTYPE {
            // A type that has no values here, such as `trigger`, still has its OID.
            let found = match TypeName::parse(text) {
                Ok(name) => name.postgres_type(),
                Err(error) => Some(built_in_type(text.trim()).ok_or(error)?),
            };
            return found
                .map(|ty| ty.oid())
                .ok_or_else(|| missing(ErrorKind::UndefinedObject, "type"));
        }
        // The `has_*_privilege` functions take a user's name as it is.
        if *ty == Type::REGROLE && self.roles.iter().any(|role| role.name == text) {
            return Ok(hashed_oid(text));
        }

        let parts = names::split(text)?;
        let is_in_schema = !matches!(*ty, Type::REGNAMESPACE | Type::REGROLE);
        let (schema, name) = match &parts[..] {
            [name] => (None, name.as_str()),
            [schema, name] | [_, schema, name] if is_in_schema => {
                self.oid_of(&Type::REGNAMESPACE, &quote_identifier(schema))?;
                (Some(schema.as_str()), name.as_str())
            }
            _ if is_in_schema => {
                let message = format!("improper qualified name (too many dotted names): {text}");
                return Err(ErrorKind::SyntaxError.error(message));
            }
            _ => {
                return Err(
                    ErrorKind::InvalidName.error(format!("invalid name syntax: \"{text}\""))
                );
            }
        };
        match *ty {
            Type::REGCLASS => self
                .relation_named(schema, name)
                .ok_or_else(|| missing(ErrorKind::UndefinedTable, "relation")),
            Type::REGNAMESPACE => {
                schema_oid(name).ok_or_else(|| missing(ErrorKind::InvalidSchemaName, "schema"))
            }
            Type::REGROLE => {
                let role = self.roles.iter().find(|role| role.name == name);
                let oid = role.map(|role| hashed_oid(&role.name));
                oid.ok_or_else(|| missing(ErrorKind::UndefinedObject, "role"))
            }
            Type::REGOPERATOR => Err(missing(ErrorKind::UndefinedFunction, "operator")),
            _ => Some(hashed_oid(name))
                .filter(|oid| self.procedure((*oid).into()).is_some())
                .ok_or_else(|| missing(ErrorKind::UndefinedFunction, "function")),
        }
    }

    fn relation_named(&self, schema: Option<&str>, name: &str) -> Option<u32> {
        let is_in_schema = |oid: &u32| {
            let actual = self.relations[oid].schema;
            schema.map_or_else(|| SEARCH_PATH.contains(&actual), |wanted| wanted == actual)
        };
        self.by_name.get(&name.to_lowercase())?.iter().copied().find(is_in_schema)
    }
}

/// An index as a relation, under one of the tables that it serves.
fn index_relation(summary: IndexSummary, table: Option<&Relation>) -> Relation {
    let available = table.map_or(&[][..], |table| &table.attributes);
    let mut columns = Vec::new();
    let mut attributes = Vec::new();
    let mut spelled = Vec::new();
    for name in summary.keys.iter().chain(&summary.included) {
        let position = available.iter().position(|attribute| attribute.name == *name);
        let computed =
            || Attribute { name: name.clone(), ty: Type::TEXT, modifier: -1, not_null: false };
        columns.push(position.map_or(0, |i| i + 1));
        attributes.push(position.map_or_else(computed, |i| available[i].clone()));
        spelled.push(position.map_or_else(|| name.clone(), |_| quote_identifier(name)));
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
            let name = quote_identifier(&summary.name);
            let table = quote_identifier(&table.name);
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
