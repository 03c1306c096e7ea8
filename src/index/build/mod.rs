//! Turns rows into a run, on all cores and within the memory limit.
//!
//! Each thread sorts chunks of its input and cuts them into blocks, which stay in memory or go to a
//! spill file. A sample of the sorted chunks gives the key range of each bucket. Then each thread
//! merges the blocks of one range at a time.

mod blocks;
mod job;
mod order;
mod remote;
mod rows;
mod run_writer;

pub use blocks::size_of_rows;
pub use job::Job;
pub use remote::RemoteBuilder;
pub use rows::{RowStream, Rows, RunRows, SourceRows};
pub use run_writer::{BucketCount, RunWriter};
