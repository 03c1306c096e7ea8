//! Functions about the session and about the objects in the catalogs.
//!
//! An argument of type `regclass` is what makes a query list the lake's relations.

use tokio::sync::oneshot;

use super::{Context, Declarations, Signal, procedures};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::catalog::{Relation, SEARCH_PATH, UTF8};
use crate::pg_catalog::names;
use crate::pg_catalog::types::Type;
use crate::pg_catalog::value::Value;

/// Users' queries have these too.
pub const SESSION: Declarations = &[
    ("version() text", |cx, _| Ok((&cx.catalog.version).into())),
    ("current_user|session_user|current_role|user() name", |cx, _| Ok((&cx.catalog.user).into())),
    ("current_database|current_catalog() name", |cx, _| Ok((&cx.catalog.database).into())),
    ("current_schema() name", |_, _| Ok("public".into())),
    ("pg_backend_pid() int4", |cx, _| Ok(cx.catalog.pid.into())),
    ("now|current_timestamp|clock_timestamp() timestamptz", |cx, _| {
        Ok(cx.catalog.now.timestamp_micros().into())
    }),
    ("current_setting(text, bool?) text", |cx, a| {
        match cx.catalog.settings.iter().find(|(name, _)| name.eq_ignore_ascii_case(a[0].text())) {
            None if !a.get(1).is_some_and(Value::is_true) => Err(ErrorKind::UndefinedObject
                .error(format!("unrecognized configuration parameter \"{}\"", a[0].text()))),
            found => Ok(found.map(|(_, value)| value).into()),
        }
    }),
];

pub const CATALOG: Declarations = &[
    ("current_schemas(bool) _name", |_, a| {
        Ok(Value::array(SEARCH_PATH.into_iter().skip(usize::from(!a[0].is_true()))))
    }),
    ("pg_cancel_backend(int4) bool", |cx, a| signal(cx, &a[0], false)),
    ("pg_terminate_backend(int4, int8?) bool", |cx, a| signal(cx, &a[0], true)),
    ("pg_is_in_recovery() bool", |_, _| Ok(false.into())),
    ("pg_my_temp_schema() oid", |_, _| Ok(0.into())),
    ("pg_is_other_temp_schema|pg_relation_is_publishable(oid) bool", |_, _| Ok(false.into())),
    ("pg_encoding_to_char(int4) name", |_, a| {
        Ok(if a[0].int() == UTF8 { "UTF8" } else { "" }.into())
    }),
    ("pg_char_to_encoding(name) int4", |_, a| {
        Ok(if a[0].text().eq_ignore_ascii_case("UTF8") { UTF8 } else { -1 }.into())
    }),
    ("getdatabaseencoding|pg_client_encoding() name", |_, _| Ok("UTF8".into())),
    ("pg_tablespace_location(oid) text", |_, _| Ok("".into())),
    ("pg_get_keywords() setof word text, catcode char, catdesc text", |_, _| {
        Ok(Value::array(
            names::KEYWORDS.split(' ').map(|word| Value::array([word, "R", "reserved"])),
        ))
    }),
    ("quote_ident(text) text", |_, a| Ok(names::quote(a[0].text()).into())),
    ("parse_ident(text) _text", |_, a| Ok(Value::array(names::split(a[0].text())?))),
    ("to_regclass(text) regclass", |cx, a| {
        Ok(cx.catalog.oid_of(Type::REGCLASS, a[0].text()).ok().into())
    }),
    ("to_regtype(text) regtype", |cx, a| {
        Ok(cx.catalog.oid_of(Type::REGTYPE, a[0].text()).ok().into())
    }),
    ("to_regnamespace(text) regnamespace", |cx, a| {
        Ok(cx.catalog.oid_of(Type::REGNAMESPACE, a[0].text()).ok().into())
    }),
    ("lax format_type(oid, int4) text", |_, a| {
        Ok((!a[0].is_null()).then(|| Type(a[0].int() as u32).format(a[1].int() as i32)).into())
    }),
    ("pg_get_userbyid(oid) name", |cx, a| {
        let unknown = || format!("unknown (OID={})", a[0].int());
        Ok(cx.catalog.role(a[0].int()).map_or_else(unknown, |role| role.name.clone()).into())
    }),
    ("pg_table_is_visible(regclass) bool", |cx, a| {
        Ok(relation(cx, a).map(|r| SEARCH_PATH.contains(&r.schema)).into())
    }),
    ("pg_operator_is_visible|pg_opfamily_is_visible|pg_conversion_is_visible(oid) bool", |_, _| {
        Ok(true.into())
    }),
    (
        "pg_type_is_visible|pg_function_is_visible|pg_collation_is_visible|pg_opclass_is_visible(oid) bool",
        |_, _| Ok(true.into()),
    ),
    ("pg_get_viewdef(regclass, any?) text", |cx, a| {
        Ok(relation(cx, a)
            .filter(|r| r.kind == 'v')
            .and_then(|view| view.definition.as_ref())
            .into())
    }),
    ("pg_get_indexdef(regclass, int4?, bool?) text", index_definition),
    ("pg_get_expr(text, oid, bool?) text", |_, a| Ok(a[0].clone())),
    ("pg_get_function_result(oid) text", |_, a| {
        Ok(procedures()
            .get(&(a[0].int() as u32))
            .map(|procedure| procedure.result.to_string())
            .into())
    }),
    ("pg_get_function_arguments|pg_get_function_identity_arguments(oid) text", |_, a| {
        let names =
            |types: &[Type]| types.iter().map(Type::to_string).collect::<Vec<_>>().join(", ");
        Ok(procedures()
            .get(&(a[0].int() as u32))
            .map(|procedure| names(&procedure.arguments))
            .into())
    }),
    // There are no comments, constraints, rules, triggers, sequences, partitions or option lists to
    // describe.
    ("obj_description|shobj_description|col_description(oid, any?) text", nothing),
    (
        "pg_get_constraintdef|pg_get_ruledef|pg_get_triggerdef|pg_get_functiondef(oid, bool?) text",
        nothing,
    ),
    (
        "pg_get_partkeydef|pg_get_partition_constraintdef|pg_get_statisticsobjdef_columns(oid) text",
        nothing,
    ),
    ("pg_get_function_sqlbody(oid) text", nothing),
    ("pg_get_serial_sequence(text, text) text", nothing),
    ("pg_partition_ancestors(oid) setof oid", nothing),
    ("pg_options_to_table(_text) setof option_name text, option_value text", |_, a| {
        let pair = |option: &Value| {
            option.text().split_once('=').map(|(name, value)| Value::array([name, value]))
        };
        Ok(Value::array(a[0].items().iter().filter_map(pair)))
    }),
    // Unknown here: `hyperspace.index_usage` counts the scans, and `hyperspace.indexes` has the
    // locations.
    ("pg_stat_get_numscans(oid) int8", nothing),
    ("pg_relation_filepath(oid) text", nothing),
    ("pg_relation_size|pg_table_size(regclass, text?) int8", |cx, a| {
        Ok(relation(cx, a).map(|r| r.size_bytes).into())
    }),
    ("pg_indexes_size(regclass) int8", |cx, a| {
        Ok(relation(cx, a).map(|r| indexes_size(cx, r)).into())
    }),
    ("pg_total_relation_size(regclass) int8", |cx, a| {
        Ok(relation(cx, a).map(|r| r.size_bytes + indexes_size(cx, r)).into())
    }),
    ("pg_database_size|pg_tablespace_size(any) int8", |cx, _| {
        Ok(cx.catalog.relations.values().map(|relation| relation.size_bytes).sum::<u64>().into())
    }),
    ("pg_size_pretty(float8) text", |_, a| Ok(pretty_size(a[0].float()).into())),
    ("has_table_privilege|has_any_column_privilege(regclass, text) bool", own_privilege),
    ("has_table_privilege|has_any_column_privilege(regrole, regclass, text) bool", privilege),
    ("has_column_privilege(regclass, any, text) bool", own_privilege),
    ("has_column_privilege(regrole, regclass, any, text) bool", privilege),
    (
        "has_schema_privilege|has_database_privilege|has_function_privilege|pg_has_role(any, text) bool",
        own_privilege,
    ),
    (
        "has_schema_privilege|has_database_privilege|has_function_privilege|pg_has_role(regrole, any, text) bool",
        privilege,
    ),
];

