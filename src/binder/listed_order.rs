//! Keeps rows in the order in which the system catalogs, a function or VALUES list them.
//!
//! SQL promises no order without ORDER BY. But drivers join `pg_attribute` with other catalogs, and
//! take the rows for a table's columns from first to last, as PostgreSQL happens to give them. A
//! hash join would mix them. So the rows of each item of FROM are numbered, and sorted by those
//! numbers in the end.

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, SortExpr};

use super::Binder;
use super::lift::needs_lifting;
use super::plans::{columns, projected};
use super::relation::{Attribute, SERIES_FIELD};
use crate::error::Result;

impl Binder<'_> {
    /// Whether a SELECT with no ORDER BY is to keep the order of `from`, which joins would lose. A
    /// subquery among its `items` becomes a join too.
    pub(super) fn keeps_listed_order(&self, from: &LogicalPlan, items: &[Attribute]) -> bool {
        let is_whole_statement = self.depth == 1;
        // A series may be too long to sort.
        let has_series = from.schema().has_column_with_unqualified_name(SERIES_FIELD);
        let joins_catalogs =
            self.findings.reads_catalogs && matches!(from, LogicalPlan::Join(_)) && !has_series;
        is_whole_statement
            && self.around.tables.is_empty()
            && (joins_catalogs || items.iter().any(|item| needs_lifting(&item.value.expr)))
    }

    /// Numbers the rows of each item of `from`, and adds those numbers to `order`.
    pub(super) fn with_listed_order(
        &mut self,
        from: LogicalPlan,
        order: &mut Vec<SortExpr>,
    ) -> Result<LogicalPlan> {
        let shows_both_sides = |kind: JoinType| kind == JoinType::Inner || kind.is_outer();
        if matches!(&from, LogicalPlan::Join(join) if shows_both_sides(join.join_type)) {
            let numbered = from
                .map_children(|side| Ok(Transformed::yes(self.with_listed_order(side, order)?)))?;
            return Ok(numbered.data.recompute_schema()?);
        }
        // An empty catalog, or the one row of a SELECT that has no FROM.
        let rows = match &from {
            LogicalPlan::SubqueryAlias(table) => table.input.as_ref(),
            rows => rows,
        };
        if matches!(rows, LogicalPlan::EmptyRelation(_)) {
            return Ok(from);
        }

        let own = from.schema().columns();
        let name = self.qualifier("__position");
        let (rows, number) = self.number_rows(from, Vec::new(), Vec::new())?;
        order.push(Expr::Column(Column::new_unqualified(&name)).sort(true, false));
        projected(rows, columns(&own).chain([number.value.expr.alias(name)]).collect())
    }
}
