//! Intervals, as constants and as a type, and the fields of EXTRACT.

use datafusion::sql::sqlparser::ast::{
    DataType, DateTimeField, Expr, Ident, Interval, IntervalFields,
};

use super::lexer::Kind;
use super::operators::Level;
use super::reader::Reader;
use crate::error::Result;

/// The fields that PostgreSQL takes after an interval. Each comes before those that it starts with.
const FIELDS: [(&str, IntervalFields); 13] = [
    ("year to month", IntervalFields::YearToMonth),
    ("day to hour", IntervalFields::DayToHour),
    ("day to minute", IntervalFields::DayToMinute),
    ("day to second", IntervalFields::DayToSecond),
    ("hour to minute", IntervalFields::HourToMinute),
    ("hour to second", IntervalFields::HourToSecond),
    ("minute to second", IntervalFields::MinuteToSecond),
    ("year", IntervalFields::Year),
    ("month", IntervalFields::Month),
    ("day", IntervalFields::Day),
    ("hour", IntervalFields::Hour),
    ("minute", IntervalFields::Minute),
    ("second", IntervalFields::Second),
];

/// The unit that a word names, as in DuckDB's `INTERVAL 2 weeks`.
fn unit(word: &str) -> Option<DateTimeField> {
    use DateTimeField::*;
    Some(match word {
        "millennium" | "millennia" => Millennium,
        "century" | "centuries" => Century,
        "decade" | "decades" => Decade,
        "year" => Year,
        "years" => Years,
        "quarter" | "quarters" => Quarter,
        "month" => Month,
        "months" => Months,
        "week" => Week(None),
        "weeks" => Weeks,
        "day" => Day,
        "days" => Days,
        "hour" => Hour,
        "hours" => Hours,
        "minute" => Minute,
        "minutes" => Minutes,
        "second" => Second,
        "seconds" => Seconds,
        "millisecond" => Millisecond,
        "milliseconds" => Milliseconds,
        "microsecond" => Microsecond,
        "microseconds" => Microseconds,
        "nanosecond" => Nanosecond,
        "nanoseconds" => Nanoseconds,
        _ => return None,
    })
}

impl Reader<'_> {
    /// The first argument of EXTRACT.
    pub fn time_field(&mut self) -> Result<DateTimeField> {
        let unit = unit(self.key(0));
        let name = self.identifier()?;
        Ok(unit.unwrap_or_else(|| match name.quote_style {
            Some('\'') => DateTimeField::Custom(name),
            _ => DateTimeField::Custom(Ident::new(name.value.to_uppercase())),
        }))
    }

    /// Whether the word INTERVAL, which is next, has an amount after it. It may also be a column,
    /// or the type in `interval(3) '1.5'`.
    pub fn at_interval(&self) -> bool {
        match (self.kind(1), self.key(1)) {
            _ if self.is_constant(1) => true,
            (_, "(") => !self.at_typed_constant(),
            (_, "-" | "+") => self.kind(2) != Kind::End && unit(self.key(3)).is_some(),
            (Kind::Word | Kind::QuotedName, _) if !self.may_follow_operand(1) => {
                matches!(self.key(2), "(" | ".") || unit(self.key(2)).is_some()
            }
            _ => false,
        }
    }

    /// `INTERVAL amount [fields]`.
    pub fn interval(&mut self) -> Result<Expr> {
        self.expect("interval")?;
        let is_spelled_out =
            self.kind(0) == Kind::Text && self.key(0).contains(char::is_alphabetic);
        let mut interval = Interval {
            value: Box::new(self.expression_above(Level::Cast)?),
            leading_field: None,
            leading_precision: None,
            last_field: None,
            fractional_seconds_precision: None,
        };

        // After `'1 week'`, which has its unit, a word such as `week` is an alias.
        let first = self.key(0);
        if is_spelled_out && !FIELDS.iter().any(|(words, _)| *words == first) {
            return Ok(Expr::Interval(interval));
        }
        interval.leading_field = unit(first);
        if interval.leading_field.is_some() {
            self.skip(1);
            interval.leading_precision = self.precision()?;
            if self.take("to") {
                let range = format!("{first} to {}", self.key(0));
                if !FIELDS.iter().any(|(words, _)| *words == range) {
                    return self.expected("a smaller unit");
                }
                interval.last_field = unit(self.key(0));
                self.skip(1);
                interval.fractional_seconds_precision = self.precision()?;
            }
        }
        Ok(Expr::Interval(interval))
    }

    /// What follows the name of the type.
    pub fn interval_type(&mut self) -> Result<DataType> {
        let fields = FIELDS.into_iter().find(|(words, _)| self.take(words));
        let has_seconds = fields.is_none_or(|(words, _)| words.ends_with("second"));
        let precision = if has_seconds { self.precision()? } else { None };
        Ok(DataType::Interval { fields: fields.map(|(_, fields)| fields), precision })
    }

    fn precision(&mut self) -> Result<Option<u64>> {
        self.at("(").then(|| self.in_parentheses(Self::whole_number)).transpose()
    }
}
