//! The casts that SQL spells out, whose type may carry a length, a precision or a label.

use datafusion::logical_expr::{Expr, TryCast};
use datafusion::sql::sqlparser::ast::{self, ExactNumberInfo};

use super::Binder;
use super::cast::loses_nothing;
use super::relation::Typed;
use super::types::{self, column_type};
use crate::cures::opaque;
use crate::error::Result;
use crate::functions::{Class, instant};

impl Binder<'_> {
    /// `CAST(value AS sql)`. With `lenient`, a value that does not convert is NULL.
    pub(super) fn explicit_cast(
        &mut self,
        value: Typed,
        sql: &ast::DataType,
        lenient: bool,
    ) -> Result<Typed> {
        if let Some(time) = self.time_cast(&value, sql, lenient)? {
            return Ok(time);
        }
        let mut to = column_type(sql)?;
        let is_to_json = matches!(sql, ast::DataType::JSON | ast::DataType::JSONB);
        let value = if is_to_json || lenient { value } else { self.cast_from_json(value, &to)? };
        if lenient {
            let value = self.settle(value)?;
            let is_plain = loses_nothing(&value.ty, &to);
            let tried = self.fold(Typed::new(
                Expr::TryCast(TryCast::new(Box::new(value.expr), to.clone())),
                to,
            ))?;
            // DataFusion drops a cast from a comparison with a constant, even one that rounds or
            // gives NULL (23095).
            return Ok(if is_plain || tried.literal().is_some() {
                tried
            } else {
                Typed { expr: opaque(tried.expr), ..tried }
            });
        }
        if Class::of(&to) == Class::Instant {
            to = instant(self.zone());
        }
        use ast::DataType as Sql;
        if let Sql::Numeric(ExactNumberInfo::None) | Sql::Decimal(ExactNumberInfo::None) = sql {
            return self.numeric(value);
        }
        match sql {
            Sql::JSON => return self.cast_to_json(value),
            Sql::JSONB => return self.cast_to_jsonb(value),
            _ => {}
        }
        // A parameter's value may have more places than its type, and only binding it rounds them
        // off.
        self.findings.uses_session |=
            Class::of(&to) == Class::Numeric && matches!(value.expr, Expr::Placeholder(_));
        let is_plain_text = value.class() == Class::Text && !value.is_json();
        let value = self.cast(value, &to)?;
        match (sql, types::character_length(sql)) {
            (Sql::Uuid, _) if is_plain_text => self.library("canonical_uuid", vec![value]),
            (_, Some(length)) => self.library("left", vec![value, Typed::constant(length as i64)]),
            _ => Ok(value),
        }
    }
}
