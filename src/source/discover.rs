//! Finds a source's files, by folder or glob, and tells their format.

use std::collections::BTreeSet;
use std::sync::Arc;

use glob::{MatchOptions, Pattern};
use object_store::ObjectMeta;
use parking_lot::Mutex;

use super::definition::Format;
use super::file_names::{Kind, is_hidden, kind_of};
use super::{SourceDefinition, pending};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::{Access, Alarm, Listing, Location, Storage, changed};

const DELTA_LOG: &str = "_delta_log";

/// What a source is made of at one moment.
pub(super) struct Found {
    pub listing: Listing,
    /// Whether a COPY's marker bears on the listing, and the warning if a crash has left it.
    pub is_marked: bool,
    pub warning: Option<Notice>,
    /// Empty unless the source is a Delta table.
    pub delta_log: Vec<ObjectMeta>,
}

/// A location, split at its first wildcard.
pub(super) struct Selection {
    pub root: Location,
    /// One pattern a level below the root.
    levels: Arc<[Pattern]>,
    /// Whether the location picks files by their names, so that a name is no reason to pass one
    /// over.
    by_name: bool,
}

impl Selection {
    pub fn new(location: &str, storage: &Storage) -> Result<Self> {
        let whole = storage.resolve(location, Access::Read);
        let exists =
            || whole.as_ref().ok().and_then(Location::local_path).is_some_and(|path| path.exists());
        let Some(wildcard) = location.find(['*', '?', '[']).filter(|_| !exists()) else {
            return Ok(Self { root: whole?, levels: Arc::new([]), by_name: false });
        };
        let (root, patterns) =
            location.split_at(location[..wildcard].rfind('/').map_or(0, |slash| slash + 1));
        let level = |pattern: &str| {
            Pattern::new(pattern).map_err(|e| {
                ErrorKind::InvalidName.error(format!("bad glob \"{location}\": {}", e.msg))
            })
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

    /// Whether files in the folder at a path from the root may be among those selected.
    pub fn may_take_in(&self, folder: &str) -> bool {
        progress(&self.levels, folder).contains(&true)
    }

    /// Refuses to write at a new path that reads as a glob. A path that exists is taken literally,
    /// so the new file would hide those that the glob finds.
    pub async fn check_hides_no_glob(place: &Location, storage: &Storage) -> Result<()> {
        let mut known = place.clone();
        while !known.path().is_root() && !known.local_path().is_some_and(|path| path.exists()) {
            known = known.parent();
        }
        let new = known.relative(place).unwrap_or_default();
        let shown = storage.spell(place);
        let mut hides = new.contains(['*', '?']);

        // Brackets are common in plain names, so they count only if they find a file.
        if new.contains('[')
            && let Ok(glob) = Self::new(&shown, storage)
        {
            let listed = glob.list(storage, Arc::default(), &Alarm::default()).await?;
            hides |= listed.is_some_and(|all| !all.files.is_empty());
        }
        if !hides {
            return Ok(());
        }
        Err(ErrorKind::InvalidName
            .error(format!("cannot write to the glob \"{shown}\""))
            .with_hint("Name one file, or a folder with a slash at its end."))
    }

    /// Lists what a source is made of. `was_delta` spares a request, if it still is a Delta table.
    pub async fn find(
        &self,
        storage: &Storage,
        source: &SourceDefinition,
        was_delta: bool,
        alarm: &Alarm,
    ) -> Result<Found> {
        let location = &source.location;
        let is_delta = source.format == Some(Format::Delta);
        let list_log = async || {
            storage
                .list(&self.root.join(DELTA_LOG), Arc::new(|_| true), &Alarm::default())
                .await
                .map(|listing| listing.unwrap_or_default().files)
        };
        let mut delta_log =
            if (is_delta || was_delta) && !self.is_glob() { list_log().await? } else { Vec::new() };
        if is_delta && delta_log.is_empty() {
            return Err(ErrorKind::UndefinedFile
                .error(format!("\"{location}\" is not a Delta table: it has no {DELTA_LOG}"))
                .with_hint(format!("Name the folder that holds {DELTA_LOG}.")));
        }
        // Listing a table's files is worth it only on a disk, where it is cheap and they may be
        // changed in place.
        let is_remote = self.root.local_path().is_none();
        if is_remote && !delta_log.is_empty() {
            return Ok(Found {
                listing: Listing::empty(alarm),
                is_marked: false,
                warning: None,
                delta_log,
            });
        }
        let logs = Arc::new(Mutex::new(BTreeSet::new()));
        let Some(mut listing) = self
            .list(storage, logs.clone(), alarm)
            .await?
            .or_else(|| source.owner.as_ref().map(|_| Listing::empty(alarm)))
        else {
            return Err(ErrorKind::UndefinedFile
                .error(format!("no such file or folder: \"{location}\""))
                .with_hint("Relative paths start at the lake."));
        };
        let logs = std::mem::take(&mut *logs.lock());
        if source.format.is_none() && delta_log.is_empty() && !self.by_name {
            if logs.contains(DELTA_LOG) && !self.is_glob() {
                delta_log = list_log().await?;
                listing.files.retain(|_| !is_remote || delta_log.is_empty());
            } else if let Some(log) = logs.first() {
                // Its folder also holds the files that the table no longer has.
                let table = storage.spell(&self.root.join(log.trim_end_matches(DELTA_LOG)));
                return Err(ErrorKind::WrongObjectType
                    .error(format!("\"{location}\" takes in the Delta table \"{table}\", whose files cannot be read without its log"))
                    .with_hint(format!("Read '{table}' by itself.")));
            }
        }
        let markers = self.markers(storage, &mut listing).await?;
        let warning = pending::hide(&self.root, &mut listing, &markers).await?;
        Ok(Found { listing, is_marked: !markers.is_empty(), warning, delta_log })
    }

    /// The markers that bear on a listing. Those in it are taken out.
    async fn markers(&self, storage: &Storage, listing: &mut Listing) -> Result<Vec<ObjectMeta>> {
        let mut markers = pending::take_markers(listing);
        if !pending::may_lack_a_marker(&self.root, listing) {
            return Ok(markers);
        }
        // A second listing shows that no COPY was under way but those whose markers are known.
        let above = pending::markers_above(&self.root, storage).await;
        let again = self.list(storage, Arc::default(), &Alarm::default()).await?;
        let mut again = again.unwrap_or_default();
        let has_other_markers = pending::take_markers(&mut again) != markers;
        let is_still_there = |file: &ObjectMeta| {
            again.files.binary_search_by(|other| other.location.cmp(&file.location)).is_ok()
        };
        let is_marked = !markers.is_empty() || !above.is_empty();
        let has_gained = is_marked && again.files.len() > listing.files.len();
        if has_other_markers || has_gained || !listing.files.iter().all(is_still_there) {
            return Err(changed(format!("the files of \"{}\" are being replaced", self.root)));
        }
        markers.extend(above);
        Ok(markers)
    }

    /// The files that are not hidden, and any markers. `None` if the root does not exist. Notes the
    /// Delta logs it passes.
    async fn list(
        &self,
        storage: &Storage,
        logs: Arc<Mutex<BTreeSet<String>>>,
        alarm: &Alarm,
    ) -> Result<Option<Listing>> {
        let levels = self.levels.clone();
        let wanted = move |path: &str| {
            let name = path.rsplit('/').next().unwrap_or(path);
            if name == DELTA_LOG {
                logs.lock().insert(path.to_owned());
            }
            if pending::is_marker(name) {
                return true;
            }
            let asked_for =
                |level: &Pattern| level.as_str().starts_with(['_', '.']) && level.matches(name);
            (!is_hidden(name) || levels.iter().any(asked_for))
                && (levels.is_empty() || progress(&levels, path).contains(&true))
        };
        let mut listing = storage.list(&self.root, Arc::new(wanted), alarm).await?;
        if let Some(listing) = listing.as_mut().filter(|_| self.is_glob()) {
            let matches = |path: &str| progress(&self.levels, path).last() == Some(&true);
            listing.files.retain(|file| {
                let place = self.root.at(file.location.clone());
                self.root.relative(&place).is_some_and(matches)
                    || file.location.filename().is_some_and(pending::is_marker)
            });
        }
        Ok(listing)
    }

    pub fn is_single_file(&self, files: &[ObjectMeta]) -> bool {
        matches!(files, [file] if file.location == *self.root.path())
    }

    /// The files to read as `format`, and those to pass over.
    pub fn keep<'a>(
        &self,
        files: &'a [ObjectMeta],
        format: Format,
    ) -> (Vec<&'a ObjectMeta>, Vec<&'a ObjectMeta>) {
        let named = self.by_name || self.is_single_file(files);
        let has_own = files.iter().any(|file| kind_of(file) == Kind::Data(format));
        let fits = |file: &ObjectMeta| match kind_of(file) {
            Kind::Data(other) => other == format || !has_own,
            Kind::Text => format != Format::Parquet && !has_own,
            Kind::Unknown => true,
            Kind::NotData => false,
        };
        files.iter().partition(|file| named || fits(file))
    }

    /// The error for files that could not be read as Parquet. They are not damaged if their names
    /// say that the folder is of another format.
    pub fn blame(&self, files: &[ObjectMeta], location: &str, error: Error) -> Error {
        let named = |format| files.iter().any(|file| kind_of(file) == Kind::Data(format));
        let is_mistaken = error.kind() == ErrorKind::DataCorrupted
            && !self.is_single_file(files)
            && !named(Format::Parquet);
        match [Format::Csv, Format::Json].into_iter().find(|other| is_mistaken && named(*other)) {
            Some(other) => ErrorKind::WrongObjectType
                .error(format!("\"{location}\" holds {} files, and no Parquet", other.name()))
                .with_hint(format!("Say STORED AS {0}, or call read_{0}().", other.name())),
            None => error,
        }
    }

    /// The format that the files' names give, or else the first one's bytes.
    pub async fn format(&self, listing: &Listing, location: &str) -> Result<Format> {
        let files = &listing.files;
        let format_of =
            |file| if let Kind::Data(format) = kind_of(file) { Some(format.name()) } else { None };
        // Empty files have a say only where there are no others.
        let all_empty = files.iter().all(|file| file.size == 0);
        let named = files.iter().filter(|file| file.size > 0 || all_empty).filter_map(format_of);
        let named: Vec<_> = named.collect::<BTreeSet<_>>().into_iter().collect();
        match named[..] {
            [format] => return Format::parse(format),
            [] => {}
            _ => {
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!(
                        "\"{location}\" holds files of several formats: {}",
                        named.join(", ")
                    ))
                    .with_hint(format!(
                        "Pick one with a glob such as '{location}/*.{0}', or with read_{0}().",
                        named[0]
                    )));
            }
        }
        let named = self.by_name || self.is_single_file(files);
        let first =
            files.iter().find(|file| file.size > 0 && (named || kind_of(file) != Kind::NotData));
        let mut first = listing.pin(&self.root, first.ok_or_else(|| no_files(location))?);
        if first.location.local_path().is_some() {
            // It may be a log, which grows as it is read.
            let (seal, _) = first.take_seal(true).await?;
            first.seal = Some(seal);
        }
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
    ErrorKind::UndefinedFile.error(format!("no data files found at \"{location}\"")).with_hint(
        "Paths start at the lake. Empty files, and names that begin with _ or ., are passed over.",
    )
}

/// For each count of levels, whether that many can match the path. A matched folder matches all
/// that it holds.
fn progress(levels: &[Pattern], path: &str) -> Vec<bool> {
    let is_deep = |level: usize| levels.get(level).is_none_or(|pattern| pattern.as_str() == "**");
    let pass_deep = |reached: &mut Vec<bool>| {
        (0..levels.len()).for_each(|at| reached[at + 1] |= reached[at] && is_deep(at))
    };
    let mut reached = vec![false; levels.len() + 1];
    reached[0] = true;
    pass_deep(&mut reached);
    for name in path.split('/') {
        // `*.csv` finds `A.CSV`: the letter case of an extension is an accident.
        let lowered = name
            .rsplit_once('.')
            .map(|(stem, extension)| format!("{stem}.{}", extension.to_lowercase()));
        let matches = |level: &Pattern| {
            [Some(name), lowered.as_deref()]
                .into_iter()
                .flatten()
                .any(|n| level.matches_with(n, MatchOptions::new()))
        };
        for at in (0..=levels.len()).rev() {
            reached[at] = (reached[at] && is_deep(at))
                || (at > 0 && reached[at - 1] && matches(&levels[at - 1]));
        }
        pass_deep(&mut reached);
    }
    reached
}
