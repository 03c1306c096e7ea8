//! Arrays of several dimensions, which are held as lists of lists.
//!
//! PostgreSQL's `int[]` is the type of an array of any number of dimensions. Arrow's types count
//! them, so a cast takes that number from its value.
//!
//! Such a *grid* has elements only at its last dimension. A list of lists that comes from a file, or
//! is written in DuckDB's bare brackets, has its inner lists as elements.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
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

/// The type of the innermost elements of an array, or any other type itself.
pub fn innermost(ty: &DataType) -> &DataType {
    item_type(ty).map_or(ty, innermost)
}

/// Whether some arrays are constants of different lengths, and so cannot be the rows of a grid.
pub fn are_ragged(rows: &[Typed]) -> bool {
    let mut lengths = rows.iter().filter_map(|row| match row.literal()? {
        ScalarValue::List(list) => Some(list.value_length(0)),
        _ => None,
    });
    lengths.next().is_some_and(|first| lengths.any(|length| length != first))
}

/// The type that a cast of `value` to `sql` gives.
pub fn with_dimensions_of(value: &Typed, sql: &ast::DataType) -> ast::DataType {
    let mut element = sql;
    while let ast::DataType::Array(ArrayElemTypeDef::SquareBracket(item, _)) = element {
        element = item;
    }
    let dimensions = value.text().map_or(depth(&value.ty), array_depth);
    if element == sql || !(2..=MOST_DIMENSIONS).contains(&dimensions) {
        return sql.clone();
    }
    (0..dimensions).fold(element.clone(), |item, _| {
        ast::DataType::Array(ArrayElemTypeDef::SquareBracket(Box::new(item), None))
    })
}

impl Binder<'_> {
    /// An array that the query makes in one of PostgreSQL's ways. If it holds arrays, it is a grid.
    pub(super) fn as_grid(&self, mut array: Typed) -> Typed {
        array.form.is_grid = depth(&array.ty) > 1 && self.arguments.is_none();
        array
    }

    /// An array with no more than so many dimensions, and the same elements in the same order.
    pub(super) fn flattened(&mut self, mut array: Typed, dimensions: usize) -> Result<Typed> {
        while depth(&array.ty) > dimensions {
            let description = array.description_of_result();
            array = self.library("flatten", vec![array])?.described(description);
        }
        Ok(array)
    }

    /// A text such as `{{1,2},{3,4}}` as a value of the type `to`. `None` unless both are arrays of
    /// several dimensions.
    pub(super) fn array_of_arrays(&mut self, text: &str, to: &DataType) -> Result<Option<Typed>> {
        if let Some(item) = item_type(to).filter(|_| depth(to) > 1 && text.trim() == "{}") {
            let empty = ScalarValue::List(ScalarValue::new_list_nullable(&[], item));
            return Ok(Some(Typed::constant(empty)));
        }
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
