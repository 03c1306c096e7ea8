//! Making, filling and dropping tables and views.
//!
//! A write adds one file, which appears whole or not at all. Making or dropping a table touches
//! both its folder and the catalog, so the catalog first lists the files concerned as loose.
//! Whatever a crash leaves is then known to be ours, and does not stand in the way of the next
//! CREATE TABLE.

use std::sync::Arc;
use std::time::Duration;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::execution::SendableRecordBatchStream;

use super::catalog::{Catalog, undefined};
use super::definition::{ColumnRule, Format, Owner};
use super::discover::Selection;
use super::options::Options;
use super::write::{self, FileWriter};
use super::{Relation, SourceDefinition, SourceRequest, Sources, hive};
use crate::error::{ErrorKind, Result};
use crate::storage::{Access, Location};
use crate::value::OutputSettings;

impl Sources {
    /// Fails with `DuplicateTable` if the name is taken.
    pub async fn create_external_table(&self, name: &str, request: &SourceRequest) -> Result<()> {
        self.catalog().await?.check_free(name)?;
        let mut source = self.open(request, Duration::ZERO).await?.definition().clone();
        if source.column_rule == ColumnRule::Detected {
            source.column_rule = ColumnRule::AtLeast;
        }
        let table = Relation::Table { name: name.to_owned(), source, managed: false };
        self.catalog
            .update(|catalog| {
                catalog.check_free(name).map(|()| catalog.relations.push(table.clone()))
            })
            .await
    }

    /// Makes a managed table, whole or not at all, and counts its rows.
    pub async fn create_table(
        &self,
        name: &str,
        schema: SchemaRef,
        rows: Option<SendableRecordBatchStream>,
    ) -> Result<u64> {
        let catalog = self.catalog().await?;
        catalog.check_free(name)?;
        let (folder, source) = self.define_managed(name, schema)?;
        self.check_vacant(&folder, &catalog).await?;
        let target = folder.join(&write::new_file_name(Format::Parquet));
        let own = self.storage.spell(&target);
        let schema = Arc::new(Schema::new(source.columns.clone()));
        let mut writer =
            FileWriter::new(target.clone(), Format::Parquet, schema, &Options::default())?;
        let count = match rows {
            Some(rows) => writer.write_all(rows).await?,
            None => 0,
        };

        let inside = format!("{}/", source.location);
        let register = |catalog: &mut Catalog| {
            catalog.check_free(name)?;
            let mut loose: Vec<_> =
                catalog.loose_files.extract_if(.., |path| path.starts_with(&inside)).collect();
            if count > 0 && !loose.contains(&own) {
                return Err(ErrorKind::SerializationFailure
                    .error(format!("another writer made a table \"{name}\" meanwhile")));
            }
            loose.retain(|path| *path != own);
            let mut source = source.clone();
            source.owner =
                Some(Owner { id: uuid::Uuid::new_v4().to_string(), disowned: loose.clone() });
            catalog.relations.push(Relation::Table {
                name: name.to_owned(),
                source,
                managed: true,
            });
            Ok(loose)
        };
        let made = async {
            if count > 0 {
                self.catalog
                    .update(|catalog| {
                        catalog.check_free(name).map(|()| catalog.loose_files.push(own.clone()))
                    })
                    .await?;
                writer.publish().await?;
            }
            self.catalog.update(register).await
        };
        let made = made.await;
        self.note_write();
        match made {
            Ok(disowned) => drop(self.delete_files(&disowned).await),
            Err(error) => {
                // A commit that failed may have happened, or may happen yet. An empty commit
                // settles that, and then the file goes only if no table has it.
                let forsake = |catalog: &mut Catalog| {
                    Ok(catalog.loose_files.contains(&own) || disowns(catalog, &own))
                };
                if count > 0 && self.catalog.update(forsake).await.unwrap_or(false) {
                    self.clear_loose(&folder, &[own]).await;
                }
                return Err(error);
            }
        }
        Ok(count)
    }

