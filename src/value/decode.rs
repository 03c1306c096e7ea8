//! Reads the values that clients send, as parameters or in COPY.
//!
//! A value is read as the type that the client sent, with nothing rounded. Any bytes give a value
//! or an error.

use std::num::IntErrorKind;
use std::sync::Arc;

use bytes::Buf;
use datafusion::arrow::array::{Array, ArrayRef, ListArray, new_empty_array};
use datafusion::arrow::buffer::OffsetBuffer;
use datafusion::arrow::datatypes::{Field, IntervalMonthDayNano};
use datafusion::common::ScalarValue;
use datafusion::common::utils::SingleRowListArrayBuilder;
use pgwire::api::Type;

use super::array::array_elements;
use super::bytes::parse_bytes;
use super::temporal::{self, DAY, EPOCH_DAYS, EPOCH_MICROSECONDS, InputSettings, Qualifier};
use super::types::{arrow_type, element_type};
use super::{Format, numeric, parse_boolean};
use crate::error::{Error, ErrorKind, Result};

pub fn utf8(bytes: &[u8]) -> Result<&str> {
    let invalid = |byte: u8| {
        ErrorKind::CharacterNotInRepertoire
            .error(format!("invalid byte sequence for encoding \"UTF8\": {byte:#04x}"))
    };
    str::from_utf8(bytes).map_err(|error| invalid(bytes[error.valid_up_to()]))
}

/// `None` is NULL.
pub fn decode(
    bytes: Option<&[u8]>,
    ty: &Type,
    format: Format,
    settings: &InputSettings,
) -> Result<ScalarValue> {
    let Some(bytes) = bytes else { return Ok(ScalarValue::try_new_null(&arrow_type(ty))?) };
    let value = match (format, element_type(ty)) {
        (Format::Text, None) => from_text(utf8(bytes)?, ty, settings),
        (Format::Binary, None) => from_binary(bytes, ty),
        (Format::Text, Some(element)) => array_elements(utf8(bytes)?).map(|items| {
            list(
                items.iter().map(|item| item.as_ref().map(String::as_bytes)).collect(),
                &element,
                format,
                settings,
            )
        }),
        (Format::Binary, Some(element)) => {
            split_binary_array(bytes).map(|items| list(items, &element, format, settings))
        }
    };
    value.unwrap_or_else(|| {
        Err(match format {
            Format::Binary => ErrorKind::InvalidBinaryRepresentation
                .error(format!("incorrect binary data format for type {ty}")),
            Format::Text => ErrorKind::InvalidTextRepresentation.error(format!(
                "invalid input syntax for type {ty}: \"{}\"",
                String::from_utf8_lossy(bytes)
            )),
        })
    })
}

/// One array of values that were all decoded as `ty`.
pub fn assemble(mut values: Vec<ScalarValue>, ty: &Type) -> Result<ArrayRef> {
    if values.is_empty() {
        return Ok(new_empty_array(&arrow_type(ty)));
    }
    if *ty == Type::NUMERIC_ARRAY {
        return assemble_decimal_lists(&values);
    }
    numeric::unify(&mut values)?;
    Ok(ScalarValue::iter_to_array(values)?)
}

/// Each list has come with a decimal type of its own, and they need one between them.
fn assemble_decimal_lists(values: &[ScalarValue]) -> Result<ArrayRef> {
    let (mut items, mut lengths) = (Vec::new(), Vec::new());
    for value in values {
        let (ScalarValue::List(list), before) = (value, items.len()) else { continue };
        for row in if list.is_null(0) { 0..0 } else { 0..list.values().len() } {
            items.push(ScalarValue::try_from_array(list.values(), row)?);
        }
        lengths.push(items.len() - before);
    }
    let (items, valid) =
        (assemble(items, &Type::NUMERIC)?, values.iter().map(|value| !value.is_null()).collect());
    let field = Arc::new(Field::new_list_field(items.data_type().clone(), true));
    Ok(Arc::new(ListArray::try_new(
        field,
        OffsetBuffer::from_lengths(lengths),
        items,
        Some(valid),
    )?))
}

fn list(
    items: Vec<Option<&[u8]>>,
    element: &Type,
    format: Format,
    settings: &InputSettings,
) -> Result<ScalarValue> {
    let values = items
        .into_iter()
        .map(|item| decode(item, element, format, settings))
        .collect::<Result<_>>()?;
    Ok(SingleRowListArrayBuilder::new(assemble(values, element)?).build_list_scalar())
}

fn instant(microseconds: i64) -> ScalarValue {
    ScalarValue::TimestampMicrosecond(Some(microseconds), Some(Arc::from("UTC")))
}

/// `None` if the text is not of the type at all.
fn from_text(whole: &str, ty: &Type, settings: &InputSettings) -> Option<Result<ScalarValue>> {
    let text = whole.trim_ascii();
    Some(Ok(match *ty {
        Type::BOOL => parse_boolean(text)?.into(),
        Type::INT2 | Type::INT4 | Type::INT8 | Type::OID => return parse_integer(text, ty),
        Type::FLOAT4 => return parse_float::<f32>(text, ty),
        Type::FLOAT8 => return parse_float::<f64>(text, ty),
        Type::NUMERIC => return numeric::parse_text(text),
        Type::BYTEA => {
            return Some(parse_bytes(whole).map(|bytes| ScalarValue::Binary(Some(bytes))));
        }
        Type::UUID => uuid::Uuid::try_parse(text).ok()?.to_string().into(),
        Type::DATE | Type::TIME | Type::TIMESTAMP | Type::TIMESTAMPTZ | Type::INTERVAL => {
            return Some(parse_temporal(text, ty, settings));
        }
        _ => whole.into(),
    }))
}

