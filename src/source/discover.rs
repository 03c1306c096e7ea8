//! Finds a source's files: globs, the names that are passed over, and the format that the names suggest.

use std::collections::BTreeSet;
use std::sync::Arc;

use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;

use super::definition::Format;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::{Access, Location, PinnedFile, Storage};

const COMPRESSED: [&str; 6] = ["gz", "gzip", "zst", "zstd", "bz2", "xz"];
/// What lies beside data, or is data still on its way.
const NOT_DATA: [&str; 26] = [
    "crc",
    "md",
    "rst",
    "html",
    "pdf",
    "png",
    "jpg",
    "xls",
    "xlsx",
    "doc",
    "docx",
    "zip",
    "tmp",
    "temp",
    "part",
    "partial",
    "inprogress",
    "_copying_",
    "crdownload",
    "bak",
    "lock",
    "md5",
    "sha256",
    "py",
    "sql",
    "ini",
];

/// A location, split at its first wildcard.
pub(super) struct Selection {
    pub root: Location,
    /// One pattern a level below the root.
    levels: Arc<[Pattern]>,
    /// Whether the location picks files by their names, so that a name is no reason to pass one over.
    by_name: bool,
}

impl Selection {
    pub fn new(location: &str, storage: &Storage) -> Result<Self> {
        let whole = storage.resolve(location, Access::Read);
        let exists = || whole.as_ref().ok().and_then(Location::local_path).is_some_and(|path| path.exists());
        let Some(wildcard) = location.find(['*', '?', '[']).filter(|_| !exists()) else {
            return Ok(Self { root: whole?, levels: Arc::new([]), by_name: false });
        };
        let (root, patterns) = location.split_at(location[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
        let level = |pattern: &str| {
            Pattern::new(pattern)
                .map_err(|e| ErrorKind::InvalidName.error(format!("bad glob \"{location}\": {}", e.msg)))
        };
        Ok(Self {
            root: storage.resolve(if root.is_empty() { "." } else { root }, Access::Read)?,
            levels: patterns.split('/').map(level).collect::<Result<_>>()?,
            by_name: patterns.rsplit('/').next().is_some_and(|last| last.contains('.')),
        })
    }

    pub fn is_glob(&self) -> bool {
        !self.levels.is_empty()
    }

    /// The files that are not hidden, sorted by path. `None` if the root does not exist.
    pub async fn list(&self, storage: &Storage) -> Result<Option<Vec<ObjectMeta>>> {
        let levels = self.levels.clone();
        let wanted = move |path: &str| {
            let name = path.rsplit('/').next().unwrap_or(path);
            let asked_for = |level: &Pattern| level.as_str().starts_with(['_', '.']) && level.matches(name);
            (!is_hidden(name) || levels.iter().any(asked_for))
                && (levels.is_empty() || progress(&levels, path).contains(&true))
        };
        let mut files = storage.list(&self.root, Arc::new(wanted)).await?;
        if let Some(files) = files.as_mut().filter(|_| self.is_glob()) {
            files.retain(|file| {
                let place = self.root.at(file.location.clone());
                self.root.relative(&place).is_some_and(|path| progress(&self.levels, path).last() == Some(&true))
            });
        }
        Ok(files)
    }

    pub fn pin(&self, file: &ObjectMeta) -> PinnedFile {
        // A store that gives no e-tags cannot pin reads. One that does is asked for the listed version.
        PinnedFile { location: self.root.at(file.location.clone()), size: file.size, e_tag: file.e_tag.clone() }
    }

    pub fn is_single_file(&self, files: &[ObjectMeta]) -> bool {
        matches!(files, [file] if file.location == *self.root.path())
    }

    /// The files to read as `format`. Empty ones hold no rows in any format.
    pub fn keep<'a>(&self, files: &'a [ObjectMeta], format: Format) -> Vec<&'a ObjectMeta> {
        let named = self.by_name || self.is_single_file(files);
        let has_own = files.iter().any(|file| kind_of(file) == Kind::Data(format));
        let fits = |file: &ObjectMeta| match kind_of(file) {
            Kind::Data(other) => other == format || !has_own,
            Kind::Text => format != Format::Parquet && !has_own,
            Kind::Unknown => true,
            Kind::NotData => false,
        };
        files.iter().filter(|file| file.size > 0 && (named || fits(file))).collect()
    }

