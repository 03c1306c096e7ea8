//! Which rows are the same to DISTINCT, GROUP BY and the set operations.
//!
//! `interval '1 day'` equals `interval '24 hours'`, but DataFusion groups intervals by their parts.
//! So they are grouped by their length, and each group shows one of its own spellings.

use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, DFSchema};
use datafusion::logical_expr::{
    Expr, ExprSchemable, LogicalPlan, LogicalPlanBuilder, WindowFrame, lit,
};

use super::aggregate::Grouping;
use super::call::Modifiers;
use super::plans::with_columns;
use super::relation::{Relation, Typed};
use super::window::Over;
use super::{Binder, unsupported};
use crate::error::Result;
use crate::functions::holds_intervals;

impl Binder<'_> {
    /// One of each set of equal rows.
    pub(super) fn distinct(&mut self, rows: Relation) -> Result<Relation> {
        let plan = LogicalPlanBuilder::from(rows.plan).distinct()?.build()?;
        if !rows.columns.iter().any(|column| holds_intervals(&column.value.ty)) {
            return Ok(Relation { plan, columns: rows.columns });
        }
        let keys = self.partition_keys(rows.columns.iter().map(|column| column.value.clone()))?;
        let (plan, number) = self.number_rows(plan, keys, Vec::new())?;
        let first = Relation::of(plan).filter(number.value.expr.eq(lit(1_i64)))?;
        Relation::project(first.plan, rows.columns)
    }

    /// One side of INTERSECT or EXCEPT, and the columns by which its rows match the other side's.
    pub(super) fn with_match_keys(&mut self, side: Relation) -> Result<(LogicalPlan, Vec<Column>)> {
        let side = self.name_relation(side, "side", None)?;
        let mut keys = side.plan.schema().columns();
        let mut lengths = Vec::new();
        for (key, column) in keys.iter_mut().zip(side.columns) {
            if holds_intervals(&column.value.ty) {
                *key = Column::new_unqualified(self.qualifier("__length"));
                lengths.push(self.comparand(column.value)?.expr.alias(&key.name));
            }
        }
        let plan = if lengths.is_empty() { side.plan } else { with_columns(side.plan, lengths)? };
        Ok((plan, keys))
    }

    /// Puts the length of each interval among the keys in its place, and has `exprs` read the
    /// group's first spelling.
    pub(super) fn group_intervals_by_length(
        &mut self,
        input: &DFSchema,
        sets: &mut Grouping,
        exprs: &mut [&mut Expr],
    ) -> Result<()> {
        let mut replacements: Vec<IntervalKey> = Vec::new();
        for key in sets.iter_mut().flatten() {
            let Some(ty) = key.get_type(input).ok().filter(holds_intervals) else { continue };
            let value = Typed::new(key.clone(), ty);
            let length = self.comparand(value.clone())?;
            let first = self.reduce("first_value", vec![value], Modifiers::default())?;
            // The length is NULL in a grouping set that leaves the key out.
            let shown = self
                .expand("CASE WHEN $1 IS NOT NULL THEN $2 END", vec![length.clone(), first])?
                .expr;
            let written = std::mem::replace(key, length.expr.clone());
            replacements.push(IntervalKey { written, length: length.expr, shown });
        }
        if replacements.is_empty() {
            return Ok(());
        }
        let find = |expr: &Expr| replacements.iter().find(|key| key.written == *expr);
        for expr in exprs {
            let replaced = std::mem::take(*expr).transform_down(|mut part| {
                if let Some(key) = find(&part) {
                    return Ok(Transformed::new(key.shown.clone(), true, TreeNodeRecursion::Jump));
                }
                let Expr::AggregateFunction(call) = &mut part else {
                    return Ok(Transformed::no(part));
                };
                if call.func.name() == "grouping" {
                    for argument in &mut call.params.args {
                        if let Some(key) = find(argument) {
                            argument.clone_from(&key.length);
                        }
                    }
                }
                Ok(Transformed::new(part, true, TreeNodeRecursion::Jump))
            });
            **expr = replaced?.data;
        }
        Ok(())
    }

    /// Gives each aggregate of DISTINCT intervals one spelling for all the equal values of a group.
    pub(super) fn with_distinct_intervals(
        &mut self,
        mut plan: LogicalPlan,
        keys: &[Expr],
        grouping_sets: usize,
        calls: &mut [Expr],
    ) -> Result<LogicalPlan> {
        for call in calls {
            let Expr::AggregateFunction(call) = call else { continue };
            let params = &mut call.params;
            let Some(argument) = params.args.first().filter(|_| params.distinct).cloned() else {
                continue;
            };
            let typed = |expr: &Expr| Ok(Typed::new(expr.clone(), expr.get_type(plan.schema())?));
            let value: Typed = typed(&argument)?;
            if !holds_intervals(&value.ty) {
                continue;
            }
            if grouping_sets > 1 {
                return Err(unsupported("an aggregate of DISTINCT intervals under grouping sets"));
            }
            let peers = keys.iter().chain(params.filter.as_deref()).chain([&argument]);
            let partition_by =
                self.partition_keys(peers.map(typed).collect::<Result<Vec<_>>>()?)?;
            let over =
                Some(Over { partition_by, order_by: Vec::new(), frame: WindowFrame::new(None) });
            let mut first = self
                .reduce("first_value", vec![value], Modifiers { over, ..Modifiers::default() })?
                .expr;
            plan = self.compute_windows(plan, &mut [&mut first])?;
            for key in params.order_by.iter_mut().filter(|key| key.expr == argument) {
                key.expr.clone_from(&first);
            }
            params.args[0] = first;
        }
        Ok(plan)
    }
}

/// A key of GROUP BY that holds intervals.
struct IntervalKey {
    written: Expr,
    length: Expr,
    /// The key's value in a group.
    shown: Expr,
}
