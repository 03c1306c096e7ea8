//! How each kind of node is made to work on every key apart: steps 2 and 3 of the rewrite.

use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use datafusion::common::Column;
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::functions_aggregate::expr_fn::{count, grouping};
use datafusion::logical_expr::utils::split_conjunction_owned;
use datafusion::logical_expr::{
    Aggregate, Distinct, Expr, FetchType, Filter, GroupingSet, Join, JoinConstraint, JoinType,
    Limit, LogicalPlan, LogicalPlanBuilder, Operator, RecursiveQuery, SkipType, SubqueryAlias,
    Union, Window, lit,
};

use super::{Keyed, Outer, is_risky};
use crate::binder::aggregate::without_repeats;
use crate::binder::compare::balanced;
use crate::binder::lift::needs_lifting;
use crate::binder::plans::{columns, joined, projected, substitute, where_holds, with_columns};
use crate::binder::recursive::{last_round, recursive_query};
use crate::binder::{Binder, Parameters, unsupported};
use crate::cures::{any_can_fail, only_where};
use crate::error::Result;

impl Keyed {
    /// A part that is the same for every key, and so needs none.
    fn without_keys(plan: &LogicalPlan) -> Self {
        Self { rows: plan.clone(), keys: Vec::new() }
    }

    /// The columns that `original` has, and after them the keys, under the given names.
    fn in_shape_of(self, original: &LogicalPlan, names: &[Column]) -> Result<LogicalPlan> {
        let own = original.schema().columns();
        let keys = columns(&self.keys).zip(names).map(|(key, name)| key.alias(&name.name));
        projected(self.rows, columns(&own).chain(keys).collect())
    }
}

impl Outer {
    /// Expressions that read `keys`, each under the name by which the nodes above know it.
    fn local_list(&self, exprs: &[Expr], keys: &[Column]) -> Result<Vec<Expr>> {
        exprs.iter().map(|expr| Ok(named_as(self.local(expr, keys)?, expr))).collect()
    }
}

/// Whether a term of a subquery's filter may be computed only for rows that match an outer row. One
/// that reads that row itself and can only overflow may be the key of the join, so it does not wait.
fn waits_for_keys(term: &Expr) -> bool {
    is_risky(term) && (!term.contains_outer() || any_can_fail(term))
}

fn named_as(new: Expr, old: &Expr) -> Expr {
    let keeps_name = new == *old || matches!(new, Expr::Alias(_));
    if keeps_name { new } else { new.alias(old.schema_name().to_string()) }
}

