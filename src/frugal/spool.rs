//! Rows that are written once and read once, in a temporary file.

use std::fs::File;
use std::io::{BufWriter, Seek};
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, GenericByteViewArray, RecordBatch};
use datafusion::arrow::array::{RecordBatchOptions, make_array};
use datafusion::arrow::compute::concat_batches;
use datafusion::arrow::datatypes::{ByteViewType, DataType, Schema, SchemaRef};
use datafusion::arrow::ipc::reader::StreamReader;
use datafusion::arrow::ipc::writer::StreamWriter;
use datafusion::common::Result;
use futures::StreamExt;

use crate::cures::Batches;
use crate::heap::weigh_batch;
use crate::interrupt::checkpoint;

/// Small batches are joined to fewer than this before they are written.
const MOST_WAITING: usize = 256;

/// The rows, in the order in which they came. The file has no name, so it never outlasts the
/// process.
pub struct Spool {
    /// How many bytes wait in memory before they are written as one batch.
    piece: usize,
    waiting: Vec<RecordBatch>,
    waiting_bytes: usize,
    file: Option<StreamWriter<BufWriter<File>>>,
    pub rows: usize,
    pub bytes: usize,
    /// The bytes of the largest batch that was written.
    pub largest: usize,
}

impl Spool {
    pub fn new(piece: usize) -> Self {
        let waiting = Vec::new();
        Self { piece, waiting, waiting_bytes: 0, file: None, rows: 0, bytes: 0, largest: 0 }
    }

    pub fn push(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_rows() == 0 {
            return Ok(());
        }
        let bytes = weigh_batch(batch);
        self.rows += batch.num_rows();
        self.bytes += bytes;
        self.waiting_bytes += bytes;
        self.waiting.push(compacted(batch)?);
        if self.waiting_bytes >= self.piece || self.waiting.len() >= MOST_WAITING {
            self.flush()?;
        }
        Ok(())
    }

    /// Writes what waits in memory.
    pub fn flush(&mut self) -> Result<()> {
        let Some(first) = self.waiting.first() else { return Ok(()) };
        let schema = nullable(first.schema_ref());
        let batch = concat_batches(&schema, &std::mem::take(&mut self.waiting))?;
        self.largest = self.largest.max(std::mem::take(&mut self.waiting_bytes));
        let file = match &mut self.file {
            Some(file) => file,
            none => none.insert(StreamWriter::try_new_buffered(tempfile::tempfile()?, &schema)?),
        };
        Ok(file.write(&batch)?)
    }

    /// The rows, under a schema that has their types.
    pub fn read(self, schema: SchemaRef) -> Batches {
        let Self { file, waiting, .. } = self;
        try_stream! {
            if let Some(writer) = file {
                let mut file = writer.into_inner()?.into_inner().map_err(std::io::Error::from)?;
                file.rewind()?;
                for batch in StreamReader::try_new_buffered(file, None)? {
                    let batch = batch?;
                    pause().await?;
                    yield batch_of(&schema, batch.columns().to_vec(), batch.num_rows())?;
                }
            }
            for batch in waiting {
                yield batch_of(&schema, batch.columns().to_vec(), batch.num_rows())?;
            }
        }
        .boxed()
    }
}

/// Lets other tasks run, and fails if the statement should stop.
pub async fn pause() -> Result<()> {
    tokio::task::consume_budget().await;
    Ok(checkpoint()?)
}

pub fn batch_of(schema: &SchemaRef, columns: Vec<ArrayRef>, rows: usize) -> Result<RecordBatch> {
    let options = RecordBatchOptions::new().with_row_count(Some(rows));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns, &options)?)
}

/// The batches of one stream may differ in which columns they allow NULL.
fn nullable(schema: &Schema) -> SchemaRef {
    let fields = schema.fields().iter().map(|field| field.as_ref().clone().with_nullable(true));
    Arc::new(Schema::new(fields.collect::<Vec<_>>()))
}

/// The same rows, whose texts keep no other rows' buffers alive.
pub fn compacted(batch: &RecordBatch) -> Result<RecordBatch> {
    let columns = batch.columns().iter().map(compacted_values).collect::<Result<_>>()?;
    batch_of(batch.schema_ref(), columns, batch.num_rows())
}

fn compacted_values(values: &ArrayRef) -> Result<ArrayRef> {
    fn of_views<T: ByteViewType>(views: &GenericByteViewArray<T>) -> ArrayRef {
        let kept: usize = views.data_buffers().iter().map(|buffer| buffer.capacity()).sum();
        Arc::new(if kept > views.total_buffer_bytes_used() { views.gc() } else { views.clone() })
    }

    Ok(match values.data_type() {
        DataType::Utf8View => of_views(values.as_string_view()),
        DataType::BinaryView => of_views(values.as_binary_view()),
        DataType::List(_) | DataType::LargeList(_) | DataType::Struct(_) => {
            let data = values.to_data();
            let inner = data.child_data().iter().map(|inner| make_array(inner.clone()));
            let inner = inner.map(|inner| Ok(compacted_values(&inner)?.to_data()));
            let inner = inner.collect::<Result<_>>()?;
            make_array(data.into_builder().child_data(inner).build()?)
        }
        _ => values.clone(),
    })
}
