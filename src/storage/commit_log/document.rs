//! A JSON object, cut into the parts by which two versions of it are compared.
//!
//! The parts are its fields, the fields of those that are objects, and the items of their lists.
//! Anything deeper is compared as text. From `{"files": ["a", "b", "c"], "n": 3}` to
//! `{"files": ["b", "c", "d"], "n": 4}` the changes are:
//!
//! ```json
//! {"files": {"items": [{"keep": [1, 3]}, {"add": "d"}]}, "n": {"set": 4}}
//! ```

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde::de::Error as _;
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{Error, Result};

/// How many levels of objects below the document are cut into fields. Stored changes depend on it.
const LEVELS: usize = 1;

/// A value as text, shared among the versions that have it.
type Text = Arc<RawValue>;

/// The fields of an object, not yet looked into.
pub(super) type Fields<'a> = BTreeMap<String, &'a RawValue>;

/// One version of the object.
#[derive(Debug, Clone, Default, Serialize)]
#[serde(transparent)]
pub(super) struct Document(BTreeMap<String, Part>);

/// The value of a field.
#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
enum Part {
    Object(Document),
    List(Vec<Text>),
    Other(Text),
}

/// What becomes of each field that does not stay as it is.
pub(super) type Changes = BTreeMap<String, Change>;

/// What becomes of one field.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Change {
    Set(Text),
    Remove,
    Fields(Changes),
    Items(Vec<Piece>),
}

/// A stretch of the new list.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Piece {
    /// The old items from the first position up to the second. These stretches ascend.
    Keep(usize, usize),
    Add(Text),
}

impl Document {
    pub fn of(fields: Fields) -> Result<Self> {
        Self::cut(fields, LEVELS)
    }

    fn cut(fields: Fields, levels: usize) -> Result<Self> {
        let parts = fields.into_iter().map(|(name, text)| Ok((name, Part::cut(text, levels)?)));
        parts.collect::<Result<_>>().map(Self)
    }

    /// The changes that turn this into `new`.
    pub fn changes_to(&self, new: &Self) -> Result<Changes> {
        let removed = self.0.keys().filter(|name| !new.0.contains_key(*name));
        let mut changes: Changes = removed.map(|name| (name.clone(), Change::Remove)).collect();
        for (name, part) in &new.0 {
            let change = match (self.0.get(name), part) {
                (Some(Part::Other(old)), Part::Other(new)) if old.get() == new.get() => None,
                (Some(Part::Object(old)), Part::Object(new)) => {
                    let inner = old.changes_to(new)?;
                    (!inner.is_empty()).then_some(Change::Fields(inner))
                }
                (Some(Part::List(old)), Part::List(new)) => {
                    let is_same = old.iter().map(|a| a.get()).eq(new.iter().map(|b| b.get()));
                    (!is_same).then(|| Change::Items(pieces(old, new)))
                }
                _ => Some(Change::Set(to_raw_value(part)?.into())),
            };
            changes.extend(change.map(|change| (name.clone(), change)));
        }
        Ok(changes)
    }

    /// Fails if the changes were made from another version.
    pub fn apply(&mut self, changes: Changes) -> Result<()> {
        self.apply_at(changes, LEVELS)
    }

    fn apply_at(&mut self, changes: Changes, levels: usize) -> Result<()> {
        for (name, change) in changes {
            let part = match (change, self.0.remove(&name)) {
                (Change::Remove, _) => continue,
                (Change::Set(text), _) => Part::cut(&text, levels)?,
                (Change::Fields(inner), Some(Part::Object(mut object))) => {
                    object.apply_at(inner, levels.saturating_sub(1))?;
                    Part::Object(object)
                }
                (Change::Items(pieces), Some(Part::List(old))) => Part::List(join(&old, pieces)?),
                _ => return Err(Error::custom(format!("its change does not fit \"{name}\""))),
            };
            self.0.insert(name, part);
        }
        Ok(())
    }
}

