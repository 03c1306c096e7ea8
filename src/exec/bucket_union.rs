//! Puts together the runs of an index and the rows of appended files, partition by partition.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::memory_pool::MemoryConsumer;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, LexOrdering};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::sorts::streaming_merge::StreamingMergeBuilder;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::{KeyOrder, sort_exprs};

/// With an order, partition `n` of every input holds the same range of keys, sorted, and they are
/// merged. Without one, they are read one after another. An input may have fewer partitions than
/// the others.
#[derive(Debug)]
pub struct BucketUnionExec {
    inputs: Vec<Arc<dyn ExecutionPlan>>,
    pub order: KeyOrder,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl BucketUnionExec {
    pub fn new(
        inputs: Vec<Arc<dyn ExecutionPlan>>,
        schema: SchemaRef,
        order: KeyOrder,
        partitions: usize,
    ) -> Result<Self> {
        let partitions = inputs
            .iter()
            .map(|input| input.output_partitioning().partition_count())
            .fold(partitions, usize::max);
        let properties = order.properties(EquivalenceProperties::new(schema), partitions)?;
        Ok(Self { inputs, order, properties, metrics: ExecutionPlanMetricsSet::new() })
    }
}

impl DisplayAs for BucketUnionExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let schema = self.schema();
        let keys: Vec<_> =
            self.order.columns.iter().map(|&column| schema.field(column).name().as_str()).collect();
        write!(f, "BucketUnionExec: inputs={}", self.inputs.len())?;
        if keys.is_empty() { Ok(()) } else { write!(f, ", merged by=[{}]", keys.join(", ")) }
    }
}

impl ExecutionPlan for BucketUnionExec {
    fn name(&self) -> &str {
        "BucketUnionExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        self.inputs.iter().collect()
    }

    fn apply_expressions(&self, _: super::ExprVisitor) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let partitions = self.properties.partitioning.partition_count();
        Ok(Arc::new(Self::new(inputs, self.schema(), self.order.clone(), partitions)?))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let inputs = self
            .inputs
            .iter()
            .filter(|input| partition < input.output_partitioning().partition_count());
        let streams = inputs
            .map(|input| input.execute(partition, context.clone()))
            .collect::<Result<Vec<_>>>()?;
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        match LexOrdering::new(sort_exprs(
            &self.schema(),
            &self.order.columns,
            self.order.descending,
        )?) {
            Some(ordering) if streams.len() > 1 => StreamingMergeBuilder::new()
                .with_streams(streams)
                .with_schema(self.schema())
                .with_expressions(&ordering)
                .with_metrics(baseline)
                .with_batch_size(context.session_config().batch_size())
                .with_reservation(
                    MemoryConsumer::new("BucketUnionExec").register(context.memory_pool()),
                )
                .build(),
            _ => {
                let batches = stream::iter(streams)
                    .flatten()
                    .inspect_ok(move |batch| baseline.record_output(batch.num_rows()));
                Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches.boxed())))
            }
        }
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
