//! Joins two inputs that are sorted by the join keys and cut at the same keys, with no shuffle and
//! no hash table.
//!
//! The planner cuts both indexes into the same ranges of the first key, such as `..100`, `100..200`
//! and `200..`. Equal keys then lie in partitions of the same number, so each is joined by itself:
//!
//! | File | Its part |
//! |---|---|
//! | [`stream`] | The algorithm, with an example. Start here |
//! | [`chunks`] | Regroups the right side so that no key is split |
//! | [`keys`] | Pairs the equal keys of two sorted batches |
//! | [`output`] | Turns pairs of row numbers into rows |
//!
//! This file is the operator that DataFusion sees.

mod chunks;
mod keys;
mod output;
mod stream;

use std::fmt;
use std::sync::Arc;

use datafusion::arrow::datatypes::SchemaRef;
use datafusion::common::tree_node::{TreeNodeIterator, TreeNodeRecursion};
use datafusion::common::{JoinSide, JoinType, Result, ScalarValue, Statistics, internal_err};
use datafusion::execution::{SendableRecordBatchStream, TaskContext};
use datafusion::physical_expr::expressions::{CastExpr, Column};
use datafusion::physical_expr::{EquivalenceProperties, PhysicalExpr};
use datafusion::physical_plan::coop::{CooperativeExec, make_cooperative};
use datafusion::physical_plan::filter::FilterExec;
use datafusion::physical_plan::joins::utils::{ColumnIndex, JoinFilter};
use datafusion::physical_plan::metrics::{
    BaselineMetrics, ExecutionPlanMetricsSet, MetricsSet, SpillMetrics,
};
use datafusion::physical_plan::projection::{
    EmbeddedProjection, ProjectionExec, try_embed_projection,
};
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use datafusion::physical_plan::{
    DisplayAs, DisplayFormatType, ExecutionPlan, ExecutionPlanProperties, PlanProperties,
    StatisticsArgs,
};
use futures::TryStreamExt;

use super::{KeyOrder, SealedExec};

/// What a merge join does, apart from its inputs.
#[derive(Debug, Clone)]
pub struct MergeJoin {
    /// Inner, Full, or one of the left types. The left side streams, so it should be the larger.
    pub join_type: JoinType,
    /// In the order by which both sides are sorted.
    pub on: Vec<(Arc<dyn PhysicalExpr>, Arc<dyn PhysicalExpr>)>,
    /// What a pair with equal keys must also pass to be a match.
    pub filter: Option<JoinFilter>,
    /// Where each output column comes from. The mark of a mark join is on neither side.
    pub columns: Vec<ColumnIndex>,
    pub schema: SchemaRef,
    /// The values of the first key at which both sides are cut.
    pub splits: Vec<ScalarValue>,
    pub estimated_rows: usize,
}

impl MergeJoin {
    /// Semi, anti and mark joins give only left rows.
    fn gives_pairs(&self) -> bool {
        matches!(self.join_type, JoinType::Inner | JoinType::Left | JoinType::Full)
    }

    /// Whether all that matters of a left row is if any right row has its key.
    fn needs_one_match_only(&self) -> bool {
        !self.gives_pairs() && self.filter.is_none()
    }
}

/// A [`MergeJoin`] of two inputs, as a node of a physical plan.
#[derive(Debug)]
pub struct MergeJoinExec {
    left: Arc<dyn ExecutionPlan>,
    right: Arc<dyn ExecutionPlan>,
    pub join: Arc<MergeJoin>,
    properties: Arc<PlanProperties>,
    metrics: ExecutionPlanMetricsSet,
}

impl MergeJoinExec {
    pub fn new(
        left: Arc<dyn ExecutionPlan>,
        right: Arc<dyn ExecutionPlan>,
        join: MergeJoin,
    ) -> Result<Self> {
        // Where a key of one side is among the output columns, if it is there.
        let output = |side: JoinSide, key: &Arc<dyn PhysicalExpr>| {
            let key = key.downcast_ref::<CastExpr>().map_or(key, CastExpr::expr);
            let input = if side == JoinSide::Left { &left } else { &right };
            // A join below may have made another column equal to the key.
            let is_key = |index: usize| {
                let column: Arc<dyn PhysicalExpr> =
                    Arc::new(Column::new(input.schema().field(index).name(), index));
                key.downcast_ref::<Column>().is_some_and(|key| key.index() == index)
                    || input.equivalence_properties().eq_group().exprs_equal(&column, key)
            };
            join.columns.iter().position(|column| column.side == side && is_key(column.index))
        };

        // Tell DataFusion that the two sides of each key are equal, and that the output is in their
        // order. An outer join gives its unmatched rows late, so it keeps no order. Floats that
        // match may still differ, as 0 and -0 do.
        let mut equivalences = EquivalenceProperties::new(join.schema.clone());
        let mut sorted_by = Vec::new();
        for (left, right) in join.on.iter().filter(|_| !join.join_type.is_outer()) {
            let left = output(JoinSide::Left, left);
            let right = output(JoinSide::Right, right);
            if let (Some(left), Some(right)) = (left, right)
                && let (a, b) = (join.schema.field(left), join.schema.field(right))
                && a.data_type() == b.data_type()
                && !a.data_type().is_floating()
            {
                equivalences.add_equal_conditions(
                    Arc::new(Column::new(a.name(), left)),
                    Arc::new(Column::new(b.name(), right)),
                )?;
            }
            sorted_by.push(left.or(right));
        }

        // The order holds only as far as the first key that is not in the output.
        let columns = sorted_by.into_iter().map_while(|column| column).collect();
        let order = KeyOrder { columns, descending: false, splits: Some(join.splits.clone()) };
        let properties =
            order.properties(equivalences, left.output_partitioning().partition_count())?;
        Ok(Self {
            left,
            right,
            join: Arc::new(join),
            properties,
            metrics: ExecutionPlanMetricsSet::new(),
        })
    }

