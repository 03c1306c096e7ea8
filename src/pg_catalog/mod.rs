//! `pg_catalog` and `information_schema`: what clients ask in order to connect and browse.
//!
//! These are ordinary tables and functions, which the binder finds through [`Catalogs`]. Both are
//! computed from one [`catalog::Catalog`], a picture of the server and the lake that is taken once
//! for a statement, and only if the statement needs it.

mod catalog;
mod cell;
mod environment;
mod functions;
mod names;
mod statement;
mod tables;
mod types;

pub use environment::{Activity, Environment, IndexSummary, LiveSession, RelationInfo, Role};
pub use statement::Catalogs;
