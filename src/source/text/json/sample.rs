//! Works out the columns of a JSON file. Values of unlike kinds under one key make a text column
//! that keeps their JSON.

use datafusion::arrow::datatypes::{DataType, Field, Fields};
use serde_json::value::RawValue;

use super::non_finite::{is_non_finite, was_bare};
use super::records::{Keys, Members, Records, each_item, text_of};
use crate::error::{ErrorKind, Result};
use crate::source::options::Options;
use crate::source::text::evidence::moment_type;
use crate::source::text::input::{Fault, Input};
use crate::source::text::number::float_would_round;
use crate::source::text::rules::{Notation, Rules};
use crate::source::text::sample::{Budget, MOST_COLUMNS};
use crate::source::types;

/// An inner object with more keys than this is a dictionary, not a record, and is kept as JSON
/// text. So is whatever lies deeper than the limit.
const MOST_MEMBERS: usize = 500;
const MOST_DEPTH: usize = 20;

#[derive(Debug)]
pub struct JsonSample {
    pub(super) start: u64,
    pub(super) is_array: bool,
    pub(super) notation: Notation,
    pub one_a_line: bool,
    pub columns: Fields,
    /// The key of each column, which may differ from its name.
    pub(super) keys: Vec<String>,
}

impl JsonSample {
    pub(in crate::source::text) async fn take(
        input: &mut Input,
        options: &Options,
        budget: &mut Budget,
    ) -> Result<Self> {
        let start = input.offset();
        let is_array = options.array.unwrap_or_else(|| is_array_of_records(input.window()));
        let rules = Rules::new(options);
        let notation = Notation::given(options);
        let mut records = Records::new(is_array, options.ignore_errors, start, u64::MAX);
        let mut top = Object::default();
        let mut observe = |members: Members| {
            top.observe(members, 0, &rules, notation);
            let cause = || format!("the records have more than {MOST_COLUMNS} different keys");
            (top.types.len() > MOST_COLUMNS)
                .then(|| Fault::new(ErrorKind::ProgramLimitExceeded, cause()))
        };
        while !budget.is_spent(input) && records.next(input, &mut observe).await? {
            budget.count_row();
        }
        let names = types::unique_names(top.keys.names.iter().map(String::as_str));
        let column = |(name, inferred): (String, &Inferred)| {
            let data_type = match &options.load {
                Some(load) => load.carrier(&name, inferred.data_type(), options),
                None => inferred.data_type(),
            };
            Field::new(name, types::normalized(&data_type), true)
        };
        let columns = names.into_iter().zip(&top.types).map(column).collect();
        let one_a_line = !is_array && !records.has_line_breaks;
        Ok(Self { start, is_array, notation, one_a_line, columns, keys: top.keys.names })
    }

    /// Indexes store this.
    pub fn describe(&self) -> String {
        let mut words = vec![if self.is_array { "array" } else { "records" }.to_owned()];
        words.extend(self.notation.describe().into_iter().map(str::to_owned));
        let renamed =
            self.keys.iter().zip(&self.columns).filter(|(key, column)| *key != column.name());
        words.extend(renamed.map(|(key, column)| format!("\"{key}\" as \"{}\"", column.name())));
        words.join(", ")
    }
}

/// Arrays that follow one another are records themselves, unless they hold objects.
fn is_array_of_records(text: &[u8]) -> bool {
    let Some(items) = text.trim_ascii_start().strip_prefix(b"[") else { return false };
    let mut values = serde_json::Deserializer::from_slice(text)
        .into_iter::<&RawValue>()
        .map_while(|value| value.ok());
    items.trim_ascii_start().starts_with(b"{") || values.nth(1).is_none()
}

#[derive(Default)]
struct Object {
    keys: Keys,
    types: Vec<Inferred>,
}

impl Object {
    fn observe(&mut self, members: Members, depth: usize, rules: &Rules, notation: Notation) {
        let mut likely = 0;
        for (key, value) in &members.0 {
            // `id` and `ID` are one column, unless a record has both.
            let has_both =
                |known: &String| known != key && members.0.iter().any(|(other, _)| other == known);
            let known =
                self.keys.find(key, likely).filter(|&place| !has_both(&self.keys.names[place]));
            let place = known.unwrap_or_else(|| self.keys.add(key));
            self.types.resize_with(self.keys.names.len(), || Inferred::Plain(DataType::Null));
            self.types[place].observe(value, depth + 1, rules, notation);
            likely = place + 1;
        }
    }
}

