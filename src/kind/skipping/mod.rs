//! Small sketches of each source file, and of each row group in Parquet, that tell which of them a
//! filter can skip.
//!
//! A bucket has a row for each such unit: one sketch for each key, the unit's row count, its file
//! id and its first row. The count leaves out deleted rows, so it does not tell where the unit
//! ends.

mod bloom;
mod build;
mod sketch;

use std::collections::BTreeMap;
use std::sync::Arc;

use datafusion::arrow::array::AsArray;
use datafusion::arrow::datatypes::{DataType, Field, Int64Type, Schema, SchemaRef, UInt32Type};
use datafusion::execution::SessionState;
use futures::TryStreamExt;
use futures::future::BoxFuture;

use self::sketch::{Role, Sketches, Wanted};
use super::picks::{PickedScan, Picks};
use super::{Candidate, Design, Estimate, Kind, Need, Offer, ScanProfile, WhyNot, cost};
use crate::error::{ErrorKind, Result};
use crate::index::bucket::Format;
use crate::index::build::{Rows, SourceRows};
use crate::index::ranges::{KeyRanges, Selector};
use crate::index::{Definition, KeyDefinition, Layout, RunScan, Version};

/// About how many rows a row group has, where nothing better is known.
const GROUP_ROWS: f64 = 250_000.0;

/// An estimate of the cost of testing the sketches of one file or row group.
const UNIT_TESTED: f64 = 100.0;

/// The kind `skipping`.
#[derive(Debug)]
pub struct Skipping;

fn roles(definition: &Definition) -> Result<Vec<Role>> {
    definition.keys.iter().map(|key| Role::named(key.role.as_deref().unwrap_or_default())).collect()
}

impl Layout for Skipping {
    fn name(&self) -> &'static str {
        "skipping"
    }

    fn key_roles(&self) -> &'static [&'static str] {
        &Role::NAMES
    }

    fn copies_rows(&self) -> bool {
        false
    }

    fn format(
        &self,
        definition: &Definition,
        row_schema: &SchemaRef,
        keys: &[usize],
    ) -> Result<Format> {
        let mut fields = Vec::new();
        for (number, (role, &key)) in roles(definition)?.into_iter().zip(keys).enumerate() {
            let key_type = row_schema.field(key).data_type();
            if key_type.is_nested() {
                return Err(ErrorKind::DatatypeMismatch
                    .error(format!(
                        "{} cannot be sketched, since it holds more than one value",
                        definition.keys[number].text
                    ))
                    .with_hint("Sketch one field of it."));
            }
            fields.push(Field::new(format!("sketch_{number}"), role.stored_type(key_type), true));
        }
        let place =
            [("_rows", DataType::Int64), ("_file", DataType::UInt32), ("_row", DataType::Int64)];
        fields.extend(place.map(|(name, data_type)| Field::new(name, data_type, true)));
        Ok(Format {
            keys: vec![fields.len() - 2, fields.len() - 1],
            schema: Arc::new(Schema::new(fields)),
            sorted: true,
        })
    }

    fn derive(&self, definition: &Definition, source: Arc<SourceRows>) -> Result<Arc<dyn Rows>> {
        let schema =
            self.format(definition, &source.bound.schema, &source.bound.key_columns)?.schema;
        Ok(Arc::new(build::SketchRows { source, roles: roles(definition)?, schema }))
    }
}

/// One batch of a bucket, ready to be asked.
struct Units {
    /// The file id, first row and row count of each.
    places: Vec<(u32, u64, u64)>,
    sketches: Vec<Sketches>,
}

async fn load(version: &Arc<Version>, run: usize, bucket: usize) -> Result<Arc<Vec<Units>>> {
    let name = format!("{} sketches", version.entry.runs[run].buckets[bucket].file);
    if let Some(units) = version.cache.get(&name) {
        return Ok(units);
    }
    let roles = roles(&version.entry.definition)?;
    let scan = RunScan::new(
        version,
        run,
        Arc::new(Selector::Ranges(KeyRanges::all())),
        (0..roles.len() + 3).collect(),
    )?;
    let mut batches = RunScan { only_bucket: Some(bucket), ..scan }.stream();
    let mut all = Vec::new();
    let mut size = 0;
    while let Some(batch) = batches.try_next().await? {
        let [rows, first] = [0, 2]
            .map(|offset| batch.column(roles.len() + offset).as_primitive::<Int64Type>().values());
        let ids = batch.column(roles.len() + 1).as_primitive::<UInt32Type>().values();
        let places = (0..batch.num_rows())
            .map(|unit| (ids[unit], first[unit] as u64, rows[unit] as u64))
            .collect();
        let sketches: Vec<_> = roles
            .iter()
            .zip(batch.columns())
            .map(|(role, stored)| role.open(stored))
            .collect::<Result<_>>()?;
        size += sketches.iter().map(Sketches::memory_size).sum::<usize>() + 24 * batch.num_rows();
        all.push(Units { places, sketches });
    }
    let all = Arc::new(all);
    version.cache.put(name, all.clone(), size);
    Ok(all)
}

