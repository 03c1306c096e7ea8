//! The numbered files of a log, and the requests that reach them.

use bytes::Bytes;
use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStoreExt, PutMode};

use crate::error::{ErrorKind, Result};
use crate::storage::{Location, local};

/// The folder of a log.
#[derive(Debug)]
pub(super) struct Folder(pub Location);

/// An entry as a listing shows it.
#[derive(Debug, PartialEq)]
pub(super) struct Listed {
    pub number: u64,
    pub size: u64,
    pub e_tag: Option<String>,
}

impl Folder {
    pub fn entry(&self, number: u64) -> Location {
        self.0.join(&format!("{number:020}.json"))
    }

    /// The entries from number `from` on, in order.
    pub async fn list(&self, from: u64) -> Result<Vec<Listed>> {
        let offset = self.0.join(&format!("{from:020}"));
        let listing = self.0.store().list_with_offset(Some(self.0.path()), offset.path());
        let files: Vec<ObjectMeta> =
            listing.try_collect().await.map_err(|error| self.0.failure("list", error))?;
        let entry = |file: ObjectMeta| {
            let digits = self.0.below(&file.location)?.strip_suffix(".json")?;
            let number = digits.parse().ok().filter(|&number| digits.len() == 20 && number > 0)?;
            Some(Listed { number, size: file.size, e_tag: file.e_tag })
        };
        let mut entries: Vec<_> = files.into_iter().filter_map(entry).collect();
        entries.sort_unstable_by_key(|entry| entry.number);
        Ok(entries)
    }

    /// The entry with the highest number, which is likely to be at least `from`.
    pub async fn newest(&self, mut from: u64) -> Result<Option<Listed>> {
        let mut before = None;
        loop {
            let Some(newest) = self.list(from).await?.pop() else {
                // Entry 1 is never deleted, so only a whole listing shows that there is none.
                if from == 0 {
                    return Ok(None);
                }
                from = 0;
                continue;
            };
            // A bucket lists in order, and so cannot miss both a pruned entry and all later ones.
            // A disk can. There it takes two listings that agree, on an entry that is still there.
            let is_sure = !self.0.volume.is_local
                || (before.as_ref() == Some(&newest) && self.e_tag(newest.number) == newest.e_tag);
            if is_sure {
                return Ok(Some(newest));
            }
            from = newest.number;
            before = Some(newest);
        }
    }

    /// Whether a local log is seen to end with this entry, by two system calls. Had the next been
    /// pruned by the first call, this one would be gone by the second.
    pub fn ends_with(&self, number: u64, e_tag: Option<&str>) -> bool {
        let is_missing = |path: std::path::PathBuf| {
            path.symlink_metadata().is_err_and(|error| local::is_missing(&error))
        };
        e_tag.is_some()
            && self.entry(number.saturating_add(1)).local_path().is_some_and(is_missing)
            && self.e_tag(number).as_deref() == e_tag
    }

    /// Of a local entry, as a listing would give it.
    fn e_tag(&self, number: u64) -> Option<String> {
        Some(local::e_tag(&self.entry(number).local_path()?.symlink_metadata().ok()?))
    }

    /// Writes an entry if it is absent.
    pub async fn create(&self, number: u64, bytes: Bytes) -> object_store::Result<()> {
        create(&self.entry(number), bytes).await
    }

    pub async fn read(&self, number: u64) -> Result<Option<Bytes>> {
        let entry = self.entry(number);
        match async { entry.store().get(entry.path()).await?.bytes().await }.await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(entry.failure("read", error)),
        }
    }

    /// Fails if the store would not refuse a second create of one name.
    pub async fn check_exclusive_create(&self) -> Result<()> {
        if !self.0.volume.is_local {
            self.0.volume.creates_exclusively.get_or_try_init(|| self.probe()).await?;
        }
        Ok(())
    }

    /// Some S3-compatible stores ignore `If-None-Match`, and would let one commit overwrite
    /// another.
    async fn probe(&self) -> Result<()> {
        let probe = self.0.join(&format!(".probe-{}", uuid::Uuid::new_v4()));
        let mut outcome = create(&probe, Bytes::new()).await;
        if outcome.is_ok() {
            outcome = create(&probe, Bytes::new()).await;
        }
        if let Err(error) = probe.delete().await {
            tracing::debug!("{error}");
        }
        match outcome {
            Err(error) if is_taken(&error) => Ok(()),
            Err(error) if !is_unimplemented(&error) => Err(self.0.failure("write", error)),
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("the store of \"{}\" does not support conditional puts (If-None-Match)", self.0))
                .with_hint("Commits need them. Point --system-path at a store that has them, or at a local folder.")),
        }
    }
}

async fn create(target: &Location, bytes: Bytes) -> object_store::Result<()> {
    target.store().put_opts(target.path(), bytes.into(), PutMode::Create.into()).await.map(drop)
}

pub(super) fn is_taken(error: &object_store::Error) -> bool {
    matches!(
        error,
        object_store::Error::AlreadyExists { .. } | object_store::Error::Precondition { .. }
    )
}

fn is_unimplemented(error: &object_store::Error) -> bool {
    matches!(error, object_store::Error::NotImplemented { .. })
        || error.to_string().contains("501 Not Implemented")
}
