//! Hands the keys on a hash join's build side to the index scans on its other side, which then read
//! only those keys.
//!
//! Nothing waits. A scan that starts before the set is complete, or finds it too large, reads what
//! it would have anyway.

use std::fmt;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{Array, ArrayRef, AsArray, RecordBatch};
use datafusion::arrow::compute::{cast, concat};
use datafusion::common::Result;
use datafusion::common::config::ConfigOptions;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::execution::memory_pool::{MemoryConsumer, MemoryReservation};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::filter_pushdown::{FilterDescription, FilterPushdownPhase};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties};
use futures::TryStreamExt;
use parking_lot::Mutex;

use super::key_bits::KeyBits;
use crate::index::Version;
use crate::index::bucket::GRANULE_ROWS;
use crate::index::key::{as_integers, compact_type, conform, is_integer_like};
use crate::index::ranges::KeyRanges;

const MOST_KEYS: usize = 16_000_000;
const MOST_SPANS: usize = 1_000_000;
const MOST_BUFFERS: usize = 4;
const BYTES_PER_SPAN: usize = 128;
/// Up to so many keys are always searched for.
const FEW_KEYS: usize = 1000;
/// With more than these shares of an index's keys, a search for each or a test of each row costs
/// more than it saves.
const SEARCHED_SHARE: f64 = 0.15;
const TESTED_SHARE: f64 = 0.6;

/// The rows of an index that a set of keys leaves: those in the ranges, and if there are bits,
/// among them.
#[derive(Debug, Clone)]
pub(super) struct Probe {
    pub ranges: Arc<KeyRanges>,
    pub bits: Option<Arc<KeyBits>>,
}

#[derive(Debug, Default)]
struct Collected {
    arrays: Vec<ArrayRef>,
    keys: usize,
    overflowed: bool,
    /// Which partitions have ended. Empty until the first does.
    ended: Vec<bool>,
    reservation: Option<MemoryReservation>,
    /// By the id of the index that each was made for.
    probes: Vec<(String, Option<Probe>)>,
}

#[derive(Debug, Default)]
pub struct KeySet(Mutex<Collected>);

impl KeySet {
    fn add(&self, keys: &ArrayRef, context: &TaskContext) -> Result<()> {
        let set = &mut *self.0.lock();
        if set.overflowed {
            return Ok(());
        }
        let keys = cast(keys, &compact_type(keys.data_type()))?;
        let reservation = set.reservation.get_or_insert_with(|| {
            MemoryConsumer::new("join keys").register(context.memory_pool())
        });
        set.keys += keys.len();
        if set.keys > MOST_KEYS || reservation.try_grow(keys.get_array_memory_size()).is_err() {
            *set = Collected { overflowed: true, ..Collected::default() };
        } else {
            set.arrays.push(keys);
        }
        Ok(())
    }

    fn end(&self, partition: usize, partitions: usize) {
        let ended = &mut self.0.lock().ended;
        ended.resize(partitions, false);
        ended[partition] = true;
    }

    /// `None` if the set is not complete, or would not pay.
    pub(super) fn probe(&self, index: &Version) -> Result<Option<Probe>> {
        let set = &mut *self.0.lock();
        if set.overflowed || set.ended.is_empty() || set.ended.contains(&false) {
            return Ok(None);
        }
        if let Some((_, probe)) = set.probes.iter().find(|(id, _)| *id == index.entry.index_id) {
            return Ok(probe.clone());
        }
        let probe = set.probe(index)?;
        set.probes.push((index.entry.index_id.clone(), probe.clone()));
        Ok(probe)
    }
}

