//! Arithmetic, and the functions of numbers.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;

use super::definition::Definition;
use super::definition::Takes::{self, *};
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::binder::types::as_decimal;
use crate::error::Result;
use crate::functions::{Class, digits, needed_places, plain};

/// A product with more decimal places than this is rounded, to leave room for its whole part.
const MOST_EXACT_PLACES: i8 = 20;

/// With these, a quotient of more than 38 digits has 16 places, as the others do.
const WIDE_DIVIDEND_PLACES: i8 = 12;

const EXACT: Takes = Only(Class::Numeric);

/// As in PostgreSQL, a function that has a form for floats and one for numerics takes an integer or
/// an untyped value as a float.
#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("-", &[Integer], "0::smallint - $1"),
    ("-", &[Numeric], "0 - $1"),
    ("//", &[Integer, Integer], "$1 / $2"),
    ("mod", &[Any, Any], "$1 % $2"),
    ("div", &[SharedNumeric, SharedNumeric], "numeric_whole_div($1, $2)"),
    ("gcd", &[Integer, Integer], "cast_like(gcd($1::numeric, $2::numeric), coalesce($1, $2, 0))"),
    ("gcd", &[SharedNumeric, SharedNumeric], "numeric_gcd($1, $2)"),
    ("lcm", &[Integer, Integer], "cast_like(lcm($1::numeric, $2::numeric), coalesce($1, $2, 0))"),
    ("lcm", &[SharedNumeric, SharedNumeric], "numeric_lcm($1, $2)"),
    ("factorial", &[Integer], "numeric_factorial($1)"),

    ("&", &[Integer, Integer], r#"df."&"($1, $2)"#),
    ("|", &[Integer, Integer], r#"df."|"($1, $2)"#),
    ("#", &[Integer, Integer], r##"df."#"($1, $2)"##),
    ("<<", &[Integer, Integer], r#"df."<<"($1, $2)"#),
    (">>", &[Integer, Integer], r#"df.">>"($1, $2)"#),
    ("~", &[Integer], "$1 # (-1)::smallint"),

    ("round", &[EXACT], "numeric_round($1, 0)"),
    ("round", &[Float], "round_to_even($1)"),
    ("round", &[Numeric, Integer], "numeric_round($1, $2)"),
    ("trunc", &[EXACT], "numeric_trunc($1, 0)"),
    ("trunc", &[Float], "float_trunc($1)"),
    ("trunc", &[Numeric, Integer], "numeric_trunc($1, $2)"),
    ("ceiling", &[Any], "ceil($1)"),
    ("ceil", &[EXACT], r#"trunc(df."ceil"($1 + 0))"#),
    ("ceil", &[Float], r#"df."ceil"($1)"#),
    ("floor", &[EXACT], r#"trunc(df."floor"($1 + 0))"#),
    ("floor", &[Float], r#"df."floor"($1)"#),
    ("sign", &[EXACT], "float_sign($1::float8)::int::numeric"),
    ("sign", &[Float], "float_sign($1)"),
    ("min_scale", &[Numeric], "numeric_min_scale($1)"),
    ("width_bucket", &[Element, Array], "pg_array_bucket($2, $1)"),
    ("exact_bucket", &[SharedNumeric, SharedNumeric, SharedNumeric, Integer],
        "numeric_bucket($1, $2, $3, $4::int8)"),
    ("width_bucket", &[Float, Float, Float, Integer], "float_bucket($1, $2, $3, $4)"),

    ("^", &[Float, Float], "checked_power($1, $2)"),
    ("pow", &[Float, Float], "checked_power($1, $2)"),
    ("power", &[Float, Float], "checked_power($1, $2)"),
    ("sqrt", &[Float], "df.sqrt($1)"),
    ("cbrt", &[Float], "df.cbrt($1)"),
    ("exp", &[EXACT], "numeric_exp($1::float8)"),
    ("exp", &[Float], "checked_exp($1)"),
    ("ln", &[Float], "checked_ln($1)"),
    ("log", &[Float], "checked_log10($1)"),
    ("log10", &[Float], "checked_log10($1)"),
    ("log", &[Float, Float], "checked_log($1, $2)"),

    ("degrees", &[Float], "checked_degrees($1)"),
    ("radians", &[Float], "$1 * (pi() / 180)"),
    ("sin", &[Float], "checked_sin($1)"),
    ("cos", &[Float], "checked_cos($1)"),
    ("tan", &[Float], "checked_tan($1)"),
    ("cot", &[Float], "checked_cot($1)"),
    ("asin", &[Float], "checked_asin($1)"),
    ("acos", &[Float], "checked_acos($1)"),
    ("atan", &[Float], "df.atan($1)"),
    ("atan2", &[Float, Float], "df.atan2($1, $2)"),
    ("sinh", &[Float], "df.sinh($1)"),
    ("cosh", &[Float], "df.cosh($1)"),
    ("tanh", &[Float], "df.tanh($1)"),
    ("asinh", &[Float], "float_asinh($1)"),
    ("acosh", &[Float], "checked_acosh($1)"),
    ("atanh", &[Float], "checked_atanh($1)"),

    ("bool", &[Any], "$1::boolean"),
    ("int2", &[Any], "$1::smallint"),
    ("int4", &[Any], "$1::integer"),
    ("int8", &[Any], "$1::bigint"),
    ("float4", &[Any], "$1::real"),
    ("float8", &[Any], "$1::float8"),
    ("numeric", &[Any], "$1::numeric"),

    // DuckDB's
    ("isinf", &[Float], "abs($1) = 'Infinity'::float8"),
    ("isfinite", &[Only(Class::Float)], "abs($1) < 'Infinity'::float8"),
    ("xor", &[Integer, Integer], "$1 # $2"),
];

/// Whether values that meet do so as numerics of up to 38 digits.
fn meet_as_numerics(values: &[Typed]) -> bool {
    values.iter().any(|value| EXACT.accepts(value))
        && values.iter().all(|value| Numeric.accepts(value) && !is_wide(value))
}

fn is_wide(value: &Typed) -> bool {
    matches!(value.ty, DataType::Decimal256(..))
}

impl Binder<'_> {
    /// The calls whose meaning depends on more than the classes of their arguments.
    pub(super) fn number_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let is_short = |value: &Typed| *plain(&value.ty) == DataType::Int16;
        let body = match (name, arguments) {
            ("+" | "-" | "*" | "/" | "%", [left, right])
                if Float.accepts(left) && Float.accepts(right) =>
            {
                return self.arithmetic(name, arguments.to_vec()).map(Some);
            }
            ("-", [value]) if value.class() == Class::Float => {
                let value = self.cast(value.clone(), plain(&value.ty))?;
                let negated = self.fold(Typed::new(-value.expr, value.ty))?;
                return self.with_one_nan(name, negated).map(Some);
            }
            ("scale", [value]) if Numeric.accepts(value) => {
                let value = self.numeric(value.clone())?;
                let scale = Typed::constant(i32::from(digits(&value.ty).1));
                let body = "CASE WHEN $1 IS NOT NULL THEN $2 END";
                return self.expand(body, vec![value, scale]).map(Some);
            }
            ("trim_scale", [value]) if Numeric.accepts(value) => {
                return self.trim_scale(value.clone()).map(Some);
            }
            // A `smallint` is shifted as an `integer`, and its lower half is kept.
            ("<<", [value, _]) if is_short(value) => {
                "((($1::int << $2::int) << 16) >> 16)::smallint"
            }
            (">>", [value, _]) if is_short(value) => "($1::int >> $2::int)::smallint",
            ("to_hex", [value]) if is_short(value) || *plain(&value.ty) == DataType::Int32 => {
                "df.to_hex($1::int8 & 4294967295)"
            }
            ("^" | "pow" | "power", [_, _]) if meet_as_numerics(arguments) => {
                "numeric_power($1::float8, $2::float8)"
            }
            ("width_bucket", [_, _, _, _]) if meet_as_numerics(&arguments[..3]) => {
                "exact_bucket($1, $2, $3, $4)"
            }
            ("abs", [value]) if value.untyped && value.text().is_some() => "abs($1::float8)",
            // Our kernels stop at 38 digits.
            ("round" | "trunc" | "ceil" | "floor", [value, ..]) if is_wide(value) => {
                return self.library(name, arguments.to_vec()).map(Some);
            }
            ("div", [_, _]) if arguments.iter().any(is_wide) => "trunc(($1 - $1 % $2) / $2)",
            _ => return Ok(None),
        };
        self.expand(body, arguments.to_vec()).map(Some)
    }

    /// A column has one scale for all its values, so only a constant can lose its trailing zeros.
    fn trim_scale(&mut self, value: Typed) -> Result<Typed> {
        let value = self.numeric(value)?;
        match value.literal() {
            Some(&ScalarValue::Decimal128(Some(number), precision, scale)) => {
                self.cast(value, &DataType::Decimal128(precision, needed_places(number, scale)))
            }
            _ => Ok(value),
        }
    }

    /// `+`, `-`, `*`, `/` or `%`, in the type that both operands are converted to.
    fn arithmetic(&mut self, name: &str, mut operands: Vec<Typed>) -> Result<Typed> {
        if operands.iter().all(|value| value.untyped) {
            operands =
                operands.into_iter().map(|value| self.numeric(value)).collect::<Result<_>>()?;
        }
        let mut ty = self.shared_type(&mut operands, name)?;
        // A `real` stays one only beside another.
        let is_exact = |value: &Typed| matches!(value.class(), Class::Integer | Class::Numeric);
        if ty == DataType::Float32 && operands.iter().any(is_exact) {
            ty = DataType::Float64;
        }
        if ty.is_unsigned_integer() || ty == DataType::Int8 || ty == DataType::Null {
            ty = if ty == DataType::UInt64 { as_decimal(&ty) } else { DataType::Int64 };
        }

        let class = Class::of(&ty);
        let mut convert = |value| {
            if class == Class::Numeric { self.numeric(value) } else { self.cast(value, &ty) }
        };
        let mut operands = operands.into_iter().map(&mut convert).collect::<Result<Vec<_>>>()?;
        if matches!((&ty, name), (DataType::Decimal128(..), "+" | "-")) {
            // Arrow adds decimals of one scale several times faster, so a constant takes the
            // other's.
            for operand in operands.iter_mut().filter(|operand| operand.literal().is_some()) {
                let (whole, own) = digits(&operand.ty);
                let (_, scale) = digits(&ty);
                let precision = whole.saturating_add_signed(scale);
                if own < scale && precision <= 38 {
                    *operand =
                        self.cast(operand.clone(), &DataType::Decimal128(precision, scale))?;
                }
            }
        }

        let places: i8 =
            operands.iter().map(|value| digits(&value.ty).1).fold(0, i8::saturating_add);
        let is_wide = matches!(ty, DataType::Decimal256(..));
        match (class, name) {
            (Class::Integer, "+") => self.library("checked_add", operands),
            (Class::Integer, "-") => self.library("checked_sub", operands),
            (Class::Integer, "*") => self.library("checked_mul", operands),
            (Class::Float, "+") => self.library("float_add", operands),
            (Class::Float, "-") => self.library("float_sub", operands),
            (Class::Float, "*") => self.library("float_mul", operands),
            (Class::Float, "/") => self.library("checked_div", operands),
            (Class::Numeric, "/") if !is_wide => self.library("numeric_div", operands),
            (Class::Numeric, "*") if !is_wide && places > MOST_EXACT_PLACES => {
                self.library("numeric_mul", operands)
            }
            _ => {
                let right = operands.swap_remove(1);
                let mut left = operands.swap_remove(0);
                // Arrow cuts a quotient off four places after those of its dividend.
                if is_wide && name == "/" && digits(&left.ty).1 < WIDE_DIVIDEND_PLACES {
                    left = self.cast(left, &DataType::Decimal256(76, WIDE_DIVIDEND_PLACES))?;
                }
                self.library_operator(left, name, right)
            }
        }
    }
}
