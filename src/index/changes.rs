//! How a snapshot of a source differs from what an index version was made from.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bound::positions_by_name;
use super::edition;
use super::entry::Entry;
use crate::source::Snapshot;

/// The file ids whose rows count, each with a position in a list of files. It is asked once for
/// every row read.
#[derive(Debug, Serialize, Deserialize)]
pub struct LiveFiles {
    first_id: u32,
    positions: Vec<Option<u32>>,
}

impl LiveFiles {
    pub fn new(positions_by_id: HashMap<u32, usize>) -> Self {
        let first_id = positions_by_id.keys().copied().min().unwrap_or(0);
        let mut positions =
            vec![
                None;
                positions_by_id.keys().max().map_or(0, |last| (last - first_id) as usize + 1)
            ];
        for (id, position) in positions_by_id {
            positions[(id - first_id) as usize] = Some(position as u32);
        }
        Self { first_id, positions }
    }

    pub fn position(&self, id: u32) -> Option<usize> {
        self.positions
            .get(id.wrapping_sub(self.first_id) as usize)
            .copied()
            .flatten()
            .map(|at| at as usize)
    }
}

#[derive(Debug)]
pub struct Changes {
    /// Files that the index lacks, by position in the snapshot. A replaced file is both appended
    /// and deleted.
    pub appended: Vec<usize>,
    /// The ids of indexed files that the snapshot lacks.
    pub deleted: Vec<u32>,
    pub live: Arc<LiveFiles>,
    /// For each run, whether it may hold rows that do not count.
    pub has_dead_rows: Vec<bool>,
    /// Whether REFRESH QUICK recorded every appended file, and every deleted one.
    pub appends_recorded: bool,
    pub deletes_recorded: bool,
    pub appended_bytes: u64,
    pub deleted_bytes: u64,
    pub live_bytes: u64,
    /// For each column of the snapshot, where the index holds it, if it was read the same way.
    pub stored: Vec<Option<usize>>,
    /// A column of a key that is gone, or is now read another way.
    pub changed_key: Option<String>,
}

impl Changes {
    pub(super) fn between(entry: &Entry, snapshot: &dyn Snapshot) -> Self {
        let files = snapshot.files();
        let indexed: HashMap<_, _> =
            entry.files.iter().map(|indexed| (&indexed.file, indexed.id)).collect();
        let mut appended = Vec::new();
        let mut live = HashMap::new();
        for (position, file) in files.iter().enumerate() {
            match indexed.get(file) {
                Some(&id) if !live.contains_key(&id) => drop(live.insert(id, position)),
                _ => appended.push(position),
            }
        }
        let deleted: Vec<_> =
            entry.files.iter().filter(|indexed| !live.contains_key(&indexed.id)).collect();
        let recorded_appends: HashSet<_> = entry.recorded.appended.iter().collect();
        let recorded_deletes: HashSet<_> = entry.recorded.deleted.iter().collect();

        let schema = snapshot.schema();
        let row_schema = entry.row_schema.0.schema();
        let mut stored = vec![None; schema.fields().len()];
        let mut changed_key = None;
        let keeps_same_rows = entry.source.tolerance() == snapshot.definition().tolerance();
        let positions = positions_by_name(&schema);
        for (position, column) in entry.columns.iter().enumerate() {
            let same = |&at: &usize| {
                keeps_same_rows
                    && schema.field(at).data_type() == row_schema.field(position).data_type()
                    && snapshot.reading(at) + &edition::mark(&entry.definition, schema.field(at))
                        == column.reading
            };
            match positions.get(column.name.as_str()).copied().filter(same) {
                Some(at) => stored[at] = Some(position),
                None if entry.key_columns.contains(&position)
                    || entry
                        .definition
                        .keys
                        .iter()
                        .any(|key| key.may_compute_from(&column.name)) =>
                {
                    changed_key = Some(column.name.clone());
                }
                None => {}
            }
        }
        Self {
            has_dead_rows: entry
                .runs
                .iter()
                .map(|run| run.file_ids.iter().any(|id| !live.contains_key(id)))
                .collect(),
            appends_recorded: appended
                .iter()
                .all(|&position| recorded_appends.contains(&files[position])),
            deletes_recorded: deleted.iter().all(|indexed| recorded_deletes.contains(&indexed.id)),
            appended_bytes: appended.iter().map(|&position| files[position].size).sum(),
            deleted_bytes: deleted.iter().map(|indexed| indexed.file.size).sum(),
            live_bytes: live.values().map(|&position| files[position].size).sum(),
            deleted: deleted.iter().map(|indexed| indexed.id).collect(),
            appended,
            live: Arc::new(LiveFiles::new(live)),
            stored,
            changed_key,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.appended.is_empty() && self.deleted.is_empty()
    }

    /// The share of the snapshot's bytes that the index lacks.
    pub fn appended_share(&self) -> f64 {
        self.appended_bytes as f64 / (self.appended_bytes + self.live_bytes).max(1) as f64
    }

    /// The ids that count in a run, unless all of its ids do.
    pub fn live_in(&self, run: usize) -> Option<Arc<LiveFiles>> {
        self.has_dead_rows[run].then(|| self.live.clone())
    }
}
