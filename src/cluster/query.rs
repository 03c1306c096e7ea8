//! Runs a query on the workers. Until a row has been sent, a failure starts it again on those that
//! are left, or here.

use std::sync::Arc;
use std::time::Duration;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::execution::{SendableRecordBatchStream, SessionState};
use datafusion::logical_expr::{ExplainFormat, LogicalPlan};
use datafusion::physical_plan::execute_stream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion_distributed::{
    DistributedMetricsFormat, NetworkBoundaryExt, display_plan_ascii,
    rewrite_distributed_plan_with_metrics,
};
use futures::{StreamExt, TryStreamExt, stream};

use super::boundary::Batches;
use super::dispatch::{WorkerSet, distributed};
use super::stages::{Cutter, bytes_read};
use super::{Dispatch, Plan};
use crate::cures::with_checkpoints;
use crate::error::Result;
use crate::planner::{PlanOptions, Planned, Planner, hold_back, warn_of_damage};

/// A stage that no task had to read reports no metrics, so they are waited for only this long.
const METRICS_TIME: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
enum Wanted {
    Rows,
    Plan,
    PlanWithMetrics,
}

struct Query {
    planner: Arc<Planner>,
    state: SessionState,
    /// Optimized, and without any EXPLAIN.
    logical: LogicalPlan,
    options: PlanOptions,
    wanted: Wanted,
}

impl Dispatch {
    /// As [`Planner::run`], which is all that happens to a query that reads little.
    pub async fn run(
        self,
        planner: &Arc<Planner>,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
    ) -> Result<SendableRecordBatchStream> {
        let (plan, here) = planner.prepare(state, plan, options).await?;
        let (logical, wanted, bytes) = match &plan {
            LogicalPlan::Explain(explain)
                if explain.explain_format == ExplainFormat::Indent && !explain.verbose =>
            {
                let explained = planner.plan_optimized(state, &explain.plan, options).await?;
                (&*explain.plan, Wanted::Plan, bytes_read(&explained.physical))
            }
            LogicalPlan::Analyze(analyze)
                if analyze.format == ExplainFormat::Indent && !analyze.verbose =>
            {
                (&*analyze.input, Wanted::PlanWithMetrics, bytes_read(&here.physical))
            }
            LogicalPlan::Explain(_) | LogicalPlan::Analyze(_) => (&plan, Wanted::Plan, None),
            _ => (&plan, Wanted::Rows, bytes_read(&here.physical)),
        };
        if bytes.is_none_or(|bytes| bytes < self.threshold) {
            return planner.start(plan, here, options, state.task_ctx(), &self.notices);
        }
        let query = Query {
            planner: planner.clone(),
            state: state.clone(),
            logical: logical.clone(),
            options,
            wanted,
        };
        let schema = here.physical.schema();
        let start = async move {
            let mut next = self.workers().await;
            while let Some(workers) = next {
                next = match self.attempt(&query, &workers).await {
                    Ok(Some(batches)) => return Ok(batches),
                    Ok(None) => None,
                    Err(error) => self.after_failure(&workers, error).await?,
                };
            }
            Result::<Batches>::Ok(
                query
                    .planner
                    .start(plan, here, options, query.state.task_ctx(), &self.notices)?
                    .boxed(),
            )
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(
            schema,
            stream::once(start)
                .err_into::<datafusion::error::DataFusionError>()
                .try_flatten()
                .boxed(),
        )))
    }

    /// Runs as far as the first rows that go to the client. `None` if no part of the query can go
    /// to the workers.
    async fn attempt(&self, query: &Query, workers: &WorkerSet) -> Result<Option<Batches>> {
        let state = workers.state(&query.state, true);
        let planned = query.planner.plan_optimized(&state, &query.logical, query.options).await?;
        let staged = Cutter::new(workers, state.task_ctx()).cut(&planned.physical)?;
        if Arc::ptr_eq(&staged, &planned.physical) {
            return Ok(None);
        }
        let staged = match query.wanted {
            Wanted::Plan => staged,
            _ => with_checkpoints(staged, &|part| part.is_network_boundary())?,
        };
        let plan = distributed(staged, &state).await?;
        if query.wanted == Wanted::Plan {
            return explained(&plan, false).map(Some);
        }
        let mut rest = execute_stream(plan.clone(), state.task_ctx())?;
        if query.wanted == Wanted::PlanWithMetrics {
            while rest.try_next().await?.is_some() {}
            let measured = rewrite_distributed_plan_with_metrics(
                plan.clone(),
                DistributedMetricsFormat::Aggregated,
            );
            return explained(
                &tokio::time::timeout(METRICS_TIME, measured).await.unwrap_or(Ok(plan))?,
                true,
            )
            .map(Some);
        }
        let (held, ended) = hold_back(&mut rest, &planned).await?;
        warn_of_damage(&planned, &self.notices);
        planned.used.iter().for_each(|version| query.planner.workload.note_use(version));
        let rest = if ended { stream::empty().boxed() } else { holding(rest, planned) };
        Ok(Some(stream::iter(held).map(Ok).chain(rest).boxed()))
    }
}

/// Keeps VACUUM from the index files that the workers are reading.
fn holding(rest: SendableRecordBatchStream, planned: Planned) -> Batches {
    let batches = try_stream! {
        let _versions = planned.used;
        for await batch in rest {
            yield batch?;
        }
    };
    batches.boxed()
}

fn explained(plan: &Plan, with_metrics: bool) -> Result<Batches> {
    let text = |text: &str| Arc::new(StringArray::from(vec![text])) as ArrayRef;
    let stages = display_plan_ascii(&**plan, with_metrics);
    let batch = RecordBatch::try_new(
        LogicalPlan::explain_schema(),
        vec![text("physical_plan"), text(&stages)],
    )?;
    Ok(stream::iter([Ok(batch)]).boxed())
}
