//! Reads the name of a type, wherever one is written: in a cast, a column's definition, a file's
//! `types` option or a `regtype`. PostgreSQL's spellings are read, and DuckDB's.

use datafusion::arrow::datatypes::DataType;
use pgwire::api::Type;

use super::print::SQL_NAMES;
use super::{PgType, arrow_type, unmarked_type};
use crate::error::{ErrorKind, Result};

/// The other names of PostgreSQL's types, beside those in `pg_type` and in [`SQL_NAMES`].
const SYNONYMS: [(&str, Type); 14] = [
    ("int", Type::INT4),
    ("int64", Type::INT8),
    ("long", Type::INT8),
    ("float", Type::FLOAT8),
    ("double", Type::FLOAT8),
    ("decimal", Type::NUMERIC),
    ("dec", Type::NUMERIC),
    ("string", Type::TEXT),
    ("char", Type::BPCHAR),
    ("char varying", Type::VARCHAR),
    ("blob", Type::BYTEA),
    ("binary", Type::BYTEA),
    ("varbinary", Type::BYTEA),
    ("datetime", Type::TIMESTAMP),
];

/// The integer types that PostgreSQL lacks.
const OTHER_INTEGERS: [(&str, DataType); 12] = [
    ("tinyint", DataType::Int8),
    ("int1", DataType::Int8),
    ("utinyint", DataType::UInt8),
    ("tinyint unsigned", DataType::UInt8),
    ("usmallint", DataType::UInt16),
    ("smallint unsigned", DataType::UInt16),
    ("uinteger", DataType::UInt32),
    ("int unsigned", DataType::UInt32),
    ("integer unsigned", DataType::UInt32),
    ("ubigint", DataType::UInt64),
    ("bigint unsigned", DataType::UInt64),
    ("hugeint", DataType::Decimal128(38, 0)),
];

/// The types that only the system catalogs have values of.
const OF_THE_CATALOGS: [Type; 9] = [
    Type::ACLITEM,
    Type::INET,
    Type::INT2_VECTOR,
    Type::OID_VECTOR,
    Type::PG_LSN,
    Type::PG_NODE_TREE,
    Type::RECORD,
    Type::VOID,
    Type::XID,
];

const INTERVAL_FIELDS: [&str; 7] = ["year", "month", "day", "hour", "minute", "second", "to"];
/// As many as PostgreSQL's arrays may have.
const MOST_DIMENSIONS: usize = 6;
/// The bits of precision in a `real` and in a `double precision`.
const FLOAT4_BITS: i64 = 24;
const FLOAT8_BITS: i64 = 53;
/// PostgreSQL's `MaxAttrSize`.
const MOST_CHARACTERS: i64 = 10 * 1024 * 1024;

/// A type as SQL spells it, such as `timestamp(3) with time zone[]`.
#[derive(Debug, Clone, PartialEq)]
pub struct TypeName {
    /// PostgreSQL's type, or the nearest. For an array, that of its elements.
    pub base: Type,
    /// The Arrow type that holds `base`. Instants are in UTC.
    pub held_as: DataType,
    /// The length, or the precision and scale.
    pub size: Vec<i64>,
    /// What follows `interval`, such as `day to second`.
    pub fields: Option<String>,
    /// How many pairs of brackets follow.
    pub dimensions: usize,
}

impl TypeName {
    pub fn parse(text: &str) -> Result<Self> {
        let lower = text.trim().to_ascii_lowercase();
        let unknown =
            || ErrorKind::UndefinedObject.error(format!("type \"{lower}\" does not exist"));

        // Take off what stands around the name: brackets, the size, the schema and quotes.
        let (rest, mut dimensions) = without_brackets(&lower);
        let (words, size) = without_size(rest).ok_or_else(unknown)?;
        let unqualified =
            ["pg_catalog.", "\"pg_catalog\"."].iter().find_map(|schema| words.strip_prefix(schema));
        let mut name = unqualified.unwrap_or(&words).trim_matches('"');
        if let Some(element) = name.strip_prefix('_') {
            name = element;
            dimensions += 1;
        }
        if dimensions > MOST_DIMENSIONS {
            return Err(unknown());
        }

        let is_field = |word| INTERVAL_FIELDS.contains(&word);
        let fields = name.strip_prefix("interval ").filter(|rest| rest.split(' ').all(is_field));
        let other_integer = OTHER_INTEGERS.iter().find(|(own, _)| *own == name);
        let base = match other_integer {
            Some((_, ty)) => unmarked_type(ty),
            None if fields.is_some() => Type::INTERVAL,
            // Only the bare keyword means `character`.
            None if name == "char" && name != words => Type::CHAR,
            None => named(name).ok_or_else(unknown)?,
        };
        let held_as = other_integer.map_or_else(|| held_as(&base), |(_, ty)| ty.clone());
        let fields = fields.map(str::to_owned);
        Self { base, held_as, size, fields, dimensions }.with_size_applied(name)
    }

