//! The keys of rows as bytes that compare as the keys do.

use datafusion::arrow::array::RecordBatch;
use datafusion::arrow::datatypes::Schema;
use datafusion::arrow::row::{OwnedRow, RowConverter, Rows, SortField};
use datafusion::common::Result;
use datafusion::physical_expr::PhysicalSortExpr;

use crate::cures::without_negative_zeros;

/// Computes the keys of batches. There is at least one key.
pub struct Keys {
    order: Vec<PhysicalSortExpr>,
    converter: RowConverter,
}

impl Keys {
    /// Fails for a type that has no such form.
    pub fn new(order: &[PhysicalSortExpr], schema: &Schema) -> Result<Self> {
        let field = |key: &PhysicalSortExpr| {
            Ok(SortField::new_with_options(key.expr.data_type(schema)?, key.options))
        };
        let converter = RowConverter::new(order.iter().map(field).collect::<Result<_>>()?)?;
        Ok(Self { order: order.to_vec(), converter })
    }

    pub fn of(&self, batch: &RecordBatch) -> Result<Rows> {
        let column = |key: &PhysicalSortExpr| {
            without_negative_zeros(&key.expr.evaluate(batch)?.into_array(batch.num_rows())?)
        };
        let columns = self.order.iter().map(column).collect::<Result<Vec<_>>>()?;
        Ok(self.converter.convert_columns(&columns)?)
    }

    /// For each row, whether its key differs from that of the row before it. `last` is the key
    /// before the batch, and is moved on.
    pub fn changes(&self, batch: &RecordBatch, last: &mut Option<OwnedRow>) -> Result<Vec<bool>> {
        let keys = self.of(batch)?;
        let mut before = last.as_ref().map(OwnedRow::row);
        let changes = keys.iter().map(|key| before.replace(key) != Some(key)).collect();
        *last = before.map(|key| key.owned());
        Ok(changes)
    }
}
