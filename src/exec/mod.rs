//! The operators that read indexes and join them.

mod bucket_union;
mod index_scan;
mod key_bits;
mod key_order;
mod key_probe;
mod merge_join;
mod picked_scan;
mod sealed;

pub use bucket_union::BucketUnionExec;
pub use index_scan::{IndexScan, IndexScanExec, ScanPart};
pub use key_order::{KeyOrder, sort_exprs};
pub use key_probe::{KeyCollectExec, KeySet};
pub use merge_join::{MergeJoin, MergeJoinExec};
pub use picked_scan::PickedScanExec;
pub use sealed::{SealedExec, Unseal};

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::common::stats::Precision;
use datafusion::common::tree_node::TreeNodeRecursion;
use datafusion::common::{Result, Statistics};
use datafusion::physical_expr::PhysicalExpr;

type ExprVisitor<'a> = &'a mut dyn FnMut(&Arc<dyn PhysicalExpr>) -> Result<TreeNodeRecursion>;

/// Statistics from a guess at the row count. They are never exact, so that no answer is taken from
/// them.
fn estimated(schema: &Schema, rows: usize) -> Arc<Statistics> {
    let width: usize =
        schema.fields().iter().map(|field| field.data_type().primitive_width().unwrap_or(24)).sum();
    let statistics = Statistics::new_unknown(schema).with_num_rows(Precision::Inexact(rows));
    Arc::new(statistics.with_total_byte_size(Precision::Inexact(rows.saturating_mul(width))))
}