    pub async fn create_view(&self, name: &str, sql: &str, replace: bool) -> Result<()> {
        let view = Relation::View { name: name.to_owned(), sql: sql.to_owned() };
        let create = |catalog: &mut Catalog| {
            match catalog
                .position(name)
                .filter(|_| replace)
                .map(|position| &mut catalog.relations[position])
            {
                Some(old @ Relation::View { .. }) => *old = view.clone(),
                Some(_) => {
                    return Err(
                        ErrorKind::WrongObjectType.error(format!("\"{name}\" is not a view"))
                    );
                }
                None => catalog.check_free(name).map(|()| catalog.relations.push(view.clone()))?,
            }
            Ok(())
        };
        self.catalog.update(create).await
    }

    /// Removes a table or view, and a managed table's files.
    pub async fn drop_relation(&self, name: &str) -> Result<Relation> {
        let seen = self.catalog().await?.get(name).cloned().ok_or_else(|| undefined(name))?;
        let mut folder = None;
        let mut files = Vec::new();
        if let Relation::Table { source, managed: true, .. } = &seen {
            let place = folder.insert(self.storage.resolve(&source.location, Access::Write)?);
            files = place
                .files()
                .await?
                .iter()
                .map(|(file, _)| self.storage.spell(&place.join(file)))
                .collect();
        }
        let remove = |catalog: &mut Catalog| {
            let removed =
                catalog.relations.remove(catalog.position(name).ok_or_else(|| undefined(name))?);
            if owner(&removed) != owner(&seen) {
                return Err(ErrorKind::SerializationFailure
                    .error(format!("\"{name}\" was replaced while it was being dropped")));
            }
            catalog.loose_files.extend(files.iter().cloned());
            Ok(removed)
        };
        let removed = self.catalog.update(remove).await?;
        if let Some(folder) = folder {
            self.clear_loose(&folder, &files).await;
        }
        Ok(removed)
    }

    /// Appends rows of the table's schema as whole files, atomically, and counts them.
    pub async fn append(&self, table: &str, rows: SendableRecordBatchStream) -> Result<u64> {
        let relation = self.catalog().await?.get(table).cloned().ok_or_else(|| undefined(table))?;
        let Relation::Table { source, managed, .. } = &relation else {
            return Err(
                ErrorKind::WrongObjectType.error(format!("cannot insert into view \"{table}\""))
            );
        };
        let schema = match managed {
            true => Arc::new(Schema::new(source.columns.clone())),
            false => self.appendable_schema(table, source).await?,
        };
        let target = self
            .storage
            .resolve(&source.location, Access::Write)?
            .join(&write::new_file_name(Format::Parquet));
        let mut writer =
            FileWriter::new(target.clone(), Format::Parquet, schema, &Options::default())?;
        let count = writer.write_all(rows).await?;
        if count == 0 {
            return Ok(0);
        }
        let still_there = async || match self.catalog().await?.get(table) {
            Some(now) if owner(now) == owner(&relation) => Ok(()),
            _ => Err(ErrorKind::UndefinedTable
                .error(format!("table \"{table}\" was dropped during the insert"))),
        };
        still_there().await?;
        let published = async { writer.publish().await.and(still_there().await) }.await;
        if published.is_err()
            && let Err(error) = target.delete().await
        {
            tracing::warn!("a failed insert may have taken effect: {error}");
        }
        self.note_write();
        published.map(|()| count)
    }

    /// COPY TO a file, or to a folder with `partitioned_by`. Counts the rows.
    pub async fn export(
        &self,
        target: &SourceRequest,
        rows: SendableRecordBatchStream,
        settings: &OutputSettings,
    ) -> Result<u64> {
        let count = write::export(&self.storage, target, rows, settings).await;
        self.note_write();
        count
    }

