//! Hands the keys on a hash join's build side to the index scans on its other side, which then read only those keys.
//!
//! Nothing waits. A scan that starts before the set is complete, or finds it too large, reads what it would have anyway.

use std::fmt;
use std::sync::Arc;

use async_stream::try_stream;
use datafusion::arrow::array::{Array, ArrayRef};
use datafusion::arrow::compute::{cast, concat};
use datafusion::arrow::datatypes::DataType;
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

use crate::index::key::compact_type;
use crate::index::ranges::KeyRanges;

const MOST_KEYS: usize = 2_000_000;
/// About what a key takes once it is a span.
const BYTES_PER_KEY: usize = 128;

#[derive(Debug, Default)]
struct Collected {
    arrays: Vec<ArrayRef>,
    keys: usize,
    overflowed: bool,
    /// Which partitions have ended. Empty until the first does.
    ended: Vec<bool>,
    reservation: Option<MemoryReservation>,
    ranges: Vec<(DataType, Arc<KeyRanges>)>,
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
        let reservation =
            set.reservation.get_or_insert_with(|| MemoryConsumer::new("join keys").register(context.memory_pool()));
        set.keys += keys.len();
        if set.keys > MOST_KEYS
            || reservation.try_grow(keys.get_array_memory_size() + keys.len() * BYTES_PER_KEY).is_err()
        {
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

    /// The keys as values of `key_type`, if the set is complete and has at most `most` of them.
    pub(super) fn ranges(&self, key_type: &DataType, most: usize) -> Result<Option<Arc<KeyRanges>>> {
        let set = &mut *self.0.lock();
        if set.overflowed || set.ended.is_empty() || set.ended.contains(&false) || set.keys / 8 > most {
            return Ok(None);
        }
        if !set.ranges.iter().any(|(known, _)| known == key_type) {
            // A value that the type cannot hold becomes NULL, and matches no key.
            let ranges = match set.arrays.is_empty() {
                true => KeyRanges::new(Vec::new(), 1),
                false => {
                    let keys = concat(&set.arrays.iter().map(AsRef::as_ref).collect::<Vec<_>>())?;
                    KeyRanges::of_values(&cast(&keys, &compact_type(key_type))?)?
                }
            };
            set.ranges.push((key_type.clone(), Arc::new(ranges)));
        }
        let ranges = set.ranges.iter().find(|(known, _)| known == key_type).map(|(_, ranges)| ranges.clone());
        Ok(ranges.filter(|ranges| ranges.spans().len() <= most))
    }
}

/// Passes its input on, and notes the keys. It gives no statistics, so DataFusion leaves it on the build side.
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

    fn with_new_children(self: Arc<Self>, mut inputs: Vec<Arc<dyn ExecutionPlan>>) -> Result<Arc<dyn ExecutionPlan>> {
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

    fn execute(&self, partition: usize, context: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let mut input = self.input.execute(partition, context.clone())?;
        let (keys, partitions) = (self.keys.clone(), self.properties().partitioning.partition_count());
        let batches = try_stream! {
            while let Some(batch) = input.try_next().await? {
                for (key, set) in &keys {
                    set.add(&key.evaluate(&batch)?.into_array(batch.num_rows())?, &context)?;
                }
                yield batch;
            }
            keys.iter().for_each(|(_, set)| set.end(partition, partitions));
        };
        Ok(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches)))
    }
}
