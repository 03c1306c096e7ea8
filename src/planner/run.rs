//! Runs a query. If an index turns out to be damaged before any row is sent, the query starts again
//! without it.

use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::RecordBatch;
use datafusion::execution::{SendableRecordBatchStream, SessionState, TaskContext};
use datafusion::logical_expr::LogicalPlan;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::TryStreamExt;

use super::{PlanOptions, Planned, Planner};
use crate::error::{ErrorKind, Result};
use crate::notice::Notices;

/// So many of a result's first rows and bytes are held back, so that a modest result is whole
/// before any of it is sent.
pub const HELD_ROWS: usize = 100_000;
pub const HELD_BYTES: usize = 8 << 20;
/// Each attempt rules out one index, and the last uses none.
const ATTEMPTS: usize = 8;

impl Planner {
    pub async fn run(
        self: &Arc<Self>,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
        notices: &Notices,
    ) -> Result<SendableRecordBatchStream> {
        let (plan, planned) = self.prepare(state, plan, options).await?;
        self.start(plan, planned, options, state.task_ctx(), notices)
    }

    /// The optimized query, and its plan.
    pub async fn prepare(
        &self,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
    ) -> Result<(LogicalPlan, Planned)> {
        let plan = state.optimize(plan)?;
        if !matches!(plan, LogicalPlan::Explain(_)) {
            self.workload.note_query(&plan);
        }
        let planned = self.plan_optimized(state, &plan, options).await?;
        Ok((plan, planned))
    }

    pub async fn plan_optimized(
        &self,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
    ) -> Result<Planned> {
        if options.enabled {
            return self.plan_surely(state, plan, options).await;
        }
        let physical = state.query_planner().create_physical_plan(plan, state).await?;
        Ok(Planned::without_indexes(physical))
    }

    /// Starts what `prepare` gave.
    pub fn start(
        self: &Arc<Self>,
        plan: LogicalPlan,
        mut planned: Planned,
        options: PlanOptions,
        context: Arc<TaskContext>,
        notices: &Notices,
    ) -> Result<SendableRecordBatchStream> {
        let runs = !matches!(plan, LogicalPlan::Explain(_));
        let schema = planned.physical.schema();
        if planned.used.is_empty() || !runs {
            warn_of_damage(&planned, notices);
            return Ok(crate::cures::execute(planned.physical, context)?);
        }
        let this = self.clone();
        let notices = notices.clone();
        let batches = try_stream! {
            let mut attempt = 0;
            let (held, rest) = loop {
                attempt += 1;
                let mut rest = crate::cures::execute(planned.physical.clone(), context.clone())?;
                match hold_back(&mut rest, &planned).await {
                    Err(error) if error.kind() == ErrorKind::IndexCorrupted && attempt <= ATTEMPTS => {
                        let options = PlanOptions { enabled: attempt < ATTEMPTS, ..options };
                        planned = this.plan_surely(&this.state, &plan, options).await?;
                    }
                    held => break (held?, rest),
                }
            };
            warn_of_damage(&planned, &notices);
            planned.used.iter().for_each(|version| this.workload.note_use(version));
            // Only the scans that have yet to end keep their versions' files from VACUUM.
            drop(planned);
            let (held, ended) = held;
            let rest = (!ended).then_some(rest);
            for batch in held {
                yield batch;
            }
            if let Some(rest) = rest {
                for await batch in rest {
                    yield batch?;
                }
            }
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(schema, batches)))
    }

    /// An index is only a faster way, so whatever goes wrong in planning with them, the query is
    /// planned without.
    pub(super) async fn plan_surely(
        &self,
        state: &SessionState,
        plan: &LogicalPlan,
        options: PlanOptions,
    ) -> Result<Planned> {
        let mut result = self.plan(state, plan, options).await;
        for _ in 0..ATTEMPTS {
            if result.as_ref().is_err_and(|error| error.kind() == ErrorKind::IndexCorrupted) {
                result = self.plan(state, plan, options).await;
            }
        }
        let error = match result {
            // A changed file is no fault of an index, and the whole statement starts again.
            Err(error) if error.kind() != ErrorKind::SerializationFailure => error,
            result => return result,
        };
        let physical = state.query_planner().create_physical_plan(plan, state).await?;
        tracing::warn!(%error, "could not plan a query with indexes");
        Ok(Planned { failure: Some(error), ..Planned::without_indexes(physical) })
    }
}

/// The first batches, and whether they are all.
pub async fn hold_back(
    stream: &mut SendableRecordBatchStream,
    planned: &Planned,
) -> Result<(Vec<RecordBatch>, bool)> {
    let mut held = Vec::new();
    let mut rows = 0;
    let mut bytes = 0;
    while let Some(batch) = stream.try_next().await? {
        rows += batch.num_rows();
        bytes += batch.get_array_memory_size();
        held.push(batch);
        if rows >= HELD_ROWS || bytes >= HELD_BYTES {
            for version in &planned.used {
                version.check_files().await?;
            }
            return Ok((held, false));
        }
    }
    Ok((held, true))
}

/// Tells the client of whatever kept the query from an index that it should have had.
pub fn warn_of_damage(planned: &Planned, notices: &Notices) {
    if let Some(error) = &planned.failure {
        notices.warn(format!(
            "could not plan the query with indexes, so it does without them: {error}"
        ));
    }
    for error in planned.refused.iter().filter_map(|(version, _)| version.damage()) {
        notices.warn(format!(
            "{error}. The query does without it. {}",
            error.hint().unwrap_or_default()
        ));
    }
}
