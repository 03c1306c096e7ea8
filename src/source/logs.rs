//! Keeps a query from reading the files of a table with a log as if they were a plain folder.
//!
//! Such a folder also holds files that the table has replaced, deleted or never committed, so its
//! rows would come back doubled or from the dead. A query that names a format or picks files by
//! their extension has asked for just that, and is only told.

use super::definition::Format;
use super::ownership::{ICEBERG, SPARK_STREAM, logs_in};
use crate::error::{Error, ErrorKind};
use crate::storage::{Location, Storage};

/// A folder whose files are listed in a log.
#[derive(Debug, Clone)]
pub(super) struct LoggedTable {
    /// As SQL spells it.
    pub folder: String,
    /// Such as "Delta table".
    pub kind: &'static str,
}

impl LoggedTable {
    /// The innermost that a folder of files is part of. Where we may not look, there is none.
    pub async fn around(folder: &Location, format: Format, storage: &Storage) -> Option<Self> {
        let real = storage.real(folder).ok()?;
        let enclosing = storage.enclosing(&real);
        let logs = futures::future::join_all(enclosing.iter().map(logs_in)).await;
        enclosing.iter().zip(logs).find_map(|(table, kinds)| {
            let first = table.relative(&real)?.split('/').next()?;
            let owns = |kind: &&str| match *kind {
                ICEBERG => matches!(first, "" | "data" | "metadata"),
                SPARK_STREAM => true,
                _ => format == Format::Parquet,
            };
            let kind = kinds.into_iter().find(owns)?;
            Some(Self { folder: storage.spell(table), kind })
        })
    }

    /// The error for a location that `takes in` the table or `lies in` it.
    pub fn refusal(&self, location: &str, relation: &str) -> Error {
        let Self { folder, kind } = self;
        let advice = match kind.starts_with("Delta") {
            true => format!("Read '{folder}' by itself, and pick rows with WHERE."),
            false => "Export it as Parquet with a program that reads its log.".to_owned(),
        };
        ErrorKind::WrongObjectType
            .error(format!(
                "\"{location}\" {relation} the {kind} \"{folder}\", whose files cannot be read without its log"
            ))
            .with_hint(format!("{advice} read_parquet() reads every file, with any that the log has dropped."))
    }

    pub fn remark(&self) -> String {
        format!("may have read deleted or doubled rows, by ignoring the log of the {}", self.kind)
    }
}
