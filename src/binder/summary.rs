//! DuckDB's SUMMARIZE: a row of statistics for each column of a query.
//!
//! One pass over the query computes every aggregate of every column. Each statistic's results are
//! put in a list, and the lists are expanded side by side.

use datafusion::sql::sqlparser::ast;

use super::relation::{Attribute, Relation, Typed};
use super::{Binder, unsupported};
use crate::error::Result;
use crate::functions::{Class, TEXT};

/// Those from `approx_unique` to `q75` are estimates, or computed in floats.
#[rustfmt::skip]
const HEADINGS: [&str; 12] = [
    "column_name", "column_type", "min", "max", "approx_unique", "avg", "std", "q25", "q50", "q75",
    "count", "null_percentage",
];

/// As in DuckDB, quartiles leave out NaN and the infinities.
const QUANTILE: &str = "approx_percentile_cont($2::float8) WITHIN GROUP (ORDER BY $1) \
                        FILTER (WHERE abs($1) < 'Infinity')";
const NULL_PERCENTAGE: &str =
    "(100 * (count(*) - count($1))::numeric / nullif(count(*), 0))::numeric(9, 2)";

/// How the values of a type are averaged, as pieces of SQL.
struct Scale {
    /// Makes a float of a value.
    measure: &'static str,
    /// Make values of a mean and of a quantile. `$2` is the column.
    mean: &'static str,
    quantile: &'static str,
}

impl Scale {
    fn of(class: Class) -> Option<Self> {
        let number = |quantile| Self { measure: "$1::float8", mean: "$1", quantile };
        let time =
            |mean, quantile| Self { measure: "extract(epoch FROM $1)::float8", mean, quantile };
        let timestamp = "to_timestamp($1) AT TIME ZONE 'UTC'";
        let time_of_day = "(to_timestamp($1) AT TIME ZONE 'UTC')::time";
        Some(match class {
            // A float may round the largest value up.
            Class::Integer => number("least(greatest($1::numeric(38, 0), min($2)), max($2))"),
            Class::Numeric | Class::Float => number("cast_like($1, $2)"),
            Class::Date => time(timestamp, "(to_timestamp($1) AT TIME ZONE 'UTC')::date"),
            Class::Timestamp => time(timestamp, timestamp),
            Class::Instant => time("to_timestamp($1)", "to_timestamp($1)"),
            Class::Time => time(time_of_day, time_of_day),
            _ => return None,
        })
    }
}

impl Binder<'_> {
    pub(super) fn summary(&mut self, query: &ast::Query) -> Result<Relation> {
        let rows = self.within(Vec::new(), |binder| binder.query(query))?;
        let rows = self.name_relation(rows, "summarized", None)?;
        if rows.columns.is_empty() {
            return Err(unsupported("SUMMARIZE of no columns"));
        }

        let mut lists = vec![Vec::new(); HEADINGS.len()];
        for column in rows.columns {
            for (list, statistic) in lists.iter_mut().zip(self.statistics(column)?) {
                list.push(statistic);
            }
        }
        let mut items = Vec::new();
        for (heading, list) in HEADINGS.into_iter().zip(lists) {
            let list = self.library("make_array", list)?;
            items.push(Attribute::new(heading, self.scalar_call("unnest", vec![list])?));
        }

        let mut exprs: Vec<_> = items.iter_mut().map(|item| &mut item.value.expr).collect();
        let plan = self.group(rows.plan, vec![Vec::new()], &mut exprs)?;
        let plan = self.expand_sets(plan, &mut exprs, false)?;
        Relation::project(plan, items)
    }

    /// The aggregates of one column, in the order of [`HEADINGS`].
    fn statistics(&mut self, column: Attribute) -> Result<Vec<Typed>> {
        let value = column.value;
        let key = match value.class() {
            Class::Boolean | Class::Text | Class::Other | Class::Null => {
                self.expand("$1::text", vec![value.clone()])?
            }
            _ => value.clone(),
        };
        let mut statistics = vec![
            self.cast(Typed::constant(column.name), &TEXT)?,
            self.expand("typeof($1)::text", vec![value.clone()])?,
            self.expand("min($1)::text", vec![key.clone()])?,
            self.expand("max($1)::text", vec![key.clone()])?,
            self.expand("approx_count_distinct($1)::int8", vec![key])?,
        ];
        statistics.extend(self.averages(&value)?);
        statistics.push(self.expand("count(*)", Vec::new())?);
        statistics.push(self.expand(NULL_PERCENTAGE, vec![value])?);
        Ok(statistics)
    }

    /// The mean, the standard deviation and the quartiles, as text. NULL where they make no sense.
    fn averages(&mut self, value: &Typed) -> Result<Vec<Typed>> {
        let null = self.expand("NULL::text", Vec::new())?;
        let Some(scale) = Scale::of(value.class()) else { return Ok(vec![null; 5]) };
        let measure = self.expand(scale.measure, vec![value.clone()])?;

        let mean = self.expand("avg($1)", vec![measure.clone()])?;
        let mean = self.expand(scale.mean, vec![mean])?;
        let deviation = match value.class() {
            Class::Integer | Class::Numeric | Class::Float => {
                self.expand("stddev_samp($1)", vec![measure.clone()])?
            }
            _ => null,
        };
        let mut averages = vec![mean, deviation];
        for fraction in [0.25_f64, 0.5, 0.75] {
            let quantile =
                self.expand(QUANTILE, vec![measure.clone(), Typed::constant(fraction)])?;
            averages.push(self.expand(scale.quantile, vec![quantile, value.clone()])?);
        }
        averages.into_iter().map(|average| self.cast(average, &TEXT)).collect()
    }
}
