//! The order of a sorted subquery or view in FROM, which PostgreSQL passes on to the query above.
//!
//! In `SELECT id, row_number() OVER () FROM (SELECT ... ORDER BY grams) t LIMIT 3` the numbers and
//! the limit both follow `grams`. DataFusion keeps no order that a plan does not ask for. So the
//! keys of the sort are kept as columns, and whatever would show the order is given them as its
//! own.
//!
//! The order outlasts a filter, an inner join, an outer join that keeps all of those rows, and the
//! expansion of a set, whose elements then follow one another. So do the rows of a lateral query.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode};
use datafusion::logical_expr::{
    Expr, ExprSchemable, FetchType, Join, JoinType, LogicalPlan, LogicalPlanBuilder, Projection,
    Sort, SortExpr, SubqueryAlias, Unnest, WindowFrame,
};

use super::Binder;
use super::builtin::COLLECTORS;
use super::dependent::outer_columns;
use super::plans::{columns, projected, substitute, where_holds};
use super::relation::Typed;
use super::subquery::take_order;
use super::window::expanded_list;
use crate::error::Result;

/// The window functions to which all rows are peers, unless the window itself has an order.
const RANKS: [&str; 4] = ["rank", "dense_rank", "percent_rank", "cume_dist"];
/// The functions whose result shows the order of their rows, even over a whole partition.
const POSITIONAL: [&str; 7] =
    ["row_number", "ntile", "lag", "lead", "first_value", "last_value", "nth_value"];

/// The name of an item that follows the keys of ORDER BY only to keep a set's elements in order.
pub const TIE_BREAKER: &str = "__tie_breaker";

/// Rows with the columns by which they are sorted, and that order.
type Ordered = (LogicalPlan, Vec<SortExpr>);

pub fn is_tie_breaker(key: &SortExpr) -> bool {
    key.expr.try_as_col().is_some_and(|column| column.name.starts_with(TIE_BREAKER))
}

/// The order of a subquery or a view, if it has one.
fn order_of_table(table: &SubqueryAlias) -> Result<Option<Ordered>> {
    let (mut rows, mut order) = take_order(&table.input);
    if order.is_empty() {
        return Ok(None);
    }
    if !matches!(*table.input, LogicalPlan::Limit(_)) {
        rows = LogicalPlan::Sort(Sort { expr: order.clone(), input: Arc::new(rows), fetch: None });
    }

    let renamed =
        |expr: &Expr| Some(Expr::Column(expr.try_as_col()?.with_relation(table.alias.clone())));
    for key in &mut order {
        key.expr = substitute(std::mem::take(&mut key.expr), renamed)?;
    }
    let rows = SubqueryAlias::try_new(Arc::new(rows), table.alias.clone())?;
    Ok(Some((LogicalPlan::SubqueryAlias(rows), order)))
}

/// Whether a subquery has LIMIT 1, which leaves it no order to show.
fn gives_one_row(table: &LogicalPlan) -> bool {
    let LogicalPlan::SubqueryAlias(table) = table else { return false };
    let LogicalPlan::Limit(limit) = table.input.as_ref() else { return false };
    matches!(limit.get_fetch_type(), Ok(FetchType::Literal(Some(1))))
}

/// Whether a projection only adds columns to those of its input.
fn only_adds(list: &Projection) -> bool {
    let own: HashSet<&Column> = list.expr.iter().filter_map(Expr::try_as_col).collect();
    list.input.schema().columns().iter().all(|column| own.contains(column))
}

/// Whether an aggregate's result shows the order of its rows.
fn shows_order(name: &str) -> bool {
    COLLECTORS.contains(&name)
        || POSITIONAL.contains(&name)
        || name.starts_with("general_")
        || name.starts_with("collected_string")
}

/// Gives `order` to the aggregates in `exprs` that show one, and have none of their own.
pub fn order_aggregates(exprs: &mut [&mut Expr], order: &[SortExpr]) -> Result<()> {
    for expr in exprs {
        let ordered = std::mem::take(*expr).transform_down(|mut part| {
            if let Expr::AggregateFunction(call) = &mut part
                && shows_order(call.func.name())
                && call.params.order_by.is_empty()
                && !call.params.distinct
            {
                call.params.order_by = order.to_vec();
            }
            Ok(Transformed::yes(part))
        });
        **expr = ordered?.data;
    }
    Ok(())
}

