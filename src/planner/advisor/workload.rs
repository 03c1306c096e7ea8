//! A bounded record of the query shapes that were run, and of how often each index was used. It
//! holds no literal value.
//!
//! A query only adds to a count. A new shape is sampled and outlined later, when the record is
//! saved or asked for.

use std::collections::HashMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::{Duration, Instant};

use chrono::{DateTime, Utc};
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::logical_expr::{Expr, LogicalPlan};
use object_store::ObjectStoreExt;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::error::{ErrorKind, Result};
use crate::index::Version;
use crate::planner::Planner;
use crate::planner::outline::Outline;
use crate::planner::scans::snapshot_read_by;
use crate::storage::Location;

const FORMAT_VERSION: u32 = 1;
const MOST_SHAPES: usize = 500;
const MOST_INDEXES: usize = 10_000;
/// The plans that wait to be outlined have at most this many expressions and files between them.
const MOST_WAITING_PARTS: usize = 500_000;
/// What a save spends on outlines. The rest wait for the next one.
const OUTLINE_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct QueryRecord {
    pub runs: u64,
    last_run_at: DateTime<Utc>,
    /// `None` until it is worked out, or if another server or an earlier run has done so.
    pub outline: Option<Arc<Outline>>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Use {
    pub scans: u64,
    pub last_used_at: DateTime<Utc>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Record {
    format_version: u32,
    pub shapes: HashMap<u64, QueryRecord>,
    /// By index id.
    pub uses: HashMap<String, Use>,
}

impl Record {
    fn add(&mut self, other: &Self) {
        for (id, shape) in &other.shapes {
            let known =
                self.shapes.entry(*id).or_insert_with(|| QueryRecord { runs: 0, ..shape.clone() });
            (known.runs, known.last_run_at) =
                (known.runs + shape.runs, known.last_run_at.max(shape.last_run_at));
            known.outline = shape.outline.clone().or(known.outline.take());
        }
        for (id, used) in &other.uses {
            let known = self.uses.entry(id.clone()).or_insert(Use { scans: 0, ..*used });
            *known = Use {
                scans: known.scans + used.scans,
                last_used_at: known.last_used_at.max(used.last_used_at),
            };
        }
        keep_latest(&mut self.shapes, MOST_SHAPES, |shape| shape.last_run_at);
        keep_latest(&mut self.uses, MOST_INDEXES, |used| used.last_used_at);
    }
}

fn keep_latest<K, V>(items: &mut HashMap<K, V>, most: usize, time: impl Fn(&V) -> DateTime<Utc>) {
    if items.len() > most {
        let mut times: Vec<_> = items.values().map(&time).collect();
        let oldest_kept = *times.select_nth_unstable(items.len() - most).1;
        items.retain(|_, item| time(item) >= oldest_kept);
    }
}

#[derive(Default)]
struct Unsaved {
    record: Record,
    waiting: Vec<(u64, LogicalPlan)>,
    waiting_parts: usize,
    /// When each shape was last outlined here. Data changes, so an outline is renewed after a day.
    outlined: HashMap<u64, DateTime<Utc>>,
}

pub struct Workload {
    file: Location,
    unsaved: Mutex<Unsaved>,
    /// Held while counts are on their way from memory to the file.
    saving: tokio::sync::Mutex<()>,
}

impl Workload {
    pub fn new(system: &Location) -> Self {
        Self {
            file: system.join("workload.json"),
            unsaved: Mutex::default(),
            saving: Default::default(),
        }
    }

    pub fn note_use(&self, version: &Version) {
        let uses = &mut self.unsaved.lock().record.uses;
        let last_used_at = Utc::now();
        match uses.get_mut(&version.entry.index_id) {
            Some(used) => *used = Use { scans: used.scans + 1, last_used_at },
            None => {
                uses.insert(version.entry.index_id.clone(), Use { scans: 1, last_used_at });
            }
        }
    }

    pub fn note_query(&self, plan: &LogicalPlan) {
        let Some((id, parts)) = shape_of(plan) else { return };
        let unsaved = &mut *self.unsaved.lock();
        let now = Utc::now();
        let shape = unsaved.record.shapes.entry(id).or_insert(QueryRecord {
            runs: 0,
            last_run_at: now,
            outline: None,
        });
        (shape.runs, shape.last_run_at) = (shape.runs + 1, now);
        let is_due = unsaved.outlined.get(&id).is_none_or(|at| (now - *at).num_days() > 0);
        if is_due
            && unsaved.waiting.len() < MOST_SHAPES
            && unsaved.waiting_parts + parts <= MOST_WAITING_PARTS
        {
            unsaved.outlined.insert(id, now);
            unsaved.waiting.push((id, plan.clone()));
            unsaved.waiting_parts += parts;
            keep_latest(&mut unsaved.outlined, MOST_SHAPES, |at| *at);
        }
        keep_latest(&mut unsaved.record.shapes, MOST_SHAPES, |shape| shape.last_run_at);
    }

    /// The stored record. One that is damaged counts as empty, since it is only a guide; one that
    /// is newer is refused.
    async fn stored(&self) -> Result<Record> {
        let bytes = match self.file.store().get(self.file.path()).await {
            Err(object_store::Error::NotFound { .. }) => return Ok(Record::default()),
            found => found?.bytes().await?,
        };
        let json: serde_json::Value = serde_json::from_slice(&bytes).unwrap_or_default();
        if let Some(version) =
            json["format_version"].as_u64().filter(|&version| version > FORMAT_VERSION.into())
        {
            return Err(ErrorKind::FeatureNotSupported
                .error(format!("{} has the newer format version {version}", self.file)));
        }
        Ok(serde_json::from_slice(&bytes).unwrap_or_default())
    }

    /// What all servers have saved, with what this one has not yet. Shapes may lack their outlines.
    pub async fn record(&self) -> Result<Record> {
        let _saving = self.saving.lock().await;
        let mut record = self.stored().await?;
        record.add(&self.unsaved.lock().record);
        Ok(record)
    }
}

impl Planner {
    /// Works out the outlines that are waiting, but begins none after `time` has passed. A query
    /// whose files are gone gets none.
    pub(super) async fn outline_new_shapes(&self, time: Duration) {
        let _saving = self.workload.saving.lock().await;
        let start = Instant::now();
        loop {
            // Upkeep and the wait for a signal share this thread.
            tokio::task::yield_now().await;
            if start.elapsed() > time {
                return;
            }
            let Some((id, plan)) = self.workload.unsaved.lock().waiting.pop() else { break };
            let outline = self.outline_for_advice(&plan, &self.state).await.ok().map(Arc::new);
            let shapes = &mut self.workload.unsaved.lock().record.shapes;
            shapes
                .entry(id)
                .or_insert(QueryRecord { runs: 0, last_run_at: Utc::now(), outline: None })
                .outline = outline;
        }
        self.workload.unsaved.lock().waiting_parts = 0;
    }

    /// Adds this server's counts to the file. Two servers that save at the same instant may lose a
    /// few counts.
    pub async fn save_workload(&self) -> Result<()> {
        self.outline_new_shapes(OUTLINE_TIME).await;
        let Workload { file, unsaved, saving } = &self.workload;
        let _saving = saving.lock().await;
        let new = std::mem::take(&mut unsaved.lock().record);
        if new.shapes.is_empty() && new.uses.is_empty() {
            return Ok(());
        }
        let saved = async {
            let mut record =
                Record { format_version: FORMAT_VERSION, ..self.workload.stored().await? };
            record.add(&new);
            let bytes = serde_json::to_vec(&record)
                .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
            file.store().put(file.path(), bytes.into()).await?;
            Ok(())
        };
        saved.await.inspect_err(|_| unsaved.lock().record.add(&new))
    }
}

/// A hash of all but a plan's literal values, and how large the plan is. `None` if it reads nothing
/// of the lake.
fn shape_of(plan: &LogicalPlan) -> Option<(u64, usize)> {
    let mut hasher = DefaultHasher::new();
    let mut parts = 0;
    let mut reads_lake = false;
    let walked = plan.apply_with_subqueries(|node| {
        std::mem::discriminant(node).hash(&mut hasher);
        match node {
            LogicalPlan::TableScan(scan) => {
                if let Some(snapshot) = snapshot_read_by(scan) {
                    (&snapshot.definition().location, &scan.projection).hash(&mut hasher);
                    (reads_lake, parts) = (true, parts + snapshot.files().len() / 10);
                }
            }
            LogicalPlan::Join(join) => join.join_type.hash(&mut hasher),
            _ => {}
        }
        node.apply_expressions(|expr| {
            expr.apply(|expr| {
                parts += 1;
                match expr {
                    Expr::Literal(..) => {}
                    // The name of a computed column spells out its literals.
                    Expr::Column(column) => column.name.split('(').next().hash(&mut hasher),
                    Expr::BinaryExpr(binary) => binary.op.hash(&mut hasher),
                    Expr::ScalarFunction(call) => call.name().hash(&mut hasher),
                    other => std::mem::discriminant(other).hash(&mut hasher),
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    });
    (walked.is_ok() && reads_lake).then(|| (hasher.finish(), parts))
}
