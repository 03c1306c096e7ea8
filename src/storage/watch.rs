//! Tells in two system calls that nothing below a path has changed, through inotify.
//!
//! The kernel queues an event before the call that caused it returns, so an empty queue proves that
//! no change has finished. One `stat` then shows that the path still leads to the watched inode,
//! which covers renamed ancestors, retargeted links above the path and new mounts on it. Mounts
//! below it are found in the table of mounts. Files are watched as well as folders, since a write
//! through a hard link elsewhere tells only the file. Wherever that proof does not hold there is no
//! stamp.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use rustix::io::Errno;

use super::Stamp;
use super::lake::Bounds;
use super::local::{Inode, inode, is_missing};
use super::mounts::Mounts;

/// The clock in the stamp of every path at which there is nothing.
const ABSENT: u64 = 0;
const MOST_TREES: usize = 1024;
const MOST_WATCHES: usize = 200_000;
const MOST_ARRIVALS: usize = 4096;
/// How long a tree that could not be watched is left alone.
const RETRY_AFTER: Duration = Duration::from_secs(30);
/// File systems that change only through this kernel: ext2/3/4, XFS, Btrfs, tmpfs, F2FS, ZFS,
/// bcachefs, overlayfs.
const EXACT_FILE_SYSTEMS: [u32; 8] = [
    0xEF53,
    0x5846_5342,
    0x9123_683E,
    0x0102_1994,
    0xF2F5_2010,
    0x2FC1_2FC1,
    0xCA45_1A4E,
    0x794C_7630,
];

#[derive(Default)]
pub(super) struct Watcher(Mutex<Option<State>>);

struct State {
    queue: OwnedFd,
    trees: HashMap<PathBuf, Tree>,
    /// For each watch, the roots of the trees that it serves, and its own path in each.
    watches: HashMap<i32, Vec<(PathBuf, PathBuf)>>,
    clock: u64,
    mounts: Mounts,
}

struct Tree {
    /// What the root led to, and its real path. Watches are set by that path, so that a link which
    /// is swapped meanwhile cannot put them on another folder.
    identity: Inode,
    real: PathBuf,
    /// `None` after a change, until the next stamp is asked for.
    stamp: Option<u64>,
    watches: HashSet<i32>,
    /// Files and folders that have appeared and are not watched yet.
    arrivals: Vec<PathBuf>,
    /// Set when the watches no longer match the paths, as after a folder moves.
    broken: bool,
    refused_at: Option<Instant>,
    used_at: Instant,
}

impl Watcher {
    pub fn stamp(&self, root: &Path, bounds: &Bounds) -> Option<Stamp> {
        let identity = match identify(root) {
            Ok(identity) => identity,
            Err(error) => return is_missing(&error).then_some(Stamp { clock: ABSENT, root: None }),
        };
        let mut state = self.0.lock();
        if state.is_none() {
            let queue = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok()?;
            *state = Some(State {
                queue,
                trees: HashMap::new(),
                watches: HashMap::new(),
                clock: ABSENT,
                mounts: Mounts::default(),
            });
        }
        let clock = state.as_mut()?.stamp(root, identity, bounds)?;
        Some(Stamp { clock, root: Some(identity) })
    }
}

fn identify(path: &Path) -> std::io::Result<Inode> {
    fs::metadata(path).map(|found| inode(&found))
}

impl State {
    fn stamp(&mut self, root: &Path, identity: Inode, bounds: &Bounds) -> Option<u64> {
        self.drain();
        let now = Instant::now();
        for place in self.mounts.changes(now) {
            self.trees.values_mut().for_each(|tree| tree.broken |= place.starts_with(&tree.real));
        }
        match self.trees.get_mut(root) {
            Some(tree) if tree.identity == identity && !tree.broken && tree.stamp.is_some() => {
                tree.used_at = now;
                return tree.stamp;
            }
            Some(Tree { refused_at: Some(then), .. }) if now - *then < RETRY_AFTER => return None,
            _ => {}
        }
        let real = root.canonicalize().ok()?;
        let is_sound = |tree: &Tree| {
            tree.identity == identity
                && tree.real == real
                && !tree.broken
                && tree.refused_at.is_none()
        };
        let mut tree = match self.trees.remove(root) {
            Some(tree) if is_sound(&tree) => tree,
            outdated => {
                outdated.into_iter().for_each(|mut tree| self.release(root, &mut tree));
                self.make_room();
                let arrivals = vec![real.clone()];
                let watches = HashSet::new();
                Tree {
                    identity,
                    real: real.clone(),
                    stamp: None,
                    watches,
                    arrivals,
                    broken: false,
                    refused_at: None,
                    used_at: now,
                }
            }
        };
        let is_watched = self.watch_arrivals(root, &mut tree, bounds).is_some();
        if identify(&real).ok() != Some(identity) {
            // The root has just been replaced, which is no reason to leave its successor alone.
            self.release(root, &mut tree);
            return None;
        }
        if is_watched {
            self.clock += 1;
            tree.stamp = Some(self.clock);
        } else {
            self.release(root, &mut tree);
            tree.refused_at = Some(now);
        }
        let stamp = tree.stamp;
        self.trees.insert(root.to_owned(), tree);
        stamp
    }

