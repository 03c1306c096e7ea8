//! Delta Lake tables. The log says which Parquet files a version has, their partition values and
//! their deleted rows. From there on it is a set of files like any other.

mod confined;
mod log;
mod table;

pub(super) use log::DeltaLogs;
