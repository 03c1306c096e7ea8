//! COPY TO: one file, which replaces any of its name in one step, or a folder of Hive partitions.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::execution::SendableRecordBatchStream;

use super::FileWriter;
use super::partitions::Partitions;
use crate::error::{ErrorKind, Result};
use crate::source::definition::Format;
use crate::source::file_names::{extension_of, format_of_name};
use crate::source::foreign::Foreign;
use crate::source::options::Options;
use crate::source::ownership::{Destination, Existing};
use crate::source::{SourceRequest, Sources, types};
use crate::storage::Access;
use crate::value::OutputSettings;

pub async fn export(
    sources: &Sources,
    target: &SourceRequest,
    rows: SendableRecordBatchStream,
    settings: &OutputSettings,
) -> Result<u64> {
    let place = sources.storage.resolve(&target.location, Access::Write)?;
    let mut options = Options::parse(&Options::canonical(&target.options)?)?;
    options.output = settings.clone();
    if options.encoding.is_some_and(|encoding| encoding != encoding_rs::UTF_8) {
        return Err(ErrorKind::FeatureNotSupported.error("files are written only in UTF-8"));
    }
    let is_folder = !target.partitioned_by.is_empty()
        || target.location.ends_with('/')
        || place.is_folder().await?;
    let format = match (&target.format, place.path().filename().and_then(format_of_name)) {
        (Some(name), _) => Format::parse(name)?,
        (None, Some(format)) => format,
        (None, None) => {
            check_extension(place.path().filename().unwrap_or_default(), is_folder)?;
            if is_folder { Format::Parquet } else { Format::Csv }
        }
    };
    if options.escape_formulas && format != Format::Csv {
        return Err(ErrorKind::InvalidParameterValue
            .error("option \"escape_formulas\" applies only to writing csv"));
    }

    check_partition_types(&rows.schema(), &target.partitioned_by)?;

    // The metadata stays, since it marks a column as `json` or `uuid`.
    let given = rows.schema();
    let names = types::unique_names(given.fields().iter().map(|field| field.name().as_str()));
    let fields = names.into_iter().zip(given.fields()).map(|(name, f)| {
        Field::new(name, types::normalized(f.data_type()), true).with_metadata(f.metadata().clone())
    });
    let schema = Arc::new(Schema::new(fields.collect::<Vec<_>>()));
    let existing = existing(target, &options)?;
    if !is_folder {
        let may_replace = Destination::check_file(sources, &place, existing).await?;
        let mut writer = FileWriter::new(place, format, schema, &options)?;
        let count = writer.write_all(rows).await?;
        if may_replace {
            writer.publish().await?;
        } else {
            writer.publish_new().await?;
        }
        return Ok(count);
    }
    let mut folder = Destination::folder(sources, place).await?;
    if target.partitioned_by.is_empty() && existing != Existing::Overwrite {
        let file = folder.new_file("", format).await?;
        let mut writer = FileWriter::new(file, format, schema, &options)?;
        let count = writer.write_all(rows).await?;
        return writer.publish().await.map(|()| count);
    }

    let position = |name: &String| {
        let found =
            schema.fields().iter().position(|field| types::fold(field.name()) == types::fold(name));
        found.ok_or_else(|| {
            ErrorKind::UndefinedColumn.error(format!("partition column \"{name}\" does not exist"))
        })
    };
    let keys = target.partitioned_by.iter().map(position).collect::<Result<Vec<_>>>()?;
    let kept: Vec<_> = (0..schema.fields().len()).filter(|column| !keys.contains(column)).collect();
    if kept.is_empty() {
        return Err(ErrorKind::InvalidParameterValue
            .error("at least one column must be left out of the partitioning"));
    }
    folder.survey(format, existing).await?;
    let partitions = Partitions { folder: &folder, format, options, schema, keys, kept };
    let (count, files) = partitions.write_all(rows, &sources.pool).await?;
    folder.hand_over(files, format, existing).await.map(|()| count)
}

/// A folder's name is text, so bytes would not read back from it.
fn check_partition_types(columns: &Schema, partitioned_by: &[String]) -> Result<()> {
    let is_key =
        |name: &str| partitioned_by.iter().any(|key| types::fold(key) == types::fold(name));
    let mut keys = columns.fields().iter().filter(|field| is_key(field.name()));
    let Some(key) = keys.find(|field| field.data_type().is_binary()) else { return Ok(()) };
    Err(ErrorKind::FeatureNotSupported
        .error(format!("cannot partition by column \"{}\", which holds bytes", key.name()))
        .with_hint("Cast it to text."))
}

/// Refuses a name that promises a format which we do not write, lest it get CSV.
fn check_extension(name: &str, is_folder: bool) -> Result<()> {
    // Hive names the folder of a database `sales.db`.
    let foreign = Foreign::of_name(name).filter(|_| !(is_folder && name.ends_with(".db")));
    let Some(foreign) = foreign else { return Ok(()) };
    let extension = extension_of(name).unwrap_or_default();
    Err(ErrorKind::FeatureNotSupported
        .error(format!(
            "cannot write .{extension} files: the name says that it is {}",
            foreign.what
        ))
        .with_hint("End the name in .parquet, .csv or .json, or give one of those as FORMAT."))
}

/// What the options say of data that is already there.
fn existing(target: &SourceRequest, options: &Options) -> Result<Existing> {
    let is_given = |name: &str| target.options.keys().any(|given| given.ends_with(name));
    // The two names set one option.
    if is_given("append") && is_given("overwrite_or_ignore") {
        return Err(ErrorKind::InvalidParameterValue
            .error("only one of APPEND and OVERWRITE_OR_IGNORE can be given"));
    }
    Ok(match (options.append, options.overwrite) {
        (true, Some(true)) => {
            return Err(ErrorKind::InvalidParameterValue
                .error("OVERWRITE cannot be given with APPEND or OVERWRITE_OR_IGNORE"));
        }
        (true, None) if is_given("overwrite_or_ignore") => Existing::OverwriteOrIgnore,
        (true, _) => Existing::Append,
        (false, Some(true)) => Existing::Overwrite,
        (false, Some(false)) => Existing::Keep,
        (false, None) if is_given("overwrite_or_ignore") => Existing::Keep,
        (false, None) => Existing::Unsaid,
    })
}
