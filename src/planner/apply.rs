//! Writes a choice back into the logical plan that it was made for.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::catalog::{Session, TableProvider};
use datafusion::common::tree_node::Transformed;
use datafusion::common::{ScalarValue, internal_err};
use datafusion::datasource::{TableType, provider_as_source};
use datafusion::execution::SessionState;
use datafusion::logical_expr::{Expr, Extension, LogicalPlan};
use datafusion::physical_plan::ExecutionPlan;

use super::choose::{Choice, Method, ProbeId, ScanChoice};
use super::planned_join::{PlannedJoin, Preparation};
use super::scans::Scans;
use crate::error::Result;
use crate::exec::KeySet;
use crate::kind::predicate::exact;
use crate::kind::{Ordered, Usage};

/// From this many partitions up, DataFusion groups by more columns than the partitions are cut by
/// without a shuffle.
const LEAST_PARTITIONS: usize = 4;
const ROWS_FOR_ONE_PARTITION: f64 = 8192.0;

/// A scan that is planned already.
#[derive(Debug)]
struct Settled {
    schema: SchemaRef,
    plan: Arc<dyn ExecutionPlan>,
}

#[async_trait]
impl TableProvider for Settled {
    fn schema(&self) -> SchemaRef {
        self.schema.clone()
    }

    fn table_type(&self) -> TableType {
        TableType::Base
    }

    async fn scan(
        &self,
        _: &dyn Session,
        _: Option<&Vec<usize>>,
        _: &[Expr],
        _: Option<usize>,
    ) -> datafusion::common::Result<Arc<dyn ExecutionPlan>> {
        Ok(self.plan.clone())
    }
}

/// `positions` are those of the outline's scans in `scans`.
pub async fn apply(
    plan: LogicalPlan,
    choice: &Choice,
    scans: &Scans,
    positions: &[usize],
    state: &SessionState,
) -> Result<LogicalPlan> {
    let mut cuts: HashMap<usize, (usize, Vec<ScalarValue>)> = HashMap::new();
    let mut key_sets: HashMap<ProbeId, Arc<KeySet>> = HashMap::new();
    let mut settled = HashMap::new();
    for chosen in &choice.scans {
        let mut usage = Usage {
            order: None,
            probes: chosen
                .probes
                .iter()
                .map(|id| key_sets.entry(*id).or_default().clone())
                .collect(),
        };
        if let Some(order) = chosen.order {
            if let Entry::Vacant(entry) = cuts.entry(order.cut_group) {
                let members = choice
                    .scans
                    .iter()
                    .filter(|scan| scan.order.is_some_and(|own| own.cut_group == order.cut_group));
                entry.insert(cut(members.collect(), scans, positions, state).await?);
            }
            let (partitions, splits) = cuts[&order.cut_group].clone();
            usage.order = Some(Ordered {
                depth: order.depth,
                descending: order.descending,
                partitions,
                splits,
            });
        }
        let scan = &scans.all[positions[chosen.scan]];
        let plan = scan.offers[chosen.offer].1.access.plan(state, &usage).await?;
        settled.insert(chosen.scan, Settled { schema: scan.need.snapshot.schema(), plan });
    }

    // This walk meets scans and joins in the order in which the outline numbered them.
    let mut scan_numbers = 0..;
    let mut join_numbers = 0..;
    let applied = plan.transform_up_with_subqueries(|node| match node {
        LogicalPlan::TableScan(mut node) if scans.position_of(&node).is_some() => {
            let number = scan_numbers.next().unwrap_or_default();
            if scans.position_of(&node).as_ref() != positions.get(number) {
                return internal_err!(
                    "a plan's scans were met in another order than in its outline"
                );
            }
            if let Some(table) = settled.remove(&number) {
                node.source = provider_as_source(Arc::new(table));
            }
            Ok(Transformed::yes(LogicalPlan::TableScan(node)))
        }
        LogicalPlan::Join(join) => {
            let number = join_numbers.next().unwrap_or_default();
            let sets = key_sets
                .iter()
                .filter(|((of, _), _)| *of == number)
                .map(|((_, key), set)| (*key, set.clone()));
            let mut preparation = Preparation { splits: Vec::new(), key_sets: sets.collect() };
            preparation.key_sets.sort_by_key(|(key, _)| *key);
            let method =
                match choice.joins.iter().find(|(of, _)| *of == number).map(|(_, method)| method) {
                    Some(method @ Method::Merge { cut_group, .. }) => {
                        preparation.splits = cuts[cut_group].1.clone();
                        method
                    }
                    // Where hash joins are off, for want of memory, DataFusion picks a join that
                    // can spill.
                    Some(method) if state.config_options().optimizer.prefer_hash_join => method,
                    _ => return Ok(Transformed::no(LogicalPlan::Join(join))),
                };
            let node = Arc::new(PlannedJoin { join, how: Arc::new((method.clone(), preparation)) });
            Ok(Transformed::yes(LogicalPlan::Extension(Extension { node })))
        }
        other => Ok(Transformed::no(other)),
    });
    Ok(applied?.data)
}

/// How many partitions the scans of a group get, and the keys at which all of them are cut.
async fn cut(
    members: Vec<&ScanChoice>,
    scans: &Scans,
    positions: &[usize],
    state: &SessionState,
) -> Result<(usize, Vec<ScalarValue>)> {
    let mut offers: Vec<_> = members
        .iter()
        .map(|chosen| &scans.all[positions[chosen.scan]].offers[chosen.offer])
        .collect();
    offers.sort_by(|a, b| b.1.estimate.rows_read.total_cmp(&a.1.estimate.rows_read));
    let threads = state.config().target_partitions();
    let largest = &offers[0].1;
    if threads == 1 || offers.len() == 1 && largest.estimate.rows <= ROWS_FOR_ONE_PARTITION {
        return Ok((1, Vec::new()));
    }
    // With fewer partitions than threads, DataFusion would deal the rows out again below a filter.
    let partitions = threads.max(LEAST_PARTITIONS);
    let mut splits = largest.access.split_points(partitions).await?;
    for format in offers.iter().map(|(index, _)| &index.version.format) {
        splits.retain(|split| {
            exact(split, format.schema.field(format.keys[0]).data_type()).is_some()
        });
    }
    Ok((partitions, splits))
}
