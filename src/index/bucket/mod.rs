//! A bucket: one Parquet file with small pages, whose footer also holds a key directory and
//! checksums.

mod bounds;
mod cache;
mod pages;
mod reader;
mod writer;

pub use bounds::Bounds;
pub use cache::BucketCache;
use datafusion::arrow::datatypes::SchemaRef;
pub use pages::Pages;
pub use reader::{OpenBucket, Step};
use serde::{Deserialize, Serialize};
pub use writer::BucketWriter;

use crate::storage::Location;

/// The key directory has the bounds of every stretch of this many rows, and pages end where they
/// do.
pub const GRANULE_ROWS: usize = 2048;
/// Every stretch of this many bytes before the footer has a checksum.
const CHECKED_BYTES: usize = 4096;
const DIRECTORY_KEY: &str = "hyperspace.directory";
const CHECKSUMS_KEY: &str = "hyperspace.checksums";

/// What the buckets of an index hold.
#[derive(Debug, Serialize, Deserialize)]
pub struct Format {
    /// Ends with a file id and a row number.
    pub schema: SchemaRef,
    pub keys: Vec<usize>,
    /// Whether rows are in key order, and bounds are whole keys. Otherwise each key column has its
    /// own bounds.
    pub sorted: bool,
}

impl Format {
    pub fn file_column(&self) -> usize {
        self.schema.fields().len() - 2
    }

    pub fn row_column(&self) -> usize {
        self.schema.fields().len() - 1
    }
}

/// The folder of an index's buckets.
pub fn data_folder(index: &Location) -> Location {
    index.join("data")
}
