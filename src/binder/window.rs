//! Window definitions, and the plan nodes that compute window functions and set-returning
//! functions.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, NullHandling, UnnestOptions};
use datafusion::logical_expr::utils::find_window_exprs;
use datafusion::logical_expr::{
    Expr, LogicalPlan, LogicalPlanBuilder, Projection, SortExpr, Window, WindowFrame,
    WindowFrameBound, WindowFrameUnits, cast,
};
use datafusion::sql::sqlparser::ast::{self, NamedWindowExpr, WindowType};

use super::Binder;
use super::aggregate::{distinctly_named, field_names, replace};
use super::call::Modifiers;
use super::dependent::with_columns;
use super::relation::{Attribute, Typed, same_name};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, digits, has_nested_key, plain};

/// The digits of the widest decimal that windows take.
const MOST_DIGITS: u8 = 38;

#[derive(Clone)]
pub struct Over {
    pub partition_by: Vec<Expr>,
    pub order_by: Vec<SortExpr>,
    pub frame: WindowFrame,
}

impl Binder<'_> {
    pub(super) fn sort_keys(&mut self, keys: &[ast::OrderByExpr]) -> Result<Vec<SortExpr>> {
        let bound = keys.iter().map(|key| {
            let value = self.expression(&key.expr)?;
            Ok(ordered(self.sort_key(value)?, &key.options))
        });
        bound.collect()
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
        let partition_by =
            self.expressions(specifications.iter().flat_map(|window| &window.partition_by))?;
        let keys =
            specifications.iter().map(|window| &window.order_by[..]).find(|keys| !keys.is_empty());
        let keys = keys.unwrap_or_default().to_vec();
        let frame = match specifications.into_iter().find_map(|window| window.window_frame) {
            Some(frame) => WindowFrame::try_from(frame)
                .map_err(|error| ErrorKind::WindowingError.error(error.message()))?,
            None => WindowFrame::new((!keys.is_empty()).then_some(false)),
        };
        let mut order_by = Vec::new();
        for key in keys {
            let value = self.expression(&key.expr)?;
            order_by.push(ordered(
                self.frame_key(value, &frame, key.options.asc != Some(false))?,
                &key.options,
            ));
        }
        frame.regularize_order_bys(&mut order_by)?;
        Ok(Over { partition_by: self.partition_keys(partition_by)?, order_by, frame })
    }

    /// A key of a window's order, in a type in which DataFusion finds the frame rightly.
    fn frame_key(&mut self, value: Typed, frame: &WindowFrame, ascending: bool) -> Result<Expr> {
        let offsets =
            [&frame.start_bound, &frame.end_bound].into_iter().filter_map(|bound| match bound {
                WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset) => {
                    offset.try_as_str()?
                }
                WindowFrameBound::CurrentRow => None,
            });
        let places = offsets
            .map(|offset| offset.split_once('.').map_or(0, |(_, fraction)| fraction.len()))
            .max();
        let value = match (value.class(), places) {
            // It works out a bound in the key's own type, where that could overflow or be rounded.
            (Class::Integer | Class::Numeric, Some(places))
                if frame.units == WindowFrameUnits::Range =>
            {
                let (whole, scale) = digits(&value.ty);
                let scale = scale.max(places.min(MOST_DIGITS.into()) as i8);
                match whole.saturating_add_signed(scale) <= MOST_DIGITS {
                    true => self.cast(value, &DataType::Decimal128(MOST_DIGITS, scale))?,
                    false => value,
                }
            }
            (Class::Instant, Some(_)) if frame.units == WindowFrameUnits::Range => {
                self.in_session_zone(value, frame, ascending)?
            }
            // It has no frames over times or bytes.
            (Class::Time, _) => self.expand("date '2000-01-01' + $1", vec![value])?,
            (Class::Bytes, _) => self.expand("encode($1, 'hex')", vec![value])?,
            _ if has_nested_key(&value.ty) => {
                self.expand("encode(nested_key($1), 'hex')", vec![value])?
            }
            _ => value,
        };
        self.sort_key(value)
    }

    /// The key of a RANGE frame over instants. DataFusion counts days and months in the key's own
    /// time zone.
    fn in_session_zone(
        &mut self,
        key: Typed,
        frame: &WindowFrame,
        ascending: bool,
    ) -> Result<Typed> {
        let DataType::Timestamp(unit, _) = *plain(&key.ty) else { return Ok(key) };
        let local = DataType::Timestamp(unit, Some(self.zone().into()));
        let mut key = Typed::new(cast(key.expr, local.clone()), local);
        if self.zone() == "UTC" {
            return Ok(key);
        }
        for bound in [&frame.start_bound, &frame.end_bound] {
            let (WindowFrameBound::Preceding(offset) | WindowFrameBound::Following(offset)) = bound
            else {
                continue;
            };
            let Some(offset) = offset.try_as_str().flatten() else { continue };
            let is_later = matches!(bound, WindowFrameBound::Following(_)) == ascending;
            let step = if is_later { "$1::interval" } else { "-($1::interval)" };
            let step = self.expand(step, vec![Typed::constant(offset)])?;
            key = self.library("frame_origin", vec![key, step])?;
        }
        Ok(key)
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
        let frame = WindowFrame::new((!order_by.is_empty()).then_some(true));
        let modifiers = Modifiers {
            over: Some(Over { partition_by, order_by, frame }),
            ..Modifiers::default()
        };
        let mut number =
            Attribute::new("row_number", self.reduce("row_number", Vec::new(), modifiers)?);
        Ok((self.compute_windows(plan, &mut [&mut number.value.expr])?, number))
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
