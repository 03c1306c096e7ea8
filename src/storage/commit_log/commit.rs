//! Writes the next entry of a log, and finds out whether it counts.

use std::time::Duration;

use bytes::Bytes;

use super::document::Document;
use super::entry::{Body, Entry, Lineage};
use super::folder::is_taken;
use super::read::{MOST_CHANGES, MOST_EARLIER};
use super::{CommitLog, Tip};
use crate::error::{ErrorKind, Result};

/// The milliseconds to wait, each time, for a write in flight to land or fail.
const PAUSES: [u64; 5] = [20, 100, 400, 1000, 2000];
/// What a file takes however little it holds: a block of a disk.
const FILE_BYTES: usize = 4096;

/// How a commit ended.
#[must_use]
#[derive(Debug, PartialEq, Eq)]
pub enum Commit {
    Committed,
    /// Another writer followed the same version first.
    Conflict,
}

/// How an entry is to be written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Form {
    /// As changes, until those add up to the size of the document.
    Cheapest,
    /// So that all before it can be pruned.
    Whole,
}

impl CommitLog {
    /// Commits a JSON object as the version after `base`. An `Err` may still have committed.
    pub async fn commit(&self, base: &Tip, json: &[u8], form: Form) -> Result<Commit> {
        let number = base.number.checked_add(1).ok_or_else(|| {
            ErrorKind::DataCorrupted.error(format!("\"{}\" has no number left", self.folder.0))
        })?;
        let unwritable = |error: serde_json::Error| ErrorKind::Internal.error(error.to_string());
        let entry = next_entry(base, number, json, form).map_err(unwritable)?;
        let bytes = Bytes::from(entry.encode().map_err(unwritable)?);

        let commit = Box::pin(self.write(number, &entry.commit_id, bytes)).await?;
        if commit == Commit::Committed && entry.lineage.whole == number {
            Box::pin(self.prune_behind(base, json.len())).await;
        }
        Ok(commit)
    }

    async fn write(&self, number: u64, commit_id: &str, bytes: Bytes) -> Result<Commit> {
        self.folder.check_exclusive_create().await?;
        let target = self.entry(number);
        for pause in PAUSES {
            // No reply settles it. A write may succeed because its number has been pruned, and a
            // client that lost the first reply gets "already exists" from its own retry.
            let created = self.folder.create(number, bytes.clone()).await;
            match (self.newest().await, created) {
                (Ok(tip), _) if tip.number >= number => {
                    return self.verdict(&tip, number, commit_id, &bytes).await;
                }
                // S3 also refuses a create while another is in flight, which too may be our own.
                (Ok(_), Err(error)) if is_taken(&error) => {
                    tokio::time::sleep(Duration::from_millis(pause)).await;
                }
                (_, Err(error)) if !is_taken(&error) => return Err(target.failure("write", error)),
                (Err(unread), _) => return Err(unread),
                (Ok(_), _) => break,
            }
        }
        Err(ErrorKind::IoError
            .error(format!("could not write \"{target}\": a write to it does not finish")))
    }

    /// Whether `tip` descends from the entry that we wrote, or tried to, under `number`.
    async fn verdict(&self, tip: &Tip, number: u64, id: &str, ours: &Bytes) -> Result<Commit> {
        if tip.document.is_ok() {
            let back = usize::try_from(tip.number - number).unwrap_or(usize::MAX);
            match tip.ids().nth(back) {
                Some(found) if found == id => return Ok(Commit::Committed),
                Some(_) => return Ok(Commit::Conflict),
                None if number <= tip.last_of_format_1() => return Ok(Commit::Conflict),
                None => {}
            }

            // The log has gone too far to remember. But pruning ascends, so an entry that is there
            // when the next is gone was written after its number was pruned.
            if self.read(number + 1).await?.is_none()
                && self.read(number).await?.as_ref() == Some(ours)
            {
                return Ok(Commit::Conflict);
            }
        }
        let target = self.entry(number);
        Err(ErrorKind::StatementCompletionUnknown
            .error(format!("could not tell whether \"{target}\" was committed"))
            .with_hint("See whether the statement took effect before you run it again."))
    }
}

fn next_entry(base: &Tip, number: u64, json: &[u8], form: Form) -> serde_json::Result<Entry> {
    let document = Document::of(serde_json::from_slice(json)?)?;
    let commit_id = format!("{:016x}", rand::random::<u64>());
    let Lineage { first, whole, .. } = base.lineage;

    // The first entry of this format is whole, so that none needs an entry of the format before.
    let count = number.saturating_sub(whole);
    if let Ok(old) = &base.document
        && form == Form::Cheapest
        && number > first
        && count <= MOST_CHANGES
    {
        let changes = old.changes_to(&document)?;
        let changed_bytes = base.changed_bytes + serde_json::to_vec(&changes)?.len();
        if changed_bytes + count as usize * FILE_BYTES < json.len() {
            let lineage = Lineage { first, whole, earlier: vec![base.commit_id.clone()] };
            return Ok(Entry { commit_id, lineage, body: Body::Changes(changes) });
        }
    }

    let earlier = base.ids().take(MOST_EARLIER).cloned().collect();
    let lineage = Lineage { first, whole: number, earlier };
    Ok(Entry { commit_id, lineage, body: Body::Whole(document) })
}
