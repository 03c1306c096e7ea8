//! Other processes that can do the heavy parts of a build. A job finds them as an extension of its session's settings.

use async_trait::async_trait;

use super::{BucketCount, Job, SourceRows};
use crate::error::Result;
use crate::index::bucket::Format;
use crate::index::entry::Run;
use crate::source::Snapshot;

/// Each method gives `None` if the job has to do that part itself.
#[async_trait]
pub trait Crew: Send + Sync {
    async fn checksums(&self, job: &Job, snapshot: &dyn Snapshot, files: &[usize]) -> Result<Option<Vec<String>>>;

    /// Writes the rows as they are, sorted by the format's keys, and counts them as reading `source` would.
    async fn write_run(&self, source: &SourceRows, format: &Format, count: BucketCount) -> Result<Option<Run>>;
}
