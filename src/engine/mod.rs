//! One session per connection: statements, settings, transactions and the system catalogs.

mod indexing;
mod pg_catalog;

/// What the library exports from this layer.
pub mod public {}
