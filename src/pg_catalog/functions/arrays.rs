//! Functions on one-dimensional arrays, and those that return sets.

use std::collections::HashSet;

use super::{Context, Declarations};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::value::{Value, check_size};

pub const ALL: Declarations = &[
    ("||(scalar, scalar) text", concatenate),
    ("lax ||(T[], T[]) T[]", concatenate_arrays),
    ("lax ||(T[], T) T[]", append),
    ("lax ||(T, T[]) T[]", |_, a| Ok(Value::array(a[..1].iter().chain(a[1].items()).cloned()))),
    ("lax array_cat(T[], T[]) T[]", concatenate_arrays),
    ("lax array_append(T[], T) T[]", append),
    ("lax array_remove(T[], T) T[]", |_, a| {
        Ok((!a[0].is_null())
            .then(|| Value::array(a[0].items().iter().filter(|item| **item != a[1]).cloned()))
            .into())
    }),
    ("SUBSCRIPT(T[], int4) T", |_, a| {
        let position = usize::try_from(a[1].int() - a[0].first_subscript()).ok();
        Ok(position.and_then(|i| a[0].items().get(i)).cloned().into())
    }),
    ("SLICE(T[], int4, int4) T[]", |_, a| {
        Ok(Value::array(
            numbered(&a[0])
                .filter(|(i, _)| (a[1].int()..=a[2].int()).contains(i))
                .map(|(_, v)| v.clone()),
        ))
    }),
    ("cardinality(T[]) int4", |_, a| Ok(a[0].items().len().into())),
    ("array_length(T[], int4) int4", |_, a| {
        Ok(bounds(a).map(|(first, last)| last - first + 1).into())
    }),
    ("array_lower(T[], int4) int4", |_, a| Ok(bounds(a).map(|(first, _)| first).into())),
    ("array_upper(T[], int4) int4", |_, a| Ok(bounds(a).map(|(_, last)| last).into())),
    ("lax array_position(T[], T) int4", |_, a| {
        Ok(numbered(&a[0]).find(|(_, v)| **v == a[1]).map(|(i, _)| i).into())
    }),
    ("@>(T[], T[]) bool", |_, a| Ok((shared(&a[1], &a[0]) == a[1].items().len()).into())),
    ("<@(T[], T[]) bool", |_, a| Ok((shared(&a[0], &a[1]) == a[0].items().len()).into())),
    ("&&(T[], T[]) bool", |_, a| Ok((shared(&a[0], &a[1]) > 0).into())),
    ("unnest(T[]) setof T", |_, a| Ok(a[0].clone())),
    ("generate_subscripts(T[], int4) setof int4", |_, a| {
        Ok(bounds(a).map(|(first, last)| Value::array(first..=last)).into())
    }),
    ("generate_series(N, N, N?) setof N", series),
    ("_pg_expandarray(_int8) setof x int8, n int4", |_, a| {
        Ok(Value::array(
            a[0].items()
                .iter()
                .zip(1_i64..)
                .map(|(item, n)| Value::array([item.clone(), n.into()])),
        ))
    }),
];

fn concatenate(_: &Context, arguments: &[Value]) -> Result<Value> {
    Ok([arguments[0].text(), arguments[1].text()].concat().into())
}

fn concatenate_arrays(_: &Context, arguments: &[Value]) -> Result<Value> {
    let items = arguments.iter().flat_map(Value::items).cloned();
    Ok((!arguments.iter().all(Value::is_null)).then(|| Value::array(items)).into())
}

fn append(_: &Context, arguments: &[Value]) -> Result<Value> {
    Ok(Value::array(arguments[0].items().iter().chain(&arguments[1..]).cloned()))
}

fn numbered(array: &Value) -> impl Iterator<Item = (i64, &Value)> {
    (array.first_subscript()..).zip(array.items())
}

/// The first and last subscripts of an array in a dimension, if it has any.
fn bounds(arguments: &[Value]) -> Option<(i64, i64)> {
    let (first, length) = (arguments[0].first_subscript(), arguments[0].items().len() as i64);
    (arguments[1].int() == 1 && length > 0).then_some((first, first + length - 1))
}

/// How many elements of `array` are in `other`.
fn shared(array: &Value, other: &Value) -> usize {
    let other: HashSet<_> = other.items().iter().collect();
    array.items().iter().filter(|item| !item.is_null() && other.contains(item)).count()
}

fn series(_: &Context, arguments: &[Value]) -> Result<Value> {
    let [start, stop, step] = [0, 1, 2].map(|i| i128::from(arguments.get(i).map_or(1, Value::int)));
    if step == 0 {
        return Err(ErrorKind::InvalidParameterValue.error("step size cannot equal zero"));
    }
    let count = ((stop - start + step) / step).max(0);
    check_size(usize::try_from(count).unwrap_or(usize::MAX).saturating_mul(size_of::<Value>()))?;
    Ok(Value::array((0..count).map(|i| (start + i * step) as i64)))
}
