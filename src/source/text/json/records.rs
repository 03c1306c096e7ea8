//! Finds the records of a JSON file one at a time, so that memory does not grow with the file.

use std::borrow::Cow;
use std::collections::HashMap;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

use super::non_finite;
use crate::error::{ErrorKind, Result};
use crate::source::text::input::{Fault, Input};
use crate::source::types;

/// The column of records that are not objects.
const WHOLE_RECORD: &str = "json";

/// An object's members, with their values still as text.
pub(super) struct Members<'a>(pub Vec<(Cow<'a, str>, &'a RawValue)>);

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(Vec::with_capacity(16)))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((Text(key), value)) = map.next_entry()? {
            self.0.push((key, value));
        }
        Ok(self)
    }
}

/// Hands each item of an array to `take`, and counts them. `None` if the value is no array.
///
/// A list of the items would take many times the bytes of their text.
pub(super) fn each_item(value: &RawValue, take: &mut dyn FnMut(&RawValue)) -> Option<usize> {
    serde_json::Deserializer::from_str(value.get()).deserialize_seq(Items(take)).ok()
}

/// What [`each_item`] reads an array with.
struct Items<'a>(&'a mut dyn FnMut(&RawValue));

impl<'de> Visitor<'de> for Items<'_> {
    type Value = usize;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("an array")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<usize, A::Error> {
        let mut count = 0;
        while let Some(item) = items.next_element::<&RawValue>()? {
            (self.0)(item);
            count += 1;
        }
        Ok(count)
    }
}

/// The text of a string value, or of any other value its JSON.
pub(super) fn text_of(value: &RawValue) -> Option<Cow<'_, str>> {
    match value.get().strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
        None => Some(non_finite::plainly(value.get())),
        Some(plain) if !plain.contains('\\') => Some(plain.into()),
        Some(_) => serde_json::from_str::<String>(value.get()).ok().map(Cow::Owned),
    }
}

/// Finds a key's place: by its exact spelling, or else in any letter case.
#[derive(Debug, Default)]
pub(super) struct Keys {
    pub names: Vec<String>,
    exact: HashMap<String, usize>,
    folded: HashMap<String, usize>,
}

impl Keys {
    pub fn add(&mut self, key: &str) -> usize {
        self.exact.entry(key.to_owned()).or_insert(self.names.len());
        self.folded.entry(types::fold(key)).or_insert(self.names.len());
        self.names.push(key.to_owned());
        self.names.len() - 1
    }

    /// `likely` is tried first, since records mostly list their keys in one order.
    pub fn find(&self, key: &str, likely: usize) -> Option<usize> {
        if self.names.get(likely).is_some_and(|name| name == key) {
            return Some(likely);
        }
        self.exact.get(key).or_else(|| self.folded.get(&types::fold(key))).copied()
    }
}

pub(super) struct Records {
    /// Whether a top-level array holds the records, rather than being one.
    unwraps_arrays: bool,
    in_array: bool,
    forgiving: bool,
    /// Records on lines that start here or later are another reader's.
    end: u64,
    line_start: u64,
    pub has_line_breaks: bool,
}

impl Records {
    pub fn new(unwraps_arrays: bool, forgiving: bool, start: u64, end: u64) -> Self {
        Self {
            unwraps_arrays,
            in_array: false,
            forgiving,
            end,
            line_start: start,
            has_line_breaks: false,
        }
    }

