//! The leaves of a worker's plans. Each says what to read, and is planned again when it starts,
//! from what the worker itself finds in the lake. If that is not what the server found, it fails.

use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::metrics::{BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, displayable,
};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::sync::OnceCell;

use super::boundary::{Batches, with_checkpoints};
use super::build::Checksums;
use super::{Plan, WorkerState, from_json, partitions, to_json};
use crate::error::{ErrorKind, Result};
use crate::exec::{IndexScan, IndexScanExec, KeyOrder, KeySet, ScanPart};
use crate::index::LiveFiles;
use crate::source::{PortableScan, ScanExpressions, Snapshot};

#[derive(Serialize, Deserialize)]
pub enum Cargo {
    Files(PortableScan),
    Index(IndexCargo),
    Checksums(Checksums),
}

#[derive(Serialize, Deserialize)]
pub struct IndexCargo {
    name: String,
    commit_id: String,
    run: usize,
    parts: Vec<ScanPart>,
    columns: Vec<usize>,
    live: Option<Arc<LiveFiles>>,
    estimated_rows: usize,
}

/// What the operators above a leaf need to know of it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Heading {
    /// Its line in EXPLAIN.
    pub label: String,
    pub schema: SchemaRef,
    pub partitions: usize,
    pub order: Order,
}

/// A [`KeyOrder`] without its splits. Only the optimizer needs those.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Order(Vec<usize>, bool);

impl Order {
    pub fn of(order: &KeyOrder) -> Self {
        Self(order.columns.clone(), order.descending)
    }

    pub fn key_order(&self) -> KeyOrder {
        KeyOrder { columns: self.0.clone(), descending: self.1, splits: None }
    }
}

enum Opened {
    Files(PortableScan, Arc<dyn Snapshot>),
    Index(Box<IndexScanExec>),
    Checksums(Checksums, Arc<dyn Snapshot>),
}

#[derive(Clone)]
pub struct ShippedExec {
    pub heading: Heading,
    /// A [`Cargo`]. It may be large, so it is encoded once and decoded only to be run.
    pub cargo: Bytes,
    pub expressions: ScanExpressions,
    pub probes: Vec<Arc<KeySet>>,
    opened: Arc<OnceCell<Opened>>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl ShippedExec {
    pub fn new(
        heading: Heading,
        cargo: Bytes,
        expressions: Option<ScanExpressions>,
        probes: Vec<Arc<KeySet>>,
    ) -> Result<Self> {
        let equivalences = EquivalenceProperties::new(heading.schema.clone());
        let properties = heading.order.key_order().properties(equivalences, heading.partitions)?;
        let expressions = expressions.unwrap_or_else(|| ScanExpressions {
            over: Arc::new(Schema::empty()),
            all: Vec::new(),
        });
        let (opened, metrics) = Default::default();
        Ok(Self { heading, cargo, expressions, probes, opened, properties, metrics })
    }

    /// The stand-in for a scan of an index or of files.
    pub fn of(plan: &Plan) -> Result<Option<Self>> {
        let (cargo, order, expressions, probes) = if let Some(exec) =
            plan.downcast_ref::<IndexScanExec>()
        {
            let IndexScan {
                version,
                run,
                parts,
                columns,
                schema: _,
                live,
                order,
                probes,
                estimated_rows,
            } = exec.scan.clone();
            let name = version.name().to_owned();
            let commit_id = version.entry.commit_id.clone();
            let cargo = IndexCargo { name, commit_id, run, parts, columns, live, estimated_rows };
            (Cargo::Index(cargo), Order::of(&order), None, probes)
        } else if let Some((scan, expressions)) = PortableScan::of(&**plan) {
            (Cargo::Files(scan), Order::default(), Some(expressions), Vec::new())
        } else {
            return Ok(None);
        };
        let label = displayable(&**plan).one_line().to_string().trim_end().to_owned();
        let heading = Heading { label, schema: plan.schema(), partitions: partitions(plan), order };
        Self::new(heading, to_json(&cargo)?.into(), expressions, probes).map(Some)
    }

    async fn open(&self, local: &WorkerState) -> Result<Opened> {
        let sources = &local.indexes.sources;
        Ok(match from_json(&self.cargo)? {
            Cargo::Files(scan) => {
                let snapshot = scan.snapshot(sources).await?;
                Opened::Files(scan, snapshot)
            }
            Cargo::Checksums(files) => {
                let snapshot = sources.same_snapshot(&files.source, files.fingerprint).await?;
                Opened::Checksums(files, snapshot)
            }
            Cargo::Index(IndexCargo {
                name,
                commit_id,
                run,
                parts,
                columns,
                live,
                estimated_rows,
            }) => {
                let version = local.indexes.get(&name).await?;
                if version.entry.commit_id != commit_id {
                    let message =
                        format!("index \"{name}\" has another version here than on the server");
                    return Err(ErrorKind::SerializationFailure.error(message));
                }
                let schema = self.schema();
                let order = self.heading.order.key_order();
                let probes = self.probes.clone();
                let scan = IndexScan {
                    version,
                    run,
                    parts,
                    columns,
                    schema,
                    live,
                    order,
                    probes,
                    estimated_rows,
                };
                Opened::Index(Box::new(IndexScanExec::new(scan)?))
            }
        })
    }

    async fn start(
        self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> datafusion::common::Result<Batches> {
        let local = WorkerState::of(&context)?;
        Ok(match self.opened.get_or_try_init(|| self.open(&local)).await? {
            Opened::Files(scan, snapshot) => {
                let plan = scan
                    .plan(&**snapshot, &*local.state, partition, &self.expressions, &self.schema())
                    .await?;
                plan.execute(0, context)?.boxed()
            }
            Opened::Index(scan) => scan.execute(partition, context)?.boxed(),
            Opened::Checksums(files, snapshot) => files.compute(snapshot.clone(), partition),
        })
    }
}

impl fmt::Debug for ShippedExec {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.heading.label)
    }
}

impl DisplayAs for ShippedExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.heading.label)
    }
}

impl ExecutionPlan for ShippedExec {
    fn name(&self) -> &str {
        "ShippedExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Plan> {
        Vec::new()
    }

    fn apply_expressions(
        &self,
        visit: &mut dyn FnMut(
            &Arc<dyn PhysicalExpr>,
        ) -> datafusion::common::Result<TreeNodeRecursion>,
    ) -> datafusion::common::Result<TreeNodeRecursion> {
        self.expressions.all.iter().apply_until_stop(visit)
    }

    fn with_new_children(self: Arc<Self>, _: Vec<Plan>) -> datafusion::common::Result<Plan> {
        Ok(self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> datafusion::common::Result<SendableRecordBatchStream> {
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let batches = stream::once(self.clone().start(partition, context)).try_flatten();
        let counted = batches.inspect_ok(move |batch| baseline.record_output(batch.num_rows()));
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            with_checkpoints(counted.boxed()),
        )))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }
}
