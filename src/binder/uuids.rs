//! The `uuid` of a Parquet file, which is held as its 16 bytes.
//!
//! Any other `uuid` is held as text. This one is a `bytea` with a label, so it is whichever of the
//! two a query takes it for: `id = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'` and `encode(id, 'hex')`
//! both work. Text that meets it becomes bytes, so that the column stays bare for its indexes.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;
use datafusion::logical_expr::expr::Placeholder;
use pgwire::api::Type;

use super::Binder;
use super::relation::Typed;
use crate::error::Result;
use crate::functions::{Class, TEXT, item_type, read};

const UUID_BYTES: DataType = DataType::FixedSizeBinary(16);

impl Typed {
    pub fn is_binary_uuid(&self) -> bool {
        self.label == Some(Type::UUID) && self.ty == UUID_BYTES
    }
}

impl Binder<'_> {
    /// The usual text of a binary `uuid`.
    pub(super) fn uuid_text(&mut self, value: Typed) -> Result<Typed> {
        let digits = self.expand("encode($1, 'hex')", vec![value.unlabelled()])?;
        self.library("canonical_uuid", vec![digits])
    }

    /// If one of some values that meet is a binary `uuid`, makes the text among them that too.
    pub(super) fn share_binary_uuid(&mut self, values: &mut [Typed]) -> Result<()> {
        if !values.iter().any(Typed::is_binary_uuid) {
            return Ok(());
        }
        for value in values.iter_mut() {
            let bytes = match value.text() {
                // A literal of another length is a `bytea`, as in `id > '\x80'`.
                Some(text) if value.untyped => match read(text, &UUID_BYTES, "UTC")? {
                    ScalarValue::Binary(Some(bytes)) if bytes.len() == 16 => {
                        Typed::constant(ScalarValue::FixedSizeBinary(16, Some(bytes)))
                    }
                    _ => continue,
                },
                _ if value.untyped => {
                    self.announce_uuid(value);
                    self.cast(value.clone(), &UUID_BYTES)?
                }
                _ if value.class() == Class::Text => {
                    let checked = self.library("canonical_uuid", vec![value.clone()])?;
                    self.cast(checked, &UUID_BYTES)?
                }
                _ => continue,
            };
            *value = bytes.labelled(Some(Type::UUID));
        }
        Ok(())
    }

    /// Has the client send a parameter that has no type yet as a `uuid`.
    fn announce_uuid(&mut self, value: &Typed) {
        if let Expr::Placeholder(Placeholder { id, field: None }) = &value.expr {
            let number = id[1..].parse::<usize>().ok();
            self.findings.uuid_parameters.extend(number.map(|number| number - 1));
        }
    }

    /// The array of `id = ANY (array)` for a binary `uuid`, with any text in it as such values.
    pub(super) fn as_binary_uuids(&mut self, mut array: Typed) -> Result<Typed> {
        if array.untyped {
            array = self.announced(array, &Type::UUID)?;
            array = self.cast(array, &DataType::new_list(TEXT, true))?;
        }
        match item_type(&array.ty).map(Class::of) {
            Some(Class::Text) => self.cast(array, &DataType::new_list(UUID_BYTES, true)),
            _ => Ok(array),
        }
    }
}
