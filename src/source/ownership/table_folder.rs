//! The folder of a managed table. Other people's files may lie in it, and only the table's own go
//! with the table.

use std::collections::BTreeSet;
use std::fs;

use super::formats::SYSTEM_FOLDER;
use super::names::{Mark, is_ours, is_partition_path, is_staged, last_name};
use crate::error::{ErrorKind, Result};
use crate::source::definition::Owner;
use crate::source::file_names::is_beside_data;
use crate::source::{Catalog, Relation, Sources};
use crate::storage::{Access, Location};

/// The folder that a managed table has, or is about to have.
pub struct TableFolder<'a> {
    sources: &'a Sources,
    /// As the catalog spells it.
    location: &'a str,
    pub place: Location,
}

/// The files in a table's folder, by their paths from the lake.
#[derive(Default)]
pub struct Contents {
    /// Those whose names say that they were written for the table.
    pub marked: Vec<String>,
    /// Those that are taken to be its own: unfinished writes, and what an earlier release wrote.
    pub presumed: Vec<String>,
    pub foreign: Vec<String>,
}

impl<'a> TableFolder<'a> {
    pub fn new(sources: &'a Sources, location: &'a str) -> Result<Self> {
        let place = sources.storage.resolve(location, Access::Write)?;
        Ok(Self { sources, location, place })
    }

    pub async fn contents(&self, owner: &Owner) -> Result<Contents> {
        let takes_unmarked = owner.predates_marks() && !self.may_be_anothers()?;
        let mut contents = Contents::default();
        for (file, _) in self.place.files().await? {
            let (folders, name) = file.rsplit_once('/').unwrap_or(("", &file));
            let group = match Mark::of_name(name) {
                _ if !is_partition_path(folders) => &mut contents.foreign,
                Some(mark) if mark == Mark::of_table(owner) => &mut contents.marked,
                Some(Mark::Unsaid) if takes_unmarked => &mut contents.presumed,
                _ if is_staged(name) => &mut contents.presumed,
                _ => &mut contents.foreign,
            };
            group.push(format!("{}/{file}", self.location));
        }
        Ok(contents)
    }

    /// Whether the folder is a link, or lies in a lake that has a catalog other than ours.
    fn may_be_anothers(&self) -> Result<bool> {
        let storage = &self.sources.storage;
        let default = storage.real(&self.place.parent().join(SYSTEM_FOLDER))?;
        let has_catalog = default.join("catalog").local_path().is_some_and(|path| path.is_dir());
        let is_link = self.place.local_path().is_some_and(|path| path.is_symlink());
        Ok(is_link || (has_catalog && default != *storage.system()))
    }

    /// Refuses a folder that holds anything but our own leftovers and notes such as a README.
    /// `catalog` was read before the call.
    pub async fn check_vacant(&self, catalog: &Catalog) -> Result<()> {
        let files = self.place.files().await?;
        // A rival may have listed and written its file since `catalog` was read.
        let newer = self.sources.catalog().await?;
        let is_harmless = |file: &str| {
            let path = format!("{}/{file}", self.location);
            let is_loose = catalog.loose_files.contains(&path) || newer.loose_files.contains(&path);
            (is_loose && is_ours(last_name(file))) || (!file.contains('/') && is_beside_data(file))
        };
        let is_file = self.place.local_path().is_some_and(|path| path.is_file());
        let holds_system = self.place.relative(self.sources.storage.system()).is_some();
        if !is_file && !holds_system && files.iter().all(|(file, _)| is_harmless(file)) {
            return Ok(());
        }
        let name = self.location;
        newer.check_free(name)?;
        Err(ErrorKind::DuplicateFile
            .error(format!("the folder \"{name}\" already holds files"))
            .with_hint(format!(
                "Choose another name, or read them with CREATE EXTERNAL TABLE ... LOCATION '{name}/'."
            )))
    }

    /// Removes the folders that the `deleted` files have left empty, and this one if it is empty and
    /// no table names it.
    pub async fn tidy(&self, deleted: &[String]) -> Result<()> {
        let inside = deleted.iter().filter_map(|path| path.strip_prefix(self.location));
        let mut folders: BTreeSet<&str> = inside
            .flat_map(|path| path.match_indices('/').map(move |(end, _)| &path[..end]))
            .chain([""])
            .collect();
        if self.is_in_use().await? {
            folders.remove("");
        }
        // In this order a folder comes after those that it holds.
        for path in folders.iter().rev().filter_map(|folder| self.place.join(folder).local_path()) {
            // This fails for a folder that holds anything, which is the test that we want.
            let _ = fs::remove_dir(path);
        }
        // A new table may have taken the folder just before it went.
        if self.is_in_use().await? { self.place.create_folder().await } else { Ok(()) }
    }

    async fn is_in_use(&self) -> Result<bool> {
        let catalog = self.sources.catalog().await?;
        Ok(catalog.relations().iter().any(|relation| {
            matches!(relation, Relation::Table { source, .. } if source.location == self.location)
        }))
    }

    /// Refuses to take a table whose folder is gone for an empty one.
    ///
    /// An earlier release made the folder only with the first rows. So for its tables, it must be
    /// known that there were some: because they were `seen`, or from how the table was made.
    pub async fn check_present(&self, owner: &Owner, seen: bool) -> Result<()> {
        if self.place.is_folder().await? {
            return Ok(());
        }
        if owner.predates_marks() && !seen && !self.had_folder(owner).await? {
            return Ok(());
        }
        Err(ErrorKind::UndefinedFile
            .error(format!("the folder of table \"{}\" is missing: {}", self.location, self.place))
            .with_hint("Move it back, make an empty folder there, or drop the table."))
    }

    /// Whether a table of an earlier release is known to have had its folder.
    pub async fn had_folder(&self, owner: &Owner) -> Result<bool> {
        // CREATE TABLE AS listed its file as loose just before it added its table.
        let inside = format!("{}/", self.location);
        let is_first = |path: &String| path.starts_with(&inside) && !owner.disowned.contains(path);
        if self.sources.catalog.loose_before(owner).await?.iter().any(is_first) {
            return Ok(true);
        }
        // Read last, since VACUUM writes it before it prunes.
        Ok(self.sources.catalog().await?.had_folders.contains(&owner.id))
    }
}
