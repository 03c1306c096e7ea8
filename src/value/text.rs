//! Values as PostgreSQL prints them, with ISO dates and `postgres` intervals.

use std::fmt::LowerExp;

use pgwire::api::Type;

use super::column::{Column, Values, span};
use super::json::write_joined;
use super::{numeric, temporal};

impl Column {
    /// Appends the text of a value that is not NULL.
    pub fn write_text(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Bool(values) => out.push(if values.value(row) { b't' } else { b'f' }),
            Values::Int16(values) => write_integer(values[row].into(), out),
            Values::Int32(values) => write_integer(values[row].into(), out),
            Values::Int64(values) => write_integer(values[row], out),
            Values::Float32(values) => {
                write_float(values[row], 6, self.settings.extra_float_digits, out)
            }
            Values::Float64(values) => {
                write_float(values[row], 15, self.settings.extra_float_digits, out)
            }
            Values::Decimal128(values, scale) => {
                numeric::write_text(
                    numeric::digits(values[row], &mut itoa::Buffer::new()),
                    *scale,
                    out,
                );
            }
            Values::Decimal256(values, scale) => {
                numeric::write_text(&values[row].to_string(), *scale, out)
            }
            Values::Text(values) => out.extend_from_slice(values.get(row).as_bytes()),
            Values::Bytes(values) => self.write_bytes(values.value(row), out),
            Values::Date(values) => temporal::write_date(values[row], out),
            Values::Time(values) => temporal::write_time(values[row].unsigned_abs(), out),
            Values::Timestamp(values, zone) => {
                temporal::write_timestamp(values[row], zone.as_ref(), out)
            }
            Values::Duration(values) => {
                temporal::write_interval(temporal::Interval::of_duration(values[row]), out)
            }
            Values::Interval(values) => temporal::write_interval(values[row].into(), out),
            Values::List(offsets, items) if self.ty != Type::JSON => {
                let is_vector = matches!(self.ty, Type::INT2_VECTOR | Type::OID_VECTOR);
                let (open, separator, close) =
                    if is_vector { ("", b' ', "") } else { ("{", b',', "}") };
                out.extend_from_slice(open.as_bytes());
                for (position, item) in span(offsets, row).enumerate() {
                    if position > 0 {
                        out.push(separator);
                    }
                    items.write_element(item, Self::write_text, out);
                }
                out.extend_from_slice(close.as_bytes());
            }
            Values::List(..) | Values::Struct(_) | Values::Map(..) | Values::Union(..) => {
                self.write_json(row, out)
            }
        }
    }

    /// The same, but a struct at any depth is written as a row, such as `(1,"a b",)`.
    pub fn write_record(&self, row: usize, out: &mut Vec<u8>) {
        match &self.values {
            Values::Struct(members) => {
                write_joined(*b"()", 0..members.len(), out, |member, out| {
                    members[member].1.write_member(row, out)
                })
            }
            Values::List(offsets, items) => {
                write_joined(*b"{}", span(offsets, row), out, |item, out| match items.values {
                    Values::List(..) if !items.is_null(item) => items.write_record(item, out),
                    _ => items.write_element(item, Self::write_record, out),
                })
            }
            _ => self.write_text(row, out),
        }
    }

    /// A row's member. NULL is nothing at all, so an empty text is quoted.
    fn write_member(&self, row: usize, out: &mut Vec<u8>) {
        if self.is_null(row) {
            return;
        }
        let start = out.len();
        self.write_record(row, out);
        let is_special =
            |byte: &u8| matches!(byte, b'(' | b')' | b',' | b'"' | b'\\' | b' ' | b'\t'..=b'\r');
        if out.len() == start || out[start..].iter().any(is_special) {
            let text = out.split_off(start);
            out.push(b'"');
            for byte in text {
                if matches!(byte, b'"' | b'\\') {
                    out.push(byte);
                }
                out.push(byte);
            }
            out.push(b'"');
        }
    }

    /// The text of a value, or `None` for NULL.
    pub fn text(&self, row: usize) -> Option<String> {
        if self.is_null(row) {
            return None;
        }
        let mut text = Vec::new();
        self.write_text(row, &mut text);
        Some(String::from_utf8_lossy(&text).into_owned())
    }

    /// The same as [`Self::write_text`], except where that would not read back from a file, which
    /// has no types but those that its reader detects:
    ///
    /// | Value | Text | In a file | Otherwise |
    /// |---|---|---|---|
    /// | A boolean | `t` | `true` | A column of nothing but `t` is taken for text |
    /// | A whole float | `1` | `1.0` | It is taken for an integer |
    /// | Nanoseconds | `.123456` | `.123456789` | They are lost |
    pub(super) fn write_file_text(&self, row: usize, out: &mut Vec<u8>) {
        let start = out.len();
        match (&self.values, &self.nanoseconds) {
            (Values::Bool(values), _) => {
                out.extend_from_slice(if values.value(row) { b"true" } else { b"false" })
            }
            (Values::Float32(_) | Values::Float64(_), _) => {
                self.write_text(row, out);
                if out[start..].iter().all(|byte| matches!(byte, b'-' | b'0'..=b'9')) {
                    out.extend_from_slice(b".0");
                }
            }
            (_, Some(nanoseconds)) if nanoseconds[row] % 1000 != 0 => {
                self.write_text(row, out);
                replace_fraction(nanoseconds[row].rem_euclid(1_000_000_000), start, out);
            }
            _ => self.write_text(row, out),
        }
    }

    fn write_bytes(&self, bytes: &[u8], out: &mut Vec<u8>) {
        if let (&Type::UUID, Ok(uuid)) = (&self.ty, uuid::Uuid::from_slice(bytes)) {
            return out.extend_from_slice(uuid.hyphenated().encode_lower(&mut [0; 36]).as_bytes());
        }
        if self.settings.escape_bytea {
            return bytes.iter().for_each(|byte| match byte {
                b'\\' => out.extend_from_slice(b"\\\\"),
                b' '..=b'~' => out.push(*byte),
                _ => out.extend_from_slice(&[
                    b'\\',
                    b'0' + (byte >> 6),
                    b'0' + (byte >> 3 & 7),
                    b'0' + (byte & 7),
                ]),
            });
        }
        let digit = |nibble: u8| b"0123456789abcdef"[usize::from(nibble)];
        out.extend_from_slice(b"\\x");
        out.extend(bytes.iter().flat_map(|byte| [digit(byte >> 4), digit(byte & 15)]));
    }

    /// An array's element, quoted if it could be read as anything but itself.
    fn write_element(&self, row: usize, write: fn(&Self, usize, &mut Vec<u8>), out: &mut Vec<u8>) {
        if self.is_null(row) {
            return out.extend_from_slice(b"NULL");
        }
        let start = out.len();
        write(self, row, out);
        let text = &out[start..];
        let is_special =
            |byte: &u8| matches!(byte, b'{' | b'}' | b',' | b'"' | b'\\' | b' ' | b'\t'..=b'\r');
        if text.is_empty() || text.eq_ignore_ascii_case(b"null") || text.iter().any(is_special) {
            let text = out.split_off(start);
            out.push(b'"');
            for byte in text {
                if matches!(byte, b'"' | b'\\') {
                    out.push(b'\\');
                }
                out.push(byte);
            }
            out.push(b'"');
        }
    }
}

