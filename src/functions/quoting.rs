//! Functions that write SQL text, or read it: `format`, `quote_ident` and their kin.

use std::sync::Arc;

use datafusion::arrow::array::{Array, ArrayRef, StringViewArray};
use datafusion::arrow::datatypes::DataType;

use super::class::TEXT;
use super::kernel::{Call, Kernel};
use super::room::Room;
use super::rows::{Row, Value, row_kernel};
use crate::error::{Error, ErrorKind, Result};
use crate::value::{quote_identifier, quote_literal};

pub fn kernels() -> Vec<Kernel> {
    let names = || DataType::new_list(TEXT, true);
    vec![
        Kernel::generic("format", |_, _| Some(TEXT), format),
        row_kernel!("quote_ident", [TEXT], TEXT, |row| {
            Ok(Value::text(quote_identifier(row.text(0))))
        }),
        row_kernel!("quoted_text", [TEXT], TEXT, |row| Ok(Value::text(quote_literal(row.text(0))))),
        row_kernel!("whole_name_parts", [TEXT], names(), |row| name_parts(row, true)),
        row_kernel!("leading_name_parts", [TEXT], names(), |row| name_parts(row, false)),
    ]
}

/// `parse_ident`: the parts of a name such as `public."Orders"`. If `strict`, nothing may follow.
fn name_parts<'a>(row: &Row<'a>, strict: bool) -> Result<Value<'a>> {
    let wrong = || invalid(format!("string is not a valid identifier: \"{}\"", row.text(0)));
    let mut parts = Vec::new();
    let mut rest = row.text(0);
    loop {
        let (part, after) = first_name(rest.trim_ascii_start()).ok_or_else(wrong)?;
        parts.push(Value::text(part));
        match after.trim_ascii_start() {
            after if after.starts_with('.') => rest = &after[1..],
            after if after.is_empty() || !strict => return Ok(Value::List(parts)),
            _ => return Err(wrong()),
        }
    }
}

/// The name with which a text starts, and the rest.
fn first_name(text: &str) -> Option<(String, &str)> {
    let starts_name = |c: char| c.is_ascii_alphabetic() || c == '_' || !c.is_ascii();
    if text.starts_with(starts_name) {
        let rest = text.trim_start_matches(|c| starts_name(c) || matches!(c, '0'..='9' | '$'));
        return Some((text[..text.len() - rest.len()].to_ascii_lowercase(), rest));
    }

    // A doubled quote looks like the end of one quoted piece and the start of the next.
    let mut pieces = Vec::new();
    let mut rest = text;
    while let Some(quoted) = rest.strip_prefix('"') {
        let (piece, after) = quoted.split_once('"')?;
        pieces.push(piece);
        rest = after;
    }
    Some((pieces.join("\""), rest)).filter(|(name, _)| !name.is_empty())
}

fn invalid(message: impl Into<String>) -> Error {
    ErrorKind::InvalidParameterValue.error(message)
}

fn format(call: &Call) -> Result<ArrayRef> {
    let columns = (0..call.values.len()).map(|position| call.texts(position));
    let columns = columns.collect::<Result<Vec<_>>>()?;
    let mut size = 0;
    let rows = (0..call.rows).map(|row| {
        let values: Vec<Option<&str>> =
            columns.iter().map(|column| column.is_valid(row).then(|| column.value(row))).collect();
        let template = values[0].map(|rest| Template { rest, values: &values[1..], next: 0 });
        let filled = template.map(|template| template.fill(call.room)).transpose()?;
        size += filled.as_ref().map_or(0, String::len);
        call.room.for_batch(size).map(|()| filled)
    });
    Ok(Arc::new(rows.collect::<Result<StringViewArray>>()?))
}

/// What is left of `format`'s template, and the values that go into it.
struct Template<'a> {
    rest: &'a str,
    values: &'a [Option<&'a str>],
    /// The value that is taken where the template names none.
    next: usize,
}

impl<'a> Template<'a> {
    fn fill(mut self, room: Room) -> Result<String> {
        let mut out = String::new();
        while let Some((before, after)) = self.rest.split_once('%') {
            out.push_str(before);
            self.rest = after;
            if self.eat('%') { out.push('%') } else { self.fill_place(&mut out, room)? }
        }
        Ok(out + self.rest)
    }

    /// Fills in `[position$][-][width]` and `s`, `I` or `L`. A width of `*` or `*position$` is one
    /// of the values.
    fn fill_place(&mut self, out: &mut String, room: Room) -> Result<()> {
        let position = self.position()?;
        let mut on_left = false;
        while self.eat('-') {
            on_left = true;
        }
        let width = if self.eat('*') {
            let position = self.position()?;
            self.value(position)?.map_or(Ok(0), integer)?
        } else {
            self.number()?.unwrap_or(0)
        };

        let text = match self.rest.chars().next() {
            Some('s') => self.value(position)?.unwrap_or_default().to_owned(),
            Some('L') => self.value(position)?.map_or_else(|| "NULL".to_owned(), quote_literal),
            Some('I') => quote_identifier(self.value(position)?.ok_or_else(|| {
                ErrorKind::NullValueNotAllowed
                    .error("null values cannot be formatted as an SQL identifier")
            })?),
            Some(other) => {
                return Err(invalid(format!("unrecognized format() type specifier \"{other}\""))
                    .with_hint("For a single \"%\" use \"%%\"."));
            }
            None => return Err(invalid("unterminated format() type specifier")),
        };
        self.rest = &self.rest[1..];

        let missing = (width.unsigned_abs() as usize).saturating_sub(text.chars().count());
        room.for_value(out.len() + text.len() + missing)?;
        let padding = " ".repeat(missing);
        out.extend(if on_left || width < 0 { [text, padding] } else { [padding, text] });
        Ok(())
    }

    fn eat(&mut self, character: char) -> bool {
        let rest = self.rest.strip_prefix(character);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    fn number(&mut self) -> Result<Option<i32>> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        (length > 0).then(|| integer(digits)).transpose()
    }

    /// A number and a `$`, as a position from 0.
    fn position(&mut self) -> Result<Option<usize>> {
        let start = self.rest;
        match self.number()? {
            Some(0) if self.eat('$') => {
                Err(invalid("format specifies argument 0, but arguments are numbered from 1"))
            }
            Some(number) if self.eat('$') => Ok(Some(number as usize - 1)),
            _ => {
                self.rest = start;
                Ok(None)
            }
        }
    }

    fn value(&mut self, position: Option<usize>) -> Result<Option<&'a str>> {
        let position = position.unwrap_or(self.next);
        self.next = position + 1;
        self.values.get(position).copied().ok_or_else(|| invalid("too few arguments for format()"))
    }
}

fn integer(text: &str) -> Result<i32> {
    let number = text.trim().parse::<i128>().map_err(|_| {
        ErrorKind::InvalidTextRepresentation
            .error(format!("invalid input syntax for type integer: \"{text}\""))
    })?;
    let number = i32::try_from(number).ok().filter(|&number| number != i32::MIN);
    number.ok_or_else(|| ErrorKind::NumericValueOutOfRange.error("number is out of range"))
}
