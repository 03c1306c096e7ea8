//! The views of `information_schema` that have rows.

use pgwire::api::Type;

use super::Rows;
use super::relations::of_kind;
use crate::pg_catalog::catalog::{Catalog, Relation, SCHEMAS};
use crate::pg_catalog::types::{Layout, is_array};
use crate::value::{format_type, precision_and_scale};

fn yes_or_no(value: bool) -> &'static str {
    if value { "YES" } else { "NO" }
}

fn is_insertable(relation: &Relation) -> &'static str {
    yes_or_no(relation.kind == 'r' && relation.schema == "public")
}

pub fn schemata(catalog: &Catalog, rows: &mut Rows) {
    for (_, name) in SCHEMAS {
        row!(rows, catalog_name: &catalog.database, schema_name: name, schema_owner: &catalog.user);
    }
}

pub fn character_sets(catalog: &Catalog, rows: &mut Rows) {
    row!(rows,
        character_set_name: "UTF8", character_repertoire: "UCS", form_of_use: "UTF8",
        default_collate_catalog: &catalog.database,
    );
}

pub fn tables(catalog: &Catalog, rows: &mut Rows) {
    for table in of_kind(catalog, "rv") {
        row!(rows,
            table_catalog: &catalog.database, table_schema: table.schema, table_name: &table.name,
            table_type: if table.kind == 'v' { "VIEW" } else { "BASE TABLE" },
            is_insertable_into: is_insertable(table), is_typed: "NO",
        );
    }
}

/// Every role may read the lake's tables and views, and one that is not read-only may insert.
pub fn privileges(catalog: &Catalog, rows: &mut Rows) {
    for table in of_kind(catalog, "rv").filter(|table| table.schema == "public") {
        for role in &catalog.roles {
            let insert = (table.kind == 'r' && !role.read_only).then_some("INSERT");
            for privilege in insert.into_iter().chain(["SELECT"]) {
                row!(rows,
                    grantor: &catalog.user, grantee: &role.name, table_catalog: &catalog.database,
                    table_schema: table.schema, table_name: &table.name, privilege_type: privilege,
                    is_grantable: "NO", with_hierarchy: yes_or_no(privilege == "SELECT"),
                );
            }
        }
    }
}

pub fn views(catalog: &Catalog, rows: &mut Rows) {
    for view in of_kind(catalog, "v") {
        row!(rows,
            table_catalog: &catalog.database, table_schema: view.schema, table_name: &view.name,
            view_definition: view.definition.as_ref(), check_option: "NONE", is_updatable: "NO",
            is_insertable_into: "NO", is_trigger_updatable: "NO", is_trigger_deletable: "NO",
            is_trigger_insertable_into: "NO",
        );
    }
}

pub fn columns(catalog: &Catalog, rows: &mut Rows) {
    for table in of_kind(catalog, "rv") {
        for (i, column) in table.attributes.iter().enumerate() {
            let (precision, radix, scale) = match column.ty {
                Type::INT2 | Type::INT4 | Type::INT8 => {
                    (Some(i32::from(Layout::of(&column.ty).length) * 8), Some(2), Some(0))
                }
                Type::FLOAT4 => (Some(24), Some(2), None),
                Type::FLOAT8 => (Some(53), Some(2), None),
                Type::NUMERIC => {
                    let size = precision_and_scale(column.modifier);
                    (size.map(|size| size.0), Some(10), size.map(|size| size.1))
                }
                _ => (None, None, None),
            };
            let time_precision = match column.ty {
                Type::DATE => Some(0),
                Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ if column.modifier >= 0 => {
                    Some(column.modifier)
                }
                Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => Some(6),
                _ => None,
            };
            let has_length =
                matches!(column.ty, Type::BPCHAR | Type::VARCHAR) && column.modifier > 0;
            let length = has_length.then(|| column.modifier - 4);
            let data_type =
                if is_array(&column.ty) { "ARRAY".to_owned() } else { format_type(&column.ty, -1) };
            row!(rows,
                table_catalog: &catalog.database, table_schema: table.schema,
                table_name: &table.name, column_name: &column.name, ordinal_position: i + 1,
                is_nullable: yes_or_no(!column.not_null), data_type: data_type,
                numeric_precision: precision, numeric_precision_radix: radix, numeric_scale: scale,
                character_maximum_length: length,
                datetime_precision: time_precision, udt_catalog: &catalog.database,
                udt_schema: "pg_catalog", udt_name: column.ty.name(),
                dtd_identifier: (i + 1).to_string(), is_self_referencing: "NO", is_identity: "NO",
                identity_cycle: "NO", is_generated: "NEVER", is_updatable: is_insertable(table),
            );
        }
    }
}
