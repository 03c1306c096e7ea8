//! `coalesce` for arguments that must be computed only once.

use datafusion::arrow::array::ArrayRef;
use datafusion::arrow::compute::is_not_null;
use datafusion::arrow::compute::kernels::zip::zip;

use super::kernel::{Call, Kernel};
use crate::error::Result;

pub fn kernels() -> Vec<Kernel> {
    vec![Kernel::generic(
        "first_present",
        |types, _| types.first().copied().cloned(),
        first_present,
    )]
}

fn first_present(call: &Call) -> Result<ArrayRef> {
    let mut found = call.array(0)?;
    for position in 1..call.values.len() {
        found = zip(&is_not_null(&found)?, &found, &call.array(position)?)?;
    }
    Ok(found)
}
