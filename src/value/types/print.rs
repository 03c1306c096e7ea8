//! Writes the name of a type: as PostgreSQL does, as DuckDB does, and as indexes store it.

use datafusion::arrow::datatypes::{DataType, Fields, TimeUnit};
use pgwire::api::Type;

use super::{PgType, precision_and_scale, unmarked_type};

/// The types that have a name here, each with the name that PostgreSQL shows for it.
pub const SQL_NAMES: &[(Type, &str)] = &[
    (Type::BOOL, "boolean"),
    (Type::BYTEA, "bytea"),
    (Type::CHAR, "\"char\""),
    (Type::NAME, "name"),
    (Type::INT8, "bigint"),
    (Type::INT2, "smallint"),
    (Type::INT2_VECTOR, "int2vector"),
    (Type::INT4, "integer"),
    (Type::REGPROC, "regproc"),
    (Type::TEXT, "text"),
    (Type::OID, "oid"),
    (Type::XID, "xid"),
    (Type::OID_VECTOR, "oidvector"),
    (Type::JSON, "json"),
    (Type::PG_NODE_TREE, "pg_node_tree"),
    (Type::FLOAT4, "real"),
    (Type::FLOAT8, "double precision"),
    (Type::UNKNOWN, "unknown"),
    (Type::INET, "inet"),
    (Type::ACLITEM, "aclitem"),
    (Type::BPCHAR, "character"),
    (Type::VARCHAR, "character varying"),
    (Type::DATE, "date"),
    (Type::TIME, "time without time zone"),
    (Type::TIMESTAMP, "timestamp without time zone"),
    (Type::TIMESTAMPTZ, "timestamp with time zone"),
    (Type::INTERVAL, "interval"),
    (Type::NUMERIC, "numeric"),
    (Type::REGPROCEDURE, "regprocedure"),
    (Type::REGOPERATOR, "regoperator"),
    (Type::REGCLASS, "regclass"),
    (Type::REGTYPE, "regtype"),
    (Type::RECORD, "record"),
    (Type::VOID, "void"),
    (Type::UUID, "uuid"),
    (Type::PG_LSN, "pg_lsn"),
    (Type::JSONB, "jsonb"),
    (Type::REGNAMESPACE, "regnamespace"),
    (Type::REGROLE, "regrole"),
];

/// What a modifier adds to the length that it holds: PostgreSQL's `VARHDRSZ`.
const LENGTH_OFFSET: i32 = 4;

/// PostgreSQL's `format_type`. The modifier is as `atttypmod` holds it, or -1.
pub fn format_type(ty: &Type, modifier: i32) -> String {
    let Some((_, name)) = SQL_NAMES.iter().find(|(own, _)| own == ty) else {
        let array = |element| format!("{}[]", format_type(&element, modifier));
        let name = match *ty {
            Type::TIMETZ => "time with time zone",
            Type::VARBIT => "bit varying",
            Type::ANY => "\"any\"",
            _ => ty.name(),
        };
        return ty.element().map_or_else(|| name.to_owned(), array);
    };
    match (ty, precision_and_scale(modifier)) {
        (&Type::NUMERIC, Some((precision, scale))) => format!("{name}({precision},{scale})"),
        (&(Type::VARCHAR | Type::BPCHAR), _) if modifier > LENGTH_OFFSET => {
            format!("{name}({})", modifier - LENGTH_OFFSET)
        }
        (&(Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ), _) if modifier >= 0 => {
            name.replacen(' ', &format!("({modifier}) "), 1)
        }
        _ => (*name).to_owned(),
    }
}

/// An Arrow type under PostgreSQL's name, for messages and DESCRIBE.
pub fn type_name(ty: &DataType) -> String {
    use DataType::*;
    match ty {
        Null => "unknown".to_owned(),
        Dictionary(_, values) => type_name(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            format!("{}[]", type_name(item.data_type()))
        }
        Struct(fields) => format!("struct({})", members(fields, type_name)),
        Map(..) => "map".to_owned(),
        _ if ty.is_nested() => ty.to_string(),
        _ => format_type(&unmarked_type(ty), -1),
    }
}

