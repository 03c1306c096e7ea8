//! The names that we give files, and what such a name says of its file's owner.
//!
//! In `part-20240131T100000123456-0a1b2c3d9f8e7d6c.parquet` the time is followed by 16 hex digits.
//! The first of them tells what the others are:
//!
//! | First digit | The file was written | The other digits |
//! |---|---|---|
//! | `0` | For a managed table | 7 from a hash of the table's id, and 8 at random |
//! | `1` | For no managed table | At random |
//! | `8` to `b` | By a release that did not say | At random |

use crate::source::definition::{Format, Owner};

const TIME_LENGTH: usize = "20240131T100000123456".len();

/// Whom a file was written for, as far as its name says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Mark {
    /// The managed table whose id has this hash.
    Table(u64),
    NoTable,
    Unsaid,
}

impl Mark {
    pub fn of_table(owner: &Owner) -> Self {
        Self::Table(hash(owner))
    }

    /// `None` for a name that we never give.
    pub fn of_name(name: &str) -> Option<Self> {
        let (stem, extension) = name.strip_prefix("part-")?.split_once('.')?;
        let (time, digits) = stem.split_once('-')?;
        let is_time = time.len() == TIME_LENGTH
            && time.bytes().all(|byte| byte.is_ascii_digit() || byte == b'T');
        if !is_time || digits.len() != 16 {
            return None;
        }
        let number = u64::from_str_radix(digits, 16).ok()?;
        match (number >> 60, extension) {
            (0, "parquet") => Some(Self::Table(number >> 32)),
            (8..=11, "parquet") => Some(Self::Unsaid),
            // No managed table has files of these formats.
            (1, "parquet") | (_, "csv" | "json") => Some(Self::NoTable),
            _ => None,
        }
    }
}

/// 28 bits. They are in the names of stored files, so the function must never change.
fn hash(owner: &Owner) -> u64 {
    xxhash_rust::xxh3::xxh3_64(owner.id.as_bytes()) >> 36
}

/// A name that no other writer picks. Later files sort after earlier ones.
pub fn new_file_name(format: Format, owner: Option<&Owner>) -> String {
    let now = chrono::Utc::now().format("%Y%m%dT%H%M%S%6f");
    let random: u64 = rand::random();
    let digits = match owner {
        Some(owner) => (hash(owner) << 32) | (random >> 32),
        None => (1 << 60) | (random >> 4),
    };
    format!("part-{now}-{digits:016x}.{}", format.name())
}

/// Whether a name is that of a local write that has not finished, or never will.
pub(super) fn is_staged(name: &str) -> bool {
    name.starts_with(".hyperspace-") && name.ends_with(".tmp")
}

pub fn is_ours(name: &str) -> bool {
    is_staged(name) || Mark::of_name(name).is_some()
}

/// The last part of a path.
pub(super) fn last_name(path: &str) -> &str {
    path.rsplit('/').next().unwrap_or(path)
}

/// Whether a relative path leads only through partition folders, or is empty.
pub(super) fn is_partition_path(folders: &str) -> bool {
    folders.split_terminator('/').all(|folder| folder.contains('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_tells_whom_it_was_given_for() {
        let owner = Owner::fresh();
        let marked = Mark::of_name(&new_file_name(Format::Parquet, Some(&owner)));
        assert_eq!(marked, Some(Mark::of_table(&owner)));
        for format in [Format::Parquet, Format::Csv, Format::Json] {
            assert_eq!(Mark::of_name(&new_file_name(format, None)), Some(Mark::NoTable));
        }
        let released = "part-20261221T041249476293-b8c006f0bf27d19a.parquet";
        assert_eq!(Mark::of_name(released), Some(Mark::Unsaid));
    }

    #[test]
    fn the_names_of_other_programs_are_not_ours() {
        for name in [
            "part-0.parquet",
            "part-00000-b8c006f0bf27d19a.parquet",
            "part-20261221T041249476293-b8c006f0bf27d19a.parquet.bak",
            "part-20261221T041249476293-b8c006f0bf27d19a copy.parquet",
            "README.md",
        ] {
            assert!(!is_ours(name), "{name}");
        }
    }
}