impl Kind for Skipping {
    fn offer<'a>(
        &'a self,
        index: Candidate,
        need: &'a Need,
        _: f64,
        state: &'a SessionState,
    ) -> BoxFuture<'a, Result<Result<Offer, WhyNot>>> {
        Box::pin(async move {
            let entry = &index.version.entry;
            let row_schema = index.version.entry.row_schema.0.schema();
            let mut boxes: Vec<Vec<Option<Wanted>>> = Vec::new();
            let filtered = index.key_filter(need, state).boxes;
            for columns in filtered.iter().flatten() {
                let keys =
                    roles(&entry.definition)?.into_iter().zip(&entry.key_columns).zip(columns);
                let wanted = keys.map(|((role, &key), set)| {
                    set.as_ref()
                        .map_or(Ok(None), |set| role.wanted(set, row_schema.field(key).data_type()))
                });
                boxes.push(wanted.collect::<Result<_>>()?);
            }
            if filtered.is_none() || boxes.iter().any(|columns| columns.iter().all(Option::is_none))
            {
                return Ok(Err(WhyNot::NoKeyFiltered(index.key_names())));
            }
            let mut first_rows: BTreeMap<usize, Vec<u64>> = BTreeMap::new();
            let mut rows = 0;
            let mut units = 0;
            for (run, of) in entry.runs.iter().enumerate() {
                for bucket in 0..of.buckets.len() {
                    for Units { places, sketches } in
                        load(&index.version, run, bucket).await?.iter()
                    {
                        units += places.len();
                        for (unit, &(id, first, count)) in places.iter().enumerate() {
                            let may_hold = |(sketch, wanted): (&Sketches, &Option<Wanted>)| {
                                wanted.as_ref().is_none_or(|wanted| sketch.may_hold(unit, wanted))
                            };
                            if let Some(file) = index.changes.live.position(id)
                                && boxes
                                    .iter()
                                    .any(|columns| sketches.iter().zip(columns).all(may_hold))
                            {
                                first_rows.entry(file).or_default().push(first);
                                rows += count;
                            }
                        }
                    }
                }
            }
            let mut picks = Picks::new();
            for (file, mut starts) in first_rows {
                starts.sort_unstable();
                let mut groups = need.snapshot.row_groups(file).await?;
                groups.retain(|group| {
                    !group.is_empty() && starts.binary_search(&group.start).is_ok()
                });
                picks.insert(file, groups);
            }
            let estimate = estimate(
                &need.profile,
                rows as f64 / need.profile.rows.max(1.0),
                units as f64,
                index.appended_cost(need),
            );
            let mut access =
                PickedScan::new("DataSkippingExec", &index, need, picks, entry.buckets().count());
            access.estimated_rows = rows as usize;
            Ok(Ok(Offer { estimate, access: Arc::new(access) }))
        })
    }

    /// How values are spread over files is not known, so only a Bloom filter on scattered values
    /// can be judged.
    fn what_if(&self, design: &Design, scan: &ScanProfile) -> Option<Estimate> {
        let keys = design.keys.iter().filter(|key| key.role.as_deref() == Some("bloom"));
        let share = keys
            .filter_map(|key| scan.condition(&key.text))
            .filter(|condition| condition.equality)
            .map(|condition| condition.share)
            .reduce(f64::min)?;
        let units =
            (scan.files as f64).max(if scan.columnar { scan.rows / GROUP_ROWS } else { 1.0 });
        let hit = cost::at_least_once(1.0 / units, (scan.rows * share).max(1.0));
        Some(estimate(scan, (hit + bloom::FALSE_POSITIVES).min(1.0), units, 0.0))
    }

    fn propose(&self, scans: &[(&ScanProfile, Vec<Vec<String>>)]) -> Vec<Design> {
        let equalities = scans
            .iter()
            .flat_map(|(scan, _)| &scan.conditions)
            .filter(|condition| condition.equality);
        let key = |column: &str| KeyDefinition {
            role: Some("bloom".into()),
            ..KeyDefinition::column(column)
        };
        equalities
            .map(|condition| Design { keys: vec![key(&condition.column)], included: Vec::new() })
            .collect()
    }

    fn bytes_per_row(&self, design: &Design, _: &dyn Fn(&str) -> f64) -> f64 {
        (design.keys.len() * bloom::BITS_PER_VALUE) as f64 / 8.0
    }
}

fn estimate(scan: &ScanProfile, share: f64, units: f64, appended: f64) -> Estimate {
    let fixed = appended + cost::source(scan, share.min(1.0)) + units * UNIT_TESTED;
    Estimate { fixed, rows: scan.rows * share.min(1.0), narrows: true, ..Estimate::default() }
}
