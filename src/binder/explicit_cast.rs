//! The casts that SQL spells out, whose type may carry a length, a precision or a label.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::{Expr, TryCast};
use datafusion::sql::sqlparser::ast;
use pgwire::api::Type;

use super::cast::loses_nothing;
use super::dimensions::depth;
use super::relation::{Description, Typed, label_for};
use super::types::{NUMERIC, column_type, named_type};
use super::{Binder, unsupported};
use crate::cures::opaque;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, TEXT, can_convert, instant};
use crate::value::{TypeName, array_depth, format_type};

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
        let is_grid = value.form.is_grid || value.text().is_some_and(|text| array_depth(text) > 1);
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
        let mut value = match name {
            Some(name) => self.sized(value, &name)?,
            None => value,
        };
        value.form.is_grid = is_grid && depth(&value.ty) > 1;
        Ok(value)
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

        let mut converted = match (&name.base, name.dimensions, label) {
            (&Type::JSON, 0, _) => self.cast_to_json(value)?,
            (&Type::JSONB, 0, _) => self.cast_to_jsonb(value)?,
            (&Type::TIMESTAMPTZ, 0, _) => self.cast_from_any(value, &instant(self.zone()))?,
            (&Type::NUMERIC, 0, _) if name.size.is_empty() && to == NUMERIC => {
                let value = self.cast_from_json(value, &to)?;
                self.numeric(value)?
            }
            (&Type::UUID, 0, label) => self.cast_to_uuid(value)?.labelled(label),
            (&(Type::JSON | Type::JSONB), ..) => {
                let texts = if value.ty == to { value } else { self.cast_from_any(value, &to)? };
                self.cast_to_json_array(texts, &name.base)?
            }
            (&Type::UUID, 1, _) => self.cast_to_uuids(value)?,
            (&(Type::UUID | Type::UNKNOWN), ..) | (_, 2.., _) => {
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
        converted.form.is_from_zero |= counts_from_zero;
        Ok(converted)
    }

    /// `CAST(value AS uuid[])`.
    pub(super) fn cast_to_uuids(&mut self, value: Typed) -> Result<Typed> {
        if value.label == Some(Type::UUID_ARRAY) {
            return Ok(value);
        }
        let texts = self.cast(value, &DataType::new_list(TEXT, true))?;
        let uuids = self.library("pg_declared", vec![texts, Typed::constant("uuid")])?;
        Ok(uuids.labelled(Some(Type::UUID_ARRAY)))
    }

    pub(super) fn cast_to_uuid(&mut self, value: Typed) -> Result<Typed> {
        if value.label == Some(Type::UUID) || value.ty == DataType::FixedSizeBinary(16) {
            return Ok(value);
        }
        let is_plain_text = value.class() == Class::Text && !value.is_json();
        let value = self.cast_from_any(value, &TEXT)?;
        if is_plain_text { self.library("canonical_uuid", vec![value]) } else { Ok(value) }
    }

    /// Cuts or rounds a value to the size that its type's name gives.
    fn sized(&mut self, value: Typed, name: &TypeName) -> Result<Typed> {
        let is_scalar = name.dimensions == 0;
        if name.fields.is_some() && !is_scalar {
            return Err(unsupported("a cast to an array of intervals with fields"));
        }
        let is_time =
            matches!(name.base, Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL);
        let description = Description::of_declared(name);
        let value = match (&name.base, &name.size[..]) {
            (_, []) => {
                let description = value.description_of_result();
                return Ok(value.described(description));
            }
            (&Type::NUMERIC, [_] | [_, _]) if name.held_as != DataType::UInt64 => return Ok(value),
            (_, &[places]) if is_time && places < 0 => {
                return Err(unsupported(format!("the precision {places} in this cast")));
            }
            (&Type::VARCHAR, &[length]) if is_scalar => {
                self.library("left", vec![value, Typed::constant(length)])?
            }
            (&Type::BPCHAR, &[length]) if is_scalar => {
                let cut = self.library("left", vec![value, Typed::constant(length)])?;
                self.expand("rtrim($1, ' ')", vec![cut])?
            }
            (_, &[places]) if is_time && is_scalar => {
                self.with_precision(value, Some(places.unsigned_abs()))?
            }
            (_, [_]) if is_time || name.length().is_some() => {
                self.library("pg_declared_cast", vec![value, Typed::constant(name.spelling())])?
            }
            (base, _) => {
                let name = format_type(base, -1);
                let message = format!("this type modifier is not allowed for type \"{name}\"");
                return Err(ErrorKind::SyntaxError.error(message));
            }
        };
        Ok(value.described(description))
    }
}
