//! `array_agg`, and the aggregates that are a function of the list that it makes.

use datafusion::arrow::datatypes::DataType;
use datafusion::logical_expr::expr::NullTreatment;

use super::only_where;
use crate::binder::Binder;
use crate::binder::builtin::no_such_function;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::error::Result;
use crate::functions::aggregates::over_list;
use crate::functions::{Class, TEXT};

impl Binder<'_> {
    /// `array_agg`.
    pub fn collect(&mut self, value: Typed, mut flags: Modifiers) -> Result<Typed> {
        let value = if value.has_characters() { self.shown(value)? } else { value };
        let description = value.description().of_array();
        let value = self.settle(value)?;
        let value = self.unpacked(value)?;
        if !flags.distinct {
            return Ok(self.reduce("array_agg", vec![value], flags)?.described(description));
        }

        // PostgreSQL finds distinct values by sorting them, and queries rely on that. They are
        // sorted last, since DataFusion may turn the order of a DISTINCT aggregate round.
        let key = self.key_of(value.clone())?;
        let is_own_order = flags.order_by.iter().all(|own| own.expr == value.expr);
        if key.expr == value.expr && is_own_order && flags.over.is_none() {
            let order = flags.order_by.drain(..).next();
            let descending = Typed::constant(order.as_ref().is_some_and(|own| !own.asc));
            let nulls_first = Typed::constant(order.is_some_and(|own| own.nulls_first));
            let values = self.reduce("array_agg", vec![value], flags)?;
            let sorted = self.library("collected_sorted", vec![values, descending, nulls_first])?;
            return Ok(sorted.described(description));
        }

        // Otherwise all values are collected with their keys, and the first with each key is kept.
        if flags.nulls.take() == Some(NullTreatment::IgnoreNulls) {
            flags = only_where(Typed::boolean(key.expr.clone().is_not_null()), flags);
        }
        if flags.over.is_none() {
            flags.order_by.push(key.expr.clone().sort(true, false));
        }
        let pair = self.pair(key, value)?;
        let pairs = self.reduce("array_agg", vec![pair], Modifiers { distinct: false, ..flags })?;
        Ok(self.library("collected_distinct", vec![pairs])?.described(description))
    }

    /// `kernel(array_agg(value), others...)`.
    pub(super) fn collect_into(
        &mut self,
        kernel: &str,
        value: Typed,
        mut others: Vec<Typed>,
        flags: Modifiers,
    ) -> Result<Typed> {
        let flags = Modifiers { nulls: None, ..flags };
        let constants: Option<Vec<_>> = others.iter().map(|own| own.literal().cloned()).collect();
        let function = self.around.state.scalar_functions().get(kernel);
        if let (Some(function), Some(constants)) = (function, constants)
            && flags.over.is_some()
            && !flags.distinct
        {
            return self.reduce_by(
                over_list(function.clone(), constants).into(),
                vec![value],
                flags,
            );
        }
        others.insert(0, self.collect(value, flags)?);
        self.library(kernel, others)
    }

    /// `string_agg`, of text or of bytes.
    pub(super) fn concatenate(
        &mut self,
        value: Typed,
        delimiter: Typed,
        mut flags: Modifiers,
    ) -> Result<Typed> {
        let ty = if value.class() == Class::Bytes { DataType::Binary } else { TEXT };
        if !delimiter.untyped && ![Class::of(&ty), Class::Null].contains(&delimiter.class()) {
            return Err(no_such_function("string_agg", &[value, delimiter]));
        }
        let delimiter = self.cast(delimiter, &ty)?;
        let value = self.cast(value, &ty)?;

        if ty == TEXT && delimiter.text().is_some() && flags.over.is_none() {
            // DataFusion's own cannot stand beside an aggregate with another order.
            if !flags.distinct && flags.order_by.is_empty() {
                return self.reduce("string_agg", vec![value, delimiter], flags);
            }
            flags.nulls = Some(NullTreatment::IgnoreNulls);
            let strings = self.collect(value, flags)?;
            return self.expand("df.array_to_string($1, $2)", vec![strings, delimiter]);
        }
        if flags.distinct && flags.over.is_none() {
            flags.order_by.push(value.expr.clone().sort(true, false));
        }
        let pair = self.pair(delimiter, value)?;
        self.collect_into("collected_string", pair, Vec::new(), flags)
    }

    /// What Arrow compares as PostgreSQL does a value.
    pub(super) fn key_of(&mut self, value: Typed) -> Result<Typed> {
        let key = self.comparand(value)?;
        let key = self.unpacked(key)?;
        self.with_one_zero(key)
    }

    /// A struct of a key and a value.
    pub(super) fn pair(&mut self, key: Typed, value: Typed) -> Result<Typed> {
        let key = self.settle(key)?;
        let value = self.settle(value)?;
        self.library(
            "named_struct",
            vec![Typed::constant("key"), key, Typed::constant("value"), value],
        )
    }
}
