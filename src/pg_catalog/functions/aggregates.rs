//! Aggregates and ranking functions. Unless an aggregate is `lax`, it sees no row whose first
//! argument is NULL.

use super::{Declarations, strings};
use crate::pg_catalog::cast::integer;
use crate::pg_catalog::types::Type;
use crate::pg_catalog::value::Value;

pub const ALL: Declarations = &[
    ("aggregate count(any) int8", |_, a| Ok(a[0].items().len().into())),
    ("aggregate min(T) T", |_, a| Ok(a[0].items().iter().min().cloned().into())),
    ("aggregate max(T) T", |_, a| Ok(a[0].items().iter().max().cloned().into())),
    ("aggregate bool_and|every(bool) bool", |_, a| Ok(a[0].items().iter().min().cloned().into())),
    ("aggregate bool_or(bool) bool", |_, a| Ok(a[0].items().iter().max().cloned().into())),
    ("aggregate sum(int8) int8", |_, a| match a[0].items() {
        [] => Ok(Value::Null),
        items => integer(
            items.iter().try_fold(0_i64, |sum, item| sum.checked_add(item.int())),
            Type::INT8,
        ),
    }),
    ("aggregate sum(float8) float8", |_, a| Ok(total(&a[0]).into())),
    ("aggregate avg(float8) float8", |_, a| {
        Ok(total(&a[0]).map(|sum| sum / a[0].items().len() as f64).into())
    }),
    ("lax aggregate array_agg(T) T[]", |_, a| {
        Ok((!a[0].items().is_empty()).then(|| a[0].clone()).into())
    }),
    ("aggregate string_agg(text, text) text", |_, a| match a[1].items().last() {
        Some(separator) => strings::join(a[0].items(), separator),
        None => Ok(Value::Null),
    }),
    ("window row_number() int8", |_, a| Ok(a[0].clone())),
    ("window rank() int8", |_, a| Ok(a[1].clone())),
    ("window dense_rank() int8", |_, a| Ok(a[2].clone())),
];

fn total(values: &Value) -> Option<f64> {
    values.items().iter().map(Value::float).reduce(|sum, value| sum + value)
}
