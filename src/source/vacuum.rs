//! VACUUM's work on tables: it removes what crashes have left, and frees the catalog's log.

use std::collections::{BTreeMap, HashSet};

use super::ownership::TableFolder;
use super::{Catalog, Relation, Sources};
use crate::error::Result;

impl Sources {
    /// Changes no table's rows.
    pub async fn vacuum(&self) -> Result<()> {
        self.remove_leftovers(usize::MAX).await;
        self.remove_loose_files().await?;
        self.catalog.compact(&self.old_tables_with_folders().await?).await
    }

    /// A loose file may be that of a CREATE TABLE that is about to commit. So the files are first
    /// marked as abandoned, which fails any such statement, then deleted, and then forgotten.
    async fn remove_loose_files(&self) -> Result<()> {
        let catalog = self.catalog().await?;
        if catalog.loose_files.is_empty() && catalog.abandoned_files.is_empty() {
            return Ok(());
        }
        let abandon = |catalog: &mut Catalog| {
            catalog.abandoned_files = catalog.loose_files.clone();
            Ok(catalog.loose_files.clone())
        };
        let paths = self.catalog.update(abandon).await?;
        if !self.delete_files(&paths).await {
            return Ok(());
        }

        let gone: HashSet<_> = paths.iter().collect();
        let forget = |catalog: &mut Catalog| {
            catalog.loose_files.retain(|path| !gone.contains(path));
            catalog.abandoned_files.retain(|path| !gone.contains(path));
            Ok(())
        };
        self.catalog.update(forget).await?;

        let mut by_folder: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for path in &paths {
            let Some((folder, _)) = path.split_once('/') else { continue };
            by_folder.entry(folder).or_default().push(path.clone());
        }
        for (folder, deleted) in by_folder {
            TableFolder::new(self, folder)?.tidy(&deleted).await?;
        }
        Ok(())
    }

    /// The ids of the first release's tables for which a missing folder is an error.
    async fn old_tables_with_folders(&self) -> Result<Vec<String>> {
        let catalog = self.catalog().await?;
        let mut ids = Vec::new();
        for relation in catalog.relations() {
            if let Relation::Table { source, .. } = relation
                && let Some(owner) = relation.owner()
                && owner.predates_marks()
                && let Ok(folder) = TableFolder::new(self, &source.location)
                && (folder.place.is_folder().await? || folder.had_folder(owner).await?)
            {
                ids.push(owner.id.clone());
            }
        }
        Ok(ids)
    }
}
