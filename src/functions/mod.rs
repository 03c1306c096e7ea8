//! What computes values as PostgreSQL does, where Arrow and DataFusion differ or have nothing.
//!
//! A function's result depends only on its arguments, never on the session or on how rows are cut
//! into batches.

pub mod aggregates;
mod arithmetic;
mod arrays;
mod bytes;
mod checks;
mod class;
mod clock;
mod convert;
mod datetime;
mod decimals;
mod declared;
mod encodings;
mod floats;
mod json;
mod kernel;
mod like;
mod maths;
mod nested;
mod nulls;
mod patterns;
mod quoting;
mod regex;
mod room;
mod rows;
mod series;
mod sleep;
mod text;
mod zone;

use std::sync::Arc;

use datafusion::logical_expr::ScalarUDF;

pub use aggregates::aggregate_functions;
pub use class::{
    Class, INTERVAL, TEXT, TIME, TIMESTAMP, digits, instant, item_type, plain, type_name,
};
pub use clock::{CLOCK, CLOCK_IN_TURN};
pub use convert::{can_convert, convert, convert_scalar, read};
pub use decimals::needed_places;
pub use declared::{as_declared, has_more_places};
pub use floats::with_one_nan;
pub use json::stored_json;
pub use like::unfinished_escape;
pub use nested::{has_nested_key, holds_intervals};
pub use patterns::NumberTemplate;
pub use regex::library_pattern;
pub use zone::zone_named;

/// Every function of this layer that is computed for each row.
pub fn scalar_functions(memory_limit: usize) -> Vec<Arc<ScalarUDF>> {
    let groups = [
        aggregates::kernels,
        arithmetic::kernels,
        arrays::kernels,
        bytes::kernels,
        checks::kernels,
        convert::kernels,
        datetime::kernels,
        decimals::kernels,
        declared::kernels,
        encodings::kernels,
        floats::kernels,
        json::kernels,
        like::kernels,
        maths::kernels,
        nested::kernels,
        nulls::kernels,
        patterns::kernels,
        quoting::kernels,
        regex::kernels,
        series::kernels,
        text::kernels,
    ];
    let room = room::Room::under(memory_limit);
    let kernels = groups.into_iter().flat_map(|group| group());
    let kernels = kernels.map(|kernel| ScalarUDF::from(kernel.within(room)));
    kernels.chain([sleep::function()]).chain(clock::functions()).map(Arc::new).collect()
}
