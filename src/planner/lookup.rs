//! Answers `SELECT columns FROM t WHERE key = $1 [AND key = $2 ...]` straight from an index, with
//! no plan.
//!
//! It keeps nothing between runs but the query's shape, so each run sees the files and the indexes
//! as they are then.

use std::sync::Arc;

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, ExprSchemable, LogicalPlan, Operator};
use futures::TryStreamExt;

use super::scans::snapshot_read_by;
use super::{PlanOptions, Planner};
use crate::error::Result;
use crate::index::key::{cast_keeps_order, encode_value};
use crate::index::ranges::{KeyRanges, Selector, Span};
use crate::index::{RunScan, Version};
use crate::kind::Candidate;
use crate::kind::predicate::exact;
use crate::source::Snapshot;

/// A larger result is streamed, by the planner's route.
const MOST_ROWS: usize = 16_384;

pub struct Lookup {
    /// The source's schema when the query was bound.
    source_schema: SchemaRef,
    /// Each a column of the source, and the parameter that it equals.
    equalities: Vec<(usize, usize)>,
    columns: Vec<usize>,
    schema: SchemaRef,
}

/// The lookup that a plan is, so far as it goes.
fn trace(plan: &LogicalPlan) -> Option<Lookup> {
    let column_of = |expr: &Expr, input: &LogicalPlan, traced: &Lookup| match expr
        .clone()
        .unalias_nested()
        .data
    {
        Expr::Column(column) => {
            Some(traced.columns[input.schema().maybe_index_of_column(&column)?])
        }
        _ => None,
    };
    match plan {
        LogicalPlan::TableScan(scan) if scan.filters.is_empty() && scan.fetch.is_none() => {
            let snapshot = snapshot_read_by(scan)?;
            let columns = scan
                .projection
                .clone()
                .unwrap_or_else(|| (0..snapshot.schema().fields().len()).collect());
            let schema = snapshot.schema();
            Some(Lookup { source_schema: schema.clone(), equalities: Vec::new(), columns, schema })
        }
        LogicalPlan::SubqueryAlias(alias) => trace(&alias.input),
        LogicalPlan::Projection(projection) => {
            let traced = trace(&projection.input)?;
            let columns = projection
                .expr
                .iter()
                .map(|expr| column_of(expr, &projection.input, &traced))
                .collect::<Option<_>>()?;
            Some(Lookup { columns, ..traced })
        }
        LogicalPlan::Filter(filter) => {
            let mut traced = trace(&filter.input)?;
            for condition in split_conjunction(&filter.predicate) {
                let Expr::BinaryExpr(BinaryExpr { left, op: Operator::Eq, right }) = condition
                else {
                    return None;
                };
                let side = |expr: &'_ Expr| unwidened(expr, &filter.input).clone();
                let (column, parameter) = match (side(left), side(right)) {
                    (column, Expr::Placeholder(parameter))
                    | (Expr::Placeholder(parameter), column) => (column, parameter),
                    _ => return None,
                };
                let number =
                    parameter.id.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)?;
                traced.equalities.push((column_of(&column, &filter.input, &traced)?, number));
            }
            Some(traced)
        }
        _ => None,
    }
}

/// An expression without a cast that changes no value.
fn unwidened<'a>(expr: &'a Expr, input: &LogicalPlan) -> &'a Expr {
    match expr {
        Expr::Cast(cast)
            if cast
                .expr
                .get_type(input.schema())
                .is_ok_and(|from| cast_keeps_order(&from, cast.field.data_type())) =>
        {
            &cast.expr
        }
        _ => expr,
    }
}

impl Lookup {
    /// For a plan that is not optimized, and still has its placeholders.
    pub fn of(plan: &LogicalPlan) -> Option<Self> {
        let lookup = trace(plan).filter(|lookup| !lookup.equalities.is_empty())?;
        Some(Self { schema: plan.schema().inner().clone(), ..lookup })
    }

    /// The wanted key, if the equalities are on just the index's first keys.
    fn key(&self, index: &Candidate, parameters: &[ScalarValue]) -> Option<KeyRanges> {
        let Version { format, layout, .. } = &*index.version;
        let mut key = Vec::new();
        // An index may have one column as two keys, so each equality is crossed off as it is used.
        let mut untested = self.equalities.clone();
        for &stored in format
            .keys
            .get(..self.equalities.len())
            .filter(|_| format.sorted && layout.copies_rows())?
        {
            let position = untested
                .iter()
                .position(|(column, _)| index.changes.stored[*column] == Some(stored))?;
            let (_, parameter) = untested.swap_remove(position);
            let value = parameters.get(parameter).filter(|value| !value.is_null())?;
            let key_type = format.schema.field(stored).data_type();
            // A NaN may come in any spelling, and nested values compare by rules of their own.
            let value = exact(value, key_type)
                .filter(|_| !key_type.is_floating() && !key_type.is_nested())?;
            key.append(&mut encode_value(&value).ok()?);
        }
        Some(KeyRanges::new(vec![Span::point(key)], self.equalities.len()))
    }
}

impl Planner {
    /// The rows, or `None` if the query has to be planned after all.
    pub async fn look_up(
        &self,
        lookup: &Lookup,
        snapshot: &dyn Snapshot,
        parameters: &[ScalarValue],
        options: PlanOptions,
    ) -> Result<Option<Vec<RecordBatch>>> {
        if !options.enabled || snapshot.schema() != lookup.source_schema {
            return Ok(None);
        }
        let Ok(listing) = self.indexes.list().await else { return Ok(None) };
        let usable = listing
            .active()
            .filter(|version| Candidate::is_on(version, snapshot))
            .filter_map(|version| {
                let index = Candidate::new(version, snapshot, options.hybrid)
                    .ok()
                    .filter(|index| index.changes.appended.is_empty())?;
                let columns = lookup
                    .columns
                    .iter()
                    .map(|&column| index.changes.stored[column])
                    .collect::<Option<Vec<_>>>()?;
                Some((lookup.key(&index, parameters)?, columns, index))
            });
        let Some((key, columns, Candidate { version, changes })) =
            usable.min_by_key(|(.., index)| index.version.entry.runs.len())
        else {
            return Ok(None);
        };
        let selector = Arc::new(Selector::Ranges(key));
        let mut batches = Vec::new();
        let mut rows = 0;
        for run in 0..version.entry.runs.len() {
            let scan = RunScan::new(&version, run, selector.clone(), columns.clone())?;
            let mut stream =
                RunScan { schema: lookup.schema.clone(), live: changes.live_in(run), ..scan }
                    .stream();
            loop {
                match stream.try_next().await {
                    Ok(Some(batch)) if rows + batch.num_rows() <= MOST_ROWS => {
                        rows += batch.num_rows();
                        batches.push(batch);
                    }
                    Ok(None) => break,
                    _ => return Ok(None),
                }
            }
        }
        self.workload.note_use(&version);
        Ok(Some(batches))
    }
}
