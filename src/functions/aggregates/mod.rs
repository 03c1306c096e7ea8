//! The aggregates and window functions that DataFusion lacks, or computes inexactly.

mod edges;
mod intervals;
mod lists;
mod moments;
mod over_list;
mod positions;
mod sum;
mod summary;

use std::sync::Arc;

use datafusion::logical_expr::AggregateUDF;
pub use edges::BetweenEdges;
pub use lists::kernels;
pub use moments::{SPREADS, TRENDS};
pub use over_list::over_list;
pub use positions::Position;

pub fn aggregate_functions() -> Vec<Arc<AggregateUDF>> {
    let mut functions = vec![sum::ExactSum::default().into()];
    functions.extend(summary::functions::<moments::Spread>());
    functions.extend(summary::functions::<moments::ExactSpread>());
    functions.extend(summary::functions::<moments::Trend>());
    functions.extend(summary::functions::<intervals::IntervalSum>());
    functions.into_iter().map(Arc::new).collect()
}
