//! One committed version of an index: checked once, then immutable. Its files stay while anything
//! in this process holds it.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::common::ScalarValue;
use parking_lot::Mutex;

use super::bucket::{Bounds, BucketCache, Format, GRANULE_ROWS, OpenBucket, data_folder};
use super::entry::{Entry, Run};
use super::ranges::{KeyRanges, Selector};
use super::{BindKey, Changes, Indexes, Layout};
use crate::error::{Error, ErrorKind, Result};
use crate::source::Snapshot;
use crate::storage::Location;
use crate::value::quote_identifier;

/// How long an index is passed over after a failed read. The fault may be a passing one.
const DISTRUST: Duration = Duration::from_secs(30);
/// An estimate opens at most this many buckets of a run, and scales what it finds in them.
const BUCKETS_OPENED: usize = 8;

#[derive(Debug)]
pub struct Version {
    pub number: u64,
    pub entry: Entry,
    /// The index's own folder.
    pub location: Location,
    pub layout: &'static dyn Layout,
    pub format: Arc<Format>,
    /// For each run, the bounds of its buckets.
    pub bounds: Vec<Bounds>,
    pub cache: Arc<BucketCache>,
    pub bind_key: BindKey,
    changes: Mutex<Vec<(u128, Arc<Changes>)>>,
    damage: Mutex<Option<(Instant, Error)>>,
}

/// How much of an index a selector reads.
#[derive(Debug, Clone, Copy, Default)]
pub struct Extent {
    pub buckets: usize,
    /// The rows of the granules that are read.
    pub rows_read: f64,
    /// About how many of them are selected.
    pub rows: f64,
}

impl Version {
    pub(super) fn new(
        number: u64,
        entry: Entry,
        location: Location,
        indexes: &Indexes,
    ) -> Result<Self> {
        let layout = indexes.layout(&entry.definition.kind)?;
        let cache = indexes.cache.clone();
        let bind_key = indexes.bind_key;
        let row_schema = entry.row_schema.0.schema();
        let format = (entry.key_columns.len() == entry.definition.keys.len()
            && entry.key_columns.iter().all(|&key| key < row_schema.fields().len())
            && entry.columns.len() + 2 <= row_schema.fields().len())
        .then(|| layout.format(&entry.definition, &row_schema, &entry.key_columns))
        .transpose()?;
        let fits = |run: &Run, format: &Format| {
            run.bounds.0.num_rows() == 2 * run.buckets.len()
                && run.bounds.0.num_columns() == format.keys.len()
                && run
                    .buckets
                    .iter()
                    .all(|bucket| bucket.column_bytes.len() == format.schema.fields().len())
        };
        let Some(format) = format.filter(|format| entry.runs.iter().all(|run| fits(run, format)))
        else {
            let message = format!(
                "log entry {number} of index \"{}\" contradicts itself",
                entry.definition.name
            );
            return Err(ErrorKind::IndexCorrupted.error(message));
        };
        let bounds = entry
            .runs
            .iter()
            .map(|run| Bounds::new(run.bounds.0.clone(), &format))
            .collect::<Result<_>>()?;
        let (changes, damage) = Default::default();
        Ok(Self {
            number,
            entry,
            location,
            layout,
            format: Arc::new(format),
            bounds,
            cache,
            bind_key,
            changes,
            damage,
        })
    }

    pub fn name(&self) -> &str {
        &self.entry.definition.name
    }

    /// How the snapshot differs from what was indexed.
    pub fn changes(&self, snapshot: &dyn Snapshot) -> Arc<Changes> {
        let mut known = self.changes.lock();
        if let Some((_, changes)) =
            known.iter().find(|(fingerprint, _)| *fingerprint == snapshot.fingerprint())
        {
            return changes.clone();
        }
        let changes = Arc::new(Changes::between(&self.entry, snapshot));
        known.truncate(3);
        known.insert(0, (snapshot.fingerprint(), changes.clone()));
        changes
    }

    /// The ids in any run that belong to no live file.
    pub fn dead_ids(&self) -> HashSet<u32> {
        let live: HashSet<u32> = self.entry.files.iter().map(|file| file.id).collect();
        self.entry
            .runs
            .iter()
            .flat_map(|run| &run.file_ids)
            .copied()
            .filter(|id| !live.contains(id))
            .collect()
    }

    pub async fn open_bucket(&self, run: usize, bucket: usize) -> Result<Arc<OpenBucket>> {
        let bucket = &self.entry.runs[run].buckets[bucket];
        self.cache
            .open(&self.location, bucket, &self.format)
            .await
            .map_err(|error| self.damaged(&bucket.file, error))
    }

    /// Fails if any file is missing or has another size than it was written with.
    pub async fn check_files(&self) -> Result<()> {
        let folder = data_folder(&self.location);
        let sizes: HashMap<_, _> = folder.files().await?.into_iter().collect();
        match self.entry.buckets().find(|bucket| sizes.get(&bucket.file) != Some(&bucket.size)) {
            Some(bucket) => Err(self.damaged(
                &bucket.file,
                ErrorKind::UndefinedFile.error("it is gone, or has another size"),
            )),
            None => Ok(()),
        }
    }

