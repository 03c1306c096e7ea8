//! Parquet files, read by DataFusion's reader through our own footers and column mapping.

mod adapter;
mod calendar;
mod footers;
mod guard;
mod meaning;
mod mend;
mod pages;
mod reader;
mod retype;
mod summary;
mod thrift;
mod trust;

pub(super) use adapter::ColumnAdapter;
pub(super) use footers::Footers;
pub(super) use guard::undecodable;
pub(super) use reader::{Readers, RowFetch, access_plan};
pub(super) use summary::{ColumnSummary, Summary};
