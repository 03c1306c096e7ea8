//! Finds the data files at a place, on a disk or in a bucket, and pins them for reading.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::SystemTime;

use futures::TryStreamExt;
use object_store::path::Path;
use object_store::{ObjectMeta, ObjectStoreExt};

use super::held::HeldFile;
use super::local::Inode;
use super::walk::Walk;
use super::{Alarm, Location, PinnedFile, Storage};
use crate::error::{ErrorKind, Result};

/// Tells by its relative path whether a file or folder may be, or hold, something wanted.
pub type Wanted = Arc<dyn Fn(&str) -> bool + Send + Sync>;

/// A number that stays the same only while nothing at or below a place changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp {
    pub(super) clock: u64,
    /// What the place led to. `None` if to nothing.
    pub(super) root: Option<Inode>,
}

/// The files at a place, at one moment.
#[derive(Debug, Default)]
pub struct Listing {
    /// Sorted by path.
    pub files: Vec<ObjectMeta>,
    /// Those that are kept open, since they are likely to change.
    pub(super) held: HashMap<Path, Arc<HeldFile>>,
    pub(super) root: Option<Inode>,
    alarm: Alarm,
}

impl Listing {
    /// A file for reading as it was listed. `place` is any in the same store.
    pub fn pin(&self, place: &Location, file: &ObjectMeta) -> PinnedFile {
        self.pin_at(place.at(file.location.clone()), file.size, file.e_tag.clone())
    }

    /// As `pin`, for a file that is known from elsewhere, such as a table's log.
    pub fn pin_at(&self, location: Location, size: u64, e_tag: Option<String>) -> PinnedFile {
        let held = self.held.get(location.path()).cloned();
        let alarm = self.alarm.clone();
        PinnedFile { location, size, e_tag, is_growing: false, held, seal: None, alarm }
    }

    /// A listing of nothing, whose pins ring `alarm`.
    pub fn empty(alarm: &Alarm) -> Self {
        Self { alarm: alarm.clone(), ..Self::default() }
    }

    /// Whether its pins keep files open, and with that their space on the disk.
    pub fn holds_files(&self) -> bool {
        !self.held.is_empty()
    }

    /// Whether a stamp is of the folder that was listed. A link may have led elsewhere for a moment.
    pub fn is_covered_by(&self, stamp: &Stamp) -> bool {
        self.root == stamp.root
    }
}

impl Storage {
    /// The file at `root`, or the wanted files below it. `None` if a local `root` does not exist.
    /// Local files that have just changed are held open, and all are if `alarm` has rung lately.
    pub async fn list(
        &self,
        root: &Location,
        wanted: Wanted,
        alarm: &Alarm,
    ) -> Result<Option<Listing>> {
        let mut listing = match root.local_path() {
            None => Listing { files: self.list_bucket(root, wanted).await?, ..Listing::default() },
            Some(path) => {
                let walk = Walk::new(self.bounds.clone(), wanted, alarm.rang_lately());
                let walked = tokio::task::spawn_blocking(move || walk.run(&path)).await;
                let walked =
                    walked.map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
                let Some((listing, settled_at)) = walked? else { return Ok(None) };
                // A rewrite within the tick of a file's last change would keep its e-tag. Once that
                // tick is over, whatever we read and cache under the e-tag stays true for as long
                // as the e-tag does.
                if let Ok(rest) = settled_at.duration_since(SystemTime::now()) {
                    tokio::time::sleep(rest).await;
                }
                listing
            }
        };
        listing.files.sort_unstable_by(|a, b| a.location.cmp(&b.location));
        listing.alarm = alarm.clone();
        Ok(Some(listing))
    }

    async fn list_bucket(&self, root: &Location, wanted: Wanted) -> Result<Vec<ObjectMeta>> {
        let in_system = |path| self.system().relative(&root.at(path)).is_some();
        let inspects_system = in_system(root.path.clone());
        let mut files = Vec::new();
        let mut is_folder = root.path.is_root();
        let mut listed = root.store().list(Some(&root.path));
        while let Some(file) =
            listed.try_next().await.map_err(|error| root.failure("list", error))?
        {
            is_folder = true;
            let Some(relative) = root.below(&file.location).filter(|relative| !relative.is_empty())
            else {
                continue;
            };
            let is_wanted = relative.match_indices('/').all(|(end, _)| wanted(&relative[..end]))
                && wanted(relative);
            if is_wanted && (inspects_system || !in_system(file.location.clone())) {
                files.push(file);
            }
        }
        if !is_folder {
            match root.store().head(&root.path).await {
                Ok(file) => files.push(file),
                Err(object_store::Error::NotFound { .. }) => {}
                Err(error) => return Err(root.failure("read", error)),
            }
        }
        Ok(files)
    }
}
