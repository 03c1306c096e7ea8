//! One SELECT, in SQL's order: FROM, WHERE, grouping, HAVING, windows, the select list, DISTINCT
//! and ORDER BY.

use std::sync::Arc;

use datafusion::logical_expr::utils::{find_aggregate_exprs, find_window_exprs};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, Sort, SortExpr, WindowFrame, lit,
};
use datafusion::sql::sqlparser::ast::{self, Distinct, OrderByKind, Value};

use super::aggregate::{Grouping, forbid_aggregates, misplaced_aggregate};
use super::call::Modifiers;
use super::plans::with_columns;
use super::relation::{Attribute, Relation, Typed, find};
use super::source_order::{TIE_BREAKER, order_aggregates};
use super::window::{Over, ordered, returns_set};
use super::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

/// The keys of ORDER BY, each as the position of an item.
pub type Order = Vec<(usize, ast::OrderByOptions)>;

/// What a SELECT computes from the rows that pass its WHERE, as expressions over those rows.
struct Clauses {
    /// The select list, and after it the keys of ORDER BY and DISTINCT ON that it lacks.
    items: Vec<Attribute>,
    /// How many of `items` are the select list's.
    shown: usize,
    /// `None` if the rows are not grouped.
    grouping: Option<Grouping>,
    having: Option<Expr>,
    qualify: Option<Expr>,
    order: Order,
    /// Positions in `items`.
    distinct_on: Vec<usize>,
}

impl Clauses {
    /// The expressions that are still to be computed.
    fn exprs(&mut self) -> Vec<&mut Expr> {
        let items = self.items.iter_mut().map(|item| &mut item.value.expr);
        items.chain(&mut self.qualify).chain(&mut self.having).collect()
    }

    fn returns_set(&self, position: usize) -> bool {
        returns_set(&self.items[position].value.expr)
    }
}

/// The output column that a number in ORDER BY or GROUP BY stands for.
pub fn position(key: &ast::Expr, count: usize, place: &str) -> Result<Option<usize>> {
    let ast::Expr::Value(ast::ValueWithSpan { value: Value::Number(number, _), .. }) = key else {
        return Ok(None);
    };
    match number.parse::<usize>() {
        Ok(position) if (1..=count).contains(&position) => Ok(Some(position - 1)),
        _ => Err(ErrorKind::InvalidColumnReference
            .error(format!("{place} position {number} is not in select list"))),
    }
}

