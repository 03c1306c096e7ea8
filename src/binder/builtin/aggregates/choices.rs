//! The aggregates that give the value of one of their rows.

use datafusion::common::ScalarValue;

use super::{in_any_order, only_where};
use crate::binder::call::Modifiers;
use crate::binder::relation::Typed;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};

impl Binder<'_> {
    /// A call whose result is a value of its one argument, and so has that one's label.
    pub(super) fn one_of(&mut self, name: &str, value: Typed, flags: Modifiers) -> Result<Typed> {
        let description = value.description_of_result();
        let value = self.unpacked(value)?;
        Ok(self.reduce(name, vec![value], flags)?.described(description))
    }

    /// `min` or `max`.
    pub(super) fn extreme(&mut self, name: &str, value: Typed, flags: Modifiers) -> Result<Typed> {
        let flags = Modifiers { distinct: false, ..in_any_order(flags) };
        if self.comparand(value.clone())?.expr == value.expr {
            return self.one_of(name, value, flags);
        }
        self.at_extreme(name == "min", value.clone(), value, flags)
    }

    /// `arg_min(value, key)` or `arg_max`, or with a third argument a list of that many values. As
    /// in DuckDB, rows in which the value or the key is NULL are passed over.
    pub(super) fn best_by(
        &mut self,
        name: &str,
        mut arguments: Vec<Typed>,
        flags: Modifiers,
    ) -> Result<Typed> {
        let is_min = name == "arg_min";
        let count = arguments.get(2).cloned();
        arguments.truncate(2);
        let are_present = self.expand("$1 IS NOT NULL AND $2 IS NOT NULL", arguments.clone())?;
        let mut flags = only_where(are_present, flags);
        let key = arguments.swap_remove(1);
        let value = arguments.swap_remove(0);
        let Some(count) = count else {
            return self.at_extreme(is_min, value, key, Modifiers { distinct: false, ..flags });
        };

        if flags.distinct || flags.over.is_some() {
            return Err(unsupported(format!("{name} of several values with DISTINCT or OVER")));
        }
        if self.expand("$1::int8 > 0", vec![count.clone()])?.literal() != Some(&true.into()) {
            return Err(ErrorKind::InvalidParameterValue
                .error(format!("the third argument of {name} must be a positive constant")));
        }
        flags.order_by.insert(0, self.sort_key(key)?.sort(is_min, false));
        let all = self.collect(value, flags)?;
        self.expand("($1)[1:$2]", vec![all, count])
    }

    /// The value in the row with the least key, or else the greatest. ORDER BY settles a tie.
    fn at_extreme(
        &mut self,
        is_min: bool,
        value: Typed,
        key: Typed,
        mut flags: Modifiers,
    ) -> Result<Typed> {
        if flags.over.is_none() {
            flags.order_by.insert(0, self.sort_key(key)?.sort(is_min, false));
            return self.one_of("first_value", value, flags);
        }

        // Over a window each value goes with its key, by which the pairs are compared.
        let description = value.description_of_result();
        let key = self.key_of(key)?;
        // A tie is settled by the values, and DataFusion cannot compare those that are nested.
        let nested = value.ty.is_nested().then(|| value.ty.clone());
        let value = if nested.is_some() { self.library("pack", vec![value])? } else { value };
        let pair = self.pair(key.clone(), value)?;
        let pair = self.expand("CASE WHEN $1 IS NOT NULL THEN $2 END", vec![key, pair])?;
        let best = self.reduce(if is_min { "min" } else { "max" }, vec![pair], flags)?;
        let mut best = self.field(best, "value")?.value;
        if let Some(ty) = nested {
            let like = Typed::constant(ScalarValue::try_new_null(&ty)?);
            best = self.library("unpack", vec![best, like])?;
        }
        Ok(best.described(description))
    }
}