impl Collected {
    fn probe(&self, index: &Version) -> crate::error::Result<Option<Probe>> {
        let key_type = compact_type(index.format.schema.field(index.format.keys[0]).data_type());
        let reserve = |bytes| {
            self.reservation.as_ref().is_some_and(|reservation| reservation.try_grow(bytes).is_ok())
        };
        let share = |share: f64| ((index.distinct(1) * share) as usize).max(FEW_KEYS);
        let searched = |ranges| Probe { ranges: Arc::new(ranges), bits: None };
        // A value that the type cannot hold becomes NULL, and matches no key.
        let keys =
            self.arrays.iter().map(|keys| cast(keys, &key_type)).collect::<Result<Vec<_>, _>>()?;
        if keys.is_empty() {
            return Ok(Some(searched(KeyRanges::new(Vec::new(), 1))));
        }
        let granules = (index.stored_rows() as usize / GRANULE_ROWS).max(FEW_KEYS);
        let mut distinct = self.keys;
        if is_integer_like(&key_type)
            && self.keys > granules
            && let Some(bits) = KeyBits::of(
                &keys.iter().map(as_integers).collect::<crate::error::Result<Vec<_>>>()?,
                reserve,
            )
        {
            distinct = bits.count;
            if distinct > granules {
                let probe = Probe {
                    ranges: Arc::new(bits.outline(&key_type)?),
                    bits: Some(Arc::new(bits)),
                };
                return Ok((distinct <= share(TESTED_SHARE)).then_some(probe));
            }
        }
        if self.keys > MOST_SPANS.min(8 * share(SEARCHED_SHARE))
            || !reserve(distinct * BYTES_PER_SPAN)
        {
            return Ok(None);
        }
        let ranges =
            KeyRanges::of_values(&concat(&keys.iter().map(AsRef::as_ref).collect::<Vec<_>>())?)?;
        Ok((ranges.spans().len() <= share(SEARCHED_SHARE)).then(|| searched(ranges)))
    }
}

/// Passes its input on, and notes the keys. It gives no statistics, so DataFusion leaves it on the
/// build side.
#[derive(Debug)]
pub struct KeyCollectExec {
    pub input: Arc<dyn ExecutionPlan>,
    pub keys: Vec<(Arc<dyn PhysicalExpr>, Arc<KeySet>)>,
}

impl DisplayAs for KeyCollectExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let keys: Vec<_> = self.keys.iter().map(|(key, _)| key.to_string()).collect();
        write!(f, "KeyCollectExec: keys=[{}]", keys.join(", "))
    }
}

impl ExecutionPlan for KeyCollectExec {
    fn name(&self) -> &str {
        "KeyCollectExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        self.input.properties()
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.input]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false]
    }

    fn apply_expressions(&self, visit: super::ExprVisitor) -> Result<TreeNodeRecursion> {
        self.keys.iter().apply_until_stop(|(key, _)| visit(key))
    }

    fn with_new_children(
        self: Arc<Self>,
        mut inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self { input: inputs.remove(0), keys: self.keys.clone() }))
    }

    fn gather_filters_for_pushdown(
        &self,
        _: FilterPushdownPhase,
        filters: Vec<Arc<dyn PhysicalExpr>>,
        _: &ConfigOptions,
    ) -> Result<FilterDescription> {
        FilterDescription::from_children(filters, &self.children())
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let mut input = self.input.execute(partition, context.clone())?;
        let keys = self.keys.clone();
        let partitions = self.properties().partitioning.partition_count();
        let batches = try_stream! {
            while let Some(batch) = input.try_next().await? {
                for (key, set) in &keys {
                    set.add(&key.evaluate(&batch)?.into_array(batch.num_rows())?, &context)?;
                }
                yield with_few_buffers(batch)?;
            }
            keys.iter().for_each(|(_, set)| set.end(partition, partitions));
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}

/// A text column that comes out of a join lists every buffer of that join's build side. A second
/// build side would list them again for each of its batches, and hand that whole list to each batch
/// that it gives.
fn with_few_buffers(batch: RecordBatch) -> Result<RecordBatch> {
    let compacted = |column: &ArrayRef| {
        let texts = column
            .as_string_view_opt()
            .filter(|texts| texts.data_buffers().len() > MOST_BUFFERS)?;
        Some(Arc::new(texts.gc()) as ArrayRef)
    };
    let columns: Vec<_> =
        batch.columns().iter().map(|column| compacted(column).unwrap_or(column.clone())).collect();
    Ok(conform(batch.schema_ref(), &columns, batch.num_rows())?)
}
