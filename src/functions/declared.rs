//! Makes values obey a type that says more than Arrow's: `jsonb`, `char(n)`, `timestamp(0)`.
//!
//! A `character(n)` is held without its trailing spaces, but as an array's element with them.

use std::borrow::Cow;
use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, AsArray, StringViewArray, make_array};
use datafusion::arrow::datatypes::DataType;
use datafusion::common::ScalarValue;
use datafusion::logical_expr::ColumnarValue;
use pgwire::api::Type;

use super::class::{TEXT, item_type};
use super::convert::convert;
use super::datetime::rounding::{round_seconds, truncate_intervals};
use super::json::stored_json;
use super::kernel::{Call, Kernel};
use super::room::Room;
use super::text::uuid_text;
use crate::error::{ErrorKind, Result};
use crate::value::temporal::{Locale, Unit};
use crate::value::{TextStyle, TypeName, format_type, holds_uuids};

/// The second argument of each spells the type.
pub fn kernels() -> Vec<Kernel> {
    let typing = |types: &[&DataType], _: &[Option<&ScalarValue>]| match types {
        [values, _] => Some(DataType::clone(values)),
        _ => None,
    };
    vec![
        Kernel::generic("pg_declared", typing, |call| run(call, false)),
        Kernel::generic("pg_declared_cast", typing, |call| run(call, true)),
    ]
}

fn run(call: &Call, cuts: bool) -> Result<ArrayRef> {
    let name = TypeName::parse(call.constant(1, "a type")?)?;
    Rules { name: &name, cuts, room: call.room }.apply(&call.array(0)?)
}

/// Values as a column of the type `name` holds them, in the same Arrow type.
pub fn as_declared(values: &ArrayRef, name: &TypeName, memory_limit: usize) -> Result<ArrayRef> {
    Rules { name, cuts: false, room: Room::under(memory_limit) }.apply(values)
}

/// How values are made to obey one type.
struct Rules<'a> {
    name: &'a TypeName,
    /// Whether a text that is too long is cut, as in a cast, and not refused.
    cuts: bool,
    room: Room,
}

impl Rules<'_> {
    fn apply(&self, values: &ArrayRef) -> Result<ArrayRef> {
        if item_type(values.data_type()).is_some() {
            let data = values.to_data();
            let elements = self.apply(&make_array(data.child_data()[0].clone()))?;
            return Ok(make_array(
                data.into_builder().child_data(vec![elements.to_data()]).build()?,
            ));
        }

        let is_uuid_text = self.name.base == Type::UUID && !holds_uuids(values.data_type());
        let is_parsed = self.name.is_json() || is_uuid_text;
        let obeying = if is_parsed || self.name.length().is_some() {
            self.texts(&convert(values, &TEXT, "UTC")?)?
        } else if self.name.places().is_some() || self.name.fields.is_some() {
            self.times(convert(values, &self.name.held_as, "UTC")?)?
        } else {
            return Ok(values.clone());
        };
        convert(&obeying, values.data_type(), "UTC")
    }

    fn texts(&self, texts: &ArrayRef) -> Result<ArrayRef> {
        if let Some(length) = self.name.length().filter(|_| self.pads()) {
            self.room.for_batch(texts.len().saturating_mul(length as usize))?;
        }
        let texts = texts.as_string_view().iter();
        let texts = texts.map(|text| text.map(|text| self.text(text)).transpose());
        Ok(Arc::new(texts.collect::<Result<StringViewArray>>()?))
    }

    fn pads(&self) -> bool {
        self.name.base == Type::BPCHAR && self.name.dimensions > 0
    }

    fn text<'t>(&self, text: &'t str) -> Result<Cow<'t, str>> {
        if self.name.base == Type::UUID {
            return Ok(uuid_text(text)?.into());
        }
        let Some(length) = self.name.length().map(|length| length as usize) else {
            return stored_json(text, self.name.base == Type::JSONB);
        };

        // Spaces beyond the length are always cut.
        let end = text.char_indices().nth(length).map_or(text.len(), |(end, _)| end);
        let (kept, excess) = text.split_at(end);
        if !self.cuts && excess.bytes().any(|byte| byte != b' ') {
            let message =
                format!("value too long for type {}({length})", format_type(&self.name.base, -1));
            return Err(ErrorKind::StringDataRightTruncation.error(message));
        }
        Ok(match self.name.base {
            _ if self.pads() => {
                (kept.to_owned() + &" ".repeat(length - kept.chars().count())).into()
            }
            Type::BPCHAR => kept.trim_end_matches(' ').into(),
            _ => kept.into(),
        })
    }

    fn times(&self, mut times: ArrayRef) -> Result<ArrayRef> {
        let call = |kernel: fn(&Call) -> Result<ArrayRef>, rows, values: [ColumnarValue; 2]| {
            kernel(&Call { values: &values, rows, returns: &self.name.held_as, room: self.room })
        };
        let rows = times.len();
        if let Some(fields) = self.name.qualifier().filter(|own| own.last != Unit::Second) {
            let unit = ScalarValue::Utf8View(Some(format!("{:?}", fields.last)));
            times = call(truncate_intervals, rows, [unit.into(), times.into()])?;
        }
        if let Some(places) = self.name.places() {
            let places = ScalarValue::Int32(Some(places as i32));
            times = call(round_seconds, rows, [times.into(), places.into()])?;
        }
        Ok(times)
    }
}

/// Whether any of some numbers, texts of numbers or arrays of them has a digit past `places`. Of a
/// float only the digits count that a cast to `numeric` keeps.
pub fn has_more_places(values: &ArrayRef, places: i8) -> Result<bool> {
    let style = TextStyle { extra_float_digits: 0, ..TextStyle::default() };
    let texts = convert(values, &TEXT, Locale { style, .."UTC".into() })?;
    let texts = texts.as_string_view().iter().flatten();
    let mut numbers = texts.flat_map(|text| text.split([',', '{', '}', '[', ']', '"', ' ']));
    Ok(numbers.any(|number| places_of(number) > places.into()))
}

/// How far after the point the last digit of a number such as `1.50e-3` is that is not 0.
fn places_of(number: &str) -> i64 {
    let (digits, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
    let Some(last) = digits.rfind(|digit| ('1'..='9').contains(&digit)) else { return 0 };
    let point = digits.find('.').unwrap_or(digits.len());
    let places = last as i64 - point as i64 + i64::from(last < point);
    places.saturating_sub(exponent.parse().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn zeros_at_the_end_are_no_places() {
        let numbers = ["1.25", "-1.2500", "1.5e-3", "1500e-3", "12", "100", "0.000", "NULL"];
        assert_eq!(numbers.map(places_of), [2, 2, 4, 1, 0, -2, 0, 0]);
    }
}
