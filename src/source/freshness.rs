//! Reuses a snapshot for as long as its files are known to be the same, and takes another when they
//! are not.
//!
//! That is known from the store's change stamp where there is one, and otherwise from a new
//! listing. If a file changes while a snapshot is being taken, the taking starts again.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::cache::{digest, file_key};
use super::definition::Format;
use super::discover::{Found, Selection};
use super::ownership::TableFolder;
use super::{Snapshot, SourceDefinition, Sources};
use crate::error::{ErrorKind, Result};
use crate::storage::{Alarm, Retries, Stamp, changed};

/// How long a snapshot is kept if it holds files open, or leaves out what is still being written.
/// The former keeps deleted files on the disk, and the latter is outdated by time alone.
const BRIEFLY: Duration = Duration::from_secs(2);
/// A source that is replaced by two renames is missing for a moment.
const SWAP_TIME: Duration = Duration::from_millis(20);

/// A place for a snapshot, which is emptied if that is to be kept only briefly.
type Slot = Arc<Mutex<Option<Arc<dyn Snapshot>>>>;

/// What is kept of a source's last snapshot.
#[derive(Clone)]
pub(super) struct Kept {
    snapshot: Slot,
    basis: Basis,
    /// The keys under which its files are cached.
    files: Arc<HashSet<u128>>,
    was_delta: bool,
    had_files: bool,
}

/// The listing that a snapshot stands for, and what shows that it still holds.
#[derive(Clone)]
struct Basis {
    selection: Arc<Selection>,
    stamp: Option<Stamp>,
    /// A hash of the files' names and versions.
    listing: u128,
    listed_at: Instant,
    writes: u64,
    alarm: Alarm,
}

impl Kept {
    /// `None` once its time is up, or a read has found it outdated.
    fn snapshot(&self) -> Option<Arc<dyn Snapshot>> {
        self.snapshot.lock().clone().filter(|_| !self.basis.alarm.rang_since(self.basis.listed_at))
    }
}

impl Sources {
    /// The files as they are now. A few microseconds when nothing has changed on a local disk.
    pub async fn snapshot(
        &self,
        source: &SourceDefinition,
        listing_ttl: Duration,
    ) -> Result<Arc<dyn Snapshot>> {
        let key = digest(source);
        let kept = self.snapshots.get(&key);
        if let Some(kept) = &kept
            && self.still_holds(&kept.basis, listing_ttl)
            && let Some(snapshot) = kept.snapshot()
        {
            return Ok(snapshot);
        }
        Box::pin(self.refresh(source, key, kept)).await
    }

    /// Several sources as they all were at one moment. They are listed twice, and only then read,
    /// so that the files need to hold still only for a short while.
    pub async fn snapshots_at_once(
        &self,
        sources: &[&SourceDefinition],
    ) -> Result<Vec<Arc<dyn Snapshot>>> {
        let alarm = Alarm::default();
        let mut retries = Retries::begin();
        loop {
            match self.attempt_at_once(sources, &alarm).await {
                Ok(snapshots) => return Ok(snapshots),
                Err(error) => retries.after(error).await?,
            }
        }
    }

    async fn attempt_at_once(
        &self,
        sources: &[&SourceDefinition],
        alarm: &Alarm,
    ) -> Result<Vec<Arc<dyn Snapshot>>> {
        let mut listings = Vec::new();
        for source in sources {
            listings.push(self.list(source, None, alarm).await?);
        }
        // If the others are still the same, they were so when the last was listed.
        for (source, (basis, _)) in sources.iter().zip(&listings).take(sources.len() - 1) {
            let (again, _) = self.list(source, None, alarm).await?;
            if again.listing != basis.listing {
                return Err(changed(format!("the files of \"{}\" keep changing", source.location)));
            }
        }

        let mut snapshots = Vec::new();
        for (source, (basis, found)) in sources.iter().zip(&listings) {
            self.check_not_dropped(source).await?;
            snapshots
                .push(self.read(SourceDefinition::clone(source), &basis.selection, found).await?);
        }
        Ok(snapshots)
    }

    /// A table leaves the catalog before its files go. So if it is still there after a listing, that
    /// has missed none of them.
    async fn check_not_dropped(&self, source: &SourceDefinition) -> Result<()> {
        match &source.owner {
            Some(owner) if !self.catalog().await?.has(owner) => Err(ErrorKind::UndefinedTable
                .error(format!("table \"{}\" has been dropped", source.location))),
            _ => Ok(()),
        }
    }

    fn still_holds(&self, basis: &Basis, listing_ttl: Duration) -> bool {
        let unchanged = basis.stamp.is_some()
            && self.storage.change_stamp(&basis.selection.root) == basis.stamp;
        let is_young = || {
            basis.listed_at.elapsed() < listing_ttl
                && basis.writes == self.writes.load(Ordering::Acquire)
        };
        unchanged || is_young()
    }

    async fn refresh(
        &self,
        source: &SourceDefinition,
        key: u128,
        kept: Option<Kept>,
    ) -> Result<Arc<dyn Snapshot>> {
        let alarm = kept.as_ref().map(|kept| kept.basis.alarm.clone()).unwrap_or_default();
        let mut may_come_back = kept.as_ref().is_some_and(|kept| kept.had_files);
        let mut retries = Retries::begin();
        loop {
            match self.attempt(source, key, kept.as_ref(), &alarm).await {
                Ok(snapshot) => return Ok(snapshot),
                Err(error) if error.kind() == ErrorKind::UndefinedFile && may_come_back => {
                    may_come_back = false;
                    tokio::time::sleep(SWAP_TIME).await;
                }
                Err(error) => retries.after(error).await?,
            }
        }
    }

