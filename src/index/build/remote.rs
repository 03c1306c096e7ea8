//! Other processes that can do the heavy parts of a build. A job finds them as an extension of its
//! session's settings.

use futures::future::BoxFuture;

use super::{BucketCount, Job, SourceRows};
use crate::error::Result;
use crate::index::bucket::Format;
use crate::index::entry::Run;
use crate::source::Snapshot;

/// Each method gives `None` if the job has to do that part itself.
pub trait RemoteBuilder: Send + Sync {
    fn checksums<'a>(
        &'a self,
        job: &'a Job,
        snapshot: &'a dyn Snapshot,
        files: &'a [usize],
    ) -> BoxFuture<'a, Result<Option<Vec<String>>>>;

    /// Writes the rows as they are, sorted by the format's keys, and counts them as reading
    /// `source` would.
    fn write_run<'a>(
        &'a self,
        source: &'a SourceRows,
        format: &'a Format,
        count: BucketCount,
    ) -> BoxFuture<'a, Result<Option<Run>>>;
}
