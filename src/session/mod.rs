//! One session per connection: statements, settings and transactions.
//!
//! A [`Session`] parses text, `prepare`s and `execute`s it. A query is bound to a plan by the
//! `binder`, over the tables that `tables` loads, and run through `indexing`. A repeated lookup
//! skips all of that by way of `lookups`.

mod backend;
mod copy;
mod cursors;
mod declared;
mod defaults;
mod environment;
mod execute;
mod indexing;
mod inspect;
mod lake;
mod lookups;
mod memory;
mod overlaps;
mod prepare;
mod read_only;
mod retry;
mod rows;
mod settings;
mod state;
mod tables;
mod transaction;
mod write;

pub use crate::pg_catalog::Role;
pub use backend::{Backend, Login};
pub use copy::{CopyFormat, CopyOptions, RowSink};
pub use defaults::STACK_SIZE;
pub use execute::Outcome;
pub use lake::{Lake, LakeOptions};
pub use lookups::Statement;
pub use prepare::{Declared, Prepared};
pub use rows::Rows;
pub use settings::parse_size;
pub use state::Session;
pub use transaction::TransactionStatus;

/// What the library exports from this layer.
pub mod public {
    pub use super::{Lake, LakeOptions, Session};
}