impl Binder<'_> {
    /// Untyped items stay so in the result's columns, for a set operation or an INSERT to settle.
    pub(super) fn select(
        &mut self,
        select: &ast::Select,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        if select.into.is_some() {
            return Err(ErrorKind::SyntaxError.error("SELECT ... INTO is not allowed here"));
        }
        let from = self.from(&select.from)?;
        let from = self.mark_rows(from, select)?;
        self.within(from.columns.clone(), |binder| binder.select_from(from, select, order))
    }

    /// The condition of WHERE or ON.
    pub(super) fn condition(&mut self, condition: &ast::Expr, place: &str) -> Result<Expr> {
        let named_before = self.scope.named_aggregates;
        let mut condition = self.truth(condition, place)?;
        self.hand_out_aggregates(&mut condition)?;
        if returns_set(&condition) {
            return Err(unsupported(format!("a set-returning function in {place}")));
        }
        if !["HAVING", "QUALIFY"].contains(&place) {
            forbid_aggregates(&condition, place)?;
            if self.scope.named_aggregates > named_before {
                return Err(misplaced_aggregate(place));
            }
        }
        Ok(condition)
    }

    fn select_from(
        &mut self,
        mut from: Relation,
        select: &ast::Select,
        order: Option<&ast::OrderBy>,
    ) -> Result<Relation> {
        let mut source_order;
        (from.plan, source_order) = self.expose_order(from.plan)?;

        // The select list is bound first, since WHERE may use its aliases.
        self.define_windows(&select.named_window)?;
        self.scope.aggregates = Some(Vec::new());
        let items = self.select_list(select)?;
        let has_open_order = source_order.is_empty() || matches!(from.plan, LogicalPlan::Join(_));
        if order.is_none() && has_open_order && self.keeps_listed_order(&from.plan, &items) {
            from.plan = self.with_listed_order(from.plan, &mut source_order)?;
        }
        if let Some(condition) = &select.selection {
            let aggregates = self.scope.aggregates.take();
            let condition = self.condition(condition, "WHERE")?;
            self.scope.aggregates = aggregates;
            from = self.filtered(from, condition)?;
        }
        let mut clauses = self.clauses(select, items, order)?;
        let shown = &clauses.items[..clauses.shown];
        let untyped: Vec<_> =
            shown.iter().map(|item| item.value.untyped.then(|| item.value.clone())).collect();

        let is_distinct = select.distinct == Some(Distinct::Distinct);
        if !source_order.is_empty() {
            self.follow_source_order(&from.plan, &mut clauses, &source_order, is_distinct)?;
        }
        let plan = self.grouped(from.plan, &mut clauses)?;
        let plan = self.lift(plan, &mut clauses.exprs())?;
        let mut plan = self.compute_windows(plan, &mut clauses.exprs())?;
        if let Some(qualify) = clauses.qualify.take() {
            plan = Relation::of(plan).filter(qualify)?.plan;
        }

        let mut result = self.result(plan, clauses, is_distinct)?;
        for (column, untyped) in result.columns.iter_mut().zip(untyped) {
            column.untyped = untyped;
        }
        Ok(result)
    }

    /// Binds the clauses that follow WHERE, which may name the select list's `items`.
    fn clauses(
        &mut self,
        select: &ast::Select,
        mut items: Vec<Attribute>,
        order: Option<&ast::OrderBy>,
    ) -> Result<Clauses> {
        let shown = items.len();
        self.scope.outputs.clone_from(&items);
        let grouping = self.grouping(&select.group_by, &mut items)?;
        let having = select.having.as_ref().map(|having| self.condition(having, "HAVING"));
        let qualify = select.qualify.as_ref().map(|qualify| self.condition(qualify, "QUALIFY"));
        let order = self.order(order, &mut items)?;
        let mut distinct_on = Vec::new();
        if let Some(Distinct::On(keys)) = &select.distinct {
            for key in keys {
                distinct_on.push(self.output(key, &mut items, shown)?);
            }
        }
        for item in &mut items {
            self.hand_out_aggregates(&mut item.value.expr)?;
        }

        let mut clauses = Clauses {
            items,
            shown,
            grouping,
            having: having.transpose()?,
            qualify: qualify.transpose()?,
            order,
            distinct_on,
        };
        let has_aggregates = !find_aggregate_exprs(clauses.exprs().iter().map(|expr| &**expr))
            .is_empty()
            || self.scope.aggregates.as_ref().is_some_and(|handed_in| !handed_in.is_empty());
        if has_aggregates || self.scope.named_aggregates > 0 || clauses.having.is_some() {
            clauses.grouping.get_or_insert_with(|| vec![Vec::new()]);
        }
        Ok(clauses)
    }

    /// Gives the order of FROM's `rows` to whatever would show it in PostgreSQL.
    fn follow_source_order(
        &mut self,
        rows: &LogicalPlan,
        clauses: &mut Clauses,
        order: &[SortExpr],
        is_distinct: bool,
    ) -> Result<()> {
        if clauses.grouping.is_some() {
            return order_aggregates(&mut clauses.exprs(), order);
        }
        // A window with keys of its own sorts the rows anew.
        let windows = find_window_exprs(clauses.exprs().iter().map(|expr| &**expr));
        let is_sorted_anew = windows.iter().any(|window| match window {
            Expr::WindowFunction(call) => {
                !call.params.partition_by.is_empty() || !call.params.order_by.is_empty()
            }
            _ => false,
        });
        if clauses.order.is_empty() && !is_distinct && !is_sorted_anew {
            let mut keys = Vec::new();
            if windows.is_empty() {
                for key in order {
                    let value = Typed::new(key.expr.clone(), key.expr.get_type(rows.schema())?);
                    keys.push((value, key.asc, key.nulls_first));
                }
            } else {
                // A second sort could put rows that tie in another order than the windows saw.
                let over = Some(Over::new(Vec::new(), Vec::new(), WindowFrame::new(None)));
                let flags = Modifiers { over, ..Modifiers::default() };
                keys.push((self.reduce("row_number", Vec::new(), flags)?, true, false));
            }
            for (value, asc, nulls_first) in keys {
                let items = &mut clauses.items;
                let known = items.iter().position(|item| item.value.expr == value.expr);
                let position = known.unwrap_or_else(|| {
                    items.push(Attribute::new("__order", value));
                    items.len() - 1
                });
                let options =
                    ast::OrderByOptions { asc: Some(asc), nulls_first: Some(nulls_first) };
                clauses.order.push((position, options));
            }
        }
        if !windows.is_empty() {
            self.order_windows(rows, &mut clauses.exprs(), order)?;
        }
        Ok(())
    }

    /// GROUP BY and HAVING.
    fn grouped(&mut self, plan: LogicalPlan, clauses: &mut Clauses) -> Result<LogicalPlan> {
        let Some(mut sets) = clauses.grouping.take() else { return Ok(plan) };
        self.check_ranked_values(&sets)?;
        if let [keys] = &mut sets[..] {
            self.add_dependent_keys(keys, &clauses.exprs());
        }
        let mut handed_in = self.scope.aggregates.take().unwrap_or_default();
        let mut exprs = clauses.exprs();
        exprs.extend(handed_in.iter_mut().map(|(_, call)| call));
        let mut plan = self.group(plan, sets, &mut exprs)?;
        if !handed_in.is_empty() {
            let results = handed_in.into_iter().map(|(column, result)| result.alias(column.name));
            plan = with_columns(plan, results.collect())?;
        }

        let Some(having) = clauses.having.take() else { return Ok(plan) };
        forbid_aggregates(&having, "HAVING")?;
        Ok(self.filtered(Relation::of(plan), having)?.plan)
    }

    /// The select list, DISTINCT and ORDER BY.
    fn result(
        &mut self,
        mut plan: LogicalPlan,
        mut clauses: Clauses,
        is_distinct: bool,
    ) -> Result<Relation> {
        // A set is expanded after DISTINCT ON, unless it is among the keys.
        let mut keys = clauses.distinct_on.iter().chain(clauses.order.iter().map(|(key, _)| key));
        let expands_last = !keys.any(|&key| clauses.returns_set(key))
            && (0..clauses.shown).any(|position| clauses.returns_set(position));
        if expands_last {
            let keys = std::mem::take(&mut clauses.distinct_on);
            plan = self.first_of_each(plan, &clauses.items, &keys, &clauses.order)?;
        }
        let plan = if expands_last && !is_distinct && !clauses.order.is_empty() {
            self.expand_in_order(plan, &mut clauses)?
        } else {
            self.expand_sets(plan, &mut clauses.exprs(), false)?
        };
        let plan = self.draw_once(plan, &mut clauses.exprs())?;
        self.keep_clock_in_turn(&mut clauses.exprs())?;
        let mut result = Relation::project(plan, clauses.items)?;

        if is_distinct {
            if result.columns.len() > clauses.shown {
                let message =
                    "for SELECT DISTINCT, ORDER BY expressions must appear in select list";
                return Err(ErrorKind::InvalidColumnReference.error(message));
            }
            result = self.distinct(result)?;
        }
        result.plan =
            self.first_of_each(result.plan, &result.columns, &clauses.distinct_on, &clauses.order)?;
        self.sorted(result, &clauses.order, clauses.shown)
    }

    /// Expands the sets of a sorted SELECT, and adds the keys that keep each row's elements
    /// together and in their order.
    fn expand_in_order(&mut self, plan: LogicalPlan, clauses: &mut Clauses) -> Result<LogicalPlan> {
        // This sort only marks where the expansion starts. The rows are sorted after it.
        let start = Sort { expr: Vec::new(), input: Arc::new(plan), fetch: None };
        let plan = self.expand_sets(LogicalPlan::Sort(start), &mut clauses.exprs(), false)?;
        let (plan, keys) = self.expose_order(plan)?;
        for key in keys {
            let ty = key.expr.get_type(plan.schema())?;
            let options = ast::OrderByOptions { asc: None, nulls_first: None };
            clauses.order.push((clauses.items.len(), options));
            clauses.items.push(Attribute::new(TIE_BREAKER, Typed::new(key.expr, ty)));
        }
        Ok(plan)
    }

    /// DISTINCT ON, if there are any `keys`. They and `order` are positions in `items`.
    fn first_of_each(
        &mut self,
        plan: LogicalPlan,
        items: &[Attribute],
        keys: &[usize],
        order: &Order,
    ) -> Result<LogicalPlan> {
        if keys.is_empty() {
            return Ok(plan);
        }
        let partition_by = self.partition_keys(keys.iter().map(|&key| items[key].value.clone()))?;
        let order_by = self.keys_of(items, order)?;
        let (plan, number) = self.number_rows(plan, partition_by, order_by)?;
        Ok(Relation::of(plan).filter(number.value.expr.eq(lit(1_i64)))?.plan)
    }

    /// The keys of ORDER BY, as positions in `items`. One that is not among them is added.
    pub(super) fn order(
        &mut self,
        order: Option<&ast::OrderBy>,
        items: &mut Vec<Attribute>,
    ) -> Result<Order> {
        let shown = items.len();
        match order.map(|order| &order.kind) {
            None => Ok(Vec::new()),
            Some(OrderByKind::All(options)) => Ok((0..shown).map(|n| (n, *options)).collect()),
            Some(OrderByKind::Expressions(keys)) => keys
                .iter()
                .map(|key| Ok((self.output(&key.expr, items, shown)?, key.options)))
                .collect(),
        }
    }

    fn output(
        &mut self,
        key: &ast::Expr,
        items: &mut Vec<Attribute>,
        shown: usize,
    ) -> Result<usize> {
        let named = match key {
            ast::Expr::Identifier(name) => find(&items[..shown], None, &name.value)?,
            key => position(key, shown, "ORDER BY")?,
        };
        if let Some(position) = named {
            return Ok(position);
        }
        let key = self.item(key)?;
        Ok(items.iter().position(|item| item.value.expr == key.value.expr).unwrap_or_else(|| {
            items.push(key);
            items.len() - 1
        }))
    }

    fn keys_of(&mut self, items: &[Attribute], order: &Order) -> Result<Vec<SortExpr>> {
        order
            .iter()
            .map(|(n, options)| Ok(ordered(self.sort_key(items[*n].value.clone())?, options)))
            .collect()
    }

    /// Sorts a relation, and keeps its first `shown` columns.
    pub(super) fn sorted(
        &mut self,
        mut relation: Relation,
        order: &Order,
        shown: usize,
    ) -> Result<Relation> {
        if !order.is_empty() {
            let expr = self.keys_of(&relation.columns, order)?;
            relation.plan =
                LogicalPlan::Sort(Sort { expr, input: Arc::new(relation.plan), fetch: None });
        }
        if relation.plan.schema().fields().len() == shown {
            return Ok(relation);
        }
        relation.columns.truncate(shown);
        Relation::project(relation.plan, relation.columns)
    }
}