    /// The format that the files' names give, or else the first one's bytes.
    pub async fn format(&self, files: &[ObjectMeta], location: &str) -> Result<Format> {
        let format_of = |file| if let Kind::Data(format) = kind_of(file) { Some(format.name()) } else { None };
        let named: Vec<_> = files.iter().filter_map(format_of).collect::<BTreeSet<_>>().into_iter().collect();
        match named[..] {
            [format] => return Format::parse(format),
            [] => {}
            _ => {
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("\"{location}\" holds files of several formats: {}", named.join(", ")))
                    .with_hint(format!(
                        "Pick one with a glob such as '{location}/*.{0}', or with read_{0}().",
                        named[0]
                    )));
            }
        }
        let named = self.by_name || self.is_single_file(files);
        let first = files.iter().find(|file| file.size > 0 && (named || kind_of(file) != Kind::NotData));
        let first = self.pin(first.ok_or_else(|| no_files(location))?);
        let start = super::text::first_bytes(&first).await?;
        match start.trim_ascii_start() {
            [b'P', b'A', b'R', b'1', ..] if start.contains(&0) || start.contains(&0x15) => Ok(Format::Parquet),
            [b'{' | b'[', ..] => Ok(Format::Json),
            text if !text.iter().any(|byte| matches!(byte, 0 | 2..=8)) => Ok(Format::Csv),
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("file \"{}\" is not Parquet, CSV or JSON", first.location))
                .with_hint("If it is one of them, say which with read_parquet(), read_csv() or read_json().")),
        }
    }
}

pub(super) fn no_files(location: &str) -> Error {
    ErrorKind::UndefinedFile
        .error(format!("no data files found at \"{location}\""))
        .with_hint("Paths start at the lake. Empty files, and names that begin with _ or ., are passed over.")
}

/// Spark's rule, and the lock files and folder markers of other programs.
fn is_hidden(name: &str) -> bool {
    name.starts_with('.')
        || (name.starts_with('_') && !name.contains('='))
        || name.starts_with("~$")
        || name.ends_with('~')
        || name.ends_with("_$folder$")
        || name == "Thumbs.db"
}

/// For each count of levels, whether that many can match the path. A matched folder matches all that it holds.
fn progress(levels: &[Pattern], path: &str) -> Vec<bool> {
    let is_deep = |level: usize| levels.get(level).is_none_or(|pattern| pattern.as_str() == "**");
    let pass_deep =
        |reached: &mut Vec<bool>| (0..levels.len()).for_each(|at| reached[at + 1] |= reached[at] && is_deep(at));
    let mut reached = vec![false; levels.len() + 1];
    reached[0] = true;
    pass_deep(&mut reached);
    for name in path.split('/') {
        // `*.csv` finds `A.CSV`: the letter case of an extension is an accident.
        let lowered = name.rsplit_once('.').map(|(stem, extension)| format!("{stem}.{}", extension.to_lowercase()));
        let matches = |level: &Pattern| {
            [Some(name), lowered.as_deref()].into_iter().flatten().any(|n| level.matches_with(n, MatchOptions::new()))
        };
        for at in (0..=levels.len()).rev() {
            reached[at] = (reached[at] && is_deep(at)) || (at > 0 && reached[at - 1] && matches(&levels[at - 1]));
        }
        pass_deep(&mut reached);
    }
    reached
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Kind {
    Data(Format),
    /// Data if nothing better is there, and otherwise a note.
    Text,
    Unknown,
    NotData,
}

fn kind_of(file: &ObjectMeta) -> Kind {
    kind_of_name(file.location.filename().unwrap_or_default())
}

fn kind_of_name(name: &str) -> Kind {
    let name = name.to_ascii_lowercase();
    let mut extensions = name.rsplit('.').take(name.matches('.').count());
    match extensions.find(|extension| !COMPRESSED.contains(extension)) {
        Some("parquet" | "parq" | "pq") => Kind::Data(Format::Parquet),
        Some("csv" | "tsv" | "tab" | "psv") => Kind::Data(Format::Csv),
        Some("json" | "jsonl" | "ndjson") => Kind::Data(Format::Json),
        _ if matches!(name.trim_end_matches(".txt"), "readme" | "license" | "licence" | "notice") => Kind::NotData,
        Some("txt" | "log") => Kind::Text,
        Some(extension) if NOT_DATA.contains(&extension) => Kind::NotData,
        _ => Kind::Unknown,
    }
}

/// The format that a file's name gives.
pub(super) fn format_of_name(name: &str) -> Option<Format> {
    if let Kind::Data(format) = kind_of_name(name) { Some(format) } else { None }
}
