//! Builds a column of a plain type from cells of text. A cell that does not fit is refused, never
//! rounded into NULL.

use std::ops::RangeInclusive;
use std::sync::Arc;

use chrono::{Datelike, NaiveTime, Timelike};
use datafusion::arrow::array::{
    ArrayRef, Decimal128Builder, Float64Builder, Int64Builder, StringViewBuilder,
};
use datafusion::arrow::compute::kernels::cast_utils::parse_decimal;
use datafusion::arrow::datatypes::{DataType, Decimal128Type, TimeUnit};
use datafusion::arrow::error::ArrowError;
use datafusion::common::ScalarValue;
use pgwire::api::Type;

use super::input::Fault;
use super::number::without_zero_fraction;
use super::rules::{Notation, Rules};
use super::{date, number};
use crate::error::ErrorKind;
use crate::source::conform::conform;
use crate::source::types;
use crate::value::temporal::InputSettings;
use crate::value::{self, Format};

const DAYS_TO_1970: i32 = 719_163;

/// What the integers of a column stand for.
enum Whole {
    Integer(RangeInclusive<i64>),
    Boolean,
    Days,
    /// In ticks, so many to the second.
    Timestamp(i64),
    Time(i64),
}

enum Values {
    Whole(Whole, Int64Builder),
    Float(Float64Builder),
    Decimal(u8, i8, Decimal128Builder),
    /// Bytes, intervals and arrays, in PostgreSQL's text form for the type.
    Decoded(Type, Vec<ScalarValue>),
    /// Also whatever Arrow must parse for us.
    Text(Box<StringViewBuilder>),
}

pub(super) struct ScalarColumn {
    data_type: DataType,
    values: Values,
    notation: Notation,
    /// The user chose the type, so `007` is 7.
    declared: bool,
    scratch: String,
}

impl ScalarColumn {
    pub fn new(data_type: &DataType, notation: Notation, declared: bool) -> Self {
        let whole = |meaning| Values::Whole(meaning, Int64Builder::new());
        let decoded = || Values::Decoded(value::unmarked_type(data_type), Vec::new());
        let ticks = |unit: &TimeUnit| 1000_i64.pow(*unit as u32);
        let bits = data_type.primitive_width().unwrap_or(8).min(8) * 8;
        let values = match data_type {
            DataType::UInt64 => Values::Decimal(20, 0, Decimal128Builder::new()),
            _ if data_type.is_signed_integer() => {
                whole(Whole::Integer(i64::MIN >> (64 - bits)..=i64::MAX >> (64 - bits)))
            }
            _ if data_type.is_unsigned_integer() => whole(Whole::Integer(0..=(1 << bits) - 1)),
            DataType::Boolean => whole(Whole::Boolean),
            DataType::Date32 => whole(Whole::Days),
            DataType::Timestamp(unit, _) => whole(Whole::Timestamp(ticks(unit))),
            DataType::Time64(unit) => whole(Whole::Time(ticks(unit))),
            DataType::Float32 | DataType::Float64 => Values::Float(Float64Builder::new()),
            DataType::Decimal128(precision, scale) => {
                Values::Decimal(*precision, *scale, Decimal128Builder::new())
            }
            DataType::Binary | DataType::BinaryView | DataType::Interval(_) => decoded(),
            DataType::List(item) if !item.data_type().is_nested() => decoded(),
            _ => Values::Text(Box::default()),
        };
        Self { data_type: data_type.clone(), values, notation, declared, scratch: String::new() }
    }

    pub fn is_text(&self) -> bool {
        matches!(self.values, Values::Text(_) | Values::Decoded(..))
    }

    pub fn push_null(&mut self) {
        match &mut self.values {
            Values::Whole(_, values) => values.append_null(),
            Values::Float(values) => values.append_null(),
            Values::Decimal(.., values) => values.append_null(),
            Values::Decoded(ty, values) => {
                values.extend(ScalarValue::try_new_null(&value::arrow_type(ty)).ok())
            }
            Values::Text(values) => values.append_null(),
        }
    }

