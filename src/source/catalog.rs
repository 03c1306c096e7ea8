//! The tables and views of a lake. Each entry of the catalog's commit log holds all of them.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::definition::Owner;
use super::{SourceDefinition, types};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::{Commit, CommitLog, Location, Stamp, Storage};

const FORMAT_VERSION: u64 = 1;
const MOST_ATTEMPTS: u32 = 50;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Relation {
    /// `managed` tables were made by CREATE TABLE, and own their files.
    Table {
        name: String,
        source: SourceDefinition,
        managed: bool,
    },
    View {
        name: String,
        sql: String,
    },
}

impl Relation {
    pub fn name(&self) -> &str {
        match self {
            Self::Table { name, .. } | Self::View { name, .. } => name,
        }
    }

    /// `None` for all but managed tables.
    pub(super) fn owner(&self) -> Option<&Owner> {
        match self {
            Self::Table { source, .. } => source.owner.as_ref(),
            Self::View { .. } => None,
        }
    }
}

/// The tables and views at one moment.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Catalog {
    format_version: u64,
    #[serde(skip)]
    version: u64,
    /// Makes each entry unique, so that a writer can tell its own from a rival's.
    commit_id: String,
    pub(super) relations: Vec<Relation>,
    /// Files of tables that are being made or dropped. After a crash, these may be cleared out of a
    /// table's way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) loose_files: Vec<String>,
}

impl Catalog {
    /// Changes with every commit. The numbers of a log that is restored from a backup come again, so
    /// this is not one of them.
    pub fn version(&self) -> u64 {
        xxhash_rust::xxh3::xxh3_64_with_seed(self.commit_id.as_bytes(), self.version)
    }

    /// Finds a name in any letter case.
    pub fn get(&self, name: &str) -> Option<&Relation> {
        self.position(name).map(|position| &self.relations[position])
    }

    pub fn relations(&self) -> &[Relation] {
        &self.relations
    }

    pub(super) fn position(&self, name: &str) -> Option<usize> {
        let exact = self.relations.iter().position(|relation| relation.name() == name);
        exact.or_else(|| {
            let folded = types::fold(name);
            self.relations.iter().position(|relation| types::fold(relation.name()) == folded)
        })
    }

    pub(super) fn has(&self, table: &Owner) -> bool {
        self.relations.iter().filter_map(Relation::owner).any(|owner| owner.id == table.id)
    }

    pub(super) fn check_free(&self, name: &str) -> Result<()> {
        match self.get(name) {
            Some(taken) => Err(ErrorKind::DuplicateTable
                .error(format!("relation \"{}\" already exists", taken.name()))),
            None => Ok(()),
        }
    }
}

pub(super) fn undefined(name: &str) -> Error {
    ErrorKind::UndefinedTable.error(format!("relation \"{name}\" does not exist"))
}

/// The newest catalog seen.
#[derive(Debug, Clone, Default)]
struct Known {
    catalog: Arc<Catalog>,
    /// The folder's change stamp from just before it was read.
    stamp: Option<Stamp>,
    /// Its entry's [`CommitLog::mark`].
    mark: Option<Arc<str>>,
}

#[derive(Debug)]
pub(super) struct CatalogLog {
    storage: Arc<Storage>,
    folder: Location,
    log: CommitLog,
    known: Mutex<Known>,
    /// This process's writers take turns rather than race.
    turn: tokio::sync::Mutex<()>,
}

impl CatalogLog {
    pub fn new(storage: Arc<Storage>) -> Self {
        let folder = storage.system().join("catalog");
        Self {
            storage,
            log: CommitLog::new(folder.clone()),
            folder,
            known: Mutex::default(),
            turn: Default::default(),
        }
    }

    pub async fn current(&self) -> Result<Arc<Catalog>> {
        let stamp = self.storage.change_stamp(&self.folder);
        let known = self.known.lock().clone();
        if stamp.is_some() && stamp == known.stamp {
            return Ok(known.catalog);
        }
        // A log that has been restored from a backup is read afresh.
        let is_in_log = |known: &Known| self.log.mark(known.catalog.version) == known.mark;
        let base = if is_in_log(&known) { known } else { Known::default() };
        let (newest, mark) = match Box::pin(self.log.newer_than(base.catalog.version)).await? {
            Some((version, entry)) => {
                (Arc::new(self.decode(version, &entry)?), self.log.mark(version))
            }
            None => (base.catalog, base.mark),
        };
        let mut known = self.known.lock();
        if newest.version >= known.catalog.version || !is_in_log(&known) {
            *known = Known { catalog: newest.clone(), stamp, mark };
        }
        Ok(newest)
    }

    /// Commits a change, making it afresh on the newest catalog whenever another writer got there
    /// first.
    pub async fn update<T>(&self, change: impl Fn(&mut Catalog) -> Result<T>) -> Result<T> {
        let _turn = self.turn.lock().await;
        for attempt in 0..MOST_ATTEMPTS {
            let mut next = Catalog::clone(&*self.current().await?);
            let outcome = change(&mut next)?;
            (next.format_version, next.commit_id) =
                (FORMAT_VERSION, uuid::Uuid::new_v4().to_string());
            let entry = serde_json::to_vec(&next)
                .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
            // A change that could not be read back would lock everyone out of the catalog.
            serde_json::from_slice::<Catalog>(&entry).map_err(|_| {
                ErrorKind::ProgramLimitExceeded
                    .error("a column's type is nested too deeply to be stored")
            })?;
            if self.log.commit(next.version + 1, entry.into()).await? == Commit::Committed {
                return Ok(outcome);
            }
            let pause = rand::random_range(0..=u64::from(attempt) * 4);
            tokio::time::sleep(std::time::Duration::from_millis(pause)).await;
        }
        Err(ErrorKind::SerializationFailure
            .error("the catalog keeps being changed by others")
            .with_hint("Try again."))
    }

    /// The entry just before the one that added a table of the current catalog, found by bisection.
    pub async fn last_without(&self, table: &Owner) -> Result<Option<Catalog>> {
        let mut without: Option<Catalog> = None;
        let mut with = self.current().await?.version;
        loop {
            let before = without.as_ref().map_or(0, |catalog| catalog.version);
            if with <= before + 1 {
                return Ok(without);
            }
            let middle = before.midpoint(with);
            let Some(entry) = self.log.read(middle).await? else { return Ok(None) };
            let catalog = self.decode(middle, &entry)?;
            if catalog.has(table) {
                with = middle;
            } else {
                without = Some(catalog);
            }
        }
    }

    fn decode(&self, version: u64, entry: &[u8]) -> Result<Catalog> {
        #[derive(Deserialize)]
        struct Header {
            format_version: u64,
        }
        let place = self.log.entry(version);
        let damaged = |error: serde_json::Error| {
            ErrorKind::DataCorrupted
                .error(format!("catalog entry \"{place}\" is damaged: {error}"))
                .with_hint(
                    "Restore it from a backup, or remove it to go back to the entry before it.",
                )
        };
        let Header { format_version } = serde_json::from_slice(entry).map_err(damaged)?;
        if format_version > FORMAT_VERSION {
            return Err(ErrorKind::FeatureNotSupported
                .error(format!(
                    "catalog entry \"{place}\" has format_version {format_version}, newer than this release's {FORMAT_VERSION}"
                ))
                .with_hint("Upgrade hyperspace."));
        }
        Ok(Catalog { version, ..serde_json::from_slice(entry).map_err(damaged)? })
    }
}
