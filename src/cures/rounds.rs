//! Lets the step of a recursive query read the last round's rows in several places.
//!
//! DataFusion hands them to one reader only. But a subquery that depends on those rows reads them a
//! second time, for their distinct keys. Here the first reader of a round takes the rows for all.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::logical_expr::{Expr, TableType};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::common::collect;
use datafusion::physical_plan::execution_plan::replace_children_if_necessary;
use datafusion::physical_plan::recursive_query::RecursiveQueryExec;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::work_table::WorkTableExec;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use parking_lot::Mutex;
use tokio::sync::OnceCell;

use super::Plan;

/// The last round of the recursive query `name`, as a table that may be scanned more than once.
#[derive(Debug, Clone)]
pub struct SharedRound {
    pub name: String,
    pub schema: SchemaRef,
}

impl SharedRound {
    fn own_scan(&self, projection: Option<Vec<usize>>) -> Result<Plan> {
        Ok(Arc::new(WorkTableExec::new(self.name.clone(), self.schema.clone(), projection)?))
    }

    fn new_state(&self) -> Result<Arc<Mutex<Round>>> {
        Ok(Arc::new(Mutex::new(Round { source: self.own_scan(None)?, rows: Arc::default() })))
    }
}

#[async_trait]
impl TableProvider for SharedRound {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Temporary
    }

    async fn scan(
        &self,
        _: &dyn Session,
        projection: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> Result<Plan> {
        let all = || (0..self.schema.fields().len()).collect();
        Ok(Arc::new(RoundExec {
            table: self.clone(),
            projection: projection.cloned().unwrap_or_else(all),
            properties: self.own_scan(projection.cloned())?.properties().clone(),
            round: self.new_state()?,
        }))
    }
}

/// Makes the scans in each recursive query's step share one state. Two copies of a query have two.
pub fn connect_readers(plan: Plan, _: &ConfigOptions) -> Result<Plan> {
    plan.transform_up(|node| {
        let Some(query) = node.downcast_ref::<RecursiveQueryExec>() else {
            return Ok(Transformed::no(node));
        };
        let mut shared = None;
        let step = query.recursive_term().clone().transform_up(|part| {
            let scan = part.downcast_ref::<RoundExec>();
            let Some(scan) = scan.filter(|scan| scan.table.name == query.name()) else {
                return Ok(Transformed::no(part));
            };
            let round = shared.get_or_insert(scan.table.new_state()?).clone();
            Ok(Transformed::yes(Arc::new(RoundExec { round, ..scan.clone() }) as Plan))
        })?;
        let inputs = vec![query.static_term().clone(), step.data];
        Ok(Transformed::new_transformed(
            replace_children_if_necessary(node, inputs)?,
            step.transformed,
        ))
    })
    .data()
}

/// What the scans of one step share.
#[derive(Debug)]
struct Round {
    /// DataFusion's own scan, which can run once in a round.
    source: Plan,
    rows: Arc<OnceCell<Vec<RecordBatch>>>,
}

/// One scan of a [`SharedRound`].
#[derive(Debug, Clone)]
struct RoundExec {
    table: SharedRound,
    projection: Vec<usize>,
    properties: Arc<PlanProperties>,
    round: Arc<Mutex<Round>>,
}

impl DisplayAs for RoundExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "RoundExec: name={}", self.table.name)
    }
}

impl ExecutionPlan for RoundExec {
    fn name(&self) -> &str {
        "RoundExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        _: &mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>,
    ) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> Result<Plan> {
        Ok(self)
    }

    /// The query offers its rows here. It would refuse a second taker, so none owns up.
    fn with_new_state(&self, state: Arc<dyn Any + Send + Sync>) -> Option<Plan> {
        let mut round = self.round.lock();
        round.source = round.source.with_new_state(state)?;
        None
    }

    /// Called before each round.
    fn reset_state(self: Arc<Self>) -> Result<Plan> {
        self.round.lock().rows = Arc::default();
        Ok(self)
    }

    fn execute(&self, _: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let source = self.round.lock().source.clone();
        let rows = self.round.lock().rows.clone();
        let projection = self.projection.clone();
        let batches = async_stream::try_stream! {
            let take = || async move { collect(source.execute(0, context)?).await };
            for batch in rows.get_or_try_init(take).await? {
                yield batch.project(&projection)?;
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
