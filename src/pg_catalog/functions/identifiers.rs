//! Between names and OIDs. The binder casts to `regclass` with `regclassin`, and from it to text
//! with `regclassout`, and likewise for the other `reg` types.

use pgwire::api::Type;

use super::{Call, Declarations};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::catalog::Catalog;
use crate::pg_catalog::catalog::Detail::*;
use crate::pg_catalog::cell::Cell;
use crate::pg_catalog::names;
use crate::value::PgType;
use crate::value::keywords::{COLUMN_NAME, RESERVED, TYPE_OR_FUNCTION_NAME};

pub const ALL: Declarations = &[
    (Names, "regclassin(text) regclass", read),
    (Names, "regclassin(_text) _regclass", read),
    (Names, "regclassout(regclass) text", write),
    (Names, "regclassout(_regclass) _text", write),
    (Names, "to_regclass(text) regclass", look_up),
    (Nothing, "regnamespacein(text) regnamespace", read),
    (Nothing, "regnamespacein(_text) _regnamespace", read),
    (Nothing, "regnamespaceout(regnamespace) text", write),
    (Nothing, "regnamespaceout(_regnamespace) _text", write),
    (Nothing, "to_regnamespace(text) regnamespace", look_up),
    (Nothing, "regoperatorin(text) regoperator", read),
    (Nothing, "regoperatorin(_text) _regoperator", read),
    (Nothing, "regoperatorout(regoperator) text", write),
    (Nothing, "regoperatorout(_regoperator) _text", write),
    (Server, "regprocin(text) regproc", read),
    (Server, "regprocin(_text) _regproc", read),
    (Server, "regprocout(regproc) text", write),
    (Server, "regprocout(_regproc) _text", write),
    (Server, "to_regproc(text) regproc", look_up),
    (Server, "regprocedurein(text) regprocedure", read),
    (Server, "regprocedurein(_text) _regprocedure", read),
    (Server, "regprocedureout(regprocedure) text", write),
    (Server, "regprocedureout(_regprocedure) _text", write),
    (Server, "to_regprocedure(text) regprocedure", look_up),
    (Server, "regrolein(text) regrole", read),
    (Server, "regrolein(_text) _regrole", read),
    (Server, "regroleout(regrole) text", write),
    (Server, "regroleout(_regrole) _text", write),
    (Server, "to_regrole(text) regrole", look_up),
    (Nothing, "regtypein(text) regtype", read),
    (Nothing, "regtypein(_text) _regtype", read),
    (Nothing, "regtypeout(regtype) text", write),
    (Nothing, "regtypeout(_regtype) _text", write),
    (Nothing, "to_regtype(text) regtype", look_up),
    (Nothing, "oid(int8) oid", |call| checked_oid(call.int(0))),
    // A negative `integer` stands for the OID with the same bits.
    (Nothing, "wrapped_oid(int8) oid", |call| match i32::try_from(call.int(0)) {
        Ok(number) => Ok(number.cast_unsigned().into()),
        Err(_) => checked_oid(call.int(0)),
    }),
    (Nothing, "parse_ident(text, bool?) _text", |call| {
        let is_strict = call.arguments.len() == 1 || call.is_true(1);
        Ok(Cell::list(names::identifiers(call.text(0), is_strict)?))
    }),
    (Nothing, "pg_keywords(int4) _text", keywords),
];

fn checked_oid(number: i64) -> Result<Cell> {
    let oid = u32::try_from(number);
    oid.map(Cell::from).map_err(|_| ErrorKind::NumericValueOutOfRange.error("OID out of range"))
}

fn read(call: &Call) -> Result<Cell> {
    let ty = &call.function.gives;
    oid_of(call.catalog, &ty.element().unwrap_or_else(|| ty.clone()), call.arguments[0])
}

/// The OID for a name or a number, or the OIDs for a list of them.
fn oid_of(catalog: &Catalog, ty: &Type, name: &Cell) -> Result<Cell> {
    match name {
        Cell::Text(text) if text == "-" => Ok(Cell::Int(0)),
        Cell::Text(text) if !text.is_empty() && text.bytes().all(|c| c.is_ascii_digit()) => {
            checked_oid(text.parse().unwrap_or(i64::MAX))
        }
        Cell::Text(text) => catalog.oid_of(ty, text).map(Cell::from),
        Cell::List(names) => {
            let oids = names.iter().map(|name| oid_of(catalog, ty, name));
            oids.collect::<Result<_>>().map(Cell::List)
        }
        _ => Ok(Cell::Null),
    }
}

fn write(call: &Call) -> Result<Cell> {
    let ty = &call.function.takes[0];
    Ok(name_of(call.catalog, &ty.element().unwrap_or_else(|| ty.clone()), call.arguments[0]))
}

/// The reverse of [`oid_of`]. An OID that no object has is written as a number.
fn name_of(catalog: &Catalog, ty: &Type, oid: &Cell) -> Cell {
    match oid {
        Cell::Int(0) => "-".into(),
        Cell::Int(oid) => catalog.name_of(ty, *oid).unwrap_or_else(|| oid.to_string()).into(),
        Cell::List(oids) => Cell::list(oids.iter().map(|oid| name_of(catalog, ty, oid))),
        _ => Cell::Null,
    }
}

fn look_up(call: &Call) -> Result<Cell> {
    Ok(call.catalog.oid_of(&call.function.gives, call.text(0)).ok().into())
}

/// The first, second or third column of `pg_get_keywords()`.
fn keywords(call: &Call) -> Result<Cell> {
    let categories = [
        (RESERVED, "R", "reserved"),
        (TYPE_OR_FUNCTION_NAME, "T", "reserved (can be function or type name)"),
        (COLUMN_NAME, "C", "unreserved (cannot be function or type name)"),
    ];
    let mut rows = Vec::new();
    for (words, code, description) in categories {
        rows.extend(words.iter().map(|word| [*word, code, description]));
    }
    rows.sort_unstable();
    Ok(Cell::list(rows.iter().map(|row| row.get(call.int(0) as usize).copied())))
}
