//! Turns a query that reads an outer row into one that answers for every outer row at once.
//!
//! This is the unnesting of Neumann and Kemper's "Unnesting Arbitrary Queries". Take
//!
//! ```text
//! SELECT (SELECT max(grams) FROM jar WHERE shelf < s.id) FROM shelf s
//! ```
//!
//! 1. The outer columns that the subquery reads are its *keys*: here `s.id`.
//! 2. The keys enter at the bottom of the subquery's plan, as columns. `jar` is joined with the
//!    distinct values of `s.id`. Had the test been `shelf = s.id`, `shelf` itself would serve as
//!    the key, with no join.
//! 3. Each node above is rewritten to pass the keys on and to work on each key apart: the aggregate
//!    groups by them, a window is partitioned by them. `nodes.rs` has a rule for each kind of node.
//! 4. The result has an answer for each key, and is joined to the outer rows by the keys.

mod key;
mod nodes;

use std::sync::Arc;

use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::functions::core::expr_fn::coalesce;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{
    Aggregate, BinaryExpr, Expr, Filter, JoinType, LogicalPlan, LogicalPlanBuilder, Operator,
    binary_expr, lit,
};
use key::{Key, is_only_compared};

use super::Binder;
use super::compare::balanced;
use super::guards::{computes, is_risky};
use super::once::{is_volatile, repeatable};
pub use super::plans::joined;
use super::plans::{columns, projected, substitute, where_holds, with_columns};
use crate::cures::holds_floats;
use crate::error::Result;

/// A plan that gives a subquery's rows for every key, and its columns that hold the keys.
struct Keyed {
    rows: LogicalPlan,
    keys: Vec<Column>,
}

/// The rows that subqueries are answered for, and what is known of the subquery in hand.
pub struct Outer {
    rows: LogicalPlan,
    /// Whether `rows` is read more than once.
    is_repeated: bool,
    /// The answers so far, each with the condition that joins it to `rows`.
    answers: Vec<(LogicalPlan, Expr)>,

    keys: Vec<Key>,
    /// Whether a key may be NULL in the answers.
    has_null_keys: bool,
    /// Whether each outer row needs an answer of its own, as for a call of `random()`.
    is_volatile: bool,
    /// Whether the subquery may fail on rows that no outer row asks for, as a division may.
    can_fail: bool,
    /// Which of the rows need an answer, if not all do.
    pub guard: Option<Expr>,
    /// The recursive queries whose step is being rewritten, each with its last round's keyed rows.
    rounds: Vec<(String, Keyed)>,
}

impl Outer {
    pub fn new(rows: LogicalPlan) -> Self {
        Self {
            rows,
            is_repeated: false,
            answers: Vec::new(),
            keys: Vec::new(),
            has_null_keys: false,
            is_volatile: false,
            can_fail: false,
            guard: None,
            rounds: Vec::new(),
        }
    }

    pub fn has(&self, column: &Column) -> bool {
        self.rows.schema().has_column(column)
    }

    /// The rows with the answers beside them.
    pub fn finish(self) -> Result<LogicalPlan> {
        let join = |rows, (answer, on)| joined(rows, answer, JoinType::Left, Some(on));
        self.answers.into_iter().try_fold(self.rows, join)
    }

    /// The keys, as expressions over the outer rows.
    fn own_keys(&self) -> impl Iterator<Item = Expr> {
        self.keys.iter().map(Key::packed)
    }

    /// The condition that two lists of keys are the same.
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

    /// Which key an expression is, if it is one.
    fn position(&self, expr: &Expr) -> Option<usize> {
        let Expr::OuterReferenceColumn(_, column) = expr else { return None };
        self.keys.iter().position(|key| key.column == *column)
    }

    /// Whether the rows of a part of the subquery may differ from one key to the next.
    fn varies(&self, plan: &LogicalPlan) -> bool {
        let is_round = |node: &LogicalPlan| Ok(self.round(node).is_some());
        plan.all_out_ref_exprs().iter().any(|expr| self.position(expr).is_some())
            || (self.is_volatile && is_volatile(plan))
            || (!self.rounds.is_empty() && plan.exists(is_round).unwrap_or(true))
    }

    /// The keyed form of a scan of a recursive query's last round.
    fn round(&self, node: &LogicalPlan) -> Option<&Keyed> {
        let LogicalPlan::TableScan(scan) = node else { return None };
        let found = self.rounds.iter().find(|(name, _)| name == scan.table_name.table());
        found.map(|(_, round)| round)
    }

