//! Reads the selected, live rows of one run, in the run's order or against it.

use std::ops::Range;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{AsArray, BooleanArray, RecordBatch, UInt32Array};
use datafusion::arrow::buffer::BooleanBuffer;
use datafusion::arrow::compute::{filter_record_batch, take_record_batch};
use datafusion::arrow::datatypes::{SchemaRef, UInt32Type};
use datafusion::physical_plan::metrics::Count;
use futures::StreamExt;
use futures::stream::BoxStream;

use super::bucket::{GRANULE_ROWS, OpenBucket, Pages, Step};
use super::key::gallop;
use super::ranges::{KeyRanges, Selector};
use super::{LiveFiles, Version, key};
use crate::error::Result;

/// The first read is short, for the sake of LIMIT. Later ones double, up to a row group.
const FIRST_STEP_ROWS: usize = 4 * GRANULE_ROWS;

/// One of some equal parts of each bucket's granules, for scans that run side by side.
pub struct Share {
    /// Selects the granules that are dealt out. It must be the same for every part, though their
    /// scans may each select less.
    pub of: Arc<Selector>,
    pub part: usize,
    pub parts: usize,
}

pub struct RunScan {
    pub version: Arc<Version>,
    pub run: usize,
    pub selector: Arc<Selector>,
    /// Keeps to one of the run's buckets.
    pub only_bucket: Option<usize>,
    pub share: Option<Share>,
    /// Positions in the format's schema.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    /// The file ids whose rows count, unless all do.
    pub live: Option<Arc<LiveFiles>>,
    pub reverse: bool,
    pub bytes_read: Count,
}

impl RunScan {
    /// A forward scan, in the format's own types.
    pub fn new(
        version: &Arc<Version>,
        run: usize,
        selector: Arc<Selector>,
        columns: Vec<usize>,
    ) -> Result<Self> {
        let schema = Arc::new(version.format.schema.project(&columns)?);
        let version = version.clone();
        let bytes_read = Count::new();
        Ok(Self {
            version,
            run,
            selector,
            only_bucket: None,
            share: None,
            columns,
            schema,
            live: None,
            reverse: false,
            bytes_read,
        })
    }

    pub fn stream(self) -> BoxStream<'static, Result<RecordBatch>> {
        try_stream! {
            let mut buckets: Vec<_> = self.version.bounds[self.run].select(&self.selector).into_iter().flatten().collect();
            buckets.retain(|&bucket| self.only_bucket.is_none_or(|only| only == bucket));
            if self.reverse {
                buckets.reverse();
            }
            let mut step_rows = FIRST_STEP_ROWS;
            for bucket in buckets {
                let open = self.version.open_bucket(self.run, bucket).await?;
                let damaged = |error| self.version.damaged(open.file(), error);
                let mut granules = open.bounds.select(&self.selector);
                if let Some(share) = &self.share {
                    let own = share.stretch(&open.bounds.select(&share.of));
                    granules.iter_mut().for_each(|range| *range = range.start.max(own.start)..range.end.min(own.end));
                    granules.retain(|range| !range.is_empty());
                }
                let mut steps = open.steps(&granules, &mut step_rows, !self.reverse);
                if self.reverse {
                    steps.reverse();
                }
                for step in steps {
                    let Some(batches) = self.read(&open, step).await.map_err(damaged)? else { continue };
                    for batch in batches {
                        let batch = batch.and_then(|batch| self.finish(batch)).map_err(damaged)?;
                        if batch.num_rows() > 0 {
                            yield batch;
                        }
                    }
                    // Local reads never wait, and a step may select no row, so give other tasks
                    // their turn here.
                    tokio::task::coop::consume_budget().await;
                }
            }
        }
        .boxed()
    }

    /// The step's selected rows. Their columns are those of `decoded_columns`.
    async fn read(
        &self,
        open: &OpenBucket,
        mut step: Step,
    ) -> Result<Option<impl Iterator<Item = Result<RecordBatch>> + Send + use<>>> {
        let columns = self.decoded_columns();
        let (first, last) = open.granules_of(&step);
        let narrow_by = match &*self.selector {
            Selector::Ranges(ranges) if !open.bounds.covered(&self.selector, first, last) => {
                Some(ranges)
            }
            _ => None,
        };
        let keys = &self.version.format.keys[..narrow_by.map_or(0, KeyRanges::depth)];
        let pages = open.fetch(&step, columns.iter().chain(keys).copied()).await?;
        self.bytes_read.add(pages.size());
        if let Some(ranges) = narrow_by {
            step.rows = narrow(open, &pages, &step, keys, ranges)?;
        }
        (!step.rows.is_empty()).then(|| open.decode(&pages, &step, &columns)).transpose()
    }

    fn decoded_columns(&self) -> Vec<usize> {
        let file_ids = self.live.as_ref().map(|_| self.version.format.file_column());
        self.columns.iter().copied().chain(file_ids).collect()
    }

    fn finish(&self, mut decoded: RecordBatch) -> Result<RecordBatch> {
        if let Some(live) = &self.live {
            let ids = decoded.column(self.columns.len()).as_primitive::<UInt32Type>().values();
            let keep =
                BooleanBuffer::collect_bool(ids.len(), |row| live.position(ids[row]).is_some());
            decoded = filter_record_batch(&decoded, &BooleanArray::new(keep, None))?;
        }
        let batch = key::conform(&self.schema, decoded.columns(), decoded.num_rows())?;
        if !self.reverse || batch.num_columns() == 0 {
            return Ok(batch);
        }
        Ok(take_record_batch(
            &batch,
            &UInt32Array::from_iter_values((0..batch.num_rows() as u32).rev()),
        )?)
    }
}

impl Share {
    /// From this part's first granule to the next part's first.
    fn stretch(&self, dealt: &[Range<usize>]) -> Range<usize> {
        let total: usize = dealt.iter().map(Range::len).sum();
        let first = |part: usize| {
            dealt.iter().cloned().flatten().nth(total * part / self.parts).unwrap_or(usize::MAX)
        };
        first(self.part)..first(self.part + 1)
    }
}

/// The rows of a step whose keys are in `ranges`.
fn narrow(
    open: &OpenBucket,
    pages: &Pages,
    step: &Step,
    keys: &[usize],
    ranges: &KeyRanges,
) -> Result<Vec<Range<usize>>> {
    let mut found: Vec<Range<usize>> = Vec::new();
    // Decoded rows are the step's ranges end to end. `range` is the one that starts at decoded row
    // `range_at`.
    let mut range = 0;
    let mut range_at = 0;
    let mut batch_at = 0;
    for batch in open.decode(pages, step, keys)? {
        let rows = key::encode(batch?.columns())?;
        let count = rows.num_rows();
        let key_at = |row: usize| rows.row(row).data();
        let mut next = 0;
        for span in ranges
            .from(key_at(0))
            .iter()
            .take_while(|span| span.start.as_slice() <= key_at(count - 1))
        {
            let start = gallop(next, count, |row| key_at(row) < span.start.as_slice());
            next = gallop(start, count, |row| span.end.is_above(key_at(row)));
            let mut from = batch_at + start;
            let to = batch_at + next;
            while from < to {
                while from >= range_at + step.rows[range].len() {
                    range_at += step.rows[range].len();
                    range += 1;
                }
                let first = step.rows[range].start + (from - range_at);
                let end = (first + (to - from)).min(step.rows[range].end);
                match found.last_mut() {
                    Some(last) if last.end == first => last.end = end,
                    _ => found.push(first..end),
                }
                from += end - first;
            }
        }
        batch_at += count;
    }
    Ok(found)
}
