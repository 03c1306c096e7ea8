//! Finds the folders whose files are listed in a log: tables such as Delta's, and other lakes.
//!
//! A file that we added to such a table would never be read, and one that we deleted would break it.

use std::fs;

use futures::TryStreamExt;

use crate::error::{Error, ErrorKind, Result};
use crate::source::pending::is_marker;
use crate::storage::{Location, Storage};

/// The default system path of a lake.
pub(super) const SYSTEM_FOLDER: &str = ".hyperspace";
/// Iceberg's log has so common a name that the files in it must be looked at too.
const ICEBERG_LOG: &str = "metadata";
pub const ICEBERG: &str = "Iceberg table";
pub const SPARK_STREAM: &str = "Spark stream's output";
/// Each log's folder, and what it makes of the folder that holds it.
const LOGS: [(&str, &str); 4] = [
    ("_delta_log", "Delta table"),
    (".hoodie", "Hudi table"),
    ("_spark_metadata", SPARK_STREAM),
    (ICEBERG_LOG, ICEBERG),
];

fn is_iceberg_metadata(name: &str) -> bool {
    name.contains(".metadata.json") || name == "version-hint.text"
}

/// If a file is part of a log: the path of the folder that holds the log, which is empty or ends in
/// a slash, and what that folder is.
pub(super) fn logged_folder(file: &str) -> Option<(&str, &'static str)> {
    let mut start = 0;
    for (end, _) in file.match_indices('/') {
        let name = &file[start..end];
        let is_log = name != ICEBERG_LOG || is_iceberg_metadata(&file[end + 1..]);
        let log = LOGS.iter().find(|(log, _)| *log == name && is_log).map(|(_, kind)| *kind);
        if let Some(kind) = log.or((name == SYSTEM_FOLDER).then_some("lake")) {
            return Some((&file[..start], kind));
        }
        start = end + 1;
    }
    None
}

/// Refuses a name that would make a table with a log of the folder that holds it, or that would be
/// taken for one of our markers. No statement could undo the harm.
pub fn check_not_reserved(name: &str) -> Result<()> {
    let is_log = name != ICEBERG_LOG && LOGS.iter().any(|(log, _)| *log == name);
    if !is_log && !is_marker(name) {
        return Ok(());
    }
    Err(ErrorKind::InvalidName
        .error(format!("the name \"{name}\" is reserved for a table's log"))
        .with_hint("Choose another name."))
}

/// The same for a file or folder that a listing comes upon, if it is a table's log or is in one.
pub fn table_of_log(path: &str) -> Option<(String, &'static str)> {
    let inside = format!("{path}/");
    let (folder, kind) = logged_folder(&inside)?;
    LOGS.iter().any(|(_, own)| *own == kind).then(|| (folder.to_owned(), kind))
}

/// What the logs directly in a folder make of it, as far as they can be seen.
pub async fn logs_in(folder: &Location) -> Vec<&'static str> {
    let found = futures::future::join_all(LOGS.map(|(log, _)| has_log(folder, log))).await;
    let kinds = LOGS.iter().zip(found).filter(|(_, found)| matches!(found, Ok(true)));
    kinds.map(|((_, kind), _)| *kind).collect()
}

/// Refuses to write at a real place that is, or lies in, a table with a log or a lake's system path.
pub(super) async fn check_outside(storage: &Storage, real: &Location) -> Result<()> {
    let folders = storage.enclosing(real);
    let mut below_root = folders.iter().rev().skip(1);
    if below_root.any(|folder| folder.path().filename() == Some(SYSTEM_FOLDER)) {
        return Err(ErrorKind::InsufficientPrivilege.error(format!(
            "permission denied: \"{}\" is in a lake's {SYSTEM_FOLDER} folder",
            storage.spell(real)
        )));
    }
    let mut checks = Vec::new();
    for folder in &folders {
        checks.extend(LOGS.map(|(log, kind)| check_no_log(storage, folder, log, kind)));
    }
    futures::future::try_join_all(checks).await?;
    let mut names = folders.iter().rev().skip(1).filter_map(|folder| folder.path().filename());
    names.try_for_each(check_not_reserved)
}

async fn check_no_log(storage: &Storage, folder: &Location, log: &str, kind: &str) -> Result<()> {
    if has_log(folder, log).await? { Err(refusal(kind, &storage.spell(folder))) } else { Ok(()) }
}

async fn has_log(folder: &Location, log: &str) -> Result<bool> {
    let place = folder.join(log);
    match log {
        ICEBERG_LOG => holds_iceberg_metadata(&place).await,
        _ => place.is_folder().await,
    }
}

async fn holds_iceberg_metadata(folder: &Location) -> Result<bool> {
    if let Some(path) = folder.local_path() {
        let mut entries = fs::read_dir(path).into_iter().flatten().flatten();
        return Ok(entries.any(|entry| is_iceberg_metadata(&entry.file_name().to_string_lossy())));
    }
    let mut listed = folder.store().list(Some(folder.path()));
    loop {
        match listed.try_next().await {
            Ok(Some(file)) if file.location.filename().is_some_and(is_iceberg_metadata) => {
                return Ok(true);
            }
            Ok(Some(_)) => {}
            Ok(None) | Err(object_store::Error::PermissionDenied { .. }) => return Ok(false),
            Err(error) => return Err(folder.failure("list", error)),
        }
    }
}

pub(super) fn refusal(kind: &str, folder: &str) -> Error {
    ErrorKind::WrongObjectType
        .error(format!("cannot change the files of the {kind} \"{folder}\""))
        .with_hint("Its own log must list each change. Write to a folder outside it.")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_log_is_known_by_the_path_of_any_of_its_files() {
        for (file, expected) in [
            ("_delta_log/0.json", Some(("", "Delta table"))),
            ("a/b/.hoodie/x/y", Some(("a/b/", "Hudi table"))),
            ("a/metadata/v1.metadata.json", Some(("a/", "Iceberg table"))),
            ("a/.hyperspace/catalog/1.json", Some(("a/", "lake"))),
            ("a/metadata/notes.json", None),
            ("a/_delta_log", None),
        ] {
            assert_eq!(logged_folder(file), expected, "{file}");
        }
    }
}
