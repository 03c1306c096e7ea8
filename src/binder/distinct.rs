//! Which rows are the same to DISTINCT, GROUP BY and the set operations.
//!
//! `interval '1 day'` equals `interval '24 hours'`, and in `jsonb` `1.0` equals `1`, but DataFusion
//! groups values by their spelling. So these are grouped by what they are compared by, such as an
//! interval's length, and each group shows one of its own spellings.

use datafusion::common::Column;
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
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

/// Whether values of this type can be equal though they are spelled differently.
pub fn has_spellings(value: &Typed) -> bool {
    holds_intervals(&value.ty) || value.is_json() || value.is_spaced() || value.has_keyed_leaf()
}

impl Binder<'_> {
    /// One of each set of equal rows.
    pub(super) fn distinct(&mut self, rows: Relation) -> Result<Relation> {
        let plan = LogicalPlanBuilder::from(rows.plan).distinct()?.build()?;
        if !rows.columns.iter().any(|column| has_spellings(&column.value)) {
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
        let mut meanings = Vec::new();
        for (key, column) in keys.iter_mut().zip(side.columns) {
            if has_spellings(&column.value) {
                *key = Column::new_unqualified(self.qualifier("__meaning"));
                meanings.push(self.comparand(column.value)?.expr.alias(&key.name));
            }
        }
        let plan = if meanings.is_empty() { side.plan } else { with_columns(side.plan, meanings)? };
        Ok((plan, keys))
    }

    /// What to group by for each key. Where that is not the key itself, `exprs` are made to read
    /// the group's first spelling.
    pub(super) fn group_by_meaning(
        &mut self,
        mut sets: Grouping,
        exprs: &mut [&mut Expr],
    ) -> Result<Vec<Vec<Expr>>> {
        let mut replacements: Vec<SpelledKey> = Vec::new();
        for key in sets.iter_mut().flatten().filter(|key| has_spellings(key)) {
            let value = key.clone();
            let meaning = self.comparand(value.clone())?;
            let first = self.reduce("first_value", vec![value], Modifiers::default())?;
            // The meaning is NULL in a grouping set that leaves the key out.
            let shown = self
                .expand("CASE WHEN $1 IS NOT NULL THEN $2 END", vec![meaning.clone(), first])?
                .expr;
            let written = std::mem::replace(&mut key.expr, meaning.expr.clone());
            replacements.push(SpelledKey { written, meaning: meaning.expr, shown });
        }
        let sets = sets.into_iter().map(|set| set.into_iter().map(|key| key.expr).collect());
        if replacements.is_empty() {
            return Ok(sets.collect());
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
                            argument.clone_from(&key.meaning);
                        }
                    }
                }
                Ok(Transformed::new(part, true, TreeNodeRecursion::Jump))
            });
            **expr = replaced?.data;
        }
        Ok(sets.collect())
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
            let over = Some(Over::new(partition_by, Vec::new(), WindowFrame::new(None)));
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

/// A key of GROUP BY whose equal values may be spelled differently.
struct SpelledKey {
    written: Expr,
    /// What it is compared by.
    meaning: Expr,
    /// The key's value in a group.
    shown: Expr,
}
