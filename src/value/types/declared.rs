//! The types that a table remembers of its columns, where the types of its files say less.

use datafusion::arrow::datatypes::{DataType, Field};
use pgwire::api::Type;

use super::{PG_TYPE, TypeName};
use crate::value::temporal::Qualifier;

/// The field metadata key under which a column's type is spelled in full, as in `bpchar(4)`.
const DECLARED: &str = "declared_type";
/// The key that marks a column of an external table, whose files may hold any value.
const UNCHECKED: &str = "unchecked";
/// The places after the second that times are held to.
const TIME_PLACES: i64 = 6;

impl TypeName {
    /// Whether it is `json` or `jsonb`, or an array of them.
    pub fn is_json(&self) -> bool {
        matches!(self.base, Type::JSON | Type::JSONB)
    }

    /// The most characters of a `character(n)` or a `character varying(n)`.
    pub fn length(&self) -> Option<i64> {
        self.size.first().copied().filter(|_| matches!(self.base, Type::BPCHAR | Type::VARCHAR))
    }

    /// The places of a second that a time is rounded to, if that is fewer than it can have.
    pub fn places(&self) -> Option<i64> {
        let is_time =
            matches!(self.base, Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL);
        self.size.first().copied().filter(|places| is_time && *places < TIME_PLACES)
    }

    /// The fields of an interval such as `interval day to hour`.
    pub fn qualifier(&self) -> Option<Qualifier> {
        Qualifier::named(&self.fields.as_ref()?.to_uppercase())
    }

    /// Whether its values are compared or shown in another way than those of its Arrow type, or
    /// are fewer. What a file holds is then converted as it is read.
    pub fn bears_on_reading(&self) -> bool {
        self.is_json()
            || self.base == Type::BPCHAR
            || self.places().is_some()
            || self.fields.is_some()
    }

    /// Whether a table remembers it.
    fn is_remembered(&self) -> bool {
        let is_checked = self.base == Type::UUID || self.length().is_some();
        self.bears_on_reading() || is_checked || self.dimensions > 1
    }

    /// A spelling that [`Self::parse`] reads back.
    pub fn spelling(&self) -> String {
        let name = if self.base == Type::CHAR { "\"char\"" } else { self.base.name() };
        let fields = self.fields.as_ref().map(|fields| format!(" {fields}")).unwrap_or_default();
        let numbers: Vec<String> = self.size.iter().map(i64::to_string).collect();
        let size =
            if numbers.is_empty() { String::new() } else { format!("({})", numbers.join(",")) };
        format!("{name}{fields}{size}{}", "[]".repeat(self.dimensions))
    }
}

/// Whether a type is the one in which Parquet holds a `uuid`, or an array of that.
pub fn holds_uuids(data_type: &DataType) -> bool {
    match data_type {
        DataType::List(item) => *item.data_type() == DataType::FixedSizeBinary(16),
        other => *other == DataType::FixedSizeBinary(16),
    }
}

/// The type that a field is marked with by [`declared_as`].
pub fn declared_type(field: &Field) -> Option<TypeName> {
    TypeName::parse(field.metadata().get(DECLARED)?).ok()
}

/// A field that is marked with a type, if that is one that a table remembers.
pub fn declared_as(mut field: Field, name: Option<&TypeName>) -> Field {
    let Some(name) = name.filter(|name| name.is_remembered()) else { return field };
    field.metadata_mut().insert(DECLARED.to_owned(), name.spelling());

    let is_uuid = name.base == Type::UUID && holds_uuids(field.data_type());
    let is_text = name.is_json() || matches!(name.base, Type::BPCHAR | Type::VARCHAR);
    if let Some(ty) = name.postgres_type().filter(|_| (is_text || is_uuid) && name.dimensions <= 1)
    {
        field.metadata_mut().insert(PG_TYPE.to_owned(), ty.name().to_owned());
    }
    field
}

/// A field whose values may not be of its declared type, since another program wrote them.
pub fn as_unchecked(mut field: Field) -> Field {
    field.metadata_mut().insert(UNCHECKED.to_owned(), String::new());
    field
}

/// Whether a field is marked so.
pub fn is_unchecked(field: &Field) -> bool {
    field.metadata().contains_key(UNCHECKED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_declared_type_is_read_back_from_its_field() {
        let remembered = [
            "char",
            "bpchar",
            "character varying(3)[]",
            "jsonb[][]",
            "timestamp(0) with time zone",
            "interval day to second(1)",
            "numeric(4, 2)[][]",
            "\"char\"[][]",
        ];
        for text in remembered {
            let name = TypeName::parse(text).unwrap();
            let field = declared_as(Field::new("a", name.arrow_type(), true), Some(&name));
            assert_eq!(declared_type(&field), Some(name), "{text}");
        }
    }

    #[test]
    fn what_the_files_say_is_not_remembered() {
        for text in ["text", "varchar", "timestamp(6)", "numeric(4, 2)", "int[]"] {
            assert!(!TypeName::parse(text).unwrap().is_remembered(), "{text}");
        }
    }
}
