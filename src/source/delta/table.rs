//! Makes a snapshot of one version of a table.
//!
//! A file's partition values and deleted rows are part of its identity. So to an index, a file that
//! gains or loses a deletion vector has been replaced.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::datatypes::Field;
use parquet::arrow::PARQUET_FIELD_ID_META_KEY as FIELD_ID;

use super::log::{LogColumn, LogFile};
use crate::error::{ErrorKind, Result};
use crate::source::assemble::partition_values;
use crate::source::definition::Format;
use crate::source::file_snapshot::{Column, Content, FileSnapshot, Member, Origin};
use crate::source::options::Options;
use crate::source::remarks::Remarks;
use crate::source::{Snapshot, SourceDefinition, SourceFile, Sources, types};
use crate::storage::{Listing, Location};

impl Sources {
    /// `listing` only lends e-tags to the files that the log names.
    pub(in crate::source) async fn read_delta(
        &self,
        mut definition: SourceDefinition,
        root: &Location,
        listing: &Listing,
    ) -> Result<Arc<dyn Snapshot>> {
        definition.format = Some(Format::Delta);
        Options::check_reading(&definition.options, Format::Delta)?;
        let mut version =
            self.delta.read(&self.storage, root, Options::parse(&definition.options)?).await?;
        version.files.sort_by_cached_key(|file| self.storage.spell(&file.location));

        let listed = &listing.files;
        let identify = |file: &LogFile| {
            let found = listed.binary_search_by(|listed| listed.location.cmp(file.location.path()));
            let e_tag = found.ok().and_then(|at| listed[at].e_tag.clone());
            let identity = SourceFile {
                path: self.storage.spell(&file.location),
                size: file.size,
                modified: file.modified_millis.saturating_mul(1_000_000),
                e_tag: e_tag.clone(),
                variant: variant(file, &version.columns),
            };
            (identity, listing.pin_at(file.location.clone(), file.size, e_tag))
        };
        let members =
            self.parquet_members(version.files.iter().map(identify).collect(), false).await;
        let mut members = members.map_err(|error| match error.kind() {
            ErrorKind::SerializationFailure => ErrorKind::UndefinedFile
                .error(format!("a file that the Delta log names is missing: {error}"))
                .with_hint("VACUUM removes the files of old versions."),
            _ => error,
        })?;
        for (member, file) in members.iter_mut().zip(&version.files) {
            if version.maps_by_id {
                check_field_ids(member, &version.columns)?;
            }
            if let (Content::Parquet { live, .. }, Some(deleted)) =
                (&mut member.content, &file.deleted)
            {
                let kept = live.insert(complement(deleted, member.rows));
                member.rows = kept.iter().map(|rows| rows.end - rows.start).sum();
            }
        }

        let columns = columns(&definition, &version.columns, &version.files)?;
        if definition.declared().is_none() {
            definition.columns = columns.iter().map(|column| column.field.clone()).collect();
        }
        FileSnapshot::assemble(
            definition,
            self.storage.spell(root),
            columns,
            members,
            self.footers.clone(),
            Vec::new(),
            &Remarks::default(),
        )
    }
}

/// Indexes store this.
fn variant(file: &LogFile, columns: &[LogColumn]) -> Option<String> {
    let partitions = columns.iter().filter(|column| column.is_partition);
    let mut words: Vec<_> = partitions
        .map(|column| {
            format!("{}={}", column.field.name(), serde_json::Value::from(value(file, column)))
        })
        .collect();
    if let Some(deleted) = &file.deleted {
        let bytes: Vec<_> = deleted
            .iter()
            .flat_map(|rows| [rows.start, rows.end])
            .flat_map(u64::to_le_bytes)
            .collect();
        words.push(format!("deleted rows {:032x}", xxhash_rust::xxh3::xxh3_128(&bytes)));
    }
    (!words.is_empty()).then(|| words.join(", "))
}

/// In a log, an empty partition value is NULL, even for text.
fn value<'a>(file: &'a LogFile, column: &LogColumn) -> Option<&'a str> {
    file.partition.get(column.stored.name()).map(String::as_str).filter(|text| !text.is_empty())
}

fn complement(deleted: &[Range<u64>], rows: u64) -> Arc<[Range<u64>]> {
    let starts = [0].into_iter().chain(deleted.iter().map(|rows| rows.end));
    let ends = deleted.iter().map(|rows| rows.start).chain([rows]);
    starts
        .zip(ends)
        .map(|(start, end)| start..end.min(rows))
        .filter(|rows| !rows.is_empty())
        .collect()
}

fn columns(
    definition: &SourceDefinition,
    logged: &[LogColumn],
    files: &[LogFile],
) -> Result<Vec<Column>> {
    let plain =
        |field: &Field| Field::new(field.name(), types::normalized(field.data_type()), true);
    let column = |logged: &LogColumn, field: Field| {
        let mut stored = plain(&logged.stored);
        if field.data_type() != plain(&logged.field).data_type() {
            stored.set_data_type(field.data_type().clone());
        }
        let origin = match logged.is_partition {
            true => Origin::Path(partition_values(
                &field,
                files.iter().map(|file| value(file, logged)),
            )?),
            false => Origin::File(Arc::new(stored)),
        };
        Ok(Column { field: Arc::new(field), origin })
    };
    let Some(declared) = definition.declared() else {
        return logged.iter().map(|logged| column(logged, plain(&logged.field))).collect();
    };
    let declared_column = |field: &Arc<Field>| {
        let found = logged
            .iter()
            .find(|logged| types::fold(logged.field.name()) == types::fold(field.name()));
        let missing = || {
            ErrorKind::UndefinedColumn
                .error(format!("the Delta table has no column \"{}\"", field.name()))
        };
        column(found.ok_or_else(missing)?, field.as_ref().clone())
    };
    declared.iter().map(declared_column).collect()
}

/// Files are read by their columns' physical names. Writers keep those in step with the ids; this
/// makes sure of it.
fn check_field_ids(member: &Member, columns: &[LogColumn]) -> Result<()> {
    let Content::Parquet { summary, .. } = &member.content else { return Ok(()) };
    let disagrees = |own: &Field, logged: &Field| match (
        own.metadata().get(FIELD_ID),
        logged.metadata().get(FIELD_ID),
    ) {
        (Some(own_id), Some(logged_id)) => (own_id == logged_id) != (own.name() == logged.name()),
        _ => false,
    };
    if summary
        .decoded
        .fields()
        .iter()
        .any(|own| columns.iter().any(|column| disagrees(own, &column.stored)))
    {
        return Err(ErrorKind::FeatureNotSupported.error(format!(
            "columnMapping by id is not supported for \"{}\", whose columns are not under their physical names",
            member.identity.path
        )));
    }
    Ok(())
}
