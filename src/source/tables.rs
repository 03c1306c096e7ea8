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
use super::ownership::{Claim, Destination, TableFolder, check_not_reserved, new_file_name};
use super::write::{self, FileWriter};
use super::{Relation, SourceDefinition, SourceRequest, Sources, ViewSettings, hive};
use crate::error::{ErrorKind, Result};
use crate::storage::Access;
use crate::value::OutputSettings;

/// A managed table that was dropped.
pub struct Dropped {
    source: SourceDefinition,
    /// The files in its folder that were not its own.
    pub files_left: Vec<String>,
}

impl Dropped {
    /// Whether an index of `indexed`, whose files are in `root`, has lost its source. One that was
    /// made on the folder's path has not while files are left there.
    pub fn was_source_of(&self, indexed: &SourceDefinition, root: &str) -> bool {
        match &indexed.owner {
            Some(_) => indexed.owner == self.source.owner,
            None => root == self.source.location && self.files_left.is_empty(),
        }
    }
}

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
        let source = self.define_managed(name, schema)?;
        let folder = TableFolder::new(self, &source.location)?;
        folder.check_vacant(&catalog).await?;
        let owner = Owner::fresh();
        let target = folder.place.join(&new_file_name(Format::Parquet, Some(&owner)));
        let own = self.storage.spell(&target);
        let schema = Arc::new(Schema::new(source.columns.clone()));
        let mut writer =
            FileWriter::new(target.clone(), Format::Parquet, schema, &Options::default())?;
        let had_folder = folder.place.is_folder().await?;
        let written = match rows {
            Some(rows) => writer.write_all(rows).await,
            None => Ok(0),
        };
        let count = match written {
            Ok(count) => count,
            Err(error) => {
                drop(writer);
                if !had_folder {
                    warn_of(folder.tidy(&[]).await);
                }
                return Err(error);
            }
        };

        let inside = format!("{}/", source.location);
        let register = |catalog: &mut Catalog| {
            catalog.check_free(name)?;
            if catalog.abandoned_files.contains(&own) {
                return Err(ErrorKind::SerializationFailure
                    .error(format!("VACUUM took the unfinished table \"{name}\" for a leftover")));
            }
            let mut loose: Vec<_> =
                catalog.loose_files.extract_if(.., |path| path.starts_with(&inside)).collect();
            if count > 0 && !loose.contains(&own) {
                return Err(ErrorKind::SerializationFailure
                    .error(format!("another writer took the folder \"{name}\" meanwhile")));
            }
            loose.retain(|path| *path != own);
            let mut source = source.clone();
            source.owner = Some(Owner { disowned: loose.clone(), ..owner.clone() });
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
            folder.place.create_folder().await?;
            self.catalog.update(register).await
        };
        let made = made.await;
        self.note_write();
        match made {
            Ok(disowned) => {
                self.delete_files(&disowned).await;
                // The DROP of an earlier table may have removed the folder while it was empty.
                warn_of(folder.place.create_folder().await);
                Ok(count)
            }
            Err(error) => {
                // A commit that failed may have happened, or may happen yet. An empty commit
                // settles that, and then the file goes unless the table is there.
                let settled = self.catalog.update(|catalog| Ok(catalog.has(&owner))).await;
                if matches!(settled, Ok(false)) {
                    self.clear_loose(&folder, &Vec::from_iter((count > 0).then_some(own))).await;
                }
                Err(error)
            }
        }
    }

    pub async fn create_view(
        &self,
        name: &str,
        sql: &str,
        made_in: ViewSettings,
        replace: bool,
    ) -> Result<()> {
        let view =
            Relation::View { name: name.to_owned(), sql: sql.to_owned(), made_in: Some(made_in) };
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

    /// Removes a table or view, and the files that were written for a managed table.
    pub async fn drop_relation(&self, name: &str) -> Result<Option<Dropped>> {
        let seen = self.catalog().await?.get(name).cloned().ok_or_else(|| undefined(name))?;
        let remove = |catalog: &mut Catalog| {
            let removed =
                catalog.relations.remove(catalog.position(name).ok_or_else(|| undefined(name))?);
            if removed.owner() != seen.owner() {
                return Err(ErrorKind::SerializationFailure
                    .error(format!("\"{name}\" was replaced while it was being dropped")));
            }
            Ok(())
        };
        let (Relation::Table { source, .. }, Some(owner)) = (&seen, seen.owner()) else {
            return self.catalog.update(remove).await.map(|()| None);
        };

        let folder = TableFolder::new(self, &source.location)?;
        let contents = folder.contents(owner).await?;
        let mut files = [contents.marked, contents.presumed].concat();
        let loosen = |catalog: &mut Catalog| {
            remove(catalog).map(|()| catalog.loose_files.extend_from_slice(&files))
        };
        self.catalog.update(loosen).await?;

        // An INSERT may have finished since the listing. Any later one takes its own file back.
        warn_of(folder.contents(owner).await.map(|late| files.extend(late.marked)));
        files.sort_unstable();
        files.dedup();
        self.clear_loose(&folder, &files).await;
        self.forget(source);
        Ok(Some(Dropped { source: source.clone(), files_left: contents.foreign }))
    }

    /// Appends rows of the table's schema as whole files, atomically, and counts them.
    pub async fn append(&self, table: &str, rows: SendableRecordBatchStream) -> Result<u64> {
        let relation = self.catalog().await?.get(table).cloned().ok_or_else(|| undefined(table))?;
        let Relation::Table { source, managed, .. } = &relation else {
            return Err(
                ErrorKind::WrongObjectType.error(format!("cannot insert into view \"{table}\""))
            );
        };
        let folder = self.storage.resolve(&source.location, Access::Write)?;
        let (schema, target) = if *managed {
            let name = new_file_name(Format::Parquet, source.owner.as_ref());
            (Arc::new(Schema::new(source.columns.clone())), folder.join(&name))
        } else {
            let schema = self.appendable_schema(table, source).await?;
            let folder = Destination::folder(self, folder).await?;
            (schema, folder.new_file("", Format::Parquet).await?)
        };
        let mut writer =
            FileWriter::new(target.clone(), Format::Parquet, schema, &Options::default())?;
        let count = writer.write_all(rows).await?;
        if count == 0 {
            return Ok(0);
        }
        let still_there = async || match self.catalog().await?.get(table) {
            Some(now) if now.owner() == relation.owner() => Ok(()),
            _ => Err(ErrorKind::UndefinedTable
                .error(format!("table \"{table}\" was dropped during the insert"))),
        };
        still_there().await?;
        let published = async { writer.publish().await.and(still_there().await) }.await;
        if published.is_err()
            && let Err(error) = Claim::written(target).delete().await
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
        let count = write::export(self, target, rows, settings).await;
        self.note_write();
        count
    }

    fn define_managed(&self, name: &str, schema: SchemaRef) -> Result<SourceDefinition> {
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
        check_not_reserved(name)?;
        if schema.fields().is_empty() {
            return Err(
                ErrorKind::FeatureNotSupported.error("a table must have at least one column")
            );
        }
        let request = SourceRequest {
            location: name.to_owned(),
            format: Some(Format::Parquet.name().to_owned()),
            ..Default::default()
        };
        SourceDefinition::of(&request.with_columns(schema), &self.storage)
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

    /// Deletes loose files, and returns whether all are gone.
    pub(super) async fn delete_files(&self, paths: &[String]) -> bool {
        let mut all_gone = true;
        for path in paths {
            let deleted = match Claim::loose(&self.storage, path) {
                Ok(Some(file)) => file.delete().await,
                unclaimed => unclaimed.map(drop),
            };
            all_gone &= deleted.is_ok();
            warn_of(deleted);
        }
        self.note_write();
        all_gone
    }

    /// What fails here stays listed, and goes when the folder is next used.
    async fn clear_loose(&self, folder: &TableFolder<'_>, paths: &[String]) {
        if !paths.is_empty() && self.delete_files(paths).await {
            let gone: std::collections::HashSet<_> = paths.iter().collect();
            let forget = |catalog: &mut Catalog| {
                catalog.loose_files.retain(|path| !gone.contains(path));
                Ok(())
            };
            warn_of(self.catalog.update(forget).await);
        }
        warn_of(folder.tidy(paths).await);
    }
}

/// Logs the failure of a step that cannot change a statement's outcome.
fn warn_of(outcome: Result<()>) {
    if let Err(error) = outcome {
        tracing::warn!("{error}");
    }
}
