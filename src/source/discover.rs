//! Finds a source's files, by folder or glob, and tells their format.

use std::collections::BTreeSet;
use std::sync::Arc;

use object_store::ObjectMeta;
use parking_lot::Mutex;

use super::definition::Format;
use super::file_names::{Kind, is_hidden, is_stream, kind_of};
use super::foreign::Foreign;
use super::logs::LoggedTable;
use super::ownership::table_of_log;
use super::paths::{self, Branch};
use super::remarks::Remarks;
use super::{SourceDefinition, pending};
use crate::error::{Error, ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::{Alarm, Listing, Location, Storage, changed};

const DELTA_LOG: &str = "_delta_log";

/// What a source is made of at one moment.
pub(super) struct Found {
    pub listing: Listing,
    /// Whether a COPY's marker bears on the listing, and the warning if a crash has left it.
    pub is_marked: bool,
    pub warning: Option<Notice>,
    /// Empty unless the source is a Delta table.
    pub delta_log: Vec<ObjectMeta>,
    /// A table that the source takes in, and whose log is ignored.
    pub logged: Option<LoggedTable>,
}

/// What a listing came upon besides its files.
#[derive(Default)]
struct Passed {
    /// Each table with a log, by its path from the root, with its kind.
    tables: BTreeSet<(String, &'static str)>,
    /// The names that are spelled just as a pattern is.
    spelled: BTreeSet<String>,
}

/// The files that a location selects.
pub(super) struct Selection {
    pub root: Location,
    branches: Arc<[Branch]>,
    /// The paths of a location that is a list.
    list: Vec<String>,
    /// Whether files are chosen as the first release chose them.
    is_first_edition: bool,
}

impl Selection {
    pub fn new(location: &str, storage: &Storage) -> Result<Self> {
        Self::in_edition(location, storage, false)
    }

    pub fn of(source: &SourceDefinition, storage: &Storage) -> Result<Self> {
        Self::in_edition(&source.location, storage, source.has_first_choice_of_files())
    }

    fn in_edition(location: &str, storage: &Storage, is_first_edition: bool) -> Result<Self> {
        let (root, branches) = paths::parse(location, storage, is_first_edition)?;
        let list = paths::list_in(location).unwrap_or_default();
        Ok(Self { root, branches: branches.into(), list, is_first_edition })
    }

    pub fn is_glob(&self) -> bool {
        !matches!(&self.branches[..], [only] if only.is_root())
    }

    /// Whether files in the folder at a path from the root may be among those selected.
    pub fn may_take_in(&self, folder: &str) -> bool {
        self.branches.iter().any(|branch| branch.may_take_in(folder))
    }

    fn path_of<'a>(&self, file: &'a ObjectMeta) -> &'a str {
        let rest = file.location.as_ref().strip_prefix(self.root.path().as_ref());
        rest.unwrap_or_default().trim_start_matches('/')
    }

    /// Whether the location picks a file by its name, which is then no reason to pass it over.
    fn names(&self, file: &ObjectMeta) -> bool {
        let path = self.path_of(file);
        self.branches.iter().any(|branch| match self.is_first_edition {
            true => path.is_empty() || branch.has_extension(),
            false => branch.names(path) && (path.is_empty() || !is_stream(path)),
        })
    }

    /// Whether the location picks all of its files by their names, rather than a folder of them.
    fn picks_files(&self, listing: &Listing) -> bool {
        let is_picked = |file: &ObjectMeta| {
            self.names(file) || file.location.filename().is_some_and(pending::is_marker)
        };
        listing.files.iter().all(is_picked)
            && (!listing.files.is_empty() || self.branches.iter().any(Branch::has_extension))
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

        // Brackets and braces are common in plain names, so they count only if they find a file.
        if new.contains(['[', '{'])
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
                logged: None,
            });
        }
        let passed = Arc::new(Mutex::new(Passed::default()));
        let Some(mut listing) = self
            .list(storage, passed.clone(), alarm)
            .await?
            .or_else(|| source.owner.as_ref().map(|_| Listing::empty(alarm)))
        else {
            return Err(ErrorKind::UndefinedFile
                .error(format!("no such file or folder: \"{location}\""))
                .with_hint("Relative paths start at the lake."));
        };
        let tables = std::mem::take(&mut passed.lock().tables);
        let is_delta_itself = |(folder, kind): &(String, &str)| {
            folder.is_empty() && kind.starts_with("Delta") && !self.is_glob()
        };
        let mut logged = tables.first().map(|(folder, kind)| LoggedTable {
            folder: storage.spell(&self.root.join(folder)),
            kind,
        });
        if source.format.is_none() && delta_log.is_empty() && !self.picks_files(&listing) {
            if tables.iter().any(is_delta_itself) {
                delta_log = list_log().await?;
                listing.files.retain(|_| !is_remote || delta_log.is_empty());
                logged = None;
            } else if let Some(table) = &logged {
                return Err(table.refusal(location, "takes in"));
            }
        }
        let markers = self.markers(storage, &mut listing).await?;
        let warning = pending::hide(&self.root, &mut listing, &markers).await?;
        let branches = self.exact_branches(&listing, &passed.lock().spelled);
        self.check_list(&listing, &branches)?;
        Ok(Found { listing, is_marked: !markers.is_empty(), warning, delta_log, logged })
    }

    /// Checks that each path of a list finds a file, and that no two find the same.
    fn check_list(&self, listing: &Listing, branches: &[Branch]) -> Result<()> {
        let mut has_file = vec![false; self.list.len()];
        for file in listing.files.iter().filter(|_| !self.list.is_empty()) {
            let finders = branches.iter().filter(|own| own.takes_in(self.path_of(file)));
            let items: BTreeSet<_> = finders.map(|branch| branch.item).collect();
            if items.len() > 1 {
                let file = self.root.at(file.location.clone());
                return Err(ErrorKind::InvalidParameterValue
                    .error(format!("the list of paths has the file \"{file}\" twice"))
                    .with_hint("To read it twice, use UNION ALL."));
            }
            items.into_iter().for_each(|item| has_file[item] = true);
        }
        match self.list.iter().zip(has_file).find(|(_, has_file)| !has_file) {
            Some((path, _)) => Err(no_files(path)),
            None => Ok(()),
        }
    }

    /// Refuses a folder in a table with a log, unless the query has asked for its bare files by
    /// naming their format or their extension. Then it is only remarked on.
    pub async fn check_logs(
        &self,
        found: &Found,
        source: &SourceDefinition,
        format: Format,
        storage: &Storage,
        remarks: &mut Remarks,
    ) -> Result<()> {
        if source.owner.is_some() || self.is_single_file(&found.listing.files) {
            return Ok(());
        }
        let is_asked_for = source.format.is_some() || self.picks_files(&found.listing);
        // In a bucket each look is a request, which a remark is not worth.
        let is_worth_a_look = !is_asked_for || self.root.local_path().is_some();
        let table = match &found.logged {
            None if is_worth_a_look => LoggedTable::around(&self.root, format, storage).await,
            logged => logged.clone(),
        };
        match table {
            Some(table) if is_asked_for => remarks.note(table.remark(), &table.folder),
            Some(table) => return Err(table.refusal(&source.location, "lies in")),
            None => {}
        }
        Ok(())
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

    /// The files that are not hidden, and any markers. `None` if the root does not exist.
    async fn list(
        &self,
        storage: &Storage,
        passed: Arc<Mutex<Passed>>,
        alarm: &Alarm,
    ) -> Result<Option<Listing>> {
        let branches = self.branches.clone();
        let noted = passed.clone();
        let wanted = move |path: &str| {
            let name = path.rsplit('/').next().unwrap_or(path);
            noted.lock().tables.extend(table_of_log(path));
            if branches.iter().any(|branch| branch.spells(name)) {
                noted.lock().spelled.insert(name.to_owned());
            }
            let is_hidden = is_hidden(name);
            let wants = |branch: &Branch| {
                branch.may_take_in(path) && (!is_hidden || branch.asks_for(path, name))
            };
            pending::is_marker(name) || branches.iter().any(wants)
        };
        let mut listing = storage.list(&self.root, Arc::new(wanted), alarm).await?;
        if let Some(listing) = listing.as_mut().filter(|_| self.is_glob()) {
            let branches = self.exact_branches(listing, &passed.lock().spelled);
            listing.files.retain(|file| {
                branches.iter().any(|branch| branch.takes_in(self.path_of(file)))
                    || file.location.filename().is_some_and(pending::is_marker)
            });
        }
        Ok(listing)
    }

    /// The branches, given what exists. A pattern that is also the name of something that
    /// exists stands only for that, so `run[1]` does not find `run1` beside it.
    fn exact_branches(&self, listing: &Listing, spelled: &BTreeSet<String>) -> Vec<Branch> {
        let is_name = |pattern: &str| !self.is_first_edition && spelled.contains(pattern);
        let mut branches: Vec<_> =
            self.branches.iter().map(|own| own.with_names(is_name)).collect();
        let exists = |branch: &&Branch| {
            branch.has_literal_braces
                && listing.files.iter().any(|file| branch.takes_in(self.path_of(file)))
        };
        let literal: Vec<_> = branches.iter().filter(exists).map(|branch| branch.item).collect();
        branches.retain(|branch| branch.has_literal_braces == literal.contains(&branch.item));
        branches
    }

    pub fn is_single_file(&self, files: &[ObjectMeta]) -> bool {
        matches!(files, [file] if file.location == *self.root.path())
    }

    fn kind(&self, file: &ObjectMeta) -> Kind {
        kind_of(file, self.is_first_edition)
    }

    /// The files to read as `format`, and those to pass over.
    pub async fn keep<'a>(
        &self,
        listing: &'a Listing,
        format: Format,
    ) -> Result<(Vec<&'a ObjectMeta>, Vec<&'a ObjectMeta>)> {
        let has_own = listing.files.iter().any(|file| self.kind(file) == Kind::Data(format));
        let mut kept = Vec::new();
        let mut passed_over = Vec::new();
        for file in &listing.files {
            let fits = match self.kind(file) {
                Kind::Data(other) if other == format => true,
                _ if self.names(file) => true,
                Kind::Text => format != Format::Parquet && !has_own,
                Kind::Stray if format == Format::Parquet && has_own => {
                    listing.pin(&self.root, file).read(0..file.size.min(4)).await? == "PAR1"
                }
                Kind::Data(_) | Kind::Stray => !has_own,
                Kind::Part => true,
                Kind::NotData => false,
            };
            if fits {
                kept.push(file);
            } else if file.size > 0 {
                passed_over.push(file);
            }
        }
        Ok((kept, passed_over))
    }

    /// The error for a location with no file to read, which names a foreign format if it has one.
    pub fn nothing_to_read(&self, listing: &Listing, location: &str) -> Error {
        let refusal = |file: &ObjectMeta| {
            let format = Foreign::of_name(file.location.filename()?).filter(|_| file.size > 0)?;
            Some(format.refusal(&self.root.at(file.location.clone())))
        };
        listing.files.iter().find_map(refusal).unwrap_or_else(|| no_files(location))
    }

    /// The error for files that could not be read as Parquet. They are not damaged if their names
    /// say that the folder is of another format.
    pub fn blame(&self, files: &[ObjectMeta], location: &str, error: Error) -> Error {
        let named = |format| files.iter().any(|file| self.kind(file) == Kind::Data(format));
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
        let format_of = |file| {
            if let Kind::Data(format) = self.kind(file) { Some(format.name()) } else { None }
        };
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
        let is_data = |file: &ObjectMeta| self.names(file) || self.kind(file) != Kind::NotData;
        let first = files.iter().find(|file| file.size > 0 && is_data(file));
        let first = first.ok_or_else(|| self.nothing_to_read(listing, location))?;
        let name = first.location.filename().unwrap_or_default();
        let mut first = listing.pin(&self.root, first);
        if first.location.local_path().is_some() {
            // It may be a log, which grows as it is read.
            let (seal, _) = first.take_seal(true).await?;
            first.seal = Some(seal);
        }
        let start = super::text::first_bytes(&first).await?;
        if let Some(format) = Foreign::of_bytes(&start, name).or_else(|| Foreign::of_text(&start)) {
            return Err(format.refusal(&first.location));
        }
        match start.trim_ascii_start() {
            [b'P', b'A', b'R', b'1', ..] if start.contains(&0) || start.contains(&0x15) => Ok(Format::Parquet),
            [b'{' | b'[', ..] => Ok(Format::Json),
            text if !text.iter().any(|byte| matches!(byte, 0 | 2..=8)) => Ok(Format::Csv),
            _ if let Some(format) = Foreign::of_name(name) => Err(format.refusal(&first.location)),
            _ => Err(ErrorKind::FeatureNotSupported
                .error(format!("file \"{}\" is not Parquet, CSV or JSON", first.location))
                .with_hint("If it is one of them, say which with read_parquet(), read_csv() or read_json().")),
        }
    }
}

fn no_files(location: &str) -> Error {
    ErrorKind::UndefinedFile.error(format!("no data files found at \"{location}\"")).with_hint(
        "Paths start at the lake. Empty files, and names that begin with _ or ., are passed over.",
    )
}
