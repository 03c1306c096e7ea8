//! The syntax of a call: its arguments, and what may stand around them.

use datafusion::logical_expr::expr::{NullTreatment, Unnest};
use datafusion::logical_expr::{Expr, SortExpr};
use datafusion::sql::sqlparser::ast::{
    self, DuplicateTreatment, FunctionArg, FunctionArgExpr, FunctionArgumentClause,
    FunctionArguments,
};

use super::builtin::{no_such_function, parameter_names};
use super::relation::{Typed, description_of_call};
use super::window::{Over, returns_set};
use super::{Binder, unsupported};
use crate::cures::opaque;
use crate::error::{ErrorKind, Result};
use crate::functions::item_type;

/// What may stand around the arguments of an aggregate.
#[derive(Clone, Default)]
pub struct Modifiers {
    pub distinct: bool,
    pub filter: Option<Box<Expr>>,
    pub order_by: Vec<SortExpr>,
    pub nulls: Option<NullTreatment>,
    pub over: Option<Over>,
}

pub fn last_name(name: &ast::ObjectName) -> String {
    name.0
        .last()
        .and_then(|part| part.as_ident())
        .map(|part| part.value.to_lowercase())
        .unwrap_or_default()
}

/// An argument's name, if it has one, and its value, unless that is `*`.
pub fn argument_parts(argument: &FunctionArg) -> (Option<String>, Option<&ast::Expr>) {
    let (name, value) = match argument {
        FunctionArg::Named { name, arg, .. } => (Some(name.value.to_lowercase()), arg),
        FunctionArg::Unnamed(arg) | FunctionArg::ExprNamed { arg, .. } => (None, arg),
    };
    (name, if let FunctionArgExpr::Expr(value) = value { Some(value) } else { None })
}

