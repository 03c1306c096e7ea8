//! One entry as it is stored. `docs/storage.md` describes the format.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::document::{Changes, Document, Fields};

/// The format that this release writes, and the newest that it reads.
pub const FORMAT_VERSION: u64 = 2;

/// What is left of a pruned entry whose number must stay taken.
pub(super) const STUB: &str = r#"{"format_version":2}"#;

/// Why a version cannot be read, with the number of the entry that is at fault.
#[derive(Debug, Clone)]
pub enum Unreadable {
    Damaged { number: u64, cause: String },
    Newer { number: u64, format_version: u64 },
}

impl Unreadable {
    pub(super) fn damaged(number: u64, cause: impl ToString) -> Self {
        Self::Damaged { number, cause: cause.to_string() }
    }
}

/// An entry's place in its log.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Lineage {
    /// The number that follows the last entry of format 1. Up to this one, pruning leaves stubs.
    pub first: u64,
    /// The newest whole entry, up to this one.
    pub whole: u64,
    /// The commit ids of the entries before this one, the newest first.
    pub earlier: Vec<String>,
}

impl Lineage {
    /// For an entry that says nothing of those before it.
    pub fn none(number: u64) -> Self {
        Self { first: number.saturating_add(1), whole: number, earlier: Vec::new() }
    }
}

/// What an entry says of the document.
pub(super) enum Body {
    Whole(Document),
    Changes(Changes),
}

/// The contents of one numbered file.
pub(super) struct Entry {
    /// Unique, so that a writer can tell its own entry from a rival's.
    pub commit_id: String,
    pub lineage: Lineage,
    pub body: Body,
}

impl Entry {
    pub fn decode(number: u64, bytes: &[u8]) -> Result<Self, Unreadable> {
        let damaged = |cause: serde_json::Error| Unreadable::damaged(number, cause);
        let mut fields: Fields = serde_json::from_slice(bytes).map_err(damaged)?;
        let format_version: u64 = take(&mut fields, "format_version").map_err(damaged)?;
        if format_version > FORMAT_VERSION {
            return Err(Unreadable::Newer { number, format_version });
        }

        let commit_id = take(&mut fields, "commit_id").map_err(damaged)?;
        let lineage = match format_version {
            FORMAT_VERSION => take(&mut fields, "log").map_err(damaged)?,
            _ => Lineage::none(number),
        };
        let body = if lineage.whole == number {
            Document::of(fields).map(Body::Whole)
        } else {
            take(&mut fields, "changes").map(Body::Changes)
        };
        Ok(Self { commit_id, lineage, body: body.map_err(damaged)? })
    }

    pub fn encode(&self) -> serde_json::Result<Vec<u8>> {
        #[derive(Serialize)]
        struct Stored<'a> {
            format_version: u64,
            commit_id: &'a str,
            log: &'a Lineage,
            #[serde(skip_serializing_if = "Option::is_none")]
            changes: Option<&'a Changes>,
            #[serde(flatten)]
            whole: Option<&'a Document>,
        }
        let (whole, changes) = match &self.body {
            Body::Whole(document) => (Some(document), None),
            Body::Changes(changes) => (None, Some(changes)),
        };
        serde_json::to_vec(&Stored {
            format_version: FORMAT_VERSION,
            commit_id: &self.commit_id,
            log: &self.lineage,
            changes,
            whole,
        })
    }
}

fn take<T: DeserializeOwned>(fields: &mut Fields, name: &'static str) -> serde_json::Result<T> {
    match fields.remove(name) {
        Some(text) => serde_json::from_str(text.get()),
        None => Err(serde::de::Error::missing_field(name)),
    }
}
