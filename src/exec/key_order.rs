//! What an operator tells DataFusion about the order and the partitions of rows that come in key
//! order.

use std::sync::Arc;

use datafusion::arrow::datatypes::{Schema, SchemaRef};
use datafusion::common::{Result, ScalarValue, SplitPoint};
use datafusion::logical_expr::Operator;
use datafusion::physical_expr::expressions::{BinaryExpr, Column, lit};
use datafusion::physical_expr::{
    EquivalenceProperties, LexOrdering, PhysicalExpr, PhysicalSortExpr, RangePartitioning,
};
use datafusion::physical_plan::execution_plan::{Boundedness, EmissionType, SchedulingType};
use datafusion::physical_plan::{Partitioning, PlanProperties};

use crate::index::key::{ORDER, cast_exactly};

#[derive(Debug, Clone, Default)]
pub struct KeyOrder {
    /// The output columns by which each partition is sorted.
    pub columns: Vec<usize>,
    pub descending: bool,
    /// If partitions are ranges of the first column: the lowest value of each but the first. Any
    /// further ones are empty.
    pub splits: Option<Vec<ScalarValue>>,
}

impl KeyOrder {
    /// DataFusion sorts -0.0 below 0.0 and we do not, so no order is claimed for a float or for
    /// what follows it.
    fn claimed(&self, schema: &Schema) -> Result<Vec<PhysicalSortExpr>> {
        let plain = self
            .columns
            .iter()
            .take_while(|&&column| !schema.field(column).data_type().is_floating())
            .count();
        sort_exprs(schema, &self.columns[..plain], self.descending)
    }

    /// The ranges of `splits`, with as many partitions as they make.
    pub fn ranges(&self, schema: &Schema) -> Result<Option<RangePartitioning>> {
        let (Some(splits), Some(&first)) = (&self.splits, self.columns.first()) else {
            return Ok(None);
        };
        let point = |value| {
            cast_exactly(value, schema.field(first).data_type())
                .map(|value| SplitPoint::new(vec![value]))
        };
        let points: Option<Vec<_>> = splits.iter().map(point).collect();
        let ordering = LexOrdering::new(sort_exprs(schema, &[first], false)?);
        ordering
            .zip(points)
            .map(|(ordering, points)| RangePartitioning::try_new(ordering, points))
            .transpose()
    }

    pub fn properties(
        &self,
        mut equivalences: EquivalenceProperties,
        partitions: usize,
    ) -> Result<Arc<PlanProperties>> {
        let schema: SchemaRef = equivalences.schema().clone();
        let claimed = self.claimed(&schema)?;
        let ranges = self.ranges(&schema)?.filter(|ranges| ranges.partition_count() == partitions);
        let partitioning = match ranges {
            Some(ranges) if partitions > 1 && !claimed.is_empty() && !self.descending => {
                Partitioning::Range(ranges)
            }
            _ => Partitioning::UnknownPartitioning(partitions),
        };
        equivalences.add_ordering(claimed);
        let properties = PlanProperties::new(
            equivalences,
            partitioning,
            EmissionType::Incremental,
            Boundedness::Bounded,
        );
        Ok(Arc::new(properties.with_scheduling_type(SchedulingType::Cooperative)))
    }
}

/// Expressions that sort columns as an index does.
pub fn sort_exprs(
    schema: &Schema,
    columns: &[usize],
    descending: bool,
) -> Result<Vec<PhysicalSortExpr>> {
    let sort_expr = |&column: &usize| {
        let field = schema.field(column);
        let mut expr: Arc<dyn PhysicalExpr> = Arc::new(Column::new(field.name(), column));
        if field.data_type().is_floating() {
            // Adding zero turns -0.0 into 0.0, and changes nothing else.
            expr = Arc::new(BinaryExpr::new(
                expr,
                Operator::Plus,
                lit(ScalarValue::new_zero(field.data_type())?),
            ));
        }
        Ok(PhysicalSortExpr::new(expr, if descending { !ORDER } else { ORDER }))
    };
    columns.iter().map(sort_expr).collect()
}
