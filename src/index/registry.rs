//! The indexes of a lake: the newest entry of each log, read again whenever anything may have been
//! committed.

use std::collections::{BTreeMap, HashSet};
use std::fmt::Write;
use std::sync::{Arc, Weak};

use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;

use super::bucket::BucketCache;
use super::entry::{Entry, State};
use super::operation::Operations;
use super::{BindKey, Layout, Version};
use crate::error::{Error, ErrorKind, Result};
use crate::source::Sources;
use crate::storage::{Commit, CommitLog, Form, Location, Stamp, Storage, Tip};

/// The longest name of an index's folder that every file system takes.
const LONGEST_FOLDER: usize = 250;

/// The newest version in one log.
#[derive(Debug, Clone)]
pub(super) struct Head {
    pub log: Arc<CommitLog>,
    pub tip: Arc<Tip>,
    /// `None` if the index was never made, or is gone.
    pub version: Result<Option<Arc<Version>>>,
}

/// Every index at one moment.
#[derive(Debug, Default)]
pub struct Listing {
    /// ACTIVE and DELETED indexes, by name.
    pub versions: Vec<Arc<Version>>,
    /// Why the others cannot be read.
    pub unreadable: Vec<Error>,
}

impl Listing {
    pub fn active(&self) -> impl Iterator<Item = &Arc<Version>> {
        self.versions.iter().filter(|version| version.entry.state == State::Active)
    }
}

#[derive(Debug)]
pub struct Indexes {
    storage: Arc<Storage>,
    pub sources: Arc<Sources>,
    pub operations: Operations,
    root: Location,
    layouts: Vec<&'static dyn Layout>,
    pub(super) cache: Arc<BucketCache>,
    pub(super) bind_key: BindKey,
    heads: Mutex<BTreeMap<String, Head>>,
    listing: Mutex<Option<(Stamp, Arc<Listing>)>>,
    /// Every version that something in this process may still be reading.
    loaded: Mutex<Vec<Weak<Version>>>,
}

impl Indexes {
    pub fn new(
        storage: Arc<Storage>,
        sources: Arc<Sources>,
        layouts: Vec<&'static dyn Layout>,
        bind_key: BindKey,
        runtime: &RuntimeEnv,
    ) -> Arc<Self> {
        let (operations, heads, listing, loaded) = Default::default();
        let root = storage.system().join("indexes");
        let cache = Arc::new(BucketCache::new(&runtime.memory_pool));
        Arc::new(Self {
            storage,
            sources,
            operations,
            root,
            layouts,
            cache,
            bind_key,
            heads,
            listing,
            loaded,
        })
    }

