//! Puts the files of one COPY in a folder, so that a query sees all of them or none.
//!
//! 1. A [marker](crate::source::pending) is written that hides the new files.
//! 2. They get their names, one after another.
//! 3. The marker is replaced by one that hides the old files instead. This is the commit.
//! 4. The old files are deleted, and then the marker.

use std::fs::{File, TryLockError};
use std::time::Duration;

use object_store::ObjectStoreExt;

use super::{Claim, Destination, Existing};
use crate::error::Result;
use crate::source::cache::digest;
use crate::source::definition::Format;
use crate::source::pending::marker_prefix;
use crate::source::write::FileWriter;
use crate::storage::Location;

/// How often a folder that another process has locked is tried again.
const LOCK_PAUSE: Duration = Duration::from_millis(10);

impl Destination<'_> {
    /// Publishes the `files`, and with `Existing::Overwrite` deletes those that they replace.
    pub async fn hand_over(
        mut self,
        files: Vec<(Location, FileWriter)>,
        format: Format,
        existing: Existing,
    ) -> Result<()> {
        if !files.is_empty() {
            self.place.create_folder().await?;
        }
        let turn = self.sources.turn(digest(self.real.to_string()));
        let _turn = turn.lock().await;
        let _lock = lock(&self.real).await;
        if existing == Existing::Overwrite {
            // While the query ran, a table may have been made or another COPY may have finished.
            self.survey(format, existing).await?;
        }
        if files.is_empty() && self.replaced.is_empty() {
            return Ok(());
        }

        let name = format!("{}{}", marker_prefix(format), uuid::Uuid::new_v4().simple());
        let marker = Claim(self.place.join(&name));
        let (new, writers): (Vec<_>, Vec<_>) =
            files.into_iter().map(|(file, writer)| (Claim(file), writer)).unzip();
        if let Err(error) = self.publish_hidden(&marker, &new, writers).await {
            take_back(&marker, &new).await;
            return Err(error);
        }
        if let Err(error) = self.hide(&marker, &self.replaced).await {
            // A commit that failed may have happened, so the new files are hidden again before any
            // goes. If they cannot be, all stays as it is, which is one whole state or the other.
            if self.hide(&marker, &new).await.is_ok() {
                take_back(&marker, &new).await;
            }
            return Err(error);
        }

        // A marker may go only after the files that it hides.
        for file in self.replaced.iter().chain(&self.markers) {
            file.delete().await?;
        }
        if let Err(error) = marker.delete().await {
            tracing::warn!("{error}");
        }
        Ok(())
    }

    async fn publish_hidden(
        &self,
        marker: &Claim,
        new: &[Claim],
        writers: Vec<FileWriter>,
    ) -> Result<()> {
        self.hide(marker, new).await?;
        for writer in writers {
            writer.publish().await?;
        }
        self.pass_on_mode(new);
        Ok(())
    }

    async fn hide(&self, Claim(marker): &Claim, files: &[Claim]) -> Result<()> {
        let paths = files.iter().filter_map(|file| self.place.relative(&file.0));
        let list = serde_json::Value::from_iter(paths).to_string();
        let written = marker.store().put(marker.path(), list.into()).await;
        written.map(drop).map_err(|error| marker.failure("write", error))
    }
}

/// Deletes the new files and then their marker, which stays if any of them does.
async fn take_back(marker: &Claim, new: &[Claim]) {
    let deletes: Vec<_> = new.iter().map(Claim::delete).collect();
    let deleted: Result<()> = futures::future::join_all(deletes).await.into_iter().collect();
    if let Err(error) = async {
        deleted?;
        marker.delete().await
    }
    .await
    {
        tracing::warn!("a failed COPY has left hidden files: {error}");
    }
}

/// Keeps other processes' handovers out of a local folder, where its file system has locks.
async fn lock(folder: &Location) -> Option<File> {
    let folder = File::open(folder.local_path().filter(|path| path.is_dir())?).ok()?;
    loop {
        match folder.try_lock() {
            Ok(()) => return Some(folder),
            Err(TryLockError::WouldBlock) => tokio::time::sleep(LOCK_PAUSE).await,
            Err(TryLockError::Error(_)) => return None,
        }
    }
}
