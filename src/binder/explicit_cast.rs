//! The casts that SQL spells out, whose type may carry a length, a precision or a label.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, TryCast};
use datafusion::sql::sqlparser::ast;
use pgwire::api::Type;

use super::cast::loses_nothing;
use super::relation::{Form, Typed, label_for};
use super::types::{NUMERIC, column_type, named_type};
use super::{Binder, unsupported};
use crate::cures::opaque;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, can_convert, instant, item_type};
use crate::value::{TypeName, format_type};

/// The places after the second that times are held to.
const TIME_PLACES: u64 = 6;

/// Whether a type is held as text, though not every text is one of its values.
fn is_checked_text(name: &TypeName) -> bool {
    name.dimensions == 0 && matches!(name.base, Type::UUID | Type::JSON | Type::JSONB)
}

impl Binder<'_> {
    /// `CAST(value AS sql)`. With `lenient`, a value that does not convert is NULL.
    pub(super) fn explicit_cast(
        &mut self,
        value: Typed,
        sql: &ast::DataType,
        lenient: bool,
    ) -> Result<Typed> {
        if let ast::DataType::Interval { fields: Some(fields), precision } = *sql {
            return match lenient {
                true => Err(unsupported(format!("TRY_CAST to {sql}"))),
                false => self.qualified_interval(value, &fields.to_string(), precision),
            };
        }
        let name = named_type(sql)?;
        let value = match &name {
            Some(name) if lenient && is_checked_text(name) && value.class() == Class::Text => {
                let body = match name.base {
                    Type::UUID => "CASE WHEN is_uuid($1::text) THEN $1::text END",
                    _ => "CASE WHEN df.json_valid($1::text) THEN $1::text END",
                };
                let valid = self.expand(body, vec![value])?;
                self.cast_to_named(valid, name)?
            }
            _ if lenient => self.try_cast(value, column_type(sql)?)?,
            Some(name) => self.cast_to_named(value, name)?,
            None => self.cast_from_any(value, &column_type(sql)?)?,
        };
        match name {
            Some(name) => self.sized(value, &name),
            None => Ok(value),
        }
    }

    fn try_cast(&mut self, value: Typed, to: DataType) -> Result<Typed> {
        let value = match value.untyped {
            true => self.settle(value)?,
            false => self.cast_from_label(value, &to)?,
        };
        let to = if Class::of(&to) == Class::Instant { instant(self.zone()) } else { to };
        let is_plain = loses_nothing(&value.ty, &to);

        // Arrow reads these as we do, and is much faster where some are malformed.
        let is_simple =
            value.class() == Class::Text && (to.is_integer() || to == DataType::Float64);
        if !is_plain && !is_simple && can_convert(&value.ty, &to) {
            return self.converted_by("pg_try_cast", value, &to);
        }
        let tried = Expr::TryCast(TryCast::new(Box::new(value.expr), to.clone()));
        let tried = self.fold(Typed::new(tried, to))?;
        if is_plain || tried.literal().is_some() {
            return Ok(tried);
        }
        // DataFusion drops a cast from a comparison with a constant, even one that rounds or gives
        // NULL (23095).
        Ok(Typed { expr: opaque(tried.expr), ..tried })
    }

    /// A cast to an Arrow type, of a value that may be JSON.
    fn cast_from_any(&mut self, value: Typed, to: &DataType) -> Result<Typed> {
        let value = self.cast_from_json(value, to)?;
        self.cast(value, to)
    }

    fn cast_to_named(&mut self, value: Typed, name: &TypeName) -> Result<Typed> {
        let to = name.arrow_type();
        let label = name.postgres_type().as_ref().and_then(label_for);
        let counts_from_zero = value.counts_from_zero() && name.dimensions == 1;
        // A parameter's value may have more places than its type, and only binding it rounds them
        // off.
        self.findings.uses_session |= Class::of(&to) == Class::Numeric
            && !(name.size.is_empty() && to == NUMERIC)
            && matches!(value.expr, Expr::Placeholder(_));

        let converted = match (&name.base, name.dimensions, label) {
            (&Type::JSON, 0, _) => self.cast_to_json(value)?,
            (&Type::JSONB, 0, _) => self.cast_to_jsonb(value)?,
            (&Type::TIMESTAMPTZ, 0, _) => self.cast_from_any(value, &instant(self.zone()))?,
            (&Type::NUMERIC, 0, _) if name.size.is_empty() && to == NUMERIC => {
                let value = self.cast_from_json(value, &to)?;
                self.numeric(value)?
            }
            (&Type::UUID, 0, label) => self.cast_to_uuid(value)?.labelled(label),
            (&(Type::JSON | Type::JSONB | Type::UUID | Type::UNKNOWN), ..) | (_, 2.., _) => {
                self.cast_from_any(value, &name.stored_type()?)?
            }
            // An address is good only for finding a session in `pg_stat_activity`.
            (&Type::INET, 0, label) if value.untyped && self.findings.reads_catalogs => {
                self.cast(value, &TEXT)?.labelled(label)
            }
            // Nothing here can read these, so only their own values and NULL convert.
            (&(Type::INET | Type::PG_LSN | Type::RECORD | Type::VOID), _, label)
                if value.class() != Class::Null && value.label != label =>
            {
                self.cast(value, &name.stored_type()?)?
            }
            (.., Some(label)) => {
                let value = self.cast_from_json(value, &to)?;
                self.cast_as(value, &label)?
            }
            (.., None) => self.cast_from_any(value, &to)?,
        };
        Ok(if counts_from_zero { Typed { form: Form::FromZero, ..converted } } else { converted })
    }

    fn cast_to_uuid(&mut self, value: Typed) -> Result<Typed> {
        let is_plain_text = value.class() == Class::Text && !value.is_json();
        let value = self.cast_from_any(value, &TEXT)?;
        if is_plain_text { self.library("canonical_uuid", vec![value]) } else { Ok(value) }
    }

    /// Cuts or rounds a value to the size that its type's name gives.
    fn sized(&mut self, mut value: Typed, name: &TypeName) -> Result<Typed> {
        let label = value.label.clone();
        let is_scalar = name.dimensions == 0;
        if name.fields.is_some() && !is_scalar {
            return Err(unsupported("a cast to an array of intervals with fields"));
        }
        value = match (&name.base, &name.size[..]) {
            (&Type::BPCHAR, []) if is_scalar => self.expand("rtrim($1, ' ')", vec![value])?,
            (_, []) => return Ok(value),
            (&Type::NUMERIC, [_] | [_, _]) if name.held_as != DataType::UInt64 => return Ok(value),
            (&Type::VARCHAR, &[length]) if is_scalar => {
                self.library("left", vec![value, Typed::constant(length)])?
            }
            (&Type::BPCHAR, &[length]) if is_scalar => {
                let cut = self.library("left", vec![value, Typed::constant(length)])?;
                Typed { form: Form::Padded(length), ..self.expand("rtrim($1, ' ')", vec![cut])? }
            }
            (&(Type::VARCHAR | Type::BPCHAR), &[length]) => {
                if item_type(&value.ty) != Some(&TEXT) {
                    return Err(unsupported("a length in the cast of an array of arrays"));
                }
                self.library("pg_array_cut", vec![value, Typed::constant(length)])?
            }
            (&(Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL), &[places]) => {
                match u64::try_from(places) {
                    Ok(places) if is_scalar => self.with_precision(value, Some(places))?,
                    Ok(TIME_PLACES..) => value,
                    _ => return Err(unsupported(format!("the precision {places} in this cast"))),
                }
            }
            (base, _) => {
                let name = format_type(base, -1);
                let message = format!("this type modifier is not allowed for type \"{name}\"");
                return Err(ErrorKind::SyntaxError.error(message));
            }
        };
        Ok(value.labelled(label))
    }
}
