//! Keeps a local file open, so that a query can read on after the file is replaced, renamed or
//! deleted.

use std::fs::{File, Metadata};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use rustix::process::{Resource, getrlimit};

use super::local::open;

/// Held files take at most one in so many of the descriptors that the process may have.
const SHARE_OF_DESCRIPTORS: u64 = 4;

/// How many files the process holds.
static HELD: AtomicU64 = AtomicU64::new(0);

/// An open file that counts against the share.
#[derive(Debug)]
pub(super) struct HeldFile(File);

impl HeldFile {
    /// The file, and what it is at that moment. `None` if the share is used up.
    pub fn hold(path: &Path) -> io::Result<Option<(Arc<Self>, Metadata)>> {
        let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        if HELD.load(Ordering::Relaxed) >= limit / SHARE_OF_DESCRIPTORS {
            return Ok(None);
        }
        let file = open(path)?;
        let found = file.metadata()?;
        HELD.fetch_add(1, Ordering::Relaxed);
        Ok(Some((Arc::new(Self(file)), found)))
    }

    pub fn file(&self) -> &File {
        &self.0
    }
}

impl Drop for HeldFile {
    fn drop(&mut self) {
        HELD.fetch_sub(1, Ordering::Relaxed);
    }
}
