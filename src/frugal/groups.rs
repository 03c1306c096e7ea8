//! Aggregates whose state grows with their group, computed over sorted rows.
//!
//! DataFusion spills whole states, which does not help where a few of them fill memory. But over
//! rows that are sorted by their group, it holds one group at a time.
//!
//! A DISTINCT aggregate then needs no state of that kind at all. For `count(DISTINCT x)` the rows
//! are sorted by group and `x`, the first of each run of equal ones is marked, and the call becomes
//! `count(x) FILTER (WHERE marked)`. Each other argument takes another sort.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::BooleanArray;
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::common::Result;
use datafusion::execution::TaskContext;
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::aggregate::{AggregateExprBuilder, AggregateFunctionExpr};
use datafusion::physical_expr::expressions::{BinaryExpr, Column};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExprRef, PhysicalSortExpr};
use datafusion::physical_expr_common::physical_expr::is_volatile;
use datafusion::physical_plan::aggregates::{AggregateExec, AggregateMode};
use futures::{StreamExt, TryStreamExt};

use super::keys::Keys;
use super::sort::Sort;
use super::spool::batch_of;
use super::{Budget, Plan};
use crate::cures::{Batches, Stage, StageExec};

pub(super) fn replace(plan: &Plan, budget: &Budget) -> Result<Option<Plan>> {
    // DataFusion plans every aggregate as a final step right above a partial one.
    let last = plan.downcast_ref::<AggregateExec>();
    let last = last.filter(|last| *last.mode() == AggregateMode::Final);
    let first = last.and_then(|last| last.input().downcast_ref::<AggregateExec>());
    let first = first.filter(|first| *first.mode() == AggregateMode::Partial);
    let Some(first) = first.filter(|first| first.group_expr().is_single()) else { return Ok(None) };
    let groups = first.group_expr().input_exprs();
    let schema = first.input().schema();

    let mut input = first.input().clone();
    let mut calls = first.aggr_expr().to_vec();
    let mut filters = first.filter_expr().to_vec();
    // The keys that have been sorted by. The marks follow the input's columns in the same order.
    let mut marked: Vec<Vec<PhysicalExprRef>> = Vec::new();
    for (call, filter) in calls.iter_mut().zip(&mut filters) {
        let keys = [groups.clone(), filter.iter().cloned().collect(), call.expressions()].concat();
        if !call.is_distinct() || !call.order_bys().is_empty() || !can_sort_by(&keys, &schema) {
            continue;
        }
        let number = marked.iter().position(|known| *known == keys).unwrap_or(marked.len());
        if number == marked.len() {
            input = sorted_and_marked(input, &keys, groups.len(), budget);
            marked.push(keys);
        }

        let position = schema.fields().len() + number;
        let mark: PhysicalExprRef =
            Arc::new(Column::new(input.schema().field(position).name(), position));
        *filter = Some(match filter.take() {
            Some(own) => Arc::new(BinaryExpr::new(own, Operator::And, mark)),
            None => mark,
        });
        *call = without_distinct(call, &schema)?;
    }
    if marked.is_empty() {
        if !calls.iter().any(|call| holds_values(call)) || !can_sort_by(&groups, &schema) {
            return Ok(None);
        }
        input = sorted_and_marked(input, &groups, groups.len(), budget);
    }

    let schema = input.schema();
    let keys = first.group_expr().clone();
    let whole: Plan = Arc::new(AggregateExec::try_new(
        AggregateMode::Single,
        keys,
        calls,
        filters,
        input,
        schema,
    )?);
    Ok((whole.schema() == plan.schema()).then_some(whole))
}

fn holds_values(call: &AggregateFunctionExpr) -> bool {
    let grows = |ty: &DataType| ty.is_nested() || *ty == DataType::LargeUtf8;
    call.state_fields().is_ok_and(|state| state.iter().any(|part| grows(part.data_type())))
}

fn without_distinct(
    call: &AggregateFunctionExpr,
    schema: &SchemaRef,
) -> Result<Arc<AggregateFunctionExpr>> {
    let builder = AggregateExprBuilder::new(Arc::new(call.fun().clone()), call.expressions())
        .schema(schema.clone())
        .alias(call.name())
        .with_ignore_nulls(call.ignore_nulls());
    builder.build().map(Arc::new)
}

fn ascending(keys: &[PhysicalExprRef]) -> Vec<PhysicalSortExpr> {
    keys.iter().cloned().map(PhysicalSortExpr::new_default).collect()
}

/// Keys are computed more than once, so each must give the same value every time.
fn can_sort_by(keys: &[PhysicalExprRef], schema: &Schema) -> bool {
    !keys.is_empty() && !keys.iter().any(is_volatile) && Keys::new(&ascending(keys), schema).is_ok()
}

/// The rows in the order of `keys`, with one more column that marks the first of equal ones. The
/// first so many keys are the groups'.
fn sorted_and_marked(
    input: Plan,
    keys: &[PhysicalExprRef],
    groups: usize,
    budget: &Budget,
) -> Plan {
    let mut fields = input.schema().fields().to_vec();
    let name = format!("__hyperspace_first_{}", fields.len());
    fields.push(Arc::new(Field::new(name, DataType::Boolean, false)));
    let schema = Arc::new(Schema::new_with_metadata(fields, input.schema().metadata().clone()));

    let order = ascending(keys);
    let mut known = EquivalenceProperties::new(schema.clone());
    known.add_ordering(order[..groups].to_vec());
    let sort = Sort { order, schema: input.schema(), fetch: None, budget: budget.clone() };
    StageExec::gathering(vec![input], known, Marks { sort: Arc::new(sort), schema })
}

/// The operator that sorts and marks.
#[derive(Debug)]
struct Marks {
    sort: Arc<Sort>,
    schema: SchemaRef,
}

impl Stage for Marks {
    fn name(&self) -> &'static str {
        "FrugalGroupsExec"
    }

    fn run(self: Arc<Self>, inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches {
        let mut sorted = self.sort.clone().run(inputs, context);
        try_stream! {
            let keys = Keys::new(&self.sort.order, &self.sort.schema)?;
            let mut last = None;
            while let Some(batch) = sorted.try_next().await? {
                let mut columns = batch.columns().to_vec();
                columns.push(Arc::new(BooleanArray::from(keys.changes(&batch, &mut last)?)));
                yield batch_of(&self.schema, columns, batch.num_rows())?;
            }
        }
        .boxed()
    }
}
