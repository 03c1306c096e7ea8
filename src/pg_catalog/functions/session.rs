//! The functions about this session and the others.

use super::{Call, Declarations};
use crate::error::Result;
use crate::pg_catalog::catalog::Detail::*;
use crate::pg_catalog::catalog::SEARCH_PATH;
use crate::pg_catalog::cell::Cell;

/// The functions that act on other sessions, and so must run once for each row.
pub const SIGNALS: [&str; 2] = ["pg_cancel_backend", "pg_terminate_backend"];

/// PostgreSQL's encodings, in the order of their numbers.
const ENCODINGS: &str = "SQL_ASCII EUC_JP EUC_CN EUC_KR EUC_TW EUC_JIS_2004 UTF8 MULE_INTERNAL \
    LATIN1 LATIN2 LATIN3 LATIN4 LATIN5 LATIN6 LATIN7 LATIN8 LATIN9 LATIN10 WIN1256 WIN1258 WIN866 \
    WIN874 KOI8R WIN1251 WIN1252 ISO_8859_5 ISO_8859_6 ISO_8859_7 ISO_8859_8 WIN1250 WIN1253 \
    WIN1254 WIN1255 WIN1257 KOI8U SJIS BIG5 GBK UHC GB18030 JOHAB SHIFT_JIS_2004";

pub const ALL: Declarations = &[
    (Server, "pg_cancel_backend(int4) bool", |call| signal(call, false)),
    (Server, "pg_terminate_backend(int4, int8?) bool", |call| signal(call, true)),
    // `current_setting` of a name that is no constant.
    (Server, "pg_setting(text, bool?) text", setting),
    (Nothing, "current_schemas(bool) _name", |call| {
        let implicit = usize::from(!call.is_true(0));
        Ok(Cell::list(SEARCH_PATH.into_iter().skip(implicit)))
    }),
    (Nothing, "pg_my_temp_schema() oid", |_| Ok(0.into())),
    (Nothing, "pg_is_other_temp_schema(oid) bool", |_| Ok(false.into())),
    (Nothing, "getdatabaseencoding|pg_client_encoding() name", |_| Ok("UTF8".into())),
    (Nothing, "pg_encoding_to_char(int4) name", |call| {
        let name = usize::try_from(call.int(0)).ok().and_then(|n| ENCODINGS.split(' ').nth(n));
        Ok(name.unwrap_or("").into())
    }),
    (Nothing, "pg_char_to_encoding(name) int4", encoding_number),
];

/// The number of an encoding, whatever the case and the punctuation of its name, or -1.
fn encoding_number(call: &Call) -> Result<Cell> {
    let plain = |name: &str| name.replace(|c: char| !c.is_ascii_alphanumeric(), "").to_uppercase();
    let wanted = plain(call.text(0)).replace("UNICODE", "UTF8");
    let number = ENCODINGS.split(' ').position(|name| plain(name) == wanted);
    Ok(number.map_or(Cell::Int(-1), Cell::from))
}

fn signal(call: &Call, terminate: bool) -> Result<Cell> {
    let Some(session) = &call.catalog.session else { return Ok(Cell::Null) };
    session.signal_backend(call.int(0) as i32, terminate).map(Cell::from)
}

fn setting(call: &Call) -> Result<Cell> {
    let Some(session) = &call.catalog.session else { return Ok(Cell::Null) };
    match session.setting(call.text(0)) {
        Err(_) if call.is_true(1) => Ok(Cell::Null),
        shown => shown.map(Cell::from),
    }
}
