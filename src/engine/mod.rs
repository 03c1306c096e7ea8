//! One session per connection: statements, settings, transactions and the system catalogs.

mod api;
mod indexing;
mod pg_catalog;

pub use api::*;
pub use pg_catalog::Role;

/// What the library exports from this layer.
pub mod public {
    pub use super::{Lake, LakeOptions, Session};
}
