//! The functions of dates, times and intervals, and the templates of `to_char` and its kin.

use datafusion::arrow::datatypes::DataType;

use super::definition::Definition;
use super::definition::Takes::*;
use super::no_such_function;
use crate::binder::relation::Typed;
use crate::binder::types::usual_type;
use crate::binder::{Binder, unsupported};
use crate::error::{ErrorKind, Result};
use crate::functions::{Class, INTERVAL, NumberTemplate, TEXT, instant, plain};
use crate::value::temporal::Unit;

#[rustfmt::skip]
pub const DEFINITIONS: &[Definition] = &[
    ("+", &[Date, Integer], "add_days($1, $2::int8)"),
    ("+", &[Integer, Date], "$2 + $1"),
    ("+", &[Date, Time], "$1 + $2::interval"),
    ("+", &[Interval, Interval], "interval_add($1, $2)"),
    ("+", &[Instant, Interval], "add_to_timestamp($1, $2)"),
    ("+", &[Timestamp, Interval], "add_to_timestamp($1, $2)"),
    ("+", &[Time, Interval], "add_to_time($1, $2)"),
    ("+", &[Time, Date], "$2 + $1"),
    ("+", &[Interval, Any], "$2 + $1"),
    ("+", &[Timestamp, Time], "$1 + $2::interval"),
    ("+", &[Instant, Time], "$1 + $2::interval"),
    ("+", &[Time, Timestamp], "$2 + $1"),
    ("+", &[Time, Instant], "$2 + $1"),
    ("-", &[Date, Date], "day_of_date($1) - day_of_date($2)"),
    ("-", &[Date, Integer], "$1 + -$2::int8"),
    ("-", &[Timestamp, Timestamp],
        "timestamp_difference(epoch_microseconds($1), epoch_microseconds($2))"),
    ("-", &[Instant, Instant],
        "timestamp_difference(epoch_microseconds($1), epoch_microseconds($2))"),
    ("-", &[Instant, Timestamp], "$1 - $2::timestamptz"),
    ("-", &[Timestamp, Instant], "$1::timestamptz - $2"),
    ("-", &[Time, Time], "$1::interval - $2::interval"),
    ("-", &[Any, Interval], "$1 + -$2"),
    ("-", &[Any, Time], "$1 - $2::interval"),
    ("-", &[Interval], "interval_neg($1)"),
    ("-", &[Time], "-$1::interval"),
    ("*", &[Interval, Float], "interval_mul($1, $2)"),
    ("*", &[Float, Interval], "interval_mul($2, $1)"),
    ("*", &[Time, Float], "$1::interval * $2"),
    ("*", &[Float, Time], "$2 * $1"),
    ("/", &[Interval, Float], "interval_div($1, $2)"),
    ("/", &[Time, Float], "$1::interval / $2"),
    ("date", &[Any], "$1::date"),
    ("date_trunc", &[Text, Instant], "truncate_timestamp($1, $2)"),
    ("date_trunc", &[Text, Date], "date_trunc($1, $2::timestamptz)"),
    ("date_trunc", &[Text, Timestamp], "truncate_timestamp($1, $2)"),
    ("date_trunc", &[Text, Interval], "truncate_interval($1, $2)"),
    ("date_trunc", &[Text, Time], "date_trunc($1, $2::interval)"),
    ("date_trunc", &[Text, Instant, Text], "truncate_timestamp($1, $2, $3)"),
    ("date_trunc", &[Text, Timestamp, Text], "date_trunc($1, $2::timestamptz, $3)"),
    ("date_bin", &[Interval, Date, Date], "date_bin($1, $2::timestamptz, $3::timestamptz)"),
    ("date_bin", &[Interval, Timestamp, Timestamp], "bin_timestamp($1, $2, $3)"),
    ("date_bin", &[Interval, Instant, Instant],
        "date_bin($1, $2 AT TIME ZONE 'UTC', $3 AT TIME ZONE 'UTC') AT TIME ZONE 'UTC'"),
    ("date_bin", &[Interval, Instant, Timestamp], "date_bin($1, $2, $3::timestamptz)"),
    ("date_bin", &[Interval, Timestamp, Instant], "date_bin($1, $2::timestamptz, $3)"),
    ("timezone", &[Text, Instant], "wall_clock_in($1, $2)"),
    ("timezone", &[Text, Date], "timezone($1, $2::timestamptz)"),
    ("timezone", &[Text, Timestamp], "instant_in($1, $2)::timestamptz"),
    ("timezone", &[Interval, Instant], "timezone('UTC', $2) + interval_as_zone($1)"),
    ("timezone", &[Interval, Date], "timezone($1, $2::timestamptz)"),
    ("timezone", &[Interval, Timestamp], "timezone('UTC', $2 - interval_as_zone($1))"),
    ("age", &[Timestamp, Timestamp], "df.age($1, $2)"),
    ("age", &[Only(Class::Instant), Any], "age($1::timestamp, $2::timestamptz::timestamp)"),
    ("age", &[Any, Only(Class::Instant)], "age($1::timestamptz::timestamp, $2::timestamp)"),
    ("age", &[Any, Any], "age($1::timestamp, $2::timestamp)"),
    ("age", &[Any], "age(current_date, $1)"),
    ("justify_hours", &[Interval], "df.justify_hours($1)"),
    ("justify_days", &[Interval], "df.justify_days($1)"),
    ("justify_interval", &[Interval], "df.justify_interval($1)"),
    ("isfinite", &[Timestamp], "CASE WHEN $1 IS NOT NULL THEN true END"),
    ("isfinite", &[Instant], "CASE WHEN $1 IS NOT NULL THEN true END"),
    ("isfinite", &[Interval], "CASE WHEN $1 IS NOT NULL THEN true END"),
    ("timeofday", &[], "to_char(clock_timestamp(), 'Dy Mon DD HH24:MI:SS.US YYYY TZ')"),
    ("make_date", &[Integer, Integer, Integer], "date_of_fields($1::int8, $2::int8, $3::int8)"),
    ("make_time", &[Integer, Integer, Float], "time_of_fields($1::int8, $2::int8, $3)"),
    ("make_timestamp", &[Integer, Integer, Integer, Integer, Integer, Float],
        "make_date($1, $2, $3) + make_time($4, $5, $6)"),
    ("make_timestamptz", &[Integer, Integer, Integer, Integer, Integer, Float],
        "make_timestamp($1, $2, $3, $4, $5, $6)::timestamptz"),
    ("make_timestamptz", &[Integer, Integer, Integer, Integer, Integer, Float, Text],
        "instant_in_iso($7, make_timestamp($1, $2, $3, $4, $5, $6))::timestamptz"),
    ("make_interval", &[Integer, Integer, Integer, Integer, Integer, Integer, Float],
        "interval_of_fields($1::int8, $2::int8, $3::int8, $4::int8, $5::int8, $6::int8, $7)"),
    ("to_timestamp", &[Float], "instant_of_epoch($1)::timestamptz"),
    ("to_timestamp", &[Text], "$1::timestamptz"),
    ("to_date", &[Text, Text], "parse_date($1, $2)"),
    ("to_number", &[Text, Text], "parse_number($1, $2)::numeric"),
    ("to_char", &[Numeric, Text], "format_number($1::text, $2)"),
    ("to_char", &[Float, Text], "format_double($1, $2)"),
    ("to_char", &[Instant, Text], "format_timestamp($1, $2)"),
    ("to_char", &[Date, Text], "format_timestamp($1::timestamptz, $2)"),
    ("to_char", &[Timestamp, Text], "format_timestamp($1, $2)"),
    ("to_char", &[Interval, Text], "format_interval($1, $2)"),
    ("to_char", &[Time, Text], "format_interval($1::interval, $2)"),

    // DuckDB's and DataFusion's.
    ("isfinite", &[Float], "abs($1) < 'Infinity'"),
    ("today", &[], "current_date"),
    ("datepart", &[Text, Any], "date_part($1, $2)"),
    ("datetrunc", &[Text, Any], "date_trunc($1, $2)"),
    ("datediff", &[Text, Any, Any], "date_diff($1, $2, $3)"),
    ("date_add", &[Any, Interval], "$1 + $2"),
    ("second", &[Any], "microsecond($1) / 1000000"),
    ("millisecond", &[Any], "microsecond($1) / 1000"),
    ("decade", &[Any], "year($1) / 10"),
    ("era", &[Any], "(year($1) > 0)::int::int8"),
    ("isoyear", &[Any], "year($1::date + (4 - isodow($1)))"),
    ("yearweek", &[Any], "isoyear($1) * 100 + week($1) * (2 * (isoyear($1) > 0)::int - 1)"),
    ("julian", &[Any], "date_part('julian', $1)"),
    ("dayname", &[Any], "format_timestamp($1::date, 'FMDay')"),
    ("monthname", &[Any], "format_timestamp($1::date, 'FMMonth')"),
    ("last_day", &[Any], "(date_trunc('month', $1::timestamp) + interval '1 mon -1 day')::date"),
    ("epoch", &[Any], "date_part('epoch', $1)"),
    ("epoch_us", &[Instant], "epoch_microseconds($1)"),
    // Unlike in `epoch`, an interval's year has 360 days here.
    ("epoch_us", &[Interval], "interval_span($1)::int8"),
    ("epoch_us", &[Any], "(extract(epoch FROM $1) * 1000000)::int8"),
    ("epoch_ns", &[Any], "epoch_us($1) * 1000"),
    ("epoch_ms", &[Instant], "(extract(epoch FROM $1) * 1000)::int8"),
    ("epoch_ms", &[Integer], "make_timestamp($1::int8 * 1000)"),
    ("epoch_ms", &[Interval], "epoch_us(date_trunc('ms', $1)) / 1000"),
    ("epoch_ms", &[Time], "epoch_us($1) / 1000"),
    ("epoch_ms", &[Any], "(extract(epoch FROM $1) * 1000)::int8"),
    ("make_timestamp", &[Integer], "wall_clock_in('UTC', instant_of_microseconds($1::int8))"),
    ("to_years", &[Integer], "make_interval($1, 0, 0, 0, 0, 0, 0)"),
    ("to_months", &[Integer], "make_interval(0, $1, 0, 0, 0, 0, 0)"),
    ("to_weeks", &[Integer], "make_interval(0, 0, $1, 0, 0, 0, 0)"),
    ("to_days", &[Integer], "make_interval(0, 0, 0, $1, 0, 0, 0)"),
    ("to_hours", &[Integer], "make_interval(0, 0, 0, 0, $1, 0, 0)"),
    ("to_minutes", &[Integer], "make_interval(0, 0, 0, 0, 0, $1, 0)"),
    ("to_seconds", &[Float], "make_interval(0, 0, 0, 0, 0, 0, $1)"),
    ("strftime", &[Timestamp, Text], "format_by_percent($1, $2)"),
    ("strftime", &[Instant, Text], "format_by_percent($1, $2)"),
    ("strftime", &[Text, Timestamp], "format_by_percent($2, $1)"),
    ("strftime", &[Text, Instant], "format_by_percent($2, $1)"),
    // Buckets of months start in January 2000, and others on its first Monday.
    ("time_bucket", &[Interval, Timestamp],
        "bucket_timestamp($1, $2, timestamp '2000-01-03')"),
    ("time_bucket", &[Interval, Instant], "time_bucket($1, $2 AT TIME ZONE 'UTC') AT TIME ZONE 'UTC'"),
    ("time_bucket", &[Interval, Instant, Text],
        "CASE WHEN date_trunc('day', $1) = $1 \
         THEN time_bucket($1, $2 AT TIME ZONE $3) AT TIME ZONE $3 \
         ELSE date_bin($1, $2, timestamp '2000-01-03' AT TIME ZONE $3) END"),
    ("time_bucket", &[Interval, Timestamp, Timestamp], "bucket_timestamp($1, $2, $3)"),
    ("time_bucket", &[Interval, Instant, Instant],
        "time_bucket($1, $2 AT TIME ZONE 'UTC', $3 AT TIME ZONE 'UTC') AT TIME ZONE 'UTC'"),
    ("time_bucket", &[Interval, Timestamp, Interval], "time_bucket($1, $2 - $3) + $3"),
    ("time_bucket", &[Interval, Instant, Interval],
        "time_bucket($1, $2 AT TIME ZONE 'UTC', $3) AT TIME ZONE 'UTC'"),
];

