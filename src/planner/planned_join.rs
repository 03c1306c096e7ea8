//! A join whose method is settled, and its translation into operators.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use async_trait::async_trait;
use datafusion::catalog::Session;
use datafusion::common::{DFSchema, DFSchemaRef, JoinSide, JoinType, Result, ScalarValue};
use datafusion::logical_expr::physical_planning_context::PhysicalPlanningContext;
use datafusion::logical_expr::utils::conjunction;
use datafusion::logical_expr::{
    Expr, Join, LogicalPlan, UserDefinedLogicalNode, UserDefinedLogicalNodeCore,
};
use datafusion::physical_expr::PhysicalExpr;
use datafusion::physical_plan::ExecutionPlan;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter, build_join_schema};
use datafusion::physical_plan::joins::{HashJoinExecBuilder, PartitionMode};
use datafusion::physical_planner::{ExtensionPlanner, PhysicalPlanner};

use super::choose::Method;
use crate::exec::{KeyCollectExec, KeySet, MergeJoin, MergeJoinExec};

#[derive(Debug)]
pub struct Preparation {
    /// Where the inputs of a merge join are cut.
    pub splits: Vec<ScalarValue>,
    /// Which keys of a hash join's build side are collected, and where.
    pub key_sets: Vec<(usize, Arc<KeySet>)>,
}

/// Each is equal only to itself, since it is tied to the scans below it.
#[derive(Debug)]
pub struct PlannedJoin {
    pub join: Join,
    pub how: Arc<(Method, Preparation)>,
}

impl PartialEq for PlannedJoin {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.how, &other.how)
    }
}

impl Eq for PlannedJoin {}

impl PartialOrd for PlannedJoin {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Arc::as_ptr(&self.how).partial_cmp(&Arc::as_ptr(&other.how))
    }
}

impl Hash for PlannedJoin {
    fn hash<H: Hasher>(&self, state: &mut H) {
        Arc::as_ptr(&self.how).hash(state);
    }
}

impl UserDefinedLogicalNodeCore for PlannedJoin {
    fn name(&self) -> &str {
        "PlannedJoin"
    }

    fn inputs(&self) -> Vec<&LogicalPlan> {
        vec![&self.join.left, &self.join.right]
    }

    fn schema(&self) -> &DFSchemaRef {
        &self.join.schema
    }

    fn expressions(&self) -> Vec<Expr> {
        LogicalPlan::Join(self.join.clone()).expressions()
    }

    fn fmt_for_explain(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", LogicalPlan::Join(self.join.clone()).display())
    }

    fn with_exprs_and_inputs(&self, _: Vec<Expr>, _: Vec<LogicalPlan>) -> Result<Self> {
        datafusion::common::internal_err!("a planned join cannot be changed")
    }
}

pub struct JoinPlanner;

#[async_trait]
impl ExtensionPlanner for JoinPlanner {
    async fn plan_extension(
        &self,
        planner: &dyn PhysicalPlanner,
        node: &dyn UserDefinedLogicalNode,
        _: &[&LogicalPlan],
        inputs: &[Arc<dyn ExecutionPlan>],
        session: &dyn Session,
        context: &PhysicalPlanningContext,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        let Some(PlannedJoin { join, how }) = node.as_any().downcast_ref() else { return Ok(None) };
        let physical = |expr: &Expr, schema: &DFSchema| {
            planner.create_physical_expr(expr, schema, session, context)
        };
        let (method, preparation) = &**how;
        let matched_by: Vec<usize> = match method {
            Method::Merge { keys, .. } => keys.clone(),
            Method::Hash { .. } => (0..join.on.len()).collect(),
        };
        let pair = |&key: &usize| {
            Ok((
                physical(&join.on[key].0, join.left.schema())?,
                physical(&join.on[key].1, join.right.schema())?,
            ))
        };
        let on = matched_by.iter().map(pair).collect::<Result<Vec<_>>>()?;
        let other_keys = join.on.iter().enumerate().filter(|(key, _)| !matched_by.contains(key));
        let filter = conjunction(
            other_keys
                .map(|(_, (left, right))| left.clone().eq(right.clone()))
                .chain(join.filter.clone()),
        );
        let filter = filter.map(|filter| join_filter(join, &filter, physical)).transpose()?;
        let mut left = inputs[0].clone();
        let mut right = inputs[1].clone();

        match *method {
            Method::Merge { larger_is_left, rows, .. } => {
                let (schema, columns) =
                    build_join_schema(&left.schema(), &right.schema(), &join.join_type);
                let schema = Arc::new(schema);
                let splits = preparation.splits.clone();
                let estimated_rows = rows as usize;
                let mut merge = MergeJoin {
                    join_type: join.join_type,
                    on,
                    filter,
                    columns,
                    schema,
                    splits,
                    estimated_rows,
                };
                let swap = match join.join_type {
                    JoinType::Inner | JoinType::Full => !larger_is_left,
                    JoinType::Right
                    | JoinType::RightSemi
                    | JoinType::RightAnti
                    | JoinType::RightMark => true,
                    _ => false,
                };
                if swap {
                    std::mem::swap(&mut left, &mut right);
                    (merge.join_type, merge.filter) =
                        (merge.join_type.swap(), merge.filter.as_ref().map(JoinFilter::swap));
                    merge.on.iter_mut().for_each(|(left, right)| std::mem::swap(left, right));
                    merge.columns.iter_mut().for_each(|column| column.side = column.side.negate());
                }
                Ok(Some(Arc::new(MergeJoinExec::new(left, right, merge)?)))
            }
            Method::Hash { build_left, shared } => {
                let collected = |(key, set): &(usize, Arc<KeySet>)| {
                    (if build_left { &on[*key].0 } else { &on[*key].1 }.clone(), set.clone())
                };
                let build = if build_left { &mut left } else { &mut right };
                *build = Arc::new(KeyCollectExec {
                    input: build.clone(),
                    keys: preparation.key_sets.iter().map(collected).collect(),
                });
                let mode =
                    if shared { PartitionMode::CollectLeft } else { PartitionMode::Partitioned };
                let hash = HashJoinExecBuilder::new(left, right, on, join.join_type)
                    .with_filter(filter)
                    .with_partition_mode(mode)
                    .build()?;
                Ok(Some(if build_left { Arc::new(hash) } else { hash.swap_inputs(mode)? }))
            }
        }
    }
}

/// A condition over only those columns of both sides that it names.
fn join_filter(
    join: &Join,
    filter: &Expr,
    physical: impl Fn(&Expr, &DFSchema) -> Result<Arc<dyn PhysicalExpr>>,
) -> Result<JoinFilter> {
    let named = filter.column_refs();
    let mut columns = Vec::new();
    let mut fields = Vec::new();
    for (side, schema) in
        [(JoinSide::Left, join.left.schema()), (JoinSide::Right, join.right.schema())]
    {
        let mut positions: Vec<_> =
            named.iter().filter_map(|column| schema.maybe_index_of_column(column)).collect();
        positions.sort_unstable();
        positions.dedup();
        for index in positions {
            let (qualifier, field) = schema.qualified_field(index);
            fields.push((qualifier.cloned(), Arc::new(field.as_ref().clone().with_nullable(true))));
            columns.push(ColumnIndex { index, side });
        }
    }
    let schema = DFSchema::new_with_metadata(fields, Default::default())?;
    Ok(JoinFilter::new(physical(filter, &schema)?, columns, schema.inner().clone()))
}