    /// Hands the next record to `take`. False if there is none.
    pub async fn next(
        &mut self,
        input: &mut Input,
        take: &mut (dyn FnMut(Members) -> Option<Fault> + Send),
    ) -> Result<bool> {
        loop {
            self.pass_separators(input);
            if self.line_start >= self.end {
                return Ok(false);
            }
            let mut copy = Vec::new();
            let taken = parse_or_mend(input.window(), &mut copy).map(|parsed| match parsed {
                // A number at the very end of the window may go on beyond it.
                Ok((_, length)) if length == input.window().len() => Ok(None),
                Ok((members, length)) => {
                    Ok(Some((length, input.too_long(length).or_else(|| take(members)))))
                }
                Err(error) if error.is_eof() && !input.has_ended() => Ok(None),
                Err(error) => Err(error),
            });
            // A forgiving reader passes over an unfinished record as over any other bad one.
            let may_wait = !self.forgiving && !self.in_array;
            let (offset, fault) = match taken.unwrap_or(Ok(None)) {
                Ok(Some((_, Some(fault)))) => (input.offset(), fault),
                Ok(Some((length, None))) => {
                    self.has_line_breaks |=
                        memchr::memchr2(b'\n', b'\r', &input.window()[..length]).is_some();
                    input.advance(length);
                    return Ok(true);
                }
                Ok(None) if input.fill().await? => continue,
                Ok(None) if self.in_array => {
                    (input.offset().saturating_sub(1), malformed("the array is never closed"))
                }
                Ok(None) => return Ok(false),
                Err(error)
                    if error.is_eof() && may_wait && input.awaits_rest_of_record().await? =>
                {
                    return Ok(false);
                }
                Err(_) if self.forgiving && !self.in_array => {
                    input.pass_line().await?;
                    self.line_start = input.offset();
                    continue;
                }
                Err(error) => {
                    let lines = if error.is_eof() { 0 } else { error.line().saturating_sub(1) };
                    let within = memchr::memchr_iter(b'\n', input.window())
                        .take(lines)
                        .last()
                        .map_or(0, |end| end + 1);
                    let cause = error.to_string();
                    (
                        input.offset() + within as u64,
                        malformed(cause.split(" at line ").next().unwrap_or_default()),
                    )
                }
            };
            return Err(input.text.report(offset, fault).await);
        }
    }

    fn pass_separators(&mut self, input: &mut Input) {
        while let Some(&byte) = input.window().first() {
            match byte {
                b'\n' => self.line_start = input.offset() + 1,
                b' ' | b'\t' | b'\r' | b',' | 0x1e => {}
                b'[' if self.unwraps_arrays && !self.in_array => self.in_array = true,
                b']' if self.in_array => self.in_array = false,
                _ => return,
            }
            input.advance(1);
        }
    }
}

/// As `parse`, but a record with a bare NaN or infinity is read from a mended `copy`.
fn parse_or_mend<'a>(
    text: &'a [u8],
    copy: &'a mut Vec<u8>,
) -> Option<serde_json::Result<(Members<'a>, usize)>> {
    match parse(text)? {
        Err(error) if non_finite::may_have_caused(&error, text) => {
            let (mended, length) = non_finite::mended(text);
            *copy = mended;
            Some(parse(copy)?.map(|(members, _)| (members, length)))
        }
        parsed => Some(parsed),
    }
}

fn parse(text: &[u8]) -> Option<serde_json::Result<(Members<'_>, usize)>> {
    let parser = serde_json::Deserializer::from_slice(text);
    if text.starts_with(b"{") {
        let mut records = parser.into_iter();
        return Some(records.next()?.map(|members| (members, records.byte_offset())));
    }
    let mut records = parser.into_iter::<&RawValue>();
    let members = |value: &'_ RawValue| value.get() != "null";
    Some(records.next()?.map(|value| {
        (
            Members(Vec::from_iter(members(value).then_some((WHOLE_RECORD.into(), value)))),
            records.byte_offset(),
        )
    }))
}

fn malformed(cause: &str) -> Fault {
    let fault =
        Fault::new(ErrorKind::InvalidTextRepresentation, format!("malformed JSON: {cause}"));
    if cause.contains("unicode") {
        return fault.hint(
            "If the file is not UTF-8, name its encoding, as in encoding => 'windows-1252'.",
        );
    }
    fault.hint(
        "In a file with one record a line, bad lines can be dropped with ignore_errors => true.",
    )
}