/// DuckDB's functions that give the field of their own name, as a `bigint`.
const FIELD_FUNCTIONS: [&str; 18] = [
    "microsecond",
    "minute",
    "hour",
    "day",
    "dayofmonth",
    "dayofweek",
    "weekday",
    "isodow",
    "dayofyear",
    "week",
    "weekofyear",
    "month",
    "quarter",
    "year",
    "century",
    "millennium",
    "timezone_hour",
    "timezone_minute",
];

/// The functions whose arguments may be named, with those names.
const PARAMETERS: [(&str, &[&str]); 5] = [
    ("make_date", &["year", "month", "day"]),
    ("make_time", &["hour", "min", "sec"]),
    ("make_timestamp", &["year", "month", "mday", "hour", "min", "sec"]),
    ("make_timestamptz", &["year", "month", "mday", "hour", "min", "sec", "timezone"]),
    ("make_interval", &["years", "months", "weeks", "days", "hours", "mins", "secs"]),
];

/// The names of a function's parameters, if it has any.
pub fn parameter_names(function: &str) -> &'static [&'static str] {
    PARAMETERS.iter().find(|(name, _)| *name == function).map_or(&[], |(_, names)| names)
}

/// The settings that would change what some codes of a template give, and those codes.
const LOCALIZED_CODES: [(&str, &[&str]); 3] = [
    ("lc_time", &["TM"]),
    ("lc_numeric", &["9D", "9G", "0D", "0G"]),
    ("lc_monetary", &["L9", "L0", "9L", "0L"]),
];

