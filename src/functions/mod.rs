//! What computes values as PostgreSQL does, where Arrow and DataFusion differ or have nothing.
//!
//! A function's result depends only on its arguments, never on the session or on how rows are cut
//! into batches.

pub mod aggregates;
mod arithmetic;
mod arrays;
mod checks;
mod class;
mod convert;
mod datetime;
mod floats;
mod json;
mod kernel;
mod nested;
mod nulls;
mod patterns;
mod regex;
mod sleep;
mod text;
mod zone;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;

pub use aggregates::aggregate_functions;
pub use class::{
    Class, INTERVAL, TEXT, TIME, TIMESTAMP, digits, instant, item_type, plain, type_name,
};
pub use convert::{can_convert, convert, convert_scalar, read};
pub use floats::with_one_nan;
pub use nested::{has_nested_key, holds_intervals};
pub use zone::zone_named;

pub fn scalar_functions() -> Vec<Arc<ScalarUDF>> {
    let groups = [
        aggregates::kernels,
        arithmetic::kernels,
        arrays::kernels,
        checks::kernels,
        convert::kernels,
        datetime::kernels,
        floats::kernels,
        json::kernels,
        nested::kernels,
        nulls::kernels,
        patterns::kernels,
        regex::kernels,
        text::kernels,
    ];
    let kernels = groups.into_iter().flat_map(|group| group()).map(ScalarUDF::from);
    kernels.chain([sleep::function()]).map(Arc::new).collect()
}
