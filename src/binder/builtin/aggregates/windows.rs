//! The window functions that are no aggregates.

use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::expr::NullTreatment;

use crate::binder::builtin::no_such_function;
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::window::Over;
use crate::binder::{Binder, unsupported};
use crate::error::Result;
use crate::functions::Class;
use crate::functions::aggregates::Position;

/// The functions that give another row's value.
const PICKERS: [&str; 5] = ["lag", "lead", "first_value", "last_value", "nth_value"];

/// A number's value, if it is a constant that PostgreSQL would take for an `integer`.
fn small_constant(number: &Typed) -> Option<i32> {
    match number.literal()? {
        ScalarValue::Int64(Some(number)) => i32::try_from(*number).ok(),
        _ => None,
    }
}

impl Binder<'_> {
    pub(super) fn window_call(
        &mut self,
        name: &str,
        arguments: Vec<Typed>,
        mut flags: Modifiers,
    ) -> Result<Typed> {
        if let Some(over) = flags.over.as_mut().filter(|_| !name.ends_with("_value")) {
            // The others do not look at their frame.
            over.edges = [None, None];
        }
        let refusable = [
            ("DISTINCT", flags.distinct),
            ("FILTER", flags.filter.is_some()),
            ("ORDER BY", !flags.order_by.is_empty()),
            ("a treatment of NULLs", flags.nulls.is_some() && !PICKERS.contains(&name)),
        ];
        if let Some((flag, _)) = refusable.iter().find(|(_, is_given)| *is_given) {
            return Err(unsupported(format!("{flag} in the window function {name}")));
        }

        let one = Typed::constant(1_i64);
        let null = Typed { untyped: true, ..Typed::constant(ScalarValue::Null) };
        let (mut values, number) = match (name, &arguments[..]) {
            ("first_value" | "last_value", [value]) => (vec![value.clone()], &one),
            ("nth_value", [value, number]) => (vec![value.clone()], number),
            ("lag" | "lead", [value]) => (vec![value.clone(), null], &one),
            ("lag" | "lead", [value, offset]) => (vec![value.clone(), null], offset),
            ("lag" | "lead", [value, offset, default]) => {
                (vec![value.clone(), default.clone()], offset)
            }
            ("ntile", [count]) => (Vec::new(), count),
            (_, []) if name != "ntile" && !PICKERS.contains(&name) => {
                return self.reduce(name, arguments, flags);
            }
            _ => return Err(no_such_function(name, &arguments)),
        };
        if !number.untyped && !matches!(number.class(), Class::Integer | Class::Null) {
            return Err(no_such_function(name, &arguments));
        }
        let number = self.cast(number.clone(), &DataType::Int64)?;
        if name == "ntile" {
            return self.reduce_by(Position::Ntile.function().into(), vec![number], flags);
        }

        values = self.unify(values, name)?;
        let description = values[0].description_of_result();
        values.insert(1, number);
        Ok(self.pick(name, values, flags)?.described(description))
    }

    /// One of `PICKERS`, of a value, a number and for `lag` and `lead` a default.
    fn pick(&mut self, name: &str, mut arguments: Vec<Typed>, flags: Modifiers) -> Result<Typed> {
        let number = small_constant(&arguments[1]);
        let (general, is_simple) = match name {
            "lag" => (Position::Lag, number.is_some() && arguments[2].literal().is_some()),
            "lead" => (Position::Lead, number.is_some() && arguments[2].literal().is_some()),
            "last_value" => (Position::FromLast, true),
            _ => (Position::FromFirst, number > Some(0)),
        };
        let has_edges = flags.over.as_ref().is_some_and(Over::has_edges);
        if !is_simple || has_edges || flags.nulls == Some(NullTreatment::IgnoreNulls) {
            return self.reduce_by(general.function().into(), arguments, flags);
        }
        if name == "first_value" || name == "last_value" {
            arguments.truncate(1);
        }
        self.reduce(name, arguments, flags)
    }
}
