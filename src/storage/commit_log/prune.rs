//! Removes the entries that the newest version of a log does not need.

use object_store::ObjectStoreExt;

use super::entry::STUB;
use super::{CommitLog, Tip};
use crate::error::Result;

/// The log of a document under `LARGE` bytes is pruned once in this many entries, since each time
/// takes a listing.
const PERIOD: u64 = 16;
const LARGE: usize = 64 << 10;

impl CommitLog {
    /// Removes all that comes before the last whole entry.
    pub async fn prune(&self) -> Result<()> {
        let tip = self.newest().await?;
        if tip.document.is_err() || tip.number == 0 {
            return Ok(());
        }
        self.prune_from(1, &tip).await
    }

    /// Follows the commit of a whole entry of `size` bytes after `base`. What `base` needs is
    /// spared, so that there is a version to go back to, and so are the entries of format 1.
    pub(super) async fn prune_behind(&self, base: &Tip, size: usize) {
        let is_due = size >= LARGE || (base.number + 1) / PERIOD != base.lineage.whole / PERIOD;
        if is_due
            && base.lineage.first < base.lineage.whole
            && let Err(error) = self.prune_from(base.lineage.first, base).await
        {
            tracing::warn!("could not prune a log: {error}");
        }
    }

    /// Removes the entries from number `from` up to the first that `tip` needs.
    async fn prune_from(&self, from: u64, tip: &Tip) -> Result<()> {
        let mut entries = self.folder.list(from).await?;
        // Either another process has pruned further, or the log has been restored from a backup.
        if !entries.iter().any(|entry| entry.number == tip.lineage.whole) {
            return Ok(());
        }
        entries.retain(|entry| entry.number < tip.lineage.whole && entry.size != STUB.len() as u64);

        // One at a time and in order, on which readers and writers rely.
        for entry in &entries {
            let file = self.entry(entry.number);
            if entry.number > tip.lineage.first {
                file.delete().await?;
            } else {
                let replaced = file.store().put(file.path(), STUB.into()).await;
                replaced.map_err(|error| file.failure("write", error))?;
            }
        }
        Ok(())
    }
}
