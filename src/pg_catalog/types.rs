//! PostgreSQL's types, by OID: their names, their arrays, and which convert to which without a
//! cast.

use std::fmt;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Type(pub u32);

/// A named, typed column of a table or a result.
#[derive(Clone)]
pub struct Column {
    pub name: String,
    pub ty: Type,
}

/// A row of `pg_type`, and the OID of its array type or 0.
pub struct Definition {
    pub oid: u32,
    pub array: u32,
    pub name: &'static str,
    sql_name: &'static str,
    pub length: i16,
    pub category: char,
    /// What the names of its input and output functions start with. Drivers recognize types by
    /// them.
    pub io_prefix: &'static str,
}

const fn define(
    (oid, array): (u32, u32),
    name: &'static str,
    sql_name: &'static str,
    length: i16,
    category: char,
    io_prefix: &'static str,
) -> Definition {
    Definition { oid, array, name, sql_name, length, category, io_prefix }
}

pub const DEFINITIONS: &[Definition] = &[
    define((16, 1000), "bool", "boolean", 1, 'B', "bool"),
    define((17, 1001), "bytea", "bytea", -1, 'U', "bytea"),
    define((18, 1002), "char", "\"char\"", 1, 'Z', "char"),
    define((19, 1003), "name", "name", 64, 'S', "name"),
    define((20, 1016), "int8", "bigint", 8, 'N', "int8"),
    define((21, 1005), "int2", "smallint", 2, 'N', "int2"),
    define((22, 1006), "int2vector", "int2vector", -1, 'A', "int2vector"),
    define((23, 1007), "int4", "integer", 4, 'N', "int4"),
    define((24, 1008), "regproc", "regproc", 4, 'N', "regproc"),
    define((25, 1009), "text", "text", -1, 'S', "text"),
    define((26, 1028), "oid", "oid", 4, 'N', "oid"),
    define((28, 1011), "xid", "xid", 4, 'U', "xid"),
    define((30, 1013), "oidvector", "oidvector", -1, 'A', "oidvector"),
    define((114, 199), "json", "json", -1, 'U', "json_"),
    define((194, 0), "pg_node_tree", "pg_node_tree", -1, 'Z', "pg_node_tree_"),
    define((700, 1021), "float4", "real", 4, 'N', "float4"),
    define((701, 1022), "float8", "double precision", 8, 'N', "float8"),
    define((705, 0), "unknown", "unknown", -2, 'X', "unknown"),
    define((869, 1041), "inet", "inet", -1, 'I', "inet_"),
    define((1033, 1034), "aclitem", "aclitem", 12, 'U', "aclitem"),
    define((1042, 1014), "bpchar", "character", -1, 'S', "bpchar"),
    define((1043, 1015), "varchar", "character varying", -1, 'S', "varchar"),
    define((1082, 1182), "date", "date", 4, 'D', "date_"),
    define((1083, 1183), "time", "time without time zone", 8, 'D', "time_"),
    define((1114, 1115), "timestamp", "timestamp without time zone", 8, 'D', "timestamp_"),
    define((1184, 1185), "timestamptz", "timestamp with time zone", 8, 'D', "timestamptz_"),
    define((1186, 1187), "interval", "interval", 16, 'T', "interval_"),
    define((1700, 1231), "numeric", "numeric", -1, 'N', "numeric_"),
    define((2202, 2207), "regprocedure", "regprocedure", 4, 'N', "regprocedure"),
    define((2205, 2210), "regclass", "regclass", 4, 'N', "regclass"),
    define((2206, 2211), "regtype", "regtype", 4, 'N', "regtype"),
    define((2249, 2287), "record", "record", -1, 'P', "record_"),
    define((2278, 0), "void", "void", 4, 'P', "void_"),
    define((2950, 2951), "uuid", "uuid", 16, 'U', "uuid_"),
    define((3220, 3221), "pg_lsn", "pg_lsn", 8, 'U', "pg_lsn_"),
    define((3802, 3807), "jsonb", "jsonb", -1, 'U', "jsonb_"),
    define((4089, 4090), "regnamespace", "regnamespace", 4, 'N', "regnamespace"),
    define((4096, 4097), "regrole", "regrole", 4, 'N', "regrole"),
];

impl Type {
    pub const BOOL: Self = Self(16);
    pub const BYTEA: Self = Self(17);
    pub const CHAR: Self = Self(18);
    pub const NAME: Self = Self(19);
    pub const INT8: Self = Self(20);
    pub const INT2: Self = Self(21);
    pub const INT2VECTOR: Self = Self(22);
    pub const INT4: Self = Self(23);
    pub const REGPROC: Self = Self(24);
    pub const TEXT: Self = Self(25);
    pub const OID: Self = Self(26);
    pub const XID: Self = Self(28);
    pub const OIDVECTOR: Self = Self(30);
    pub const JSON: Self = Self(114);
    pub const NODE_TREE: Self = Self(194);
    pub const FLOAT4: Self = Self(700);
    pub const FLOAT8: Self = Self(701);
    /// A quoted literal, NULL or a parameter, until its use gives it a type.
    pub const UNKNOWN: Self = Self(705);
    pub const DATE: Self = Self(1082);
    pub const TIME: Self = Self(1083);
    pub const TIMESTAMP: Self = Self(1114);
    pub const TIMESTAMPTZ: Self = Self(1184);
    pub const INTERVAL: Self = Self(1186);
    pub const NUMERIC: Self = Self(1700);
    pub const REGPROCEDURE: Self = Self(2202);
    pub const REGCLASS: Self = Self(2205);
    pub const REGTYPE: Self = Self(2206);
    pub const RECORD: Self = Self(2249);
    pub const REGNAMESPACE: Self = Self(4089);
    pub const REGROLE: Self = Self(4096);

