//! What gives a cell its meaning: the user's options, and the notation of its column.

use datafusion::arrow::datatypes::Schema;
use serde::{Deserialize, Serialize};

use super::date::{self, DateOrder, Moment};
use crate::source::options::Options;
use crate::source::types;

/// How a column writes its numbers and dates, as far as that is known.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Notation {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) decimal_comma: Option<bool>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) date_order: Option<DateOrder>,
}

impl Notation {
    pub(super) fn given(options: &Options) -> Self {
        Self {
            decimal_comma: options.decimal_comma,
            date_order: options.date_format.as_deref().and_then(date::order_of),
        }
    }

    pub(super) fn or(self, other: Self) -> Self {
        Self {
            decimal_comma: self.decimal_comma.or(other.decimal_comma),
            date_order: self.date_order.or(other.date_order),
        }
    }

    /// What all those that know agree on.
    pub(super) fn agreed(all: impl Iterator<Item = Self> + Clone) -> Self {
        fn one<T: PartialEq>(mut all: impl Iterator<Item = T>) -> Option<T> {
            all.next().filter(|first| all.all(|other| other == *first))
        }
        Self {
            decimal_comma: one(all.clone().filter_map(|notation| notation.decimal_comma)),
            date_order: one(all.filter_map(|notation| notation.date_order)),
        }
    }

    /// The ways in which it departs from a decimal point and ISO dates. Indexes store this.
    pub(super) fn describe(self) -> Vec<&'static str> {
        let order = |order| if order == DateOrder::DayFirst { "day first" } else { "month first" };
        let comma = (self.decimal_comma == Some(true)).then_some("decimal comma");
        comma.into_iter().chain(self.date_order.map(order)).collect()
    }
}

#[derive(Debug)]
pub(super) struct Rules {
    nulls: Option<Vec<String>>,
    keep_quoted_nulls: bool,
    formats: Vec<String>,
    /// The user's formats for dates and for timestamps, which no detected order may contradict.
    binding: [Option<String>; 2],
    /// Whether the table keeps the first release's rules of detection.
    pub first_edition: bool,
}

impl Rules {
    pub fn new(options: &Options) -> Self {
        let date_format =
            options.date_format.iter().filter(|format| date::order_of(format).is_none());
        let formats = options.timestamp_format.iter().chain(date_format).cloned().collect();
        let for_timestamps = options.timestamp_format.as_ref().or(options.date_format.as_ref());
        let binding = [options.date_format.as_ref(), for_timestamps];
        Self {
            nulls: options.nulls.clone(),
            keep_quoted_nulls: options.keep_quoted_nulls,
            formats,
            binding: binding.map(|format| format.filter(|_| !options.first_edition).cloned()),
            first_edition: options.first_edition,
        }
    }

    /// In a text column `NA` may be Namibia, and `None` an answer, so only the unmistakable
    /// spellings count.
    pub fn is_null_text(&self, text: &[u8], quoted: bool) -> bool {
        match &self.nulls {
            _ if quoted && self.keep_quoted_nulls => false,
            Some(nulls) => nulls.iter().any(|null| null.as_bytes() == text),
            None => text.is_empty() || (!quoted && matches!(text, b"NULL" | b"null" | b"\\N")),
        }
    }

    /// For a trimmed cell of a column that is not text.
    pub fn is_null_value(&self, text: &[u8]) -> bool {
        const SPELLINGS: [&str; 11] =
            ["null", "\\n", "na", "n/a", "#n/a", "<na>", "none", "nil", "nat", "(null)", "-"];
        text.is_empty()
            || match &self.nulls {
                Some(nulls) => nulls.iter().any(|null| null.as_bytes() == text),
                None => {
                    !text[text.len() - 1].is_ascii_digit()
                        && SPELLINGS.iter().any(|null| text.eq_ignore_ascii_case(null.as_bytes()))
                }
            }
    }

    pub fn has_formats(&self) -> bool {
        !self.formats.is_empty()
    }

    pub fn moment(&self, text: &[u8], order: Option<DateOrder>) -> Option<Moment> {
        self.formatted_moment(text).or_else(|| self.detected_moment(text, order))
    }

    /// A moment in one of the user's formats.
    pub fn formatted_moment(&self, text: &[u8]) -> Option<Moment> {
        self.formats.iter().find_map(|format| date::formatted(text, format))
    }

    /// A moment in one of the forms that need no option.
    pub fn detected_moment(&self, text: &[u8], order: Option<DateOrder>) -> Option<Moment> {
        let moment = date::moment(text, order)?;
        let binding = self.binding[usize::from(moment.has_time)].as_deref().zip(order);
        let overrules =
            binding.is_some_and(|(format, order)| date::contradicts(format, text, order));
        if overrules { date::moment(text, None) } else { Some(moment) }
    }
}

/// The options that bear on values and are not part of a file's layout. Indexes store this.
pub fn reading(options: &Options, schema: &Schema) -> String {
    let Rules { nulls, keep_quoted_nulls, formats, .. } = Rules::new(options);
    let mut reading = String::new();
    if let Some(nulls) = nulls {
        reading += &format!(", NULL as {}", serde_json::Value::from(nulls));
    }
    if keep_quoted_nulls {
        reading += ", quoted is never NULL";
    }
    if !formats.is_empty() {
        reading += &format!(", dates as {}", serde_json::Value::from(formats));
    }
    if options.load.is_some() {
        reading += ", as COPY loads it";
    }
    if options.null_padding {
        reading += ", short rows padded";
    }
    if options.ignore_errors {
        // A bad value in any column drops the row, so here every column bears on every other.
        let columns = schema
            .fields()
            .iter()
            .map(|field| format!("{} {}", field.name(), types::name(field.data_type())));
        let encoding = options.encoding.map_or("any", |encoding| encoding.name());
        reading +=
            &format!(", rows that fit {} in {encoding}", serde_json::Value::from_iter(columns));
    }
    reading
}