    async fn attempt(
        &self,
        source: &SourceDefinition,
        key: u128,
        earlier: Option<&Kept>,
        alarm: &Alarm,
    ) -> Result<Arc<dyn Snapshot>> {
        let began = Instant::now();
        let (mut basis, mut found) = self.list(source, earlier, alarm).await?;
        if let Some(snapshot) = self.reuse(key, &basis) {
            return Ok(snapshot);
        }

        // When a file arrives, every connection notices at once. One of them reads it, for all.
        let turn = self.turn(key);
        let at_once = turn.try_lock().ok();
        let has_waited = at_once.is_none();
        let _turn = match at_once {
            Some(turn) => turn,
            None => turn.lock().await,
        };
        let newer = self.snapshots.get(&key).filter(|kept| kept.basis.listed_at >= began);
        if let Some(snapshot) = newer.and_then(|kept| kept.snapshot()) {
            return Ok(snapshot);
        }
        if has_waited {
            if let Some(snapshot) = self.reuse(key, &basis) {
                return Ok(snapshot);
            }
            // A listing from now serves all who are waiting, however often the files change.
            (basis, found) = self.list(source, earlier, alarm).await?;
        }

        self.check_not_dropped(source).await?;
        let snapshot = self.read(source.clone(), &basis.selection, &found).await?;
        let slot = Slot::new(Mutex::new(Some(snapshot.clone())));
        if found.listing.holds_files() || !snapshot.notices().is_empty() {
            empty_soon(&slot);
        }

        // What was cached of files that are gone would otherwise stay until the cache is full. The
        // listing of a Delta table does not tell which those are.
        let listed = if found.delta_log.is_empty() { &found.listing.files[..] } else { &[] };
        let key_of = |file| file_key(&found.listing.pin(&basis.selection.root, file), ());
        let files: HashSet<_> = listed.iter().map(key_of).collect();
        if let Some(old) = self.snapshots.get(&key) {
            old.files.difference(&files).for_each(|&file| self.footers.forget(file));
        }
        self.keep(key, &*snapshot, slot, basis, Arc::new(files));
        Ok(snapshot)
    }

    /// Forgets what is cached of a source whose files have been deleted.
    pub(super) fn forget(&self, source: &SourceDefinition) {
        if let Some(kept) = self.snapshots.remove(&digest(source)) {
            kept.files.iter().for_each(|&file| self.footers.forget(file));
        }
    }

    async fn list(
        &self,
        source: &SourceDefinition,
        earlier: Option<&Kept>,
        alarm: &Alarm,
    ) -> Result<(Basis, Found)> {
        // All three are taken before the listing, so that a change during it shows the next time.
        let writes = self.writes.load(Ordering::Acquire);
        let listed_at = Instant::now();
        let selection = Arc::new(Selection::of(source, &self.storage)?);
        let stamp = self.storage.change_stamp(&selection.root);

        let was_delta = earlier.is_some_and(|kept| kept.was_delta);
        let found = selection.find(&self.storage, source, was_delta, alarm).await?;
        if let Some(owner) = source.owner.as_ref().filter(|_| found.listing.files.is_empty()) {
            self.check_not_dropped(source).await?;
            let seen = earlier.is_some_and(|kept| kept.had_files);
            TableFolder::new(self, &source.location)?.check_present(owner, seen).await?;
        }

        let all = found.listing.files.iter().chain(&found.delta_log);
        let versions = all.map(|file| (&file.location, file.size, file.last_modified, &file.e_tag));
        let listing = digest((versions.collect::<Vec<_>>(), found.warning.is_some()));
        // A marker may lie above the root, where the stamp does not reach.
        let stamp = stamp.filter(|stamp| found.listing.is_covered_by(stamp) && !found.is_marked);
        Ok((Basis { selection, stamp, listing, listed_at, writes, alarm: alarm.clone() }, found))
    }

    /// The kept snapshot, if it is of the same files. One that leaves something out is never reused
    /// so, since the writer may have closed its file.
    fn reuse(&self, key: u128, basis: &Basis) -> Option<Arc<dyn Snapshot>> {
        let kept = self.snapshots.get(&key).filter(|kept| kept.basis.listing == basis.listing)?;
        let snapshot = kept.snapshot().filter(|snapshot| snapshot.notices().is_empty())?;
        let basis = Basis { alarm: kept.basis.alarm, ..basis.clone() };
        self.keep(key, &*snapshot, kept.snapshot, basis, kept.files);
        Some(snapshot)
    }

    fn keep(
        &self,
        key: u128,
        snapshot: &dyn Snapshot,
        slot: Slot,
        basis: Basis,
        files: Arc<HashSet<u128>>,
    ) {
        let was_delta = snapshot.definition().format == Some(Format::Delta);
        let had_files = !snapshot.files().is_empty();
        let weight = 4096 + snapshot.files().len() * 512 + snapshot.schema().fields().len() * 256;
        self.snapshots.insert(
            key,
            Kept { snapshot: slot, basis, files, was_delta, had_files },
            weight,
        );
    }
}

fn empty_soon(slot: &Slot) {
    let slot = Arc::downgrade(slot);
    tokio::spawn(async move {
        tokio::time::sleep(BRIEFLY).await;
        // The files are closed outside the lock, since freeing a deleted one takes time.
        let snapshot = slot.upgrade().and_then(|slot| slot.lock().take());
        drop(snapshot);
    });
}
