//! Where one stage ends and the next begins: which task computes a partition, and how its rows and
//! errors arrive.
//!
//! The library numbers partitions within each task. Ours are numbered across a whole stage, and
//! these steps translate.

use std::ops::Range;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::{DataFusionError, Result, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::Partitioning;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::stream::RecordBatchReceiverStream;
use datafusion_distributed::{
    BroadcastExec, DistributedTaskContext, NetworkBroadcastExec, NetworkCoalesceExec,
    NetworkShuffleExec,
};
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::link::reason;
use super::step::{Step, StepExec};
use super::{Plan, partitions};
use crate::error::{Error, ErrorKind};
use crate::interrupt::{Demand, checkpoint};

pub type Batches = BoxStream<'static, Result<RecordBatch>>;

/// The library passes our errors on as bare text. After this mark comes one as JSON.
const MARK: &str = "hyperspace error ";
/// An error travels in a header, which has little room.
const MOST_CHARACTERS: usize = 1000;

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub enum Exchange {
    /// The server gets every partition as it is.
    Gather,
    /// Each task gets its share of the partitions of a hash.
    Shuffle,
    /// Each task gets every row.
    Broadcast,
}

/// The partitions that one task computes.
fn share_of(task: usize, tasks: usize, partitions: usize) -> Range<usize> {
    partitions * task / tasks..partitions * (task + 1) / tasks
}

fn stage(plan: Plan, tasks: usize) -> Plan {
    let schema = plan.schema();
    let count = partitions(&plan).div_ceil(tasks);
    Step::Share { tasks }.over(plan, schema, count)
}

/// Runs `plan` on the workers, and stands in on the server for `original`, which has the same
/// partitions.
pub fn gather(plan: Plan, original: &Plan, tasks: usize) -> Result<Plan> {
    let input = Arc::new(NetworkCoalesceExec::try_new(stage(plan, tasks), tasks, 1)?);
    let step = Step::Receive { exchange: Exchange::Gather, tasks };
    let properties = original.properties().clone();
    Ok(Arc::new(StepExec { step, input, properties, demand: Demand::default() }))
}

/// The partitions that a hash of `keys` into `count` gives on one machine. `count` is a multiple of
/// `tasks`.
pub fn shuffle(
    plan: Plan,
    keys: Vec<Arc<dyn PhysicalExpr>>,
    count: usize,
    tasks: usize,
) -> Result<Plan> {
    let schema = plan.schema();
    let hashed = Partitioning::Hash(keys, count / tasks);
    let input = NetworkShuffleExec::try_new(
        Arc::new(RepartitionExec::try_new(stage(plan, tasks), hashed)?),
        tasks,
    )?;
    Ok(Step::Receive { exchange: Exchange::Shuffle, tasks }.over(Arc::new(input), schema, count))
}

pub fn broadcast(plan: Plan, tasks: usize) -> Result<Plan> {
    let input: Plan = Arc::new(NetworkBroadcastExec::try_new(
        Arc::new(BroadcastExec::new(stage(plan, tasks), 1)),
        tasks,
    )?);
    let schema = input.schema();
    let count = partitions(&input);
    Ok(Step::Receive { exchange: Exchange::Broadcast, tasks }.over(input, schema, count))
}

/// Logs when a worker starts and stops computing a partition.
struct Running(usize);

impl Drop for Running {
    fn drop(&mut self) {
        tracing::debug!(partition = self.0, "partition ended");
    }
}

/// The `own`th partition of this task's share. Some tasks have one fewer than the others, and give
/// no rows for it.
pub fn share(input: Plan, own: usize, demand: Demand, context: Arc<TaskContext>) -> Batches {
    let task = DistributedTaskContext::from_ctx(&context);
    let Some(partition) = share_of(task.task_index, task.task_count, partitions(&input)).nth(own)
    else {
        return stream::empty().boxed();
    };
    let batches = try_stream! {
        let batches = demand.serve(None, || spawn(input, partition, context));
        for await batch in batches {
            yield batch?;
        }
    };
    // The library would take a panic for the end of the rows.
    let caught = AssertUnwindSafe::<Batches>(batches.boxed()).catch_unwind();
    let panicked = || Err(ErrorKind::Internal.error("a task panicked").into());
    caught.map(move |batch| batch.unwrap_or_else(|_| panicked()).map_err(pack)).boxed()
}

/// Computes a partition in a task of its own. However long that goes without waiting, its reader is
/// free to notice that the server has gone, and to drop the demand.
fn spawn(input: Plan, partition: usize, context: Arc<TaskContext>) -> SendableRecordBatchStream {
    let mut builder = RecordBatchReceiverStream::builder(input.schema(), 1);
    let sender = builder.tx();
    builder.spawn(async move {
        tracing::debug!(partition, "partition started");
        let _running = Running(partition);
        let mut batches = input.execute(partition, context)?;
        while let Some(batch) = batches.next().await {
            let has_failed = batch.is_err();
            if sender.send(batch).await.is_err() || has_failed {
                break;
            }
        }
        Ok(())
    });
    builder.build()
}

/// The same batches, each of which passes a checkpoint.
pub fn with_checkpoints(batches: Batches) -> Batches {
    let checked = batches.map(|batch| {
        checkpoint()?;
        batch
    });
    checked.boxed()
}

impl Exchange {
    /// One of `count` partitions, from the library's operator.
    pub fn receive(
        self,
        network: &Plan,
        (partition, count): (usize, usize),
        tasks: usize,
        context: Arc<TaskContext>,
    ) -> Result<Batches> {
        let place_in =
            |task| Some(share_of(task, tasks, count)).filter(|share| share.contains(&partition));
        let wanted: Vec<usize> = match self {
            Self::Broadcast => vec![partition],
            Self::Shuffle => {
                match place_in(DistributedTaskContext::from_ctx(&context).task_index) {
                    Some(share) => vec![partition - share.start],
                    None => {
                        return internal_err!("a task asked for another task's part of a shuffle");
                    }
                }
            }
            Self::Gather => {
                let width = count.div_ceil(tasks);
                let own = (0..tasks)
                    .find_map(|task| Some(task * width + partition - place_in(task)?.start));
                // A task reports its metrics only if it was started, so even those with no share
                // are.
                let idle = (0..tasks)
                    .filter(|&task| partition == 0 && share_of(task, tasks, count).is_empty());
                own.into_iter().chain(idle.map(|task| task * width)).collect()
            }
        };
        let streams = wanted
            .into_iter()
            .map(|at| network.execute(at, context.clone()))
            .collect::<Result<Vec<_>>>()?;
        Ok(stream::select_all(streams).map_err(|error| unpack(&error).into()).boxed())
    }
}

fn pack(error: DataFusionError) -> DataFusionError {
    let error = Error::from(error);
    let message: String = error.message().chars().take(MOST_CHARACTERS).collect();
    let fields = serde_json::json!([error.sqlstate(), message, error.hint()]);
    DataFusionError::External(format!("{MARK}{fields}").into())
}

/// The error as the worker had it, or else that a worker was lost.
pub fn unpack(error: &DataFusionError) -> Error {
    let sent = || {
        let text = error.to_string();
        let mut values = serde_json::Deserializer::from_str(text.split_once(MARK)?.1).into_iter();
        let (sqlstate, message, hint): (String, String, Option<String>) = values.next()?.ok()?;
        let error = ErrorKind::of_sqlstate(&sqlstate)?.error(message);
        Some(hint.into_iter().fold(error, Error::with_hint))
    };
    sent().unwrap_or_else(|| {
        ErrorKind::ConnectionFailure
            .error(format!("a worker failed or was lost: {}", reason(error)))
            .with_hint("Run the statement again.")
    })
}
