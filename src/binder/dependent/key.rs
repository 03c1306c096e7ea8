//! The outer columns by which the answers of a correlated subquery are told apart.
//!
//! Outer rows with equal keys share one answer. But 0 equals -0, and `(SELECT o.f::text)` must
//! still tell them apart. Such a key travels through the subquery packed into bytes, and is
//! unpacked wherever it is read.

use std::sync::Arc;

use datafusion::arrow::datatypes::DataType;
use datafusion::common::tree_node::{TreeNode, TreeNodeRecursion};
use datafusion::common::{Column, ScalarValue};
use datafusion::execution::FunctionRegistry;
use datafusion::logical_expr::{BinaryExpr, Expr, LogicalPlan, ScalarUDF, lit};

use crate::binder::Binder;
use crate::error::Result;

/// An outer column that a subquery reads.
pub struct Key {
    pub column: Column,
    packing: Option<Packing>,
}

/// The functions that pack and unpack a key, and a NULL of its type.
struct Packing {
    pack: Arc<ScalarUDF>,
    unpack: Arc<ScalarUDF>,
    null: ScalarValue,
}

impl Key {
    pub fn plain(column: Column) -> Self {
        Self { column, packing: None }
    }

    pub fn is_packed(&self) -> bool {
        self.packing.is_some()
    }

    /// The key of an outer row, in the form in which it travels.
    pub fn packed(&self) -> Expr {
        let value = Expr::Column(self.column.clone());
        match &self.packing {
            Some(packing) => packing.pack.call(vec![value]),
            None => value,
        }
    }

    /// The outer column's value, inside the subquery, where `carrier` holds the key.
    pub fn unpacked(&self, carrier: &Column) -> Expr {
        let value = Expr::Column(carrier.clone());
        match &self.packing {
            Some(packing) => packing.unpack.call(vec![value, lit(packing.null.clone())]),
            None => value,
        }
    }
}

impl Binder<'_> {
    pub(super) fn packed_key(&self, column: Column, ty: &DataType) -> Result<Key> {
        let state = self.around.state;
        let packing = Packing {
            pack: state.udf("pack")?,
            unpack: state.udf("unpack")?,
            null: ty.try_into()?,
        };
        Ok(Key { column, packing: Some(packing) })
    }
}

/// Whether a query does nothing with an outer column but compare it, so that equal values give the
/// same answer.
pub fn is_only_compared(query: &LogicalPlan, column: &Column) -> Result<bool> {
    let is_key = |expr: &Expr| matches!(expr, Expr::OuterReferenceColumn(_, own) if own == column);
    let is_operand = |expr: &Expr| match expr {
        Expr::Cast(cast) => *cast.field.data_type() == DataType::Float64 && is_key(&cast.expr),
        _ => is_key(expr),
    };
    let mut mentions = 0;
    let mut comparisons = 0;
    query.apply_with_subqueries(|node| {
        node.apply_expressions(|expr| {
            expr.apply(|part| {
                mentions += usize::from(is_key(part));
                if let Expr::BinaryExpr(BinaryExpr { left, op, right }) = part
                    && op.negate().is_some()
                {
                    comparisons += usize::from(is_operand(left)) + usize::from(is_operand(right));
                }
                Ok(TreeNodeRecursion::Continue)
            })
        })
    })?;
    Ok(mentions == comparisons)
}
