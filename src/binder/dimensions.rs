//! Arrays of several dimensions, which are held as lists of lists.
//!
//! PostgreSQL's `int[]` is the type of an array of any number of dimensions. Arrow's types count
//! them, so a cast takes that number from its value.

use datafusion::arrow::datatypes::DataType;
use datafusion::sql::sqlparser::ast::{self, ArrayElemTypeDef};

use super::Binder;
use super::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::functions::item_type;
use crate::value::{array_depth, array_items};

/// As in PostgreSQL.
pub const MOST_DIMENSIONS: usize = 6;

/// How many arrays a type has around its innermost elements.
pub fn depth(ty: &DataType) -> usize {
    item_type(ty).map_or(0, |item| 1 + depth(item))
}

/// The type that a cast of `value` to `sql` gives.
pub fn with_dimensions_of(value: &Typed, sql: &ast::DataType) -> ast::DataType {
    let mut element = sql;
    while let ast::DataType::Array(ArrayElemTypeDef::SquareBracket(item, _)) = element {
        element = item;
    }
    let dimensions = value.text().map_or(depth(&value.ty), array_depth);
    let is_of_json = matches!(element, ast::DataType::JSON | ast::DataType::JSONB);
    if element == sql || is_of_json || !(2..=MOST_DIMENSIONS).contains(&dimensions) {
        return sql.clone();
    }
    (0..dimensions).fold(element.clone(), |item, _| {
        ast::DataType::Array(ArrayElemTypeDef::SquareBracket(Box::new(item), None))
    })
}

impl Binder<'_> {
    /// A text such as `{{1,2},{3,4}}` as a value of the type `to`. `None` unless both are arrays of
    /// several dimensions.
    pub(super) fn array_of_arrays(&mut self, text: &str, to: &DataType) -> Result<Option<Typed>> {
        let Some(item) = item_type(to).filter(|_| depth(to) > 1 && array_depth(text) > 1) else {
            return Ok(None);
        };
        let length = |row: &str| array_items(row).map_or(0, |items| items.len());
        let is_regular =
            |rows: &Vec<&str>| rows.iter().all(|row| length(row) == length(rows[0]).max(1));
        let rows = array_items(text).filter(is_regular).ok_or_else(|| {
            let message = format!("malformed array literal: \"{text}\"");
            ErrorKind::InvalidTextRepresentation.error(message)
        })?;

        let rows = rows.into_iter().map(|row| self.cast(Typed::quoted(row), item));
        let rows = rows.collect::<Result<Vec<_>>>()?;
        let array = self.library("make_array", rows)?;
        self.cast(array, to).map(Some)
    }
}
