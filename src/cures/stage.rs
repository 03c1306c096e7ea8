//! An operator that is just a function from streams to a stream, and that no rule looks into.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties, execute_stream,
};
use futures::StreamExt;
use futures::stream::BoxStream;

use super::Plan;

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// What a [`StageExec`] does.
pub trait Stage: fmt::Debug + Send + Sync + 'static {
    /// The operator's name in a plan.
    fn name(&self) -> &'static str;

    /// The rows of one partition, from a stream for each input.
    fn run(self: Arc<Self>, inputs: Vec<Batches>, context: Arc<TaskContext>) -> Batches;
}

/// The operator.
#[derive(Debug, Clone)]
pub struct StageExec {
    stage: Arc<dyn Stage>,
    inputs: Vec<Plan>,
    properties: Arc<PlanProperties>,
    /// Whether its one partition reads all of each input's.
    gathers: bool,
}

impl StageExec {
    /// One that works on each partition of `input`, and gives rows like those of the plan `like`.
    /// For a plan whose partitions are settled.
    pub fn like(like: &Plan, input: Plan, stage: impl Stage) -> Plan {
        let properties = like.properties().clone();
        Arc::new(Self { stage: Arc::new(stage), inputs: vec![input], properties, gathers: false })
    }

    /// One that gives a single partition, of which only `known` holds, whatever its inputs become.
    pub fn gathering(inputs: Vec<Plan>, known: EquivalenceProperties, stage: impl Stage) -> Plan {
        let one = Partitioning::UnknownPartitioning(1);
        let properties =
            Arc::new(PlanProperties::new(known, one, EmissionType::Final, Boundedness::Bounded));
        Arc::new(Self { stage: Arc::new(stage), inputs, properties, gathers: true })
    }
}

impl DisplayAs for StageExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.stage.name())
    }
}

impl ExecutionPlan for StageExec {
    fn name(&self) -> &str {
        self.stage.name()
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        self.inputs.iter().collect()
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false; self.inputs.len()]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { inputs, ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let start = |input: &Plan| match self.gathers {
            true => execute_stream(input.clone(), context.clone()),
            false => input.execute(partition, context.clone()),
        };
        let inputs = self.inputs.iter().map(|input| Ok(start(input)?.boxed()));
        let inputs = inputs.collect::<Result<_>>()?;
        let batches = self.stage.clone().run(inputs, context);
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
