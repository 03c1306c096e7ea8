//! The tables and views of a lake. They are one document, whose versions a commit log keeps.

use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::definition::Owner;
use super::{SourceDefinition, types};
use crate::error::{Error, ErrorKind, Result};
use crate::storage::{
    Commit, CommitLog, FORMAT_VERSION, Form, Location, Stamp, Storage, Tip, Unreadable,
};

const MOST_ATTEMPTS: u32 = 50;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
pub enum Relation {
    /// `managed` tables were made by CREATE TABLE, and own their files.
    Table { name: String, source: SourceDefinition, managed: bool },
    View {
        name: String,
        sql: String,
        /// `None` for a view of the first release, which is read with the settings of each query.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        made_in: Option<ViewSettings>,
    },
}

/// What decided the meaning of a view's quoted dates and times when it was made.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ViewSettings {
    /// As Arrow names it.
    pub zone: String,
    /// `MDY`, `DMY` or `YMD`.
    pub date_order: String,
    /// What `'now'` means, in microseconds.
    pub now: i64,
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
    #[serde(skip)]
    version: u64,
    #[serde(skip)]
    commit_id: String,
    pub(super) relations: Vec<Relation>,
    /// Files of tables that are being made or dropped. After a crash, these may be cleared out of a
    /// table's way.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) loose_files: Vec<String>,
    /// The loose files that VACUUM is deleting, which no table may take any more.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) abandoned_files: Vec<String>,
    /// The ids of the first release's tables that are known to have had a folder. VACUUM notes them
    /// before it prunes the entries that tell.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) had_folders: Vec<String>,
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
#[derive(Debug, Clone)]
struct Known {
    catalog: Arc<Catalog>,
    /// The version of the log that it was decoded from.
    tip: Arc<Tip>,
    /// The folder's change stamp from just before it was read.
    stamp: Option<Stamp>,
}

/// Reads and changes the catalog.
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
        let log = CommitLog::new(folder.clone());
        let known = Known { catalog: Arc::default(), tip: log.known(), stamp: None };
        Self { storage, folder, log, known: Mutex::new(known), turn: Default::default() }
    }

    pub async fn current(&self) -> Result<Arc<Catalog>> {
        Ok(self.newest().await?.catalog)
    }

    async fn newest(&self) -> Result<Known> {
        let stamp = self.storage.change_stamp(&self.folder);
        let known = self.known.lock().clone();
        if stamp.is_some() && stamp == known.stamp {
            return Ok(known);
        }
        let tip = self.log.newest().await?;
        let catalog =
            if tip.is_same(&known.tip) { known.catalog } else { Arc::new(self.decode(&tip)?) };
        let newest = Known { catalog, tip, stamp };
        if newest.tip.is_same(&self.log.known()) {
            *self.known.lock() = newest.clone();
        }
        Ok(newest)
    }

    /// Commits a change, making it afresh on the newest catalog whenever another writer got there
    /// first.
    pub async fn update<T>(&self, change: impl Fn(&mut Catalog) -> Result<T>) -> Result<T> {
        self.commit(change, Form::Cheapest).await
    }

    async fn commit<T>(&self, change: impl Fn(&mut Catalog) -> Result<T>, form: Form) -> Result<T> {
        let _turn = self.turn.lock().await;
        for attempt in 0..MOST_ATTEMPTS {
            let base = self.newest().await?;
            let mut next = Catalog::clone(&base.catalog);
            let outcome = change(&mut next)?;
            let json = serde_json::to_vec(&next)
                .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
            // A change that could not be read back would lock everyone out of the catalog.
            serde_json::from_slice::<Catalog>(&json).map_err(|_| {
                ErrorKind::ProgramLimitExceeded
                    .error("a column's type is nested too deeply to be stored")
            })?;
            if self.log.commit(&base.tip, &json, form).await? == Commit::Committed {
                return Ok(outcome);
            }
            let pause = rand::random_range(0..=u64::from(attempt) * 4);
            tokio::time::sleep(std::time::Duration::from_millis(pause)).await;
        }
        Err(ErrorKind::SerializationFailure
            .error("the catalog keeps being changed by others")
            .with_hint("Try again."))
    }

    /// Leaves one entry in the log, which has `had_folders` as given.
    pub async fn compact(&self, had_folders: &[String]) -> Result<()> {
        let newest = self.newest().await?;
        if !newest.tip.is_whole() || newest.catalog.had_folders != had_folders {
            let note = |catalog: &mut Catalog| {
                catalog.had_folders = had_folders.to_vec();
                Ok(())
            };
            self.commit(note, Form::Whole).await?;
        }
        self.log.prune().await
    }

    /// The files that were loose just before the first release added a table of the current
    /// catalog, found by bisection. None once its entries have been pruned.
    pub async fn loose_before(&self, table: &Owner) -> Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Loose {
            loose_files: Vec<String>,
        }
        let mut without = 0;
        let mut entry_without = None;
        let mut with = self.newest().await?.tip.last_of_format_1() + 1;
        while without + 1 < with {
            let middle = u64::midpoint(without, with);
            let Some(entry) = self.log.read(middle).await? else { return Ok(Vec::new()) };
            if str::from_utf8(&entry).is_ok_and(|text| text.contains(&table.id)) {
                with = middle;
            } else {
                without = middle;
                entry_without = Some(entry);
            }
        }
        let loose = entry_without.and_then(|entry| serde_json::from_slice::<Loose>(&entry).ok());
        Ok(loose.map(|loose| loose.loose_files).unwrap_or_default())
    }

    fn decode(&self, tip: &Tip) -> Result<Catalog> {
        if tip.number == 0 {
            return Ok(Catalog::default());
        }
        let stored: Catalog = tip.decode().map_err(|fault| self.explain(fault))?;
        Ok(Catalog { version: tip.number, commit_id: tip.commit_id.clone(), ..stored })
    }

    fn explain(&self, fault: Unreadable) -> Error {
        match fault {
            Unreadable::Damaged { number, cause } => ErrorKind::DataCorrupted
                .error(format!("catalog entry \"{}\" is damaged: {cause}", self.log.entry(number)))
                .with_hint(
                    "Restore it from a backup. If the entry before it is still there, removing it \
                     and all later ones goes back to that.",
                ),
            Unreadable::Newer { number, format_version } => ErrorKind::FeatureNotSupported
                .error(format!(
                    "catalog entry \"{}\" has format_version {format_version}, newer than this \
                     release's {FORMAT_VERSION}",
                    self.log.entry(number)
                ))
                .with_hint("Upgrade hyperspace."),
        }
    }
}