    fn drain(&mut self) {
        let mut buffer = [MaybeUninit::uninit(); 4096];
        let mut reader = inotify::Reader::new(&self.queue, &mut buffer);
        loop {
            let event = match reader.next() {
                Err(Errno::AGAIN) => return,
                Err(Errno::INTR) => continue,
                Ok(event) if !event.events().contains(ReadFlags::QUEUE_OVERFLOW) => event,
                lost => {
                    self.trees.values_mut().for_each(|tree| tree.broken = true);
                    if lost.is_ok() { continue } else { return }
                }
            };
            let flags = event.events();
            for (root, path) in self.watches.get(&event.wd()).into_iter().flatten() {
                let Some(tree) = self.trees.get_mut(root) else { continue };
                tree.stamp = None;
                if flags.contains(ReadFlags::IGNORED) {
                    tree.watches.remove(&event.wd());
                    // The root's inode number is free for reuse now, so it no longer identifies
                    // anything.
                    tree.broken |= *path == tree.real;
                }
                tree.broken |= flags.contains(ReadFlags::MOVE_SELF) && *path == tree.real;
                tree.broken |= flags.contains(ReadFlags::MOVED_FROM | ReadFlags::ISDIR)
                    || flags.contains(ReadFlags::UNMOUNT)
                    || tree.arrivals.len() >= MOST_ARRIVALS;
                if flags.intersects(ReadFlags::CREATE | ReadFlags::MOVED_TO) && !tree.broken {
                    match event.file_name().and_then(|name| name.to_str().ok()) {
                        Some(name) => tree.arrivals.push(path.join(name)),
                        None => tree.broken = true,
                    }
                }
            }
            if flags.contains(ReadFlags::IGNORED) {
                self.watches.remove(&event.wd());
            }
        }
    }

    /// Each folder is watched before it is read, so nothing can arrive unseen in between.
    fn watch_arrivals(&mut self, root: &Path, tree: &mut Tree, bounds: &Bounds) -> Option<()> {
        let events = WatchFlags::MODIFY
            | WatchFlags::ATTRIB
            | WatchFlags::CLOSE_WRITE
            | WatchFlags::CREATE
            | WatchFlags::DELETE
            | WatchFlags::MOVE
            | WatchFlags::MOVE_SELF
            | WatchFlags::DELETE_SELF;
        let mut exact_device = None;
        while let Some(path) = tree.arrivals.pop() {
            let is_root = path == tree.real;
            let found = match fs::symlink_metadata(&path) {
                Err(error) if is_missing(&error) && !is_root => continue,
                found => found.ok().filter(|found| !found.is_symlink())?,
            };
            // The system path is never listed as data, and its own files are never linked or
            // rewritten.
            if !is_root
                && bounds.is_system(&path)
                && !(found.is_dir() && bounds.is_system(&tree.real))
            {
                continue;
            }
            if exact_device != Some(found.dev()) {
                let kind = match rustix::fs::statfs(&path) {
                    Err(Errno::NOENT) if !is_root => continue,
                    system => system.ok()?.f_type,
                };
                exact_device =
                    Some(EXACT_FILE_SYSTEMS.contains(&(kind as u32)).then_some(found.dev())?);
            }
            let watch = match inotify::add_watch(&self.queue, &path, events) {
                Err(Errno::NOENT) if !is_root => continue,
                watch => watch.ok()?,
            };
            let served = self.watches.entry(watch).or_default();
            served.retain(|(other, _)| other != root);
            served.push((root.to_owned(), path.clone()));
            tree.watches.insert(watch);
            if self.watches.len() > MOST_WATCHES {
                return None;
            }
            if found.is_dir() {
                let entries = match fs::read_dir(&path) {
                    Err(error) if is_missing(&error) => continue,
                    entries => entries.ok()?,
                };
                for entry in entries {
                    tree.arrivals.push(entry.ok()?.path());
                }
            }
        }
        Some(())
    }

    fn release(&mut self, root: &Path, tree: &mut Tree) {
        tree.arrivals = Vec::new();
        for watch in std::mem::take(&mut tree.watches) {
            let Some(served) = self.watches.get_mut(&watch) else { continue };
            served.retain(|(other, _)| other != root);
            if served.is_empty() {
                self.watches.remove(&watch);
                // This fails only if the kernel has dropped the watch already.
                let _ = inotify::remove_watch(&self.queue, watch);
            }
            // Each removal queues an event, and a large tree's would overflow the queue.
            if watch % 1024 == 0 {
                self.drain();
            }
        }
    }

    fn make_room(&mut self) {
        if self.trees.len() >= MOST_TREES
            && let Some(root) =
                self.trees.iter().min_by_key(|(_, tree)| tree.used_at).map(|(root, _)| root.clone())
            && let Some(mut tree) = self.trees.remove(&root)
        {
            self.release(&root, &mut tree);
        }
    }
}
