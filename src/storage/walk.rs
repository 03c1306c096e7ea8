//! Lists a local folder as it was at one moment, though other programs change it meanwhile.
//!
//! One pass over a tree is not enough: a file that is renamed during it may be found under both
//! names or neither. So passes are repeated until one finds what the one before it did. A later
//! pass is cheap. It costs one `stat` for a folder whose change time is the same, and for any
//! other it reads the names and looks only at the new ones.
//!
//! A walk never enters the system path, passes over the server's secret files, and follows a
//! symbolic link only if it stays within the places that SQL may use.

use std::collections::HashMap;
use std::ffi::{OsStr, OsString};
use std::fs::{self, Metadata};
use std::os::unix::fs::{DirEntryExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::held::HeldFile;
use super::lake::Bounds;
use super::listing::{Listing, Wanted};
use super::local::{describe, disk_error, inode, is_missing, store_path};
use super::retries::changed;
use super::secrets::Located;
use crate::error::Result;

/// File times come from a clock that ticks at least this often.
const CLOCK_TICK: Duration = Duration::from_millis(10);
/// A file that changed this lately may well be replaced before a query has read it.
const LATELY: Duration = Duration::from_secs(2);
/// Up to so many files, all are held open once one of them is.
const FEW_FILES: usize = 256;
/// A tree that never stops gaining files is taken as it is, after so many passes that lose none.
const PASSES_WITHOUT_LOSS: usize = 6;
const MOST_PASSES: usize = 32;

/// A file or a folder.
struct Node {
    /// The path after symbolic links.
    real: PathBuf,
    found: Metadata,
    held: Option<Arc<HeldFile>>,
    /// What a folder holds, by name and by the inode number that goes with the name.
    entries: HashMap<(OsString, u64), Node>,
    /// The change time for which `entries` is known to be right.
    read_at: Option<SystemTime>,
}

/// How a pass differs from the one before it, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Difference {
    None,
    /// Something is new, or a folder changed just as it was read.
    Gain,
    /// Something is gone, so it may be elsewhere now.
    Loss,
}

/// The state of one listing.
pub(super) struct Walk {
    bounds: Arc<Bounds>,
    secrets: Located,
    wanted: Wanted,
    holds_all: bool,
    /// Whether the user named a place inside the system path outright, say to look at an index's
    /// files.
    inspects_system: bool,
    /// The real paths of the folders being walked, by which a link that loops is known.
    open: Vec<PathBuf>,
    difference: Difference,
    file_count: usize,
    holds_any: bool,
}

impl Walk {
    pub fn new(bounds: Arc<Bounds>, wanted: Wanted, holds_all: bool) -> Self {
        Self {
            secrets: bounds.secrets.locate(),
            bounds,
            wanted,
            holds_all,
            inspects_system: false,
            open: Vec::new(),
            difference: Difference::None,
            file_count: 0,
            holds_any: false,
        }
    }

    /// The listing, and the time from which any change to a listed file changes its e-tag.
    pub fn run(mut self, root: &Path) -> Result<Option<(Listing, SystemTime)>> {
        let mut top: Option<Node> = None;
        let mut without_loss = 0;
        for _ in 0..MOST_PASSES {
            let Some((real, found)) = follow(root)? else { return Ok(None) };
            self.bounds.check(&real, root)?;
            self.inspects_system = self.bounds.is_system(&real);
            self.difference = Difference::None;
            self.file_count = 0;

            let is_same = |top: &Node| top.real == real && inode(&top.found) == inode(&found);
            top = top.filter(is_same).or_else(|| self.node(real, found));
            if let Some(top) = &mut top {
                self.pass(top, root, "")?;
            }

            without_loss = if self.difference == Difference::Loss { 0 } else { without_loss + 1 };
            if self.difference == Difference::None || without_loss == PASSES_WITHOUT_LOSS {
                let mut listed = (Listing::default(), UNIX_EPOCH);
                if let Some(top) = top {
                    listed.0.root = Some(inode(&top.found));
                    self.collect(top, root, &mut listed)?;
                }
                return Ok(Some(listed));
            }
        }
        Err(changed(format!("the files of \"{}\" changed while they were listed", root.display())))
    }

    fn note(&mut self, difference: Difference) {
        self.difference = self.difference.max(difference);
    }

    /// `None` for what is not to be listed.
    fn node(&mut self, real: PathBuf, mut found: Metadata) -> Option<Node> {
        let is_system = !self.inspects_system && self.bounds.is_system(&real);
        if is_system || self.secrets.include(&real, &found) {
            return None;
        }
        let is_fresh = || !changed_at(&found).elapsed().is_ok_and(|age| age > LATELY);
        let mut held = None;
        if found.is_file() && (self.holds_all || is_fresh()) {
            match HeldFile::hold(&real) {
                Ok(Some((file, now))) if inode(&now) == inode(&found) => {
                    held = Some(file);
                    found = now;
                    self.holds_any = true;
                }
                // A file that cannot be opened fails the query that reads it.
                Err(error) if !is_missing(&error) => {}
                Ok(None) => {}
                _ => self.note(Difference::Loss),
            }
        }
        Some(Node { real, found, held, entries: HashMap::new(), read_at: None })
    }