impl Binder<'_> {
    /// What `plan` gives for each key, with its columns under the names that they had.
    pub(super) fn keyed(&mut self, plan: &LogicalPlan, outer: &mut Outer) -> Result<Keyed> {
        if outer.keys.is_empty() {
            return Ok(Keyed::without_keys(plan));
        }
        if let Some(round) = outer.round(plan) {
            // A step may read its last round twice, so each scan has its own names for the keys.
            let (values, keys) = self.as_keys(columns(&round.keys));
            let list = columns(&plan.schema().columns()).chain(values).collect();
            return Ok(Keyed { rows: projected(round.rows.clone(), list)?, keys });
        }
        if !outer.varies(plan) {
            // The bottom: every key has the same rows.
            let all = self.distinct_keys(outer)?;
            let rows = joined(plan.clone(), all.rows, JoinType::Inner, None)?;
            return Ok(Keyed { rows, keys: all.keys });
        }
        match plan {
            LogicalPlan::Filter(filter) => self.keyed_filter(filter, outer),
            LogicalPlan::Aggregate(groups) => self.keyed_aggregate(groups, outer),
            LogicalPlan::Window(window) => self.keyed_window(window, outer),
            LogicalPlan::Limit(limit) => self.keyed_limit(limit, outer),
            LogicalPlan::Union(union) => self.keyed_union(union, outer),
            LogicalPlan::Join(join) => self.keyed_join(join, outer),
            LogicalPlan::RecursiveQuery(query) => self.keyed_recursion(query, outer),
            // An order matters only to a limit, which looks for it by itself.
            LogicalPlan::Sort(sort) => self.keyed(&sort.input, outer),
            LogicalPlan::Values(values) => {
                let fields = values.schema.fields().iter().map(|field| Field::clone(field));
                let rows =
                    self.computed_rows(values.values.clone(), &fields.collect::<Vec<_>>())?;
                self.keyed(&rows.plan, outer)
            }

            // The rest only pass the keys on.
            LogicalPlan::Projection(list) => {
                let Keyed { rows, keys } = self.keyed(&list.input, outer)?;
                let mut exprs = outer.local_list(&list.expr, &keys)?;
                exprs.extend(columns(&keys));
                Ok(Keyed { rows: projected(rows, exprs)?, keys })
            }
            LogicalPlan::SubqueryAlias(table) => {
                let Keyed { rows, keys } = self.keyed(&table.input, outer)?;
                let keys = keys.iter().map(|key| key.with_relation(table.alias.clone())).collect();
                let rows = SubqueryAlias::try_new(Arc::new(rows), table.alias.clone())?;
                Ok(Keyed { rows: LogicalPlan::SubqueryAlias(rows), keys })
            }
            LogicalPlan::Distinct(Distinct::All(input)) => {
                let Keyed { rows, keys } = self.keyed(input, outer)?;
                Ok(Keyed { rows: LogicalPlanBuilder::from(rows).distinct()?.build()?, keys })
            }
            LogicalPlan::Unnest(unnest) => {
                let Keyed { rows, keys } = self.keyed(&unnest.input, outer)?;
                let rows = LogicalPlanBuilder::from(rows).unnest_columns_with_options(
                    unnest.exec_columns.clone(),
                    unnest.options.clone(),
                )?;
                Ok(Keyed { rows: rows.build()?, keys })
            }
            _ => Err(unsupported("a column of an outer query in this place")),
        }
    }

    fn keyed_filter(&mut self, filter: &Filter, outer: &mut Outer) -> Result<Keyed> {
        // `shelf = s.id` makes `shelf` the key. The equality stays, as `shelf = shelf`, which keeps
        // NULL out of the keys.
        let equated = outer.equated(filter);
        let has_null_keys = outer.has_null_keys || equated.is_none();
        if let Some(values) = equated.filter(|_| !outer.can_fail) {
            let value_of = |key: &Expr| Some(values[outer.position(key)?].clone());
            let condition = substitute(filter.predicate.clone(), value_of)?;
            let rows = where_holds(filter.input.as_ref().clone(), condition)?;
            let (values, keys) = self.as_keys(values.into_iter());
            return Ok(Keyed { rows: with_columns(rows, values)?, keys });
        }

        // In `shelf = s.id AND a / b > 1` the optimizer would test the quotient first, on every
        // jar.
        let terms = split_conjunction_owned(filter.predicate.clone());
        let (risky, mut terms): (Vec<_>, Vec<_>) = terms.into_iter().partition(waits_for_keys);
        let guards: Vec<Expr> = terms
            .iter()
            .filter(|term| term.contains_outer() && !term.is_volatile())
            .cloned()
            .collect();
        terms.extend(risky.into_iter().map(|term| {
            if guards.is_empty() || needs_lifting(&term) {
                return term;
            }
            only_where(balanced(guards.clone(), Operator::And), term)
        }));

        let Keyed { rows, keys } = self.keyed(&filter.input, outer)?;
        outer.has_null_keys &= has_null_keys;
        let condition = outer.local(&balanced(terms, Operator::And), &keys)?;
        Ok(Keyed { rows: where_holds(rows, condition)?, keys })
    }

    fn keyed_aggregate(&mut self, groups: &Aggregate, outer: &mut Outer) -> Result<Keyed> {
        match groups.group_expr[..] {
            // With no GROUP BY there is a row for every key, also for one that has no rows.
            [] => {
                let (answer, values) = self.totals(groups, outer)?;
                let Keyed { rows: all, keys } = self.distinct_keys(outer)?;
                let same_key = outer.matching(columns(&keys), &answer.keys);
                let rows = joined(all, answer.rows, JoinType::Left, Some(same_key))?;
                let values = values.into_iter().zip(groups.schema.fields());
                let values = values.map(|(value, field)| value.alias(field.name()));
                Ok(Keyed { rows: projected(rows, values.chain(columns(&keys)).collect())?, keys })
            }
            [Expr::GroupingSet(GroupingSet::GroupingSets(ref sets))] => {
                self.keyed_sets(groups, sets, outer)
            }
            _ => {
                let Keyed { rows, keys } = self.keyed(&groups.input, outer)?;
                let mut by = outer.local_list(&groups.group_expr, &keys)?;
                by.extend(columns(&keys));
                let calls = outer.local_list(&groups.aggr_expr, &keys)?;
                let rows = Aggregate::try_new(Arc::new(rows), by, calls)?;
                Ok(Keyed { rows: LogicalPlan::Aggregate(rows), keys })
            }
        }
    }

    /// Each grouping set gets the keys too.
    ///
    /// The empty set has a row even for a key that has none. So each such key is given a dummy row,
    /// which the aggregates skip, and the groups that it forms in the other sets are dropped.
    fn keyed_sets(
        &mut self,
        groups: &Aggregate,
        sets: &[Vec<Expr>],
        outer: &mut Outer,
    ) -> Result<Keyed> {
        let input = self.keyed(&groups.input, outer)?;
        let is_real = Column::new_unqualified(self.qualifier("__real"));
        let real_rows = with_columns(input.rows, vec![lit(true).alias(&is_real.name)])?;
        let Keyed { rows: all, keys } = self.distinct_keys(outer)?;
        let same_key = outer.matching(columns(&keys), &input.keys);
        let rows = joined(all, real_rows, JoinType::Left, Some(same_key))?;
        let is_real = Expr::Column(is_real);

        let mut keyed_sets = Vec::new();
        for set in sets {
            keyed_sets
                .push(outer.local_list(set, &keys)?.into_iter().chain(columns(&keys)).collect());
        }
        let skipping_dummies = |expr: &Expr| match expr.clone() {
            Expr::AggregateFunction(mut call) if call.func.name() != "grouping" => {
                let own = call.params.filter.take();
                let filter = own.map_or(is_real.clone(), |own| is_real.clone().and(*own));
                call.params.filter = Some(Box::new(filter));
                Some(Expr::AggregateFunction(call))
            }
            _ => None,
        };
        let mut calls = Vec::new();
        for call in &groups.aggr_expr {
            calls.push(named_as(substitute(outer.local(call, &keys)?, skipping_dummies)?, call));
        }

        // A group stays if it has a real row, or if it is of the empty set.
        let mut computed = |call: Expr| {
            let name = self.qualifier("__group");
            calls.push(call.alias(&name));
            Expr::Column(Column::new_unqualified(name))
        };
        let mut stays = computed(count(is_real.clone())).gt(lit(0_i64));
        if sets.iter().any(Vec::is_empty) {
            let own_keys = without_repeats(outer.local_list(&sets.concat(), &keys)?);
            let left_out = own_keys.into_iter().map(|key| computed(grouping(key)).eq(lit(1)));
            stays = stays.or(balanced(left_out.collect(), Operator::And));
        }
        let by = vec![Expr::GroupingSet(GroupingSet::GroupingSets(keyed_sets))];
        let rows = LogicalPlan::Aggregate(Aggregate::try_new(Arc::new(rows), by, calls)?);
        Ok(Keyed { rows: where_holds(rows, stays)?, keys })
    }

    /// Each window is partitioned by the keys too.
    fn keyed_window(&mut self, window: &Window, outer: &mut Outer) -> Result<Keyed> {
        let Keyed { rows, keys } = self.keyed(&window.input, outer)?;
        let partitioned = |expr: &Expr| {
            let Expr::WindowFunction(mut call) = expr.clone() else { return None };
            call.params.partition_by.extend(columns(&keys));
            Some(Expr::WindowFunction(call))
        };
        let mut calls = Vec::new();
        for call in &window.window_expr {
            calls.push(named_as(substitute(outer.local(call, &keys)?, partitioned)?, call));
        }
        Ok(Keyed { rows: LogicalPlan::Window(Window::try_new(calls, Arc::new(rows))?), keys })
    }

    /// `OFFSET 1 LIMIT 2` becomes `row_number() OVER (PARTITION BY keys ...) BETWEEN 2 AND 3`.
    fn keyed_limit(&mut self, limit: &Limit, outer: &mut Outer) -> Result<Keyed> {
        let order = match limit.input.as_ref() {
            // The limit moves below a projection that drops the sort's columns.
            LogicalPlan::Projection(list) if matches!(*list.input, LogicalPlan::Sort(_)) => {
                let below =
                    LogicalPlan::Limit(Limit { input: list.input.clone(), ..limit.clone() });
                return self.keyed(&projected(below, list.expr.clone())?, outer);
            }
            LogicalPlan::Sort(sort) => sort.expr.clone(),
            _ => Vec::new(),
        };
        let input = self.keyed(&limit.input, outer)?;
        let (skip, fetch) = match (limit.get_skip_type()?, limit.get_fetch_type()?) {
            (SkipType::Literal(skip), FetchType::Literal(fetch)) => (skip as i64, fetch),
            // A statement that is only being described needs no limit.
            _ if matches!(self.parameters, Parameters::Types(_)) => return Ok(input),
            _ => return Err(unsupported("a LIMIT that is not a constant")),
        };

        let (rows, number) = self.number_rows(input.rows, columns(&input.keys).collect(), order)?;
        let last = fetch.map_or(i64::MAX, |fetch| skip.saturating_add(fetch as i64));
        let wanted = number.value.expr.between(lit(skip.saturating_add(1)), lit(last));
        Ok(Keyed { rows: where_holds(rows, wanted)?, keys: input.keys })
    }

    fn keyed_union(&mut self, union: &Union, outer: &mut Outer) -> Result<Keyed> {
        let (_, keys) = self.as_keys(outer.own_keys());
        let mut branches = Vec::new();
        for branch in &union.inputs {
            branches.push(Arc::new(self.keyed(branch, outer)?.in_shape_of(branch, &keys)?));
        }
        Ok(Keyed { rows: LogicalPlan::Union(Union::try_new_with_loose_types(branches)?), keys })
    }

    /// A side whose rows are kept must have the keys. The other has them if it varies with them,
    /// and then only rows of the same key are paired.
    fn keyed_join(&mut self, join: &Join, outer: &mut Outer) -> Result<Keyed> {
        let left_varies = outer.varies(&join.left);
        let right_varies = outer.varies(&join.right);
        let (left_leads, right_leads) = match join.join_type {
            JoinType::Inner => (left_varies || !right_varies, right_varies && !left_varies),
            JoinType::Left | JoinType::LeftSemi | JoinType::LeftAnti => (true, false),
            JoinType::Full => (true, true),
            _ => (false, true),
        };
        let mut side = |plan: &LogicalPlan, has_keys: bool| match has_keys {
            true => self.keyed(plan, outer),
            false => Ok(Keyed::without_keys(plan)),
        };
        let left = side(&join.left, left_leads || left_varies)?;
        let right = side(&join.right, right_leads || right_varies)?;

        let keys = if left_leads { &left.keys } else { &right.keys };
        let mut terms = vec![outer.matching(columns(&left.keys), &right.keys)];
        terms.extend(join.filter.as_ref().map(|own| outer.local(own, keys)).transpose()?);
        let rows = LogicalPlan::Join(Join::try_new(
            Arc::new(left.rows),
            Arc::new(right.rows),
            join.on.clone(),
            Some(balanced(terms, Operator::And)),
            join.join_type,
            JoinConstraint::On,
            join.null_equality,
            false,
        )?);
        if join.join_type != JoinType::Full {
            return Ok(Keyed { rows, keys: keys.clone() });
        }

        // A row of a full join has its keys from whichever side is there.
        let either = columns(&left.keys).zip(columns(&right.keys));
        let (values, keys) = self.as_keys(either.map(|(left, right)| coalesce(vec![left, right])));
        Ok(Keyed { rows: with_columns(rows, values)?, keys })
    }

    /// The keys become further columns of the recursion, which each round hands to the next.
    fn keyed_recursion(&mut self, query: &RecursiveQuery, outer: &mut Outer) -> Result<Keyed> {
        let (_, keys) = self.as_keys(outer.own_keys());
        let start =
            self.keyed(&query.static_term, outer)?.in_shape_of(&query.static_term, &keys)?;

        let rows = last_round(&query.name, &start)?;
        let round_keys = rows.schema().columns().split_off(query.schema.fields().len());
        outer.rounds.push((query.name.clone(), Keyed { rows, keys: round_keys }));
        let step = self.keyed(&query.recursive_term, outer);
        outer.rounds.pop();
        let step = step?.in_shape_of(&query.recursive_term, &keys)?;

        let rows = recursive_query(query.name.clone(), start, step, query.is_distinct)?;
        Ok(Keyed { rows, keys })
    }
}
