//! The operators and functions that make one `jsonb` value from another.

use super::jsonb::{Jsonb, Member, find};
use super::text::position;
use crate::error::{Error, ErrorKind, Result};

/// What is done at the end of a path.
#[derive(Debug)]
pub enum Edit<'a> {
    Delete,
    /// Replaces what is there, if anything is.
    Replace(Jsonb<'a>),
    /// Replaces what is there, or else adds.
    Set(Jsonb<'a>),
    InsertBefore(Jsonb<'a>),
    InsertAfter(Jsonb<'a>),
}

impl<'a> Edit<'a> {
    /// The value to add where the path leads to none.
    fn addition(self) -> Option<Jsonb<'a>> {
        match self {
            Self::Delete | Self::Replace(_) => None,
            Self::Set(value) | Self::InsertBefore(value) | Self::InsertAfter(value) => Some(value),
        }
    }
}

fn refused(message: &str) -> Error {
    ErrorKind::InvalidParameterValue.error(message)
}

/// A position among `length` elements, with a negative one counted from the end.
fn from_start(position: i64, length: usize) -> Option<usize> {
    let position = if position < 0 { position + length as i64 } else { position };
    usize::try_from(position).ok().filter(|position| *position < length)
}

impl<'a> Jsonb<'a> {
    /// `self || other`. Two objects are merged. Otherwise what is no array counts as one element.
    pub fn concatenate(self, other: Self) -> Self {
        let elements = |value| if let Self::Array(own) = value { own } else { vec![value] };
        match (self, other) {
            (Self::Object(mut members), Self::Object(more)) => {
                members.extend(more);
                Self::object(members)
            }
            (first, second) => {
                Self::Array(elements(first).into_iter().chain(elements(second)).collect())
            }
        }
    }

    /// Deletes the members with these keys from an object, or these strings from an array.
    pub fn delete_keys(&mut self, keys: &[Option<&str>]) -> Result<()> {
        let stays = |key: &str| !keys.contains(&Some(key));
        match self {
            Self::Object(members) => members.retain(|(key, _)| stays(key)),
            Self::Array(elements) => {
                elements.retain(|element| !matches!(element, Self::String(text) if !stays(text)))
            }
            _ => return Err(refused("cannot delete from scalar")),
        }
        Ok(())
    }

    pub fn delete_position(&mut self, position: i64) -> Result<()> {
        match self {
            Self::Array(elements) => {
                if let Some(position) = from_start(position, elements.len()) {
                    elements.remove(position);
                }
                Ok(())
            }
            Self::Object(_) => Err(refused("cannot delete from object using integer index")),
            _ => Err(refused("cannot delete from scalar")),
        }
    }

    /// Follows a path, and makes an edit at its last step. If an earlier step leads nowhere,
    /// nothing changes.
    pub fn edit(&mut self, path: &[Option<&'a str>], edit: Edit<'a>) -> Result<()> {
        let is_empty = match self {
            Self::Array(elements) => elements.is_empty(),
            Self::Object(members) => members.is_empty(),
            _ => return Err(refused("cannot follow a path in scalar")),
        };
        if is_empty && matches!(edit, Edit::Delete | Edit::Replace(_)) {
            return Ok(());
        }

        let mut container = self;
        for (number, word) in (1..).zip(path) {
            let word = word.ok_or_else(|| {
                ErrorKind::NullValueNotAllowed
                    .error(format!("path element at position {number} is null"))
            })?;
            let is_last = number == path.len();
            container = match container {
                Self::Object(members) => match find(members, word) {
                    place if is_last => return edit_member(members, word, place, edit),
                    Ok(place) => &mut members[place].1,
                    Err(_) => break,
                },
                Self::Array(elements) => {
                    let wanted = position(word).ok_or_else(|| {
                        ErrorKind::InvalidTextRepresentation.error(format!(
                            "path element at position {number} is not an integer: \"{word}\""
                        ))
                    })?;
                    if is_last {
                        edit_element(elements, wanted.into(), edit);
                        break;
                    }
                    let Some(place) = from_start(wanted.into(), elements.len()) else { break };
                    &mut elements[place]
                }
                _ => break,
            };
        }
        Ok(())
    }
}

/// `place` is where the key is, or else where it would go.
fn edit_member<'a>(
    members: &mut Vec<Member<'a>>,
    key: &'a str,
    place: Result<usize, usize>,
    edit: Edit<'a>,
) -> Result<()> {
    match (place, edit) {
        (Ok(place), Edit::Delete) => drop(members.remove(place)),
        (Ok(place), Edit::Replace(value) | Edit::Set(value)) => members[place].1 = value,
        (Ok(_), Edit::InsertBefore(_) | Edit::InsertAfter(_)) => {
            return Err(refused("cannot replace existing key")
                .with_hint("Try using the function jsonb_set to replace key value."));
        }
        (Err(place), edit) => {
            if let Some(value) = edit.addition() {
                members.insert(place, (key.into(), value));
            }
        }
    }
    Ok(())
}

/// Beyond either end of the array, a value is added at that end.
fn edit_element<'a>(elements: &mut Vec<Jsonb<'a>>, position: i64, edit: Edit<'a>) {
    match (from_start(position, elements.len()), edit) {
        (Some(place), Edit::Delete) => drop(elements.remove(place)),
        (Some(place), Edit::Replace(value) | Edit::Set(value)) => elements[place] = value,
        (Some(place), Edit::InsertBefore(value)) => elements.insert(place, value),
        (Some(place), Edit::InsertAfter(value)) => elements.insert(place + 1, value),
        (None, edit) => {
            if let Some(value) = edit.addition() {
                elements.insert(if position < 0 { 0 } else { elements.len() }, value);
            }
        }
    }
}
