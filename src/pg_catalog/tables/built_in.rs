//! The catalogs of what is built in: types, functions, access methods, collations and time zones.

use chrono::{Offset, TimeZone};
use chrono_tz::{OffsetComponents, TZ_VARIANTS};

use super::Rows;
use crate::pg_catalog::catalog::{Catalog, PG_CATALOG, hashed_oid};
use crate::pg_catalog::cell::Cell;
use crate::pg_catalog::types::{COLLATIONS, DEFINITIONS, Layout, is_array};
use crate::value::PgType;

/// The access method of tables.
pub const FILES: &str = "files";

pub fn types(catalog: &Catalog, rows: &mut Rows) {
    for definition in &DEFINITIONS {
        for ty in [Some(definition.ty.clone()), definition.ty.array()].into_iter().flatten() {
            let prefix = if is_array(&ty) { "array_" } else { definition.io_prefix };
            let function = |suffix: &str| hashed_oid(&format!("{prefix}{suffix}"));
            let binary = |suffix: &str| if prefix == "aclitem" { 0 } else { function(suffix) };
            let layout = Layout::of(&ty);
            row!(rows,
                oid: ty.oid(), typname: ty.name(), typnamespace: PG_CATALOG,
                typowner: catalog.owner(), typlen: layout.length, typbyval: layout.by_value,
                typalign: layout.alignment, typstorage: layout.storage,
                typcollation: layout.collation, typisdefined: true, typdelim: ',', typtypmod: -1,
                typtype: if matches!(definition.category, 'P' | 'X') { 'p' } else { 'b' },
                typcategory: if is_array(&ty) { 'A' } else { definition.category },
                typelem: ty.element().map_or(0, |ty| ty.oid()),
                typarray: ty.array().map_or(0, |ty| ty.oid()), typinput: function("in"),
                typoutput: function("out"), typreceive: binary("recv"), typsend: binary("send"),
            );
        }
    }
}

pub fn procedures(catalog: &Catalog, rows: &mut Rows) {
    for (oid, procedure) in catalog.procedures.into_iter().flatten() {
        row!(rows,
            oid: *oid, proname: &procedure.name, pronamespace: PG_CATALOG,
            proowner: catalog.owner(), prokind: procedure.kind, provolatile: 's', proparallel: 's',
            pronargs: procedure.arguments.len(), prorettype: procedure.result.oid(),
            prosrc: &procedure.name,
            proargtypes: Cell::list(procedure.arguments.iter().map(|ty| ty.oid())),
        );
    }
}

pub fn access_methods(_: &Catalog, rows: &mut Rows) {
    for (name, kind) in [(FILES, 't'), ("covering", 'i'), ("zorder", 'i'), ("skipping", 'i')] {
        row!(rows, oid: hashed_oid(name), amname: name, amtype: kind);
    }
}

pub fn collations(catalog: &Catalog, rows: &mut Rows) {
    for (oid, name, provider) in COLLATIONS {
        row!(rows,
            oid: oid, collname: name, collnamespace: PG_CATALOG, collowner: catalog.owner(),
            collprovider: provider, collisdeterministic: true, collencoding: -1,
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
