//! Object stores, path confinement, durable writes and the commit log.
#![allow(unused_variables)]

use std::path::PathBuf;
use std::sync::Arc;

use bytes::Bytes;
use datafusion::execution::runtime_env::RuntimeEnv;
use object_store::ObjectStore;
use object_store::path::Path;

use crate::error::Result;

/// Wraps every store that a lake opens. Tests use it to count and to fail calls.
pub type StoreWrapper = Arc<dyn Fn(Arc<dyn ObjectStore>) -> Arc<dyn ObjectStore> + Send + Sync>;

#[derive(Clone, Default)]
pub struct StorageOptions {
    pub lake: PathBuf,
    pub system_path: Option<String>,
    pub allow: Vec<String>,
    /// Lifts confinement, for a program that acts with its user's own file rights.
    pub unconfined: bool,
    pub instance_credentials: bool,
    pub wrap: Option<StoreWrapper>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Access {
    Read,
    Write,
}

/// A place in a store. A write through `store()` is durable, folder included, once it returns; a dropped or failed
/// multipart upload leaves nothing. Small local reads run inline, with no hop to another thread.
/// `Display` gives the absolute path or URL.
#[derive(Debug, Clone)]
pub struct Location {}

impl Location {
    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        todo!()
    }
    pub fn path(&self) -> &Path {
        todo!()
    }
    /// The place at a relative path below this one.
    pub fn join(&self, relative: &str) -> Location {
        todo!()
    }
    /// The names of the folders directly below. None if this place does not exist.
    pub async fn folders(&self) -> Result<Vec<String>> {
        todo!()
    }
    /// Every file below, by relative path, with its size. Half-written leftovers of a crash are included.
    pub async fn files(&self) -> Result<Vec<(String, u64)>> {
        todo!()
    }
    /// Deletes the file, and is content if it is already gone.
    pub async fn delete(&self) -> Result<()> {
        todo!()
    }
}

impl std::fmt::Display for Location {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        todo!()
    }
}

#[derive(Debug)]
pub struct Storage {}

impl Storage {
    /// Stores are registered with `runtime` as they are opened. Writes nothing.
    pub async fn open(options: StorageOptions, runtime: Arc<RuntimeEnv>) -> Result<Arc<Self>> {
        todo!()
    }
    pub fn system(&self) -> &Location {
        todo!()
    }
    /// Where a path or URL from SQL points, if SQL may use it so.
    pub fn resolve(&self, path: &str, access: Access) -> Result<Location> {
        todo!()
    }
    /// A number that stays the same only while nothing at or below `location` changes, whoever changes it.
    /// It costs a system call or two. `None` where the store cannot tell.
    pub fn change_stamp(&self, location: &Location) -> Option<u64> {
        todo!()
    }
}

#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub enum Commit {
    Committed,
    Conflict,
}

/// Objects numbered from 1 in one folder, each created only if it is absent. None is ever deleted.
#[derive(Debug)]
pub struct CommitLog {}

impl CommitLog {
    pub fn new(folder: Location) -> Self {
        todo!()
    }
    /// The newest entry, if it is newer than `known` (0 for none). One request when there is nothing new.
    pub async fn newer_than(&self, known: u64) -> Result<Option<(u64, Bytes)>> {
        todo!()
    }
    /// After an unclear failure it reads the entry back, to recognize its own write. An `Err` may still have committed.
    pub async fn commit(&self, number: u64, entry: Bytes) -> Result<Commit> {
        todo!()
    }
}