    /// Takes a value that is not NULL, trimmed unless the column is text. `None` if it does not
    /// fit.
    pub fn push(&mut self, text: &[u8], rules: &Rules) -> Option<()> {
        let Self { values, notation, declared, scratch, .. } = self;
        let comma = notation.decimal_comma == Some(true);
        let mut normalized = || {
            number::normalize(text, comma, scratch)
                .filter(|written| *declared || !written.like_a_code)
        };
        match values {
            Values::Text(values) => values.append_value(std::str::from_utf8(text).ok()?),
            Values::Decoded(ty, values) => values.push(decode(text, ty)?),
            Values::Whole(Whole::Integer(range), values) => {
                let value = match number::plain_integer(text) {
                    Some(value) => value,
                    // The sample showed no notation, so `1.000` may be one or a thousand.
                    None if !*declared
                        && notation.decimal_comma.is_none()
                        && number::is_ambiguous(text) =>
                    {
                        return None;
                    }
                    None => {
                        normalized().and_then(|_| without_zero_fraction(scratch)?.parse().ok())?
                    }
                };
                values.append_value(range.contains(&value).then_some(value)?);
            }
            Values::Whole(Whole::Boolean, values) => {
                let as_bit =
                    || number::plain_integer(text).filter(|bit| *declared && matches!(bit, 0 | 1));
                values.append_value(number::boolean(text).map(i64::from).or_else(as_bit)?);
            }
            Values::Whole(Whole::Days, values) => {
                let at = rules.moment(text, notation.date_order)?.at;
                values.append_value(
                    (at.time() == NaiveTime::MIN)
                        .then(|| at.num_days_from_ce() - DAYS_TO_1970)?
                        .into(),
                );
            }
            Values::Whole(Whole::Timestamp(ticks), values) => {
                let at = rules.moment(text, notation.date_order)?.at.and_utc();
                values.append_value(in_ticks(at.timestamp(), at.nanosecond(), *ticks)?);
            }
            Values::Whole(Whole::Time(ticks), values) => {
                let time = date::time(text)?;
                values.append_value(in_ticks(
                    time.num_seconds_from_midnight().into(),
                    time.nanosecond(),
                    *ticks,
                )?);
            }
            Values::Float(values) => {
                let quick = number::plain_decimal(text, if comma { b',' } else { b'.' });
                values.append_value(match quick.or_else(|| number::special_float(text)) {
                    Some(value) => value,
                    None => normalized()
                        .and_then(|_| {
                            let may_round = *declared || rules.first_edition;
                            let fits = may_round || !number::float_would_round(scratch);
                            scratch.parse().ok().filter(|_| fits)
                        })
                        .filter(|value: &f64| value.is_finite())?,
                });
            }
            Values::Decimal(precision, scale, values) => {
                normalized()?;
                let number =
                    if *declared { scratch.as_str() } else { without_zero_fraction(scratch)? };
                values.append_value(decimal(number, *precision, *scale)?);
            }
        }
        Some(())
    }

    pub fn finish(&mut self) -> Result<ArrayRef, ArrowError> {
        let values: ArrayRef = match &mut self.values {
            Values::Whole(Whole::Days, values) => {
                conform(&(Arc::new(values.finish()) as ArrayRef), &DataType::Int32)?
            }
            Values::Whole(_, values) => Arc::new(values.finish()),
            Values::Float(values) => Arc::new(values.finish()),
            Values::Decimal(precision, scale, values) => {
                Arc::new(values.finish().with_precision_and_scale(*precision, *scale)?)
            }
            Values::Decoded(ty, values) => value::assemble(std::mem::take(values), ty)
                .map_err(|error| ArrowError::ExternalError(Box::new(error)))?,
            Values::Text(values) => Arc::new(values.finish()),
        };
        conform(&values, &self.data_type)
    }

    pub fn misfit(&self, column: &str, text: &[u8]) -> Fault {
        misfit(column, text, &self.data_type, self.declared)
    }
}

/// Why a value was refused, and the option that takes it.
pub(super) fn misfit(column: &str, text: &[u8], data_type: &DataType, declared: bool) -> Fault {
    let Ok(text) = std::str::from_utf8(text) else {
        return Fault::new(
            ErrorKind::CharacterNotInRepertoire,
            format!("column \"{column}\" has bytes that are not valid text"),
        )
        .hint("Name the file's encoding, as in encoding => 'windows-1252'.");
    };
    let shown: String = text.chars().take(80).collect();
    let cause =
        format!("column \"{column}\" is {}, which \"{shown}\" is not", types::name(data_type));
    let fault = Fault::new(ErrorKind::InvalidTextRepresentation, cause);
    match declared {
        false => fault.hint(format!(
            "Set the type with types => {{'{column}': 'text'}}, or detect it from every row with sample_size => -1."
        )),
        true if data_type.is_temporal() => {
            fault.hint("Declare another type, or give the form with dateformat => '%d/%m/%Y'.")
        }
        true => fault.hint("Declare another type, or if this means NULL, say so with nullstr => '...'."),
    }
}

/// Bytes are in hex after `\x`, as exports have them. Any other text stands for its own bytes.
fn decode(text: &[u8], ty: &Type) -> Option<ScalarValue> {
    let decoded = || value::decode(Some(text), ty, Format::Text, &InputSettings::default()).ok();
    if *ty != Type::BYTEA {
        return decoded();
    }
    let hex = text.starts_with(b"\\x").then(decoded).flatten();
    hex.or_else(|| Some(ScalarValue::Binary(Some(text.to_vec()))))
}

fn in_ticks(seconds: i64, nanoseconds: u32, ticks: i64) -> Option<i64> {
    seconds.checked_mul(ticks)?.checked_add(i64::from(nanoseconds) / (1_000_000_000 / ticks))
}

/// Rounds half away from zero, as PostgreSQL does. Arrow's parser alone would cut the extra digits
/// off.
fn decimal(number: &str, precision: u8, scale: i8) -> Option<i128> {
    let kept = parse_decimal::<Decimal128Type>(number, precision, scale).ok()?;
    let fraction = number.split_once('.').map_or("", |(_, fraction)| fraction);
    let rounds_up = !number.contains('e')
        && fraction.as_bytes().get(scale.max(0) as usize).is_some_and(|&next| next >= b'5');
    let value = kept
        + if !rounds_up {
            0
        } else if number.starts_with('-') {
            -1
        } else {
            1
        };
    (value.unsigned_abs() < 10_u128.pow(precision.into())).then_some(value)
}
