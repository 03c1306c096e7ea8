//! Plans a scan of a snapshot: which files, which of their rows, and what the optimizer is told of
//! them.

mod blame;
mod bounds;
mod plan;
#[cfg(feature = "cluster")]
mod portable;
mod prune;
mod source;
mod statistics;

pub(super) use plan::{Scanned, plan};
#[cfg(feature = "cluster")]
pub use portable::{PortableScan, ScanExpressions, bytes_to_scan};
pub(super) use prune::share_after_pruning;
