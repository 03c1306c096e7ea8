//! Object stores, path confinement, durable writes and the commit log.
//!
//! [`Storage`] turns the paths that SQL names into [`Location`]s, refusing those outside the lake.
//! Nothing above this layer needs to know whether a location is on a local disk or in a bucket.

mod commit_log;
mod held;
mod lake;
mod listing;
mod local;
mod local_write;
mod location;
#[cfg(target_os = "linux")]
mod mounts;
mod pinned;
mod retries;
mod s3;
mod seal;
mod secrets;
mod spill;
mod walk;
#[cfg(target_os = "linux")]
mod watch;
mod writers;

pub use commit_log::{Commit, CommitLog, FORMAT_VERSION, Form, Tip, Unreadable};
pub use lake::{Access, Storage, StorageOptions, StoreWrapper};
pub use listing::{Listing, Stamp};
pub use local_write::{remove_if_abandoned, take_over_access};
pub use location::Location;
pub use pinned::{Alarm, PinnedFile};
pub use retries::{Retries, changed};
pub use seal::Seal;
pub use secrets::SECRET_DRAFT;
pub use spill::NamelessSpills;
pub use writers::Writers;