    /// Checks the size, and lets it decide the type where it does.
    fn with_size_applied(mut self, name: &str) -> Result<Self> {
        let invalid = |message: &str| Err(ErrorKind::InvalidParameterValue.error(message));
        match (&self.base, &self.size[..]) {
            (&Type::NUMERIC, &[precision]) => self.held_as = decimal(precision, 0)?,
            (&Type::NUMERIC, &[precision, scale]) => self.held_as = decimal(precision, scale)?,
            (_, &[bits]) if name == "float" => {
                if !(1..=FLOAT8_BITS).contains(&bits) {
                    return invalid("precision for type float must be between 1 and 53 bits");
                }
                self.base = if bits <= FLOAT4_BITS { Type::FLOAT4 } else { Type::FLOAT8 };
                self.held_as = held_as(&self.base);
                self.size.clear();
            }
            (&Type::BPCHAR, []) if name != "bpchar" => self.size.push(1),
            (&(Type::BPCHAR | Type::VARCHAR), [length])
                if !(1..=MOST_CHARACTERS).contains(length) =>
            {
                return invalid("the length of a character type must be between 1 and 10485760");
            }
            _ => {}
        }
        Ok(self)
    }

    /// PostgreSQL's type, if it has one for arrays of `base`.
    pub fn postgres_type(&self) -> Option<Type> {
        if self.dimensions == 0 { Some(self.base.clone()) } else { self.base.array() }
    }

    /// The Arrow type of its values.
    pub fn arrow_type(&self) -> DataType {
        self.in_lists(self.held_as.clone())
    }

    /// The Arrow type of a column that is declared so. One of a `reg` type holds names.
    pub fn stored_type(&self) -> Result<DataType> {
        if OF_THE_CATALOGS.contains(&self.base) {
            let message = format!("type \"{}\" does not exist", self.base.name());
            return Err(ErrorKind::UndefinedObject.error(message));
        }
        Ok(if self.base.is_reg() { self.in_lists(DataType::Utf8View) } else { self.arrow_type() })
    }

    fn in_lists(&self, element: DataType) -> DataType {
        (0..self.dimensions).fold(element, |item, _| DataType::new_list(item, true))
    }
}

/// The Arrow type in which a query holds the values of one of PostgreSQL's types.
pub fn held_as(ty: &Type) -> DataType {
    match (ty.element(), arrow_type(ty)) {
        (Some(element), _) => DataType::new_list(held_as(&element), true),
        _ if ty.is_reg() || *ty == Type::XID => DataType::Int64,
        (None, DataType::Utf8) => DataType::Utf8View,
        (None, other) => other,
    }
}

fn named(name: &str) -> Option<Type> {
    let synonym = SYNONYMS.iter().find(|(own, _)| *own == name).map(|(_, ty)| ty);
    let known = || SQL_NAMES.iter().find(|(ty, sql)| *sql == name || ty.name() == name);
    synonym.or_else(|| known().map(|(ty, _)| ty)).cloned()
}

/// What stands before `[]`, `[3]` or `ARRAY`, and how many of those there are.
fn without_brackets(mut text: &str) -> (&str, usize) {
    let mut dimensions = 0;
    while let Some((element, bound)) = text.strip_suffix(']').and_then(|it| it.rsplit_once('['))
        && bound.trim().bytes().all(|byte| byte.is_ascii_digit())
    {
        text = element.trim_end();
        dimensions += 1;
    }
    text.strip_suffix(" array").map_or((text, dimensions), |element| (element, 1))
}

/// The words around the parentheses, one space apart, and the numbers between them.
fn without_size(text: &str) -> Option<(String, Vec<i64>)> {
    let (before, inside, after) = match text.split_once('(') {
        Some((before, rest)) => rest.split_once(')').map(|(it, after)| (before, it, after))?,
        None => (text, "", ""),
    };
    let words: Vec<&str> = before.split_whitespace().chain(after.split_whitespace()).collect();
    let size = match inside.trim().trim_end_matches(" characters") {
        "" | "max" => Vec::new(),
        list => list.split(',').map(|number| number.trim().parse().ok()).collect::<Option<_>>()?,
    };
    Some((words.join(" "), size))
}

fn decimal(precision: i64, scale: i64) -> Result<DataType> {
    let has_room = (0..=precision).contains(&scale);
    match precision {
        1..=38 if has_room => Ok(DataType::Decimal128(precision as u8, scale as i8)),
        39..=76 if has_room => Ok(DataType::Decimal256(precision as u8, scale as i8)),
        _ => Err(ErrorKind::InvalidParameterValue.error(
            "a numeric's precision must be between 1 and 76, and its scale between 0 and the \
             precision",
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::super::format_type;
    use super::*;

    fn read(text: &str) -> (Type, Vec<i64>) {
        let name = TypeName::parse(text).unwrap();
        (name.postgres_type().unwrap(), name.size)
    }

    #[test]
    fn every_printed_name_is_read_back() {
        for (ty, _) in SQL_NAMES {
            for ty in [Some(ty.clone()), ty.array()].into_iter().flatten() {
                assert_eq!(read(&format_type(&ty, -1)).0, ty);
                assert_eq!(read(&format!("pg_catalog.{}", ty.name())).0, ty);
            }
        }
    }

    #[test]
    fn a_size_may_stand_inside_the_name() {
        assert_eq!(read("TIMESTAMP (3)  WITH TIME ZONE[]"), (Type::TIMESTAMPTZ_ARRAY, vec![3]));
        assert_eq!(read("numeric(10, 2) ARRAY"), (Type::NUMERIC_ARRAY, vec![10, 2]));
        assert_eq!(read("float(24)"), (Type::FLOAT4, vec![]));
        assert_eq!(read("char"), (Type::BPCHAR, vec![1]));
    }

    #[test]
    fn malformed_names_are_errors() {
        for text in ["", "(", "int(", "int(x)", "[]", "é[", "varchar(0)", "numeric(2,3)", "_"] {
            assert!(TypeName::parse(text).is_err(), "{text}");
        }
    }
}