    /// Notes that a file could not be read, and gives the error that makes a query start again
    /// without the index.
    pub fn damaged(&self, file: &str, cause: Error) -> Error {
        let name = self.name();
        let error = ErrorKind::IndexCorrupted
            .error(format!("index \"{name}\" has a missing or damaged file {file}: {cause}"))
            .with_hint(format!("REFRESH INDEX {} FULL mends it.", quote_identifier(name)));
        *self.damage.lock() = Some((Instant::now(), error.clone()));
        error
    }

    /// The failure of a recent read, if there was one.
    pub fn damage(&self) -> Option<Error> {
        self.damage
            .lock()
            .as_ref()
            .filter(|(when, _)| when.elapsed() < DISTRUST)
            .map(|(_, error)| error.clone())
    }

    pub fn stored_rows(&self) -> f64 {
        self.entry.buckets().map(|bucket| bucket.rows as f64).sum()
    }

    /// The stored copies of rows whose files are gone.
    pub fn dead_rows(&self) -> u64 {
        if self.layout.copies_rows() {
            (self.stored_rows() as u64).saturating_sub(self.entry.live_rows())
        } else {
            0
        }
    }

    /// The stored bytes of a column, for each row.
    pub fn width(&self, column: usize) -> f64 {
        self.entry.buckets().map(|bucket| bucket.column_bytes[column] as f64).sum::<f64>()
            / self.stored_rows().max(1.0)
    }

    /// About how many distinct values the first `keys` keys have together. Runs are taken to repeat
    /// each other's.
    pub fn distinct(&self, keys: usize) -> f64 {
        let of_run = |run: &Run| {
            run.buckets.iter().filter_map(|bucket| bucket.distinct.get(keys - 1)).sum::<u64>()
        };
        self.entry.runs.iter().map(of_run).max().unwrap_or(0).max(1) as f64
    }

    pub async fn extent(&self, selector: &Selector) -> Result<Extent> {
        let mut extent = Extent::default();
        for (run, bounds) in self.bounds.iter().enumerate() {
            let rows = |bucket: &usize| self.entry.runs[run].buckets[*bucket].rows as f64;
            let selected = bounds.select(selector).into_iter().flatten();
            let (whole, partial): (Vec<_>, Vec<_>) =
                selected.partition(|&unit| bounds.covered(selector, unit, unit));
            extent.buckets += whole.len() + partial.len();
            extent.rows_read += whole.iter().map(rows).sum::<f64>();
            let opened: Vec<_> =
                partial.iter().step_by(partial.len().div_ceil(BUCKETS_OPENED).max(1)).collect();
            for &&bucket in &opened {
                let open = self.open_bucket(run, bucket).await?;
                let granules: usize =
                    open.bounds.select(selector).iter().map(|granules| granules.len()).sum();
                let scale = partial.len() as f64 / opened.len() as f64;
                extent.rows_read += ((granules * GRANULE_ROWS) as f64).min(rows(&bucket)) * scale;
            }
        }
        extent.rows = extent.rows_read;
        if let Selector::Ranges(ranges) = selector
            && ranges.is_points()
            && ranges.depth() > 0
        {
            // A key may be as small as the average one, unless it fills granules.
            let keys = ranges.spans().len() as f64;
            let surely = extent.rows_read - 2.0 * keys * (GRANULE_ROWS * self.bounds.len()) as f64;
            extent.rows = (keys * self.stored_rows() / self.distinct(ranges.depth()))
                .max(surely)
                .min(extent.rows_read);
        }
        Ok(extent)
    }

    /// Ascending values of the first key that cut the selected rows into at most `parts` parts of
    /// about equal size.
    pub async fn split_points(&self, ranges: &KeyRanges, parts: usize) -> Result<Vec<ScalarValue>> {
        let rows = |run: &usize| {
            self.entry.runs[*run].buckets.iter().map(|bucket| bucket.rows).sum::<u64>()
        };
        let Some(run) = (0..self.bounds.len()).max_by_key(rows) else { return Ok(Vec::new()) };
        let selector = Selector::Ranges(ranges.clone());
        let buckets: Vec<_> = self.bounds[run].select(&selector).into_iter().flatten().collect();
        let mut opened = Vec::new();
        if buckets.len() < BUCKETS_OPENED * parts {
            for &bucket in &buckets {
                opened.push(self.open_bucket(run, bucket).await?);
            }
        }
        let mut units: Vec<(&Bounds, usize)> = Vec::new();
        for open in &opened {
            units.extend(
                open.bounds
                    .select(&selector)
                    .into_iter()
                    .flatten()
                    .map(|unit| (&open.bounds, unit)),
            );
        }
        if opened.is_empty() {
            units.extend(buckets.iter().map(|&bucket| (&self.bounds[run], bucket)));
        }
        let mut points: Vec<ScalarValue> = Vec::new();
        for (bounds, unit) in (1..parts).filter_map(|part| units.get(part * units.len() / parts)) {
            let point = bounds.lowest_first_key(*unit)?;
            if !point.is_null() && points.last() != Some(&point) {
                points.push(point);
            }
        }
        Ok(points)
    }
}
