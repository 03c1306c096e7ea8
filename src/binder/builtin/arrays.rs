//! The functions of arrays, and those that give sets.

use super::definition::Definition;
use super::definition::Takes::*;

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("[]", &[List, Integer], "CASE WHEN $2 > 0 THEN df.array_element($1, $2) END"),
    ("@>", &[List, List], "array_has_all($1, $2)"),
    ("<@", &[List, List], "array_has_all($2, $1)"),
    ("&&", &[List, List], "array_has_any($1, $2)"),
    ("= any", &[Any, List], "array_has($2, $1)"),
    ("!= any", &[Any, List], "$1 <> array_min($2) OR $1 <> array_max($2)"),
    ("< any", &[Any, List], "$1 < array_max($2)"),
    ("<= any", &[Any, List], "$1 <= array_max($2)"),
    ("> any", &[Any, List], "$1 > array_min($2)"),
    (">= any", &[Any, List], "$1 >= array_min($2)"),
    ("array_remove", &[List, Any],
        "CASE WHEN $2 IS NULL THEN array_compact($1) ELSE array_remove_all($1, $2) END"),
    ("array_replace", &[List, Any, Any], "array_replace_all($1, $2, $3)"),
    ("array_positions", &[List, Any], "df.array_positions($1, $2)::int[]"),
    ("cardinality", &[Any], "df.cardinality($1)::int"),
    ("array_length", &[List, Integer], "nullif(df.array_length($1, $2)::int, 0)"),
    ("array_upper", &[List, Integer], "array_length($1, $2)"),
    ("array_lower", &[List, Integer], "array_length($1, $2) * 0 + 1"),
    ("array_position", &[List, Any], "df.array_position($1, $2)::int"),
    ("generate_subscripts", &[List, Integer], "generate_series(1, array_length($1, $2))"),
    ("generate_series", &[Integer, Integer], "generate_series($1, $2, 1)"),
    ("generate_series", &[Integer, Integer, Integer],
        "cast_like(unnest(df.generate_series($1::int8, $2::int8, $3::int8)), coalesce($1, $2))"),
];