/// An Arrow type under DuckDB's name, for `typeof`.
pub fn duckdb_type_name(ty: &DataType) -> String {
    use DataType::*;
    let name = match ty {
        Dictionary(_, values) => return duckdb_type_name(values),
        List(item) | LargeList(item) | FixedSizeList(item, _) => {
            return format!("{}[]", duckdb_type_name(item.data_type()));
        }
        Struct(fields) => return format!("STRUCT({})", members(fields, duckdb_type_name)),
        Map(entries, _) => {
            let Struct(pair) = entries.data_type() else { return "MAP".to_owned() };
            let types: Vec<_> = pair.iter().map(|it| duckdb_type_name(it.data_type())).collect();
            return format!("MAP({})", types.join(", "));
        }
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            return format!("DECIMAL({precision},{scale})");
        }
        Null => "\"NULL\"",
        Int8 => "TINYINT",
        UInt8 => "UTINYINT",
        UInt16 => "USMALLINT",
        UInt32 => "UINTEGER",
        UInt64 => "UBIGINT",
        _ => match unmarked_type(ty) {
            Type::FLOAT4 => "FLOAT",
            Type::FLOAT8 => "DOUBLE",
            Type::TEXT => "VARCHAR",
            Type::BYTEA => "BLOB",
            Type::TIME => "TIME",
            Type::TIMESTAMP => "TIMESTAMP",
            _ => return type_name(ty).to_uppercase(),
        },
    };
    name.to_owned()
}

/// A struct's members, each with its type as `name_of` writes it.
fn members(fields: &Fields, name_of: fn(&DataType) -> String) -> String {
    let members = fields.iter().map(|it| format!("{} {}", it.name(), name_of(it.data_type())));
    members.collect::<Vec<_>>().join(", ")
}

/// The type of a file's column in words. Indexes store these, so a spelling here must never change.
pub fn stored_type_name(data_type: &DataType) -> String {
    use DataType::*;
    let unit = |unit: &TimeUnit| match unit {
        TimeUnit::Second => 0,
        TimeUnit::Millisecond => 3,
        TimeUnit::Microsecond => 6,
        TimeUnit::Nanosecond => 9,
    };
    let bits = data_type.primitive_width().unwrap_or(0) * 8;
    let members = |fields: &Fields| {
        fields
            .iter()
            .map(|f| format!("\"{}\" {}", f.name(), stored_type_name(f.data_type())))
            .collect::<Vec<_>>()
    };
    match data_type {
        Boolean => "boolean".to_owned(),
        Int16 => "smallint".to_owned(),
        Int32 => "integer".to_owned(),
        Int64 => "bigint".to_owned(),
        Int8 => "tinyint".to_owned(),
        UInt8 | UInt16 | UInt32 | UInt64 => format!("uint{bits}"),
        Float16 | Float32 => "real".to_owned(),
        Float64 => "double".to_owned(),
        Decimal128(precision, scale) | Decimal256(precision, scale) => {
            format!("numeric({precision},{scale})")
        }
        Utf8 | Utf8View => "text".to_owned(),
        Binary | BinaryView => "bytea".to_owned(),
        FixedSizeBinary(length) => format!("bytea({length})"),
        Date32 => "date".to_owned(),
        Date64 => "date64".to_owned(),
        Time32(of) | Time64(of) => format!("time({})", unit(of)),
        Timestamp(of, None) => format!("timestamp({})", unit(of)),
        Timestamp(of, Some(zone)) => format!("timestamptz({}, {zone})", unit(of)),
        Duration(of) => format!("duration({})", unit(of)),
        Interval(_) => format!("interval{bits}"),
        List(item) => format!("{}[]", stored_type_name(item.data_type())),
        Struct(fields) => format!("struct({})", members(fields).join(", ")),
        Map(entries, _) => format!("map {}", stored_type_name(entries.data_type())),
        _ => "unknown".to_owned(),
    }
}
