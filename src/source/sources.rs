//! Takes snapshots, and reuses one for as long as its files are known to be the same.
//!
//! That is known from the store's change stamp where there is one, and otherwise from a new
//! listing. Only files that are new in a listing are opened.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use datafusion::execution::memory_pool::MemoryLimit;
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectMeta;

use super::cache::{Cache, digest};
use super::catalog::CatalogLog;
use super::definition::Format;
use super::discover::{Found, Selection, no_files};
use super::file_names::format_of_name;
use super::file_snapshot::{Content, FileSnapshot, Member};
use super::options::Options;
use super::ownership::TableFolder;
use super::parquet::Footers;
use super::text::{self, Samples};
use super::{Catalog, Snapshot, SourceDefinition, SourceFile, SourceRequest, assemble};
use crate::error::Result;
use crate::storage::{PinnedFile, Storage};

/// How many files are looked into at once.
pub(super) const CONCURRENT_FILES: usize = 16;
const LARGEST_CACHE: usize = 256 << 20;

#[derive(Clone)]
struct Cached {
    snapshot: Arc<dyn Snapshot>,
    selection: Arc<Selection>,
    stamp: Option<u64>,
    listing: u128,
    listed_at: Instant,
    writes: u64,
}

#[derive(Debug)]
pub struct Sources {
    pub(super) storage: Arc<Storage>,
    pub(super) catalog: CatalogLog,
    pub(super) footers: Arc<Footers>,
    samples: Samples,
    #[cfg(feature = "delta")]
    pub(super) delta: super::delta::DeltaLogs,
    snapshots: Cache<u128, Cached>,
    turns: Cache<u128, Arc<tokio::sync::Mutex<()>>>,
    /// Counts this process's writes, after which no listing is reused on the strength of its age.
    writes: AtomicU64,
}

impl Sources {
    pub fn new(storage: Arc<Storage>, runtime: Arc<RuntimeEnv>) -> Arc<Self> {
        let budget = match runtime.memory_pool.memory_limit() {
            MemoryLimit::Finite(limit) => LARGEST_CACHE.min(limit / 16),
            _ => LARGEST_CACHE,
        };
        Arc::new(Self {
            catalog: CatalogLog::new(storage.clone()),
            storage,
            footers: Arc::new(Footers::new(budget)),
            samples: Samples::new(budget / 2),
            #[cfg(feature = "delta")]
            delta: super::delta::DeltaLogs::new(budget / 4),
            snapshots: Cache::new(budget),
            turns: Cache::new(1024),
            writes: AtomicU64::new(0),
        })
    }

    /// Opens a path or a `read_*` call.
    pub async fn open(
        &self,
        request: &SourceRequest,
        listing_ttl: Duration,
    ) -> Result<Arc<dyn Snapshot>> {
        self.snapshot(&SourceDefinition::of(request, &self.storage)?, listing_ttl).await
    }

    /// The files as they are now. A few microseconds when nothing has changed on a local disk.
    pub async fn snapshot(
        &self,
        source: &SourceDefinition,
        listing_ttl: Duration,
    ) -> Result<Arc<dyn Snapshot>> {
        let key = digest(source);
        let cached = self.snapshots.get(&key);
        if let Some(cached) = &cached {
            let unchanged = match cached.stamp {
                Some(stamp) => self.storage.change_stamp(&cached.selection.root) == Some(stamp),
                None => false,
            };
            let is_young = || {
                cached.listed_at.elapsed() < listing_ttl
                    && cached.writes == self.writes.load(Ordering::Acquire)
            };
            if unchanged || is_young() {
                return Ok(cached.snapshot.clone());
            }
        }
        Box::pin(self.refresh(source, key, cached)).await
    }

    /// The catalog as it is now, with other servers' commits.
    pub async fn catalog(&self) -> Result<Arc<Catalog>> {
        self.catalog.current().await
    }

    /// Puts a file of the server's own out of SQL's reach, also where it has been read before.
    pub fn keep_secret(&self, file: &std::path::Path) -> Result<()> {
        self.storage.keep_secret(file)?;
        self.snapshots.clear();
        Ok(())
    }

    pub(super) fn note_write(&self) {
        self.writes.fetch_add(1, Ordering::AcqRel);
    }

