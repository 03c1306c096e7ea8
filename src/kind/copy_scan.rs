//! Serves a scan from an index that holds a copy of its columns: the runs, less the rows of deleted
//! files, and the appended files from the source. This is hybrid scan.

use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::{DFSchema, ScalarValue};
use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::utils::conjunction;
use datafusion::physical_expr::LexOrdering;
use datafusion::physical_plan::coalesce_partitions::CoalescePartitionsExec;
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::repartition::RepartitionExec;
use datafusion::physical_plan::sorts::sort::SortExec;
use datafusion::physical_plan::{ExecutionPlan, Partitioning};
use futures::future::BoxFuture;

use super::predicate::exact;
use super::{Access, Candidate, Estimate, Need, Ordered, Usage, cost};
use crate::error::{ErrorKind, Result};
use crate::exec::{
    BucketUnionExec, IndexScan, IndexScanExec, KeyOrder, ScanPart, SealedExec, sort_exprs,
};
use crate::index::Extent;
use crate::index::key::encode_value;
use crate::index::ranges::{End, KeyRanges, Selector, Span};
use crate::source::{ScanRequest, Snapshot};

/// Fewer rows than this are not worth a second thread.
const ROWS_FOR_ONE_THREAD: f64 = 32_768.0;

#[derive(Debug)]
pub struct CopyScan {
    index: Candidate,
    snapshot: Arc<dyn Snapshot>,
    /// The scan's columns in the snapshot, and in the index.
    source_columns: Vec<usize>,
    stored_columns: Vec<usize>,
    filters: Vec<Expr>,
    key_filters: Vec<Expr>,
    selector: Arc<Selector>,
    extent: Extent,
    pub estimate: Estimate,
}

impl CopyScan {
    /// `key_filters` are those that the selector was made from.
    pub async fn new(
        index: Candidate,
        need: &Need,
        stored_columns: Vec<usize>,
        selector: Selector,
        key_filters: Vec<Expr>,
    ) -> Result<Self> {
        let extent = index.version.extent(&selector).await?;
        let share = extent.rows / index.version.stored_rows().max(1.0);
        let estimate = Estimate {
            fixed: index.appended_cost(need),
            rows_read: extent.rows_read,
            per_row: cost::index_row(
                stored_columns.iter().map(|&column| index.version.width(column)),
            ),
            rows: need.profile.rows * share,
            narrows: !key_filters.is_empty(),
            sorted: None,
        };
        let snapshot = need.snapshot.clone();
        let source_columns = need.columns.clone();
        let filters = need.filters.clone();
        Ok(Self {
            index,
            snapshot,
            source_columns,
            stored_columns,
            filters,
            key_filters,
            selector: Arc::new(selector),
            extent,
            estimate,
        })
    }

    /// Where the first keys are among the scan's columns, as far as they all are.
    fn key_positions(&self) -> Vec<usize> {
        let format = &self.index.version.format;
        let keys = format
            .keys
            .iter()
            .take_while(|&&key| format.sorted && !format.schema.field(key).data_type().is_nested());
        keys.map_while(|key| self.stored_columns.iter().position(|column| column == key)).collect()
    }

    /// One range of the first key for each partition.
    fn range_parts(&self, order: &Ordered) -> Result<Vec<ScanPart>> {
        let Selector::Ranges(ranges) = &*self.selector else { return Err(unordered()) };
        let format = &self.index.version.format;
        let encode = |split| {
            encode_value(
                &exact(split, format.schema.field(format.keys[0]).data_type())
                    .ok_or_else(unordered)?,
            )
        };
        let cuts = order.splits.iter().map(encode).collect::<Result<Vec<_>>>()?;
        let part = |number: usize| {
            let start = if number == 0 { Some(Vec::new()) } else { cuts.get(number - 1).cloned() };
            let span = start.map(|start| {
                Span::new(start, cuts.get(number).cloned().map_or(End::Open, End::Before))
            });
            let selector =
                Selector::Ranges(ranges.intersect(&KeyRanges::new(span.into_iter().collect(), 1)));
            ScanPart { selector: Arc::new(selector), share: (0, 1) }
        };
        Ok((0..order.partitions).map(part).collect())
    }