    /// Brings a node up to date, and all that lies below it.
    fn pass(&mut self, node: &mut Node, path: &Path, relative: &str) -> Result<()> {
        if !node.found.is_dir() || self.open.contains(&node.real) {
            return Ok(());
        }
        let began = SystemTime::now();
        let Some(before) = self.look_again(node, path)? else { return Ok(()) };
        if node.read_at != Some(changed_at(&before)) {
            self.read_entries(node, path, relative)?;
            node.read_at = (tick_end(&before) < began).then(|| changed_at(&before));
            let after = self.look_again(node, path)?;
            if after.is_some_and(|after| changed_at(&after) != changed_at(&before)) {
                self.note(Difference::Gain);
            }
        }

        self.open.push(node.real.clone());
        for ((name, _), inner) in &mut node.entries {
            if inner.found.is_dir() {
                self.pass(inner, &path.join(name), &below(relative, name))?;
            } else {
                self.file_count += 1;
            }
        }
        self.open.pop();
        Ok(())
    }

    /// A folder as it is now. `None`, and the node emptied, if it is gone.
    fn look_again(&mut self, folder: &mut Node, path: &Path) -> Result<Option<Metadata>> {
        match fs::symlink_metadata(&folder.real) {
            Ok(now) if inode(&now) == inode(&folder.found) => Ok(Some(now)),
            Err(error) if !is_missing(&error) => Err(disk_error("list", path, &error)),
            _ => {
                folder.entries.clear();
                folder.read_at = None;
                self.note(Difference::Loss);
                Ok(None)
            }
        }
    }

    fn read_entries(&mut self, folder: &mut Node, path: &Path, relative: &str) -> Result<()> {
        // All names are read before any is looked at, which keeps the time for a change short.
        let entries = match fs::read_dir(&folder.real).and_then(Iterator::collect) {
            Ok::<Vec<fs::DirEntry>, _>(entries) => entries,
            Err(error) if is_missing(&error) => Vec::new(),
            Err(error) => return Err(disk_error("list", path, &error)),
        };
        let mut known = std::mem::take(&mut folder.entries);
        for entry in entries {
            let key = (entry.file_name(), entry.ino());
            let inner = match known.remove(&key) {
                None if (self.wanted)(&below(relative, &key.0)) => self.arrival(&entry, path)?,
                inner => inner,
            };
            folder.entries.extend(inner.map(|inner| (key, inner)));
        }
        if !known.is_empty() {
            self.note(Difference::Loss);
        }
        Ok(())
    }

    /// The node for a name that the last pass did not find in `folder`.
    fn arrival(&mut self, entry: &fs::DirEntry, folder: &Path) -> Result<Option<Node>> {
        let path = || folder.join(entry.file_name());
        let (real, found) = match entry.metadata() {
            Err(error) if is_missing(&error) => {
                self.note(Difference::Loss);
                return Ok(None);
            }
            Err(error) => return Err(disk_error("read", &path(), &error)),
            Ok(found) if !found.is_symlink() => (entry.path(), found),
            Ok(_) => {
                let Some((real, found)) = follow(&entry.path())? else { return Ok(None) };
                self.bounds.check(&real, &path())?;
                (real, found)
            }
        };
        let node = self.node(real, found);
        if node.is_some() {
            self.note(Difference::Gain);
        }
        Ok(node)
    }

    fn collect(&self, node: Node, path: &Path, listed: &mut (Listing, SystemTime)) -> Result<()> {
        if node.found.is_file() {
            let (listing, settled_at) = listed;
            let file = describe(store_path(path)?, &node.found);
            let held = match node.held {
                None if self.holds_any && self.file_count <= FEW_FILES => {
                    let opened = HeldFile::hold(&node.real).ok().flatten();
                    opened.filter(|(_, now)| inode(now) == inode(&node.found)).map(|(file, _)| file)
                }
                held => held,
            };
            listing.held.extend(held.map(|held| (file.location.clone(), held)));
            listing.files.push(file);
            // A time far ahead is another machine's, and waiting for it would not help.
            if changed_at(&node.found) <= SystemTime::now() {
                *settled_at = tick_end(&node.found).max(*settled_at);
            }
            return Ok(());
        }
        let mut entries = node.entries.into_iter();
        entries.try_for_each(|((name, _), inner)| self.collect(inner, &path.join(name), listed))
    }
}

fn below(relative: &str, name: &OsStr) -> String {
    let separator = if relative.is_empty() { "" } else { "/" };
    [relative, separator, &name.to_string_lossy()].concat()
}

fn changed_at(found: &Metadata) -> SystemTime {
    UNIX_EPOCH + Duration::new(found.ctime().max(0) as u64, found.ctime_nsec() as u32)
}

/// Until when another change may leave the change time as it is.
fn tick_end(found: &Metadata) -> SystemTime {
    changed_at(found) + tick(found.ctime(), found.ctime_nsec())
}

/// Some file systems keep only whole seconds, and FAT only even ones.
fn tick(seconds: i64, nanoseconds: i64) -> Duration {
    match (seconds % 2, nanoseconds) {
        (0, 0) => CLOCK_TICK + Duration::from_secs(2),
        (_, 0) => CLOCK_TICK + Duration::from_secs(1),
        _ => CLOCK_TICK,
    }
}

/// The real path of a place and what is there. Reads are pinned to that inode, so a link cannot be
/// swapped later.
fn follow(path: &Path) -> Result<Option<(PathBuf, Metadata)>> {
    match path.canonicalize().and_then(|real| Ok((fs::symlink_metadata(&real)?, real))) {
        Ok((found, real)) => Ok(Some((real, found))),
        Err(error) if is_missing(&error) => Ok(None),
        Err(error) => Err(disk_error("open", path, &error)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_in_whole_seconds_has_a_long_tick() {
        assert_eq!(tick(1_700_000_001, 4_000_000).as_secs(), 0);
        assert_eq!(tick(1_700_000_001, 0).as_secs(), 1);
        assert_eq!(tick(1_700_000_002, 0).as_secs(), 2);
    }
}