    async fn refresh(
        &self,
        source: &SourceDefinition,
        key: u128,
        cached: Option<Cached>,
    ) -> Result<Arc<dyn Snapshot>> {
        // All three are taken before the listing, so that a change during it shows the next time.
        let writes = self.writes.load(Ordering::Acquire);
        let listed_at = Instant::now();
        let selection = Arc::new(Selection::new(&source.location, &self.storage)?);
        let stamp = self.storage.change_stamp(&selection.root);

        let was_delta = cached
            .as_ref()
            .is_some_and(|cached| cached.snapshot.definition().format == Some(Format::Delta));
        let Found { files, delta_log } = selection.find(&self.storage, source, was_delta).await?;
        if let Some(owner) = source.owner.as_ref().filter(|_| files.is_empty()) {
            let seen = cached.as_ref().is_some_and(|cached| !cached.snapshot.files().is_empty());
            TableFolder::new(self, &source.location)?.check_present(owner, seen).await?;
        }
        let all = files.iter().chain(&delta_log);
        let listing = digest(
            all.map(|file| (&file.location, file.size, file.last_modified, &file.e_tag))
                .collect::<Vec<_>>(),
        );
        let same_files = |cached: Option<Cached>| {
            cached.filter(|cached| cached.listing == listing).map(|cached| cached.snapshot)
        };
        let mut snapshot = same_files(cached);
        let mut _turn = None;
        if snapshot.is_none() {
            // When a file arrives, every connection notices at once. One of them reads it, for all.
            let turn = self.turns.get(&key).unwrap_or_default();
            self.turns.insert(key, turn.clone(), 1);
            _turn = Some(turn.lock_owned().await);
            snapshot = same_files(self.snapshots.get(&key));
        }
        let snapshot = match snapshot {
            Some(snapshot) => snapshot,
            None if delta_log.is_empty() => {
                self.read_files(source.clone(), &selection, &files).await?
            }
            #[cfg(feature = "delta")]
            None => self.read_delta(source.clone(), &selection.root, &files).await?,
            #[cfg(not(feature = "delta"))]
            None => {
                let message = format!(
                    "\"{}\" is a Delta table, and this build lacks the feature \"delta\"",
                    source.location
                );
                return Err(crate::error::ErrorKind::FeatureNotSupported.error(message));
            }
        };
        let weight = 4096 + snapshot.files().len() * 512 + snapshot.schema().fields().len() * 256;
        self.snapshots.insert(
            key,
            Cached { snapshot: snapshot.clone(), selection, stamp, listing, listed_at, writes },
            weight,
        );
        Ok(snapshot)
    }

    async fn read_files(
        &self,
        mut definition: SourceDefinition,
        selection: &Selection,
        listed: &[ObjectMeta],
    ) -> Result<Arc<dyn Snapshot>> {
        let format = match definition.format {
            Some(format) => format,
            None => selection.format(listed, &definition.location).await?,
        };
        definition.format = Some(format);
        Options::check_reading(&definition.options, format)?;
        let options = Arc::new(Options::parse(&definition.options)?);
        let mut files: Vec<_> = selection
            .keep(listed, format)
            .into_iter()
            .map(|f| self.identify(selection, f))
            .collect();
        if let Some(owner) = &definition.owner {
            // Even while a managed table is empty, the CSV files in its folder are not its rows.
            let fits = |path: &str| format_of_name(path).is_none_or(|named| named == format);
            files.retain(|(file, _)| fits(&file.path) && !owner.disowned.contains(&file.path));
        }
        let members = match format {
            Format::Parquet | Format::Delta => {
                self.parquet_members(files, options.binary_as_string).await?
            }
            Format::Csv | Format::Json => {
                text::members(&self.samples, &mut definition, &options, files).await?
            }
        };
        if definition.columns.is_empty()
            && members.iter().all(|m| m.columns.is_empty() && format != Format::Json)
        {
            return Err(no_files(&definition.location));
        }
        let columns = assemble::columns(&mut definition, &options, &members)?;
        FileSnapshot::assemble(
            definition,
            self.storage.spell(&selection.root),
            columns,
            members,
            self.footers.clone(),
        )
    }

    fn identify(&self, selection: &Selection, listed: &ObjectMeta) -> (SourceFile, PinnedFile) {
        let file = selection.pin(listed);
        let identity = SourceFile {
            path: self.storage.spell(&file.location),
            size: listed.size,
            modified: listed.last_modified.timestamp_nanos_opt().unwrap_or(0),
            e_tag: listed.e_tag.clone(),
            variant: None,
        };
        (identity, file)
    }

    pub(super) async fn parquet_members(
        &self,
        files: Vec<(SourceFile, PinnedFile)>,
        binary_as_string: bool,
    ) -> Result<Vec<Member>> {
        let member = |(mut identity, file): (SourceFile, PinnedFile)| async move {
            let summary = self.footers.summary(&file).await?;
            // An index without this mark may hold one column's values for another's, so it must not
            // serve the file.
            if summary.repeats_names {
                identity.variant.get_or_insert_default().push_str("repeated names");
            }
            let columns = if binary_as_string {
                summary.columns_with_binary_as_text()
            } else {
                summary.columns.clone()
            };
            let rows = summary.row_groups.last().map_or(0, |rows| rows.end);
            Ok(Member {
                identity,
                file,
                columns,
                rows,
                content: Content::Parquet { summary, live: None },
            })
        };
        futures::stream::iter(files).map(member).buffered(CONCURRENT_FILES).try_collect().await
    }
}
