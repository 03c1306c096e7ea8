//! Finds what an aggregate or a window function means for its arguments' types and its flags.
//!
//! Each flag (DISTINCT, FILTER, ORDER BY, IGNORE NULLS) is obeyed or refused. One is dropped only
//! where it cannot change the result, as DISTINCT cannot change a maximum.

mod choices;
mod collectors;
mod numbers;
mod ordered;
mod reduce;
mod windows;

use datafusion::logical_expr::expr::NullTreatment;

use super::no_such_function;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::aggregates::{SPREADS, TRENDS};
use crate::functions::{Class, plain};

/// The aggregates whose result shows the order of their rows.
pub const COLLECTORS: [&str; 2] = ["array_agg", "string_agg"];

/// Other names, from PostgreSQL, DuckDB and DataFusion, and the one that is used here.
const SYNONYMS: [(&str, &str); 22] = [
    ("approx_count_distinct", "approx_distinct"),
    ("arbitrary", "first_value"),
    ("argmax", "arg_max"),
    ("argmin", "arg_min"),
    ("countif", "count_if"),
    ("covar", "covar_samp"),
    ("every", "bool_and"),
    ("first", "first_value"),
    ("group_concat", "string_agg"),
    ("last", "last_value"),
    ("list", "array_agg"),
    ("max_by", "arg_max"),
    ("mean", "avg"),
    ("min_by", "arg_min"),
    ("quantile", "percentile_disc"),
    ("quantile_cont", "percentile_cont"),
    ("quantile_disc", "percentile_disc"),
    ("stddev_samp", "stddev"),
    ("var", "var_samp"),
    ("var_population", "var_pop"),
    ("var_sample", "var_samp"),
    ("variance", "var_samp"),
];

/// The aggregates that are put together here from others.
const COMPOSED: [&str; 9] = [
    "arg_max",
    "arg_min",
    "count_if",
    "json_agg",
    "json_object_agg",
    "jsonb_agg",
    "jsonb_object_agg",
    "mode",
    "percentile_disc",
];

/// The aggregates that count a NULL as a value, unless they are told to ignore it.
const KEEPING_NULLS: [&str; 5] =
    ["array_agg", "json_agg", "jsonb_agg", "first_value", "last_value"];

fn usual_name(name: &str) -> &str {
    SYNONYMS.iter().find(|(other, _)| *other == name).map_or(name, |(_, usual)| usual)
}

