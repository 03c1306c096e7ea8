//! Comparisons and arithmetic. Names in capitals are syntax, and cannot be called.

use super::Declarations;
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::cast::integer;
use crate::pg_catalog::types::Type;
use crate::pg_catalog::value::Value;

pub const ALL: Declarations = &[
    ("=(T, T) bool", |_, a| Ok((a[0] == a[1]).into())),
    ("<>|!=(T, T) bool", |_, a| Ok((a[0] != a[1]).into())),
    ("<(T, T) bool", |_, a| Ok((a[0] < a[1]).into())),
    ("<=(T, T) bool", |_, a| Ok((a[0] <= a[1]).into())),
    (">(T, T) bool", |_, a| Ok((a[0] > a[1]).into())),
    (">=(T, T) bool", |_, a| Ok((a[0] >= a[1]).into())),
    ("NOT(bool) bool", |_, a| Ok((!a[0].is_true()).into())),
    ("lax IS(T, T) bool", |_, a| Ok((a[0] == a[1]).into())),
    ("lax nullif(T, T) T", |_, a| Ok(if a[0] == a[1] { Value::Null } else { a[0].clone() })),
    ("lax greatest(T, T*) T", |_, a| Ok(a.iter().filter(|v| !v.is_null()).max().cloned().into())),
    ("lax least(T, T*) T", |_, a| Ok(a.iter().min().cloned().into())),
    ("+(N, N) N", |_, a| checked(a[0].int().checked_add(a[1].int()))),
    ("-(N, N) N", |_, a| checked(a[0].int().checked_sub(a[1].int()))),
    ("*(N, N) N", |_, a| checked(a[0].int().checked_mul(a[1].int()))),
    ("/(N, N) N", |_, a| checked(a[0].int().checked_div(divisor(&a[1])?.int()))),
    ("%|mod(N, N) N", |_, a| Ok(a[0].int().wrapping_rem(divisor(&a[1])?.int()).into())),
    ("-(N) N", |_, a| checked(a[0].int().checked_neg())),
    ("abs(N) N", |_, a| checked(a[0].int().checked_abs())),
    ("&(N, N) N", |_, a| Ok((a[0].int() & a[1].int()).into())),
    ("|(N, N) N", |_, a| Ok((a[0].int() | a[1].int()).into())),
    ("<<(N, int4) N", |_, a| Ok(a[0].int().wrapping_shl(a[1].int() as u32).into())),
    (">>(N, int4) N", |_, a| Ok(a[0].int().wrapping_shr(a[1].int() as u32).into())),
    ("+(float8, float8) float8", |_, a| Ok((a[0].float() + a[1].float()).into())),
    ("-(float8, float8) float8", |_, a| Ok((a[0].float() - a[1].float()).into())),
    ("*(float8, float8) float8", |_, a| Ok((a[0].float() * a[1].float()).into())),
    ("/(float8, float8) float8", |_, a| Ok((a[0].float() / divisor(&a[1])?.float()).into())),
    ("-(float8) float8", |_, a| Ok((-a[0].float()).into())),
    ("round(float8, int4?) float8", |_, a| {
        let scale = 10_f64.powi(a.get(1).map_or(0, Value::int).clamp(-100, 100) as i32);
        Ok(((a[0].float() * scale).round() / scale).into())
    }),
    ("+(timestamptz, interval) timestamptz", |_, a| checked(a[0].int().checked_add(a[1].int()))),
    ("-(timestamptz, timestamptz) interval", |_, a| checked(a[0].int().checked_sub(a[1].int()))),
    ("-(timestamptz, interval) timestamptz", |_, a| checked(a[0].int().checked_sub(a[1].int()))),
    ("age(timestamptz, timestamptz) interval", |_, a| checked(a[0].int().checked_sub(a[1].int()))),
];

fn checked(result: Option<i64>) -> Result<Value> {
    integer(result, Type::INT8)
}

fn divisor(value: &Value) -> Result<&Value> {
    if value.float() == 0.0 {
        Err(ErrorKind::DivisionByZero.error("division by zero"))
    } else {
        Ok(value)
    }
}
