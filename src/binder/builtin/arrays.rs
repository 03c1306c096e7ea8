//! The functions of arrays, and those that give sets.

use datafusion::arrow::array::Array as _;
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::Expr;

use super::definition::Definition;
use super::definition::Takes::*;
use crate::binder::dimensions::{MOST_DIMENSIONS, depth};
use crate::binder::relation::Typed;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, item_type};

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("[]", &[List, Integer], "CASE WHEN $2 > 0 THEN df.array_element($1, $2) END"),
    ("[]", &[List, Float], "$1[$2::int]"),
    ("@>", &[Array, Array], "pg_array_contains($1, $2)"),
    ("<@", &[Array, Array], "pg_array_contains($2, $1)"),
    ("&&", &[Array, Array], "pg_array_overlaps($1, $2)"),
    // DataFusion tells the two zeros apart, and a day from 24 hours.
    ("= any", &[Only(Class::Float), List], "$2 @> ARRAY[$1]"),
    ("= any", &[Only(Class::Interval), List], "$2 @> ARRAY[$1]"),
    ("= any", &[Element, Array], "df.array_has($2, $1)"),
    ("!= any", &[Any, List], "$1 <> array_min($2) OR $1 <> array_max($2)"),
    ("< any", &[Any, List], "$1 < array_max($2)"),
    ("<= any", &[Any, List], "$1 <= array_max($2)"),
    ("> any", &[Any, List], "$1 > array_min($2)"),
    (">= any", &[Any, List], "$1 >= array_min($2)"),

    ("array_append", &[Array, Element], "df.array_append($1, $2)"),
    ("array_prepend", &[Element, Array], "df.array_prepend($1, $2)"),
    ("array_cat", &[Array, Array], "df.array_cat($1, $2)"),
    ("array_remove", &[Array, Element], "pg_array_remove($1, $2)"),
    ("array_replace", &[Array, Element, Element], "pg_array_replace($1, $2, $3)"),
    ("trim_array", &[Array, Integer], "pg_array_trim($1, $2::int8)"),
    ("array_position", &[Array, Element], "pg_array_position($1, $2, 1::int8)"),
    ("array_position", &[Array, Element, Integer], "pg_array_position($1, $2, $3::int8)"),
    ("array_positions", &[Array, Element], "pg_array_positions($1, $2)"),
    ("array_to_string", &[List, Text], "text_join(shown_elements($1), $2)"),
    ("array_to_string", &[List, Text, Text], 
        "text_join(array_replace(shown_elements($1), NULL, $3), $2)"),

    ("cardinality", &[Any], "df.cardinality($1)::int"),
    ("array_length", &[Array, Integer], "pg_array_length($1, $2::int8)"),
    ("array_upper", &[List, Integer], "array_length($1, $2)"),
    ("array_lower", &[List, Integer], "array_length($1, $2) * 0 + 1"),
    ("array_dims", &[Array], "pg_array_dims($1)"),
    ("array_ndims", &[List], "regexp_count(array_dims($1), ':')"),

    // DuckDB's
    ("len", &[List], "df.array_length($1)::int8"),
    ("length", &[List], "len($1)"),
    ("contains", &[Only(Class::List), Any], "list_contains($1, $2)"),
    ("array_contains", &[List, Any], "list_contains($1, $2)"),
    ("list_contains", &[List, Any],
        "CASE WHEN $1 IS NOT NULL AND $2 IS NOT NULL THEN array_position($1, $2) IS NOT NULL END"),
    ("range", &[Integer], "range(0, $1, 1)"),
    ("range", &[Integer, Integer], "range($1, $2, 1)"),
    ("range", &[Integer, Integer, Integer],
        "number_series($1::int8, $2::int8 - sign($3)::int8, $3::int8)"),
    ("list_sort", &[List], "array_sort($1)"),
    ("list_sort", &[List, Text], "array_sort($1, $2)"),
    ("array_sort", &[List], "array_sort($1, 'ASC')"),
    ("array_sort", &[List, Text], "df.array_sort($1, $2, 'NULLS LAST')"),
    ("list_resize", &[List, Integer], "array_resize($1, $2)"),
    ("list_resize", &[List, Integer, Any], "array_resize($1, $2, $3)"),
    ("array_resize", &[List, Integer], "df.array_resize($1, checked_length($2))"),
    ("array_resize", &[List, Integer, Any], "df.array_resize($1, checked_length($2), $3)"),
    ("list_repeat", &[Any, Integer], "array_repeat($1, $2)"),
    ("array_repeat", &[Any, Integer], "df.array_repeat($1, checked_length($2))"),

    ("generate_subscripts", &[List, Integer], "generate_series(1, array_length($1, $2))"),
    ("generate_subscripts", &[List, Integer, Boolean],
        "generate_series(CASE $3 WHEN true THEN array_length($1, $2) WHEN false THEN 1 END, \
         CASE WHEN $3 THEN 1 ELSE array_length($1, $2) END, CASE WHEN $3 THEN -1 ELSE 1 END)"),
    ("generate_series", &[Integer, Integer], "generate_series($1, $2, 1)"),
    ("generate_series", &[Integer, Integer, Integer],
        "cast_like(unnest(number_series($1::int8, $2::int8, $3::int8)), coalesce($1, $2, $3))"),
    ("generate_series", &[Numeric, Numeric], "generate_series($1, $2, 1)"),
    ("generate_series", &[SharedNumeric, SharedNumeric, SharedNumeric],
        "unnest(number_series($1, $2, $3))"),
];

