//! The catalogs of what is built in: types, functions, access methods, collations and time zones.

use chrono::{Offset, TimeZone};
use chrono_tz::{OffsetComponents, TZ_VARIANTS};

use super::Rows;
use crate::pg_catalog::catalog::{Catalog, PG_CATALOG, hashed_oid};
use crate::pg_catalog::functions;
use crate::pg_catalog::types::{DEFINITIONS, Type};
use crate::pg_catalog::value::Value;

const DEFAULT_COLLATION: u32 = 100;
/// The access method of tables.
pub const FILES: &str = "files";

/// How PostgreSQL would store a type: by value or not, its alignment, its storage class and its
/// collation.
pub fn layout(ty: Type) -> (bool, char, char, u32) {
    let length = ty.length();
    let alignment = match length {
        1 | 64 => 'c',
        2 => 's',
        8 | 16 => 'd',
        _ => 'i',
    };
    let collation = if ty.is_string() && ty != Type::CHAR { DEFAULT_COLLATION } else { 0 };
    ((1..=8).contains(&length), alignment, if length == -1 { 'x' } else { 'p' }, collation)
}

pub fn types(catalog: &Catalog, rows: &mut Rows) {
    for definition in DEFINITIONS {
        for ty in [definition.oid, definition.array].into_iter().filter(|oid| *oid != 0).map(Type) {
            let (prefix, category) = if ty.is_array() {
                ("array_", 'A')
            } else {
                (definition.io_prefix, definition.category)
            };
            let function = |suffix: &str| hashed_oid(&format!("{prefix}{suffix}"));
            let binary = |suffix: &str| if prefix == "aclitem" { 0 } else { function(suffix) };
            let (by_value, alignment, storage, collation) = layout(ty);
            row!(rows,
                oid: ty.0, typname: ty.name(), typnamespace: PG_CATALOG, typowner: catalog.owner(),
                typlen: ty.length(), typbyval: by_value, typalign: alignment, typstorage: storage,
                typtype: if matches!(definition.category, 'P' | 'X') { 'p' } else { 'b' }, typcategory: category,
                typisdefined: true, typdelim: ',', typtypmod: -1, typcollation: collation,
                typelem: ty.element().map_or(0, |ty| ty.0), typarray: ty.array().map_or(0, |ty| ty.0),
                typinput: function("in"), typoutput: function("out"), typreceive: binary("recv"), typsend: binary("send"),
            );
        }
    }
}

pub fn procedures(catalog: &Catalog, rows: &mut Rows) {
    for (oid, procedure) in functions::procedures() {
        row!(rows,
            oid: *oid, proname: &procedure.name, pronamespace: PG_CATALOG, proowner: catalog.owner(),
            prokind: procedure.kind, proretset: procedure.returns_set, provolatile: 's', proparallel: 's',
            pronargs: procedure.arguments.len(), prorettype: procedure.result.0, prosrc: &procedure.name,
            proargtypes: Value::vector(procedure.arguments.iter().map(|ty| ty.0)),
        );
    }
}

pub fn access_methods(_: &Catalog, rows: &mut Rows) {
    for (name, kind) in [(FILES, 't'), ("covering", 'i'), ("zorder", 'i'), ("skipping", 'i')] {
        row!(rows, oid: hashed_oid(name), amname: name, amtype: kind);
    }
}

pub fn collations(catalog: &Catalog, rows: &mut Rows) {
    for (oid, name, provider) in
        [(DEFAULT_COLLATION, "default", 'd'), (950, "C", 'c'), (951, "POSIX", 'c')]
    {
        row!(rows,
            oid: oid, collname: name, collnamespace: PG_CATALOG, collowner: catalog.owner(), collprovider: provider,
            collisdeterministic: true, collencoding: -1,
        );
    }
}

pub fn time_zones(catalog: &Catalog, rows: &mut Rows) {
    for zone in TZ_VARIANTS {
        let offset = zone.offset_from_utc_datetime(&catalog.now.naive_utc());
        row!(rows,
            name: zone.name(), abbrev: offset.to_string(), is_dst: !offset.dst_offset().is_zero(),
            utc_offset: i64::from(offset.fix().local_minus_utc()) * 1_000_000,
        );
    }
}
