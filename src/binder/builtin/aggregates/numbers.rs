//! Counts, sums, averages and statistics.
//!
//! Sums and averages of integers, decimals and intervals are exact, so they do not depend on the
//! order in which rows arrive.

use datafusion::arrow::datatypes::DataType;

use super::in_any_order;
use crate::binder::builtin::no_such_function;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::{Binder, unsupported};
use crate::error::Result;
use crate::functions::aggregates::SPREADS;
use crate::functions::{Class, INTERVAL, plain};

/// Whether a value is an integer, or a decimal of at most 38 digits.
fn is_exact(value: &Typed) -> bool {
    matches!(value.class(), Class::Integer | Class::Numeric)
        && !matches!(plain(&value.ty), DataType::Decimal256(..))
}

impl Binder<'_> {
    pub(super) fn count(&mut self, mut arguments: Vec<Typed>, flags: Modifiers) -> Result<Typed> {
        match arguments.len() {
            0 if !flags.distinct => arguments.push(Typed::constant(1_i64)),
            1 if flags.distinct => arguments[0] = self.comparand(arguments[0].clone())?,
            _ if flags.distinct => return Err(no_such_function("count", &arguments)),
            _ => {}
        }
        arguments[0] = self.unpacked(arguments[0].clone())?;
        self.reduce("count", arguments, in_any_order(flags))
    }

    /// As in DuckDB, it is NULL if every test is.
    pub(super) fn count_if(&mut self, test: Typed, flags: Modifiers) -> Result<Typed> {
        if !test.untyped && !matches!(test.class(), Class::Boolean | Class::Null) {
            return Err(no_such_function("count_if", &[test]));
        }
        let one_or_zero = self.expand("$1::boolean::int", vec![test])?;
        self.sum_or_average("sum", one_or_zero, flags)
    }

    /// `approx_count_distinct`.
    pub(super) fn count_roughly(&mut self, value: Typed, flags: Modifiers) -> Result<Typed> {
        let key = match value.class() {
            // DataFusion does not hash floats, but this makes bytes of any value.
            Class::Float => self.library("nested_key", vec![value])?,
            _ => self.comparand(value)?,
        };
        let key = self.unpacked(key)?;
        let flags = Modifiers { distinct: false, ..in_any_order(flags) };
        self.reduce("approx_distinct", vec![key], flags)
    }

    pub(super) fn sum_or_average(
        &mut self,
        name: &str,
        value: Typed,
        flags: Modifiers,
    ) -> Result<Typed> {
        let value = self.unpacked(value)?;
        let is_ordered = value.class() == Class::Float && !flags.order_by.is_empty();
        if name == "avg" && (is_exact(&value) || is_ordered) {
            let counted = vec![self.copy(&value)?];
            let sum = self.sum_or_average("sum", value, flags.clone())?;
            let count = self.count(counted, flags)?;
            let body =
                if is_ordered { "$1 / nullif($2, 0)" } else { "$1::numeric / nullif($2, 0)" };
            return self.expand(body, vec![sum, count]);
        }
        // Floats are rounded at each step, so their order shows in their sum.
        if is_ordered {
            let value = self.cast(value, &DataType::Float64)?;
            return self.collect_into("collected_sum", value, Vec::new(), flags);
        }

        let (name, value) = match value.class() {
            Class::Float => (name, self.cast(value, &DataType::Float64)?),
            Class::Integer if value.ty.primitive_width() < Some(8) => {
                (name, self.cast(value, &DataType::Int64)?)
            }
            _ if is_exact(&value) && flags.distinct => (name, self.numeric(value)?),
            _ if value.ty == DataType::Int64 => ("exact_sum", value),
            _ if is_exact(&value) => ("exact_sum", self.numeric(value)?),
            Class::Interval if flags.distinct && flags.over.is_some() => {
                return Err(unsupported("DISTINCT intervals over a window"));
            }
            Class::Interval if name == "sum" => ("interval_sum", self.cast(value, &INTERVAL)?),
            Class::Interval => ("interval_avg", self.cast(value, &INTERVAL)?),
            _ => (name, value),
        };
        self.reduce(name, vec![value], in_any_order(flags))
    }

    /// A variance, a covariance or one of their kin.
    pub(super) fn statistic(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        flags: Modifiers,
    ) -> Result<Typed> {
        use Class::{Float, Integer, Null, Numeric};
        let is_number = |value: &Typed| {
            value.untyped || matches!(value.class(), Integer | Numeric | Float | Null)
        };
        let wanted = if SPREADS.contains(&name) { 1 } else { 2 };
        if arguments.len() != wanted || !arguments.iter().all(is_number) {
            return Err(no_such_function(name, &arguments));
        }

        if let [value] = &arguments[..]
            && is_exact(value)
        {
            let value = self.numeric(value.clone())?;
            return self.reduce(&format!("exact_{name}"), vec![value], in_any_order(flags));
        }
        let floats = arguments.into_iter().map(|value| self.cast(value, &DataType::Float64));
        let floats = floats.collect::<Result<_>>()?;
        self.reduce(name, floats, in_any_order(flags))
    }
}
