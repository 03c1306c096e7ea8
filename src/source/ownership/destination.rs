//! Where a COPY TO or an INSERT writes, and what it may replace there.

use std::collections::BTreeSet;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::names::{Mark, is_partition_path, last_name, new_file_name};
use super::{Claim, formats};
use crate::error::{Error, ErrorKind, Result};
use crate::source::definition::{Format, Owner};
use crate::source::discover::Selection;
use crate::source::file_names::{format_of_name, is_hidden};
use crate::source::pending::marker_prefix;
use crate::source::{Relation, Sources};
use crate::storage::{Access, Location};

/// What a COPY's options say of the data that is already there.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Existing {
    /// Nothing: a file is replaced, and a folder's files stay.
    Unsaid,
    Append,
    Overwrite,
    /// `OVERWRITE false`.
    Keep,
    /// DuckDB's option, which replaces a file and adds to a folder.
    OverwriteOrIgnore,
}

/// A file or folder that SQL may write, outside any table that has a log.
pub struct Destination<'a> {
    pub(super) sources: &'a Sources,
    pub(super) place: Location,
    /// Where a folder leads, or where a file's own name is: a link is replaced, not written through.
    pub(super) real: Location,
    /// The managed table that a Parquet file in the folder becomes part of.
    owner: Option<Owner>,
    /// The folders below that have a log, with what each is. Known after `survey`.
    logged: BTreeSet<(String, &'static str)>,
    /// The files that OVERWRITE replaces. Known after `survey`.
    pub(super) replaced: Vec<Claim>,
    /// The markers that crashes have left among them.
    pub(super) markers: Vec<Claim>,
}

impl<'a> Destination<'a> {
    /// Checks that one file may be written, and tells whether it may replace another.
    pub async fn check_file(
        sources: &'a Sources,
        place: &Location,
        existing: Existing,
    ) -> Result<bool> {
        let name = place.path().filename().unwrap_or_default();
        let folder = sources.storage.real(&place.parent())?;
        let this = Self::new(sources, place.clone(), folder.join(name)).await?;
        let shown = sources.storage.spell(place);

        let is_a_tables = match Mark::of_name(name) {
            Some(Mark::Table(_)) => true,
            Some(Mark::Unsaid) => this.owner_of(&folder).await?.is_some(),
            _ => false,
        };
        if is_a_tables {
            return Err(ErrorKind::DuplicateFile
                .error(format!("\"{shown}\" is the name of a table's own file"))
                .with_hint("Add rows to a table with INSERT."));
        }
        let found = place.local_path().and_then(|path| fs::metadata(path).ok());
        if found.is_some_and(|found| !found.is_file()) {
            return Err(ErrorKind::WrongObjectType
                .error(format!("cannot replace \"{shown}\": it is not a regular file"))
                .with_hint("COPY ... TO STDOUT sends rows to the client."));
        }

        let keeps = matches!(existing, Existing::Append | Existing::Keep);
        if !keeps || !place.is_file().await? {
            return Ok(!keeps);
        }
        Err(if existing == Existing::Append {
            ErrorKind::FeatureNotSupported
                .error(format!("cannot append to the file \"{shown}\""))
                .with_hint("APPEND adds a file to a folder. Name one, with a slash at its end.")
        } else {
            ErrorKind::DuplicateFile
                .error(format!("the file \"{shown}\" already exists"))
                .with_hint("Leave out OVERWRITE false to replace it.")
        })
    }

    /// A folder to add files to.
    pub async fn folder(sources: &'a Sources, place: Location) -> Result<Self> {
        let real = sources.storage.real(&place)?;
        let mut this = Self::new(sources, place, real).await?;
        this.owner = this.owner_of(&this.real).await?;
        Ok(this)
    }

    async fn new(sources: &'a Sources, place: Location, real: Location) -> Result<Self> {
        Selection::check_hides_no_glob(&place, &sources.storage).await?;
        formats::check_outside(&sources.storage, &real).await?;
        let logged = BTreeSet::new();
        Ok(Self {
            sources,
            place,
            real,
            owner: None,
            logged,
            replaced: Vec::new(),
            markers: Vec::new(),
        })
    }

    /// The managed table that has a real folder as its own, or as one of its partitions.
    async fn owner_of(&self, folder: &Location) -> Result<Option<Owner>> {
        let storage = &self.sources.storage;
        let holds_it = |location: &str| {
            let own = storage.resolve(location, Access::Read).and_then(|own| storage.real(&own));
            own.is_ok_and(|own| own.relative(folder).is_some_and(is_partition_path))
        };
        let catalog = self.sources.catalog().await?;
        Ok(catalog.relations().iter().find_map(|relation| match relation {
            Relation::Table { source, managed: true, .. } if holds_it(&source.location) => {
                source.owner.clone()
            }
            _ => None,
        }))
    }

    /// The place of a new file in the folder, or in a partition of it such as `a=1/b=2/`.
    pub async fn new_file(&self, partition: &str, format: Format) -> Result<Location> {
        let storage = &self.sources.storage;
        if let Some((folder, kind)) =
            self.logged.iter().find(|(folder, _)| partition.starts_with(folder.as_str()))
        {
            return Err(formats::refusal(kind, &storage.spell(&self.place.join(folder))));
        }
        // A partition's folder may be a link, which is checked as the top one was.
        let folder = storage.resolve(&self.place.join(partition).to_string(), Access::Write)?;
        let real = storage.real(&folder)?;
        if real != self.real.join(partition) {
            formats::check_outside(storage, &real).await?;
        }
        let owner = self.owner.as_ref().filter(|_| format == Format::Parquet);
        Ok(folder.join(&new_file_name(format, owner)))
    }

