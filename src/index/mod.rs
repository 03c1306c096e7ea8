//! Index definitions and versions, their files, and the operations that change them.
//!
//! A version is a list of runs, and a run is a list of buckets. What a kind of index puts in them
//! is up to its [`Layout`]; the log and the life cycle are the same for all.

mod bound;
pub mod bucket;
pub mod build;
mod changes;
mod definition;
mod edition;
pub mod entry;
pub mod key;
mod layout;
pub mod operation;
pub mod ranges;
mod registry;
mod run_scan;
mod version;

pub use bound::{BindKey, BoundDefinition, key_expr};
pub use changes::{Changes, LiveFiles};
pub use definition::{Definition, IndexRequest, KeyDefinition, MAX_BUCKETS};
pub use layout::Layout;
pub use registry::{Indexes, Listing};
pub use run_scan::{RunScan, Share};
pub use version::{Extent, Version};
