//! Finds what a scalar function or operator means for its arguments' types.
//!
//! Arithmetic on numbers is decided here. Next come the `definitions`, and last DataFusion's own
//! function of that name.

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::binary::BinaryTypeCoercer;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{Expr, Like, Operator, ReturnFieldArgs, binary_expr};
use datafusion::sql::sqlparser::dialect::PostgreSqlDialect;
use datafusion::sql::sqlparser::parser::Parser;

use super::definitions::{DEFINITIONS, Definition};
use super::json::GIVE_JSON;
use super::relation::Typed;
use super::types::{as_decimal, usual_type};
use super::{Binder, unsupported};
use crate::error::{Error, ErrorKind, Result};
use crate::functions::{Class, TEXT, TIMESTAMP, digits, has_nested_key, type_name};

/// A product with more decimal places than this is rounded, to leave room for its whole part.
const MOST_EXACT_PLACES: i8 = 20;

pub fn no_such_function(name: &str, arguments: &[Typed]) -> Error {
    let types = arguments
        .iter()
        .map(|value| if value.untyped { "unknown".to_owned() } else { type_name(&value.ty) });
    let types: Vec<String> = types.collect();
    let message = match (&types[..], name.starts_with(|c: char| c.is_alphabetic() || c == '_')) {
        ([left, right], false) => format!("operator does not exist: {left} {name} {right}"),
        ([only], false) => format!("operator does not exist: {name} {only}"),
        _ => format!("function {name}({}) does not exist", types.join(", ")),
    };
    ErrorKind::UndefinedFunction
        .error(message)
        .with_hint("Check the name, or add explicit type casts.")
}

pub fn fields_of(values: &[Typed]) -> Vec<FieldRef> {
    values.iter().map(|value| Arc::new(Field::new("", value.ty.clone(), true))).collect()
}

/// Whether a value may stand where a definition wants `class`.
fn accepts(class: Option<Class>, value: &Typed) -> bool {
    use Class::*;
    let Some(class) = class else { return true };
    let widens = matches!(
        (value.class(), class),
        (Null, _) | (Integer, Numeric | Float) | (Numeric, Float) | (Date, Timestamp)
    );
    value.untyped || widens || value.class() == class
}

fn is_within_day(unit: &Typed) -> bool {
    let unit = unit.text().unwrap_or_default().to_lowercase();
    ["hour", "minute", "second"].iter().any(|part| unit.contains(part))
}

