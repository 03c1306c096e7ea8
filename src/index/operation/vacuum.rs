//! VACUUM INDEX: deletes the files that the newest version does not need.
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
use crate::error::Result;
use crate::index::Indexes;
use crate::index::bucket::data_folder;
use crate::index::entry::{Recorded, State};
use crate::index::registry::no_such_index;
use crate::notice::Notices;
use crate::storage::Commit;

impl Indexes {
    /// Tells whether it committed. With `only_active`, a DELETED index is left alone.
    pub async fn vacuum(
        self: &Arc<Self>,
        caller: &Caller,
        name: &str,
        only_active: bool,
    ) -> Result<bool> {
        let index =
            self.head(name).await?.ok_or_else(|| no_such_index(name))?.version?.name().to_owned();
        let this = self.clone();
        let notices = caller.notices.clone();
        let name = name.to_owned();
        let work = move |_| async move { this.sweep(&name, &notices, only_active).await }.boxed();
        self.supervise(caller, &index, "VACUUM", work).await
    }

    async fn sweep(
        self: Arc<Self>,
        name: &str,
        notices: &Notices,
        only_active: bool,
    ) -> Result<bool> {
        for _ in 0..ATTEMPTS {
            let base = self.head(name).await?.ok_or_else(|| no_such_index(name))?.version?;
            let number = base.number;
            let mut entry = base.entry.clone();
            let mut unused = data_folder(&base.location).files().await?;
            drop(base);
            match entry.state {
                State::Active => {
                    let needed: HashSet<_> = entry.buckets().map(|bucket| &bucket.file).collect();
                    unused.retain(|(file, _)| !needed.contains(file));
                    if unused.is_empty() {
                        notices.info(format!("index \"{name}\" has no outdated files"));
                        return Ok(false);
                    }
                }
                _ if only_active => return Ok(false),
                // Files are left only if an earlier VACUUM was cut short.
                State::Gone if unused.is_empty() => return Err(no_such_index(name)),
                State::Gone | State::Deleted => {
                    entry.state = State::Gone;
                    (entry.runs, entry.files, entry.recorded) =
                        (Vec::new(), Vec::new(), Recorded::default());
                }
            }
            if self.commit(number, entry).await? == Commit::Conflict {
                continue;
            }
            // Reading the new entry lets go of the old one.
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
