//! LIKE, SIMILAR TO and COLLATE.

use datafusion::logical_expr::{Expr, Like};
use datafusion::sql::sqlparser::ast;

use super::builtin::no_such_function;
use super::compare::negate_if;
use super::relation::Typed;
use super::{Binder, unsupported};
use crate::error::Result;
use crate::functions::{Class, item_type, plain, unfinished_escape};
use crate::syntax::{equates_by_bytes, sorts_by_bytes};

/// Arrow's LIKE cannot be stopped within a batch. It is slow with more wildcards than these, and
/// with a new pattern in each row.
const MOST_WILDCARDS_FOR_LIBRARY: usize = 64;

/// Whether the last backslash of a LIKE pattern has nothing to escape.
fn ends_in_escape(pattern: &str) -> bool {
    pattern.bytes().rev().take_while(|&byte| byte == b'\\').count() % 2 == 1
}

/// An operand of a test for equality, without a collation that makes no difference to it.
pub fn equated(operand: &ast::Expr) -> &ast::Expr {
    match operand {
        ast::Expr::Collate { expr, collation } if equates_by_bytes(collation) => expr,
        operand => operand,
    }
}

impl Binder<'_> {
    /// `value LIKE pattern`, or with `any_case` ILIKE.
    pub(super) fn like(
        &mut self,
        value: Typed,
        pattern: Typed,
        escape: Option<Typed>,
        any_case: bool,
        negated: bool,
    ) -> Result<Expr> {
        if value.class() == Class::Bytes && !any_case {
            let value = self.library("bytes_as_characters", vec![value])?;
            let pattern = self.library("bytes_as_characters", vec![pattern])?;
            return self.like(value, pattern, escape, any_case, negated);
        }
        let value = self.shown(value)?;
        let pattern = self.trimmed(pattern)?;
        let value = self.settle(value)?;
        let mut pattern = self.settle(pattern)?;
        if value.class() != Class::Text || pattern.class() != Class::Text {
            return Err(no_such_function("~~", &[value, pattern]));
        }

        if let Some(escape) = escape.filter(|escape| escape.text() != Some("\\")) {
            pattern = self.library("like_escape", vec![pattern, escape])?;
        }
        if pattern.text().is_some_and(ends_in_escape) {
            return Err(unfinished_escape());
        }
        let wildcards = pattern.text().map_or(0, |text| text.matches(['%', '_']).count());
        if pattern.literal().is_none() || wildcards > MOST_WILDCARDS_FOR_LIBRARY {
            let name = if any_case { "text_ilike" } else { "text_like" };
            return Ok(negate_if(negated, self.library(name, vec![value, pattern])?.expr));
        }
        let pattern = self.cast(pattern, plain(&value.ty))?;
        Ok(Expr::Like(Like::new(
            negated,
            Box::new(value.expr),
            Box::new(pattern.expr),
            None,
            any_case,
        )))
    }

    /// `value op ANY (patterns)`, or `ALL`, for an array whose length is not known. The operator is
    /// `~`, `~~` or one of their kin.
    pub(super) fn match_each(
        &mut self,
        value: Typed,
        op: &str,
        patterns: Typed,
        all: bool,
    ) -> Result<Expr> {
        let is_of_texts = item_type(&patterns.ty).is_some_and(|it| Class::of(it) == Class::Text);
        let value = self.settle(value)?;
        if value.class() != Class::Text || !is_of_texts || !op.contains('~') {
            return Err(no_such_function(op, &[value, patterns]));
        }

        // ALL holds where the opposite holds for none.
        let negation = if op.starts_with('!') == all { "" } else { "!" };
        let wanted = Typed::constant(format!("{negation}{}", op.trim_start_matches('!')));
        let arguments = vec![self.copy(&value)?, self.copy(&patterns)?, wanted];
        let found = self.expand("any_pattern($1, $2::text[], $3)", arguments)?;
        Ok(negate_if(all, self.unless_unknown(found, value, patterns)?))
    }

    pub(super) fn similar_to(
        &mut self,
        value: &ast::Expr,
        pattern: &ast::Expr,
        escape: Option<&ast::ValueWithSpan>,
    ) -> Result<Expr> {
        let mut operands = self.expressions([value, pattern])?;
        operands.push(self.escape(escape)?.unwrap_or_else(|| Typed::constant("\\")));
        Ok(self.expand("$1 ~ similar_to_escape($2, $3)", operands)?.expr)
    }

    /// What follows ESCAPE.
    pub(super) fn escape(&mut self, escape: Option<&ast::ValueWithSpan>) -> Result<Option<Typed>> {
        escape.map(|escape| self.expression(&ast::Expr::Value(escape.clone()))).transpose()
    }

    pub(super) fn collate(&mut self, value: &ast::Expr, name: &ast::ObjectName) -> Result<Typed> {
        if !sorts_by_bytes(name) {
            return Err(unsupported(format!("the collation {name}"))
                .with_hint("Text is ordered by its bytes. To ignore case, compare lower(...)."));
        }
        self.expression(value)
    }
}
