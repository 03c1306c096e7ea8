//! The catalogs of tables, views, indexes and their columns.

use super::Rows;
use super::built_in::FILES;
use crate::pg_catalog::catalog::{Catalog, Relation, hashed_oid, schema_oid};
use crate::pg_catalog::cell::Cell;
use crate::pg_catalog::types::{Layout, is_array};

const PAGE_BYTES: u64 = 8192;

pub fn of_kind<'a>(catalog: &'a Catalog, kinds: &'a str) -> impl Iterator<Item = &'a Relation> {
    catalog.relations.values().filter(move |relation| kinds.contains(relation.kind))
}

/// The rows that an index held when it was last refreshed. For a table, its indexes' count is the
/// only one at hand.
fn estimated_rows(catalog: &Catalog, relation: &Relation) -> Option<u64> {
    let indexes = relation.indexes.iter().filter_map(|oid| catalog.relations.get(oid));
    indexes
        .chain([relation])
        .filter_map(|relation| Some(relation.index.as_ref()?.summary.rows))
        .max()
}

pub fn class(catalog: &Catalog, rows: &mut Rows) {
    let owner = catalog.owner();
    for relation in catalog.relations.values() {
        let method = relation.index.as_ref().map_or(FILES, |index| &index.summary.kind);
        row!(rows,
            oid: relation.oid, relname: &relation.name, relnamespace: schema_oid(relation.schema),
            relowner: owner, relam: if relation.kind == 'v' { 0 } else { hashed_oid(method) },
            relkind: relation.kind,
            relpages: relation.size_bytes.div_ceil(PAGE_BYTES).min(i32::MAX as u64),
            reltuples: estimated_rows(catalog, relation).map_or(-1.0, |rows| rows as f64),
            relhasindex: !relation.indexes.is_empty(), relpersistence: 'p',
            relnatts: relation.attributes.len(), relispopulated: true,
            relreplident: if relation.kind == 'r' { 'd' } else { 'n' },
        );
    }
}

pub fn attribute(catalog: &Catalog, rows: &mut Rows) {
    for relation in catalog.relations.values() {
        for (i, attribute) in relation.attributes.iter().enumerate() {
            let layout = Layout::of(&attribute.ty);
            row!(rows,
                attrelid: relation.oid, attname: &attribute.name, atttypid: attribute.ty.oid(),
                attstattarget: -1, attlen: layout.length, attnum: i + 1,
                attndims: i32::from(is_array(&attribute.ty)), attcacheoff: -1,
                atttypmod: attribute.modifier, attbyval: layout.by_value,
                attalign: layout.alignment, attstorage: layout.storage,
                attnotnull: attribute.not_null, attislocal: true, attcollation: layout.collation,
            );
        }
    }
}

pub fn index(catalog: &Catalog, rows: &mut Rows) {
    for relation in catalog.relations.values() {
        let Some(index) = relation.index.as_ref().filter(|index| index.table.is_some()) else {
            continue;
        };
        let keys = &index.summary.keys;
        let zeros = Cell::list(keys.iter().map(|_| 0));
        let computed: Vec<_> =
            keys.iter().zip(&index.columns).filter(|key| *key.1 == 0).map(|key| &**key.0).collect();
        row!(rows,
            indexrelid: relation.oid, indrelid: index.table, indnatts: index.columns.len(),
            indnkeyatts: keys.len(), indimmediate: true, indisvalid: true, indisready: true,
            indislive: true, indkey: Cell::list(index.columns.iter().copied()),
            indcollation: zeros.clone(), indclass: zeros.clone(), indoption: zeros,
            indexprs: (!computed.is_empty()).then(|| computed.join(", ")),
        );
    }
}

pub fn indexes(catalog: &Catalog, rows: &mut Rows) {
    for relation in catalog.relations.values() {
        let Some(index) = &relation.index else { continue };
        let table = index.table.and_then(|oid| catalog.relations.get(&oid));
        row!(rows,
            schemaname: relation.schema,
            tablename: table.map_or(&index.summary.location, |table| &table.name),
            indexname: &relation.name, indexdef: relation.definition.as_ref(),
        );
    }
}

pub fn tables(catalog: &Catalog, rows: &mut Rows) {
    for table in of_kind(catalog, "r") {
        row!(rows,
            schemaname: table.schema, tablename: &table.name, tableowner: &catalog.user,
            hasindexes: !table.indexes.is_empty(), hasrules: false, hastriggers: false,
            rowsecurity: false,
        );
    }
}

pub fn views(catalog: &Catalog, rows: &mut Rows) {
    for view in of_kind(catalog, "v") {
        row!(rows,
            schemaname: view.schema, viewname: &view.name, viewowner: &catalog.user,
            definition: view.definition.as_ref(),
        );
    }
}

pub fn table_statistics(catalog: &Catalog, rows: &mut Rows) {
    for table in of_kind(catalog, "r").filter(|table| table.schema == "public") {
        row!(rows,
            relid: table.oid, schemaname: table.schema, relname: &table.name,
            n_live_tup: estimated_rows(catalog, table),
        );
    }
}
