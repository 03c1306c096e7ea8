//! Window definitions, and the plan nodes that compute window functions and set-returning
//! functions.

use std::collections::HashSet;
use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, NullHandling, UnnestOptions};
use datafusion::logical_expr::utils::find_window_exprs;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Projection, SortExpr, Window, WindowFrame,
};
use datafusion::sql::sqlparser::ast::{self, NamedWindowExpr, WindowType};

use super::Binder;
use super::aggregate::{distinctly_named, field_names, replace};
use super::call::Modifiers;
use super::plans::with_columns;
use super::relation::{Attribute, Typed, same_name};
use crate::error::{ErrorKind, Result};

/// The window of a call.
#[derive(Clone)]
pub struct Over {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortExpr>,
    pub frame: WindowFrame,
    /// The keys at which a RANGE frame starts and ends, where `frame` leaves that open.
    pub edges: [Option<Expr>; 2],
}

impl Over {
    pub fn new(partition_by: Vec<Expr>, order_by: Vec<SortExpr>, frame: WindowFrame) -> Self {
        Self { partition_by, order_by, frame, edges: [None, None] }
    }

    pub fn has_edges(&self) -> bool {
        self.edges.iter().any(Option::is_some)
    }
}

impl Binder<'_> {
    pub(super) fn sort_keys(&mut self, keys: &[ast::OrderByExpr]) -> Result<Vec<SortExpr>> {
        let bound = keys.iter().map(|key| {
            let value = self.expression(&key.expr)?;
            Ok(ordered(self.sort_key(value)?, &key.options))
        });
        bound.collect()
    }

    /// Brings the windows of a WINDOW clause into reach.
    pub(super) fn define_windows(&mut self, windows: &[ast::NamedWindowDefinition]) -> Result<()> {
        let mut names = HashSet::new();
        if let Some(again) = windows.iter().find(|it| !names.insert(it.0.value.to_lowercase())) {
            let message = format!("window \"{}\" is already defined", again.0.value);
            return Err(ErrorKind::WindowingError.error(message));
        }
        self.scope.windows = windows.to_vec();
        Ok(())
    }

    pub(super) fn over(&mut self, window: &WindowType) -> Result<Over> {
        let (mut specifications, mut base) = match window {
            WindowType::WindowSpec(own) => (vec![own.clone()], own.window_name.clone()),
            WindowType::NamedWindow(name) => (Vec::new(), Some(name.clone())),
        };
        // A window builds only on one defined before it.
        let mut earlier = &self.scope.windows[..];
        while let Some(name) = base {
            let position = earlier.iter().position(|named| same_name(&named.0.value, &name.value));
            let missing = || {
                ErrorKind::UndefinedObject
                    .error(format!("window \"{}\" does not exist", name.value))
            };
            let position = position.ok_or_else(missing)?;
            base = match &earlier[position].1 {
                NamedWindowExpr::NamedWindow(name) => Some(name.clone()),
                NamedWindowExpr::WindowSpec(named) => {
                    specifications.push(named.clone());
                    named.window_name.clone()
                }
            };
            earlier = &earlier[..position];
        }
        let orders = specifications.iter().filter(|window| !window.order_by.is_empty());
        let frames = specifications.iter().filter(|window| window.window_frame.is_some());
        if orders.count() > 1 || frames.count() > 1 {
            let message = "cannot override the ORDER BY or the frame of a named window";
            return Err(ErrorKind::WindowingError.error(message));
        }

        let partition_by =
            self.expressions(specifications.iter().flat_map(|window| &window.partition_by))?;
        let keys =
            specifications.iter().map(|window| &window.order_by[..]).find(|keys| !keys.is_empty());
        let keys = keys.unwrap_or_default().to_vec();
        let values = self.expressions(keys.iter().map(|key| &key.expr))?;
        let mut frame = match specifications.iter().find_map(|window| window.window_frame.as_ref())
        {
            Some(frame) => self.frame(frame, &values)?,
            None => WindowFrame::new((!keys.is_empty()).then_some(false)),
        };
        let edges = match (&keys[..], &values[..]) {
            ([key], [value]) => {
                self.computed_edges(value, &mut frame, key.options.asc != Some(false))?
            }
            _ => [None, None],
        };
        let mut order_by = Vec::new();
        for (key, value) in keys.iter().zip(values) {
            order_by.push(ordered(self.frame_key(value, &frame)?, &key.options));
        }
        frame.regularize_order_bys(&mut order_by)?;
        Ok(Over { partition_by: self.partition_keys(partition_by)?, order_by, frame, edges })
    }

    pub(super) fn partition_keys(
        &mut self,
        keys: impl IntoIterator<Item = Typed>,
    ) -> Result<Vec<Expr>> {
        keys.into_iter().map(|key| self.sort_key(key)).collect()
    }

    /// Numbers the rows of each partition from 1, and gives the plan and that number.
    pub(super) fn number_rows(
        &mut self,
        plan: LogicalPlan,
        partition_by: Vec<Expr>,
        order_by: Vec<SortExpr>,
    ) -> Result<(LogicalPlan, Attribute)> {
        let (plan, number) = self.rank_rows(plan, "row_number", partition_by, order_by)?;
        Ok((plan, Attribute::new("row_number", number)))
    }

    /// Computes `row_number` or `rank`, and gives the plan and that number.
    pub(super) fn rank_rows(
        &mut self,
        plan: LogicalPlan,
        function: &str,
        partition_by: Vec<Expr>,
        order_by: Vec<SortExpr>,
    ) -> Result<(LogicalPlan, Typed)> {
        let frame = WindowFrame::new((!order_by.is_empty()).then_some(true));
        let over = Some(Over::new(partition_by, order_by, frame));
        let mut number =
            self.reduce(function, Vec::new(), Modifiers { over, ..Modifiers::default() })?;
        Ok((self.compute_windows(plan, &mut [&mut number.expr])?, number))
    }

    /// Computes the window functions in `exprs`, and leaves columns in their place.
    pub(super) fn compute_windows(
        &mut self,
        mut plan: LogicalPlan,
        exprs: &mut [&mut Expr],
    ) -> Result<LogicalPlan> {
        let mut pending = find_window_exprs(exprs.iter().map(|expr| &**expr));
        let keys = |call: &Expr| match call {
            Expr::WindowFunction(call) => {
                Some((call.params.partition_by.clone(), call.params.order_by.clone()))
            }
            _ => None,
        };
        while let Some(first) = pending.first().map(keys) {
            let calls: Vec<Expr> = pending.extract_if(.., |call| keys(call) == first).collect();
            let mut own_calls = calls.clone();
            plan = self.with_key_columns(plan, &mut own_calls)?;
            let before = plan.schema().fields().len();
            let named = distinctly_named(&own_calls, &mut field_names(&plan));
            plan = LogicalPlan::Window(Window::try_new(named, Arc::new(plan))?);
            replace(exprs, &calls, &plan.schema().columns()[before..])?;
        }
        Ok(plan)
    }

    /// Makes a column of each computed key of some window functions. DataFusion can lose sight of
    /// an order by an expression, and then fails.
    fn with_key_columns(&mut self, plan: LogicalPlan, calls: &mut [Expr]) -> Result<LogicalPlan> {
        let mut computed: Vec<(Expr, String)> = Vec::new();
        for call in calls {
            let Expr::WindowFunction(call) = call else { continue };
            let params = &mut call.params;
            for key in params
                .partition_by
                .iter_mut()
                .chain(params.order_by.iter_mut().map(|key| &mut key.expr))
            {
                if matches!(key, Expr::Column(_) | Expr::Literal(..)) {
                    continue;
                }
                let position =
                    computed.iter().position(|(known, _)| known == key).unwrap_or_else(|| {
                        computed.push((key.clone(), self.qualifier("__window_key")));
                        computed.len() - 1
                    });
                *key = Expr::Column(Column::new_unqualified(&computed[position].1));
            }
        }
        if computed.is_empty() {
            return Ok(plan);
        }
        with_columns(plan, computed.into_iter().map(|(key, name)| key.alias(name)).collect())
    }

    /// Expands the `unnest` calls in `exprs`, side by side, and leaves columns in their place.
    pub(super) fn expand_sets(
        &mut self,
        mut plan: LogicalPlan,
        exprs: &mut [&mut Expr],
        keep_empty: bool,
    ) -> Result<LogicalPlan> {
        loop {
            let mut calls: Vec<Expr> = Vec::new();
            for expr in exprs.iter() {
                expr.apply(|expr| {
                    if matches!(expr, Expr::Unnest(call) if !returns_set(&call.expr))
                        && !calls.contains(expr)
                    {
                        calls.push(expr.clone());
                    }
                    Ok(TreeNodeRecursion::Continue)
                })?;
            }
            if calls.is_empty() {
                return Ok(plan);
            }
            let mut projected: Vec<Expr> =
                plan.schema().columns().into_iter().map(Expr::Column).collect();
            let mut lists = Vec::new();
            for call in &calls {
                let Expr::Unnest(call) = call else { continue };
                let name = self.qualifier("__unnest");
                projected.push(call.expr.clone().alias(&name));
                lists.push(Column::new_unqualified(name));
            }
            let empty =
                if keep_empty { NullHandling::PreserveAndExpandEmpty } else { NullHandling::Drop };
            plan = LogicalPlanBuilder::from(LogicalPlan::Projection(Projection::try_new(
                projected,
                Arc::new(plan),
            )?))
            .unnest_columns_with_options(
                lists.clone(),
                UnnestOptions::new().with_null_handling(empty),
            )?
            .build()?;
            replace(exprs, &calls, &lists)?;
        }
    }
}

pub fn returns_set(expr: &Expr) -> bool {
    expr.exists(|expr| Ok(matches!(expr, Expr::Unnest(_)))).unwrap_or(false)
}

pub fn ordered(key: Expr, options: &ast::OrderByOptions) -> SortExpr {
    let ascending = options.asc.unwrap_or(true);
    key.sort(ascending, options.nulls_first.unwrap_or(!ascending))
}

/// The list that a set-returning value expands.
pub fn expanded_list(value: &Typed) -> Option<Typed> {
    let mut list = None;
    let _ = value.expr.apply(|expr| {
        if let Expr::Unnest(call) = expr {
            list.get_or_insert_with(|| {
                Typed::new(*call.expr.clone(), DataType::new_list(value.ty.clone(), true))
            });
        }
        Ok(TreeNodeRecursion::Continue)
    });
    list
}
