//! Reads source files one unit at a time, and gives a row of sketches for each.

use std::ops::Range;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{ArrayRef, Int64Array, RecordBatch, UInt32Array};
use datafusion::arrow::datatypes::SchemaRef;
use futures::future::BoxFuture;
use futures::{StreamExt, TryStreamExt, stream};

use super::sketch::{Gatherer, Role};
use crate::error::Result;
use crate::index::build::{RowStream, Rows, SourceRows};

#[derive(Clone)]
pub struct SketchRows {
    pub source: Arc<SourceRows>,
    pub roles: Vec<Role>,
    pub schema: SchemaRef,
}

impl SketchRows {
    /// Sketches some rows of a file, or all of it.
    async fn sketch(&self, file: usize, rows: Option<Range<u64>>) -> Result<RecordBatch> {
        let bound = &self.source.bound;
        let key_type = |&key: &usize| bound.schema.field(key).data_type();
        let mut gatherers: Vec<_> = self
            .roles
            .iter()
            .zip(&bound.key_columns)
            .map(|(role, key)| Gatherer::new(*role, key_type(key)))
            .collect();
        // Reading the file id too is what counts the file's rows.
        let columns = [bound.key_columns.as_slice(), &[bound.schema.fields().len() - 2]].concat();
        let first = rows.as_ref().map_or(0, |rows| rows.start);
        let mut count = 0;
        let mut batches = stream::select_all(self.source.open_part(file, rows, &columns).await?);
        while let Some(batch) = batches.try_next().await? {
            self.source.job.check()?;
            gatherers
                .iter_mut()
                .zip(batch.columns())
                .try_for_each(|(gatherer, values)| gatherer.add(values))?;
            count += batch.num_rows();
        }
        // These rows are not sorted or written, so they are done in one go.
        self.source.job.operation.advance(2 * count);
        let mut row: Vec<ArrayRef> =
            gatherers.into_iter().map(Gatherer::finish).collect::<Result<_>>()?;
        row.push(Arc::new(Int64Array::from(vec![count as i64])));
        row.push(Arc::new(UInt32Array::from(vec![self.source.id_of(file)])));
        row.push(Arc::new(Int64Array::from(vec![first as i64])));
        Ok(RecordBatch::try_new(self.schema.clone(), row)?)
    }
}

impl Rows for SketchRows {
    fn open<'a>(&'a self, columns: &'a [usize]) -> BoxFuture<'a, Result<Vec<RowStream>>> {
        Box::pin(async move {
            let threads = self.source.job.threads();
            let lane = |lane: usize| {
                let this = self.clone();
                let columns = columns.to_vec();
                try_stream! {
                let snapshot = &this.source.snapshot;
                for &file in this.source.files.iter().skip(lane).step_by(threads) {
                    let units = match snapshot.has_row_numbers() {
                        true => snapshot.row_groups(file).await?.into_iter().filter(|rows| !rows.is_empty()).map(Some).collect(),
                        false => vec![None],
                    };
                    for rows in units {
                        yield this.sketch(file, rows).await?.project(&columns)?;
                    }
                }
            }
            .boxed()
            };
            Ok((0..threads).map(lane).collect())
        })
    }
}