    /// The type that SQL spells this way. A length or precision is ignored.
    pub fn named(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_prefix("pg_catalog.").unwrap_or(&text);
        let element = text.trim_end_matches("[]").trim_start_matches('_');
        let bare = match (element.split_once('('), element.rsplit_once(')')) {
            (Some((before, _)), Some((_, after))) => format!("{}{after}", before.trim_end()),
            _ => element.to_owned(),
        };
        let name = match bare.trim_matches('"') {
            "int" => "int4",
            "float" => "float8",
            "decimal" => "numeric",
            name => name,
        };
        let found = DEFINITIONS.iter().find(|d| d.name == name || d.sql_name == name)?;
        Some(Self(if element.len() < text.len() { found.array } else { found.oid }))
            .filter(|ty| ty.0 != 0)
    }

    /// Its own definition, or for an array its element's.
    pub fn definition(self) -> Option<&'static Definition> {
        DEFINITIONS.iter().find(|d| d.oid == self.0 || (d.array == self.0 && self.0 != 0))
    }

    /// The name in `pg_type`.
    pub fn name(self) -> String {
        self.definition().map_or_else(String::new, |d| {
            format!("{}{}", if self.is_array() { "_" } else { "" }, d.name)
        })
    }

    /// The name as `format_type` writes it.
    pub fn format(self, modifier: i32) -> String {
        let Some(definition) = self.definition() else {
            return if self.0 == 0 { "-" } else { "???" }.to_owned();
        };
        let size = match (definition.name, Self::precision_and_scale(modifier)) {
            ("numeric", Some((precision, scale))) => format!("({precision},{scale})"),
            ("varchar" | "bpchar", Some(_)) => format!("({})", modifier - 4),
            _ => String::new(),
        };
        format!("{}{size}{}", definition.sql_name, if self.is_array() { "[]" } else { "" })
    }

    /// What the modifier of a `numeric` holds. The scale is eleven bits, signed.
    pub fn precision_and_scale(modifier: i32) -> Option<(i32, i32)> {
        (modifier >= 4).then(|| ((modifier - 4) >> 16, (((modifier - 4) & 0x7ff) ^ 0x400) - 0x400))
    }

    pub fn length(self) -> i16 {
        self.definition().filter(|d| d.oid == self.0).map_or(-1, |d| d.length)
    }

    pub fn is_array(self) -> bool {
        self.definition().is_some_and(|d| d.array == self.0)
    }

    /// The element of an array or of a vector, which is an array that counts from 0.
    pub fn element(self) -> Option<Self> {
        match self {
            Self::INT2VECTOR => Some(Self::INT2),
            Self::OIDVECTOR => Some(Self::OID),
            _ => self.definition().filter(|d| d.array == self.0).map(|d| Self(d.oid)),
        }
    }

    pub fn array(self) -> Option<Self> {
        self.definition().filter(|d| d.oid == self.0 && d.array != 0).map(|d| Self(d.array))
    }

    /// Whether it is an OID that is written as its object's name.
    pub fn is_reg(self) -> bool {
        matches!(
            self,
            Self::REGPROC
                | Self::REGPROCEDURE
                | Self::REGCLASS
                | Self::REGTYPE
                | Self::REGNAMESPACE
                | Self::REGROLE
        )
    }

    pub fn is_oid(self) -> bool {
        self == Self::OID || self.is_reg()
    }

    pub fn is_integer(self) -> bool {
        matches!(self, Self::INT2 | Self::INT4 | Self::INT8 | Self::XID) || self.is_oid()
    }

    pub fn is_float(self) -> bool {
        matches!(self, Self::FLOAT4 | Self::FLOAT8 | Self::NUMERIC)
    }

    pub fn is_string(self) -> bool {
        matches!(self, Self::TEXT | Self::NAME | Self::CHAR | Self::NODE_TREE | Self(1042 | 1043))
    }

    /// The type that both convert to when they are compared or share a column.
    pub fn common(self, other: Self) -> Option<Self> {
        let is_number = |ty: Self| ty.is_integer() || ty.is_float();
        let rank = |ty: Self| (ty.is_oid(), ty.length(), ty == Self::OID);
        match (self, other) {
            (a, b) if a == b => Some(a),
            (Self::UNKNOWN, known) | (known, Self::UNKNOWN) => Some(known),
            (a, b) if a.is_integer() && b.is_integer() => {
                Some(if rank(a) > rank(b) { a } else { b })
            }
            (a, b) if is_number(a) && is_number(b) => Some(Self::FLOAT8),
            (a, b) if a.is_string() && b.is_string() => Some(Self::TEXT),
            (a, b) => a.element()?.common(b.element()?)?.array(),
        }
    }

    /// Whether a function that takes `target` accepts this type.
    pub fn converts_to(self, target: Self) -> bool {
        (self.common(target).is_some() && !(self.is_float() && target.is_integer()))
            || (self.is_string() && target.is_reg())
    }

    /// Text, if nothing gave it a type.
    pub fn resolved(self) -> Self {
        if self == Self::UNKNOWN { Self::TEXT } else { self }
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.format(-1))
    }
}