impl Binder<'_> {
    /// The calls whose meaning depends on the dimensions or the elements of their arrays.
    pub(super) fn array_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let is_nested = |value: &Typed| depth(&value.ty) > 1;
        let value = match (name, arguments) {
            ("list_value", _) => self.function("make_array", arguments.to_vec())?,
            ("@>" | "<@" | "&&" | "shown_elements", _) if arguments.iter().any(is_nested) => {
                self.on_flattened(name, arguments)?
            }
            ("= any", [Typed { ty: DataType::Struct(_), .. }, _]) => {
                self.expand("$2 @> ARRAY[$1]", arguments.to_vec())?
            }
            ("shown_elements", [array]) => {
                let body = match item_type(&array.ty).map(Class::of) {
                    Some(Class::Boolean) => {
                        "array_replace(array_replace($1::text[], 'true', 't'), 'false', 'f')"
                    }
                    _ => "$1::text[]",
                };
                self.expand(body, vec![array.clone()])?
            }
            // An array with one dimension fewer is an element of the other.
            ("||" | "array_cat", [left, right])
                if depth(&left.ty).min(depth(&right.ty)) > 0
                    && depth(&left.ty) != depth(&right.ty) =>
            {
                self.library("array_cat", arguments.to_vec())?
            }
            ("array_fill", [value, lengths]) => self.array_fill(value, lengths)?,
            ("array_fill", [value, lengths, lower_bounds]) => {
                let is_one = |bound: &Typed| bound.literal() == Some(&ScalarValue::Int32(Some(1)));
                let lower_bounds = self.integers_of(lower_bounds)?;
                if lower_bounds.len() != self.integers_of(lengths)?.len() {
                    return Err(
                        ErrorKind::ArraySubscriptError.error("wrong number of array subscripts")
                    );
                }
                if !lower_bounds.iter().all(is_one) {
                    return Err(unsupported("an array that does not start at 1"));
                }
                self.array_fill(value, lengths)?
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    /// The same call, with one dimension fewer in each array that has several.
    fn on_flattened(&mut self, name: &str, arguments: &[Typed]) -> Result<Typed> {
        let flatten = |value: &Typed| match depth(&value.ty) {
            0 | 1 => Ok(value.clone()),
            _ => self.library("flatten", vec![value.clone()]),
        };
        let flattened = arguments.iter().map(flatten).collect::<Result<_>>()?;
        self.function(name, flattened)
    }

    fn array_fill(&mut self, value: &Typed, lengths: &Typed) -> Result<Typed> {
        let mut lengths = self.integers_of(lengths)?;
        if lengths.len() > MOST_DIMENSIONS {
            return Err(ErrorKind::ProgramLimitExceeded.error(format!(
                "number of array dimensions exceeds the maximum allowed ({MOST_DIMENSIONS})"
            )));
        }
        let is_zero = |length: &Typed| length.literal() == Some(&ScalarValue::Int32(Some(0)));
        if lengths.is_empty() || lengths.iter().any(is_zero) {
            lengths = vec![Typed::constant(0)];
        }
        let value = self.settle(value.clone())?;
        lengths.into_iter().rev().try_fold(value, |inner, length| {
            self.expand("pg_array_fill($1, $2::int8)", vec![inner, length])
        })
    }

    /// The elements of an array of integers whose length is known before any row is read.
    fn integers_of(&mut self, array: &Typed) -> Result<Vec<Typed>> {
        if let (Expr::ScalarFunction(call), Some(item)) = (&array.expr, item_type(&array.ty))
            && call.name() == "make_array"
        {
            return Ok(call.args.iter().map(|one| Typed::new(one.clone(), item.clone())).collect());
        }
        match self.cast(array.clone(), &DataType::new_list(DataType::Int32, true))?.literal() {
            Some(ScalarValue::List(list)) if list.is_null(0) => Err(ErrorKind::NullValueNotAllowed
                .error("dimension array or low bound array cannot be null")),
            Some(ScalarValue::List(list)) => {
                let values = list.value(0);
                let value = |n| Ok(Typed::constant(ScalarValue::try_from_array(&values, n)?));
                (0..values.len()).map(value).collect()
            }
            _ => Err(unsupported("array_fill with dimensions that are not spelled out")),
        }
    }
}
