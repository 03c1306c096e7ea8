//! Gives one state to the tables of a statement that may read the same files, such as a table and
//! its path, or two partitions of a folder.
//!
//! They are loaded one after the other, and a file may change in between. So they are loaded again.
//! Nearly always that shows them unchanged, and otherwise they are taken anew, all at once.

use std::sync::Arc;

use super::Session;
use crate::binder::Tables;
use crate::error::Result;
use crate::source::{Catalog, Snapshot, snapshot_of, table_provider};

impl Session {
    /// Returns whether any table was replaced.
    pub(super) async fn reconcile(&self, catalog: &Catalog, tables: &mut Tables) -> Result<bool> {
        let overlapping = overlapping(tables);
        let Some((_, earlier)) = overlapping.split_last() else { return Ok(false) };
        let mut has_changed = false;
        for (position, snapshot) in earlier {
            let again = self.load(catalog, &tables[*position].0).await?;
            has_changed |= snapshot_of(&*again).is_none_or(|now| now.files() != snapshot.files());
        }
        if !has_changed {
            return Ok(false);
        }

        let sources: Vec<_> = overlapping.iter().map(|(_, old)| old.definition()).collect();
        let snapshots = self.lake.sources.snapshots_at_once(&sources).await?;
        for ((position, old), new) in overlapping.iter().zip(snapshots) {
            if old.notices().is_empty() {
                self.tell_of(&*new);
            }
            tables[*position].1 = table_provider(new);
        }
        Ok(true)
    }
}

/// The snapshots that may share files with another, each with its position.
fn overlapping(tables: &Tables) -> Vec<(usize, Arc<dyn Snapshot>)> {
    let numbered = tables.iter().enumerate();
    let all =
        numbered.filter_map(|(position, (_, table))| Some((position, snapshot_of(&**table)?)));
    let all: Vec<_> = all.collect();
    let has_partner = |one: &Arc<dyn Snapshot>| {
        all.iter()
            .any(|(_, other)| !Arc::ptr_eq(one, other) && may_overlap(one.root(), other.root()))
    };
    all.iter().filter(|(_, one)| has_partner(one)).cloned().collect()
}

/// Whether one root lies in the other, or both in one folder of partitions.
fn may_overlap(one: &str, other: &str) -> bool {
    above_partitions(one).zip(above_partitions(other)).all(|(one, other)| one == other)
}

fn above_partitions(root: &str) -> impl Iterator<Item = &str> {
    root.split('/').filter(|name| *name != ".").take_while(|name| !name.contains('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn roots_overlap_if_one_holds_the_other_or_both_are_partitions() {
        for (one, other) in [("t", "t"), ("t", "t/a.csv"), (".", "t"), ("t/k=1", "t/k=2/j=1")] {
            assert!(may_overlap(one, other), "{one} {other}");
        }
        for (one, other) in [("t", "tt"), ("t/a", "t/b"), ("t/k=1", "u/k=1")] {
            assert!(!may_overlap(one, other), "{one} {other}");
        }
    }
}
