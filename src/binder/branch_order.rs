//! Has the branches of a UNION ALL follow one another, each in its own order, as they do in
//! PostgreSQL.
//!
//! DataFusion runs them side by side, and drops a branch's sort. So each branch is given its number
//! and the keys of its sort as further columns, and the union is sorted by those.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::{ExprSchemable, LogicalPlan};
use datafusion::sql::sqlparser::ast::OrderByOptions;

use super::Binder;
use super::relation::{Attribute, Relation, Typed};
use super::select::Order;
use super::subquery::take_order;
use crate::error::Result;

/// A column for keys. Branches share it if they sort by such a key in the same place.
#[derive(PartialEq)]
struct Slot {
    place: usize,
    ty: DataType,
    options: OrderByOptions,
}

/// Whether a plan gives only constants and groups, which cost little to sort.
fn is_summary(plan: &LogicalPlan) -> bool {
    match plan {
        LogicalPlan::Aggregate(_) => true,
        LogicalPlan::TableScan(_) | LogicalPlan::RecursiveQuery(_) | LogicalPlan::Unnest(_) => {
            false
        }
        plan => plan.inputs().into_iter().all(is_summary),
    }
}

impl Binder<'_> {
    /// Adds the columns to `branches`, and gives the order that they make.
    ///
    /// A sort is not free. So nothing is added unless a branch is sorted, or the union is the whole
    /// statement and lists summaries, such as subtotals and then their total.
    pub(super) fn order_branches(&self, branches: &mut [Relation]) -> Result<Order> {
        let sorted: Vec<_> = branches.iter().map(|branch| take_order(&branch.plan)).collect();
        let is_whole_statement = self.depth == 2;
        let is_report = is_whole_statement && branches.iter().all(|it| is_summary(&it.plan));
        if !is_report && sorted.iter().all(|(_, order)| order.is_empty()) {
            return Ok(Vec::new());
        }

        // The first key of each branch is its number.
        let mut slots = Vec::new();
        let mut keys_of_each = Vec::new();
        for (number, (rows, order)) in sorted.iter().enumerate() {
            let mut own = vec![(Typed::constant(number as i64), true, false)];
            for key in order {
                let value = Typed::new(key.expr.clone(), key.expr.get_type(rows.schema())?);
                own.push((value, key.asc, key.nulls_first));
            }
            let mut keys = Vec::new();
            for (place, (value, asc, nulls_first)) in own.into_iter().enumerate() {
                let options = OrderByOptions { asc: Some(asc), nulls_first: Some(nulls_first) };
                let slot = Slot { place, ty: value.ty.clone(), options };
                let known = slots.iter().position(|known| *known == slot);
                keys.push((known.unwrap_or(slots.len()), value));
                slots.extend(known.is_none().then_some(slot));
            }
            keys_of_each.push(keys);
        }

        // A branch has NULL in the slots that only others use.
        let shown = branches[0].columns.len();
        for ((branch, (rows, _)), keys) in branches.iter_mut().zip(sorted).zip(keys_of_each) {
            branch.plan = rows;
            for slot in &slots {
                let null = Typed::constant(ScalarValue::try_from(&slot.ty)?);
                branch.columns.push(Attribute::new("__order", null));
            }
            for (slot, value) in keys {
                branch.columns[shown + slot].value = value;
            }
        }
        let mut order: Vec<_> = slots.into_iter().enumerate().collect();
        order.sort_by_key(|(_, slot)| slot.place);
        Ok(order.into_iter().map(|(position, slot)| (shown + position, slot.options)).collect())
    }
}
