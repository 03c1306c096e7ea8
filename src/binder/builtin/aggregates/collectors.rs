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

/// Whether DataFusion can find the distinct values of an aggregate's argument in the order asked.
fn sorts_by_itself(value: &Typed, flags: &Modifiers) -> bool {
    flags.order_by.len() <= 1 && flags.order_by.iter().all(|key| key.expr == value.expr)
}

impl Binder<'_> {
    /// `array_agg`.
    pub fn collect(&mut self, value: Typed, mut flags: Modifiers) -> Result<Typed> {
        let label = value.json_array_label();
        let value = self.settle(value)?;
        let value = self.unpacked(value)?;
        let key = if flags.distinct { Some(self.key_of(value.clone())?) } else { None };
        let is_simple = |key: &Typed| {
            key.expr == value.expr && flags.over.is_none() && sorts_by_itself(&value, &flags)
        };
        let Some(key) = key.filter(|key| !is_simple(key)) else {
            return Ok(Typed { label, ..self.reduce("array_agg", vec![value], flags)? });
        };

        // All values are collected with their keys, and the first with each key is kept.
        if flags.nulls.take() == Some(NullTreatment::IgnoreNulls) {
            flags = only_where(Typed::boolean(key.expr.clone().is_not_null()), flags);
        }
        if flags.over.is_none() {
            flags.order_by.push(key.expr.clone().sort(true, false));
        }
        let pair = self.pair(key, value)?;
        let pairs = self.reduce("array_agg", vec![pair], Modifiers { distinct: false, ..flags })?;
        Ok(Typed { label, ..self.library("collected_distinct", vec![pairs])? })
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
        flags: Modifiers,
    ) -> Result<Typed> {
        let ty = if value.class() == Class::Bytes { DataType::Binary } else { TEXT };
        if !delimiter.untyped && ![Class::of(&ty), Class::Null].contains(&delimiter.class()) {
            return Err(no_such_function("string_agg", &[value, delimiter]));
        }
        let delimiter = self.cast(delimiter, &ty)?;
        let value = self.cast(value, &ty)?;

        // DataFusion's takes only text and one delimiter, and no row can leave it.
        let is_simple = ty == TEXT && delimiter.text().is_some() && flags.over.is_none();
        if is_simple && (!flags.distinct || sorts_by_itself(&value, &flags)) {
            return self.reduce("string_agg", vec![value, delimiter], flags);
        }
        let mut flags = flags;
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
