//! Finds the data files at a place. It never enters the system path, passes over the server's
//! secret files, and follows a symbolic link only if it stays within the places that SQL may use.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path as DiskPath, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use futures::TryStreamExt;
use object_store::{ObjectMeta, ObjectStoreExt};

use super::lake::Bounds;
use super::local::{describe, disk_error, is_missing, store_path};
use super::secrets::Located;
use super::{Location, Storage};
use crate::error::{ErrorKind, Result};

/// File times come from a clock that ticks at least this often.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// Tells by its relative path whether a file or folder may be, or hold, something wanted.
pub type Wanted = Arc<dyn Fn(&str) -> bool + Send + Sync>;

impl Storage {
    /// The file at `root`, or the wanted files below it, sorted by path. `None` if a local `root`
    /// does not exist.
    pub async fn list(&self, root: &Location, wanted: Wanted) -> Result<Option<Vec<ObjectMeta>>> {
        let mut files = match root.local_path() {
            None => self.list_bucket(root, wanted).await?,
            Some(path) => {
                let bounds = self.bounds.clone();
                let walk =
                    tokio::task::spawn_blocking(move || Walk::run(&path, bounds, wanted)).await;
                let Some(walk) =
                    walk.map_err(|error| ErrorKind::Internal.error(error.to_string()))??
                else {
                    return Ok(None);
                };
                // A rewrite within the tick of a file's last change would keep its e-tag. Once that
                // tick is over, whatever we read and cache under the e-tag stays true for as long
                // as the e-tag does.
                if let Some(rest) =
                    walk.newest.elapsed().ok().and_then(|age| CLOCK_TICK.checked_sub(age))
                {
                    tokio::time::sleep(rest).await;
                }
                walk.files
            }
        };
        files.sort_unstable_by(|a, b| a.location.cmp(&b.location));
        Ok(Some(files))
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

struct Walk {
    bounds: Arc<Bounds>,
    secrets: Located,
    wanted: Wanted,
    /// Whether the user named a place inside the system path outright, say to look at an index's
    /// files.
    inspects_system: bool,
    /// The real paths of the folders being walked, by which a link that loops is known.
    open: Vec<PathBuf>,
    files: Vec<ObjectMeta>,
    newest: SystemTime,
}

impl Walk {
    fn run(root: &DiskPath, bounds: Arc<Bounds>, wanted: Wanted) -> Result<Option<Self>> {
        let Some((real, found)) = follow(root)? else { return Ok(None) };
        bounds.check(&real, root)?;
        let inspects_system = bounds.is_system(&real);
        let mut walk = Self {
            secrets: bounds.secrets.locate(),
            bounds,
            wanted,
            inspects_system,
            open: Vec::new(),
            files: Vec::new(),
            newest: UNIX_EPOCH,
        };
        walk.visit(root, real, "", &found)?;
        Ok(Some(walk))
    }

    fn visit(
        &mut self,
        path: &DiskPath,
        real: PathBuf,
        relative: &str,
        found: &Metadata,
    ) -> Result<()> {
        let is_system = !self.inspects_system && self.bounds.is_system(&real);
        if is_system || self.secrets.include(&real, found) {
            return Ok(());
        }
        if found.is_file() {
            let changed = Duration::new(found.ctime().max(0) as u64, found.ctime_nsec() as u32);
            self.newest = self.newest.max(UNIX_EPOCH + changed);
            self.files.push(describe(store_path(path)?, found));
        } else if found.is_dir() && !self.open.contains(&real) {
            self.open.push(real.clone());
            self.visit_entries(path, &real, relative)?;
            self.open.pop();
        }
        Ok(())
    }

    fn visit_entries(&mut self, folder: &DiskPath, real: &DiskPath, relative: &str) -> Result<()> {
        let entries = match fs::read_dir(real) {
            Err(error) if is_missing(&error) => return Ok(()),
            entries => entries.map_err(|error| disk_error("list", folder, &error))?,
        };
        for entry in entries {
            let entry = entry.map_err(|error| disk_error("list", folder, &error))?;
            let name = entry.file_name();
            let separator = if relative.is_empty() { "" } else { "/" };
            let relative = [relative, separator, &name.to_string_lossy()].concat();
            if !(self.wanted)(&relative) {
                continue;
            }
            let path = folder.join(&name);
            let (real, found) = match entry.metadata() {
                Err(error) if is_missing(&error) => continue,
                Err(error) => return Err(disk_error("read", &path, &error)),
                Ok(found) if !found.is_symlink() => (entry.path(), found),
                Ok(_) => {
                    let Some((real, found)) = follow(&entry.path())? else { continue };
                    self.bounds.check(&real, &path)?;
                    (real, found)
                }
            };
            self.visit(&path, real, &relative, &found)?;
        }
        Ok(())
    }
}

/// The real path of a place and what is there. Reads are pinned to that inode, so a link cannot be
/// swapped later.
fn follow(path: &DiskPath) -> Result<Option<(PathBuf, Metadata)>> {
    match path.canonicalize().and_then(|real| Ok((fs::symlink_metadata(&real)?, real))) {
        Ok((found, real)) => Ok(Some((real, found))),
        Err(error) if is_missing(&error) => Ok(None),
        Err(error) => Err(disk_error("open", path, &error)),
    }
}
