//! Object stores, path confinement, durable writes and the commit log.
//!
//! [`Storage`] turns the paths that SQL names into [`Location`]s, refusing those outside the lake.
//! Nothing above this layer needs to know whether a location is on a local disk or in a bucket.

mod commit_log;
mod lake;
mod listing;
mod local;
mod local_write;
mod location;
mod pinned;
mod s3;
mod secrets;
#[cfg(target_os = "linux")]
mod watch;

pub use commit_log::{Commit, CommitLog};
pub use lake::{Access, Storage, StorageOptions, StoreWrapper};
pub use local_write::take_over_access;
pub use location::Location;
pub use pinned::PinnedFile;
pub use secrets::SECRET_DRAFT;