    /// Looks at what the folder holds before it takes partitions or is overwritten.
    pub async fn survey(&mut self, format: Format, existing: Existing) -> Result<()> {
        if existing == Existing::Overwrite
            && let Some(root) = self.sources.storage.root_within(&self.real)
        {
            return Err(self.cannot_overwrite(&format!("it is, or holds, {root}")));
        }
        let listed = self.place.files().await?;
        // A bucket may have an object that stands for the folder itself.
        let files: Vec<&str> =
            listed.iter().map(|(path, _)| path.as_str()).filter(|path| !path.is_empty()).collect();
        let logged = files.iter().filter_map(|file| formats::logged_folder(file));
        self.logged = logged.map(|(folder, kind)| (folder.to_owned(), kind)).collect();

        let is_seen = |file: &&str| !file.split('/').any(|name| name.starts_with('.'));
        match existing {
            Existing::Overwrite => self.claim(&files, format).await,
            Existing::Unsaid | Existing::Keep if files.iter().any(is_seen) => {
                let shown = self.sources.storage.spell(&self.place);
                Err(ErrorKind::DuplicateFile
                    .error(format!("the folder \"{shown}\" already holds files"))
                    .with_hint("Add the option APPEND to keep them, or OVERWRITE to replace them."))
            }
            _ => Ok(()),
        }
    }

    /// Claims the files of one format that a query of the folder would read, if they are nobody
    /// else's.
    async fn claim(&mut self, files: &[&str], format: Format) -> Result<()> {
        let storage = &self.sources.storage;
        if let Some((folder, kind)) = self.logged.first() {
            return Err(formats::refusal(kind, &storage.spell(&self.place.join(folder))));
        }
        let mut replaced = Vec::new();
        for path in files.iter().filter(|path| !path.split('/').any(is_hidden)) {
            let file = self.place.join(path);
            if file.local_path().is_some_and(|disk| disk.is_dir()) {
                return Err(self.cannot_overwrite(&format!("\"{path}\" is a link to a folder")));
            }
            if format_of_name(last_name(path)) == Some(format) {
                storage.check_not_secret(&file)?;
                replaced.push(Claim(file));
            }
        }
        self.replaced = replaced;
        let prefix = marker_prefix(format);
        let markers = files.iter().filter(|path| last_name(path).starts_with(&prefix));
        self.markers = markers.map(|path| Claim(self.place.join(path))).collect();
        self.check_tables().await?;

        // The catalog knows nothing of another lake's tables, but their files' names do.
        match self.marks().any(|mark| matches!(mark, Some(Mark::Table(_)))) {
            true => Err(self.cannot_overwrite("it holds files that were written for a table")),
            false => Ok(()),
        }
    }

    fn marks(&self) -> impl Iterator<Item = Option<Mark>> {
        self.replaced.iter().map(|file| file.0.path().filename().and_then(Mark::of_name))
    }

    /// Refuses to overwrite a folder in which a table of the catalog has a share. The exception is
    /// an external table of just this folder, whose files came from an earlier COPY.
    async fn check_tables(&self) -> Result<()> {
        let storage = &self.sources.storage;
        let is_an_export = self.marks().all(|mark| mark.is_some());
        let catalog = self.sources.catalog().await?;
        for relation in catalog.relations() {
            let Relation::Table { name, source, managed } = relation else { continue };
            // A table that is out of this server's reach lies elsewhere.
            let Ok(table) = Selection::new(&source.location, storage) else { continue };
            let real = storage.real(&table.root)?;
            let reason = match real.relative(&self.real) {
                Some("") if is_an_export && !managed => continue,
                Some("") => "it holds the files of",
                Some(inside) if table.may_take_in(inside) => "it lies in",
                _ if self.real.relative(&real).is_some() => "it holds",
                // A table may be named by a link in the folder.
                _ if self.place.relative(&table.root).is_some() => "it holds",
                _ => continue,
            };
            return Err(self.cannot_overwrite(&format!("{reason} the table \"{name}\"")));
        }
        Ok(())
    }

    fn cannot_overwrite(&self, reason: &str) -> Error {
        let shown = self.sources.storage.spell(&self.place);
        ErrorKind::DuplicateFile
            .error(format!("cannot overwrite \"{shown}\": {reason}"))
            .with_hint("Write to a folder of its own, or add files with APPEND.")
    }

    /// Gives the `new` files the mode of those that they replace, if these agree on one.
    pub(super) fn pass_on_mode(&self, new: &[Claim]) {
        let old_modes: BTreeSet<u32> = self.replaced.iter().filter_map(mode_of).collect();
        let mode = old_modes.first().copied().filter(|_| old_modes.len() == 1);
        for file in new.iter().filter(|file| mode_of(file) != mode) {
            if let Some((path, mode)) = file.0.local_path().zip(mode)
                && let Err(error) = fs::set_permissions(path, Permissions::from_mode(mode))
            {
                tracing::warn!(%error, "could not set the mode of {}", file.0);
            }
        }
    }
}

fn mode_of(file: &Claim) -> Option<u32> {
    Some(fs::metadata(file.0.local_path()?).ok()?.permissions().mode() & 0o777)
}
