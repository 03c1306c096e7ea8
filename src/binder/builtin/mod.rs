//! Finds what a function or an operator means for its arguments' types.
//!
//! There is a file for each topic. A call is first offered to the topics' own code, which serves
//! what SQL cannot define, such as functions of any number of arguments. Next comes the first
//! definition that fits, and last DataFusion's own function of that name.

mod aggregates;
mod arrays;
mod conditional;
mod dates;
mod definition;
mod json;
mod keyed_arrays;
mod numbers;
mod regex;
mod system;
mod text;

use std::sync::Arc;

use datafusion::arrow::datatypes::{DataType, Field, FieldRef};
use datafusion::logical_expr::expr::ScalarFunction;
use datafusion::logical_expr::type_coercion::binary::BinaryTypeCoercer;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{Expr, Operator, ReturnFieldArgs, TypeSignature, binary_expr};

pub use aggregates::COLLECTORS;
use definition::Definition;
pub use system::function_names;

use super::Binder;
use super::relation::Typed;
use crate::binder::draws::for_new_call;
use crate::error::{Error, ErrorKind, Result};
use crate::functions::{Class, TEXT, TIMESTAMP, type_name};
use crate::syntax::parse_expression;

const DEFINITIONS: &[&[Definition]] = &[
    numbers::DEFINITIONS,
    text::DEFINITIONS,
    regex::DEFINITIONS,
    dates::DEFINITIONS,
    arrays::DEFINITIONS,
    json::DEFINITIONS,
];

/// The names by which a function's arguments may be given, in their order.
pub fn parameter_names(function: &str) -> &'static [&'static str] {
    json::parameter_names(function).unwrap_or_else(|| dates::parameter_names(function))
}

/// The error for a call, or an operator, that nothing fits.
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

impl Binder<'_> {
    /// A call of a scalar function, or of an operator under its symbol.
    pub fn function(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let steps = [
            Self::catalog_call,
            Self::shown_call,
            Self::keyed_array_call,
            Self::json_call,
            Self::labelled_call,
            Self::number_call,
            Self::conditional_call,
            Self::text_call,
            Self::regex_call,
            Self::array_call,
            Self::date_call,
            Self::session_function,
            Self::defined,
        ];
        for step in steps {
            if let Some(value) = step(self, name, &arguments)? {
                return Ok(value);
            }
        }
        self.library(name, arguments)
    }

    /// Expands the first definition that fits a call, if there is one.
    fn defined(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let fits = |(own, takes, _): &&Definition| {
            *own == name
                && takes.len() == arguments.len()
                && takes.iter().zip(arguments).all(|(takes, value)| takes.accepts(value))
        };
        let Some((_, takes, body)) = DEFINITIONS.iter().copied().flatten().find(fits) else {
            return Ok(None);
        };
        let converted = self.pass(name, takes, arguments)?;
        self.expand(body, converted).map(Some)
    }

    /// Binds a piece of SQL whose parameters stand for `arguments`.
    pub fn expand(&mut self, body: &'static str, arguments: Vec<Typed>) -> Result<Typed> {
        let parsed = match self.definitions.get(body) {
            Some(parsed) => parsed.clone(),
            None => {
                let parsed = parse_expression(body)
                    .map_err(|error| ErrorKind::Internal.error(format!("{error} in {body}")))?;
                self.definitions.entry(body).or_insert(Arc::new(parsed)).clone()
            }
        };
        let outer = self.arguments.replace(arguments);
        let bound = self.expression(&parsed);
        self.arguments = outer;
        bound
    }

    /// DataFusion's own operator.
    pub fn library_operator(&mut self, left: Typed, name: &str, right: Typed) -> Result<Typed> {
        use Operator::*;
        if let Some(kind) = name.trim_start_matches('!').strip_prefix("~~") {
            let like = self.like(left, right, None, kind == "*", name.starts_with('!'))?;
            return Ok(Typed::boolean(like));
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
    pub fn library(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let Some(function) = self.around.state.scalar_functions().get(name) else {
            return Err(no_such_function(name, &arguments));
        };
        let arguments = match &function.signature().type_signature {
            TypeSignature::Exact(types) => self.fit_exactly(arguments, types)?,
            _ => arguments,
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
        let call = Expr::ScalarFunction(ScalarFunction::new_udf(for_new_call(function), exprs));
        let value = self.fold(Typed::new(call, result.data_type().clone()))?;
        self.with_one_nan(name, value)
    }

    /// For a function of one signature: gives untyped arguments its types, and bytes its layout.
    fn fit_exactly(&mut self, mut arguments: Vec<Typed>, types: &[DataType]) -> Result<Vec<Typed>> {
        if arguments.len() == types.len() {
            for (value, ty) in arguments.iter_mut().zip(types) {
                if value.untyped || (value.class(), Class::of(ty)) == (Class::Bytes, Class::Bytes) {
                    *value = self.cast(value.clone(), ty)?;
                }
            }
        }
        Ok(arguments)
    }

    /// Gives untyped arguments the first of a few types that a function takes, and constants the
    /// very type that it wants.
    pub fn fit(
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
                true if value.has_characters() => self.cast(value.unlabelled(), field.data_type()),
                true => self.cast(value, field.data_type()),
                false => Ok(value),
            }
        });
        fitted.collect()
    }
}
