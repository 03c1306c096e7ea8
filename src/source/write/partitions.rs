//! Deals the rows of a COPY out to a file for each Hive partition, in bounded memory.
//!
//! An open file takes megabytes, so only the first few partitions are written as their rows come.
//! The rows of all others are sorted by partition, on disk if need be, and then written one file
//! after another.

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, AsArray, RecordBatch, StringArray, UInt32Array};
use datafusion::arrow::compute::{cast, take_record_batch};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::execution::memory_pool::MemoryPool;
use datafusion::physical_expr::PhysicalSortExpr;
use datafusion::physical_expr::expressions::Column;
use futures::TryStreamExt;

use super::FileWriter;
use super::file_writer::PART;
use crate::error::{ErrorKind, Result};
use crate::frugal::{Budget, Sorter};
use crate::source::definition::Format;
use crate::source::hive;
use crate::source::options::Options;
use crate::source::ownership::Destination;
use crate::storage::Location;

const MOST_PARTITIONS: usize = 10_000;
const MOST_BUFFERED: usize = 128 << 20;
const BATCH_ROWS: usize = 8192;
/// The column that the sorted rows have after their own.
const FOLDER: &str = "__hyperspace_folder";

/// A file that is not published yet.
type Unpublished = (Location, FileWriter);

/// One export to a folder.
pub(super) struct Partitions<'a> {
    pub folder: &'a Destination<'a>,
    pub format: Format,
    pub options: Options,
    pub schema: SchemaRef,
    /// The columns that name a row's folder, and those that go into its file.
    pub keys: Vec<usize>,
    pub kept: Vec<usize>,
}

impl Partitions<'_> {
    /// Returns the count of the rows, and the files.
    pub async fn write_all(
        &self,
        mut rows: SendableRecordBatchStream,
        pool: &Arc<dyn MemoryPool>,
    ) -> Result<(u64, Vec<Unpublished>)> {
        let budget = Budget::new(pool, BATCH_ROWS);
        let most_open = (budget.bytes / PART).max(1);
        let most_buffered = budget.bytes.min(MOST_BUFFERED);
        let tagged = self.with_folder(&rows.schema());
        let order = PhysicalSortExpr::new_default(Arc::new(Column::new(FOLDER, self.kept.len())));
        let mut sorter = Sorter::new(&[order], tagged.clone(), budget)?;

        // By the path of each partition. Those with no file yet wait for the sort.
        let mut files: BTreeMap<String, Option<Unpublished>> = BTreeMap::new();
        let mut count = 0;
        while let Some(batch) = rows.try_next().await? {
            count += batch.num_rows() as u64;
            let values = batch.project(&self.kept)?;
            let folders = self.folders(&batch)?;
            let mut later = Vec::new();
            for (folder, rows) in rows_by_folder(&folders) {
                if !files.contains_key(folder) {
                    check_count(files.len())?;
                    let is_direct = files.len() < most_open;
                    let file = if is_direct { Some(self.open(folder).await?) } else { None };
                    files.insert(folder.to_owned(), file);
                }
                match files.get_mut(folder) {
                    Some(Some((_, writer))) => {
                        writer.write(&take_record_batch(&values, &UInt32Array::from(rows))?).await?
                    }
                    _ => later.extend(rows),
                }
            }

            if !later.is_empty() {
                let mut columns = values.columns().to_vec();
                columns.push(Arc::new(folders) as ArrayRef);
                let all = RecordBatch::try_new(tagged.clone(), columns)?;
                sorter.push(&take_record_batch(&all, &UInt32Array::from(later))?).await?;
            }
            let buffered: usize = files.values().flatten().map(|(_, own)| own.buffered()).sum();
            if buffered > most_buffered {
                for (_, writer) in files.values_mut().flatten() {
                    writer.spill().await?;
                }
            }
        }
        drop(rows);

        let mut files: Vec<_> = files.into_values().flatten().collect();
        files.extend(self.write_sorted(sorter).await?);
        Ok((count, files))
    }

    async fn write_sorted(&self, sorter: Sorter) -> Result<Vec<Unpublished>> {
        let own: Vec<_> = (0..self.kept.len()).collect();
        let mut sorted = sorter.finish();
        let mut shelf = None;
        let mut files: Vec<Unpublished> = Vec::new();
        let mut open = None;
        while let Some(batch) = sorted.try_next().await? {
            let values = batch.project(&own)?;
            for (folder, rows) in rows_by_folder(batch.column(own.len()).as_string()) {
                if open.as_deref() != Some(folder) {
                    if let Some((_, writer)) = files.last_mut() {
                        writer.shelve(&mut shelf).await?;
                    }
                    files.push(self.open(folder).await?);
                    open = Some(folder.to_owned());
                }
                if let Some((_, writer)) = files.last_mut() {
                    writer.write(&values.slice(rows[0] as usize, rows.len())).await?;
                }
            }
        }
        Ok(files)
    }

    /// The columns of the sorted rows.
    fn with_folder(&self, given: &Schema) -> SchemaRef {
        let kept = self.kept.iter().map(|&column| given.field(column).clone().with_nullable(true));
        let fields = kept.chain([Field::new(FOLDER, DataType::Utf8, false)]);
        Arc::new(Schema::new(fields.collect::<Vec<_>>()))
    }

    /// The path of each row's partition.
    fn folders(&self, batch: &RecordBatch) -> Result<StringArray> {
        let mut folders = vec![String::new(); batch.num_rows()];
        for &key in &self.keys {
            let texts = cast(batch.column(key), &DataType::Utf8)?;
            for (folder, text) in folders.iter_mut().zip(texts.as_string::<i32>()) {
                *folder += &hive::folder(self.schema.field(key).name(), text);
                folder.push('/');
            }
        }
        Ok(folders.into())
    }

    async fn open(&self, folder: &str) -> Result<Unpublished> {
        let file = self.folder.new_file(folder, self.format).await?;
        let schema = Arc::new(self.schema.project(&self.kept)?);
        Ok((file.clone(), FileWriter::new(file, self.format, schema, &self.options)?))
    }
}

/// In the order of the paths.
fn rows_by_folder(folders: &StringArray) -> BTreeMap<&str, Vec<u32>> {
    let mut rows: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for (folder, row) in folders.iter().flatten().zip(0..) {
        rows.entry(folder).or_default().push(row);
    }
    rows
}

/// Fails unless one more partition may follow so many.
fn check_count(partitions: usize) -> Result<()> {
    if partitions < MOST_PARTITIONS {
        return Ok(());
    }
    Err(ErrorKind::ProgramLimitExceeded
        .error(format!("one COPY writes at most {MOST_PARTITIONS} partitions"))
        .with_hint("Partition by a column with fewer values."))
}
