//! Leaves out files and row groups that cannot hold a matching row. A filter that cannot be judged
//! leaves out nothing.

use std::ops::Range;
use std::sync::Arc;

use datafusion::arrow::array::{AsArray, RecordBatch, UInt64Array, new_null_array};
use datafusion::arrow::compute::{cast, take};
use datafusion::arrow::datatypes::{DataType, Float64Type, Schema, SchemaRef};
use datafusion::catalog::Session;
use datafusion::common::pruning::PruningStatistics;
use datafusion::common::tree_node::{Transformed, TransformedResult, TreeNode};
use datafusion::common::{Column, DFSchema, ScalarValue};
use datafusion::logical_expr::utils::split_conjunction;
use datafusion::logical_expr::{BinaryExpr, Expr, Operator};
use datafusion::physical_expr::utils::{collect_columns, reassign_expr_columns};
use datafusion::physical_expr::{PhysicalExpr, conjunction_opt};
use datafusion::physical_optimizer::pruning::{PruningPredicate, PruningPredicateBuilder};

use super::bounds::{FileBounds, GroupBounds};
use crate::error::Result;
use crate::source::file_snapshot::{Content, FileSnapshot, Origin};
use crate::source::{FilePick, Snapshot};

/// How many files' row groups are looked at for an estimate.
const SAMPLED_FILES: usize = 16;

pub(super) struct Pruner<'a> {
    snapshot: &'a FileSnapshot,
    /// Filters on values that are constant for a file, which can simply be evaluated.
    on_paths: Vec<Arc<dyn PhysicalExpr>>,
    on_rows: Vec<Arc<dyn PhysicalExpr>>,
    by_bounds: Option<Arc<PruningPredicate>>,
    /// For a float column, the range that a filter confines it to. Such a filter is false for NaN.
    floats: Vec<(usize, f64, f64)>,
}

impl<'a> Pruner<'a> {
    pub fn new(snapshot: &'a FileSnapshot, session: &dyn Session, filters: &[Expr]) -> Self {
        let mut pruner = Self {
            snapshot,
            on_paths: Vec::new(),
            on_rows: Vec::new(),
            by_bounds: None,
            floats: Vec::new(),
        };
        let schema = snapshot.schema();
        let Some(names) =
            (!filters.is_empty()).then(|| DFSchema::try_from(schema.clone()).ok()).flatten()
        else {
            return pruner;
        };
        let filters =
            filters.iter().flat_map(split_conjunction).filter(|filter| !filter.is_volatile());
        let filters: Vec<_> = filters.filter_map(|filter| unqualified(filter.clone())).collect();
        pruner.floats = float_ranges(&filters, &schema);
        for filter in filters
            .into_iter()
            .filter_map(|filter| session.create_physical_expr(filter, &names).ok())
        {
            let on_path = collect_columns(&filter)
                .iter()
                .all(|c| matches!(snapshot.columns[c.index()].origin, Origin::Path(_)));
            if on_path { pruner.on_paths.push(filter) } else { pruner.on_rows.push(filter) }
        }
        let on_rows =
            conjunction_opt(pruner.on_rows.clone()).filter(|_| snapshot.has_row_numbers());
        pruner.by_bounds = on_rows.and_then(|filter| {
            PruningPredicateBuilder::new().with_file_schema(schema).build(filter)
        });
        pruner
    }

    /// The filters that are left for the reader to prune by.
    pub fn predicate(&self, schema: &Schema) -> Option<Arc<dyn PhysicalExpr>> {
        reassign_expr_columns(conjunction_opt(self.on_rows.clone())?, schema).ok()
    }

    pub fn files(&self, mut picks: Vec<FilePick>) -> Vec<FilePick> {
        let retain = |picks: &mut Vec<FilePick>, keep: Option<Vec<bool>>| {
            let mut keep = keep.into_iter().flatten();
            picks.retain(|_| keep.next().unwrap_or(true));
        };
        for filter in &self.on_paths {
            let keep = self.evaluate(filter, &picks);
            retain(&mut picks, keep);
        }
        if let Some(predicate) = self.by_bounds.as_ref().filter(|_| !picks.is_empty()) {
            let keep = predicate.prune(&FileBounds { snapshot: self.snapshot, picks: &picks }).ok();
            retain(&mut picks, keep);
        }
        let number =
            |bound: &ScalarValue| f64::try_from(bound.cast_to(&DataType::Float64).ok()?).ok();
        picks.retain(|pick| {
            self.floats.iter().all(|&(column, low, high)| {
                match self.own_bounds(pick.file, column) {
                    Some((min, max)) => may_overlap(number(min), number(max), low, high),
                    None => true,
                }
            })
        });
        picks
    }

    fn own_bounds(&self, file: usize, column: usize) -> Option<&(ScalarValue, ScalarValue)> {
        let bounds = self.snapshot.summary(file, column)?.bounds.as_ref();
        bounds
            .filter(|(min, _)| min.data_type() == *self.snapshot.columns[column].field.data_type())
    }

    fn evaluate(&self, filter: &Arc<dyn PhysicalExpr>, picks: &[FilePick]) -> Option<Vec<bool>> {
        let used = collect_columns(filter);
        let files: UInt64Array = picks.iter().map(|pick| pick.file as u64).collect();
        let mut columns = Vec::new();
        for (position, column) in self.snapshot.columns.iter().enumerate() {
            let values = match &column.origin {
                Origin::Path(values) if used.iter().any(|used| used.index() == position) => {
                    take(values, &files, None).ok()?
                }
                _ => new_null_array(&DataType::Null, picks.len()),
            };
            columns.push((column.field.name(), values));
        }
        let batch = RecordBatch::try_from_iter(columns).ok()?;
        let verdicts = filter.evaluate(&batch).ok()?.into_array(picks.len()).ok()?;
        Some(verdicts.as_boolean_opt()?.iter().map(|verdict| verdict == Some(true)).collect())
    }

