//! Conversions to and from JSON, and how `jsonb` is compared.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::Expr;
use pgwire::api::Type;

use super::{family, is_open, labeled};
use crate::binder::Binder;
use crate::binder::builtin::no_such_function;
use crate::binder::dimensions::depth;
use crate::binder::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, stored_json, type_name};
use crate::value::{PgType, is_variant};

/// The kernels of the casts to `json` and to `jsonb`.
const CHECKED: &str = "json_checked";
const NORMAL: &str = "json_normal";

/// Whether the last step in computing a value is to bring it into the normal form.
pub fn is_normalized_here(value: &Typed) -> bool {
    matches!(&value.expr, Expr::ScalarFunction(call) if call.name() == NORMAL)
}

/// The text that a value was cast from, if it was, for a kernel that parses and checks it anyway.
pub fn source(value: Typed) -> Typed {
    match value.expr {
        Expr::ScalarFunction(mut call) if [CHECKED, NORMAL].contains(&call.name()) => {
            Typed::new(call.args.swap_remove(0), TEXT)
        }
        expr => Typed::new(expr, value.ty),
    }
}

impl Binder<'_> {
    /// `CAST(value AS json)`.
    pub fn cast_to_json(&mut self, value: Typed) -> Result<Typed> {
        let is_valid = value.is_json() || value.ty.is_nested();
        let text = self.json_text_of(value)?;
        let valid = if is_valid { text } else { self.library(CHECKED, vec![text])? };
        // Whatever takes `json` apart must find the normal form, so it may not be skipped.
        let valid = match is_normalized_here(&valid) {
            true => self.library(CHECKED, vec![valid])?,
            false => valid,
        };
        Ok(labeled(valid, Type::JSON))
    }

    /// `CAST(value AS jsonb)`.
    pub fn cast_to_jsonb(&mut self, value: Typed) -> Result<Typed> {
        if value.is_jsonb() {
            return Ok(value);
        }
        let text = source(self.json_text_of(value)?);
        self.in_family(text, true)
    }

    /// An array as one of `element`, which is `json` or `jsonb`. A text is read as one dimension.
    pub fn cast_to_json_array(&mut self, value: Typed, element: &Type) -> Result<Typed> {
        let label = element.array();
        if value.label == label {
            return Ok(value);
        }
        let dimensions = 0..depth(&value.ty).max(1);
        let to = dimensions.fold(TEXT, |item, _| DataType::new_list(item, true));
        let texts = self.cast(value, &to)?;
        let checked = self.library("pg_declared", vec![texts, Typed::constant(element.name())])?;
        Ok(checked.labelled(label))
    }

    /// What a cast to the type `to` starts from. Of `jsonb`, only a number is cast to a number, and
    /// only a boolean to a boolean. Any other value stays as it is.
    pub fn cast_from_json(&mut self, value: Typed, to: &DataType) -> Result<Typed> {
        let body = match Class::of(to) {
            _ if !value.is_jsonb() => return Ok(value),
            Class::Text => return Ok(value),
            Class::Integer => "json_of_kind($1, 'number')::numeric(38, 0)",
            Class::Numeric | Class::Float => "json_of_kind($1, 'number')",
            Class::Boolean => "json_of_kind($1, 'boolean')",
            _ => {
                let message = format!("cannot cast type jsonb to {}", type_name(to));
                return Err(ErrorKind::CannotCoerce.error(message));
            }
        };
        self.expand(body, vec![value])
    }

    /// Among values that share a column, makes all text `jsonb` if one is, or else the untyped
    /// ones `json` if one is that.
    pub fn with_json_literals(&mut self, values: Vec<Typed>) -> Result<Vec<Typed>> {
        if !values.iter().any(Typed::is_json) {
            return Ok(values);
        }
        let is_jsonb = values.iter().any(Typed::is_jsonb);
        let read = |value: Typed| match is_open(&value) {
            true if !is_jsonb => self.cast_to_json(value),
            true => self.cast_to_jsonb(value),
            false if is_jsonb && value.class() == Class::Text => self.cast_to_jsonb(value),
            false => Ok(value),
        };
        values.into_iter().map(read).collect()
    }

    /// Text that compares and sorts as a `jsonb` value does, to which `1.0` equals `1`.
    pub fn jsonb_key(&mut self, value: Typed) -> Result<Typed> {
        self.library("json_sort_key", vec![value])
    }

    /// Whether a value and some others are compared as `jsonb`. PostgreSQL cannot compare `json`,
    /// which `text_column -> 'a'` gives, so it is too, except in an equality with a constant that
    /// is not JSON.
    pub fn compares_as_jsonb(value: &Typed, others: &[Typed], op: &str) -> bool {
        let operands = || others.iter().chain([value]);
        let is_read = |text: &str| op.starts_with(['<', '>']) || stored_json(text, false).is_ok();
        let may_be_json =
            |own: &Typed| own.is_json() || (is_open(own) && own.text().is_none_or(is_read));
        operands().any(Typed::is_jsonb)
            || (operands().any(Typed::is_json) && operands().all(may_be_json))
    }

    /// The keys of a value and of those that it is compared with as `jsonb`.
    pub fn jsonb_comparable(
        &mut self,
        value: Typed,
        others: Vec<Typed>,
        op: &str,
    ) -> Result<(Expr, Vec<Expr>)> {
        let is_text = |value: &Typed| is_open(value) || value.class() == Class::Text;
        if let Some(other) = others.iter().find(|other| !is_text(other) || !is_text(&value)) {
            return Err(no_such_function(op, &[value, other.clone()]));
        }
        let mut key = |value: Typed| -> Result<Expr> {
            let value = self.cast_to_jsonb(value)?;
            Ok(self.jsonb_key(value)?.expr)
        };
        Ok((key(value)?, others.into_iter().map(key).collect::<Result<_>>()?))
    }

    /// A value as text that is to be read as JSON.
    pub(super) fn json_text_of(&mut self, value: Typed) -> Result<Typed> {
        if is_variant(&value.ty) {
            return self.library("json_of_variant", vec![value]);
        }
        if value.ty.is_nested() { self.json_of(value) } else { self.cast(value, &TEXT) }
    }

    /// Valid JSON text as `json` or `jsonb`.
    pub(super) fn in_family(&mut self, text: Typed, is_jsonb: bool) -> Result<Typed> {
        let text = if is_jsonb { self.library(NORMAL, vec![text])? } else { text };
        Ok(labeled(text, family(is_jsonb)))
    }
}
