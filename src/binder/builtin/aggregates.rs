//! Aggregates and window functions.
//!
//! Sums and averages of integers and decimals are exact, so they do not depend on the order in
//! which rows arrive.

use datafusion::arrow::datatypes::{DataType, TimeUnit};
use datafusion::logical_expr::expr::{AggregateFunction, WindowFunction, WindowFunctionParams};
use datafusion::logical_expr::function::WindowUDFFieldArgs;
use datafusion::logical_expr::type_coercion::functions::fields_with_udf;
use datafusion::logical_expr::{Expr, WindowFunctionDefinition};
use datafusion::sql::sqlparser::ast;

use super::{fields_of, no_such_function};
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::window::Over;
use crate::binder::{Binder, unsupported};
use crate::cures::without_shortcuts;
use crate::error::Result;
use crate::functions::{Class, INTERVAL, TEXT, holds_intervals, plain};

/// The aggregates whose result shows the order of their rows.
pub const COLLECTORS: [&str; 2] = ["array_agg", "string_agg"];

impl Binder<'_> {
    /// Whether a function of this name reduces many rows to one value.
    pub fn is_aggregate(&self, name: &str) -> bool {
        self.around.state.aggregate_functions().contains_key(name)
            || ["every", "variance", "list"].contains(&name)
            || name.starts_with("json") && name.ends_with("_agg")
    }

    /// `name(direct) WITHIN GROUP (ORDER BY keys)`.
    pub fn within_group(
        &mut self,
        name: &str,
        keys: &[ast::OrderByExpr],
        direct: Vec<Typed>,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        match keys {
            [key] => self.ordered_set(name, key, direct, modifiers),
            _ => Err(unsupported("WITHIN GROUP with several keys")),
        }
    }

    pub fn ordered_set(
        &mut self,
        name: &str,
        key: &ast::OrderByExpr,
        direct: Vec<Typed>,
        mut modifiers: Modifiers,
    ) -> Result<Typed> {
        let mut value = self.expression(&key.expr)?;
        if name.contains("_cont") {
            value = self.cast(value, &DataType::Float64)?;
        }
        if name == "mode" {
            value = self.with_one_zero(value)?;
        }
        let ascending = key.options.asc.unwrap_or(true);
        modifiers.order_by = vec![self.copy(&value)?.expr.sort(ascending, !ascending)];
        let direct = direct.into_iter().map(|fraction| self.cast(fraction, &DataType::Float64));
        let mut arguments = direct.collect::<Result<Vec<_>>>()?;
        if !["percentile_disc", "mode"].contains(&name) {
            arguments.insert(0, value);
            return self.reduce(name, arguments, modifiers);
        }
        let known = self.copy(&value)?.expr.is_not_null();
        modifiers.filter =
            Some(Box::new(modifiers.filter.map_or(known.clone(), |filter| filter.and(known))));
        arguments.insert(0, self.reduce("array_agg", vec![value], modifiers)?);
        self.expand(
            if name == "mode" {
                "$1[longest_run($1)]"
            } else {
                "$1[greatest(ceil($2 * cardinality($1))::int, 1)]"
            },
            arguments,
        )
    }

    pub fn aggregate_call(
        &mut self,
        name: &str,
        mut arguments: Vec<Typed>,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        let name = match name {
            "every" => "bool_and",
            "variance" => "var_samp",
            "mean" => "avg",
            "list" => "array_agg",
            name => name,
        };
        let Some(first) = arguments.first().cloned() else {
            return self.reduce(name, arguments, modifiers);
        };
        let is_small = first.class() == Class::Integer && first.ty.primitive_width() < Some(8);
        let is_wide = matches!(first.ty, DataType::Decimal256(..));
        match (name, first.class()) {
            ("sum" | "avg", Class::Float) | ("median", Class::Integer) => {
                arguments[0] = self.cast(first, &DataType::Float64)?
            }
            ("sum", Class::Integer) if is_small => {
                arguments[0] = self.cast(first, &DataType::Int64)?
            }
            ("sum", Class::Integer | Class::Numeric) if !is_wide => {
                let is_native = first.ty == DataType::Int64 && !modifiers.distinct;
                arguments[0] = if is_native { first } else { self.numeric(first)? };
                return self.reduce(
                    if modifiers.distinct { "sum" } else { "exact_sum" },
                    arguments,
                    modifiers,
                );
            }
            ("avg", Class::Integer | Class::Numeric) if !is_wide => {
                let count = vec![self.copy(&first)?];
                let parts = vec![
                    self.aggregate_call("sum", arguments, modifiers.clone())?,
                    self.reduce("count", count, modifiers)?,
                ];
                return self.expand("$1::numeric / nullif($2, 0)", parts);
            }
            // DataFusion gives 0 for one row without a look at it, though it may be NaN or
            // infinite.
            ("var_pop" | "stddev_pop", Class::Float) => {
                let copy = self.copy(&first)?;
                let zero_or_nan = self.expand("$1::float8 * 0", vec![copy])?;
                let parts = vec![
                    self.reduce(name, arguments, modifiers.clone())?,
                    self.reduce("sum", vec![zero_or_nan], modifiers)?,
                ];
                return self.expand("$1 + $2", parts);
            }
            ("count", _) if modifiers.distinct && holds_intervals(&first.ty) => {
                arguments[0] = self.comparand(first)?
            }
            ("avg", Class::Interval) => {
                arguments[0] = self.cast(first, &DataType::Duration(TimeUnit::Microsecond))?;
                let mean = self.reduce(name, arguments, modifiers)?;
                return self.cast(mean, &INTERVAL);
            }
            ("string_agg", _) if modifiers.order_by.is_empty() => {
                arguments[0] = self.cast(first, &TEXT)?
            }
            ("json_agg" | "jsonb_agg", _) if arguments.len() == 1 => {
                return self.gather_json(&arguments, modifiers);
            }
            ("json_object_agg" | "jsonb_object_agg", _) if arguments.len() == 2 => {
                return self.gather_json(&arguments, modifiers);
            }
            // DataFusion has these two for frames that move.
            ("bool_and" | "bool_or", Class::Boolean) if modifiers.over.is_some() => {
                return self.reduce(
                    if name == "bool_and" { "min" } else { "max" },
                    arguments,
                    modifiers,
                );
            }
            ("min" | "max", Class::Interval) if modifiers.over.is_none() => {
                let order_by = vec![self.sort_key(first)?.sort(name == "min", false)];
                return self.reduce(
                    "first_value",
                    arguments,
                    Modifiers { order_by, distinct: false, ..modifiers },
                );
            }
            // Over a window each interval goes with its length, by which the pairs are compared.
            ("min" | "max", Class::Interval) => {
                let pair = "CASE WHEN $1 IS NOT NULL THEN named_struct('span', interval_span($1::interval), 'own', $1) END";
                let pair = self.expand(pair, vec![first])?;
                let best = self.reduce(name, vec![pair], modifiers)?;
                return Ok(self.field(best, "own")?.value);
            }
            ("lag" | "lead", _) if arguments.len() == 3 => {
                let mut both = self.unify(vec![first, arguments.swap_remove(2)], name)?;
                arguments[0] = both.swap_remove(0);
                if both[0].literal().is_none() {
                    let is_there = self.reduce(
                        name,
                        vec![Typed::constant(true), arguments[1].clone()],
                        modifiers.clone(),
                    )?;
                    both.extend([is_there, self.reduce(name, arguments, modifiers)?]);
                    return self.expand("CASE WHEN $2 THEN $3 ELSE $1 END", both);
                }
                arguments.append(&mut both);
            }
            _ if *plain(&first.ty) != first.ty => {
                arguments[0] = self.cast(first.clone(), plain(&first.ty))?
            }
            _ => {}
        }
        self.reduce(name, arguments, modifiers)
    }

    /// DataFusion's aggregate or window function of this name.
    pub fn reduce(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        modifiers: Modifiers,
    ) -> Result<Typed> {
        let state = self.around.state;
        let Modifiers { distinct, filter, mut order_by, nulls, over } = modifiers;
        let window = state.window_functions().get(name).filter(|_| over.is_some());
        let definition = match (window, state.aggregate_functions().get(name)) {
            (Some(window), _) => WindowFunctionDefinition::WindowUDF(window.clone()),
            (None, Some(aggregate)) => WindowFunctionDefinition::AggregateUDF(aggregate.clone()),
            (None, None) => return Err(no_such_function(name, &arguments)),
        };
        let wanted = |fields: &[_]| match &definition {
            WindowFunctionDefinition::WindowUDF(function) => {
                fields_with_udf(fields, function.as_ref())
            }
            WindowFunctionDefinition::AggregateUDF(function) => {
                fields_with_udf(fields, function.as_ref())
            }
        };
        let mut arguments = self.fit(name, arguments, &|fields| wanted(fields).ok())?;
        if distinct {
            arguments = arguments
                .into_iter()
                .map(|value| self.with_one_zero(value))
                .collect::<Result<_>>()?;
        }
        let fields = wanted(&fields_of(&arguments))?;
        let result = match &definition {
            WindowFunctionDefinition::WindowUDF(function) => {
                function.field(WindowUDFFieldArgs::new(&fields, name))?
            }
            WindowFunctionDefinition::AggregateUDF(function) => function.return_field(&fields)?,
        };
        let is_count = *result.data_type() == DataType::UInt64
            && arguments.iter().all(|value| value.ty != DataType::UInt64);
        // PostgreSQL finds distinct values by sorting them, and queries rely on that.
        if distinct && order_by.is_empty() && over.is_none() && COLLECTORS.contains(&name) {
            order_by.push(arguments[0].expr.clone().sort(true, false));
        }
        let args = arguments.into_iter().map(|value| value.expr).collect();
        let definition = match definition {
            // DataFusion's form of `bit_xor` for groups knows nothing of DISTINCT (24989).
            WindowFunctionDefinition::AggregateUDF(function)
                if over.is_some() || (distinct && name == "bit_xor") =>
            {
                WindowFunctionDefinition::AggregateUDF(without_shortcuts(function))
            }
            other => other,
        };
        let expr = match (over, definition) {
            (None, WindowFunctionDefinition::AggregateUDF(function)) => Expr::AggregateFunction(
                AggregateFunction::new_udf(function, args, distinct, filter, order_by, nulls),
            ),
            (Some(Over { partition_by, order_by: keys, frame }), fun) if order_by.is_empty() => {
                let params = WindowFunctionParams {
                    args,
                    partition_by,
                    order_by: keys,
                    window_frame: frame,
                    filter,
                    null_treatment: nulls,
                    distinct,
                };
                Expr::from(WindowFunction { fun, params })
            }
            _ => return Err(unsupported("ORDER BY among the arguments of a window function")),
        };
        let value = Typed::new(expr, result.data_type().clone());
        if is_count { self.cast(value, &DataType::Int64) } else { self.with_one_nan(name, value) }
    }
}
