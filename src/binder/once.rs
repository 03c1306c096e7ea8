//! Rows that a plan reads in several places, but that might differ from one run to the next: those
//! of a LIMIT, or of `random()`. They are computed once, and held within the memory limit.

use std::sync::Arc;

use async_stream::try_stream;
use async_trait::async_trait;
use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::{Transformed, TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, Result};
use datafusion::datasource::provider_as_source;
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, LogicalPlan, LogicalPlanBuilder, Projection, TableType};
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::streaming::{PartitionStream, StreamingTableExec};
use futures::TryStreamExt;
use tokio::sync::OnceCell;

use super::guards::computes;
use super::lift::query_of;

type Held = Arc<OnceCell<(Vec<RecordBatch>, MemoryReservation)>>;

/// Whether a plan calls a function such as `random()`.
pub fn is_volatile(plan: &LogicalPlan) -> bool {
    plan.exists(|node| Ok(node.expressions().iter().any(Expr::is_volatile))).unwrap_or(true)
}

/// The same for an expression, with its subqueries.
pub fn has_draw(expr: &Expr) -> bool {
    let is_draw = |part: &Expr| {
        part.is_volatile_node() || query_of(part).is_some_and(|it| draws_by_chance(&it.subquery))
    };
    expr.exists(|part| Ok(is_draw(part))).unwrap_or(true)
}

/// The same for a plan, with its subqueries.
pub fn draws_by_chance(plan: &LogicalPlan) -> bool {
    computes(plan, has_draw)
}

/// A plan whose copies all give the same rows.
pub fn repeatable(plan: LogicalPlan) -> Result<LogicalPlan> {
    let settled = plan.transform_down(|node| {
        // A recursion is held as a whole or not at all, since its step is run many times.
        let is_recursive = matches!(node, LogicalPlan::RecursiveQuery(_));
        let varies = matches!(node, LogicalPlan::Limit(_))
            || node.expressions().iter().any(has_draw)
            || (is_recursive && draws_by_chance(&node));
        if !varies || !node.all_out_ref_exprs().is_empty() {
            let next =
                if is_recursive { TreeNodeRecursion::Jump } else { TreeNodeRecursion::Continue };
            return Ok(Transformed::new(node, false, next));
        }
        let (mut fields, mut columns) = (Vec::new(), Vec::new());
        for (position, (qualifier, field)) in node.schema().iter().enumerate() {
            let name = format!("__held{position}");
            fields.push(Field::clone(field).with_name(&name).with_nullable(true));
            columns.push(
                Expr::Column(Column::new(Some("held"), name))
                    .alias_qualified(qualifier.cloned(), field.name()),
            );
        }
        let table =
            Once { plan: node, schema: Arc::new(Schema::new(fields)), rows: Held::default() };
        let scan =
            LogicalPlanBuilder::scan("held", provider_as_source(Arc::new(table)), None)?.build()?;
        let named = LogicalPlan::Projection(Projection::try_new(columns, Arc::new(scan))?);
        Ok(Transformed::new(named, true, TreeNodeRecursion::Jump))
    });
    Ok(settled?.data)
}

#[derive(Debug)]
struct Once {
    plan: LogicalPlan,
    schema: SchemaRef,
    rows: Held,
}

#[async_trait]
impl TableProvider for Once {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        state: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let plan = state.create_physical_plan(&self.plan).await?;
        let reader = Arc::new(Reader { plan, schema: self.schema(), rows: self.rows.clone() });
        Ok(Arc::new(StreamingTableExec::try_new(
            self.schema(),
            vec![reader],
            projection,
            [],
            false,
            None,
        )?))
    }
}

/// The first of these to run computes the rows for all.
#[derive(Debug, Clone)]
struct Reader {
    plan: Arc<dyn ExecutionPlan>,
    schema: SchemaRef,
    rows: Held,
}

impl Reader {
    async fn compute(
        &self,
        context: Arc<TaskContext>,
    ) -> Result<(Vec<RecordBatch>, MemoryReservation)> {
        let (mut held, memory) =
            (Vec::new(), MemoryConsumer::new("a shared subquery").register(context.memory_pool()));
        let mut batches = crate::cures::execute(self.plan.clone(), context)?;
        while let Some(batch) = batches.try_next().await? {
            memory.try_grow(batch.get_array_memory_size())?;
            let count = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
            held.push(RecordBatch::try_new_with_options(
                self.schema.clone(),
                batch.columns().to_vec(),
                &count,
            )?);
        }
        Ok((held, memory))
    }
}

impl PartitionStream for Reader {
    fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    fn execute(&self, context: Arc<TaskContext>) -> SendableRecordBatchStream {
        let reader = self.clone();
        let batches = try_stream! {
            let (held, _) = reader.rows.get_or_try_init(|| reader.compute(context)).await?;
            for batch in held {
                yield batch.clone();
            }
        };
        Box::pin(RecordBatchStreamAdapter::new(self.schema.clone(), batches))
    }
}
