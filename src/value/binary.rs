//! Values in PostgreSQL's binary format. A value is as wide as the type that the client was told.

use bytes::BufMut;
use pgwire::api::Type;

use super::column::{Column, Values, span};
use super::temporal::{EPOCH_DAYS, EPOCH_MICROSECONDS, Interval};
use super::{Format, numeric};

impl Column {
    /// Appends the bytes of a value that is not NULL.
    pub(super) fn write_binary(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Bool(values) => out.push(values.value(row).into()),
            Values::Int16(values) => self.write_integer(values[row].into(), out),
            Values::Int32(values) => self.write_integer(values[row].into(), out),
            Values::Int64(values) => self.write_integer(values[row], out),
            Values::Float32(values) => out.extend_from_slice(&values[row].to_be_bytes()),
            Values::Float64(values) => out.extend_from_slice(&values[row].to_be_bytes()),
            Values::Decimal128(values, scale) => {
                numeric::write_binary(
                    numeric::digits(values[row], &mut itoa::Buffer::new()),
                    *scale,
                    out,
                );
            }
            Values::Decimal256(values, scale) => {
                numeric::write_binary(&values[row].to_string(), *scale, out)
            }
            Values::Text(values) => self.write_string(values.get(row), out),
            Values::Bytes(values) => out.extend_from_slice(values.value(row)),
            Values::Date(values) => {
                out.extend_from_slice(&values[row].saturating_sub(EPOCH_DAYS).to_be_bytes())
            }
            Values::Time(values) => out.extend_from_slice(&values[row].to_be_bytes()),
            Values::Timestamp(values, _) => {
                out.extend_from_slice(
                    &values[row].saturating_sub(EPOCH_MICROSECONDS).to_be_bytes(),
                );
            }
            Values::Duration(values) => write_interval(Interval::of_duration(values[row]), out),
            Values::Interval(values) => write_interval(values[row].into(), out),
            Values::List(offsets, items) if self.ty != Type::JSON => {
                let rows = span(offsets, row);
                out.put_i32((!rows.is_empty()).into());
                out.put_i32(rows.clone().any(|item| items.is_null(item)).into());
                out.put_u32(items.ty.oid());
                if !rows.is_empty() {
                    out.put_i32(rows.len() as i32);
                    out.put_i32(if matches!(self.ty, Type::INT2_VECTOR | Type::OID_VECTOR) {
                        0
                    } else {
                        1
                    });
                }
                rows.for_each(|item| items.write_field(item, Format::Binary, out));
            }
            Values::List(..) | Values::Struct(_) | Values::Map(..) | Values::Union(..) => {
                self.write_json(row, out)
            }
        }
    }

    /// Object identifiers and their kin take four bytes, whichever Arrow type holds them.
    fn write_integer(&self, value: i64, out: &mut Vec<u8>) {
        match self.ty {
            Type::INT8 => out.extend_from_slice(&value.to_be_bytes()),
            Type::INT2 => out.extend_from_slice(&(value as i16).to_be_bytes()),
            _ => out.extend_from_slice(&(value as u32).to_be_bytes()),
        }
    }

    fn write_string(&self, text: &str, out: &mut Vec<u8>) {
        match self.ty {
            Type::UUID => {
                return out
                    .extend_from_slice(uuid::Uuid::try_parse(text).unwrap_or_default().as_bytes());
            }
            Type::CHAR => return out.push(text.bytes().next().unwrap_or(0)),
            Type::JSONB => out.push(1),
            _ => {}
        }
        out.extend_from_slice(text.as_bytes());
    }
}

fn write_interval(interval: Interval, out: &mut Vec<u8>) {
    out.put_i64(interval.microseconds);
    out.put_i32(interval.days);
    out.put_i32(interval.months);
}

/// Appends what `write` writes, after its length plus `extra` in four bytes.
#[inline]
pub fn with_length(out: &mut Vec<u8>, extra: usize, write: impl FnOnce(&mut Vec<u8>)) {
    out.extend_from_slice(&[0; 4]);
    let start = out.len();
    write(out);
    let length = (out.len() - start + extra) as u32;
    out[start - 4..start].copy_from_slice(&length.to_be_bytes());
}
