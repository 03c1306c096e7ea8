//! Estimates from a few thousand rows of a source: how many pass a filter, and how many values a
//! column has.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use datafusion::arrow::array::{Array, ArrayRef, AsArray, BooleanArray, RecordBatch};
use datafusion::arrow::compute::{and, cast, concat_batches};
use datafusion::arrow::datatypes::{Field, Schema};
use datafusion::common::{Column, DFSchema};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::physical_expr::PhysicalExprRef;
use datafusion::physical_plan::execute_stream;
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::scans::FILTER_SHARE;
use crate::error::Result;
use crate::index::key;
use crate::interrupt::with_time_limit;
use crate::kind::predicate::key_filter;
use crate::kind::{Condition, Need};
use crate::source::{FilePick, ScanRequest, Snapshot};

/// The sample is this many stretches of rows, spread over the source.
const STRETCHES: usize = 4;
const STRETCH_ROWS: usize = 2048;
const MOST_BYTES: usize = 16 << 20;
/// Filters are first tried on this many rows, and no further lot is begun after this long.
const FIRST_LOT: usize = 32;
const FILTER_TIME: Duration = Duration::from_millis(100);

#[derive(Clone)]
struct Sample {
    fingerprint: u128,
    source_bytes: u64,
    /// The same rows of each column, and how many distinct values the whole column seems to have.
    columns: HashMap<String, (ArrayRef, f64)>,
}

/// By source location. A sample outlives small changes to its source, since it only guides choices.
#[derive(Default)]
pub struct Samples(Mutex<HashMap<String, Sample>>);

impl Samples {
    /// Fills in a profile's shares and conditions, and the distinct counts of `keys`. What cannot
    /// be read is guessed.
    pub async fn measure(&self, need: &mut Need, keys: &[String], state: &SessionState) {
        let filtered = need.filters.iter().flat_map(Expr::column_refs).map(|column| &column.name);
        let mut names: Vec<String> = filtered.chain(keys).cloned().collect();
        names.sort();
        names.dedup();
        let sample = self
            .sample(need, &names, state)
            .await
            .inspect_err(|error| tracing::debug!(%error, "no sample"))
            .ok();
        for column in &mut need.profile.columns {
            column.distinct = sample
                .as_ref()
                .and_then(|sample| sample.columns.get(&column.name))
                .map(|(_, distinct)| *distinct);
        }
        let rows = sample.and_then(|sample| {
            let column = |name: &String| {
                sample.columns.get(name).map(|(values, _)| (name.clone(), values.clone(), true))
            };
            RecordBatch::try_from_iter_with_nullable(
                names.iter().map(column).collect::<Option<Vec<_>>>()?,
            )
            .ok()
        });
        // With fewer matches than a handful, all that is known is that there are few.
        let share_of = |filters: &[Expr]| {
            let rows = rows.as_ref().filter(|rows| rows.num_rows() > 0)?;
            let (passed, tried) = passing_in_time(rows, filters, state)?;
            Some((
                (passed as f64).max(0.5) / tried as f64,
                passed < 5 && need.profile.rows > tried as f64,
            ))
        };
        let schema = need.snapshot.schema();
        let mut by_column: HashMap<&str, Vec<Expr>> = HashMap::new();
        for filter in &need.filters {
            if let [column] = Vec::from_iter(filter.column_refs())[..] {
                by_column.entry(&column.name).or_default().push(filter.clone());
            }
        }
        let mut conditions = Vec::new();
        for column in &need.profile.columns {
            let Some(alone) = by_column.get(column.name.as_str()) else { continue };
            let Ok(field) = schema.field_with_name(&column.name) else { continue };
            let key =
                (Expr::Column(Column::new_unqualified(&column.name)), field.data_type().clone());
            let filter = key_filter(alone, &[key]);
            let Some(Some(values)) = filter.boxes.as_ref().and_then(|boxes| boxes.first()?.first())
            else {
                continue;
            };
            let by_count = values.spans().len() as f64
                / column.distinct.unwrap_or(need.profile.rows / 10.0).max(1.0);
            let share = match share_of(&filter.used) {
                Some((share, true)) if values.is_points() => share.min(by_count),
                Some((share, _)) => share,
                None if values.is_points() => by_count.min(1.0),
                None => FILTER_SHARE,
            };
            conditions.push(Condition {
                column: column.name.clone(),
                equality: values.is_points(),
                share,
            });
        }
        let narrowest = conditions
            .iter()
            .map(|condition| condition.share)
            .fold(need.profile.unpruned.max(1e-9), f64::min);
        let measured = if need.filters.is_empty() { None } else { share_of(&need.filters) };
        need.profile.share = measured.map_or(need.profile.share, |(share, _)| share).min(narrowest);
        need.profile.conditions = conditions;
    }