    /// The rows of appended files. Where an order is needed, only these are sorted.
    async fn appended(
        &self,
        state: &SessionState,
        schema: &SchemaRef,
        order: &KeyOrder,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        let request = ScanRequest {
            columns: self.source_columns.clone(),
            filters: self.filters.clone(),
            files: Some(self.index.appended_files()),
            ..ScanRequest::default()
        };
        let mut plan = self.snapshot.scan(state, request).await?;
        if let Some(filter) = conjunction(self.key_filters.clone()) {
            let filter =
                state.create_physical_expr(filter, &DFSchema::try_from(schema.clone())?)?;
            plan = Arc::new(FilterExec::try_new(filter, plan)?);
        }
        let Some(ordering) =
            LexOrdering::new(sort_exprs(schema, &order.columns, order.descending)?)
        else {
            return Ok(plan);
        };
        plan = match order.ranges(schema)?.ok_or_else(unordered)? {
            ranges if ranges.partition_count() == 1 => Arc::new(CoalescePartitionsExec::new(plan)),
            ranges => Arc::new(RepartitionExec::try_new(plan, Partitioning::Range(ranges))?),
        };
        Ok(Arc::new(SortExec::new(ordering, plan).with_preserve_partitioning(true)))
    }
}

fn unordered() -> crate::error::Error {
    ErrorKind::Internal.error("an index was asked for an order that it does not have")
}

impl Access for CopyScan {
    fn plan<'a>(
        &'a self,
        state: &'a SessionState,
        usage: &'a Usage,
    ) -> BoxFuture<'a, Result<Arc<dyn ExecutionPlan>>> {
        Box::pin(async move {
            let Candidate { version, changes } = &self.index;
            let schema = Arc::new(self.snapshot.schema().project(&self.source_columns)?);
            let one_input = version.entry.runs.len() == 1 && changes.appended.is_empty();
            let (parts, order) = match &usage.order {
                Some(order) => {
                    let keys = self.key_positions();
                    let columns = if one_input {
                        &keys
                    } else {
                        keys.get(..order.depth).ok_or_else(unordered)?
                    }
                    .to_vec();
                    (
                        self.range_parts(order)?,
                        KeyOrder {
                            columns,
                            descending: order.descending,
                            splits: Some(order.splits.clone()),
                        },
                    )
                }
                None => {
                    let count = if self.extent.rows_read <= ROWS_FOR_ONE_THREAD {
                        1
                    } else {
                        state.config().target_partitions()
                    };
                    let parts = (0..count)
                        .map(|part| ScanPart {
                            selector: self.selector.clone(),
                            share: (part, count),
                        })
                        .collect();
                    let columns =
                        if one_input && count == 1 { self.key_positions() } else { Vec::new() };
                    (parts, KeyOrder { columns, ..KeyOrder::default() })
                }
            };
            let estimated_rows = self.estimate.rows.ceil() as usize;
            let mut inputs: Vec<Arc<dyn ExecutionPlan>> = Vec::new();
            for run in 0..version.entry.runs.len() {
                inputs.push(Arc::new(IndexScanExec::new(IndexScan {
                    version: version.clone(),
                    run,
                    parts: parts.clone(),
                    columns: self.stored_columns.clone(),
                    schema: schema.clone(),
                    live: changes.live_in(run),
                    order: order.clone(),
                    probes: usage.probes.clone(),
                    estimated_rows: estimated_rows / version.entry.runs.len(),
                })?));
            }
            if !changes.appended.is_empty() {
                inputs.push(self.appended(state, &schema, &order).await?);
            }
            let plan = if one_input {
                inputs.remove(0)
            } else {
                Arc::new(BucketUnionExec::new(inputs, schema, order, parts.len())?)
            };
            Ok(Arc::new(SealedExec { plan, estimated_rows }) as _)
        })
    }

    fn split_points(&self, parts: usize) -> BoxFuture<'_, Result<Vec<ScalarValue>>> {
        Box::pin(async move {
            match &*self.selector {
                Selector::Ranges(ranges) => self.index.version.split_points(ranges, parts).await,
                Selector::Boxes(_) => Ok(Vec::new()),
            }
        })
    }
}
