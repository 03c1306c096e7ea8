//! Functions that pass a value on, or fail, where a rule of SQL can be checked only as rows arrive.

use datafusion::arrow::array::{ArrayRef, AsArray};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use super::kernel::{Call, Kernel};
use crate::error::{ErrorKind, Result};

/// Each takes a value, whether it is at fault, and the message for that.
pub fn kernels() -> Vec<Kernel> {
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
    ]
}

fn unless(call: &Call, kind: ErrorKind) -> Result<ArrayRef> {
    if call.array(1)?.as_boolean().true_count() > 0 {
        return Err(kind.error(call.constant(2, "a message")?));
    }
    call.array(0)
}
