//! LIMIT, OFFSET and FETCH.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::{Column, ScalarValue};
use datafusion::logical_expr::{Expr, JoinType, LogicalPlan, LogicalPlanBuilder, Sort, lit};
use datafusion::sql::sqlparser::ast::{self, LimitClause};

use super::aggregate::forbid_aggregates;
use super::plans::{joined, projected};
use super::relation::{Relation, Typed};
use super::source_order::is_tie_breaker;
use super::subquery::take_order;
use super::{Binder, unsupported};
use crate::cures::fenced;
use crate::error::{ErrorKind, Result};

/// DataFusion sizes buffers by a limit, and no result has this many rows.
const ENDLESS: i64 = 1 << 48;

/// Which of a query's rows are wanted.
#[derive(Default)]
struct Page {
    limit: Option<Typed>,
    offset: Option<Typed>,
    /// Whether the rows that tie with the last one are wanted too.
    with_ties: bool,
}

impl Page {
    /// Whether DataFusion's own LIMIT can take it.
    fn is_plain(&self) -> bool {
        let is_constant = |count: &Typed| match &count.expr {
            Expr::Cast(cast) => matches!(*cast.expr, Expr::Placeholder(_)),
            expr => matches!(expr, Expr::Literal(..) | Expr::Placeholder(_)),
        };
        !self.with_ties && self.limit.iter().chain(&self.offset).all(is_constant)
    }
}

impl Binder<'_> {
    /// Keeps the rows that a query's LIMIT, OFFSET and FETCH ask for.
    pub(super) fn limit(&mut self, rows: Relation, query: &ast::Query) -> Result<Relation> {
        let page = self.page(query)?;
        if page.limit.is_none() && page.offset.is_none() {
            return Ok(rows);
        }
        if !page.is_plain() {
            return self.limit_by_numbers(rows, page);
        }
        let offset = page.offset.map(|count| count.expr);
        if page.limit.is_none() && offset == Some(lit(0_i64)) {
            return Ok(Relation { plan: fenced(rows.plan)?, columns: rows.columns });
        }
        let limit = page.limit.map(|count| count.expr);
        let plan = LogicalPlanBuilder::from(rows.plan).limit_by_expr(offset, limit)?.build()?;
        Ok(Relation { plan, columns: rows.columns })
    }

    fn page(&mut self, query: &ast::Query) -> Result<Page> {
        let mut page = Page::default();
        match &query.limit_clause {
            None => {}
            Some(LimitClause::LimitOffset { limit, offset, limit_by }) if limit_by.is_empty() => {
                if let Some(limit) = limit {
                    page.limit = self.row_count(limit, "LIMIT")?;
                }
                if let Some(offset) = offset {
                    page.offset = self.row_count(&offset.value, "OFFSET")?;
                }
            }
            Some(other) => return Err(unsupported(other)),
        }

        let Some(fetch) = &query.fetch else { return Ok(page) };
        if fetch.percent {
            return Err(unsupported(fetch));
        }
        if page.limit.is_some() {
            return Err(ErrorKind::SyntaxError.error("multiple LIMIT clauses not allowed"));
        }
        if fetch.with_ties && query.order_by.is_none() {
            let message = "WITH TIES cannot be specified without ORDER BY clause";
            return Err(ErrorKind::SyntaxError.error(message));
        }
        page.with_ties = fetch.with_ties;
        page.limit = match &fetch.quantity {
            Some(count) => self.row_count(count, "LIMIT")?,
            None => Some(Typed::constant(1_i64)),
        };
        Ok(page)
    }

    /// The count of LIMIT or OFFSET, or `None` if it cuts nothing.
    fn row_count(&mut self, count: &ast::Expr, clause: &str) -> Result<Option<Typed>> {
        let count = self.within(Vec::new(), |binder| binder.expression(count))?;
        forbid_aggregates(&count.expr, clause)?;
        let count = self.cast(count, &DataType::Int64)?;
        match count.literal() {
            Some(ScalarValue::Int64(Some(..0))) => {
                let kind = match clause {
                    "LIMIT" => ErrorKind::InvalidRowCountInLimitClause,
                    _ => ErrorKind::InvalidRowCountInResultOffsetClause,
                };
                Err(kind.error(format!("{clause} must not be negative")))
            }
            Some(ScalarValue::Int64(Some(ENDLESS..))) if clause == "LIMIT" => Ok(None),
            Some(ScalarValue::Int64(None)) => Ok(None),
            _ => Ok(Some(count)),
        }
    }

    /// Numbers the rows in their order, and filters by those numbers.
    ///
    /// For `OFFSET 1 FETCH FIRST 2 ROWS WITH TIES` that is `row_number > 1 AND rank <= 3`.
    fn limit_by_numbers(&mut self, rows: Relation, mut page: Page) -> Result<Relation> {
        let (plan, order) = take_order(&rows.plan);
        let (mut plan, number) = self.number_rows(plan, Vec::new(), order.clone())?;
        let mut place = number.value.clone();
        if page.with_ties {
            let written = order.iter().filter(|key| !is_tie_breaker(key)).cloned().collect();
            (plan, place) = self.rank_rows(plan, "rank", Vec::new(), written)?;
        }

        // A count such as `random() * 10` is drawn once, in a row that is joined to all others.
        for count in page.limit.iter_mut().chain(&mut page.offset) {
            if count.expr.is_volatile() {
                let name = self.qualifier("__count");
                let column = Expr::Column(Column::new_unqualified(&name));
                let mut value = std::mem::replace(&mut count.expr, column);
                let row = self.lift(Relation::one_row()?.plan, &mut [&mut value])?;
                let row = projected(row, vec![value.alias(name)])?;
                plan = joined(plan, row, JoinType::Inner, None)?;
            }
        }

        let skipped = "coalesce(unless_bad_offset($1, $1 < 0, 'OFFSET must not be negative'), 0)";
        let skipped = self.expand(skipped, vec![page.offset.unwrap_or(Typed::constant(0_i64))])?;
        let mut wanted = lit(true);
        if let Some(limit) = page.limit {
            let body = "(unless_bad_limit($1, $1 < 0, 'LIMIT must not be negative') > 0 \
                        AND $2 - $3 <= $1) IS NOT FALSE";
            wanted = self.expand(body, vec![limit, place, skipped.clone()])?.expr;
        }
        let wanted = wanted.and(number.value.expr.gt(skipped.expr));
        let mut plan = self.filtered(Relation::of(plan), wanted)?.plan;

        if !order.is_empty() {
            plan = LogicalPlan::Sort(Sort { expr: order, input: Arc::new(plan), fetch: None });
        }
        Relation::project(plan, rows.columns)
    }
}
