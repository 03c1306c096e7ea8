//! Columns whose declared type says more than their files do, such as `jsonb` or `timestamp(0)`:
//! how they are read, and what may be stored in them.

use datafusion::arrow::datatypes::{DataType, Field};
use pgwire::api::Type;

use super::Binder;
use super::cast::loses_nothing;
use super::dimensions::{depth, innermost};
use super::relation::{Description, Typed};
use super::types::{NUMERIC, NUMERIC_PLACES, common};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, digits, has_more_places, item_type, type_name};
use crate::value::{declared_type, holds_uuids, is_unchecked};

/// Whether a type is that of a `numeric` with no precision, or of an array of them.
pub fn holds_bare_numerics(ty: &DataType) -> bool {
    *innermost(ty) == NUMERIC
}

/// Whether a constant has more places than a bare `numeric` keeps, or another value may have.
fn may_be_rounded(value: &Typed) -> bool {
    if let Some(constant) = value.literal() {
        let values = constant.to_array();
        return values.is_ok_and(|it| has_more_places(&it, NUMERIC_PLACES).unwrap_or(false));
    }
    match Class::of(innermost(&value.ty)) {
        Class::Numeric => digits(innermost(&value.ty)).1 > NUMERIC_PLACES,
        class => class == Class::Float,
    }
}

impl Binder<'_> {
    /// The values of a table's column, given what its files hold.
    pub(super) fn as_declared(&mut self, held: Typed, column: &Field) -> Result<Typed> {
        let Some(name) = declared_type(column) else { return Ok(held) };
        if name.base == Type::UUID && holds_uuids(&held.ty) {
            return Ok(held.labelled(name.postgres_type()));
        }
        let mut description = Description::of_declared(&name);
        if !is_unchecked(column) {
            return Ok(held.described(description));
        }

        // A `uuid` stays the text that it is there, so that an index on the column finds it.
        if name.base == Type::UUID {
            return Ok(held);
        }

        // The nested lists of another program's files need not be of one length.
        description.form.is_grid = false;
        description.form.declared.take_if(|name| name.dimensions > 1);
        let value = match name.bears_on_reading() {
            true => self.library("pg_declared", vec![held, Typed::constant(name.spelling())])?,
            false => held,
        };
        Ok(value.described(description))
    }

    /// Converts a cell of VALUES to be stored in `column`, and notes whether it is rounded.
    pub(super) fn assign_cell(&mut self, value: Typed, column: &Field) -> Result<Typed> {
        self.findings.rounds_numeric |=
            holds_bare_numerics(column.data_type()) && may_be_rounded(&value);
        self.assign(value, column)
    }

    /// Converts a query's column to be stored in `column`. Numbers that a bare `numeric` may round
    /// are left for the writer, which sees whether it does.
    pub(super) fn assign_column(&mut self, value: Typed, column: &Field) -> Result<Typed> {
        let to = column.data_type();
        let assigned = self.assign(value.clone(), column)?;
        let is_left = holds_bare_numerics(to) && depth(to) <= 1 && !loses_nothing(&value.ty, to);
        Ok(if is_left && self.will_run() { value.unlabelled() } else { assigned })
    }

    fn assign(&mut self, value: Typed, column: &Field) -> Result<Typed> {
        let to = column.data_type();
        let value = match declared_type(column) {
            Some(name) if name.base == Type::BPCHAR && value.has_characters() => {
                self.shown(value)?.unlabelled()
            }
            Some(name) if name.dimensions > 0 => value,
            Some(name) if name.is_json() && value.ty.is_nested() => self.cast_to_json(value)?,
            Some(name) if value.untyped => match name.fields {
                Some(fields) => self.qualified_interval(value, &fields.to_uppercase(), None)?,
                None => value,
            },
            _ => value,
        };

        let is_empty_list = item_type(&value.ty) == Some(&DataType::Null);
        let fits = value.untyped || is_empty_list || common(&value.ty, to, self.zone()).is_some();
        if !fits && Class::of(to) != Class::Text && !(to.is_nested() && value.ty.is_nested()) {
            let (name, wanted, given) = (column.name(), type_name(to), type_name(&value.ty));
            return Err(ErrorKind::DatatypeMismatch
                .error(format!(
                    "column \"{name}\" is of type {wanted} but expression is of type {given}"
                ))
                .with_hint("You will need to rewrite or cast the expression."));
        }
        self.cast(value, to)
    }
}
