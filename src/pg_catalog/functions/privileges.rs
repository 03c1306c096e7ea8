//! The `has_*_privilege` functions. Anyone may read everything, and whoever is not read-only may
//! also insert and create.

use pgwire::api::Type;

use super::{Call, Declarations};
use crate::binder::same_name;
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::catalog::Detail::*;
use crate::pg_catalog::catalog::SCHEMAS;
use crate::pg_catalog::cell::Cell;

const OF_EVERYONE: [&str; 5] = ["select", "usage", "connect", "execute", "member"];
const OF_WRITERS: [&str; 2] = ["insert", "create"];

#[rustfmt::skip]
pub const ALL: Declarations = &[
    (Names, "has_table_privilege|has_any_column_privilege(regclass, text) bool", has),
    (Names, "has_table_privilege|has_any_column_privilege(regrole, regclass, text) bool", has),
    (Files, "has_column_privilege(regclass, text, text) bool", has),
    (Files, "has_column_privilege(regclass, int2, text) bool", has),
    (Files, "has_column_privilege(regrole, regclass, text, text) bool", has),
    (Files, "has_column_privilege(regrole, regclass, int2, text) bool", has),
    (Server, "has_schema_privilege(regnamespace, text) bool", has),
    (Server, "has_schema_privilege(regrole, regnamespace, text) bool", has),
    (Server, "has_database_privilege|has_function_privilege|pg_has_role(any, text) bool", has),
    (Server, "has_database_privilege|has_function_privilege(regrole, any, text) bool", has),
    (Server, "pg_has_role(regrole, any, text) bool", has),
];

/// The privileges that a function can be asked about.
fn privileges_of(function: &str) -> &'static [&'static str] {
    match function {
        "has_table_privilege" => {
            &["select", "insert", "update", "delete", "truncate", "references", "trigger", "rule"]
        }
        "has_schema_privilege" => &["usage", "create"],
        "has_database_privilege" => &["connect", "create", "temporary", "temp"],
        "has_function_privilege" => &["execute"],
        "pg_has_role" => &["member", "usage"],
        _ => &["select", "insert", "update", "references"],
    }
}

/// Whether a role, by default the session's, has any of the privileges that the last argument lists.
fn has(call: &Call) -> Result<Cell> {
    let takes = &call.function.takes;
    let names_role = takes[0] == Type::REGROLE;
    let role = if names_role { call.int(0) } else { call.catalog.owner().into() };
    let may_write = call.catalog.role(role).is_some_and(|role| !role.read_only);
    let exists = object_exists(call, usize::from(names_role))?;

    let mut has_any = false;
    for privilege in call.text(takes.len() - 1).to_ascii_lowercase().split(',') {
        let privilege = privilege.trim();
        let name = privilege.trim_end_matches(" with grant option");
        let name = name.trim_end_matches(" with admin option");
        if !privileges_of(call.function.name).contains(&name) {
            let message = format!("unrecognized privilege type: \"{privilege}\"");
            return Err(ErrorKind::InvalidParameterValue.error(message));
        }
        // There is no GRANT, so nobody can pass a privilege on.
        let is_held = OF_EVERYONE.contains(&name) || (may_write && OF_WRITERS.contains(&name));
        has_any |= is_held && name == privilege;
    }
    Ok(exists.then_some(has_any).into())
}

/// Whether the object that the arguments from `position` identify exists. A wrong name is an error.
fn object_exists(call: &Call, position: usize) -> Result<bool> {
    let oid = call.int(position);
    let relation = call.catalog.relation(oid);
    Ok(match (&call.function.takes[position..], relation) {
        ([Type::REGNAMESPACE, _], _) => SCHEMAS.iter().any(|schema| i64::from(schema.0) == oid),
        ([Type::REGCLASS, ..], None) => false,
        ([Type::REGCLASS, Type::INT2, _], Some(table)) => {
            (1..=table.attributes.len() as i64).contains(&call.int(position + 1))
        }
        ([Type::REGCLASS, Type::TEXT, _], Some(table)) => {
            let name = call.text(position + 1);
            if !table.attributes.iter().any(|column| same_name(&column.name, name)) {
                let message =
                    format!("column \"{name}\" of relation \"{}\" does not exist", table.name);
                return Err(ErrorKind::UndefinedColumn.error(message));
            }
            true
        }
        _ => true,
    })
}
