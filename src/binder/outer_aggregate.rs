//! Aggregates that stand in a subquery, but belong to a query around it.
//!
//! An aggregate belongs to the innermost query whose columns it reads. So `SELECT (SELECT
//! sum(j.lids)) FROM jar j` is one total over `jar`. The outer query computes such an aggregate as
//! a further column, and the subquery reads that like any other outer column.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{Expr, ExprSchemable};

use super::lift::query_of;
use super::plans::substitute;
use super::{Binder, Scope};
use crate::error::{ErrorKind, Result};

impl Scope {
    fn provides(&self, column: &Column) -> bool {
        self.columns.iter().any(|own| own.value.expr.column_refs().contains(column))
    }

    /// The column of this scope that an outer reference reads.
    fn localized(&self, expr: &Expr) -> Option<Expr> {
        match expr {
            Expr::OuterReferenceColumn(_, column) if self.provides(column) => {
                Some(Expr::Column(column.clone()))
            }
            _ => None,
        }
    }
}

impl Binder<'_> {
    /// The outer scope that an aggregate belongs to, unless it belongs to the innermost.
    fn outer_owner(&self, call: &Expr) -> Result<Option<usize>> {
        if call.any_column_refs() || call.exists(|inner| Ok(query_of(inner).is_some()))? {
            return Ok(None);
        }
        let reads = |scope: &Scope| {
            call.exists(|inner| Ok(scope.localized(inner).is_some())).unwrap_or(false)
        };
        Ok(self.outer.iter().rposition(reads))
    }

    /// Counts an aggregate that the text names, for the query that it belongs to.
    pub(super) fn note_aggregate(&mut self, call: &Expr) -> Result<()> {
        let scope = match self.outer_owner(call)? {
            Some(level) => &mut self.outer[level],
            None => &mut self.scope,
        };
        scope.named_aggregates += 1;
        Ok(())
    }

    /// Hands the aggregates in `expr` that read only outer columns to the queries they belong to.
    pub(super) fn hand_out_aggregates(&mut self, expr: &mut Expr) -> Result<()> {
        if !expr.contains_outer() {
            return Ok(());
        }
        let handed = std::mem::take(expr).transform_down(|part| {
            if !matches!(part, Expr::AggregateFunction(_)) {
                return Ok(Transformed::no(part));
            }
            let Some(level) = self.outer_owner(&part)? else {
                return Ok(Transformed::no(part));
            };
            Ok(Transformed::new(self.hand_to(level, part)?, true, TreeNodeRecursion::Jump))
        });
        *expr = handed?.data;
        Ok(())
    }

    /// Gives an aggregate to one of the outer scopes, and returns a reference to its result.
    fn hand_to(&mut self, level: usize, call: Expr) -> Result<Expr> {
        let ty = call.get_type(&DFSchema::empty())?;
        let column = Column::new_unqualified(self.qualifier("__aggregate"));
        let scope = &mut self.outer[level];
        let call = substitute(call, |expr| scope.localized(expr))?;
        let aggregates = scope.aggregates.as_mut().ok_or_else(|| {
            ErrorKind::GroupingError
                .error("aggregate functions are not allowed in FROM or WHERE of their own query")
        })?;
        aggregates.push((column.clone(), call));
        Ok(Expr::OuterReferenceColumn(Arc::new(Field::new(&column.name, ty, true)), column))
    }
}
