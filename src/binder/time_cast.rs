//! Interval literals, and the fields and the precision that the type of a time may name.

use datafusion::sql::sqlparser::ast::{self, DateTimeField};

use super::Binder;
use super::relation::Typed;
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, INTERVAL, TEXT};
use crate::value::temporal::{Qualifier, Unit};

impl Binder<'_> {
    /// `INTERVAL '1-2' YEAR TO MONTH`, or DuckDB's `INTERVAL 1.5 DAY` and `INTERVAL (n) WEEKS`.
    pub(super) fn interval(&mut self, interval: &ast::Interval) -> Result<Typed> {
        use DateTimeField::{Day, Hour, Minute, Month, Second, Year};
        let amount = self.expression(&interval.value)?;
        let Some(first) = &interval.leading_field else { return self.cast(amount, &INTERVAL) };
        let is_standard = matches!(first, Year | Month | Day | Hour | Minute | Second);
        let is_number = amount.text().is_none_or(|text| text.trim().parse::<f64>().is_ok());
        let (fields, places) = match &interval.last_field {
            Some(last) => (format!("{first} TO {last}"), interval.fractional_seconds_precision),
            None if is_standard && amount.text().is_some() => {
                (first.to_string(), interval.leading_precision.filter(|_| *first == Second))
            }
            None if is_number => {
                let unit = Typed::quoted(format!("1 {first}"));
                return self.expand("$1::float8 * $2::interval", vec![amount, unit]);
            }
            None => return self.cast(amount, &INTERVAL),
        };
        self.qualified_interval(amount, &fields, places)
    }

    /// A cast to an interval type with fields such as `DAY TO HOUR`, and `places` of a second. The
    /// last field is the unit of a bare number, and all that is smaller is cut off.
    pub(super) fn qualified_interval(
        &mut self,
        value: Typed,
        fields: &str,
        places: Option<u64>,
    ) -> Result<Typed> {
        let qualifier = Qualifier::named(fields).filter(|own| own.first >= own.last);
        let invalid = || ErrorKind::SyntaxError.error(format!("an interval cannot be {fields}"));
        let last = qualifier.ok_or_else(invalid)?.last;
        let mut value = match value.class() {
            Class::Text if value.untyped => {
                let arguments = vec![self.cast(value, &TEXT)?, Typed::constant(fields)];
                self.library("parse_interval", arguments)?
            }
            _ => self.cast(value, &INTERVAL)?,
        };
        if last != Unit::Second {
            let unit = Typed::constant(format!("{last:?}"));
            value = self.library("truncate_interval", vec![unit, value])?;
        }
        self.with_precision(value, places)
    }

    /// Rounds a time, a timestamp or an interval to the places of a second that its type names.
    pub(super) fn with_precision(&mut self, value: Typed, places: Option<u64>) -> Result<Typed> {
        match places {
            Some(places @ ..6) => {
                self.library("round_seconds", vec![value, Typed::constant(places as i32)])
            }
            _ => Ok(value),
        }
    }
}
