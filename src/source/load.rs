//! What `COPY ... FROM` tells the reader of a file about the table that it fills.

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use serde::{Deserialize, Serialize};

use super::options::Options;
use super::types;
use crate::error::{ErrorKind, Result};
use crate::value::declared_type;

/// The target of a load. It travels among the source's options, and so reaches workers too.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Load {
    /// The columns that are copied.
    pub columns: Fields,
    /// The spellings of NULL in CSV, unless an option gives them.
    pub nulls: Vec<String>,
    /// The positions of the columns in which NULL may be quoted.
    pub force_null: Vec<usize>,
    /// The positions of the columns in which NULL's spelling is a value.
    pub force_not_null: Vec<usize>,
}

impl Load {
    pub(super) const OPTION: &str = "copy_into";

    /// The name and value of the option that carries it.
    pub fn to_option(&self) -> Result<(String, String)> {
        let value = serde_json::to_string(self)
            .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
        Ok((Self::OPTION.to_owned(), value))
    }

    pub(super) fn is_document(column: &Field) -> bool {
        declared_type(column).is_some_and(|name| name.is_json() && name.dimensions == 0)
    }

    /// The type whose local spellings, such as `1.200,5`, are taken at a position of a CSV row. It
    /// is text where none are. Exact numbers and timestamps take only those that an option names.
    pub(super) fn spelled_as(&self, position: usize, options: &Options) -> &DataType {
        let has_format = options.date_format.is_some() || options.timestamp_format.is_some();
        let is_spelled = |data_type: &&DataType| match data_type {
            DataType::Boolean | DataType::Date32 => true,
            DataType::Decimal128(..) => options.decimal_comma.is_some(),
            DataType::Timestamp(..) => has_format,
            _ => data_type.is_integer() || data_type.is_floating(),
        };
        let data_type = self.columns.get(position).map(|column| column.data_type());
        data_type.filter(is_spelled).unwrap_or(&DataType::Utf8View)
    }

    /// The type in which the cells at a position of a CSV row reach their column.
    pub(super) fn cell_carrier(&self, position: usize) -> DataType {
        let wanted = self.columns.get(position).map(|column| column.data_type());
        wanted
            .filter(|wanted| types::holds_structs(wanted))
            .map_or(DataType::Utf8View, nested_carrier)
    }

    /// The column that a JSON key fills.
    fn column(&self, key: &str) -> Option<&Field> {
        let folded = || self.columns.iter().find(|own| types::fold(own.name()) == types::fold(key));
        self.columns.iter().find(|own| own.name() == key).or_else(folded).map(AsRef::as_ref)
    }

    /// The type in which a JSON key's values lose nothing on the way to their column. That is
    /// mostly text, which the statement then reads by the column's type.
    pub(super) fn carrier(&self, key: &str, detected: DataType, options: &Options) -> DataType {
        let Some(column) = self.column(key) else { return DataType::Utf8View };
        let wanted = column.data_type();
        let has_format = options.date_format.is_some() || options.timestamp_format.is_some();
        match wanted {
            DataType::List(_) | DataType::Struct(_) if detected.is_nested() => {
                nested_carrier(wanted)
            }
            _ if wanted.is_nested() || (wanted.is_temporal() && has_format) => detected,
            // `1.0` and `1e3` are integers, though not as text.
            _ if wanted.is_integer() && detected.is_numeric() => detected,
            _ => DataType::Utf8View,
        }
    }
}

/// A nested type with text for its members, but for those that a struct's cast would misread.
fn nested_carrier(wanted: &DataType) -> DataType {
    types::map_leaves(wanted, &|leaf: &DataType| match leaf {
        DataType::Binary | DataType::BinaryView => DataType::Binary,
        _ if leaf.is_integer() => leaf.clone(),
        _ => DataType::Utf8,
    })
}
