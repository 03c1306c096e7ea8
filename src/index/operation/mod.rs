//! The operations on an index, one a file.
//!
//! Each reads the newest entry, writes new files, and commits the next entry if nobody else has.
//! There are no locks and no states in between, so a crash leaves only files that nothing refers
//! to.

mod create;
mod optimize;
mod progress;
mod refresh;
mod runner;
mod state;
mod vacuum;

pub use optimize::OptimizeScope;
pub use progress::{Operation, Operations};
pub use refresh::RefreshMode;
pub use runner::Caller;
