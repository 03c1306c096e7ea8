//! A result that is computed as it is read, under its session's cancel and timeout.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use datafusion::arrow::array::{ArrayRef, RecordBatch, StringArray};
use datafusion::arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use datafusion::error::DataFusionError;
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;
use futures::stream::{self, BoxStream};
use parking_lot::Mutex;

use super::Backend;
use crate::error::{Error, ErrorKind, Result};
use crate::heap::{Account, weigh_batch};
use crate::interrupt::Demand;

pub type Batches = BoxStream<'static, Result<RecordBatch, DataFusionError>>;

/// A result that is computed as it is read. Dropping it stops the query.
pub struct Rows {
    schema: SchemaRef,
    /// A cursor shares this with each FETCH from it.
    feed: Arc<Mutex<Feed>>,
    backend: Arc<Backend>,
    /// The tag's verb. Only SELECT and FETCH are followed by a count.
    pub(super) verb: &'static str,
    pub(super) binary: bool,
    left: u64,
}

struct Feed {
    /// `Ok(None)` after the last row. An error stays, so that a result is never taken for complete.
    batches: Result<Option<Batches>>,
    unread: Option<RecordBatch>,
    position: u64,
    /// Keeps the query's tasks going, until it has ended.
    demand: Demand,
}

impl Feed {
    fn poll(&mut self, cx: &mut Context, most: usize) -> Poll<Result<Option<RecordBatch>>> {
        loop {
            if let Some(mut batch) = self.unread.take().filter(|batch| batch.num_rows() > 0) {
                if batch.num_rows() > most {
                    self.unread = Some(batch.slice(most, batch.num_rows() - most));
                    batch = batch.slice(0, most);
                }
                self.position += batch.num_rows() as u64;
                // Whoever takes the rows frees them.
                self.demand.account.charge(-(weigh_batch(&batch) as isize));
                return Poll::Ready(Ok(Some(batch)));
            }
            let Some(batches) = self.batches.as_mut().map_err(|error| error.clone())? else {
                return Poll::Ready(Ok(None));
            };
            let next = ready!(self.demand.serve(None, || batches.poll_next_unpin(cx)));
            self.unread = next.transpose().map_err(Error::from)?;
            if self.unread.is_none() {
                self.end(Ok(()));
            }
        }
    }

    fn end(&mut self, outcome: Result<()>) {
        self.batches = outcome.map(|()| None);
        self.demand = Demand::default();
    }
}

impl Rows {
    pub(super) fn new(backend: &Arc<Backend>, schema: SchemaRef, batches: Batches) -> Self {
        let demand = backend.demand();
        let feed = Feed { batches: Ok(Some(batches)), unread: None, position: 0, demand };
        Self {
            schema,
            feed: Arc::new(Mutex::new(feed)),
            backend: backend.clone(),
            verb: "SELECT",
            binary: false,
            left: u64::MAX,
        }
    }

    pub(super) fn ready(
        backend: &Arc<Backend>,
        schema: SchemaRef,
        batches: Vec<RecordBatch>,
    ) -> Self {
        Self::new(backend, schema, stream::iter(batches).map(Ok).boxed())
    }

    /// Takes out the batches that are still to come, for `put_batches` to put back. If it never
    /// does, the result is an error and not a short one.
    pub(super) fn take_batches(&mut self) -> Option<Batches> {
        let mut feed = self.feed.lock();
        let batches = feed.batches.as_mut().ok()?.take()?;
        feed.batches = Err(ErrorKind::QueryCanceled.error("the query was interrupted"));
        Some(batches)
    }

    pub(super) fn put_batches(&mut self, batches: Batches) {
        self.feed.lock().batches = Ok(Some(batches));
    }

    /// The names to show. The batches' types are the same to a client, and their names may differ.
    pub fn schema(&self) -> &SchemaRef {
        &self.schema
    }

    /// From 1 to `most` rows, or `None` at the end. Obeys cancel and the timeout, and turns a panic
    /// into an error.
    pub async fn next(&mut self, most: usize) -> Result<Option<RecordBatch>> {
        let most = most.min(usize::try_from(self.left).unwrap_or(usize::MAX));
        if most == 0 {
            return Ok(None);
        }
        let batch =
            self.backend.guard(std::future::poll_fn(|cx| self.feed.lock().poll(cx, most))).await;
        match &batch {
            Ok(batch) => self.left -= batch.as_ref().map_or(0, RecordBatch::num_rows) as u64,
            Err(error) => self.feed.lock().end(Err(error.clone())),
        }
        batch
    }

    /// The command tag after `count` rows, such as `SELECT 3`, `FETCH 3` or `SHOW`.
    pub fn tag(&self, count: u64) -> String {
        match self.verb {
            verb @ ("SELECT" | "FETCH") => format!("{verb} {count}"),
            verb => verb.to_owned(),
        }
    }

    /// Whether they come from a BINARY cursor.
    pub fn binary(&self) -> bool {
        self.binary
    }

    /// The next `count` rows of a cursor.
    pub(super) fn fetch(&self, count: u64) -> Self {
        Self {
            schema: self.schema.clone(),
            feed: self.feed.clone(),
            backend: self.backend.clone(),
            verb: "FETCH",
            left: count,
            ..*self
        }
    }

    /// Stops the query, and returns its account.
    pub(super) fn abandon(&mut self, reason: Error) -> Arc<Account> {
        let mut feed = self.feed.lock();
        let account = feed.demand.account.clone();
        feed.end(Err(reason));
        account
    }

    /// How many rows have been read.
    pub(super) fn position(&self) -> u64 {
        self.feed.lock().position
    }

    /// The rows under their shown names.
    pub(super) fn into_stream(self) -> SendableRecordBatchStream {
        let schema = self.schema.clone();
        let batches = stream::try_unfold(self, |mut rows| async move {
            let Some(batch) = rows.next(usize::MAX).await? else { return Ok(None) };
            Ok::<_, DataFusionError>(Some((renamed(&batch, &rows.schema)?, rows)))
        });
        Box::pin(RecordBatchStreamAdapter::new(schema, batches))
    }
}

fn renamed(batch: &RecordBatch, schema: &SchemaRef) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(schema.fields());
    let columns =
        columns.map(|(column, field)| crate::functions::convert(column, field.data_type(), "UTC"));
    let count =
        datafusion::arrow::array::RecordBatchOptions::new().with_row_count(Some(batch.num_rows()));
    Ok(RecordBatch::try_new_with_options(schema.clone(), columns.collect::<Result<_>>()?, &count)?)
}

pub fn text_schema(names: &[&str]) -> SchemaRef {
    Arc::new(Schema::new(
        names.iter().map(|name| Field::new(*name, DataType::Utf8, true)).collect::<Vec<_>>(),
    ))
}

/// A batch of text columns, from rows that each have a value for every name.
pub fn text_batch(names: &[&str], rows: &[Vec<String>]) -> Result<RecordBatch> {
    let column = |n: usize| {
        Arc::new(StringArray::from_iter_values(rows.iter().map(|row| &row[n]))) as ArrayRef
    };
    Ok(RecordBatch::try_new(text_schema(names), (0..names.len()).map(column).collect())?)
}
