//! Reads one run of an index.

use std::fmt;
use std::future::ready;
use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::compute::filter_record_batch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::EquivalenceProperties;
use datafusion::physical_plan::coop::make_cooperative;
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricBuilder, MetricsSet,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, PlanProperties, StatisticsArgs,
};
use futures::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};

use super::key_bits::KeyBits;
use super::{KeyOrder, KeySet};
use crate::index::ranges::Selector;
use crate::index::{LiveFiles, RunScan, Share, Version};

/// What one partition reads.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ScanPart {
    pub selector: Arc<Selector>,
    /// Which of how many equal parts of the selected granules.
    pub share: (usize, usize),
}

#[derive(Debug, Clone)]
pub struct IndexScan {
    pub version: Arc<Version>,
    pub run: usize,
    pub parts: Vec<ScanPart>,
    /// Positions in the index's format.
    pub columns: Vec<usize>,
    pub schema: SchemaRef,
    pub live: Option<Arc<LiveFiles>>,
    pub order: KeyOrder,
    /// Rows whose first key is missing from any of these may be left out.
    pub probes: Vec<Arc<KeySet>>,
    pub estimated_rows: usize,
}

#[derive(Debug)]
pub struct IndexScanExec {
    pub scan: IndexScan,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl IndexScanExec {
    pub fn new(scan: IndexScan) -> Result<Self> {
        let properties = scan
            .order
            .properties(EquivalenceProperties::new(scan.schema.clone()), scan.parts.len())?;
        Ok(Self { scan, properties, metrics: ExecutionPlanMetricsSet::new() })
    }

    fn buckets_read(&self) -> usize {
        let bounds = &self.scan.version.bounds[self.scan.run];
        let mut buckets: Vec<_> = self
            .scan
            .parts
            .iter()
            .flat_map(|part| bounds.select(&part.selector))
            .flatten()
            .collect();
        buckets.sort_unstable();
        buckets.dedup();
        buckets.len()
    }
}

impl IndexScan {
    /// The selector, narrowed by the probes that are complete by now, and the sets that its rows
    /// are still to be tested by.
    fn probed(&self, mut selector: Arc<Selector>) -> Result<(Arc<Selector>, Vec<Arc<KeyBits>>)> {
        let mut tests = Vec::new();
        for keys in &self.probes {
            if let (Selector::Ranges(ranges), Some(probe)) =
                (&*selector, keys.probe(&self.version)?)
            {
                selector = Arc::new(Selector::Ranges(ranges.intersect(&probe.ranges)));
                tests.extend(probe.bits);
            }
        }
        Ok((selector, tests))
    }
}

impl DisplayAs for IndexScanExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let IndexScan { version, run, schema, .. } = &self.scan;
        let runs = &version.entry.runs;
        write!(
            f,
            "IndexScanExec: index={}, buckets={}/{}",
            version.name(),
            self.buckets_read(),
            runs[*run].buckets.len()
        )?;
        if runs.len() > 1 {
            write!(f, ", run={}/{}", run + 1, runs.len())?;
        }
        let names: Vec<_> = schema.fields().iter().map(|field| field.name().as_str()).collect();
        write!(f, ", columns=[{}], partitions={}", names.join(", "), self.scan.parts.len())?;
        let notes = [
            (self.scan.live.is_some(), ", without deleted files"),
            (self.scan.order.descending, ", backward"),
            (!self.scan.probes.is_empty(), ", probed by join keys"),
        ];
        notes.iter().filter(|(applies, _)| *applies).try_for_each(|(_, note)| f.write_str(note))
    }
}

impl ExecutionPlan for IndexScanExec {
    fn name(&self) -> &str {
        "IndexScanExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        Vec::new()
    }

    fn apply_expressions(&self, _: super::ExprVisitor) -> Result<TreeNodeRecursion> {
        Ok(TreeNodeRecursion::Continue)
    }

    fn with_new_children(
        self: Arc<Self>,
        _: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(self)
    }

    fn execute(&self, partition: usize, _: Arc<TaskContext>) -> Result<SendableRecordBatchStream> {
        let scan = self.scan.clone();
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let bytes_read = MetricBuilder::new(&self.metrics).counter("bytes_scanned", partition);
        // A hash join first polls this side when its other side is whole, so the probes are read at
        // the first poll.
        let start = async move {
            let ScanPart { selector, share: (part, parts) } = scan.parts[partition].clone();
            // One partition may find a probe complete that another did not, so shares are cut
            // before probing.
            let share = (parts > 1).then(|| Share { of: selector.clone(), part, parts });
            let (selector, tests) = scan.probed(selector)?;
            let key = scan.columns.iter().position(|&column| column == scan.version.format.keys[0]);
            let tested = move |batch: crate::error::Result<RecordBatch>| -> Result<RecordBatch> {
                let Some(key) = key else { return Ok(batch?) };
                tests.iter().try_fold(batch?, |batch, bits| {
                    Ok(filter_record_batch(&batch, &bits.holds(batch.column(key))?)?)
                })
            };
            let IndexScan { version, run, columns, schema, live, order, .. } = scan;
            let reverse = order.descending;
            let rows = RunScan {
                version,
                run,
                selector,
                only_bucket: None,
                share,
                columns,
                schema,
                live,
                reverse,
                bytes_read,
            };
            Result::<_>::Ok(
                rows.stream().map(tested).try_filter(|batch| ready(batch.num_rows() > 0)),
            )
        };
        let batches = stream::once(start)
            .try_flatten()
            .inspect_ok(move |batch| baseline.record_output(batch.num_rows()));
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(
            self.schema(),
            batches.boxed(),
        ))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        args: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        let rows = self.scan.estimated_rows / args.partition().map_or(1, |_| self.scan.parts.len());
        Ok(super::estimated(&self.scan.schema, rows))
    }
}