fn nothing(_: &Context, _: &[Value]) -> Result<Value> {
    Ok(Value::Null)
}

fn relation<'a>(cx: &'a Context, arguments: &[Value]) -> Option<&'a Relation> {
    cx.catalog.relation(arguments[0].int())
}

fn signal(cx: &Context, pid: &Value, terminate: bool) -> Result<Value> {
    let (reply, answer) = oneshot::channel();
    // If the query was abandoned the request is dropped, and the wait below fails.
    let _ = cx.signals.send(Signal { pid: pid.int() as i32, terminate, reply });
    Ok(answer
        .blocking_recv()
        .map_err(|_| ErrorKind::QueryCanceled.error("the query was canceled"))??
        .into())
}

fn index_definition(cx: &Context, arguments: &[Value]) -> Result<Value> {
    let Some((relation, index)) =
        relation(cx, arguments).and_then(|r| Some((r, r.index.as_ref()?)))
    else {
        return Ok(Value::Null);
    };
    let Ok(column) = usize::try_from(arguments.get(1).map_or(0, Value::int) - 1) else {
        return Ok(relation.definition.as_ref().into());
    };
    Ok(match relation.attributes.get(column) {
        Some(attribute) if index.columns[column] == 0 => (&attribute.name).into(),
        Some(attribute) => names::quote(&attribute.name).into(),
        None => "".into(),
    })
}

fn indexes_size(cx: &Context, table: &Relation) -> u64 {
    table
        .indexes
        .iter()
        .filter_map(|oid| cx.catalog.relations.get(oid))
        .map(|index| index.size_bytes)
        .sum()
}

fn pretty_size(mut size: f64) -> String {
    for unit in ["bytes", "kB", "MB", "GB", "TB"] {
        if size.abs().round() < 10240.0 {
            return format!("{} {unit}", size.round());
        }
        size /= 1024.0;
    }
    format!("{} PB", size.round())
}

fn own_privilege(cx: &Context, arguments: &[Value]) -> Result<Value> {
    privilege(cx, &[&[cx.catalog.owner().into()], arguments].concat())
}

/// Whether the role that comes first has any of the privileges that come last. They do not vary by
/// object.
fn privilege(cx: &Context, arguments: &[Value]) -> Result<Value> {
    let may_write = cx.catalog.role(arguments[0].int()).is_some_and(|role| !role.read_only);
    let wanted = arguments.last().map_or("", Value::text).to_ascii_lowercase();
    let held = |name: &str| match name.trim() {
        "select" | "usage" | "connect" | "execute" | "member" => true,
        name => may_write && matches!(name, "insert" | "create"),
    };
    Ok(wanted.split(',').any(held).into())
}
