//! COPY TO: one file, which replaces any of its name in one step, or a folder of Hive partitions.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt32Array};
use datafusion::arrow::compute::{cast, take_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Schema};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;

use super::FileWriter;
use crate::error::{ErrorKind, Result};
use crate::source::definition::Format;
use crate::source::file_names::format_of_name;
use crate::source::options::Options;
use crate::source::ownership::{Destination, Existing};
use crate::source::{SourceRequest, Sources, hive, types};
use crate::storage::{Access, Location};
use crate::value::OutputSettings;

const MOST_PARTITIONS: usize = 10_000;
const MOST_BUFFERED: usize = 128 << 20;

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
        (None, None) if is_folder => Format::Parquet,
        (None, None) => {
            check_extension(place.path().extension().unwrap_or_default())?;
            Format::Csv
        }
    };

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
    let mut partitions =
        Partitions { folder, format, options, schema, keys, kept, writers: BTreeMap::new() };
    let count = partitions.write_all(rows).await?;
    let files = partitions.writers.into_values().collect();
    partitions.folder.hand_over(files, format, existing).await.map(|()| count)
}

/// Refuses a name that promises a format which we do not write, lest it get CSV.
fn check_extension(extension: &str) -> Result<()> {
    const OTHER_FORMATS: &str = "arrow avro db doc docx duckdb feather html ipc ods orc pdf sqlite xls xlsb xlsm xlsx xml zip";
    if !OTHER_FORMATS.split(' ').any(|other| other.eq_ignore_ascii_case(extension)) {
        return Ok(());
    }
    Err(ErrorKind::FeatureNotSupported
        .error(format!("cannot write .{extension} files"))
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

/// The files of one export to a folder, by the path of each one's partition.
struct Partitions<'a> {
    folder: Destination<'a>,
    format: Format,
    options: Options,
    schema: Arc<Schema>,
    keys: Vec<usize>,
    kept: Vec<usize>,
    writers: BTreeMap<String, (Location, FileWriter)>,
}

impl Partitions<'_> {
    async fn write_all(&mut self, mut rows: SendableRecordBatchStream) -> Result<u64> {
        let mut count = 0;
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows() as u64;
            let values = batch.project(&self.kept)?;
            for (folder, rows) in self.rows_by_folder(&batch)? {
                self.writer(folder)
                    .await?
                    .write(&take_record_batch(&values, &UInt32Array::from(rows))?)
                    .await?;
            }
            if self.writers.values().map(|(_, writer)| writer.buffered()).sum::<usize>()
                > MOST_BUFFERED
            {
                for (_, writer) in self.writers.values_mut() {
                    writer.spill().await?;
                }
            }
        }
        Ok(count)
    }

    fn rows_by_folder(&self, batch: &RecordBatch) -> Result<HashMap<String, Vec<u32>>> {
        let mut folders = vec![String::new(); batch.num_rows()];
        for &key in &self.keys {
            let texts = cast(batch.column(key), &DataType::Utf8)?;
            for (folder, text) in folders.iter_mut().zip(texts.as_string::<i32>()) {
                *folder += &hive::folder(self.schema.field(key).name(), text);
                folder.push('/');
            }
        }
        let mut rows: HashMap<_, Vec<_>> = HashMap::new();
        folders
            .into_iter()
            .zip(0..)
            .for_each(|(folder, row)| rows.entry(folder).or_default().push(row));
        Ok(rows)
    }

    async fn writer(&mut self, folder: String) -> Result<&mut FileWriter> {
        use std::collections::btree_map::Entry;
        let is_full = self.writers.len() >= MOST_PARTITIONS;
        let (_, writer) = match self.writers.entry(folder) {
            Entry::Occupied(entry) => entry.into_mut(),
            Entry::Vacant(_) if is_full => {
                return Err(ErrorKind::ProgramLimitExceeded
                    .error(format!("one COPY writes at most {MOST_PARTITIONS} partitions"))
                    .with_hint("Partition by a column with fewer values."));
            }
            Entry::Vacant(entry) => {
                let file = self.folder.new_file(entry.key(), self.format).await?;
                let writer = FileWriter::new(
                    file.clone(),
                    self.format,
                    Arc::new(self.schema.project(&self.kept)?),
                    &self.options,
                )?;
                entry.insert((file, writer))
            }
        };
        Ok(writer)
    }
}
