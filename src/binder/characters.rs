//! `character(n)`, whose trailing spaces are shown but do not count.
//!
//! Where the length is known, the value is held without them, and a column is compared as it is.
//! Where lengths may differ from row to row, and in arrays and structs, each value holds its own.

use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use pgwire::api::Type;

use super::Binder;
use super::relation::{Typed, shared_form};
use crate::error::Result;
use crate::functions::Class;

fn is_character(value: &Typed) -> bool {
    value.label == Some(Type::BPCHAR)
}

fn is_typed_text(value: &Typed) -> bool {
    !value.untyped && value.class() == Class::Text
}

impl Binder<'_> {
    /// A `character` as text, without its trailing spaces. Any other value stays as it is.
    pub(super) fn trimmed(&mut self, value: Typed) -> Result<Typed> {
        match value {
            _ if value.is_spaced() => self.expand("rtrim($1, ' ')", vec![value.unlabelled()]),
            _ if is_character(&value) => Ok(value.unlabelled()),
            _ => Ok(value),
        }
    }

    /// Prepares values that are to be compared, if one is a `character`. Trailing spaces count in
    /// none of them, unless one is `text`.
    pub(super) fn trim_characters(&mut self, values: &mut [Typed]) -> Result<()> {
        if !values.iter().any(is_character) {
            return Ok(());
        }
        let is_varying = |value: &Typed| value.label == Some(Type::VARCHAR);
        let has_text =
            values.iter().any(|own| is_typed_text(own) && !is_character(own) && !is_varying(own));
        for value in values {
            let is_parameter = matches!(value.expr, Expr::Placeholder(_));
            *value = match value.text() {
                _ if is_character(value) => self.trimmed(value.clone())?,
                _ if has_text => continue,
                Some(text) if value.untyped => Typed::quoted(text.trim_end_matches(' ')),
                _ if is_varying(value) || (value.untyped && is_parameter) => {
                    self.expand("rtrim($1::text, ' ')", vec![value.clone()])?
                }
                _ => continue,
            };
        }
        Ok(())
    }

    /// Prepares values that are to share a column, if one is a `character`. The first that has a
    /// type decides whether all are.
    pub(super) fn share_characters(&mut self, values: &mut [Typed]) -> Result<()> {
        if !values.iter().any(is_character) {
            return Ok(());
        }
        let are_characters = values.iter().find(|own| is_typed_text(own)).is_some_and(is_character);
        let is_one_length = shared_form(values).padding.is_some();
        for value in values {
            let is_null = value.literal().is_some_and(ScalarValue::is_null);
            if !are_characters {
                *value = self.trimmed(value.clone())?;
            } else if is_typed_text(value) && (is_null || !is_one_length) {
                *value = self.shown(value.clone())?.labelled(Some(Type::BPCHAR));
            }
        }
        Ok(())
    }
}
