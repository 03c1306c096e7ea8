//! The names of types. What each means is for `value` to say.

use datafusion::sql::sqlparser::ast::{
    ArrayElemTypeDef, CharacterLength, DataType, ExactNumberInfo, StructBracketKind, StructField,
    TimezoneInfo,
};

use super::lexer::Kind;
use super::nesting::too_deep;
use super::reader::Reader;
use crate::error::Result;
use crate::value::TypeName;

const MOST_DIMENSIONS: usize = 32;

/// The names of several words, each with the one that stands for it.
const PHRASES: [(&str, &str); 10] = [
    ("double precision", "double precision"),
    ("character varying", "character varying"),
    ("char varying", "char varying"),
    ("bit varying", "varbit"),
    ("national character varying", "varchar"),
    ("national char varying", "varchar"),
    ("nchar varying", "varchar"),
    ("national character", "character"),
    ("national char", "character"),
    ("nchar", "character"),
];

impl Reader<'_> {
    pub fn data_type(&mut self) -> Result<DataType> {
        let array_of = |item, size| DataType::Array(ArrayElemTypeDef::SquareBracket(item, size));
        let mut ty = self.nested(Self::element_type)?;
        if self.take("array") && !self.at("[") {
            return Ok(array_of(Box::new(ty), None));
        }
        for _ in 0..MOST_DIMENSIONS {
            if !self.take("[") {
                return Ok(ty);
            }
            let size = (!self.at("]")).then(|| self.whole_number()).transpose()?;
            self.expect("]")?;
            ty = array_of(Box::new(ty), size);
        }
        Err(too_deep())
    }

    /// Whether a type's name is next, and a constant after it, as in `numeric(4, 2) '1.5'`.
    pub fn at_typed_constant(&self) -> bool {
        let name = if self.at("pg_catalog .") { 2 } else { 0 };
        let mut ahead = name + 1;
        if matches!(self.key(ahead), "precision" | "varying") {
            ahead += 1;
        }
        if self.key(ahead) == "(" && self.kind(ahead + 1) == Kind::Number {
            ahead += if self.key(ahead + 2) == "," { 4 } else { 2 };
            if self.key(ahead) != ")" {
                return false;
            }
            ahead += 1;
        }
        if matches!(self.key(ahead), "with" | "without") && self.key(ahead + 1) == "time" {
            ahead += 3;
        }
        // After any other name, a string is an alias.
        self.is_constant(ahead) && TypeName::parse(self.key(name)).is_ok()
    }

    /// Whether a token is one that [`literal`](Self::literal) takes.
    pub fn is_constant(&self, ahead: usize) -> bool {
        matches!(self.kind(ahead), Kind::Text | Kind::Parameter | Kind::Number)
            || self.key(ahead) == "null"
    }

    fn type_modifier(&mut self) -> Result<String> {
        let modifier = self.plain_value()?;
        self.take("characters");
        Ok(modifier)
    }

    fn element_type(&mut self) -> Result<DataType> {
        match self.take_any(&["interval", "struct (", "array <"]) {
            Some("interval") => return self.interval_type(),
            Some("struct (") => return self.struct_type(),
            Some(_) => {
                let item = Box::new(self.data_type()?);
                self.expect_angle_bracket()?;
                return Ok(DataType::Array(ArrayElemTypeDef::AngleBracket(item)));
            }
            None if matches!(self.kind(0), Kind::Word | Kind::QuotedName) => {}
            None => return self.expected("a type"),
        }

        let (keyword, name) = match PHRASES.into_iter().find(|(phrase, _)| self.take(phrase)) {
            Some((_, keyword)) => (keyword, super::nodes::named(keyword)),
            None => (if self.key(1) == "." { "" } else { self.key(0) }, self.object_name()?),
        };
        let modifiers =
            if self.at("(") { self.parenthesized(Self::type_modifier)? } else { Vec::new() };
        let suffix = match keyword {
            "time" | "timestamp" => self.take_any(&["with time zone", "without time zone"]),
            "tinyint" | "smallint" | "int" | "integer" | "bigint" => self.take_any(&["unsigned"]),
            _ => None,
        };
        let sizes: Option<Vec<u64>> = modifiers.iter().map(|size| size.parse().ok()).collect();
        match sizes.and_then(|sizes| keyword_type(keyword, &sizes, suffix)) {
            Some(ty) => Ok(ty),
            None if suffix.is_some() => self.expected("one whole number as the type's size"),
            None => Ok(DataType::Custom(name, modifiers)),
        }
    }

    /// The members of DuckDB's `STRUCT(a int, b text)`.
    fn struct_type(&mut self) -> Result<DataType> {
        let members = self.list(|reader| {
            let field_name = Some(reader.identifier()?);
            Ok(StructField { field_name, field_type: reader.data_type()?, options: None })
        })?;
        self.expect(")")?;
        Ok(DataType::Struct(members, StructBracketKind::Parentheses))
    }
}

