//! PostgreSQL's order of arrays and structs: part by part, with a NULL part last.
//!
//! Arrow puts a NULL part first when it compares, and when it sorts, wherever a NULL array goes.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, BinaryViewArray};
use datafusion::arrow::compute::SortOptions;
use datafusion::arrow::datatypes::DataType;
use datafusion::arrow::row::{RowConverter, SortField};

use super::kernel::{Call, Kernel};
use crate::cures::without_negative_zeros;
use crate::error::Result;

pub fn kernels() -> Vec<Kernel> {
    vec![Kernel::generic("nested_key", |_, _| Some(DataType::BinaryView), nested_key)]
}

/// Whether values of a type are compared by their `nested_key`.
pub fn has_nested_key(ty: &DataType) -> bool {
    ty.is_nested() && !matches!(ty, DataType::Map(..)) && RowConverter::supports_fields(&[SortField::new(ty.clone())])
}

/// Bytes that are in that order.
fn nested_key(call: &Call) -> Result<ArrayRef> {
    let values = without_negative_zeros(&call.array(0)?)?;
    let order = SortOptions { descending: false, nulls_first: false };
    let converter = RowConverter::new(vec![SortField::new_with_options(values.data_type().clone(), order)])?;
    let rows = converter.convert_columns(std::slice::from_ref(&values))?;
    let keys = rows.iter().enumerate().map(|(row, key)| values.is_valid(row).then(|| key.data()));
    Ok(Arc::new(keys.collect::<BinaryViewArray>()))
}
