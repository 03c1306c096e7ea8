//! Turns a query that reads an outer row into one that answers for every outer row at once.
//!
//! The outer columns that it reads are its keys. They enter at the bottom of its plan: from an
//! equality in its WHERE, or else from a join with their distinct values. Every node above then
//! works on each key apart.

use std::sync::Arc;

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema, NullEquality};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Distinct, Expr, FetchType, Filter, Join, JoinConstraint, JoinType,
    Limit, LogicalPlan, LogicalPlanBuilder, Operator, Projection, SkipType, SubqueryAlias, Union,
    Window, binary_expr, lit,
};

use super::compare::balanced;
use super::once::{is_volatile, repeatable};
use super::outer_key::{Key, is_only_compared};
use super::{Binder, Parameters, unsupported};
use crate::cures::holds_floats;
use crate::error::Result;

/// A plan, and its columns that hold the keys.
type Keyed = (LogicalPlan, Vec<Column>);

/// The rows that subqueries are answered for.
pub struct Outer {
    rows: LogicalPlan,
    /// Whether `rows` is read more than once.
    repeated: bool,
    /// The outer columns that the subquery in hand reads.
    keys: Vec<Key>,
    /// Whether each outer row needs an answer of its own, because the subquery calls a function
    /// such as `random()`.
    is_volatile: bool,
    /// Whether a key may be NULL in its answers.
    has_null_keys: bool,
    answers: Vec<(LogicalPlan, Expr)>,
}

impl Outer {
    pub fn new(rows: LogicalPlan) -> Self {
        Self {
            rows,
            repeated: false,
            keys: Vec::new(),
            is_volatile: false,
            has_null_keys: false,
            answers: Vec::new(),
        }
    }

    pub fn has(&self, column: &Column) -> bool {
        self.rows.schema().has_column(column)
    }

    /// The rows with the answers beside them.
    pub fn finish(self) -> Result<LogicalPlan> {
        self.answers.into_iter().try_fold(self.rows, |rows, (answer, on)| {
            joined(rows, answer, JoinType::Left, Some(on))
        })
    }

    /// The keys, as expressions over the outer rows.
    fn own_keys(&self) -> impl Iterator<Item = Expr> {
        self.keys.iter().map(|key| key.packed())
    }

    fn matching(&self, left: impl Iterator<Item = Expr>, right: &[Column]) -> Expr {
        let op = if self.has_null_keys { Operator::IsNotDistinctFrom } else { Operator::Eq };
        let pairs = left.zip(columns(right));
        balanced(pairs.map(|(left, right)| binary_expr(left, op, right)).collect(), Operator::And)
    }

    /// An expression that reads `keys` in place of the outer row.
    fn local(&self, expr: &Expr, keys: &[Column]) -> Result<Expr> {
        substitute(expr.clone(), |expr| {
            let position = self.position(expr)?;
            Some(self.keys[position].unpacked(&keys[position]))
        })
    }

    fn position(&self, expr: &Expr) -> Option<usize> {
        let Expr::OuterReferenceColumn(_, column) = expr else { return None };
        self.keys.iter().position(|key| key.column == *column)
    }

    /// For each key, what a filter says that it equals.
    fn equated(&self, filter: &Filter) -> Option<Vec<Expr>> {
        if self.keys.iter().any(Key::is_packed) {
            return None;
        }
        let mut found = vec![None; self.keys.len()];
        for term in split_conjunction(&filter.predicate) {
            let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = term else {
                continue;
            };
            for (key, value) in [(left, right), (right, left)] {
                if let Some(position) =
                    self.position(key).filter(|_| !value.contains_outer() && !value.is_volatile())
                {
                    found[position] = Some(value.as_ref().clone());
                }
            }
        }
        found.into_iter().collect()
    }
}

/// The columns of `outer` that `query` reads.
pub fn outer_columns(query: &LogicalPlan, outer: &DFSchema) -> Vec<Column> {
    let mut found = Vec::new();
    for reference in query.all_out_ref_exprs() {
        if let Expr::OuterReferenceColumn(_, column) = reference
            && outer.has_column(&column)
            && !found.contains(&column)
        {
            found.push(column);
        }
    }
    found
}

pub fn substitute(expr: Expr, by: impl Fn(&Expr) -> Option<Expr>) -> Result<Expr> {
    Ok(expr
        .transform_up(|expr| Ok(by(&expr).map_or(Transformed::no(expr), Transformed::yes)))?
        .data)
}

pub fn with_columns(plan: LogicalPlan, added: Vec<Expr>) -> Result<LogicalPlan> {
    let own = plan.schema().columns();
    projected(plan, columns(&own).chain(added).collect())
}

