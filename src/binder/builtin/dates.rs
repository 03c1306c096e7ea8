//! The functions of dates, times and intervals.

use datafusion::sql::sqlparser::ast::{self, DateTimeField};

use super::definition::Definition;
use super::definition::Takes::*;
use crate::binder::Binder;
use crate::binder::relation::Typed;
use crate::binder::unsupported;
use crate::error::Result;
use crate::functions::{Class, INTERVAL};

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("+", &[Date, Integer], "date_of_day(day_of_date($1) + $2::int)"),
    ("+", &[Integer, Date], "$2 + $1"),
    ("+", &[Date, Time], "$1 + ($2 - time '00:00')"),
    ("+", &[Interval, Interval], r#"df."+"($1, $2)"#),
    ("+", &[Instant, Interval], "add_to_instant($1, $2)"),
    ("+", &[Timestamp, Interval], r#"df."+"($1, $2)"#),
    ("+", &[Time, Interval], "(date '2000-01-01' + $1 + $2)::time"),
    ("+", &[Interval, Any], "$2 + $1"),
    ("-", &[Date, Date], "day_of_date($1) - day_of_date($2)"),
    ("-", &[Date, Integer], "$1 + -$2"),
    ("-", &[Timestamp, Timestamp], r#"df."-"($1, $2)::interval"#),
    ("-", &[Instant, Instant], r#"df."-"($1, $2)::interval"#),
    ("-", &[Instant, Timestamp], "$1 - $2::timestamptz"),
    ("-", &[Timestamp, Instant], "$1::timestamptz - $2"),
    ("-", &[Time, Time], "$1::interval - $2::interval"),
    ("-", &[Any, Interval], "$1 + -$2"),
    ("-", &[Interval], "$1 * -1"),
    ("*", &[Interval, Float], "interval_mul($1, $2)"),
    ("*", &[Float, Interval], "interval_mul($2, $1)"),
    ("/", &[Interval, Float], "interval_div($1, $2)"),
    ("date", &[Any], "$1::date"),
    ("today", &[], "current_date"),
    ("date_part", &[Text, Any], r#"df."extract"($1, $2)::float8"#),
    ("extract epoch", &[Interval], "interval_epoch($1) * 0.000001"),
    ("extract epoch", &[Time], "extract(epoch FROM $1::interval)"),
    ("extract epoch", &[Date], "day_of_date($1)::numeric * 86400"),
    ("extract epoch", &[Instant], "epoch_microseconds($1) * 0.000001"),
    ("extract epoch", &[Timestamp], "epoch_microseconds($1) * 0.000001"),
    ("extract second", &[Any], "extract(microsecond FROM $1) * 0.000001"),
    ("extract millisecond", &[Any], "extract(microsecond FROM $1) * 0.001"),
    ("extract isodow", &[Any], "(extract(dow FROM $1) + 6) % 7 + 1"),
    ("extract decade", &[Any], "div(extract(year FROM $1), 10)"),
    ("extract century", &[Any], "div(extract(year FROM $1) + 99, 100)"),
    ("extract millennium", &[Any], "div(extract(year FROM $1) + 999, 1000)"),
    ("extract timezone", &[Instant],
        "trunc(extract(epoch FROM $1::timestamp) - extract(epoch FROM $1))"),
    ("extract", &[Text, Instant], "df.date_part($1, $2)::numeric"),
    ("extract", &[Text, Interval], "interval_part($1, $2)::numeric"),
    ("extract", &[Text, Any], "df.date_part($1, $2)::numeric"),
    ("date_trunc", &[Text, Instant], "date_trunc($1, $2::timestamp)::timestamptz"),
    ("date_trunc", &[Text, Date], "date_trunc($1, $2::timestamp)::timestamptz"),
    ("date_trunc", &[Text, Timestamp], "truncate_timestamp($1, $2)"),
    ("date_trunc", &[Text, Instant, Text], "date_trunc($1, $2 AT TIME ZONE $3) AT TIME ZONE $3"),
    ("date_bin", &[Interval, Timestamp, Timestamp], "bin_timestamp($1, $2, $3)"),
    ("date_bin", &[Interval, Instant, Instant],
        "date_bin($1, $2 AT TIME ZONE 'UTC', $3 AT TIME ZONE 'UTC') AT TIME ZONE 'UTC'"),
    // Here, unlike in SET TIME ZONE, a bare number of hours counts west.
    ("timezone", &[Text, Instant],
        r"pg_cast($2, NULL::timestamp, df.regexp_replace($1, '^([-+]?\d+)$', '\1:00'))"),
    ("timezone", &[Text, Date], "timezone($1, $2::timestamptz)"),
    ("timezone", &[Text, Timestamp],
        r"pg_cast($2, NULL::timestamptz, df.regexp_replace($1, '^([-+]?\d+)$', '\1:00'))"),
    ("timezone", &[Interval, Instant], "timezone('UTC', $2) + $1"),
    ("timezone", &[Interval, Timestamp], "timezone('UTC', $2 - $1)"),
    ("age", &[Timestamp, Timestamp], "df.age($1, $2)"),
    ("age", &[Any, Any], "age($1::timestamp, $2::timestamp)"),
    ("age", &[Any], "age(current_date, $1)"),
    ("justify_hours", &[Interval], "df.justify_hours($1)"),
    ("isfinite", &[Any], "CASE WHEN $1 IS NOT NULL THEN true END"),
    ("make_timestamp", &[Integer, Integer, Integer, Integer, Integer, Float],
        "make_date($1, $2, $3) + make_interval(0, 0, 0, 0, $4, $5, $6)"),
    ("make_timestamptz", &[Integer, Integer, Integer, Integer, Integer, Float],
        "make_timestamp($1, $2, $3, $4, $5, $6)::timestamptz"),
    ("make_time", &[Integer, Integer, Float],
        "time '00:00' + make_interval(0, 0, 0, 0, $1, $2, $3)"),
    ("make_interval", &[Integer, Integer, Integer, Integer, Integer, Integer, Float],
        "($1 * 12 + $2) * interval '1 month' + ($3 * 7 + $4) * interval '1 day' \
         + ($5 * 3600.0 + $6 * 60.0 + $7) * interval '1 second'"),
    ("to_timestamp", &[Float], "instant_of_epoch($1)::timestamptz"),
    ("to_timestamp", &[Text], "$1::timestamptz"),
    ("to_timestamp", &[Text, Text], "parse_timestamp($1, $2)::timestamptz"),
    ("to_date", &[Text, Text], "parse_timestamp($1, $2)::date"),
    ("to_char", &[Timestamp, Text], "format_timestamp($1, $2, 0)"),
    ("to_char", &[Instant, Text],
        "format_timestamp($1::timestamp, $2, extract(timezone FROM $1)::int)"),
    ("to_char", &[Time, Text], "to_char(date '2000-01-01' + $1, $2)"),
];

fn is_within_day(unit: &Typed) -> bool {
    let unit = unit.text().unwrap_or_default().to_lowercase();
    ["hour", "minute", "second"].iter().any(|part| unit.contains(part))
}

impl Binder<'_> {
    pub(super) fn date_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        let value = match (name, arguments) {
            // An hour that the clocks repeat is two hours, so its offset is kept.
            ("date_trunc", [unit, time])
                if time.class() == Class::Instant && is_within_day(unit) =>
            {
                let body = "$2 - ($2::timestamp - date_trunc($1, $2::timestamp))";
                self.expand(body, arguments.to_vec())?
            }
            ("extract", [field, value]) => {
                let field = field
                    .text()
                    .ok_or_else(|| unsupported("a date part that is not a constant"))?;
                let own = format!("extract {}", field.to_lowercase().trim_end_matches('s'));
                if !DEFINITIONS.iter().any(|definition| definition.0 == own) {
                    return Ok(None);
                }
                self.function(&own, vec![value.clone()])?
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    pub fn interval(&mut self, interval: &ast::Interval) -> Result<Typed> {
        let amount = self.expression(&interval.value)?;
        let is_number = amount.text().is_none_or(|text| text.trim().parse::<f64>().is_ok());
        match &interval.leading_field {
            Some(unit) if is_number && interval.last_field.is_none() => self.expand(
                "$1::float8 * $2::interval",
                vec![amount, Typed::quoted(format!("1 {unit}"))],
            ),
            Some(DateTimeField::Minute) => Err(unsupported("MINUTE TO SECOND")),
            _ => self.cast(amount, &INTERVAL),
        }
    }
}