    fn define_managed(
        &self,
        name: &str,
        schema: SchemaRef,
    ) -> Result<(Location, SourceDefinition)> {
        if name.is_empty()
            || name.starts_with('.')
            || name.contains(['/', '\\', '*', '?', '[', '='])
        {
            return Err(ErrorKind::InvalidName
                .error(format!(
                    "\"{name}\" cannot name a table, since it must also name the table's folder"
                ))
                .with_hint(
                    "Use a name that does not begin with a dot, and has none of / \\ * ? [ =.",
                ));
        }
        if schema.fields().is_empty() {
            return Err(
                ErrorKind::FeatureNotSupported.error("a table must have at least one column")
            );
        }
        let request = SourceRequest {
            location: name.to_owned(),
            format: Some(Format::Parquet.name().to_owned()),
            columns: Some(schema),
            ..Default::default()
        };
        Ok((
            self.storage.resolve(name, Access::Write)?,
            SourceDefinition::of(&request, &self.storage)?,
        ))
    }

    async fn check_vacant(&self, folder: &Location, catalog: &Catalog) -> Result<()> {
        let is_ours = |catalog: &Catalog, file: &str| {
            write::is_staged(file)
                || catalog.loose_files.contains(&self.storage.spell(&folder.join(file)))
        };
        let files = folder.files().await?;
        let is_file = folder.local_path().is_some_and(|path| path.is_file());
        // A rival may have listed and written its file since `catalog` was read.
        let newer = self.catalog().await?;
        let occupied =
            files.iter().any(|(file, _)| !is_ours(catalog, file) && !is_ours(&newer, file));
        if is_file || occupied || folder.relative(self.storage.system()).is_some() {
            let name = self.storage.spell(folder);
            newer.check_free(&name)?;
            return Err(ErrorKind::DuplicateFile
                .error(format!("the folder \"{name}\" already holds files"))
                .with_hint(format!(
                    "Choose another name, or read them with CREATE EXTERNAL TABLE ... LOCATION '{name}/'."
                )));
        }
        Ok(())
    }

    /// An external table takes rows only where a new Parquet file is sure to become part of it.
    async fn appendable_schema(&self, table: &str, source: &SourceDefinition) -> Result<SchemaRef> {
        let snapshot = self.snapshot(source, Duration::ZERO).await?;
        let is_plain = |file: &super::SourceFile| {
            file.path != source.location && hive::folders(&file.path).is_empty()
        };
        if source.format == Some(Format::Parquet)
            && source.options.is_empty()
            && source.partitioned_by.is_empty()
            && !Selection::new(&source.location, &self.storage)?.is_glob()
            && snapshot.files().iter().all(is_plain)
        {
            return Ok(snapshot.schema());
        }
        Err(ErrorKind::FeatureNotSupported
            .error(format!("cannot insert into external table \"{table}\": it is not a plain folder of Parquet files"))
            .with_hint("Add a file to it with COPY (SELECT ...) TO 'path'."))
    }

    /// Returns whether all are gone.
    async fn delete_files(&self, paths: &[String]) -> bool {
        let mut all_gone = true;
        for path in paths {
            // Only the folder is resolved: a link in it is removed, wherever it leads.
            let (folder, name) = path.rsplit_once('/').unwrap_or((".", path));
            if let Err(error) =
                async { self.storage.resolve(folder, Access::Write)?.join(name).delete().await }
                    .await
            {
                tracing::warn!("{error}");
                all_gone = false;
            }
        }
        self.note_write();
        all_gone
    }

    /// What fails here stays listed, and goes when the folder is next used.
    async fn clear_loose(&self, folder: &Location, paths: &[String]) {
        if !paths.is_empty() && self.delete_files(paths).await {
            let gone: std::collections::HashSet<_> = paths.iter().collect();
            let forget = |catalog: &mut Catalog| {
                catalog.loose_files.retain(|path| !gone.contains(path));
                Ok(())
            };
            if let Err(error) = self.catalog.update(forget).await {
                tracing::warn!("{error}");
            }
        }
        folder.remove_empty_folders();
    }
}

fn owner(relation: &Relation) -> Option<&Owner> {
    match relation {
        Relation::Table { source, .. } => source.owner.as_ref(),
        Relation::View { .. } => None,
    }
}

fn disowns(catalog: &Catalog, path: &String) -> bool {
    catalog.relations.iter().filter_map(owner).any(|owner| owner.disowned.contains(path))
}
