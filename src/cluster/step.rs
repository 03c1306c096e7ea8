//! The operators that only a cluster's plans have. Each is plain data over one input, so one type
//! serves for all.

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::Result;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, Partitioning, PlanProperties,
};
use serde::{Deserialize, Serialize};

use super::boundary::{self, Exchange, with_checkpoints};
use super::build::{Routing, RunTask};
use super::{Plan, partitions};
use crate::interrupt::Demand;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Step {
    /// The top of a stage.
    Share {
        tasks: usize,
    },
    /// The bottom of the next.
    Receive {
        exchange: Exchange,
        tasks: usize,
    },
    Route(Arc<Routing>),
    WriteRun(Arc<RunTask>),
}

#[derive(Debug, Clone)]
pub struct StepExec {
    pub step: Step,
    pub input: Plan,
    pub properties: Arc<PlanProperties>,
    /// At the top of a stage, it stands for all partitions, since they may share work.
    pub demand: Demand,
}

impl Step {
    /// An operator that promises no order, and nothing of which rows a partition has.
    pub fn over(self, input: Plan, schema: SchemaRef, partitions: usize) -> Plan {
        let equivalences = EquivalenceProperties::new(schema);
        let partitioning = Partitioning::UnknownPartitioning(partitions);
        let properties = PlanProperties::new(
            equivalences,
            partitioning,
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        let properties = Arc::new(properties);
        Arc::new(StepExec { step: self, input, properties, demand: Demand::default() })
    }
}

impl DisplayAs for StepExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        match &self.step {
            Step::Share { tasks } => {
                write!(f, "{}: partitions={}, tasks={tasks}", self.name(), partitions(&self.input))
            }
            Step::Receive { exchange: Exchange::Broadcast, .. } => f.write_str(self.name()),
            _ => write!(
                f,
                "{}: partitions={}",
                self.name(),
                self.properties.partitioning.partition_count()
            ),
        }
    }
}

impl ExecutionPlan for StepExec {
    fn name(&self) -> &str {
        match self.step {
            Step::Share { .. } => "ShareExec",
            Step::Receive { .. } => "ReceiveExec",
            Step::Route(_) => "RouteExec",
            Step::WriteRun(_) => "WriteRunExec",
        }
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        vec![&self.input]
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, mut inputs: Vec<Plan>) -> Result<Plan> {
        Ok(Arc::new(Self { input: inputs.remove(0), ..Self::clone(&self) }))
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let input = &self.input;
        let count = self.properties.partitioning.partition_count();
        let batches = match &self.step {
            Step::Share { .. } => {
                boundary::share(input.clone(), partition, self.demand.clone(), context)
            }
            Step::Receive { exchange, tasks } => {
                exchange.receive(input, (partition, count), *tasks, context)?
            }
            Step::Route(routing) => {
                routing.clone().route(input.execute(partition, context)?, self.schema())
            }
            Step::WriteRun(task) => task.clone().write(input, (partition, count), context)?,
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), with_checkpoints(batches))))
    }
}
