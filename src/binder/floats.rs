//! Keeps floats in PostgreSQL's order. `functions/floats.rs` says how.

use super::Binder;
use super::relation::Typed;
use crate::cures::holds_floats;
use crate::error::Result;
use crate::functions::Class;

/// The functions that make no NaN in another form: most give one of their arguments' values.
const PASSING_ON: &[&str] = &[
    "float_add",
    "float_sub",
    "float_mul",
    "checked_div",
    "float_nullif",
    "one_nan",
    "one_zero",
    "only_row",
    "coalesce",
    "greatest",
    "least",
    "min",
    "max",
    "first_value",
    "last_value",
    "lag",
    "lead",
];

impl Binder<'_> {
    /// The result of a function or an operator, with any NaN in its one form.
    pub(super) fn with_one_nan(&mut self, computed_by: &str, value: Typed) -> Result<Typed> {
        if value.class() != Class::Float
            || value.literal().is_some()
            || PASSING_ON.contains(&computed_by)
        {
            return Ok(value);
        }
        self.library("one_nan", vec![value])
    }

    /// A value as a key, by which -0.0 is not told from 0.0.
    pub(super) fn with_one_zero(&mut self, value: Typed) -> Result<Typed> {
        if holds_floats(&value.ty) { self.library("one_zero", vec![value]) } else { Ok(value) }
    }
}
