//! Functions that pass a value on, or fail, where a rule of SQL can be checked only as rows arrive.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::{DataType, Int64Type};
use datafusion::common::ScalarValue;

use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};

pub fn kernels() -> Vec<Kernel> {
    // These take a value, whether it is at fault, and the message for that.
    let first = |types: &[&DataType], _: &[Option<&ScalarValue>]| match types {
        [value, DataType::Boolean, _] => Some(DataType::clone(value)),
        _ => None,
    };
    vec![
        Kernel::generic("unless_mismatched", first, |call| {
            unless(call, ErrorKind::DatatypeMismatch)
        }),
        Kernel::generic("unless_bad_limit", first, |call| {
            unless(call, ErrorKind::InvalidRowCountInLimitClause)
        }),
        Kernel::generic("unless_bad_offset", first, |call| {
            unless(call, ErrorKind::InvalidRowCountInResultOffsetClause)
        }),
        Kernel::generic(
            "only_row",
            |types, _| matches!(types, [_, DataType::Int64]).then(|| types[0].clone()),
            only_row,
        ),
    ]
}

/// A scalar subquery's value, given how many rows it had.
fn only_row(call: &Call) -> Result<ArrayRef> {
    if call.primitive::<Int64Type>(1)?.iter().flatten().any(|rows| rows > 1) {
        return Err(ErrorKind::CardinalityViolation
            .error("more than one row returned by a subquery used as an expression"));
    }
    call.array(0)
}

fn unless(call: &Call, kind: ErrorKind) -> Result<ArrayRef> {
    if call.array(1)?.as_boolean().true_count() > 0 {
        return Err(kind.error(call.constant(2, "a message")?));
    }
    call.array(0)
}
