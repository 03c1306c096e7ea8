//! The sizes of relations, which are those of their files.

use super::{Call, Declarations};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::catalog::Detail::*;
use crate::pg_catalog::catalog::{Catalog, Relation};
use crate::pg_catalog::cell::Cell;

/// A size is shown in the first unit in which it is below this.
const MOST_UNITS: u128 = 10 * 1024;

pub const ALL: Declarations = &[
    (Files, "pg_relation_size|pg_table_size(regclass, text?) int8", of_fork),
    (Names, "pg_indexes_size(regclass) int8", |call| {
        Ok(call.relation().map(|table| of_indexes(call.catalog, table)).into())
    }),
    (Files, "pg_total_relation_size(regclass) int8", |call| {
        Ok(call.relation().map(|table| table.size_bytes + of_indexes(call.catalog, table)).into())
    }),
    (Files, "pg_database_size|pg_tablespace_size(any) int8", of_everything),
    (Nothing, "pg_size_pretty(any) text", |call| pretty(call.text(0)).map(Cell::from)),
];

/// PostgreSQL keeps a relation in several forks. Here all of it is in the main one.
fn of_fork(call: &Call) -> Result<Cell> {
    let Some(relation) = call.relation() else { return Ok(Cell::Null) };
    match call.arguments.get(1).and_then(|fork| fork.text()) {
        None | Some("main") => Ok(relation.size_bytes.into()),
        Some("fsm" | "vm" | "init") => Ok(0.into()),
        Some(_) => Err(ErrorKind::InvalidParameterValue
            .error("invalid fork name")
            .with_hint("The forks are main, fsm, vm and init.")),
    }
}

fn of_indexes(catalog: &Catalog, table: &Relation) -> u64 {
    let indexes = table.indexes.iter().filter_map(|oid| catalog.relations.get(oid));
    indexes.map(|index| index.size_bytes).sum()
}

fn of_everything(call: &Call) -> Result<Cell> {
    Ok(call.catalog.relations.values().map(|relation| relation.size_bytes).sum::<u64>().into())
}

/// `pg_size_pretty` of a number, given as text so that none of its digits is lost.
fn pretty(number: &str) -> Result<String> {
    let number = number.trim();
    // A large float is written with an exponent.
    if let Some(float) = number.parse::<f64>().ok().filter(|_| number.contains('e')) {
        return pretty(&format!("{float:.0}"));
    }
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let bytes = whole.parse::<i128>().ok().filter(|_| fraction.bytes().all(|c| c.is_ascii_digit()));
    let bytes = bytes.ok_or_else(|| {
        ErrorKind::InvalidTextRepresentation.error(format!("invalid size: \"{number}\""))
    })?;
    if bytes.unsigned_abs() < MOST_UNITS {
        return Ok(format!("{number} bytes"));
    }

    // Counting in halves of the unit leaves the one bit that rounding needs.
    let mut halves = bytes.unsigned_abs() / 512;
    let mut unit = "kB";
    for larger in ["MB", "GB", "TB", "PB"] {
        if halves.div_ceil(2) >= MOST_UNITS {
            halves /= 1024;
            unit = larger;
        }
    }
    let sign = if bytes < 0 { "-" } else { "" };
    Ok(format!("{sign}{} {unit}", halves.div_ceil(2)))
}
