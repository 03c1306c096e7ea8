//! A log of the versions of one JSON document. Creating the next numbered entry, if it is absent,
//! is the only way that anything commits.
//!
//! An entry holds either the whole document or the changes since the entry before it. Once a whole
//! one is there, older ones can be pruned:
//!
//! ```text
//! 1 stub   ...pruned...   65 whole   66 changes   67 changes   68 changes
//! ```
//!
//! Three rules keep that safe beside any number of readers and writers:
//!
//! 1. The newest entry is never deleted, and others are deleted in ascending order.
//! 2. A slow writer may create a number again after it was pruned. So a reader goes by the highest
//!    number in a listing, and a writer has committed only if that entry descends from its own.
//! 3. The first release looks for the number after the last that it saw, and would take a gap there
//!    for the end of the log. So the numbers that it may look for are kept, as stubs that it refuses.

mod commit;
mod document;
mod entry;
mod folder;
mod prune;
mod read;

use std::sync::Arc;

use bytes::Bytes;
pub use commit::{Commit, Form};
pub use entry::{FORMAT_VERSION, Unreadable};
use folder::Folder;
use parking_lot::Mutex;
pub use read::Tip;

use super::Location;
use crate::error::Result;

/// The log in one folder.
#[derive(Debug)]
pub struct CommitLog {
    folder: Folder,
    /// The newest version that this process has read.
    known: Mutex<Arc<Tip>>,
}

impl CommitLog {
    pub fn new(folder: Location) -> Self {
        Self { folder: Folder(folder), known: Mutex::new(Arc::new(Tip::empty())) }
    }

    /// Where an entry is stored.
    pub fn entry(&self, number: u64) -> Location {
        self.folder.entry(number)
    }

    /// An entry as it is stored, unless it has been pruned.
    pub async fn read(&self, number: u64) -> Result<Option<Bytes>> {
        self.folder.read(number).await
    }
}