    /// The rows of the row groups that the float filters leave, which the reader cannot work out.
    /// `None` is all.
    pub async fn rows_by_float_bounds(&self, file: usize) -> Result<Option<Vec<Range<u64>>>> {
        let member = &self.snapshot.members[file];
        match &member.content {
            Content::Parquet { summary, .. }
                if !self.floats.is_empty() && summary.row_groups.len() > 1 =>
            {
                let footer = self.snapshot.footers.footer(&member.file, false).await?;
                let keep = self.by_floats(&GroupBounds {
                    snapshot: self.snapshot,
                    file,
                    summary,
                    footer: &footer,
                });
                let kept = summary
                    .row_groups
                    .iter()
                    .zip(&keep)
                    .filter(|(_, keep)| **keep)
                    .map(|(rows, _)| rows.clone());
                Ok(keep.contains(&false).then(|| kept.collect()))
            }
            _ => Ok(None),
        }
    }

    fn by_floats(&self, groups: &GroupBounds) -> Vec<bool> {
        let mut keep = vec![true; groups.num_containers()];
        for &(column, low, high) in &self.floats {
            let side = |max| cast(&groups.bounds(column, max)?, &DataType::Float64).ok();
            let (Some(mins), Some(maxes)) = (side(false), side(true)) else { continue };
            let bounds =
                mins.as_primitive::<Float64Type>().iter().zip(maxes.as_primitive::<Float64Type>());
            keep.iter_mut()
                .zip(bounds)
                .for_each(|(keep, (min, max))| *keep &= may_overlap(min, max, low, high));
        }
        keep
    }
}

/// IEEE comparison makes -0.0 equal 0.0. A writer that let NaN into one bound may have spoiled the
/// other too.
fn may_overlap(min: Option<f64>, max: Option<f64>, low: f64, high: f64) -> bool {
    min.zip(max)
        .is_none_or(|(min, max)| min.is_nan() || max.is_nan() || (min <= high && max >= low))
}

fn unqualified(filter: Expr) -> Option<Expr> {
    let strip = |expr| match expr {
        Expr::Column(column) => {
            Ok(Transformed::yes(Expr::Column(Column::new_unqualified(column.name))))
        }
        other => Ok(Transformed::no(other)),
    };
    filter.transform(strip).data().ok()
}

fn float_ranges(filters: &[Expr], schema: &SchemaRef) -> Vec<(usize, f64, f64)> {
    let comparison = |filter: &Expr| {
        let Expr::BinaryExpr(BinaryExpr { left, op, right }) = filter else { return None };
        let number = match right.as_literal()? {
            ScalarValue::Float32(number) => f64::from((*number)?),
            ScalarValue::Float64(number) => (*number)?,
            _ => return None,
        };
        let column = schema.index_of(&left.try_as_col()?.name).ok()?;
        Some((column, *op, number))
            .filter(|_| schema.field(column).data_type().is_floating() && !number.is_nan())
    };
    let comparisons: Vec<_> = filters.iter().filter_map(comparison).collect();
    let bounded_above = comparisons
        .iter()
        .filter(|(_, op, _)| matches!(op, Operator::Lt | Operator::LtEq | Operator::Eq));
    let range = |&(column, _, high): &(usize, Operator, f64)| {
        let below = comparisons.iter().filter(|(other, op, _)| {
            *other == column && matches!(op, Operator::Gt | Operator::GtEq | Operator::Eq)
        });
        (column, below.map(|(.., low)| *low).fold(f64::NEG_INFINITY, f64::max), high)
    };
    bounded_above.map(range).collect()
}

pub async fn share_after_pruning(
    snapshot: &FileSnapshot,
    session: &dyn Session,
    filters: &[Expr],
) -> Result<f64> {
    if filters.is_empty() {
        return Ok(1.0);
    }
    let pruner = Pruner::new(snapshot, session, filters);
    let kept = pruner
        .files((0..snapshot.members.len()).map(|file| FilePick { file, rows: None }).collect());
    let bytes: u64 = kept.iter().map(|pick| snapshot.members[pick.file].file.size).sum();
    let of_files =
        bytes as f64 / snapshot.files().iter().map(|file| file.size).sum::<u64>().max(1) as f64;
    if pruner.by_bounds.is_none() && pruner.floats.is_empty() {
        return Ok(of_files);
    }
    let mut read = 0;
    let mut all = 0;
    for &FilePick { file, .. } in kept.iter().step_by(kept.len().div_ceil(SAMPLED_FILES).max(1)) {
        let Content::Parquet { summary, .. } = &snapshot.members[file].content else { continue };
        let footer = snapshot.footers.footer(&snapshot.members[file].file, false).await?;
        let groups = GroupBounds { snapshot, file, summary, footer: &footer };
        let by_bounds = pruner
            .by_bounds
            .as_ref()
            .and_then(|predicate| predicate.prune(&groups).ok())
            .unwrap_or_default();
        for (at, (group, keep)) in
            footer.row_groups().iter().zip(pruner.by_floats(&groups)).enumerate()
        {
            all += group.compressed_size();
            read +=
                if keep && by_bounds.get(at) != Some(&false) { group.compressed_size() } else { 0 };
        }
    }
    Ok(if all > 0 { of_files * read as f64 / all as f64 } else { of_files })
}