impl Binder<'_> {
    /// Whether a function of this name reduces many rows to one value.
    pub fn is_aggregate(&self, name: &str) -> bool {
        let name = usual_name(name);
        self.around.state.aggregate_functions().contains_key(name) || COMPOSED.contains(&name)
    }

    /// A call of an aggregate without WITHIN GROUP, or any call with OVER.
    pub fn aggregate_call(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        mut modifiers: Modifiers,
    ) -> Result<Typed> {
        let mut name = usual_name(name);
        if name == "any_value" && modifiers.nulls != Some(NullTreatment::RespectNulls) {
            name = "first_value";
            modifiers.nulls = Some(NullTreatment::IgnoreNulls);
        }
        if modifiers.over.is_some() && self.around.state.window_functions().contains_key(name) {
            return self.window_call(name, arguments, modifiers);
        }
        if !self.is_aggregate(name) {
            // An unknown function is reported as that.
            self.function(name, arguments)?;
            return Err(ErrorKind::WrongObjectType
                .error(format!("{name} is not a window function nor an aggregate function")));
        }
        self.check_flags(name, &arguments, &modifiers)?;

        let is_jsonb = name.starts_with("jsonb");
        match (name, &arguments[..]) {
            ("count", _) => self.count(arguments, modifiers),
            ("count_if", [test]) => self.count_if(test.clone(), modifiers),
            ("approx_distinct", [value]) => self.count_roughly(value.clone(), modifiers),
            ("sum" | "avg", [value]) => self.sum_or_average(name, value.clone(), modifiers),
            _ if SPREADS.contains(&name) || TRENDS.contains(&name) => {
                self.statistic(name, arguments, modifiers)
            }

            ("min" | "max", [value]) => self.extreme(name, value.clone(), modifiers),
            ("arg_min" | "arg_max", [_, _] | [_, _, _]) => self.best_by(name, arguments, modifiers),
            ("first_value" | "last_value", [value]) => {
                self.one_of(name, value.clone(), Modifiers { distinct: false, ..modifiers })
            }
            // DataFusion has `min` and `max` for frames that move.
            ("bool_and" | "bool_or", [value])
                if value.class() == Class::Boolean && modifiers.over.is_some() =>
            {
                let name = if name == "bool_and" { "min" } else { "max" };
                self.extreme(name, value.clone(), modifiers)
            }

            ("array_agg", [value]) => self.collect(value.clone(), modifiers),
            ("string_agg", [value]) => {
                self.concatenate(value.clone(), Typed::quoted(","), modifiers)
            }
            ("string_agg", [value, delimiter]) => {
                self.concatenate(value.clone(), delimiter.clone(), modifiers)
            }
            ("json_agg" | "jsonb_agg", [value]) => {
                self.gather_array(value.clone(), is_jsonb, modifiers)
            }
            ("json_object_agg" | "jsonb_object_agg", [key, value]) => {
                self.gather_object([key.clone(), value.clone()], is_jsonb, modifiers)
            }

            ("median", [value]) => self.median(value.clone(), modifiers),
            ("mode", [_]) | ("percentile_cont" | "percentile_disc", [_, _]) => {
                self.by_rank(name, arguments, false, modifiers)
            }
            ("mode", []) | ("percentile_cont" | "percentile_disc", [_]) => {
                Err(ErrorKind::WrongObjectType
                    .error(format!("WITHIN GROUP is required for ordered-set aggregate {name}")))
            }
            (_, []) => Err(no_such_function(name, &arguments)),
            _ => self.library_aggregate(name, arguments, modifiers),
        }
    }

    /// Refuses the flags that an aggregate cannot obey.
    fn check_flags(&mut self, name: &str, arguments: &[Typed], flags: &Modifiers) -> Result<()> {
        let can_obey_nulls = match flags.nulls {
            None => true,
            _ if KEEPING_NULLS.contains(&name) => true,
            Some(NullTreatment::IgnoreNulls) => {
                !name.ends_with("object_agg") && name != "nth_value"
            }
            Some(NullTreatment::RespectNulls) => false,
        };
        if let (Some(nulls), false) = (flags.nulls, can_obey_nulls) {
            return Err(unsupported(format!("{nulls} in {name}")));
        }
        if flags.over.is_some() && !flags.order_by.is_empty() {
            return Err(unsupported("ORDER BY among the arguments of a window function"));
        }

        if flags.distinct && !flags.order_by.is_empty() {
            let keys = self.partition_keys(arguments.iter().cloned())?;
            if !flags.order_by.iter().all(|key| keys.contains(&key.expr)) {
                return Err(ErrorKind::InvalidColumnReference.error(
                    "in an aggregate with DISTINCT, ORDER BY expressions must appear in argument list",
                ));
            }
        }
        Ok(())
    }

    /// One of DataFusion's aggregates that is used as it is.
    fn library_aggregate(
        &mut self,
        name: &str,
        mut arguments: Vec<Typed>,
        mut modifiers: Modifiers,
    ) -> Result<Typed> {
        let is_bitwise = name.starts_with("bit_") || name.starts_with("bool_");
        if is_bitwise {
            modifiers.order_by.clear();
            modifiers.distinct &= name == "bit_xor";
        } else if modifiers.distinct {
            return Err(unsupported(format!("DISTINCT in {name}")));
        } else if name == "grouping" {
            if modifiers.filter.is_some() || modifiers.over.is_some() {
                return Err(ErrorKind::SyntaxError.error("GROUPING takes no FILTER or OVER"));
            }
            return self.reduce(name, arguments, modifiers);
        } else if name.starts_with("approx_") {
            // DataFusion would take it for the order of WITHIN GROUP.
            modifiers.order_by.clear();
        }
        arguments[0] = self.unpacked(arguments[0].clone())?;
        self.reduce(name, arguments, modifiers)
    }

    /// A value without dictionary encoding, as accumulators want it.
    fn unpacked(&mut self, value: Typed) -> Result<Typed> {
        if *plain(&value.ty) == value.ty {
            return Ok(value);
        }
        let ty = plain(&value.ty).clone();
        let description = value.description();
        Ok(self.cast(value.unlabelled(), &ty)?.described(description))
    }
}

/// The same flags without ORDER BY, for an aggregate to which the order of rows does not matter.
fn in_any_order(modifiers: Modifiers) -> Modifiers {
    Modifiers { order_by: Vec::new(), nulls: None, ..modifiers }
}

/// The same flags with one more test in FILTER.
fn only_where(test: Typed, modifiers: Modifiers) -> Modifiers {
    let filter = modifiers.filter.into_iter().fold(test.expr, |test, filter| filter.and(test));
    Modifiers { filter: Some(Box::new(filter)), ..modifiers }
}
