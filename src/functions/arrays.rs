//! The last steps of aggregates that are built from others.

use std::sync::Arc;

use datafusion::arrow::array::{AsArray, Int32Array};
use datafusion::arrow::compute::partition;
use datafusion::arrow::datatypes::{DataType, Int64Type};

use super::kernel::Kernel;
use crate::error::{ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    vec![
        // A scalar subquery's value, given how many rows it had.
        Kernel::generic(
            "only_row",
            |types, _| matches!(types, [_, DataType::Int64]).then(|| types[0].clone()),
            |call| match call.primitive::<Int64Type>(1)?.iter().flatten().any(|rows| rows > 1) {
                true => Err(ErrorKind::CardinalityViolation
                    .error("more than one row returned by a subquery used as an expression")),
                false => call.array(0),
            },
        ),
        // Where the first of the longest runs of equal values starts, counted from 1.
        Kernel::generic(
            "longest_run",
            |types, _| matches!(types, [DataType::List(_)]).then_some(DataType::Int32),
            |call| {
                let lists = call.array(0)?;
                let starts = lists.as_list::<i32>().iter().map(|list| {
                    let runs = list
                        .map(|list| partition(&[list]))
                        .transpose()?
                        .map(|runs| runs.ranges())
                        .unwrap_or_default();
                    Ok(runs
                        .into_iter()
                        .rev()
                        .max_by_key(|run| run.len())
                        .map(|run| run.start as i32 + 1))
                });
                Ok(Arc::new(starts.collect::<Result<Int32Array>>()?))
            },
        ),
    ]
}