    async fn sample(&self, need: &Need, names: &[String], state: &SessionState) -> Result<Sample> {
        let snapshot = &*need.snapshot;
        let bytes = need.profile.bytes;
        let schema = need.snapshot.schema();
        let location = &snapshot.definition().location;
        let lacks = |sample: &Sample, name: &String| {
            let wanted = schema.field_with_name(name).map(Field::data_type).ok();
            sample.columns.get(name).map(|(values, _)| values.data_type()) != wanted
        };
        let known = self
            .0
            .lock()
            .get(location)
            .filter(|sample| sample.source_bytes.abs_diff(bytes) <= bytes / 4)
            .cloned();
        let mut sample = match known {
            Some(sample) if !names.iter().any(|name| lacks(&sample, name)) => return Ok(sample),
            // Only numbered rows can be read again, to add a column.
            Some(sample)
                if sample.fingerprint == snapshot.fingerprint() && snapshot.has_row_numbers() =>
            {
                sample
            }
            _ => Sample {
                fingerprint: snapshot.fingerprint(),
                source_bytes: bytes,
                columns: HashMap::new(),
            },
        };
        let columns =
            names.iter().filter(|name| lacks(&sample, name)).map(|name| schema.index_of(name));
        let columns = columns.collect::<Result<Vec<_>, _>>()?;
        if columns.is_empty() {
            return Ok(sample);
        }
        let rows = read(snapshot, columns, state).await?;
        for (field, values) in rows.schema_ref().fields().iter().zip(rows.columns()) {
            // Through the compact type and back, so that the sample holds no page of the source.
            let values =
                cast(&cast(values, &key::compact_type(field.data_type()))?, field.data_type())?;
            let distinct = distinct_values(&values, need.profile.rows).unwrap_or(need.profile.rows);
            sample.columns.insert(field.name().clone(), (values, distinct));
        }
        let mut all = self.0.lock();
        all.insert(location.clone(), sample.clone());
        let columns = all.values().flat_map(|sample| sample.columns.values());
        if columns.map(|(values, _)| values.get_array_memory_size()).sum::<usize>() > MOST_BYTES {
            all.clear();
        }
        Ok(sample)
    }
}

async fn read(
    snapshot: &dyn Snapshot,
    columns: Vec<usize>,
    state: &SessionState,
) -> Result<RecordBatch> {
    let schema: Arc<Schema> = Arc::new(snapshot.schema().project(&columns)?);
    let files = snapshot.files().len();
    let mut picks: Vec<(usize, Option<std::ops::Range<u64>>)> = Vec::new();
    for stretch in (0..STRETCHES).filter(|_| files > 0) {
        let place = (2 * stretch + 1) * files;
        let file = place / (2 * STRETCHES);
        let within = place % (2 * STRETCHES);
        let groups = snapshot.row_groups(file).await?;
        let group = groups.get(within * groups.len() / (2 * STRETCHES));
        picks.push((
            file,
            group.map(|rows| rows.start..rows.end.min(rows.start + STRETCH_ROWS as u64)),
        ));
    }
    picks.dedup();
    let mut batches = Vec::new();
    for (file, rows) in picks {
        let files = Some(vec![FilePick { file, rows: rows.map(|rows| vec![rows]) }]);
        let request = ScanRequest { columns: columns.clone(), files, ..ScanRequest::default() };
        let mut stream = execute_stream(snapshot.scan(state, request).await?, state.task_ctx())?;
        let mut wanted = STRETCH_ROWS;
        while wanted > 0
            && let Some(batch) = stream.try_next().await?
        {
            batches.push(batch.slice(0, wanted.min(batch.num_rows())));
            wanted -= wanted.min(batch.num_rows());
        }
    }
    Ok(concat_batches(&schema, &batches)?)
}

/// How many rows pass all the filters, and how many were tried.
///
/// A filter may be very costly on rows that its query never gives it. So the rows are tried in
/// growing lots, for as long as the time lasts.
fn passing_in_time(
    rows: &RecordBatch,
    filters: &[Expr],
    state: &SessionState,
) -> Option<(usize, usize)> {
    let schema = DFSchema::try_from(rows.schema()).ok()?;
    let steady = filters.iter().filter(|filter| !filter.is_volatile());
    let filters: Vec<_> = steady
        .filter_map(|filter| state.create_physical_expr(filter.clone(), &schema).ok())
        .collect();

    let start = Instant::now();
    let mut passed = 0;
    let mut tried = 0;
    while tried < rows.num_rows() && start.elapsed() < FILTER_TIME {
        let lot = rows.slice(tried, (3 * tried).max(FIRST_LOT).min(rows.num_rows() - tried));
        passed += with_time_limit(FILTER_TIME, || passing(&lot, &filters))?;
        tried += lot.num_rows();
    }
    (tried > 0).then_some((passed, tried))
}

/// How many rows pass all the filters. One that cannot be run here is taken to keep every row.
fn passing(rows: &RecordBatch, filters: &[PhysicalExprRef]) -> Option<usize> {
    let run = |filter: &PhysicalExprRef| -> Option<BooleanArray> {
        let passed = filter.evaluate(rows).ok()?;
        passed.into_array(rows.num_rows()).ok()?.as_boolean_opt().cloned()
    };
    let mut results = filters.iter().filter_map(run);
    let first = results.next()?;
    Some(results.try_fold(first, |all, passed| and(&all, &passed)).ok()?.true_count())
}

/// Chao's estimate, from how many values were seen once and how many twice. Equal neighbours count
/// as one sighting, since a clustered column would otherwise seem to have few values.
fn distinct_values(values: &ArrayRef, total_rows: f64) -> Result<f64> {
    let keys = key::encode(std::slice::from_ref(values))?;
    let mut sightings: Vec<_> = keys.iter().collect();
    sightings.dedup();
    let most = total_rows * sightings.len() as f64 / values.len().max(1) as f64;
    sightings.sort_unstable();
    let counts: Vec<_> = sightings.chunk_by(|a, b| a == b).map(<[_]>::len).collect();
    let seen = |times: usize| counts.iter().filter(|&&count| count == times).count() as f64;
    let unseen = if seen(1) == 0.0 { 0.0 } else { seen(1).powi(2) / (2.0 * seen(2)) };
    Ok((counts.len() as f64 + unseen).min(most).max(1.0))
}