/// Gives the time or timestamp in `out[start..]` a fraction of nine digits in place of its own.
fn replace_fraction(nanoseconds: i64, start: usize, out: &mut Vec<u8>) {
    let Some(colon) = out[start..].iter().position(|byte| *byte == b':') else { return };
    let from = start + colon + ":mm:ss".len();
    let length = out[from..].iter().take_while(|byte| matches!(byte, b'.' | b'0'..=b'9')).count();

    // Adding 10^9 pads the digits with zeros, behind a 1 that then becomes the point.
    let mut buffer = itoa::Buffer::new();
    out.splice(from..from + length, buffer.format(1_000_000_000 + nanoseconds).bytes());
    out[from] = b'.';
}

pub(super) fn write_integer(value: i64, out: &mut Vec<u8>) {
    out.extend_from_slice(itoa::Buffer::new().format(value).as_bytes());
}

/// `digits` is how many the type is sure of. With `extra` above zero, the text is the shortest that
/// reads back exactly.
pub(super) fn write_float<F: ryu::Float + Into<f64> + LowerExp>(
    value: F,
    digits: i32,
    extra: i32,
    out: &mut Vec<u8>,
) {
    let wide: f64 = value.into();
    if wide.is_nan() {
        out.extend_from_slice(b"NaN");
    } else if wide.is_infinite() {
        out.extend_from_slice(if wide < 0.0 { b"-Infinity" } else { b"Infinity" });
    } else if extra <= 0 {
        let digits = (digits + extra).max(1);
        write_scientific(&format!("{value:.0$e}", digits as usize - 1), digits, out);
    } else if wide == 0.0 || (1e-4..10f64.powi(digits)).contains(&wide.abs()) {
        let mut buffer = ryu::Buffer::new();
        let text = buffer.format_finite(value);
        out.extend_from_slice(text.strip_suffix(".0").unwrap_or(text).as_bytes());
    } else {
        write_scientific(&format!("{value:e}"), digits, out);
    }
}

/// Respells Rust's scientific notation as C's `%g` would.
fn write_scientific(text: &str, digits: i32, out: &mut Vec<u8>) {
    let (mantissa, exponent) = text.split_once('e').unwrap_or((text, "0"));
    let exponent: i32 = exponent.parse().unwrap_or(0);
    let text = match (-4..digits).contains(&exponent) {
        true => text.parse::<f64>().unwrap_or_default().to_string(),
        false => format!("{}e{exponent:+03}", mantissa.trim_end_matches('0').trim_end_matches('.')),
    };
    out.extend_from_slice(text.as_bytes());
}