/// The type of the values seen so far at one place in the records.
enum Inferred {
    Plain(DataType),
    /// Plain values of this type, and strings such as `"NaN"`. Among floats they are floats too.
    WithNonFinite(DataType),
    /// Integers of this type, some of which a float would round.
    Exact(DataType),
    List(Box<Inferred>),
    Object(Box<Object>),
}

impl Inferred {
    fn observe(&mut self, value: &RawValue, depth: usize, rules: &Rules, notation: Notation) {
        let text = value.get();
        match (text.as_bytes().first(), &*self) {
            (Some(b'n'), _) | (_, Self::Plain(DataType::Utf8)) => return,
            (Some(b'['), Self::Plain(DataType::Null)) => {
                *self = Self::List(Box::new(Self::Plain(DataType::Null)))
            }
            (Some(b'{'), Self::Plain(DataType::Null)) => *self = Self::Object(Box::default()),
            (_, Self::Plain(known)) if is_non_finite(value) && !was_bare(value) => {
                *self = Self::WithNonFinite(known.clone())
            }
            (Some(b'-' | b'0'..=b'9'), Self::Plain(known))
                if !rules.first_edition && float_would_round(text) =>
            {
                *self = Self::Exact(known.clone())
            }
            _ => {}
        }
        let fits = match &mut *self {
            _ if depth > MOST_DEPTH => false,
            Self::List(item) => {
                let mut take = |own: &RawValue| item.observe(own, depth + 1, rules, notation);
                each_item(value, &mut take).is_some()
            }
            Self::Object(object) => {
                serde_json::from_str(text)
                    .map(|members| object.observe(members, depth, rules, notation))
                    .is_ok()
                    && object.types.len() <= MOST_MEMBERS
            }
            Self::WithNonFinite(_) if is_non_finite(value) && !was_bare(value) => true,
            Self::Plain(known) | Self::WithNonFinite(known) | Self::Exact(known) => {
                types::widen(known, &plain_type(value, rules, notation))
                    .map(|wider| *known = wider)
                    .is_some()
            }
        };
        if !fits {
            *self = Self::Plain(DataType::Utf8);
        }
    }

    fn data_type(&self) -> DataType {
        match self {
            Self::Exact(DataType::Float64) => DataType::Utf8,
            Self::Plain(data_type) | Self::Exact(data_type) => data_type.clone(),
            Self::WithNonFinite(DataType::Float64) => DataType::Float64,
            Self::WithNonFinite(_) => DataType::Utf8,
            Self::List(item) => types::list_of(item.data_type()),
            Self::Object(object) => {
                let members = object.keys.names.iter().zip(&object.types);
                DataType::Struct(
                    members
                        .map(|(key, inferred)| Field::new(key, inferred.data_type(), true))
                        .collect(),
                )
            }
        }
    }
}

fn plain_type(value: &RawValue, rules: &Rules, notation: Notation) -> DataType {
    let text = value.get();
    match text.as_bytes() {
        [b't' | b'f', ..] => DataType::Boolean,
        [b'"', ..] if was_bare(value) => DataType::Float64,
        [b'"', ..] => {
            // A JSON string is text unless it is beyond doubt a date: ISO, or in the form that the
            // user gave.
            let is_iso =
                matches!(text.as_bytes(), [_, b'0'..=b'9', _, _, _, b'-', _, _, b'-', _, _, _, ..]);
            let text = text_of(value)
                .filter(|_| is_iso || notation.date_order.is_some() || rules.has_formats());
            let moment = text.and_then(|text| rules.moment(text.as_bytes(), notation.date_order));
            moment.map_or(DataType::Utf8, |moment| moment_type(moment.has_time, moment.has_zone))
        }
        [b'[' | b'{', ..] => DataType::Utf8,
        _ if text.parse::<i64>().is_ok() => DataType::Int64,
        _ if text.contains(['.', 'e', 'E']) && text.parse().is_ok_and(f64::is_finite) => {
            DataType::Float64
        }
        _ if text.parse::<i128>().is_ok() && text.trim_start_matches('-').len() <= 38 => {
            DataType::Decimal128(38, 0)
        }
        _ => DataType::Utf8,
    }
}
