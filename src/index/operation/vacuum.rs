//! VACUUM INDEX: deletes the files and log entries that the newest version does not need.
//!
//! It lists, then commits an entry, then deletes what it listed. An operation that had begun
//! writing by then fails its own commit, so no entry ever refers to a deleted file. Files that this
//! process is reading wait until it is done.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;

use super::Caller;
use super::runner::conflict;
use super::state::ATTEMPTS;
use crate::error::{ErrorKind, Result};
use crate::index::Indexes;
use crate::index::bucket::data_folder;
use crate::index::entry::{GONE, State};
use crate::index::registry::no_such_index;
use crate::notice::Notices;
use crate::storage::{Commit, Form};

impl Indexes {
    /// Tells whether it committed. With `only_active`, a DELETED index is left alone.
    pub async fn vacuum(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        only_active: bool,
    ) -> Result<bool> {
        let index = match self.head(name).await?.version? {
            Some(version) => version.name().to_owned(),
            None if self.has_only_leftovers(name).await? => name.to_owned(),
            None => return Err(no_such_index(name)),
        };
        let this = self.clone();
        let notices = caller.notices.clone();
        let name = name.to_owned();
        let work = move |_| async move { this.sweep(&name, &notices, only_active).await }.boxed();
        self.supervise(caller, &index, "VACUUM", work).await
    }

    /// Vacuums every index but the DELETED ones, and tells whether it committed.
    pub async fn vacuum_all(self: &Arc<Self>, caller: &Caller) -> Result<bool> {
        let quiet = Caller { notices: Notices::discard(), ..caller.clone() };
        let mut committed = false;
        for name in self.names_of_folders().await? {
            match self.vacuum(&quiet, &name, true).await {
                Ok(did) => committed |= did,
                Err(error) => match error.kind() {
                    ErrorKind::UndefinedObject => {}
                    ErrorKind::IndexCorrupted | ErrorKind::FeatureNotSupported => {
                        caller.notices.warn(error.message());
                    }
                    _ => return Err(error),
                },
            }
        }
        Ok(committed)
    }

    /// Whether a CREATE or a VACUUM that was cut short has left files of an index that is not there.
    async fn has_only_leftovers(&self, name: &str) -> Result<bool> {
        self.head(name).await?.log.prune().await?;
        let files = data_folder(&self.location(name)).files().await?;
        Ok(!files.is_empty() && self.operations.running(Some(name)).is_empty())
    }

    async fn sweep(
        self: Arc<Self>,
        name: &str,
        notices: &Notices,
        only_active: bool,
    ) -> Result<bool> {
        for _ in 0..ATTEMPTS {
            let head = self.head(name).await?;
            let mut unused = data_folder(&self.location(name)).files().await?;
            let json = match head.version.clone()? {
                Some(version) if version.entry.state == State::Active => {
                    let needed: HashSet<_> =
                        version.entry.buckets().map(|bucket| &bucket.file).collect();
                    unused.retain(|(file, _)| !needed.contains(file));
                    if unused.is_empty() {
                        notices.info(format!("index \"{name}\" has no outdated files"));
                    }
                    if unused.is_empty() && head.tip.is_whole() {
                        return head.log.prune().await.map(|()| false);
                    }
                    version.entry.encode()?
                }
                Some(_) if only_active => return head.log.prune().await.map(|()| false),
                None if unused.is_empty() => return Err(no_such_index(name)),
                _ => GONE.to_vec(),
            };
            if self.commit_after(&head, &json, Form::Whole).await? == Commit::Conflict {
                continue;
            }

            // Reading the new entry lets go of the old one.
            let log = head.log.clone();
            drop(head);
            self.list().await?;
            let waiting = self
                .delete_unread(name, unused.into_iter().map(|(file, _)| file).collect())
                .await?;
            if !waiting.is_empty() {
                notices.info(format!(
                    "{} files are still being read, and will be deleted afterwards",
                    waiting.len()
                ));
                self.delete_later(name.to_owned(), waiting);
            }
            log.prune().await?;
            return Ok(true);
        }
        Err(conflict(name))
    }

    /// Gives back the files that are being read.
    async fn delete_unread(&self, name: &str, files: Vec<String>) -> Result<Vec<String>> {
        let in_use = self.files_in_use();
        let folder = data_folder(&self.location(name));
        let (waiting, unread): (Vec<_>, Vec<_>) =
            files.into_iter().partition(|file| in_use.contains(file));
        for file in unread {
            folder.join(&file).delete().await?;
            self.cache.forget(&file);
        }
        Ok(waiting)
    }

    fn delete_later(self: &Arc<Self>, name: String, mut files: Vec<String>) {
        let indexes = Arc::downgrade(self);
        tokio::spawn(async move {
            while !files.is_empty() {
                tokio::time::sleep(Duration::from_millis(200)).await;
                let Some(indexes) = indexes.upgrade() else { return };
                match indexes.delete_unread(&name, files).await {
                    Ok(waiting) => files = waiting,
                    Err(error) => {
                        return tracing::warn!(%error, index = name, "could not delete outdated index files");
                    }
                }
            }
        });
    }
}
