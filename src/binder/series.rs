//! `generate_series` and `range` between constants, as an item of FROM.
//!
//! A series with even steps is streamed, however long it is. That takes in timestamps, as counts of
//! microseconds, unless the step has days or months.

use datafusion::arrow::datatypes::DataType;
use datafusion::catalog::TableFunctionArgs;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::lit;
use datafusion::sql::sqlparser::ast::TableAlias;

use super::builtin::no_such_function;
use super::from::Item;
use super::relation::{Attribute, Relation, SERIES_FIELD, Typed};
use super::{Binder, unsupported};
use crate::error::Result;
use crate::functions::{Class, INTERVAL, TIMESTAMP, instant};

/// Whether the arguments are two ends and an interval. If none has a type, the step's text decides.
fn is_of_times(arguments: &[Typed]) -> bool {
    let [.., step] = arguments else { return false };
    let has = |classes: &[Class]| arguments.iter().any(|value| classes.contains(&value.class()));
    arguments.len() == 3
        && !has(&[Class::Integer, Class::Numeric, Class::Float])
        && (has(&[Class::Date, Class::Timestamp, Class::Instant, Class::Interval])
            || step.text().is_some_and(|step| step.parse::<i64>().is_err()))
}

impl Binder<'_> {
    pub(super) fn series(
        &mut self,
        name: &str,
        mut arguments: Vec<Typed>,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        let is_time = is_of_times(&arguments);
        let step =
            arguments.pop_if(|_| is_time).map(|step| self.cast(step, &INTERVAL)).transpose()?;
        if arguments.iter().all(|value| value.untyped) {
            let ty = if is_time { instant(self.zone()) } else { DataType::Int32 };
            arguments = self.each_as(arguments, &ty)?;
        }
        let shared = self.shared_type(&mut arguments, name)?;

        match (Class::of(&shared), step) {
            (Class::Integer | Class::Null, None) => {
                let is_narrow = name == "generate_series" && shared != DataType::Int64;
                let ty = if is_narrow { DataType::Int32 } else { DataType::Int64 };
                self.streamed(name, arguments, alias, &|binder, count| binder.cast(count, &ty))
            }
            (Class::Timestamp, Some(step)) => {
                let ends = self.each_as(arguments, &TIMESTAMP)?;
                self.timestamps(name, ends, step, alias)
            }
            (Class::Date | Class::Instant, Some(step)) => {
                let ends = self.each_as(arguments, &instant(self.zone()))?;
                self.timestamps(name, ends, step, alias)
            }
            _ => Err(no_such_function(name, &arguments)),
        }
    }

    fn each_as(&mut self, values: Vec<Typed>, ty: &DataType) -> Result<Vec<Typed>> {
        values.into_iter().map(|value| self.cast(value, ty)).collect()
    }

    fn timestamps(
        &mut self,
        name: &str,
        mut ends: Vec<Typed>,
        step: Typed,
        alias: Option<&TableAlias>,
    ) -> Result<Item> {
        let even_step = match step.literal() {
            Some(ScalarValue::IntervalMonthDayNano(Some(step))) if step.months | step.days == 0 => {
                step.nanoseconds / 1000
            }
            _ => 0,
        };
        if even_step == 0 {
            ends.push(step);
            let mut value = self.function(name, ends)?;
            if value.class() == Class::List {
                value = self.scalar_call("unnest", vec![value])?;
            }
            let column = Attribute::new(alias.map_or(name, |alias| &alias.name.value), value);
            return self.function_item(name, vec![column], alias, false);
        }

        let body = match ends[0].class() {
            Class::Instant => "instant_of_microseconds($1)::timestamptz",
            _ => "make_timestamp($1)",
        };
        let counts = ends.into_iter().map(|end| self.library("epoch_microseconds", vec![end]));
        let mut counts = counts.collect::<Result<Vec<_>>>()?;
        counts.push(Typed::constant(even_step));
        self.streamed(name, counts, alias, &|binder, count| binder.expand(body, vec![count]))
    }

    /// DataFusion's series of integers, each of which `finish` turns into the row's value.
    fn streamed(
        &mut self,
        name: &str,
        bounds: Vec<Typed>,
        alias: Option<&TableAlias>,
        finish: &dyn Fn(&mut Self, Typed) -> Result<Typed>,
    ) -> Result<Item> {
        let bounds = self.each_as(bounds, &DataType::Int64)?;
        // It takes a NULL only if that has no type.
        let bound = |value: Typed| match value.literal() {
            Some(ScalarValue::Int64(None)) => lit(ScalarValue::Null),
            _ => value.expr,
        };
        let bounds: Vec<_> = bounds.into_iter().map(bound).collect();
        let state = self.around.state;
        let function = state.table_functions().get(name).ok_or_else(|| unsupported(name))?;
        let provider =
            function.create_table_provider_with_args(TableFunctionArgs::new(&bounds, state))?;
        let rows = self.scan_of(provider, "series", None)?;

        let value = finish(self, rows.columns[0].value.clone())?;
        let mut rows = Relation::project(rows.plan, vec![Attribute::new(SERIES_FIELD, value)])?;
        alias.map_or(name, |alias| &alias.name.value).clone_into(&mut rows.columns[0].name);
        self.name_relation(rows, name, alias).map(Item::Rows)
    }
}