impl Binder<'_> {
    pub(super) fn function(&mut self, name: &str, mut arguments: Vec<Typed>) -> Result<Typed> {
        let is_number = |value: &Typed| {
            matches!(value.class(), Class::Integer | Class::Numeric | Class::Float | Class::Null)
        };
        match (name, &arguments[..]) {
            ("to_json", [value]) if value.json => return Ok(arguments.swap_remove(0)),
            ("num_nulls" | "num_nonnulls", [_, ..]) => {
                let body = if name == "num_nulls" {
                    "$1 + ($2 IS NULL)::int"
                } else {
                    "$1 + ($2 IS NOT NULL)::int"
                };
                return arguments.into_iter().try_fold(Typed::constant(0), |sum, value| {
                    self.expand(body, vec![sum, value])
                });
            }
            ("+" | "-" | "*" | "/" | "%", [_, _])
                if arguments.iter().all(|value| value.untyped || is_number(value)) =>
            {
                return self.arithmetic(name, arguments);
            }
            (
                "coalesce" | "greatest" | "least" | "nullif" | "make_array" | "ifnull" | "nvl",
                [_, ..],
            ) => {
                arguments = self.unify(arguments, &name.to_uppercase().replace("MAKE_", ""))?;
                let json = arguments[0].json && name != "make_array";
                let value = match name {
                    // DataFusion's tells the two zeros apart.
                    "nullif" if arguments[0].class() == Class::Float && arguments.len() == 2 => {
                        self.library("float_nullif", arguments)?
                    }
                    // DataFusion's put these in another order than comparisons do.
                    "greatest" | "least"
                        if arguments[0].class() == Class::Interval
                            || has_nested_key(&arguments[0].ty) =>
                    {
                        let better = match name {
                            "greatest" => "CASE WHEN $2 IS NULL OR $1 >= $2 THEN $1 ELSE $2 END",
                            _ => "CASE WHEN $2 IS NULL OR $1 <= $2 THEN $1 ELSE $2 END",
                        };
                        let first = arguments.remove(0);
                        arguments
                            .into_iter()
                            .try_fold(first, |best, next| self.expand(better, vec![best, next]))?
                    }
                    // DataFusion's computes an argument twice (25477).
                    "coalesce" | "ifnull" | "nvl"
                        if arguments.iter().any(|value| value.expr.is_volatile()) =>
                    {
                        self.library("first_present", arguments)?
                    }
                    _ => self.library(name, arguments)?,
                };
                return Ok(Typed { json, ..value });
            }
            ("concat" | "concat_ws" | "format", _) => {
                arguments = arguments
                    .into_iter()
                    .map(|value| self.expand("pg_output($1)", vec![value]))
                    .collect::<Result<_>>()?;
            }
            // An hour that the clocks repeat is two hours, so its offset is kept.
            ("date_trunc", [unit, time])
                if time.class() == Class::Instant && is_within_day(unit) =>
            {
                return self
                    .expand("$2 - ($2::timestamp - date_trunc($1, $2::timestamp))", arguments);
            }
            ("extract", [field, _]) => {
                let field = field
                    .text()
                    .ok_or_else(|| unsupported("a date part that is not a constant"))?
                    .to_lowercase();
                let own = format!("extract {}", field.trim_end_matches('s'));
                if DEFINITIONS.iter().any(|definition| definition.0 == own) {
                    return self.function(&own, arguments.split_off(1));
                }
            }
            _ => {}
        }
        if let Some(value) = self.session_function(name, &arguments)? {
            return Ok(value);
        }
        let fits = |definition: &&Definition| {
            definition.0 == name
                && definition.1.len() == arguments.len()
                && definition
                    .1
                    .chars()
                    .zip(&arguments)
                    .all(|(letter, value)| accepts(Class::lettered(letter), value))
        };
        let Some((_, letters, body)) = DEFINITIONS.iter().find(fits) else {
            return self.library(name, arguments);
        };
        let converted = letters
            .chars()
            .zip(arguments)
            .map(|(letter, value)| self.pass_as(value, Class::lettered(letter)));
        let converted = converted.collect::<Result<_>>()?;
        let value = self.expand(body, converted)?;
        Ok(Typed { json: value.json || GIVE_JSON.contains(&name), ..value })
    }

    fn pass_as(&mut self, value: Typed, class: Option<Class>) -> Result<Typed> {
        let Some((class, ty)) =
            class.and_then(|class| Some((class, usual_type(class, self.zone())?)))
        else {
            return Ok(value);
        };
        self.findings.uses_session |= class == Class::Instant;
        match class {
            Class::Numeric => self.numeric(value),
            Class::Integer | Class::Text | Class::Bytes | Class::List
                if value.class() == class && !value.untyped =>
            {
                Ok(value)
            }
            _ => self.cast(value, &ty),
        }
    }

    /// Binds a piece of SQL whose parameters stand for `arguments`.
    pub(super) fn expand(&mut self, body: &'static str, arguments: Vec<Typed>) -> Result<Typed> {
        let parsed = match self.definitions.get(body) {
            Some(parsed) => parsed.clone(),
            None => {
                let parsed = Parser::new(&PostgreSqlDialect {})
                    .try_with_sql(body)
                    .and_then(|mut parser| parser.parse_expr());
                let parsed = parsed
                    .map_err(|error| ErrorKind::Internal.error(format!("{error} in {body}")))?;
                self.definitions.entry(body).or_insert(Arc::new(parsed)).clone()
            }
        };
        let outer = self.arguments.replace(arguments);
        let bound = self.expression(&parsed);
        self.arguments = outer;
        bound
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

    /// DataFusion's own operator.
    pub(super) fn library_operator(
        &mut self,
        left: Typed,
        name: &str,
        right: Typed,
    ) -> Result<Typed> {
        use Operator::*;
        if let Some(kind) = name.trim_start_matches('!').strip_prefix("~~") {
            let like = self.like(left, right, None, kind == "*")?;
            return Ok(Typed::boolean(Expr::Like(Like { negated: name.starts_with('!'), ..like })));
        }
        let known = [
            Plus,
            Minus,
            Multiply,
            Divide,
            Modulo,
            StringConcat,
            BitwiseAnd,
            BitwiseOr,
            BitwiseShiftLeft,
            BitwiseShiftRight,
            RegexMatch,
            RegexIMatch,
            RegexNotMatch,
            RegexNotIMatch,
        ];
        let op = known
            .into_iter()
            .find(|op| op.to_string() == name)
            .or((name == "#").then_some(BitwiseXor));
        let ty = op
            .and_then(|op| BinaryTypeCoercer::new(&left.ty, &op, &right.ty).get_result_type().ok());
        match op.zip(ty) {
            Some((op, ty)) => {
                let value = self.fold(Typed::new(binary_expr(left.expr, op, right.expr), ty))?;
                self.with_one_nan(name, value)
            }
            None => Err(no_such_function(name, &[left, right])),
        }
    }

    /// A function that the session state holds: DataFusion's, or one of `functions`.
    pub(super) fn library(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let Some(function) = self.around.state.scalar_functions().get(name) else {
            return Err(no_such_function(name, &arguments));
        };
        let arguments =
            self.fit(name, arguments, &|fields| fields_with_udf(fields, function.as_ref()).ok())?;
        let fields = fields_with_udf(&fields_of(&arguments), function.as_ref())?;
        let constants: Vec<_> = arguments.iter().map(Typed::literal).collect();
        let result = function.return_field_from_args(ReturnFieldArgs {
            arg_fields: &fields,
            scalar_arguments: &constants,
        })?;
        let exprs = arguments.into_iter().map(|value| value.expr).collect();
        let call = Expr::ScalarFunction(ScalarFunction::new_udf(function.clone(), exprs));
        let value = self.fold(Typed::new(call, result.data_type().clone()))?;
        self.with_one_nan(name, value)
    }

    /// Gives untyped arguments the first of a few types that a function takes, and constants the
    /// very type that it wants.
    pub(super) fn fit(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        wanted: &dyn Fn(&[FieldRef]) -> Option<Vec<FieldRef>>,
    ) -> Result<Vec<Typed>> {
        let is_open = |value: &Typed| {
            value.untyped
                && !matches!(value.expr, Expr::Literal(datafusion::common::ScalarValue::Null, _))
        };
        let guessed = |guess: &DataType, keep_text: bool| {
            let types = arguments.iter().map(|value| {
                match is_open(value) && !(keep_text && value.text().is_some()) {
                    true => guess,
                    false => &value.ty,
                }
            });
            wanted(&types.map(|ty| Arc::new(Field::new("", ty.clone(), true))).collect::<Vec<_>>())
        };
        let guesses = [TEXT, DataType::Int64, DataType::Float64, TIMESTAMP];
        let fields = [true, false]
            .iter()
            .find_map(|keep_text| guesses.iter().find_map(|guess| guessed(guess, *keep_text)));
        let fields = fields.ok_or_else(|| no_such_function(name, &arguments))?;
        let fitted = arguments.into_iter().zip(fields).map(|(value, field)| {
            match value.untyped || value.literal().is_some() {
                true => self.cast(value, field.data_type()),
                false => Ok(value),
            }
        });
        fitted.collect()
    }
}
