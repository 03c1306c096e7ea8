//! Queries Parquet, CSV and JSON files in place, and makes those queries fast with indexes.
//!
//! The layers are listed from the bottom up, and each imports only from those above it in this
//! list. `docs/architecture.md` traces a lookup and a refresh through them.

mod error;
mod heap;
mod interrupt;
mod notice;
mod value;

mod syntax;

mod cures;

mod frugal;

mod storage;

mod source;

mod index;

mod exec;

mod kind;

mod planner;

#[cfg(feature = "cluster")]
mod cluster;

mod functions;

mod binder;

mod pg_catalog;

mod session;

mod server;

mod cli;

pub use cli::public::*;
/// The Arrow release whose types this library takes and returns.
pub use datafusion::arrow;
pub use error::{Error, Result};
pub use heap::Allocator;
pub use server::public::*;
pub use session::public::*;
