//! One session per connection: statements, settings, transactions and the system catalogs.
//!
//! A [`Session`] parses text, `prepare`s and `execute`s it. A query is bound to a plan by the `binder`, over the tables
//! that `tables` loads, and run through `indexing`. A repeated lookup skips all of that by way of `lookups`.

mod backend;
mod binder;
mod copy;
mod cursors;
mod defaults;
mod environment;
mod execute;
mod functions;
mod indexing;
mod inspect;
mod lake;
mod lookups;
mod memory;
mod pg_catalog;
mod prepare;
mod rows;
mod session;
mod settings;
mod tables;
mod transaction;
mod write;

pub use backend::{Backend, Login};
pub use copy::{CopyFormat, CopyOptions, RowSink};
pub use defaults::STACK_SIZE;
pub use execute::Outcome;
pub use lake::{Lake, LakeOptions};
pub use lookups::Statement;
pub use pg_catalog::Role;
pub use prepare::{Declared, Prepared};
pub use rows::Rows;
pub use session::Session;
pub use settings::parse_size;
pub use transaction::TransactionStatus;

/// What the library exports from this layer.
pub mod public {
    pub use super::{Lake, LakeOptions, Session};
}