    pub fn layout(&self, kind: &str) -> Result<&'static dyn Layout> {
        self.layouts.iter().copied().find(|layout| layout.name() == kind).ok_or_else(|| {
            let kinds: Vec<_> = self.layouts.iter().map(|layout| layout.name()).collect();
            ErrorKind::UndefinedObject
                .error(format!("index kind \"{kind}\" does not exist"))
                .with_hint(format!("The kinds are {}.", kinds.join(", ")))
        })
    }

    pub fn is_local(&self) -> bool {
        self.root.local_path().is_some()
    }

    /// The indexes as they are now, with other servers' commits.
    pub async fn list(&self) -> Result<Arc<Listing>> {
        let stamp = self.storage.change_stamp(&self.root);
        if let Some((_, listing)) =
            self.listing.lock().as_ref().filter(|(known, _)| Some(*known) == stamp)
        {
            return Ok(listing.clone());
        }
        let mut folders = self.root.folders().await?;
        folders.sort();
        self.heads.lock().retain(|folder, _| folders.binary_search(folder).is_ok());
        let heads = stream::iter(folders).map(|folder| self.read_head(folder)).buffered(16);
        let mut listing = Listing::default();
        for head in heads.try_collect::<Vec<_>>().await? {
            match head.version {
                Ok(version) => listing.versions.extend(version),
                Err(error) => listing.unreadable.push(error),
            }
        }
        let listing = Arc::new(listing);
        *self.listing.lock() = stamp.map(|stamp| (stamp, listing.clone()));
        Ok(listing)
    }

    /// The newest version of an ACTIVE or DELETED index.
    pub async fn get(&self, name: &str) -> Result<Arc<Version>> {
        self.head(name).await?.version?.ok_or_else(|| no_such_index(name))
    }

    /// The name, in lower case, of every index that has a folder, whatever that holds.
    pub(super) async fn names_of_folders(&self) -> Result<Vec<String>> {
        Ok(self.root.folders().await?.iter().filter_map(|folder| name_of(folder)).collect())
    }

    pub(super) async fn head(&self, name: &str) -> Result<Head> {
        let folder = folder_name(name);
        if folder.is_empty() || folder.len() > LONGEST_FOLDER {
            return Err(no_such_index(name));
        }
        self.read_head(folder).await
    }

    async fn read_head(&self, folder: String) -> Result<Head> {
        let location = self.root.join(&folder);
        let known = self.heads.lock().get(&folder).map(|head| head.log.clone());
        let log = known.unwrap_or_else(|| Arc::new(CommitLog::new(location.join("log"))));
        let tip = log.newest().await?;
        // Another task may have decoded this version meanwhile.
        if let Some(head) = self.heads.lock().get(&folder).filter(|head| head.tip.is_same(&tip)) {
            return Ok(head.clone());
        }

        let version = Entry::decode(&folder, &tip).and_then(|entry| {
            let open = |entry| Version::new(tip.number, entry, location, self).map(Arc::new);
            entry.map(open).transpose()
        });
        if let Ok(Some(version)) = &version {
            let mut loaded = self.loaded.lock();
            loaded.retain(|version| version.strong_count() > 0);
            loaded.push(Arc::downgrade(version));
        }
        let head = Head { log, tip, version };
        let mut heads = self.heads.lock();
        if head.tip.number == 0 {
            heads.remove(&folder);
        } else if head.tip.is_same(&head.log.known()) {
            heads.insert(folder, head.clone());
        }
        Ok(head)
    }

    pub fn location(&self, name: &str) -> Location {
        self.root.join(&folder_name(name))
    }

    /// Commits `entry` as the one after number `base`.
    pub(super) async fn commit(&self, base: u64, entry: Entry) -> Result<Commit> {
        let head = self.head(&entry.definition.name).await?;
        if head.tip.number != base {
            return Ok(Commit::Conflict);
        }
        self.commit_after(&head, &entry.encode()?, Form::Cheapest).await
    }

    /// Commits an encoded entry.
    pub(super) async fn commit_after(
        &self,
        head: &Head,
        json: &[u8],
        form: Form,
    ) -> Result<Commit> {
        let commit = head.log.commit(&head.tip, json, form).await;
        *self.listing.lock() = None;
        commit
    }

    /// The data files of every version that is still held in this process.
    pub(super) fn files_in_use(&self) -> HashSet<String> {
        let held: Vec<_> = self.loaded.lock().iter().filter_map(Weak::upgrade).collect();
        held.iter()
            .flat_map(|version| version.entry.buckets())
            .map(|bucket| bucket.file.clone())
            .collect()
    }
}

pub(super) fn no_such_index(name: &str) -> Error {
    ErrorKind::UndefinedObject
        .error(format!("index \"{name}\" does not exist"))
        .with_hint("SHOW INDEXES lists them.")
}

/// A folder's name that is the same for a name in any letter case, and that cannot lead anywhere
/// else.
fn folder_name(name: &str) -> String {
    let mut folder = String::new();
    for byte in name.to_lowercase().bytes() {
        match byte {
            b'a'..=b'z' | b'0'..=b'9' | b'_' => folder.push(char::from(byte)),
            _ => drop(write!(folder, "-{byte:02x}")),
        }
    }
    folder
}

/// The name that `folder_name` turns into this folder, if there is one.
fn name_of(folder: &str) -> Option<String> {
    let escaped = folder.replace('-', "%");
    let name = percent_encoding::percent_decode_str(&escaped).decode_utf8().ok()?;
    (folder_name(&name) == folder).then(|| name.into_owned())
}