fn is_moment(value: &Typed) -> bool {
    matches!(value.class(), Class::Date | Class::Timestamp | Class::Instant)
}

impl Binder<'_> {
    pub(super) fn date_call(&mut self, name: &str, arguments: &[Typed]) -> Result<Option<Typed>> {
        if let ("to_char" | "to_number" | "to_date" | "to_timestamp", [_, template]) =
            (name, arguments)
        {
            self.check_locale(template)?;
        }
        let value = match (name, arguments) {
            ("extract", [field, value]) => self.extract(field, value)?,
            ("date_part", [field, value]) => {
                let arguments =
                    vec![self.cast(field.clone(), &TEXT)?, self.with_fields(name, value)?];
                self.library("float_field", arguments)?
            }
            (_, [value]) if FIELD_FUNCTIONS.contains(&name) => {
                let value = self.with_fields(name, value)?;
                let field = match (name, value.class()) {
                    (_, Class::Interval) => self.field_of("wide_field", name, value)?,
                    ("year", class) if class != Class::Time => {
                        self.library("astronomical_year", vec![value])?
                    }
                    _ => self.field_of("small_field", name, value)?,
                };
                self.cast(field, &DataType::Int64)?
            }
            ("date_diff", [unit, start, end]) => {
                let mut arguments = vec![self.cast(unit.clone(), &TEXT)?];
                arguments.extend(self.of_one_type(name, vec![start.clone(), end.clone()])?);
                self.library("boundaries_between", arguments)?
            }
            ("overlaps", [_, _, _, _]) => self.overlaps(arguments)?,
            ("generate_series" | "range", [start, stop, step]) => {
                return self.time_series(name, [start, stop], step);
            }
            ("time_bucket", [_, date, rest @ ..])
                if date.class() == Class::Date
                    && rest.iter().all(|v| v.class() != Class::Timestamp) =>
            {
                let mut arguments = arguments.to_vec();
                arguments[1] = self.expand("$1::timestamp", vec![date.clone()])?;
                let start = self.function(name, arguments)?;
                self.cast(start, &DataType::Date32)?
            }
            ("to_char", [number, _]) if number.ty == DataType::Float32 => {
                self.expand("format_real($1::float8, $2::text)", arguments.to_vec())?
            }
            ("to_char", [time, template])
                if time.class() == Class::Time
                    && template.text().is_some_and(|t| t.contains('%')) =>
            {
                self.expand("to_char(date '2000-01-01' + $1, $2)", arguments.to_vec())?
            }
            ("to_timestamp", [text, template]) if Text.accepts(text) && Text.accepts(template) => {
                self.parse_instant("parse_timestamp", arguments)?
            }
            // A column has one scale, which only a constant template can tell.
            ("to_number", [text, template])
                if Text.accepts(text) && text.literal().is_none() && template.text().is_some() =>
            {
                let places = NumberTemplate::parse(template.text().unwrap_or_default())?.places();
                let digits = self.expand("parse_number($1::text, $2::text)", arguments.to_vec())?;
                self.cast(digits, &DataType::Decimal128(38, places.min(38) as i8))?
            }
            ("strptime" | "try_strptime", [_, format]) => self.strptime(name, arguments, format)?,
            ("current_timestamp" | "current_time" | "localtimestamp" | "localtime", [places]) => {
                let now = self.function(name, Vec::new())?;
                self.expand("round_seconds($1, $2::int)", vec![now, places.clone()])?
            }
            _ => return Ok(None),
        };
        Ok(Some(value))
    }

    /// Refuses a template whose result would depend on a locale other than C, or English.
    fn check_locale(&self, template: &Typed) -> Result<()> {
        let template = template.text().unwrap_or_default().to_uppercase();
        for (setting, codes) in LOCALIZED_CODES {
            if !codes.iter().any(|code| template.contains(code)) {
                continue;
            }
            let locale = self.around.settings.setting(setting, self.around.state)?;
            let is_english = locale.starts_with("en") && setting != "lc_monetary";
            if locale.contains('_') && !is_english {
                return Err(unsupported(format!("this template with {setting} = '{locale}'")));
            }
        }
        Ok(())
    }

    /// A value as the kernels of fields take it. It keeps its unit, so that a column stays bare.
    fn with_fields(&mut self, function: &str, value: &Typed) -> Result<Typed> {
        let ty = match (value.class(), plain(&value.ty)) {
            (Class::Instant, DataType::Timestamp(unit, _)) => {
                DataType::Timestamp(*unit, Some(self.zone().into()))
            }
            (Class::Date | Class::Time | Class::Timestamp, _) => return Ok(value.clone()),
            (Class::Interval, _) => INTERVAL,
            _ if value.untyped || value.class() == Class::Null => instant(self.zone()),
            _ => return Err(no_such_function(function, std::slice::from_ref(value))),
        };
        self.findings.uses_session |= ty != INTERVAL;
        self.cast(value.clone(), &ty)
    }

    fn field_of(&mut self, kernel: &str, unit: &str, value: Typed) -> Result<Typed> {
        self.library(kernel, vec![Typed::constant(unit), value])
    }

    /// A field as a `numeric`, with as many places as it has in PostgreSQL.
    fn extract(&mut self, field: &Typed, value: &Typed) -> Result<Typed> {
        let value = self.with_fields("extract", value)?;
        let body = match (field.text().map(Unit::named), value.class()) {
            (None, _) => "date_part($1, $2)::numeric",
            (Some(Some(unit)), class) => match (unit, class) {
                (Unit::Nanosecond, Class::Interval) => "wide_field($1, $2) * 1000",
                (Unit::Nanosecond, _) => "df.date_part($1, $2)::numeric",
                (Unit::Millisecond, _) => "wide_field($1, $2) * 0.001",
                (Unit::Epoch, Class::Date) => "day_of_date($2::date)::numeric * 86400",
                (Unit::Second | Unit::Epoch, _) => "wide_field($1, $2) * 0.000001",
                (Unit::Julian, Class::Date) => "day_of_date($2::date)::numeric + 2440588",
                (Unit::Julian, _) => "wide_field($1, $2) / 86400000000",
                (_, Class::Interval) => "wide_field($1, $2)::numeric(19)",
                (Unit::Year, class) if class != Class::Time => "signed_year($2)::numeric",
                _ => "small_field($1, $2)::numeric",
            },
            // The kernel raises the error, unless the value is NULL.
            (Some(None), _) => "wide_field($1, $2)",
        };
        let field = self.cast(field.clone(), &TEXT)?;
        self.expand(body, vec![field, value])
    }

    /// Converts times, or dates and timestamps, to the type that they share. Untyped ones alone are
    /// instants.
    fn of_one_type(&mut self, function: &str, mut values: Vec<Typed>) -> Result<Vec<Typed>> {
        let misfit = no_such_function(function, &values);
        let is_open = values.iter().all(|value| value.untyped || value.class() == Class::Null);
        let class = match is_open {
            true => Class::Instant,
            false => Class::of(&self.shared_type(&mut values, function).map_err(|error| {
                if error.kind() == ErrorKind::DatatypeMismatch { misfit.clone() } else { error }
            })?),
        };
        let fits = matches!(class, Class::Date | Class::Time | Class::Timestamp | Class::Instant);
        let ty = usual_type(class, self.zone()).filter(|_| fits).ok_or(misfit)?;
        self.findings.uses_session |= class == Class::Instant;
        values.into_iter().map(|value| self.cast(value, &ty)).collect()
    }

    /// `(a, b) OVERLAPS (c, d)`, where a period's end may be given by its length.
    fn overlaps(&mut self, arguments: &[Typed]) -> Result<Typed> {
        let mut ends = arguments.to_vec();
        for period in ends.chunks_mut(2).filter(|period| period[1].class() == Class::Interval) {
            period[0] = self.with_fields("overlaps", &period[0])?;
            period[1] = self.function("+", period.to_vec())?;
        }
        let ends = self.of_one_type("overlaps", ends)?;
        let counts = ends.into_iter().map(|end| self.library("epoch_microseconds", vec![end]));
        let counts = counts.collect::<Result<_>>()?;
        self.library("periods_overlap", counts)
    }

    /// `generate_series`, or the list that `range` gives. `None` if it is not one of timestamps.
    fn time_series(
        &mut self,
        name: &str,
        ends: [&Typed; 2],
        step: &Typed,
    ) -> Result<Option<Typed>> {
        if !ends.into_iter().any(is_moment) && step.class() != Class::Interval {
            return Ok(None);
        }
        let mut arguments = self.of_one_type(name, ends.map(Typed::clone).into())?;
        arguments.push(self.cast(step.clone(), &INTERVAL)?);
        let body = match (name, arguments[0].class()) {
            ("range", Class::Date) | (_, Class::Time) => return Ok(None),
            ("range", _) => "series_before($1, $2, $3)",
            (_, Class::Date) => "generate_series($1::timestamptz, $2::timestamptz, $3)",
            _ => "unnest(series_through($1, $2, $3))",
        };
        self.expand(body, arguments).map(Some)
    }

    /// Reads a text by a template, in the session's zone unless the text gives one.
    fn parse_instant(&mut self, kernel: &str, arguments: &[Typed]) -> Result<Typed> {
        let zone = self.zone().to_owned();
        self.findings.uses_session = true;
        let parsed = self.parse_in(kernel, arguments, &zone)?;
        self.cast(parsed, &instant(&zone))
    }

    fn parse_in(&mut self, kernel: &str, arguments: &[Typed], zone: &str) -> Result<Typed> {
        let texts = arguments.iter().map(|value| self.cast(value.clone(), &TEXT));
        let mut texts = texts.collect::<Result<Vec<_>>>()?;
        texts.push(Typed::constant(zone));
        self.library(kernel, texts)
    }

    /// The result is an instant only if the format reads a zone.
    fn strptime(&mut self, name: &str, arguments: &[Typed], format: &Typed) -> Result<Typed> {
        if !arguments.iter().all(|value| Text.accepts(value)) {
            return Err(no_such_function(name, arguments));
        }
        let kernel = if name == "strptime" { "parse_by_percent" } else { "try_parse_by_percent" };
        let format = format.text().unwrap_or_default().replace("%%", "");
        if format.contains("%z") || format.contains("%Z") {
            return self.parse_instant(kernel, arguments);
        }
        let parsed = self.parse_in(kernel, arguments, "UTC")?;
        self.library("wall_clock_in", vec![Typed::constant("UTC"), parsed])
    }
}