pub fn joined(
    left: LogicalPlan,
    right: LogicalPlan,
    kind: JoinType,
    on: Option<Expr>,
) -> Result<LogicalPlan> {
    let (left, right, nulls) = (Arc::new(left), Arc::new(right), NullEquality::NullEqualsNothing);
    Ok(LogicalPlan::Join(Join::try_new(
        left,
        right,
        Vec::new(),
        on,
        kind,
        JoinConstraint::On,
        nulls,
        false,
    )?))
}

pub fn projected(plan: LogicalPlan, exprs: Vec<Expr>) -> Result<LogicalPlan> {
    Ok(LogicalPlan::Projection(Projection::try_new(exprs, Arc::new(plan))?))
}

fn columns(names: &[Column]) -> impl Iterator<Item = Expr> {
    names.iter().cloned().map(Expr::Column)
}

/// `new` under the name of `old`, by which the nodes above know it.
fn named_as(new: Expr, old: &Expr) -> Expr {
    if new == *old || matches!(new, Expr::Alias(_)) {
        new
    } else {
        new.alias(old.schema_name().to_string())
    }
}

impl Binder<'_> {
    /// Finds the keys of the next subquery.
    fn ask(&mut self, outer: &mut Outer, query: &LogicalPlan) -> Result<()> {
        let read = outer_columns(query, outer.rows.schema());
        outer.is_volatile = !read.is_empty() && is_volatile(query);
        outer.has_null_keys = false;
        outer.keys.clear();
        for column in read {
            let ty =
                outer.rows.schema().qualified_field_from_column(&column)?.1.data_type().clone();
            let is_packed =
                outer.is_volatile || (holds_floats(&ty) && !is_only_compared(query, &column)?);
            outer.keys.push(if is_packed {
                self.packed_key(column, &ty)?
            } else {
                Key::plain(column)
            });
        }
        if outer.is_volatile {
            // Rows with the same keys are numbered. Each copy of the outer plan then has the same
            // keys and numbers, in whatever order it meets the rows.
            let keys = outer.own_keys().collect();
            let (rows, number) =
                self.number_rows(std::mem::take(&mut outer.rows), keys, Vec::new())?;
            let name = self.qualifier("__repeat");
            outer.rows = with_columns(rows, vec![number.value.expr.alias(&name)])?;
            outer.keys.push(Key::plain(Column::new_unqualified(name)));
        }
        Ok(())
    }

    /// Joins a lateral query to the rows that it reads.
    pub(super) fn join_lateral(
        &mut self,
        left: LogicalPlan,
        right: &LogicalPlan,
        kind: JoinType,
        on: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let mut outer = Outer::new(left);
        self.ask(&mut outer, right)?;
        let (right, keys) = self.keyed(right, &mut outer)?;
        let on = [outer.matching(outer.own_keys(), &keys)].into_iter().chain(on).collect();
        joined(outer.rows, right, kind, Some(balanced(on, Operator::And)))
    }

    /// Has aggregates computed for each outer row, and gives their values.
    pub(super) fn join_totals(
        &mut self,
        outer: &mut Outer,
        total: &Aggregate,
    ) -> Result<Vec<Expr>> {
        self.ask(outer, &LogicalPlan::Aggregate(total.clone()))?;
        let ((answer, keys), values) = self.totals(total, outer)?;
        outer.answers.push((answer, outer.matching(outer.own_keys(), &keys)));
        Ok(values)
    }

    /// The aggregates of each key that has rows, and their values after a left join, where others
    /// have none.
    fn totals(&mut self, total: &Aggregate, outer: &mut Outer) -> Result<(Keyed, Vec<Expr>)> {
        let (rows, keys) = self.keyed(&total.input, outer)?;
        let (mut calls, mut values) = (Vec::new(), Vec::new());
        for (call, field) in total.aggr_expr.iter().zip(total.schema.fields()) {
            let (call, name) = (outer.local(call, &keys)?.unalias(), self.qualifier("__total"));
            let value = Expr::Column(Column::new_unqualified(&name));
            values.push(match &call {
                Expr::AggregateFunction(call) => {
                    match call.func.default_value(field.data_type())? {
                        of_none if of_none.is_null() => value,
                        of_none => coalesce(vec![value, lit(of_none)]),
                    }
                }
                _ => value,
            });
            calls.push(call.alias(name));
        }
        let answer = Aggregate::try_new(Arc::new(rows), columns(&keys).collect(), calls)?;
        Ok(((LogicalPlan::Aggregate(answer), keys), values))
    }

    /// New names for the keys, and `values` under them.
    fn as_keys(&mut self, values: impl Iterator<Item = Expr>) -> (Vec<Expr>, Vec<Column>) {
        let named = values.map(|value| (value, self.qualifier("__key")));
        named.map(|(value, name)| (value.alias(&name), Column::new_unqualified(name))).unzip()
    }

    fn distinct_keys(&mut self, outer: &mut Outer) -> Result<Keyed> {
        if !outer.repeated {
            outer.rows = repeatable(std::mem::take(&mut outer.rows))?;
        }
        (outer.repeated, outer.has_null_keys) = (true, true);
        let mut relations = 0;
        outer.rows.apply(|_| {
            relations += 1;
            Ok(TreeNodeRecursion::Continue)
        })?;
        self.count_relations(relations)?;
        let (values, keys) = self.as_keys(outer.own_keys());
        Ok((
            LogicalPlanBuilder::from(projected(outer.rows.clone(), values)?).distinct()?.build()?,
            keys,
        ))
    }

    /// What `plan` gives for each key, with its columns under the names that they had.
    fn keyed(&mut self, plan: &LogicalPlan, outer: &mut Outer) -> Result<Keyed> {
        let reads_keys = |plan: &LogicalPlan| {
            plan.all_out_ref_exprs().iter().any(|expr| outer.position(expr).is_some())
                || (outer.is_volatile && is_volatile(plan))
        };
        if outer.keys.is_empty() {
            return Ok((plan.clone(), Vec::new()));
        }
        if !reads_keys(plan) {
            let (values, keys) = self.distinct_keys(outer)?;
            return Ok((joined(plan.clone(), values, JoinType::Inner, None)?, keys));
        }
        match plan {
            LogicalPlan::Filter(filter) => {
                if let Some(values) = outer.equated(filter).filter(|_| !reads_keys(&filter.input)) {
                    // The equalities stay, as `value = value`, which keeps NULL out of the keys.
                    let condition = substitute(filter.predicate.clone(), |key| {
                        Some(values[outer.position(key)?].clone())
                    })?;
                    let rows =
                        LogicalPlan::Filter(Filter::try_new(condition, filter.input.clone())?);
                    let (values, keys) = self.as_keys(values.into_iter());
                    return Ok((with_columns(rows, values)?, keys));
                }
                let (rows, keys) = self.keyed(&filter.input, outer)?;
                let condition = outer.local(&filter.predicate, &keys)?;
                Ok((LogicalPlan::Filter(Filter::try_new(condition, Arc::new(rows))?), keys))
            }
            LogicalPlan::Projection(list) => {
                let (rows, keys) = self.keyed(&list.input, outer)?;
                let exprs =
                    list.expr.iter().map(|expr| Ok(named_as(outer.local(expr, &keys)?, expr)));
                Ok((
                    projected(rows, exprs.chain(columns(&keys).map(Ok)).collect::<Result<_>>()?)?,
                    keys,
                ))
            }
            LogicalPlan::SubqueryAlias(table) => {
                let (rows, keys) = self.keyed(&table.input, outer)?;
                let keys = keys.iter().map(|key| key.with_relation(table.alias.clone())).collect();
                Ok((
                    LogicalPlan::SubqueryAlias(SubqueryAlias::try_new(
                        Arc::new(rows),
                        table.alias.clone(),
                    )?),
                    keys,
                ))
            }
            LogicalPlan::Aggregate(total) if total.group_expr.is_empty() => {
                let ((answer, own_keys), values) = self.totals(total, outer)?;
                let (all, keys) = self.distinct_keys(outer)?;
                let rows = joined(
                    all,
                    answer,
                    JoinType::Left,
                    Some(outer.matching(columns(&keys), &own_keys)),
                )?;
                let values = values
                    .into_iter()
                    .zip(total.schema.fields())
                    .map(|(value, field)| value.alias(field.name()));
                Ok((projected(rows, values.chain(columns(&keys)).collect())?, keys))
            }
            LogicalPlan::Aggregate(groups)
                if !matches!(groups.group_expr[0], Expr::GroupingSet(_)) =>
            {
                let (rows, keys) = self.keyed(&groups.input, outer)?;
                let local = |exprs: &[Expr]| -> Result<Vec<Expr>> {
                    exprs.iter().map(|expr| Ok(named_as(outer.local(expr, &keys)?, expr))).collect()
                };
                let by = local(&groups.group_expr)?.into_iter().chain(columns(&keys)).collect();
                Ok((
                    LogicalPlan::Aggregate(Aggregate::try_new(
                        Arc::new(rows),
                        by,
                        local(&groups.aggr_expr)?,
                    )?),
                    keys,
                ))
            }
            LogicalPlan::Window(window) => {
                let (rows, keys) = self.keyed(&window.input, outer)?;
                let calls = window.window_expr.iter().map(|old| {
                    let new = substitute(outer.local(old, &keys)?, |expr| {
                        let Expr::WindowFunction(mut call) = expr.clone() else { return None };
                        call.params.partition_by.extend(columns(&keys));
                        Some(Expr::WindowFunction(call))
                    });
                    Ok(named_as(new?, old))
                });
                Ok((
                    LogicalPlan::Window(Window::try_new(
                        calls.collect::<Result<_>>()?,
                        Arc::new(rows),
                    )?),
                    keys,
                ))
            }
            LogicalPlan::Sort(sort) => self.keyed(&sort.input, outer),
            LogicalPlan::Limit(limit) => self.keyed_limit(limit, outer),
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let (rows, keys) = self.keyed(input, outer)?;
                Ok((LogicalPlanBuilder::from(rows).distinct()?.build()?, keys))
            }
            LogicalPlan::Unnest(unnest) => {
                let (rows, keys) = self.keyed(&unnest.input, outer)?;
                let (lists, options) = (unnest.exec_columns.clone(), unnest.options.clone());
                Ok((
                    LogicalPlanBuilder::from(rows)
                        .unnest_columns_with_options(lists, options)?
                        .build()?,
                    keys,
                ))
            }
            LogicalPlan::Union(union) => {
                let (mut inputs, (_, names)) = (Vec::new(), self.as_keys(outer.own_keys()));
                for input in &union.inputs {
                    let ((rows, keys), own) = (self.keyed(input, outer)?, input.schema().columns());
                    let keys = columns(&keys).zip(&names).map(|(key, name)| key.alias(&name.name));
                    inputs.push(Arc::new(projected(rows, columns(&own).chain(keys).collect())?));
                }
                Ok((LogicalPlan::Union(Union::try_new_with_loose_types(inputs)?), names))
            }
            LogicalPlan::Join(join) if join.join_type != JoinType::Full => {
                // The side whose rows are kept must have the keys.
                let (left_reads, right_reads) = (reads_keys(&join.left), reads_keys(&join.right));
                let left_leads = match join.join_type {
                    JoinType::Inner => left_reads || !right_reads,
                    kind => {
                        matches!(kind, JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti)
                    }
                };
                let mut side = |plan: &LogicalPlan, is_keyed: bool| match is_keyed {
                    true => self.keyed(plan, outer),
                    false => Ok((plan.clone(), Vec::new())),
                };
                let (left, left_keys) = side(&join.left, left_leads || left_reads)?;
                let (right, right_keys) = side(&join.right, !left_leads || right_reads)?;
                let same_key = outer.matching(columns(&left_keys), &right_keys);
                let keys = if left_leads { left_keys } else { right_keys };
                let own =
                    join.filter.as_ref().map(|filter| outer.local(filter, &keys)).transpose()?;
                let (left, right, on) = (Arc::new(left), Arc::new(right), join.on.clone());
                let filter =
                    Some(balanced([same_key].into_iter().chain(own).collect(), Operator::And));
                let (kind, nulls) = (join.join_type, join.null_equality);
                let join =
                    Join::try_new(left, right, on, filter, kind, JoinConstraint::On, nulls, false)?;
                Ok((LogicalPlan::Join(join), keys))
            }
            LogicalPlan::Values(values) => {
                let fields: Vec<_> =
                    values.schema.fields().iter().map(|field| field.as_ref().clone()).collect();
                let rows = self.computed_rows(values.values.clone(), &fields)?;
                self.keyed(&rows.plan, outer)
            }
            _ => Err(unsupported(
                "a column of an outer query under a FULL JOIN, grouping sets or a recursive query",
            )),
        }
    }

    fn keyed_limit(&mut self, limit: &Limit, outer: &mut Outer) -> Result<Keyed> {
        let order = match limit.input.as_ref() {
            LogicalPlan::Projection(list) if matches!(*list.input, LogicalPlan::Sort(_)) => {
                let below =
                    LogicalPlan::Limit(Limit { input: list.input.clone(), ..limit.clone() });
                return self.keyed(&projected(below, list.expr.clone())?, outer);
            }
            LogicalPlan::Sort(sort) => sort.expr.clone(),
            _ => Vec::new(),
        };
        let (rows, keys) = self.keyed(&limit.input, outer)?;
        let (skip, fetch) =
            match (limit.get_skip_type()?, limit.get_fetch_type()?, &self.parameters) {
                (SkipType::Literal(skip), FetchType::Literal(fetch), _) => (skip as i64, fetch),
                (_, _, Parameters::Types(_)) => return Ok((rows, keys)),
                _ => return Err(unsupported("a LIMIT that is not a constant")),
            };
        let (rows, number) = self.number_rows(rows, columns(&keys).collect(), order)?;
        let last = fetch.map_or(i64::MAX, |fetch| skip.saturating_add(fetch as i64));
        let wanted = number.value.expr.between(lit(skip.saturating_add(1)), lit(last));
        Ok((LogicalPlan::Filter(Filter::try_new(wanted, Arc::new(rows))?), keys))
    }
}