impl Part {
    fn cut(value: &RawValue, levels: usize) -> Result<Self> {
        let text = value.get();
        Ok(if text.starts_with('{') && levels > 0 {
            Self::Object(Document::cut(serde_json::from_str(text)?, levels - 1)?)
        } else if text.starts_with('[') {
            Self::List(serde_json::from_str(text)?)
        } else {
            Self::Other(value.to_owned().into())
        })
    }
}

/// Spells `new` in stretches of `old`, in one pass. An item that has moved back is added again.
fn pieces(old: &[Text], new: &[Text]) -> Vec<Piece> {
    let positions: HashMap<&str, usize> = old.iter().map(|item| item.get()).zip(0..).collect();
    let mut pieces = Vec::new();
    let mut next = 0;
    for item in new {
        let position = match old.get(next) {
            Some(expected) if expected.get() == item.get() => Some(next),
            _ => positions.get(item.get()).copied().filter(|&position| position >= next),
        };
        match (position, pieces.last_mut()) {
            (Some(position), Some(Piece::Keep(_, end))) if *end == position => *end += 1,
            (Some(position), _) => pieces.push(Piece::Keep(position, position + 1)),
            (None, _) => pieces.push(Piece::Add(item.clone())),
        }
        next = position.map_or(next, |position| position + 1);
    }
    pieces
}

fn join(old: &[Text], pieces: Vec<Piece>) -> Result<Vec<Text>> {
    let mut new = Vec::with_capacity(old.len());
    let mut next = 0;
    for piece in pieces {
        match piece {
            Piece::Add(item) => new.push(item),
            Piece::Keep(start, end) => {
                let kept = old.get(start..end).filter(|_| start >= next);
                new.extend_from_slice(
                    kept.ok_or_else(|| Error::custom("it keeps items that are not there"))?,
                );
                next = end;
            }
        }
    }
    Ok(new)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn document(value: &Value) -> Document {
        Document::of(serde_json::from_str(&value.to_string()).unwrap()).unwrap()
    }

    fn changes(old: &Value, new: &Value) -> String {
        serde_json::to_string(&document(old).changes_to(&document(new)).unwrap()).unwrap()
    }

    #[test]
    fn stored_changes_turn_any_version_into_any_other() {
        let versions = [
            json!({}),
            json!({"a": [], "b": null}),
            json!({"a": [1, 2, 3, 4], "b": {"c": [1], "d": {"e": 1}}}),
            json!({"a": [4, 3, 2, 1], "b": {"c": [1, 1, 1], "d": {"e": 2}}}),
            json!({"a": [2, 2, 9, 4, 2], "b": {"d": [{"e": "}"}]}}),
            json!({"a": {"b": "["}, "b": [[1], {"c": 2}]}),
        ];
        for old in &versions {
            for new in &versions {
                let mut changed = document(old);
                changed.apply(serde_json::from_str(&changes(old, new)).unwrap()).unwrap();
                assert_eq!(serde_json::to_value(&changed).unwrap(), *new);
            }
        }
    }

    #[test]
    fn changes_name_only_what_differs() {
        let old = json!({"files": ["a", "b", "c"], "n": 3, "same": {"list": [1]}});
        let new = json!({"files": ["b", "c", "d"], "n": 4, "same": {"list": [1]}});
        let expected = r#"{"files":{"items":[{"keep":[1,3]},{"add":"d"}]},"n":{"set":4}}"#;
        assert_eq!(changes(&old, &new), expected);
    }

    #[test]
    fn changes_from_another_version_are_refused() {
        for text in [
            r#"{"a": {"items": [{"keep": [0, 3]}]}}"#,
            r#"{"a": {"items": [{"keep": [0, 2]}, {"keep": [0, 2]}]}}"#,
            r#"{"a": {"fields": {}}}"#,
            r#"{"b": {"items": []}}"#,
        ] {
            let changes = serde_json::from_str(text).unwrap();
            assert!(document(&json!({"a": [1, 2]})).apply(changes).is_err(), "{text}");
        }
    }
}
