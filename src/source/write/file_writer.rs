//! Streams rows into one file. Nothing is visible until it is published, and dropping the writer
//! leaves nothing.

use std::fs::File;
use std::io::{Seek, Write};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use datafusion::arrow::array::{RecordBatch, RecordBatchOptions};
use datafusion::arrow::datatypes::{Field, Schema, SchemaRef};
use datafusion::execution::SendableRecordBatchStream;
use futures::TryStreamExt;
use object_store::{MultipartUpload, ObjectStoreExt, PutMode};

use super::encode::Encoder;
use crate::error::{ErrorKind, Result};
use crate::heap::{PORTION, portions, weigh_batch};
use crate::source::conform::{conform, stored_field};
use crate::source::definition::Format;
use crate::source::options::Options;
use crate::storage::Location;

/// Some stores want every part but the last to have one size.
pub(super) const PART: usize = 16 << 20;

pub struct FileWriter {
    target: Location,
    schema: SchemaRef,
    stored: SchemaRef,
    /// `None` after the last row.
    encoder: Option<Encoder>,
    upload: Option<Box<dyn MultipartUpload>>,
    /// Encoded bytes that are not sent yet.
    waiting: Vec<u8>,
    /// Where they are instead, after `shelve`: a temporary file, an offset and a length.
    shelved: Option<(Arc<File>, u64, usize)>,
}

impl FileWriter {
    pub fn new(
        target: Location,
        format: Format,
        schema: SchemaRef,
        options: &Options,
    ) -> Result<Self> {
        let store = |field: &Arc<Field>| match format {
            Format::Parquet => stored_field(field),
            _ => field.as_ref().clone(),
        };
        let stored = Arc::new(Schema::new(schema.fields().iter().map(store).collect::<Vec<_>>()));
        let encoder =
            Encoder::new(format, &stored, options, target.path().filename().unwrap_or_default())?;
        let encoder = Some(encoder);
        Ok(Self {
            target,
            schema,
            stored,
            encoder,
            upload: None,
            waiting: Vec::new(),
            shelved: None,
        })
    }

    pub async fn write_all(&mut self, mut rows: SendableRecordBatchStream) -> Result<u64> {
        let mut count = 0;
        while let Some(batch) = rows.try_next().await? {
            self.write(&batch).await?;
            count += batch.num_rows() as u64;
        }
        Ok(count)
    }

    pub async fn write(&mut self, batch: &RecordBatch) -> Result<()> {
        for part in portions(batch.clone(), PORTION, &weigh_batch) {
            self.write_portion(&part).await?;
        }
        Ok(())
    }

    fn encoder(&mut self) -> Result<&mut Encoder> {
        self.encoder.as_mut().ok_or_else(|| ErrorKind::Internal.error("the file has ended"))
    }

    async fn write_portion(&mut self, batch: &RecordBatch) -> Result<()> {
        if batch.num_columns() != self.schema.fields().len() {
            return Err(ErrorKind::SerializationFailure
                .error("the table's columns changed while rows were being added"));
        }
        let mut columns = Vec::new();
        for ((values, field), stored) in
            batch.columns().iter().zip(self.schema.fields()).zip(self.stored.fields())
        {
            if !field.is_nullable() && values.logical_null_count() > 0 {
                return Err(ErrorKind::NotNullViolation.error(format!(
                    "null value in column \"{}\" violates not-null constraint",
                    field.name()
                )));
            }
            columns.push(conform(&conform(values, field.data_type())?, stored.data_type())?);
        }
        let rows = RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
        let stored = RecordBatch::try_new_with_options(self.stored.clone(), columns, &rows)?;
        self.encoder()?.write(&stored)?;
        self.send_parts().await?;
        tokio::task::consume_budget().await;
        Ok(())
    }

    /// The memory that `spill` can free.
    pub fn buffered(&self) -> usize {
        self.encoder.as_ref().map_or(0, Encoder::buffered)
    }

    pub async fn spill(&mut self) -> Result<()> {
        self.encoder()?.flush()?;
        self.send_parts().await
    }

    /// Ends the file, and moves what is left of it from memory to the end of a temporary file, which
    /// is made at the first call. It can then only be published.
    pub async fn shelve(&mut self, shelf: &mut Option<Arc<File>>) -> Result<()> {
        self.end().await?;
        let shelf = match shelf {
            Some(shelf) => shelf,
            none => none.insert(Arc::new(tempfile::tempfile()?)),
        };
        let bytes = std::mem::take(&mut self.waiting);
        let offset = shelf.stream_position()?;
        shelf.write_all(&bytes)?;
        self.shelved = Some((shelf.clone(), offset, bytes.len()));
        Ok(())
    }

    async fn end(&mut self) -> Result<()> {
        self.encoder()?.finish()?;
        self.send_parts().await?;
        self.encoder = None;
        Ok(())
    }

    /// Replaces any file of the name.
    pub async fn publish(self) -> Result<()> {
        self.finish(PutMode::Overwrite).await
    }

    /// Fails if the name is taken.
    pub async fn publish_new(self) -> Result<()> {
        self.finish(PutMode::Create).await
    }

    async fn finish(mut self, mode: PutMode) -> Result<()> {
        match self.shelved.take() {
            None => self.end().await?,
            Some((shelf, offset, length)) => {
                self.waiting = vec![0; length];
                shelf.read_exact_at(&mut self.waiting, offset)?;
            }
        }
        let Self { target, upload, waiting, .. } = self;
        let published = match upload {
            None => target.store().put_opts(target.path(), waiting.into(), mode.into()).await,
            Some(mut upload) => {
                let last =
                    if waiting.is_empty() { Ok(()) } else { upload.put_part(waiting.into()).await };
                last.map_err(|error| target.failure("write", error))?;
                // An upload in parts takes no condition, so the name is looked at just before.
                if mode == PutMode::Create && target.is_file().await? {
                    return Err(ErrorKind::DuplicateFile
                        .error(format!("could not write \"{target}\": it already exists")));
                }
                upload.complete().await
            }
        };
        published.map(drop).map_err(|error| target.failure("write", error))
    }

    async fn send_parts(&mut self) -> Result<()> {
        if let Some(encoder) = &mut self.encoder {
            self.waiting.append(encoder.output());
        }
        if self.waiting.len() < PART {
            return Ok(());
        }
        let failure = |error| self.target.failure("write", error);
        let upload = match &mut self.upload {
            Some(upload) => upload,
            none => none.insert(
                self.target.store().put_multipart(self.target.path()).await.map_err(failure)?,
            ),
        };
        let mut bytes = bytes::Bytes::from(std::mem::take(&mut self.waiting));
        let parts: Vec<_> =
            (0..bytes.len() / PART).map(|_| upload.put_part(bytes.split_to(PART).into())).collect();
        futures::future::try_join_all(parts).await.map_err(failure)?;
        self.waiting = bytes.to_vec();
        Ok(())
    }
}