impl Binder<'_> {
    /// The rows of FROM with the columns by which they are sorted, and that order, which may be
    /// empty.
    pub(super) fn expose_order(&mut self, from: LogicalPlan) -> Result<Ordered> {
        Ok(self.order_of(&from)?.unwrap_or((from, Vec::new())))
    }

    /// Finds the sort that a plan's rows come from, and builds the plan again with its keys.
    fn order_of(&mut self, plan: &LogicalPlan) -> Result<Option<Ordered>> {
        use JoinType::{Inner, Left, LeftAnti, LeftSemi, Right};
        let source = match plan {
            LogicalPlan::SubqueryAlias(table) => return order_of_table(table),
            LogicalPlan::Sort(sort) if sort.expr.is_empty() => {
                return Ok(Some((sort.input.as_ref().clone(), Vec::new())));
            }
            // The order of a lateral query, which holds within that of the rows that it reads.
            LogicalPlan::Sort(sort) => {
                let (rows, outer) = self.expose_order(sort.input.as_ref().clone())?;
                return Ok(Some((rows, [outer, sort.expr.clone()].concat())));
            }
            LogicalPlan::Join(join @ Join { join_type: Inner, .. }) => {
                return self.order_of_either_side(join);
            }
            LogicalPlan::Filter(filter) => &filter.input,
            LogicalPlan::Projection(list) if only_adds(list) => &list.input,
            LogicalPlan::Unnest(unnest) => &unnest.input,
            LogicalPlan::Join(Join { join_type: Left | LeftSemi | LeftAnti, left, .. }) => left,
            LogicalPlan::Join(Join { join_type: Right, right, .. }) => right,
            _ => return Ok(None),
        };
        let Some((rows, mut order)) = self.order_of(source)? else { return Ok(None) };

        let rebuilt = match plan {
            LogicalPlan::Filter(filter) => where_holds(rows, filter.predicate.clone())?,
            LogicalPlan::Projection(list) => {
                let mut keys = rows.schema().columns();
                keys.retain(|column| !source.schema().has_column(column));
                projected(rows, list.expr.iter().cloned().chain(columns(&keys)).collect())?
            }
            LogicalPlan::Unnest(unnest) => self.with_positions(unnest, rows, &mut order)?,
            LogicalPlan::Join(join) => {
                let mut join = join.clone();
                let side = if join.join_type == Right { &mut join.right } else { &mut join.left };
                *side = Arc::new(rows);
                LogicalPlan::Join(join).recompute_schema()?
            }
            _ => return Ok(None),
        };
        Ok(Some((rebuilt, order)))
    }

    /// An inner join has the order of its left side, or else that of its right.
    fn order_of_either_side(&mut self, join: &Join) -> Result<Option<Ordered>> {
        let mut join = join.clone();
        let mut found = None;
        for side in [&mut join.left, &mut join.right] {
            if found.is_none()
                && !gives_one_row(side)
                && let Some((rows, order)) = self.order_of(side)?
            {
                *side = Arc::new(rows);
                found = Some(order);
            }
        }
        let Some(order) = found else { return Ok(None) };
        Ok(Some((LogicalPlan::Join(join).recompute_schema()?, order)))
    }

    /// Joins a lateral query to the rows that it reads. If it is sorted, then so is the result: by
    /// what it reads, and within that by its own keys.
    pub(super) fn join_in_order(
        &mut self,
        left: LogicalPlan,
        right: LogicalPlan,
        kind: JoinType,
        on: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let sorted = if gives_one_row(&right) { None } else { self.order_of(&right)? };
        let Some((right, own)) = sorted else { return self.join_lateral(left, &right, kind, on) };

        let mut expr = Vec::new();
        for read in columns(&outer_columns(&right, left.schema())) {
            if !read.get_type(left.schema())?.is_nested() {
                expr.push(read.sort(true, false));
            }
        }
        expr.extend(own);
        let rows = self.join_lateral(left, &right, kind, on)?;
        Ok(LogicalPlan::Sort(Sort { expr, input: Arc::new(rows), fetch: None }))
    }

    /// Expands the lists of `unnest` in `rows`, and adds two keys to `order`: a number for each of
    /// those rows, since they may tie, and the position of each element.
    fn with_positions(
        &mut self,
        unnest: &Unnest,
        rows: LogicalPlan,
        order: &mut Vec<SortExpr>,
    ) -> Result<LogicalPlan> {
        let mut lengths = Vec::new();
        for list in columns(&unnest.exec_columns) {
            let ty = list.get_type(rows.schema())?;
            let length = self.library("array_length", vec![Typed::new(list, ty)])?;
            lengths.push(self.cast(length, &DataType::Int64)?);
        }
        let longest = self.function("greatest", lengths)?;
        let positions = self.expand("generate_series(1, $1::int8)", vec![longest])?;
        let positions = expanded_list(&positions).unwrap_or(positions);

        let own = rows.schema().columns();
        let (rows, number) = self.number_rows(rows, Vec::new(), Vec::new())?;
        let row = Column::new_unqualified(self.qualifier("__expanded_row"));
        let position = Column::new_unqualified(self.qualifier("__element"));
        let added = [number.value.expr.alias(&row.name), positions.expr.alias(&position.name)];
        let rows = projected(rows, columns(&own).chain(added).collect())?;

        let mut lists = unnest.exec_columns.clone();
        lists.push(position.clone());
        order.extend([row, position].map(|key| Expr::Column(key).sort(true, false)));
        let rows = LogicalPlanBuilder::from(rows);
        Ok(rows.unnest_columns_with_options(lists, unnest.options.clone())?.build()?)
    }

    /// Gives `order` to the window functions over `rows` that show one, and have none of their own.
    pub(super) fn order_windows(
        &mut self,
        rows: &LogicalPlan,
        exprs: &mut [&mut Expr],
        order: &[SortExpr],
    ) -> Result<()> {
        let whole_partition = WindowFrame::new(None);
        let mut keys = Vec::new();
        for key in order {
            let value = Typed::new(key.expr.clone(), key.expr.get_type(rows.schema())?);
            keys.push(key.with_expr(self.window_key(value)?));
        }
        for expr in exprs {
            let ordered = std::mem::take(*expr).transform_down(|mut part| {
                if let Expr::WindowFunction(call) = &mut part
                    && call.params.order_by.is_empty()
                    && !RANKS.contains(&call.fun.name())
                    && (shows_order(call.fun.name()) || call.params.window_frame != whole_partition)
                {
                    call.params.order_by.clone_from(&keys);
                }
                Ok(Transformed::yes(part))
            });
            **expr = ordered?.data;
        }
        Ok(())
    }
}
