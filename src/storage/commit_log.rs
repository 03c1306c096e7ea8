//! A log of numbered objects. Creating the next one, if it is absent, is the only way that anything
//! commits.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use object_store::{ObjectStoreExt, PutMode};

use super::Location;
use crate::error::{ErrorKind, Result};

/// The milliseconds to wait, each time, for a write in flight to land or fail.
const PAUSES: [u64; 5] = [20, 100, 400, 1000, 2000];

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub enum Commit {
    Committed,
    Conflict,
}

/// Objects numbered from 1 in one folder, each created only if it is absent. None is ever deleted.
#[derive(Debug)]
pub struct CommitLog {
    folder: Location,
}

impl CommitLog {
    pub fn new(folder: Location) -> Self {
        Self { folder }
    }

    /// The newest entry, if it is newer than `known` (0 for none). One request when there is
    /// nothing new.
    pub async fn newer_than(&self, known: u64) -> Result<Option<(u64, Bytes)>> {
        if known > 0 {
            let Some(next) = self.read(known + 1).await? else { return Ok(None) };
            if self.read(known + 2).await?.is_none() {
                return Ok(Some((known + 1, next)));
            }
        }
        let files = self.folder.files().await?;
        let numbers =
            files.iter().filter_map(|(name, _)| name.strip_suffix(".json")?.parse::<u64>().ok());
        let Some(newest) = numbers.max().filter(|&newest| newest > known) else { return Ok(None) };
        Ok(self.read(newest).await?.map(|entry| (newest, entry)))
    }

    /// After an unclear failure it reads the entry back, to recognize its own write. An `Err` may
    /// still have committed.
    pub async fn commit(&self, number: u64, entry: Bytes) -> Result<Commit> {
        if !self.folder.volume.is_local {
            self.folder
                .volume
                .creates_exclusively
                .get_or_try_init(|| self.check_exclusive_create())
                .await?;
        }
        let target = self.entry(number);
        for pause in PAUSES {
            let Err(error) = create(&target, entry.clone()).await else {
                return Ok(Commit::Committed);
            };
            // Even "already exists" is unclear: a client that lost the first reply gets it from its
            // own retry.
            match self.read(number).await {
                Ok(Some(found)) if found == entry => return Ok(Commit::Committed),
                Ok(Some(_)) => return Ok(Commit::Conflict),
                // S3 also refuses a create while another is in flight, and that one too may be our
                // own.
                Ok(None) if is_taken(&error) => {
                    tokio::time::sleep(Duration::from_millis(pause)).await
                }
                Err(unread) if is_taken(&error) => return Err(unread),
                _ => return Err(target.failure("write", error)),
            }
        }
        Err(ErrorKind::IoError
            .error(format!("could not write \"{target}\": another write to it does not finish")))
    }

    /// On a local disk, a text that changes if the entry is removed or replaced, as when the log is
    /// restored from a backup.
    pub fn mark(&self, number: u64) -> Option<Arc<str>> {
        Some(super::local::e_tag(&self.entry(number).local_path()?.metadata().ok()?).into())
    }

    /// Where an entry is stored.
    pub fn entry(&self, number: u64) -> Location {
        self.folder.join(&format!("{number:020}.json"))
    }

    pub async fn read(&self, number: u64) -> Result<Option<Bytes>> {
        let entry = self.entry(number);
        match async { entry.store().get(entry.path()).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(entry.failure("read", error)),
        }
    }

    /// Some S3-compatible stores ignore `If-None-Match`, and would let one commit overwrite
    /// another.
    async fn check_exclusive_create(&self) -> Result<()> {
        let probe = self.folder.join(&format!(".probe-{}", uuid::Uuid::new_v4()));
        let mut outcome = create(&probe, Bytes::new()).await;
        if outcome.is_ok() {
            outcome = create(&probe, Bytes::new()).await;
        }
        if let Err(error) = probe.delete().await {
            tracing::debug!("{error}");
        }
        match outcome {
            Err(error) if is_taken(&error) => Ok(()),
            Err(error) if !is_unimplemented(&error) => Err(self.folder.failure("write", error)),
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("the store of \"{}\" does not support conditional puts (If-None-Match)", self.folder))
                .with_hint("Commits need them. Point --system-path at a store that has them, or at a local folder.")),
        }
    }
}

async fn create(target: &Location, bytes: Bytes) -> object_store::Result<()> {
    target.store().put_opts(target.path(), bytes.into(), PutMode::Create.into()).await.map(drop)
}

fn is_taken(error: &object_store::Error) -> bool {
    matches!(
        error,
        object_store::Error::AlreadyExists { .. } | object_store::Error::Precondition { .. }
    )
}

fn is_unimplemented(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotImplemented { .. })
        || error.to_string().contains("501 Not Implemented")
}
