//! Arithmetic, and the functions of numbers.

use datafusion::arrow::datatypes::DataType;

use super::definition::Definition;
use super::definition::Takes::*;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::binder::types::as_decimal;
use crate::error::Result;
use crate::functions::{Class, digits};

/// A product with more decimal places than this is rounded, to leave room for its whole part.
const MOST_EXACT_PLACES: i8 = 20;

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("-", &[Integer], "0::smallint - $1"),
    ("-", &[Numeric], "0 - $1"),
    ("-", &[Float], "$1 * -1"),
    ("^", &[Float, Float], "power($1, $2)"),
    ("//", &[Integer, Integer], "$1 / $2"),
    ("&", &[Integer, Integer], r#"df."&"($1, $2)"#),
    ("|", &[Integer, Integer], r#"df."|"($1, $2)"#),
    ("#", &[Integer, Integer], r##"df."#"($1, $2)"##),
    ("<<", &[Integer, Integer], r#"df."<<"($1, $2)"#),
    (">>", &[Integer, Integer], r#"df.">>"($1, $2)"#),
    ("~", &[Integer], "$1 # -1"),
    ("mod", &[Any, Any], "$1 % $2"),
    ("div", &[Numeric, Numeric], "trunc(($1 - $1 % $2) / $2)"),
    ("pow", &[Float, Float], "power($1, $2)"),
    ("power", &[Float, Float], "df.power($1, $2)"),
    ("sqrt", &[Float], "df.sqrt($1)"),
    ("ln", &[Float], "checked_ln($1)"),
    ("log", &[Float], "log10($1)"),
    ("log", &[Float, Float], "ln($2) / ln($1)"),
    ("log10", &[Float], "df.log10($1) + 0 * ln($1)"),
    ("round", &[Integer], "$1"),
    ("round", &[Numeric], "numeric_round($1, 0)"),
    ("round", &[Float], "round_to_even($1)"),
    ("round", &[Numeric, Integer], "numeric_round($1, $2)"),
    ("trunc", &[Integer], "$1"),
    ("trunc", &[Numeric], "numeric_trunc($1, 0)"),
    ("trunc", &[Numeric, Integer], "numeric_trunc($1, $2)"),
    ("ceiling", &[Any], "ceil($1)"),
    ("ceil", &[Numeric], r#"trunc(df."ceil"($1 + 0))"#),
    ("floor", &[Numeric], r#"trunc(df."floor"($1 + 0))"#),
    ("sign", &[Numeric], "df.signum($1::float8)::int::numeric"),
    ("sign", &[Float], "df.signum($1)"),
    ("width_bucket", &[Float, Float, Float, Integer],
        "least(greatest(floor(($1 - $2) * $4 / ($3 - $2)) + 1, 0), $4 + 1)::int"),
];

impl Binder<'_> {
    pub(super) fn number_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let is_number = |value: &Typed| {
            value.untyped
                || matches!(
                    value.class(),
                    Class::Integer | Class::Numeric | Class::Float | Class::Null
                )
        };
        match (name, arguments) {
            ("+" | "-" | "*" | "/" | "%", [_, _]) if arguments.iter().all(is_number) => {
                self.arithmetic(name, arguments.to_vec()).map(Some)
            }
            _ => Ok(None),
        }
    }

    fn arithmetic(&mut self, name: &str, mut operands: Vec<Typed>) -> Result<Typed> {
        if operands.iter().all(|value| value.untyped) {
            operands =
                operands.into_iter().map(|value| self.numeric(value)).collect::<Result<_>>()?;
        }
        let mut ty = self.shared_type(&mut operands, name)?;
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
                let (scale, precision) =
                    (digits(&ty).1, whole.saturating_add_signed(digits(&ty).1));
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
            (Class::Float, "/") => self.library("checked_div", operands),
            (Class::Numeric, "/") if !is_wide => self.library("numeric_div", operands),
            (Class::Numeric, "*") if !is_wide && places > MOST_EXACT_PLACES => {
                self.library("numeric_mul", operands)
            }
            _ => {
                let right = operands.swap_remove(1);
                self.library_operator(operands.swap_remove(0), name, right)
            }
        }
    }
}