    /// Fails unless every row still reaches the join in the partition and the order in which an
    /// index gave it.
    pub(super) fn check_inputs(&self) -> Result<()> {
        fn keeps_layout(plan: &Arc<dyn ExecutionPlan>) -> bool {
            let by_row = plan.is::<FilterExec>()
                || plan.is::<ProjectionExec>()
                || plan.is::<CooperativeExec>();
            plan.is::<SealedExec>()
                || plan.is::<MergeJoinExec>()
                || by_row && plan.children().into_iter().all(keeps_layout)
        }
        let partitions =
            |plan: &Arc<dyn ExecutionPlan>| plan.output_partitioning().partition_count();
        if keeps_layout(&self.left)
            && keeps_layout(&self.right)
            && partitions(&self.left) == partitions(&self.right)
        {
            return Ok(());
        }
        internal_err!("the inputs of a merge join were rearranged")
    }
}

impl DisplayAs for MergeJoinExec {
    fn fmt_as(&self, _: DisplayFormatType, f: &mut fmt::Formatter) -> fmt::Result {
        let on: Vec<_> =
            self.join.on.iter().map(|(left, right)| format!("({left}, {right})")).collect();
        write!(f, "MergeJoinExec: join_type={:?}, on=[{}]", self.join.join_type, on.join(", "))?;
        if let Some(filter) = &self.join.filter {
            write!(f, ", filter={}", filter.expression())?;
        }
        write!(f, ", partitions={}", self.properties.partitioning.partition_count())
    }
}

impl EmbeddedProjection for MergeJoinExec {
    fn with_projection(&self, projection: Option<Vec<usize>>) -> Result<Self> {
        let mut join = MergeJoin::clone(&self.join);
        if let Some(kept) = projection {
            join.columns = kept.iter().map(|&column| join.columns[column].clone()).collect();
            join.schema = Arc::new(join.schema.project(&kept)?);
        }
        Self::new(self.left.clone(), self.right.clone(), join)
    }
}

impl ExecutionPlan for MergeJoinExec {
    fn name(&self) -> &str {
        "MergeJoinExec"
    }

    fn properties(&self) -> &Arc<PlanProperties> {
        &self.properties
    }

    fn children(&self) -> Vec<&Arc<dyn ExecutionPlan>> {
        vec![&self.left, &self.right]
    }

    fn benefits_from_input_partitioning(&self) -> Vec<bool> {
        vec![false, false]
    }

    fn apply_expressions(&self, visit: super::ExprVisitor) -> Result<TreeNodeRecursion> {
        let keys = self.join.on.iter().flat_map(|(left, right)| [left, right]);
        keys.chain(self.join.filter.iter().map(JoinFilter::expression)).apply_until_stop(visit)
    }

    fn with_new_children(
        self: Arc<Self>,
        inputs: Vec<Arc<dyn ExecutionPlan>>,
    ) -> Result<Arc<dyn ExecutionPlan>> {
        Ok(Arc::new(Self::new(inputs[0].clone(), inputs[1].clone(), MergeJoin::clone(&self.join))?))
    }

    fn try_swapping_with_projection(
        &self,
        projection: &ProjectionExec,
    ) -> Result<Option<Arc<dyn ExecutionPlan>>> {
        try_embed_projection(projection, self)
    }

    fn execute(
        &self,
        partition: usize,
        context: Arc<TaskContext>,
    ) -> Result<SendableRecordBatchStream> {
        let left = self.left.execute(partition, context.clone())?;
        let right = self.right.execute(partition, context.clone())?;
        let right = chunks::chunks(
            self.join.clone(),
            right,
            &context,
            SpillMetrics::new(&self.metrics, partition),
        );
        let baseline = BaselineMetrics::new(&self.metrics, partition);
        let batches = stream::join(self.join.clone(), left, right)
            .inspect_ok(move |batch| baseline.record_output(batch.num_rows()));
        Ok(make_cooperative(Box::pin(RecordBatchStreamAdapter::new(self.schema(), batches))))
    }

    fn metrics(&self) -> Option<MetricsSet> {
        Some(self.metrics.clone_inner())
    }

    fn statistics_from_inputs(
        &self,
        _: &[Arc<Statistics>],
        _: &StatisticsArgs,
    ) -> Result<Arc<Statistics>> {
        Ok(super::estimated(&self.join.schema, self.join.estimated_rows))
    }
}
