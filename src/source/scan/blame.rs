//! Names the file in every error that comes of decoding it. Among thousands of files, the user
//! needs to know which.
//!
//! Each batch also passes a checkpoint here, and is cut if it is larger than its footer let on.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::datasource::listing::PartitionedFile;
use datafusion::error::{DataFusionError, Result};
use datafusion_datasource::morsel::{Morsel, MorselPlan, MorselPlanner, Morselizer};
use futures::FutureExt;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};

use super::Scanned;
use crate::error::{Error, ErrorKind};
use crate::heap::{PORTION, portions, weigh_batch};
use crate::interrupt::{checkpoint, note_wide_rows};
use crate::source::file_snapshot::{Content, Member};
use crate::source::parquet::undecodable;

/// From so many bytes a row up, a batch of the usual length is too large.
const WIDE_ROW: usize = 4096;

#[derive(Debug)]
pub(super) struct Blaming(pub Box<dyn Morselizer>);

/// A step in the reading of one file.
#[derive(Debug)]
struct Step<T: ?Sized>(Arc<Member>, Box<T>);

fn blame(member: &Member, error: DataFusionError) -> DataFusionError {
    let is_decoding = matches!(error.find_root(), DataFusionError::ParquetError(_))
        || error.to_string().contains("Parquet ");
    let error = Error::from(error);
    let place = member.file.location.to_string();
    let kind = match error.kind() {
        _ if error.message().contains(&place) => return error.into(),
        ErrorKind::DatatypeMismatch | ErrorKind::NotNullViolation | ErrorKind::DataCorrupted => {
            error.kind()
        }
        ErrorKind::OutOfMemory if is_decoding => {
            let cause = error.message().trim_start_matches("out of memory: ");
            return Error::out_of_memory(format!("{cause}, in file \"{place}\"")).into();
        }
        _ if is_decoding => ErrorKind::DataCorrupted,
        // An expression that was pushed into the scan fails as it would anywhere else.
        _ => return error.into(),
    };
    kind.error(format!("file \"{place}\": {error}")).into()
}

fn checked_portions(batch: RecordBatch) -> Result<Vec<RecordBatch>> {
    // Operators join small batches to larger ones again.
    let bytes = weigh_batch(&batch);
    if bytes > batch.num_rows() * WIDE_ROW {
        note_wide_rows();
    }
    checkpoint()?;
    Ok(if bytes > 2 * PORTION { portions(batch, PORTION, &weigh_batch) } else { vec![batch] })
}

/// The outcome of a step that may have panicked, as Parquet's decoder does on some damage.
fn judged<T>(member: &Member, outcome: std::thread::Result<Result<T>>) -> Result<T> {
    let outcome = outcome.unwrap_or_else(|panic| match member.content {
        Content::Parquet { .. } => Err(undecodable().into()),
        Content::Text(_) => std::panic::resume_unwind(panic),
    });
    outcome.map_err(|error| blame(member, error))
}

impl Morselizer for Blaming {
    fn plan_file(&self, file: PartitionedFile) -> Result<Box<dyn MorselPlanner>> {
        let member = Scanned::of(&file)?.member.clone();
        Ok(Box::new(Step(member, self.0.plan_file(file)?)))
    }
}

impl MorselPlanner for Step<dyn MorselPlanner> {
    fn plan(self: Box<Self>) -> Result<Option<MorselPlan>> {
        let Self(member, planner) = *self;
        let Some(mut plan) = judged(&member, catch_unwind(AssertUnwindSafe(|| planner.plan())))?
        else {
            return Ok(None);
        };
        let morsels = plan
            .take_morsels()
            .into_iter()
            .map(|morsel| Box::new(Step(member.clone(), morsel)) as _);
        let planners = plan
            .take_ready_planners()
            .into_iter()
            .map(|next| Box::new(Step(member.clone(), next)) as _);
        let mut blaming =
            MorselPlan::new().with_morsels(morsels.collect()).with_planners(planners.collect());
        if let Some(pending) = plan.take_pending_planner() {
            blaming.set_pending_planner(async move {
                let next = judged(&member, AssertUnwindSafe(pending).catch_unwind().await)?;
                Ok(Box::new(Step(member, next)) as _)
            });
        }
        Ok(Some(blaming))
    }
}

impl Morsel for Step<dyn Morsel> {
    fn into_stream(self: Box<Self>) -> BoxStream<'static, Result<RecordBatch>> {
        let Self(member, morsel) = *self;
        let batches = AssertUnwindSafe(morsel.into_stream()).catch_unwind();
        let batches = batches.map(move |batch| judged(&member, batch));
        let parts = batches.map(|batch| checked_portions(batch?));
        parts.map_ok(|parts| stream::iter(parts).map(Ok)).try_flatten().boxed()
    }
}
