//! Builds a column of any type from JSON values.

use std::sync::Arc;

use datafusion::arrow::array::{ArrayRef, ListArray, NullBufferBuilder, StructArray};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{DataType, FieldRef, Fields};
use datafusion::arrow::error::ArrowError;
use serde_json::value::RawValue;

use super::non_finite::{is_non_finite, plainly};
use super::records::{Keys, Members, each_item, text_of};
use crate::error::ErrorKind;
use crate::source::text::column::{ScalarColumn, misfit};
use crate::source::text::input::Fault;
use crate::source::text::rules::{Notation, Rules};

pub(in crate::source::text) struct JsonColumn {
    /// The top-level column's.
    name: Arc<str>,
    data_type: DataType,
    declared: bool,
    /// Whether it holds JSON, and not the text that a string stands for.
    keeps_quotes: bool,
    values: Values,
    nulls: NullBufferBuilder,
}

enum Values {
    Plain(ScalarColumn),
    List { field: FieldRef, lengths: Vec<usize>, items: Box<JsonColumn> },
    Struct { fields: Fields, keys: Keys, members: Vec<JsonColumn> },
}

impl JsonColumn {
    pub fn new(name: &Arc<str>, data_type: &DataType, notation: Notation, declared: bool) -> Self {
        let inner = |field: &FieldRef| Self::new(name, field.data_type(), notation, declared);
        let values = match data_type {
            DataType::List(field) => Values::List {
                field: field.clone(),
                lengths: Vec::new(),
                items: Box::new(inner(field)),
            },
            DataType::Struct(fields) => {
                let mut keys = Keys::default();
                for field in fields {
                    keys.add(field.name());
                }
                Values::Struct {
                    fields: fields.clone(),
                    keys,
                    members: fields.iter().map(inner).collect(),
                }
            }
            _ => Values::Plain(ScalarColumn::new(data_type, notation, declared)),
        };
        Self {
            name: name.clone(),
            data_type: data_type.clone(),
            declared,
            keeps_quotes: false,
            values,
            nulls: NullBufferBuilder::new(0),
        }
    }

    /// The same column, which if `keeps_quotes` holds JSON, or lists of it.
    pub fn keeping_quotes(mut self, keeps_quotes: bool) -> Self {
        let mut innermost = &mut self;
        loop {
            innermost.keeps_quotes = keeps_quotes;
            let Values::List { items, .. } = &mut innermost.values else { break };
            innermost = items;
        }
        self
    }

    /// Adds a row even if the value has a fault, so that columns stay the same length. The first
    /// fault is kept.
    pub fn push(&mut self, value: Option<&RawValue>, rules: &Rules, fault: &mut Option<Fault>) {
        let value = value.filter(|value| value.get() != "null");
        let fits = match &mut self.values {
            Values::Plain(column) if self.keeps_quotes && value.is_some() => value
                .and_then(|value| column.push(plainly(value.get()).as_bytes(), rules))
                .or_else(|| (column.push_null(), None).1)
                .is_some(),
            Values::Plain(column) => {
                // A string is a number only to a user who says so.
                let is_string =
                    |value: &RawValue| value.get().starts_with('"') && !is_non_finite(value);
                let takes_strings =
                    self.declared || column.is_text() || self.data_type.is_temporal();
                let text =
                    value.filter(|value| takes_strings || !is_string(value)).and_then(text_of);
                text.and_then(|text| column.push(text.as_bytes(), rules))
                    .or_else(|| (column.push_null(), None).1)
                    .is_some()
            }
            Values::List { lengths, items, .. } => {
                let mut take = |item: &RawValue| items.push(Some(item), rules, fault);
                let count = value.and_then(|value| each_item(value, &mut take));
                lengths.push(count.unwrap_or(0));
                count.is_some()
            }
            Values::Struct { keys, members, .. } => {
                let found =
                    value.and_then(|value| serde_json::from_str::<Members>(value.get()).ok());
                let mut slots = vec![None; members.len()];
                for (likely, (key, value)) in found.iter().flat_map(|found| &found.0).enumerate() {
                    match keys.find(key, likely) {
                        Some(place) => slots[place] = Some(*value),
                        None if self.declared => {}
                        None => drop(fault.get_or_insert_with(|| unknown_key(key))),
                    }
                }
                members
                    .iter_mut()
                    .zip(slots)
                    .for_each(|(member, value)| member.push(value, rules, fault));
                found.is_some()
            }
        };
        self.nulls.append(fits);
        if let Some(value) = value.filter(|_| !fits) {
            fault.get_or_insert_with(|| {
                misfit(
                    &self.name,
                    value.get().trim_matches('"').as_bytes(),
                    &self.data_type,
                    self.declared,
                )
            });
        }
    }

    pub fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let length = self.nulls.len();
        let nulls = self.nulls.finish();
        Ok(match &mut self.values {
            Values::Plain(column) => column.finish()?,
            Values::List { field, lengths, items } => Arc::new(ListArray::try_new(
                field.clone(),
                OffsetBuffer::from_lengths(lengths.drain(..)),
                items.finish()?,
                nulls,
            )?),
            Values::Struct { fields, members, .. } => {
                let members = members.iter_mut().map(Self::finish).collect::<Result<_, _>>()?;
                Arc::new(StructArray::try_new_with_length(fields.clone(), members, nulls, length)?)
            }
        })
    }
}

pub(super) fn unknown_key(key: &str) -> Fault {
    Fault::new(ErrorKind::BadCopyFileFormat, format!("the key \"{key}\" is in none of the records that were sampled"))
        .hint("Detect the columns from every record with sample_size => -1, or declare those that you want.")
}
