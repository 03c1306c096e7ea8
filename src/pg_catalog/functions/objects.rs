//! The functions that describe relations, types, functions and roles.

use pgwire::api::Type;

use super::{Call, Declarations};
use crate::error::Result;
use crate::pg_catalog::catalog::Detail::*;
use crate::pg_catalog::catalog::SEARCH_PATH;
use crate::pg_catalog::cell::Cell;
use crate::pg_catalog::types::COLLATIONS;
use crate::value::{format_type, quote_identifier};

#[rustfmt::skip]
pub const ALL: Declarations = &[
    (Nothing, "lax format_type(oid, int4) text", type_name),
    (Server, "pg_get_userbyid(oid) name", role_name),
    (Names, "pg_table_is_visible(regclass) bool", is_visible),
    (Names, "pg_get_viewdef(regclass, any?) text", view_definition),
    (Files, "pg_get_indexdef(regclass, int4?, bool?) text", index_definition),
    (Nothing, "pg_get_expr(text, oid, bool?) text", |call| Ok(call.text(0).into())),
    (Server, "pg_get_function_result(oid) text", function_result),
    (Server, "pg_get_function_arguments(oid) text", function_arguments),
    (Server, "pg_get_function_identity_arguments(oid) text", function_arguments),
    (Nothing, "pg_tablespace_location(oid) text", |_| Ok("".into())),
    (Nothing, "pg_relation_is_publishable(oid) bool", |_| Ok(false.into())),

    // Everything but relations is in `pg_catalog`, which is always searched.
    (Nothing, "pg_type_is_visible(oid) bool", |call| yes_if(type_with_oid(call.int(0)).is_some())),
    (Server, "pg_function_is_visible(oid) bool", |call| {
        yes_if(call.catalog.procedure(call.int(0)).is_some())
    }),
    (Nothing, "pg_collation_is_visible(oid) bool", |call| {
        yes_if(COLLATIONS.iter().any(|collation| i64::from(collation.0) == call.int(0)))
    }),

    // The catalogs of these objects are empty.
    (Nothing, "pg_operator_is_visible|pg_opclass_is_visible|pg_opfamily_is_visible(oid) bool", null),
    (Nothing, "pg_conversion_is_visible|pg_statistics_obj_is_visible(oid) bool", null),
    (Nothing, "pg_ts_config_is_visible|pg_ts_dict_is_visible(oid) bool", null),
    (Nothing, "pg_ts_parser_is_visible|pg_ts_template_is_visible(oid) bool", null),

    // There are no comments, constraints, rules, triggers, sequences or partitions to describe.
    (Nothing, "obj_description|shobj_description|col_description(oid, any?) text", null),
    (Nothing, "pg_get_constraintdef|pg_get_ruledef|pg_get_triggerdef(oid, bool?) text", null),
    (Nothing, "pg_get_functiondef|pg_get_function_sqlbody(oid) text", null),
    (Nothing, "pg_get_partkeydef|pg_get_partition_constraintdef(oid) text", null),
    (Nothing, "pg_get_statisticsobjdef_columns(oid) text", null),
    (Nothing, "pg_get_serial_sequence(text, text) text", null),

    // `hyperspace.index_usage` counts the scans, and `hyperspace.indexes` has the locations.
    (Nothing, "pg_stat_get_numscans(oid) int8", null),
    (Nothing, "pg_relation_filepath(oid) text", null),
];

/// True of an object that exists, and NULL of any other.
fn yes_if(exists: bool) -> Result<Cell> {
    Ok(exists.then_some(true).into())
}

fn type_with_oid(oid: i64) -> Option<Type> {
    Type::from_oid(u32::try_from(oid).ok()?)
}

fn null(_: &Call) -> Result<Cell> {
    Ok(Cell::Null)
}

fn type_name(call: &Call) -> Result<Cell> {
    let modifier = call.arguments[1].int();
    let is_unsized = modifier.is_some_and(|modifier| modifier < 0);
    let name = |oid: i64| match type_with_oid(oid) {
        // A bare `character` would be read back as `character(1)`.
        Some(Type::BPCHAR) if is_unsized => "bpchar".to_owned(),
        Some(Type::BPCHAR_ARRAY) if is_unsized => "bpchar[]".to_owned(),
        Some(ty) => format_type(&ty, modifier.unwrap_or(-1) as i32),
        None if oid == 0 => "-".to_owned(),
        None => "???".to_owned(),
    };
    Ok(call.arguments[0].int().map(name).into())
}

fn role_name(call: &Call) -> Result<Cell> {
    let name = call.catalog.role(call.int(0)).map(|role| role.name.clone());
    Ok(name.unwrap_or_else(|| format!("unknown (OID={})", call.int(0))).into())
}

fn is_visible(call: &Call) -> Result<Cell> {
    Ok(call.relation().map(|relation| SEARCH_PATH.contains(&relation.schema)).into())
}

fn view_definition(call: &Call) -> Result<Cell> {
    let view = call.relation().filter(|relation| relation.kind == 'v');
    Ok(view.and_then(|view| view.definition.as_ref()).into())
}

/// The statement that makes an index, or with a number from 1, that column or expression of it.
fn index_definition(call: &Call) -> Result<Cell> {
    let Some(relation) = call.relation() else { return Ok(Cell::Null) };
    let Some(index) = &relation.index else { return Ok(Cell::Null) };
    if call.int(1) == 0 {
        return Ok(relation.definition.as_ref().into());
    }
    let position = usize::try_from(call.int(1) - 1).unwrap_or(usize::MAX);
    Ok(match relation.attributes.get(position) {
        Some(expression) if index.columns[position] == 0 => (&expression.name).into(),
        Some(column) => quote_identifier(&column.name).into(),
        None => "".into(),
    })
}

fn function_result(call: &Call) -> Result<Cell> {
    let procedure = call.catalog.procedure(call.int(0));
    Ok(procedure.map(|procedure| format_type(&procedure.result, -1)).into())
}

fn function_arguments(call: &Call) -> Result<Cell> {
    let Some(procedure) = call.catalog.procedure(call.int(0)) else { return Ok(Cell::Null) };
    let names: Vec<String> = procedure.arguments.iter().map(|ty| format_type(ty, -1)).collect();
    Ok(names.join(", ").into())
}
