//! Finds the newest entry of a log, and puts its version of the document together.

use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use serde::de::DeserializeOwned;

use super::CommitLog;
use super::document::Document;
use super::entry::{Body, Entry, Lineage, Unreadable};
use super::folder::Listed;
use crate::error::Result;

/// A whole entry is followed by at most this many with changes, all of which a new process reads.
pub(super) const MOST_CHANGES: u64 = 64;
/// An entry remembers the ids of this many before it.
pub(super) const MOST_EARLIER: usize = 100;
const CONCURRENT_READS: usize = 32;

/// The newest version of a log at one moment.
#[derive(Debug, Clone)]
pub struct Tip {
    /// 0 for a log with no entry.
    pub number: u64,
    pub commit_id: String,
    /// Changes if the entry is replaced, as when the log is restored from a backup.
    e_tag: Option<String>,
    pub(super) lineage: Lineage,
    /// The size of the entries after the last whole one.
    pub(super) changed_bytes: usize,
    pub(super) document: Result<Document, Unreadable>,
}

impl Tip {
    pub(super) fn empty() -> Self {
        Self::bare(0, Ok(Document::default()))
    }

    fn bare(number: u64, document: Result<Document, Unreadable>) -> Self {
        Self {
            number,
            commit_id: String::new(),
            e_tag: None,
            lineage: Lineage::none(number),
            changed_bytes: 0,
            document,
        }
    }

    /// The document, as the type that was committed.
    pub fn decode<T: DeserializeOwned>(&self) -> Result<T, Unreadable> {
        let document = self.document.as_ref().map_err(Clone::clone)?;
        serde_json::to_vec(document)
            .and_then(|text| serde_json::from_slice(&text))
            .map_err(|cause| Unreadable::damaged(self.number, cause))
    }

    /// Whether both are the same version, and it can be read.
    pub fn is_same(&self, other: &Self) -> bool {
        self.number == other.number
            && self.e_tag == other.e_tag
            && self.commit_id == other.commit_id
            && self.document.is_ok()
            && other.document.is_ok()
    }

    /// Whether this version needs no entry but its own.
    pub fn is_whole(&self) -> bool {
        self.lineage.whole == self.number
    }

    /// The entries up to this number are of format 1, unless they have been pruned.
    pub fn last_of_format_1(&self) -> u64 {
        self.lineage.first.saturating_sub(1)
    }

    /// The commit ids of this entry and those that it descends from, the newest first.
    pub(super) fn ids(&self) -> impl Iterator<Item = &String> {
        std::iter::once(&self.commit_id).chain(&self.lineage.earlier).filter(|id| !id.is_empty())
    }

    /// The version that an entry of `size` bytes makes of this one.
    fn then(self, number: u64, entry: Entry, size: usize) -> Result<Self, Unreadable> {
        let Entry { commit_id, mut lineage, body } = entry;
        let (document, changed_bytes) = match body {
            Body::Whole(document) => (document, 0),
            Body::Changes(_) if lineage.earlier.first() != Some(&self.commit_id) => {
                return Err(Unreadable::damaged(number, "it does not follow the entry before it"));
            }
            Body::Changes(changes) => {
                lineage.earlier = self.ids().take(MOST_EARLIER).cloned().collect();
                let mut document = self.document?;
                document.apply(changes).map_err(|cause| Unreadable::damaged(number, cause))?;
                (document, self.changed_bytes + size)
            }
        };
        Ok(Self { number, commit_id, e_tag: None, lineage, changed_bytes, document: Ok(document) })
    }
}

impl CommitLog {
    /// The newest version that this process has read, which takes no request.
    pub fn known(&self) -> Arc<Tip> {
        self.known.lock().clone()
    }

    /// The newest version, with other processes' commits. One request when there is nothing new.
    pub async fn newest(&self) -> Result<Arc<Tip>> {
        let known = self.known();
        if self.folder.ends_with(known.number, known.e_tag.as_deref()) {
            return Ok(known);
        }
        let tip = Box::pin(self.read_newest(known.clone())).await?;

        // What cannot be read is not kept, since someone may put it right. A lower number is kept
        // if the log itself has gone back, but not if another task has read further meanwhile.
        let mut kept = self.known.lock();
        if tip.document.is_ok() && (tip.number > kept.number || Arc::ptr_eq(&kept, &known)) {
            *kept = tip.clone();
        }
        Ok(tip)
    }

    async fn read_newest(&self, mut start: Arc<Tip>) -> Result<Arc<Tip>> {
        let mut failed = None;
        loop {
            let Some(newest) = self.folder.newest(start.number).await? else {
                return Ok(Arc::new(Tip::empty()));
            };
            if newest.number == start.number && newest.e_tag == start.e_tag {
                return Ok(start);
            }

            // Entries may have been pruned since the listing, and `start` may be from before a
            // restore. So a fault counts only if a second try, from nothing, ends the same way.
            match self.assemble(&start, &newest).await? {
                Ok(tip) => return Ok(Arc::new(Tip { e_tag: newest.e_tag, ..tip })),
                Err(fault) if failed == Some(newest.number) => {
                    return Ok(Arc::new(Tip::bare(newest.number, Err(fault))));
                }
                Err(_) => failed = Some(newest.number),
            }
            start = Arc::new(Tip::empty());
        }
    }

    /// Reads the entries that lead to the newest: from `start` if that is on the way, and otherwise
    /// from the last whole one.
    async fn assemble(&self, start: &Tip, newest: &Listed) -> Result<Result<Tip, Unreadable>> {
        let last = match self.fetch(newest.number).await? {
            Ok(last) => last,
            Err(fault) => return Ok(Err(fault)),
        };
        let whole = last.0.lineage.whole;
        if newest.number.checked_sub(whole).is_none_or(|changes| changes > MOST_CHANGES) {
            return Ok(Err(Unreadable::damaged(newest.number, "it names no whole entry near it")));
        }

        let is_on_the_way = (whole..newest.number).contains(&start.number);
        let from = if is_on_the_way { start.number + 1 } else { whole };
        let fetches: Vec<_> = (from..newest.number).map(|number| self.fetch(number)).collect();
        let mut entries: Vec<_> =
            stream::iter(fetches).buffered(CONCURRENT_READS).try_collect().await?;
        entries.push(Ok(last));

        let tip = if is_on_the_way { start.clone() } else { Tip::empty() };
        Ok((from..=newest.number).zip(entries).try_fold(tip, |tip, (number, fetched)| {
            let (entry, size) = fetched?;
            tip.then(number, entry, size)
        }))
    }

    /// An entry and its size.
    async fn fetch(&self, number: u64) -> Result<Result<(Entry, usize), Unreadable>> {
        Ok(match self.folder.read(number).await? {
            Some(bytes) => Entry::decode(number, &bytes).map(|entry| (entry, bytes.len())),
            None => Err(Unreadable::damaged(number, "it is missing")),
        })
    }
}
