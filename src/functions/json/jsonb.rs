//! `jsonb`: a JSON value apart from its spelling. Its normal form, its order and containment.
//!
//! In the normal form an object has each key once, shorter keys first, and one space follows each
//! comma and colon. So `{"bb":1e1,"a":0,"a":"\u00e9"}` becomes `{"a": "é", "bb": 10}`.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::number::Number;
use super::scan::{Kind, Scanner, unquoted, write_quoted};
use crate::error::{ErrorKind, Result};
use crate::interrupt::Steps;

/// The functions of a `Jsonb` recurse. At this depth they fit the 2 MB stack of any thread.
const MOST_DEPTH: usize = 1000;
/// PostgreSQL's limit. A short text can pass it: `1e100000` has 100,001 digits.
const MOST_BYTES: usize = 256 << 20;
const INDENT: &str = "    ";

/// A key of an object, and its value.
pub type Member<'a> = (Cow<'a, str>, Jsonb<'a>);

/// A parsed value, which borrows its strings from the text where it can.
#[derive(Debug, Clone, PartialEq)]
pub enum Jsonb<'a> {
    Null,
    String(Cow<'a, str>),
    Number(Number),
    Boolean(bool),
    Array(Vec<Jsonb<'a>>),
    /// In `key_order`, with each key once.
    Object(Vec<Member<'a>>),
}

fn key_order(one: &str, other: &str) -> Ordering {
    (one.len(), one).cmp(&(other.len(), other))
}

/// Where a key is among an object's members, or else where it would go.
pub fn find(members: &[Member], key: &str) -> Result<usize, usize> {
    members.binary_search_by(|(own, _)| key_order(own, key))
}

impl<'a> Jsonb<'a> {
    pub fn parse(json: &'a str) -> Result<Self> {
        let mut scanner = Scanner::new(json);
        let value = Self::read(&mut scanner, 0)?;
        scanner.end()?;
        Ok(value)
    }

    fn read(scanner: &mut Scanner<'a>, depth: usize) -> Result<Self> {
        let Some(closer) = scanner.open() else { return Self::scalar(scanner.scalar()?) };
        if depth == MOST_DEPTH {
            let message = format!("jsonb cannot nest more than {MOST_DEPTH} levels deep");
            return Err(ErrorKind::StatementTooComplex.error(message));
        }

        let mut members = Vec::new();
        let mut elements = Vec::new();
        let mut has_more = !scanner.eat(closer);
        while has_more {
            let key = if closer == b'}' { Some(unquoted(scanner.key()?)?) } else { None };
            let value = Self::read(scanner, depth + 1)?;
            match key {
                Some(key) => members.push((key, value)),
                None => elements.push(value),
            }
            has_more = scanner.has_more(closer)?;
        }
        Ok(if closer == b'}' { Self::object(members) } else { Self::Array(elements) })
    }

    fn scalar(text: &'a str) -> Result<Self> {
        Ok(match Kind::of(text) {
            Kind::Null => Self::Null,
            Kind::Boolean => Self::Boolean(text == "true"),
            Kind::String => Self::String(unquoted(text)?),
            _ => Self::Number(Number::parse(text)?),
        })
    }

    /// An object of members in any order. Of several with one key, the last counts.
    pub fn object(mut members: Vec<Member<'a>>) -> Self {
        members.reverse();
        members.sort_by(|(one, _), (other, _)| key_order(one, other));
        members.dedup_by(|(one, _), (other, _)| one == other);
        Self::Object(members)
    }

    pub fn is_scalar(&self) -> bool {
        !matches!(self, Self::Array(_) | Self::Object(_))
    }

    /// The normal form.
    pub fn text(&self) -> Result<String> {
        let mut out = String::new();
        self.write(None, &mut out)?;
        Ok(out)
    }

    /// The same with each item on a line of its own.
    pub fn pretty(&self) -> Result<String> {
        let mut out = String::new();
        self.write(Some(0), &mut out)?;
        Ok(out)
    }

    /// Appends the value. `level` is how far it is indented, if items have lines of their own.
    fn write(&self, level: Option<usize>, out: &mut String) -> Result<()> {
        let inner = level.map(|level| level + 1);
        match self {
            Self::Null => out.push_str("null"),
            Self::Boolean(truth) => out.push_str(if *truth { "true" } else { "false" }),
            Self::String(text) => write_quoted(text, out),
            Self::Number(number) => number.write(out),
            Self::Array(elements) => {
                out.push('[');
                for (position, element) in elements.iter().enumerate() {
                    separate(position > 0, inner, out);
                    element.write(inner, out)?;
                }
                separate(false, level, out);
                out.push(']');
            }
            Self::Object(members) => {
                out.push('{');
                for (position, (key, value)) in members.iter().enumerate() {
                    separate(position > 0, inner, out);
                    write_quoted(key, out);
                    out.push_str(": ");
                    value.write(inner, out)?;
                }
                separate(false, level, out);
                out.push('}');
            }
        }
        if out.len() > MOST_BYTES {
            return Err(ErrorKind::ProgramLimitExceeded.error("a jsonb value cannot exceed 256 MB"));
        }
        Ok(())
    }

    /// Text that compares as the values do in PostgreSQL: by kind, then a container by how many
    /// items it has, and then item by item.
    pub fn sort_key(&self) -> String {
        let mut key = String::new();
        // On its own, though not inside another value, an empty array comes before all else.
        if *self != Self::Array(Vec::new()) {
            self.write_key(&mut key);
        }
        key
    }

    fn write_key(&self, out: &mut String) {
        match self {
            Self::Null => out.push('0'),
            Self::String(text) => out.extend(["1", text, "\0"]),
            Self::Number(number) => {
                out.push('2');
                number.write_key(out);
            }
            Self::Boolean(truth) => out.push_str(if *truth { "3t" } else { "3f" }),
            Self::Array(elements) => {
                out.push_str(&format!("4{:08x}", elements.len()));
                elements.iter().for_each(|element| element.write_key(out));
            }
            Self::Object(members) => {
                out.push_str(&format!("5{:08x}", members.len()));
                for (key, value) in members {
                    out.extend([key, "\0"]);
                    value.write_key(out);
                }
            }
        }
    }

    /// `self @> part`. Only at the top does an array contain a bare scalar.
    pub fn contains(&self, part: &Self) -> Result<bool> {
        match self {
            Self::Array(elements) if part.is_scalar() => Ok(elements.contains(part)),
            _ => self.covers(part, &mut Steps::default()),
        }
    }

    /// Whether each member or element of `part` has a match here, which may have more in it.
    fn covers(&self, part: &Self, steps: &mut Steps) -> Result<bool> {
        steps.take(1)?;
        match (self, part) {
            (Self::Object(members), Self::Object(wanted)) => {
                for (key, value) in wanted {
                    let Ok(position) = find(members, key) else { return Ok(false) };
                    if !members[position].1.covers(value, steps)? {
                        return Ok(false);
                    }
                }
                Ok(true)
            }
            (Self::Array(elements), Self::Array(wanted)) => {
                'wanted: for value in wanted {
                    for element in elements {
                        if element.covers(value, steps)? {
                            continue 'wanted;
                        }
                    }
                    return Ok(false);
                }
                Ok(true)
            }
            _ => Ok(self == part),
        }
    }
}

/// Appends what comes before an item or a closing bracket.
fn separate(needs_comma: bool, level: Option<usize>, out: &mut String) {
    out.extend(needs_comma.then_some(','));
    match level {
        Some(level) => out.extend(["\n", &INDENT.repeat(level)]),
        None => out.extend(needs_comma.then_some(' ')),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn has_a_normal_form() -> Result<()> {
        let value = Jsonb::parse(r#"{"bb":1e1,"c":[ {},"\/\n" ],"a":0,"a":"\u00e9"}"#)?;
        assert_eq!(value.text()?, r#"{"a": "é", "c": [{}, "/\n"], "bb": 10}"#);
        Ok(())
    }

    #[test]
    fn the_deepest_value_fits_a_small_stack() -> Result<()> {
        let nested = |depth| "{\"a\": ".repeat(depth) + "1" + &"}".repeat(depth);
        let deepest = nested(MOST_DEPTH);
        let value = Jsonb::parse(&deepest)?;
        assert_eq!(value.text()?, deepest);
        assert!(value.contains(&value.clone())?);
        assert!(value.sort_key() > Jsonb::Null.sort_key());
        assert!(Jsonb::parse(&nested(MOST_DEPTH + 1)).is_err());
        Ok(())
    }
}
