//! What `pg_type` and `pg_attribute` say of PostgreSQL's types, beside their names.

use pgwire::api::Type;

/// The OID of the collation `default`.
const DEFAULT_COLLATION: u32 = 100;

/// Each collation's OID, name and provider.
pub const COLLATIONS: [(u32, &str, char); 3] =
    [(DEFAULT_COLLATION, "default", 'd'), (950, "C", 'c'), (951, "POSIX", 'c')];

/// A type that `pg_type` lists, together with the type of its arrays.
pub struct Definition {
    pub ty: Type,
    /// In bytes, or negative if it varies.
    length: i16,
    /// As `pg_type.typcategory`.
    pub category: char,
    /// What the names of its input and output functions start with.
    pub io_prefix: &'static str,
}

const fn define(ty: Type, length: i16, category: char, io_prefix: &'static str) -> Definition {
    Definition { ty, length, category, io_prefix }
}

pub static DEFINITIONS: [Definition; 38] = [
    define(Type::BOOL, 1, 'B', "bool"),
    define(Type::BYTEA, -1, 'U', "bytea"),
    define(Type::CHAR, 1, 'Z', "char"),
    define(Type::NAME, 64, 'S', "name"),
    define(Type::INT8, 8, 'N', "int8"),
    define(Type::INT2, 2, 'N', "int2"),
    define(Type::INT2_VECTOR, -1, 'A', "int2vector"),
    define(Type::INT4, 4, 'N', "int4"),
    define(Type::REGPROC, 4, 'N', "regproc"),
    define(Type::TEXT, -1, 'S', "text"),
    define(Type::OID, 4, 'N', "oid"),
    define(Type::XID, 4, 'U', "xid"),
    define(Type::OID_VECTOR, -1, 'A', "oidvector"),
    define(Type::JSON, -1, 'U', "json_"),
    define(Type::PG_NODE_TREE, -1, 'Z', "pg_node_tree_"),
    define(Type::FLOAT4, 4, 'N', "float4"),
    define(Type::FLOAT8, 8, 'N', "float8"),
    define(Type::UNKNOWN, -2, 'X', "unknown"),
    define(Type::INET, -1, 'I', "inet_"),
    define(Type::ACLITEM, 12, 'U', "aclitem"),
    define(Type::BPCHAR, -1, 'S', "bpchar"),
    define(Type::VARCHAR, -1, 'S', "varchar"),
    define(Type::DATE, 4, 'D', "date_"),
    define(Type::TIME, 8, 'D', "time_"),
    define(Type::TIMESTAMP, 8, 'D', "timestamp_"),
    define(Type::TIMESTAMPTZ, 8, 'D', "timestamptz_"),
    define(Type::INTERVAL, 16, 'T', "interval_"),
    define(Type::NUMERIC, -1, 'N', "numeric_"),
    define(Type::REGPROCEDURE, 4, 'N', "regprocedure"),
    define(Type::REGCLASS, 4, 'N', "regclass"),
    define(Type::REGTYPE, 4, 'N', "regtype"),
    define(Type::RECORD, -1, 'P', "record_"),
    define(Type::VOID, 4, 'P', "void_"),
    define(Type::UUID, 16, 'U', "uuid_"),
    define(Type::PG_LSN, 8, 'U', "pg_lsn_"),
    define(Type::JSONB, -1, 'U', "jsonb_"),
    define(Type::REGNAMESPACE, 4, 'N', "regnamespace"),
    define(Type::REGROLE, 4, 'N', "regrole"),
];

/// How PostgreSQL would store the values of a type, in the terms of `pg_type`.
pub struct Layout {
    pub length: i16,
    pub by_value: bool,
    pub alignment: char,
    pub storage: char,
    pub collation: u32,
}

impl Layout {
    pub fn of(ty: &Type) -> Self {
        let definition = DEFINITIONS.iter().find(|definition| definition.ty.oid() == ty.oid());
        let length = definition.map_or(-1, |definition| definition.length);
        let is_text = definition.is_some_and(|it| it.category == 'S') || *ty == Type::PG_NODE_TREE;
        Self {
            length,
            by_value: (1..=8).contains(&length),
            alignment: match length {
                1 | 64 => 'c',
                2 => 's',
                8 | 16 => 'd',
                _ => 'i',
            },
            storage: if length == -1 { 'x' } else { 'p' },
            collation: if is_text { DEFAULT_COLLATION } else { 0 },
        }
    }
}

/// Whether a type is an array. A vector has elements too, but is none.
pub fn is_array(ty: &Type) -> bool {
    ty.name().starts_with('_')
}
