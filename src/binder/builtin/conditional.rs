//! The functions that choose among their arguments, or count them.

use datafusion::arrow::datatypes::DataType;

use crate::binder::Binder;
use crate::binder::doubling::{FEW_DOUBLINGS, MOST_DOUBLINGS, doublings};
use crate::binder::guards::{deferred, needs_guard};
use crate::binder::relation::Typed;
use crate::error::Result;
use crate::functions::{Class, digits, has_nested_key};

/// Whether PostgreSQL compares a value as it is with one of another type, so that `nullif` keeps
/// its type though the two would share another.
fn compares_unconverted(value: &Typed, other: &Typed) -> bool {
    use Class::*;
    match (value.class(), other.class()) {
        (Integer, Integer) => digits(&value.ty).0 < digits(&other.ty).0,
        (Float, Integer | Numeric | Float) => value.ty == DataType::Float32 && other.ty != value.ty,
        (Date, Timestamp | Instant) | (Timestamp, Instant) => true,
        _ => false,
    }
}

impl Binder<'_> {
    pub(super) fn conditional_call(
        &mut self,
        name: &str,
        arguments: &[Typed],
    ) -> Result<Option<Typed>> {
        let value = match (name, arguments) {
            ("num_nulls" | "num_nonnulls", [_, ..]) => {
                let body = match name {
                    "num_nulls" => "$1 + ($2 IS NULL)::int",
                    _ => "$1 + ($2 IS NOT NULL)::int",
                };
                let add = |sum, value| self.expand(body, vec![sum, value]);
                arguments.iter().cloned().try_fold(Typed::constant(0), add)?
            }
            // DuckDB's
            ("if", [_, _, _]) => {
                self.expand("CASE WHEN $1 THEN $2 ELSE $3 END", arguments.to_vec())?
            }
            ("nullif", [value, other]) if compares_unconverted(value, other) => {
                self.expand("CASE WHEN $1 = $2 THEN NULL ELSE $1 END", arguments.to_vec())?
            }
            // An exact number and a `real` are compared in double precision.
            ("nullif", [value, Typed { ty: DataType::Float32, .. }])
                if matches!(value.class(), Class::Integer | Class::Numeric) =>
            {
                self.expand("nullif($1::float8, $2::float8)", arguments.to_vec())?
            }
            ("make_array", [_, ..]) => {
                let elements = self.unify(arguments.to_vec(), "ARRAY")?;
                self.library(name, elements)?
            }
            ("coalesce" | "greatest" | "least" | "nullif" | "ifnull" | "nvl", [_, ..]) => {
                let choices = self.unify(arguments.to_vec(), &name.to_uppercase())?;
                let description = choices[0].description();
                self.choose(name, choices)?.described(description)
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    /// One of some values of one type.
    fn choose(&mut self, name: &str, mut choices: Vec<Typed>) -> Result<Typed> {
        let class = choices[0].class();
        let compares_by_key =
            class == Class::Interval || has_nested_key(&choices[0].ty) || choices[0].is_spaced();
        match name {
            // DataFusion's tells the two zeros apart.
            "nullif" if class == Class::Float && choices.len() == 2 => {
                self.library("float_nullif", choices)
            }
            "nullif" if compares_by_key && choices.len() == 2 => {
                self.expand("CASE WHEN $1 = $2 THEN NULL ELSE $1 END", choices)
            }
            // DataFusion's put these in another order than comparisons do.
            "greatest" | "least" if compares_by_key => {
                let better = match name {
                    "greatest" => "CASE WHEN $2 IS NULL OR $1 >= $2 THEN $1 ELSE $2 END",
                    _ => "CASE WHEN $2 IS NULL OR $1 <= $2 THEN $1 ELSE $2 END",
                };
                let first = choices.remove(0);
                choices
                    .into_iter()
                    .try_fold(first, |best, next| self.expand(better, vec![best, next]))
            }
            // DataFusion's computes an argument twice (25477).
            "coalesce" | "ifnull" | "nvl"
                if choices.iter().any(|value| value.expr.is_volatile()) =>
            {
                self.library("first_present", choices)
            }
            // Of truth values, DataFusion's becomes ANDs and ORs, which guard nothing.
            "coalesce" | "ifnull" | "nvl"
                if choices[0].ty == DataType::Boolean
                    && choices[1..].iter().any(|later| needs_guard(&later.expr)) =>
            {
                let last = choices.remove(choices.len() - 1);
                let body = "CASE WHEN $1 IS NOT NULL THEN $1 ELSE $2 END";
                choices.into_iter().try_rfold(last, |rest, own| self.expand(body, vec![own, rest]))
            }
            "coalesce" | "ifnull" | "nvl" => {
                let repeated = choices.iter().rev().skip(1);
                let depth = repeated.map(|value| doublings(&value.expr)).max().unwrap_or(0);
                let guards = || choices[1..].iter().any(|later| needs_guard(&later.expr));
                if depth >= MOST_DOUBLINGS || (depth >= FEW_DOUBLINGS && !guards()) {
                    return self.library("first_present", choices);
                }
                for later in &mut choices[1..] {
                    later.expr = deferred(std::mem::take(&mut later.expr))?;
                }
                self.library(name, choices)
            }
            _ => self.library(name, choices),
        }
    }
}
