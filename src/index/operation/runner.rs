//! Runs a long operation apart from its caller, reports its progress, and commits or cleans up
//! after it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionState;
use futures::FutureExt;
use futures::future::BoxFuture;

use super::Operation;
use crate::error::{Error, ErrorKind, Result};
use crate::index::build::Job;
use crate::index::entry::{Entry, State};
use crate::index::{Indexes, Version};
use crate::notice::{Notice, Notices};
use crate::storage::{Commit, Retries};
use crate::value::quote_identifier;

const ATTEMPTS: usize = 3;

/// On whose behalf an operation runs.
#[derive(Clone)]
pub struct Caller {
    pub state: Arc<SessionState>,
    pub notices: Notices,
    /// Nobody waits for it, so it gives way to queries.
    pub background: bool,
}

/// Works out the entry that follows a version, or `None` if there is nothing to do.
pub(super) type Revise =
    Box<dyn Fn(Arc<Job>, Arc<Version>) -> BoxFuture<'static, Result<Option<Entry>>> + Send + Sync>;

struct CancelOnDrop(Arc<Operation>);

impl Drop for CancelOnDrop {
    fn drop(&mut self) {
        self.0.cancel();
    }
}

pub(super) fn conflict(name: &str) -> Error {
    ErrorKind::SerializationFailure
        .error(format!("index \"{name}\" was changed by another operation meanwhile, so this one was not committed"))
        .with_hint("Run the statement again.")
}

impl Indexes {
    /// Dropping the future cancels the work, which still cleans up after itself.
    pub(super) async fn supervise(
        &self,
        caller: &Caller,
        index: &str,
        name: &str,
        work: impl FnOnce(Arc<Operation>) -> BoxFuture<'static, Result<bool>>,
    ) -> Result<bool> {
        let operation = self.operations.begin(index, name, caller.background);
        let _guard = CancelOnDrop(operation.clone());
        let work = AssertUnwindSafe(work(operation.clone())).catch_unwind();
        let ended = operation.clone();
        let panicked = || ErrorKind::Internal.error("an index operation panicked");
        let mut task = tokio::spawn(async move {
            let result = work.await.unwrap_or_else(|_| Err(panicked()));
            ended.end(result.as_ref().err().cloned());
            result
        });
        loop {
            match tokio::time::timeout(Duration::from_secs(1), &mut task).await {
                Ok(result) => return result.unwrap_or_else(|_| Err(panicked())),
                Err(_) => caller.notices.send(Notice::Progress {
                    task: format!("{name} {index}"),
                    fraction: operation.progress(),
                }),
            }
        }
    }

    /// Commits what a job made, or deletes it. After an error from the commit itself the files
    /// stay, since it may have taken effect.
    pub(super) async fn conclude(
        &self,
        job: &Job,
        base: u64,
        entry: Result<Entry>,
    ) -> Result<Commit> {
        let outcome = match entry.and_then(|entry| job.check().map(|()| entry)) {
            Ok(entry) => match self.commit(base, entry).await? {
                Commit::Committed => return Ok(Commit::Committed),
                Commit::Conflict => Ok(Commit::Conflict),
            },
            Err(error) => Err(error),
        };
        job.discard().await;
        outcome
    }

    pub(super) async fn get_active(&self, name: &str) -> Result<Arc<Version>> {
        let version = self.get(name).await?;
        if version.entry.state == State::Active {
            return Ok(version);
        }
        Err(ErrorKind::ObjectNotInPrerequisiteState
            .error(format!("index \"{}\" is DELETED", version.name()))
            .with_hint(format!(
                "RESTORE INDEX {} brings it back.",
                quote_identifier(version.name())
            )))
    }

    /// Revises an ACTIVE index, and tells whether it committed. The loser of a race starts again
    /// from the winner's version, unless the index was dropped or replaced.
    pub(super) async fn revise(
        self: &Arc<Self>,
        caller: &Caller,
        index: &str,
        name: &str,
        revise: Revise,
    ) -> Result<bool> {
        let mut base = self.get_active(index).await?;
        let this = self.clone();
        let state = caller.state.clone();
        let index = base.name().to_owned();
        let attempts = if caller.background { 1 } else { ATTEMPTS };
        let work = move |operation: Arc<Operation>| {
            async move {
                for _ in 0..attempts {
                    let mut retries = Retries::begin();
                    let (job, entry) = loop {
                        let job = Job::new(state.clone(), operation.clone(), &base.location);
                        match revise(job.clone(), base.clone()).await.transpose() {
                            None => return Ok(false),
                            // A source file has changed under it.
                            Some(Err(error)) if error.kind() == ErrorKind::SerializationFailure => {
                                job.discard().await;
                                retries.after(error).await?;
                            }
                            Some(entry) => break (job, entry),
                        }
                    };
                    let outcome = this.conclude(&job, base.number, entry).await;
                    if matches!(outcome, Ok(Commit::Committed)) {
                        return Ok(true);
                    }
                    // Another server's VACUUM may have taken the files that this attempt was
                    // reading or writing.
                    let overtaken = |error: &Error| {
                        matches!(error.kind(), ErrorKind::IndexCorrupted | ErrorKind::UndefinedFile)
                    };
                    if let Some(error) = outcome.as_ref().err().filter(|error| !overtaken(error)) {
                        return Err(error.clone());
                    }
                    match this.get_active(base.name()).await {
                        Ok(newer) if newer.number == base.number => {
                            return Err(outcome.err().unwrap_or_else(|| conflict(base.name())));
                        }
                        Ok(newer) if newer.entry.index_id == base.entry.index_id => base = newer,
                        _ => break,
                    }
                }
                Err(conflict(base.name()))
            }
            .boxed()
        };
        self.supervise(caller, &index, name, work).await
    }
}
