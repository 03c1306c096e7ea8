//! The aggregates that DataFusion lacks, or computes inexactly.

mod sum;

use std::sync::Arc;

use datafusion::logical_expr::AggregateUDF;

pub fn aggregate_functions() -> Vec<Arc<AggregateUDF>> {
    vec![Arc::new(sum::ExactSum::default().into())]
}