impl Binder<'_> {
    pub(super) fn call(&mut self, call: &ast::Function) -> Result<Typed> {
        let name = last_name(&call.name);
        let name = name.as_str();
        let (arguments, clauses, distinct) = match &call.args {
            FunctionArguments::Subquery(query) => return self.array_subquery(query),
            FunctionArguments::None => (Vec::new(), &[][..], false),
            FunctionArguments::List(list) => {
                let distinct = list.duplicate_treatment == Some(DuplicateTreatment::Distinct);
                (self.call_arguments(name, &list.args)?, &list.clauses[..], distinct)
            }
        };
        if self.arguments.is_some() && call.name.0.len() == 2 {
            return self.undefined_by_us(name, arguments);
        }
        let state = self.around.state;
        if !self.is_aggregate(name) && call.over.is_none() && call.within_group.is_empty() {
            if state.window_functions().contains_key(name) {
                return Err(ErrorKind::WrongObjectType
                    .error(format!("window function {name} requires an OVER clause")));
            }
            if distinct
                || call.filter.is_some()
                || call.null_treatment.is_some()
                || !clauses.is_empty()
            {
                return Err(ErrorKind::WrongObjectType
                    .error(format!("{name} is not an aggregate function")));
            }
            return self.call_for_each_element(name, arguments);
        }
        let mut modifiers = Modifiers {
            distinct,
            nulls: call.null_treatment.map(Into::into),
            ..Modifiers::default()
        };
        for clause in clauses {
            match clause {
                FunctionArgumentClause::OrderBy(keys) => {
                    modifiers.order_by = self.sort_keys(keys)?
                }
                FunctionArgumentClause::IgnoreOrRespectNulls(nulls) => {
                    modifiers.nulls = Some((*nulls).into())
                }
                other => return Err(unsupported(other)),
            }
        }
        modifiers.filter = call
            .filter
            .as_ref()
            .map(|filter| self.truth(filter, "FILTER").map(Box::new))
            .transpose()?;
        modifiers.over = call.over.as_ref().map(|over| self.over(over)).transpose()?;
        let value = match &call.within_group[..] {
            [] if name == "array_agg" => {
                let array = self.aggregate_call(name, arguments, modifiers)?;
                self.as_grid(array)
            }
            [] => self.aggregate_call(name, arguments, modifiers)?,
            keys => self.within_group(name, keys, arguments, modifiers)?,
        };
        if call.over.is_none() && self.arguments.is_none() {
            self.note_aggregate(&value.expr)?;
        }
        Ok(value)
    }

    /// A scalar call. It gives a row for each element of a set among its arguments, even if its
    /// value does not depend on them, as in `pg_typeof(unnest(list))`.
    fn call_for_each_element(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        let is_written = self.arguments.is_none();
        let sets = arguments.iter().filter(|value| is_written && returns_set(&value.expr));
        let sets: Vec<Expr> = sets.map(|value| value.expr.clone()).collect();
        let mut value = self.scalar_call(name, arguments)?;
        if name == "array_fill" {
            value = self.as_grid(value);
        }
        if !sets.is_empty() && !returns_set(&value.expr) {
            value = self.settle(value)?;
            value.expr = opaque(value.expr);
            if let Expr::ScalarFunction(call) = &mut value.expr {
                call.args.extend(sets);
            }
        }
        Ok(value)
    }

    pub(super) fn call_arguments(
        &mut self,
        function: &str,
        given: &[FunctionArg],
    ) -> Result<Vec<Typed>> {
        let names = parameter_names(function);
        let mut slots: Vec<Option<Typed>> = Vec::new();
        let mut has_named = false;
        for (position, argument) in given.iter().enumerate() {
            let (mut name, mut value) = argument_parts(argument);
            // `days = 1` names an argument too, since no truth value would fit in its place.
            if let Some(ast::Expr::BinaryOp { left, op: ast::BinaryOperator::Eq, right }) = value
                && let ast::Expr::Identifier(word) = left.as_ref()
                && name.is_none()
                && function == "make_interval"
                && names.contains(&word.value.to_lowercase().as_str())
            {
                (name, value) = (Some(word.value.to_lowercase()), Some(right.as_ref()));
            }
            let value = match value {
                Some(value) => self.expression(value)?,
                None if function == "count" => Typed::constant(1_i64),
                None => {
                    return Err(
                        ErrorKind::WrongObjectType.error(format!("{function}(*) is not valid"))
                    );
                }
            };
            let misplaced = |problem: &str| {
                ErrorKind::SyntaxError.error(format!("argument {argument} {problem}"))
            };
            has_named |= name.is_some();
            let position = match name {
                Some(name) => names
                    .iter()
                    .position(|own| *own == name)
                    .ok_or_else(|| unsupported(format!("the argument {argument}")))?,
                None if has_named => return Err(misplaced("cannot follow a named argument")),
                None => position,
            };
            slots.resize(slots.len().max(position + 1), None);
            if slots[position].replace(value).is_some() {
                return Err(misplaced("is given more than once"));
            }
        }

        // Only `make_interval` has defaults.
        if function == "make_interval" {
            slots.resize(slots.len().max(names.len()), None);
            return Ok(slots.into_iter().map(|slot| slot.unwrap_or(Typed::constant(0))).collect());
        }
        let wanted = slots.len();
        let given: Vec<Typed> = slots.into_iter().flatten().collect();
        if given.len() == wanted { Ok(given) } else { Err(no_such_function(function, &given)) }
    }

    /// `df.name(...)` in a definition.
    fn undefined_by_us(&mut self, name: &str, arguments: Vec<Typed>) -> Result<Typed> {
        match &arguments[..] {
            _ if name == "extract" => self.function(name, arguments),
            [left, right] if !name.starts_with(char::is_alphabetic) => {
                self.library_operator(left.clone(), name, right.clone())
            }
            _ => self.library(name, arguments),
        }
    }

    pub(super) fn scalar_call(&mut self, name: &str, mut arguments: Vec<Typed>) -> Result<Typed> {
        match (name, &arguments[..]) {
            ("unnest", [grid]) if grid.form.is_grid => {
                let elements = self.flattened(arguments.swap_remove(0), 1)?;
                self.scalar_call(name, vec![elements])
            }
            ("unnest", [list]) => {
                let item = item_type(&list.ty)
                    .cloned()
                    .ok_or_else(|| no_such_function(name, &arguments))?;
                let description = description_of_call(name, &arguments);
                let elements = Expr::Unnest(Unnest::new(arguments.swap_remove(0).expr));
                Ok(Typed::new(elements, item).described(description))
            }
            ("cast_like", [value, like]) => self.cast(value.clone(), &like.ty),
            _ => self.function(name, arguments),
        }
    }
}
