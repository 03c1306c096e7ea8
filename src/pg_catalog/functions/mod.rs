//! The functions that describe the server and its objects, and the casts of the `reg` types.
//!
//! Each is declared by a signature and a body, which computes one row. A signature reads
//! `name|synonym(argument, optional?) result`, with the types' names in `pg_type`. An argument of
//! type `any` arrives as text. A NULL argument gives NULL, unless the signature starts with `lax`.

mod identifiers;
mod objects;
mod privileges;
mod procedures;
mod session;
mod sizes;
mod udf;

use std::collections::HashMap;
use std::sync::LazyLock;

use pgwire::api::Type;

pub use procedures::{Procedure, Procedures, procedures};
pub use udf::over;

use super::catalog::{Catalog, Detail, Relation};
use super::cell::Cell;
use crate::error::Result;
use crate::value::TypeName;

type Body = fn(&Call) -> Result<Cell>;

/// Functions, each with how much of the catalog it reads, its signature and its body.
type Declarations = &'static [(Detail, &'static str, Body)];

/// One form of a function.
#[derive(Debug)]
pub struct Function {
    name: &'static str,
    pub takes: Vec<Type>,
    pub gives: Type,
    pub detail: Detail,
    /// Whether a NULL argument gives NULL without a call of the body.
    is_strict: bool,
    body: Body,
}

/// What a body is given for one row.
struct Call<'a> {
    catalog: &'a Catalog,
    function: &'a Function,
    arguments: &'a [&'a Cell],
}

impl Call<'_> {
    /// An integer or an OID. Zero if it was left out.
    fn int(&self, position: usize) -> i64 {
        self.arguments.get(position).and_then(|cell| cell.int()).unwrap_or(0)
    }

    fn text(&self, position: usize) -> &str {
        self.arguments.get(position).and_then(|cell| cell.text()).unwrap_or("")
    }

    fn is_true(&self, position: usize) -> bool {
        self.arguments.get(position).and_then(|cell| cell.bool()) == Some(true)
    }

    /// The relation whose OID is the first argument.
    fn relation(&self) -> Option<&Relation> {
        self.catalog.relation(self.int(0))
    }
}

static FUNCTIONS: LazyLock<HashMap<&'static str, Vec<Function>>> = LazyLock::new(|| {
    let topics = [identifiers::ALL, objects::ALL, privileges::ALL, session::ALL, sizes::ALL];
    let mut functions: HashMap<_, Vec<_>> = HashMap::new();
    for (detail, signature, body) in topics.into_iter().flatten() {
        for form in forms(*detail, signature, *body).unwrap_or_default() {
            functions.entry(form.name).or_default().push(form);
        }
    }
    functions
});

/// The forms of a function, in the order in which they are tried.
pub fn named(name: &str) -> &'static [Function] {
    FUNCTIONS.get(name).map_or(&[], Vec::as_slice)
}

/// A form for each name and each number of arguments. `None` if the signature is malformed.
fn forms(detail: Detail, signature: &'static str, body: Body) -> Option<Vec<Function>> {
    let type_named = |name: &str| match name.trim_end_matches('?') {
        "any" => Some(Type::ANY),
        name => TypeName::parse(name).ok()?.postgres_type(),
    };
    let is_strict = !signature.starts_with("lax ");
    let (names, rest) = signature.trim_start_matches("lax ").split_once('(')?;
    let (arguments, result) = rest.split_once(") ")?;
    let gives = type_named(result)?;
    let types: Vec<Type> =
        arguments.split_terminator(", ").map(type_named).collect::<Option<_>>()?;
    let required = types.len() - arguments.matches('?').count();

    let mut forms = Vec::new();
    for name in names.split('|') {
        for count in required..=types.len() {
            let takes = types[..count].to_vec();
            forms.push(Function { name, takes, gives: gives.clone(), detail, is_strict, body });
        }
    }
    Some(forms)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_signature_is_well_formed() {
        let topics = [identifiers::ALL, objects::ALL, privileges::ALL, session::ALL, sizes::ALL];
        for (detail, signature, body) in topics.into_iter().flatten() {
            assert!(forms(*detail, signature, *body).is_some(), "{signature}");
        }
    }
}
