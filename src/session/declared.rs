//! Makes the rows that go into a table obey the types that it remembers: `json` is checked, `jsonb`
//! is brought into its normal form, and `char(n)` loses its trailing spaces.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, ListArray, RecordBatch, StringViewArray};
use datafusion::arrow::datatypes::{DataType, Schema};
use datafusion::execution::SendableRecordBatchStream;
use datafusion::physical_plan::stream::RecordBatchStreamAdapter;
use futures::StreamExt;
use pgwire::api::Type;

use crate::error::Result;
use crate::functions::{TEXT, convert, stored_json};
use crate::value::{PgType, declared_type};

/// The same rows, as they are stored in a table with these columns.
pub fn as_declared(rows: SendableRecordBatchStream, table: &Schema) -> SendableRecordBatchStream {
    let types: Vec<_> = table.fields().iter().map(|field| declared_type(field)).collect();
    if types.iter().all(Option::is_none) {
        return rows;
    }
    let schema = rows.schema();
    let batches = rows.map(move |batch| Ok(stored_batch(&batch?, &types)?));
    Box::pin(RecordBatchStreamAdapter::new(schema, batches))
}

/// One batch of such rows. `types` has an entry for each column.
fn stored_batch(batch: &RecordBatch, types: &[Option<Type>]) -> Result<RecordBatch> {
    let columns = batch.columns().iter().zip(types).map(|(values, ty)| match ty {
        Some(ty) => stored(values, &ty.element().unwrap_or_else(|| ty.clone())),
        None => Ok(values.clone()),
    });
    Ok(RecordBatch::try_new(batch.schema(), columns.collect::<Result<_>>()?)?)
}

/// Values of the type `ty`, or arrays of them, in the same Arrow type.
fn stored(values: &ArrayRef, ty: &Type) -> Result<ArrayRef> {
    if let DataType::List(item) = values.data_type() {
        let lists = values.as_list::<i32>();
        let items = stored(lists.values(), ty)?;
        let offsets = lists.offsets().clone();
        let lists = ListArray::try_new(item.clone(), offsets, items, lists.nulls().cloned())?;
        return Ok(Arc::new(lists));
    }

    let texts = convert(values, &TEXT, "UTC")?;
    let texts = texts.as_string_view().iter();
    let texts: StringViewArray = match *ty {
        Type::BPCHAR => texts.map(|text| Some(text?.trim_end_matches(' '))).collect(),
        _ => texts
            .map(|text| text.map(|text| stored_json(text, *ty == Type::JSONB)).transpose())
            .collect::<Result<_>>()?,
    };
    convert(&(Arc::new(texts) as ArrayRef), values.data_type(), "UTC")
}