fn parse_temporal(text: &str, ty: &Type, settings: &InputSettings) -> Result<ScalarValue> {
    let InputSettings { zone, order } = *settings;
    let value = match *ty {
        Type::DATE => temporal::parse_date(text, order).map(|days| ScalarValue::Date32(Some(days))),
        Type::TIME => {
            temporal::parse_time(text, order).map(|time| ScalarValue::Time64Microsecond(Some(time)))
        }
        Type::TIMESTAMP => temporal::parse_timestamp(text, order, None)
            .map(|time| ScalarValue::TimestampMicrosecond(Some(time), None)),
        Type::TIMESTAMPTZ => temporal::parse_timestamp(text, order, Some(zone)).map(instant),
        _ => temporal::parse_interval(text, Qualifier::default())
            .map(|interval| ScalarValue::IntervalMonthDayNano(Some(interval))),
    };
    value.map_err(|fault| fault.error(ty.name(), text))
}

fn out_of_range(text: &str, ty: &Type) -> Error {
    ErrorKind::NumericValueOutOfRange
        .error(format!("value \"{text}\" is out of range for type {ty}"))
}

/// Whether a float was read as infinity or as zero from a text that is neither.
pub fn is_out_of_range(float: f64, text: &str) -> bool {
    let mut mantissa = text.bytes().take_while(|byte| !matches!(byte, b'e' | b'E'));
    (float.is_infinite() || float == 0.0) && mantissa.any(|byte| matches!(byte, b'1'..=b'9'))
}

fn parse_float<F>(text: &str, ty: &Type) -> Option<Result<ScalarValue>>
where
    F: std::str::FromStr + Copy + Into<f64> + Into<ScalarValue>,
{
    // A NaN has one form, whatever its sign.
    let is_signed_nan = text.eq_ignore_ascii_case("-nan");
    let float: F = if is_signed_nan { "NaN" } else { text }.parse().ok()?;
    Some(match is_out_of_range(float.into(), text) {
        true => Err(out_of_range(text, ty)),
        false => Ok(float.into()),
    })
}

fn parse_integer(text: &str, ty: &Type) -> Option<Result<ScalarValue>> {
    let value = match *ty {
        Type::INT2 => text.parse::<i16>().map(ScalarValue::from),
        Type::INT4 => text.parse::<i32>().map(ScalarValue::from),
        _ => text.parse::<i64>().map(ScalarValue::from),
    };
    match value {
        Ok(value) => Some(Ok(value)),
        Err(error)
            if matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) =>
        {
            Some(Err(out_of_range(text, ty)))
        }
        Err(_) => None,
    }
}

fn from_binary(bytes: &[u8], ty: &Type) -> Option<Result<ScalarValue>> {
    let int4 = || bytes.try_into().ok().map(i32::from_be_bytes);
    let int8 = || bytes.try_into().ok().map(i64::from_be_bytes);
    // The two extremes stand for infinity, which Arrow lacks.
    let timestamp = || int8().filter(|value| *value != i64::MIN)?.checked_add(EPOCH_MICROSECONDS);
    Some(Ok(match *ty {
        Type::BOOL => (<[u8; 1]>::try_from(bytes).ok()? != [0]).into(),
        Type::INT2 => i16::from_be_bytes(bytes.try_into().ok()?).into(),
        Type::INT4 => int4()?.into(),
        Type::INT8 => int8()?.into(),
        Type::OID => i64::from(int4()? as u32).into(),
        Type::FLOAT4 => f32::from_bits(int4()? as u32).into(),
        Type::FLOAT8 => f64::from_bits(int8()? as u64).into(),
        Type::NUMERIC => return numeric::parse_binary(bytes),
        Type::BYTEA => ScalarValue::Binary(Some(bytes.to_vec())),
        Type::UUID => uuid::Uuid::from_slice(bytes).ok()?.to_string().into(),
        Type::DATE => ScalarValue::Date32(Some(
            int4().filter(|value| *value != i32::MIN)?.checked_add(EPOCH_DAYS)?,
        )),
        Type::TIME => {
            ScalarValue::Time64Microsecond(Some(int8().filter(|time| (0..=DAY).contains(time))?))
        }
        Type::TIMESTAMP => ScalarValue::TimestampMicrosecond(Some(timestamp()?), None),
        Type::TIMESTAMPTZ => instant(timestamp()?),
        Type::INTERVAL if bytes.len() == 16 => {
            let mut rest = bytes;
            let (nanoseconds, days, months) =
                (rest.get_i64().checked_mul(1000)?, rest.get_i32(), rest.get_i32());
            ScalarValue::IntervalMonthDayNano(Some(IntervalMonthDayNano::new(
                months,
                days,
                nanoseconds,
            )))
        }
        Type::JSONB => return Some(utf8(bytes.strip_prefix(&[1])?).map(Into::into)),
        Type::TEXT
        | Type::VARCHAR
        | Type::BPCHAR
        | Type::NAME
        | Type::CHAR
        | Type::JSON
        | Type::XML
        | Type::UNKNOWN => {
            return Some(utf8(bytes).map(Into::into));
        }
        _ => return None,
    }))
}

fn split_binary_array(mut bytes: &[u8]) -> Option<Vec<Option<&[u8]>>> {
    let count = match bytes.try_get_i32().ok()? {
        0 => bytes.split_off(..8).map(|_| 0)?,
        1 => bytes.split_off(..16).map(|header| (&header[8..]).get_u32())?,
        _ => return None,
    };
    let mut items = Vec::new();
    for _ in 0..count {
        items.push(match usize::try_from(bytes.try_get_i32().ok()?) {
            Ok(length) => Some(bytes.split_off(..length)?),
            Err(_) => None,
        });
    }
    bytes.is_empty().then_some(items)
}
