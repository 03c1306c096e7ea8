//! The catalog of tables and views, the file formats, and snapshots of a table's files.
//!
//! A [`SourceDefinition`] says which files to read. [`Sources`] lists them, learns each file's
//! columns once per version of that file, and joins them into an immutable [`Snapshot`], which
//! plans scans.

mod assemble;
mod cache;
mod catalog;
mod conform;
mod definition;
#[cfg(feature = "delta")]
mod delta;
mod discover;
mod ending;
mod file_names;
mod file_snapshot;
mod foreign;
mod freshness;
mod hive;
mod load;
mod logs;
mod options;
mod ownership;
mod parquet;
mod paths;
mod pending;
mod progress;
mod provider;
mod remarks;
mod scan;
mod snapshot;
mod sources;
mod tables;
mod text;
mod types;
mod vacuum;
mod write;

pub use catalog::{Catalog, Relation, ViewSettings};
pub use conform::{conform, holds_intervals, storable};
pub use definition::{SourceDefinition, SourceRequest};
pub use load::Load;
pub use paths::location_of_list;
pub use provider::{snapshot_of, table_provider};
#[cfg(feature = "cluster")]
pub use scan::{PortableScan, ScanExpressions, bytes_to_scan};
pub use snapshot::{FilePick, ScanRequest, Snapshot, SourceFile, SourceSize};
pub use sources::Sources;
pub use tables::Dropped;
