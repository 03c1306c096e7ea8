//! An index that can stand in for a snapshot of its source, whatever its kind.

use std::sync::Arc;

use datafusion::execution::SessionState;
use datafusion::logical_expr::Expr;

use super::predicate::{KeyFilter, key_filter};
use super::{Need, WhyNot, cost};
use crate::index::entry::State;
use crate::index::{Changes, Version, key_expr};
use crate::source::{FilePick, Snapshot};

/// With less than this share of the source in the index, or of the index still alive, it is of no
/// use.
const LEAST_LIVE_SHARE: f64 = 0.15;

/// Which changes to a source a connection lets hybrid scan make up for.
#[derive(Debug, Clone, Copy)]
pub struct Hybrid {
    pub enabled: bool,
    pub deletes: bool,
}

#[derive(Debug, Clone)]
pub struct Candidate {
    pub version: Arc<Version>,
    pub changes: Arc<Changes>,
}

impl Candidate {
    /// Whether an index was made from the place that a snapshot reads.
    pub fn is_on(version: &Version, snapshot: &dyn Snapshot) -> bool {
        version.entry.root == snapshot.root()
            || version.entry.source.location == snapshot.definition().location
    }

    pub fn new(
        version: &Arc<Version>,
        snapshot: &dyn Snapshot,
        hybrid: Hybrid,
    ) -> Result<Self, WhyNot> {
        if version.entry.state != State::Active {
            return Err(WhyNot::Deleted);
        }
        if version.damage().is_some() {
            return Err(WhyNot::Damaged);
        }
        let changes = version.changes(snapshot);
        if let Some(column) = &changes.changed_key {
            return Err(WhyNot::ColumnChanged(column.clone()));
        }
        if !(hybrid.enabled || changes.appends_recorded && changes.deletes_recorded) {
            return Err(WhyNot::SourceChanged);
        }
        if !hybrid.deletes && !changes.deletes_recorded {
            return Err(WhyNot::DeletesDisabled);
        }
        let candidate = Self { version: version.clone(), changes };
        let Changes { live_bytes, appended_bytes, deleted_bytes, .. } = *candidate.changes;
        if (live_bytes as f64)
            < LEAST_LIVE_SHARE * (live_bytes + appended_bytes.max(deleted_bytes)) as f64
        {
            return Err(candidate.too_costly());
        }
        Ok(candidate)
    }

    /// Why the source costs less to read than this index.
    pub fn too_costly(&self) -> WhyNot {
        let Changes { live_bytes, appended_bytes, deleted_bytes, .. } = *self.changes;
        match appended_bytes.max(deleted_bytes) {
            changed if changed <= live_bytes / 2 => WhyNot::SourceIsCheaper,
            _ if deleted_bytes * 2 >= appended_bytes => WhyNot::TooMuchDeleted,
            _ => WhyNot::TooMuchAppended,
        }
    }

    /// Where the index holds some columns of the snapshot.
    pub fn stored(&self, snapshot: &dyn Snapshot, columns: &[usize]) -> Result<Vec<usize>, WhyNot> {
        columns.iter().map(|&column| self.changes.stored[column]).collect::<Option<_>>().ok_or_else(
            || {
                let schema = snapshot.schema();
                let missing =
                    columns.iter().filter(|&&column| self.changes.stored[column].is_none());
                let missing: Vec<_> =
                    missing.map(|&column| schema.field(column).name().clone()).collect();
                match self
                    .version
                    .entry
                    .columns
                    .iter()
                    .find(|column| missing.contains(&column.name))
                {
                    Some(changed) => WhyNot::ColumnChanged(changed.name.clone()),
                    None => WhyNot::MissingColumns(missing),
                }
            },
        )
    }

    /// What a scan's filters say about the index's keys.
    pub(super) fn key_filter(&self, need: &Need, state: &SessionState) -> KeyFilter {
        let entry = &self.version.entry;
        let source = need.snapshot.declared_schema();
        let row_schema = entry.row_schema.0.schema();
        let mut keys = Vec::new();
        for (key, &column) in entry.definition.keys.iter().zip(&entry.key_columns) {
            // A key that can no longer be planned matches no filter.
            let expr = key_expr(key, &source, state, self.version.bind_key)
                .unwrap_or_else(|_| Expr::default());
            keys.push((expr, row_schema.field(column).data_type().clone()));
        }
        key_filter(&need.filters, &keys)
    }

    pub(super) fn key_names(&self) -> Vec<String> {
        self.version.entry.definition.keys.iter().map(|key| key.label()).collect()
    }

    pub(super) fn appended_files(&self) -> Vec<FilePick> {
        self.changes.appended.iter().map(|&file| FilePick { file, rows: None }).collect()
    }

    pub(super) fn appended_cost(&self, need: &Need) -> f64 {
        cost::source(&need.profile, self.changes.appended_share())
    }
}
