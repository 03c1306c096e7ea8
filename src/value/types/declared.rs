//! The types that a table remembers of its columns, though its files hold only text.

use datafusion::arrow::datatypes::Field;
use pgwire::api::Type;

use super::{PG_TYPE, built_in_type};

/// The types whose values are compared, or put together, in another way than text is.
const REMEMBERED: [Type; 5] =
    [Type::JSON, Type::JSONB, Type::JSON_ARRAY, Type::JSONB_ARRAY, Type::BPCHAR];

/// The type that a field is marked with, if it is one that a table remembers.
pub fn declared_type(field: &Field) -> Option<Type> {
    built_in_type(field.metadata().get(PG_TYPE)?).filter(|ty| REMEMBERED.contains(ty))
}

/// A field that is marked with `ty`, if that is a type that a table remembers.
pub fn declared_as(field: Field, ty: Option<Type>) -> Field {
    match ty.filter(|ty| REMEMBERED.contains(ty)) {
        Some(ty) => field.with_metadata([(PG_TYPE.to_owned(), ty.name().to_owned())].into()),
        None => field,
    }
}