    /// For each key, what a filter says that it equals, if the keys may be taken from there.
    fn equated(&self, filter: &Filter) -> Option<Vec<Expr>> {
        if self.keys.iter().any(Key::is_packed) || self.varies(&filter.input) {
            return None;
        }
        let mut found = vec![None; self.keys.len()];
        for term in split_conjunction(&filter.predicate) {
            let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = term else {
                continue;
            };
            for (key, value) in [(left, right), (right, left)] {
                if let Some(position) = self.position(key)
                    && !value.contains_outer()
                    && !value.is_volatile()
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

impl Binder<'_> {
    /// Joins a lateral query to the rows that it reads.
    pub(super) fn join_lateral(
        &mut self,
        left: LogicalPlan,
        right: &LogicalPlan,
        kind: JoinType,
        on: Option<Expr>,
    ) -> Result<LogicalPlan> {
        let mut outer = Outer::new(left);
        self.find_keys(&mut outer, right)?;
        let answer = self.keyed(right, &mut outer)?;
        let same_key = outer.matching(outer.own_keys(), &answer.keys);
        let on = balanced([same_key].into_iter().chain(on).collect(), Operator::And);
        joined(outer.rows, answer.rows, kind, Some(on))
    }

    /// Has aggregates computed for each outer row, and gives their values.
    pub(super) fn join_totals(
        &mut self,
        outer: &mut Outer,
        total: &Aggregate,
    ) -> Result<Vec<Expr>> {
        self.find_keys(outer, &LogicalPlan::Aggregate(total.clone()))?;
        let (answer, values) = self.totals(total, outer)?;
        let same_key = outer.matching(outer.own_keys(), &answer.keys);
        outer.answers.push((answer.rows, same_key));
        Ok(values)
    }

    /// Step 1, for the next subquery.
    fn find_keys(&mut self, outer: &mut Outer, query: &LogicalPlan) -> Result<()> {
        let read = outer_columns(query, outer.rows.schema());
        outer.is_volatile = !read.is_empty() && is_volatile(query);
        outer.can_fail = computes(query, is_risky);
        outer.has_null_keys = false;

        outer.keys.clear();
        for column in read {
            let (_, field) = outer.rows.schema().qualified_field_from_column(&column)?;
            let ty = field.data_type().clone();
            let shows_sign = holds_floats(&ty) && !is_only_compared(query, &column)?;
            outer.keys.push(match outer.is_volatile || shows_sign {
                true => self.packed_key(column, &ty)?,
                false => Key::plain(column),
            });
        }

        if outer.is_volatile {
            // Rows with the same keys are numbered. Each copy of the outer plan then has the same
            // keys and numbers, in whatever order it meets the rows.
            // So none may be left out.
            outer.guard = None;
            let keys = outer.own_keys().collect();
            let rows = std::mem::take(&mut outer.rows);
            let (rows, number) = self.number_rows(rows, keys, Vec::new())?;
            let name = self.qualifier("__repeat");
            outer.rows = with_columns(rows, vec![number.value.expr.alias(&name)])?;
            outer.keys.push(Key::plain(Column::new_unqualified(name)));
        }
        Ok(())
    }

    /// The distinct keys of the outer rows, from a second copy of their plan.
    fn distinct_keys(&mut self, outer: &mut Outer) -> Result<Keyed> {
        if !outer.is_repeated {
            outer.rows = repeatable(std::mem::take(&mut outer.rows))?;
        }
        outer.is_repeated = true;
        outer.has_null_keys = true;

        let mut copied = 0;
        outer.rows.apply(|_| {
            copied += 1;
            Ok(TreeNodeRecursion::Continue)
        })?;
        self.count_relations(copied)?;

        let (values, keys) = self.as_keys(outer.own_keys());
        let rows = outer.guard.iter().cloned().try_fold(outer.rows.clone(), where_holds)?;
        let rows = LogicalPlanBuilder::from(projected(rows, values)?);
        Ok(Keyed { rows: rows.distinct()?.build()?, keys })
    }

    /// The aggregates of each key that has rows, and their values after a left join.
    ///
    /// A key that has no rows is missing from the answer. Its `count` must still be 0, not NULL.
    fn totals(&mut self, total: &Aggregate, outer: &mut Outer) -> Result<(Keyed, Vec<Expr>)> {
        let Keyed { rows, keys } = self.keyed(&total.input, outer)?;
        let mut calls = Vec::new();
        let mut values = Vec::new();
        for (call, field) in total.aggr_expr.iter().zip(total.schema.fields()) {
            let call = outer.local(call, &keys)?.unalias();
            let name = self.qualifier("__total");
            let mut value = Expr::Column(Column::new_unqualified(&name));
            if let Expr::AggregateFunction(call) = &call {
                let of_no_rows = call.func.default_value(field.data_type())?;
                if !of_no_rows.is_null() {
                    value = coalesce(vec![value, lit(of_no_rows)]);
                }
            }
            values.push(value);
            calls.push(call.alias(name));
        }
        let answer = Aggregate::try_new(Arc::new(rows), columns(&keys).collect(), calls)?;
        Ok((Keyed { rows: LogicalPlan::Aggregate(answer), keys }, values))
    }

    /// `values` under new names, and the columns of those names.
    fn as_keys(&mut self, values: impl Iterator<Item = Expr>) -> (Vec<Expr>, Vec<Column>) {
        let named = values.map(|value| (value, self.qualifier("__key")));
        named.map(|(value, name)| (value.alias(&name), Column::new_unqualified(name))).unzip()
    }
}