/// The tree's own node for a type, if it has one. An index stores a type in that node's spelling.
fn keyword_type(keyword: &str, sizes: &[u64], suffix: Option<&str>) -> Option<DataType> {
    use DataType::*;
    let digits = match *sizes {
        [] => ExactNumberInfo::None,
        [precision] => ExactNumberInfo::Precision(precision),
        [precision, scale] => ExactNumberInfo::PrecisionAndScale(precision, scale.try_into().ok()?),
        _ => return None,
    };
    let size = sizes.first().copied();
    let length = size.map(|length| CharacterLength::IntegerLength { length, unit: None });
    let zone = match suffix {
        Some("with time zone") => TimezoneInfo::WithTimeZone,
        Some(_) => TimezoneInfo::WithoutTimeZone,
        None => TimezoneInfo::None,
    };
    Some(match keyword {
        "numeric" => Numeric(digits),
        "decimal" => Decimal(digits),
        "dec" => Dec(digits),
        "float" => Float(digits),
        "double" => Double(digits),

        _ if sizes.len() > 1 => return None,
        "time" => Time(size, zone),
        "timestamp" => Timestamp(size, zone),
        "timetz" => Time(size, TimezoneInfo::Tz),
        "timestamptz" => Timestamp(size, TimezoneInfo::Tz),
        "datetime" => Datetime(size),
        "tinyint" if suffix.is_some() => TinyIntUnsigned(size),
        "smallint" if suffix.is_some() => SmallIntUnsigned(size),
        "int" if suffix.is_some() => IntUnsigned(size),
        "integer" if suffix.is_some() => IntegerUnsigned(size),
        "bigint" if suffix.is_some() => BigIntUnsigned(size),
        "tinyint" => TinyInt(size),
        "smallint" => SmallInt(size),
        "int" => Int(size),
        "integer" => Integer(size),
        "bigint" => BigInt(size),
        "int2" => Int2(size),
        "int4" => Int4(size),
        "int8" => Int8(size),
        "char" => Char(length),
        "character" => Character(length),
        "varchar" => Varchar(length),
        "char varying" => CharVarying(length),
        "character varying" => CharacterVarying(length),
        "string" => String(size),
        "binary" => Binary(size),
        "blob" => Blob(size),
        "bit" => Bit(size),
        "varbit" => VarBit(size),

        _ if size.is_some() => return None,
        "bool" => Bool,
        "boolean" => Boolean,
        "real" => Real,
        "float4" => Float4,
        "float8" => Float8,
        "double precision" => DoublePrecision,
        "int64" => Int64,
        "hugeint" => HugeInt,
        "utinyint" => UTinyInt,
        "usmallint" => USmallInt,
        "ubigint" => UBigInt,
        "text" => Text,
        "bytea" => Bytea,
        "varbinary" => Varbinary(None),
        "uuid" => Uuid,
        "json" => JSON,
        "jsonb" => JSONB,
        "date" => Date,
        "regclass" => Regclass,
        _ => return None,
    })
}
