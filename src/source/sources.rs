//! Makes a snapshot of the files that a listing found. Only those that are new in it are opened.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use datafusion::execution::memory_pool::{MemoryLimit, MemoryPool};
use datafusion::execution::runtime_env::RuntimeEnv;
use futures::{StreamExt, TryStreamExt};
use object_store::ObjectMeta;

use super::cache::Cache;
use super::catalog::CatalogLog;
use super::definition::Format;
use super::discover::{Found, Selection};
use super::file_names::format_of_name;
use super::file_snapshot::{Content, FileSnapshot, Member};
use super::freshness::Kept;
use super::options::Options;
use super::parquet::Footers;
use super::progress::{Listed, Progress, Readable};
use super::remarks::Remarks;
use super::text::{self, Samples};
use super::{Catalog, Snapshot, SourceDefinition, SourceFile, SourceRequest, assemble};
use crate::error::Result;
use crate::storage::{PinnedFile, Storage};

/// How many files are looked into at once.
pub(super) const CONCURRENT_FILES: usize = 16;
const LARGEST_CACHE: usize = 256 << 20;

/// The catalog and the files of a lake, with all that is cached of them.
#[derive(Debug)]
pub struct Sources {
    pub(super) storage: Arc<Storage>,
    pub(super) catalog: CatalogLog,
    pub(super) pool: Arc<dyn MemoryPool>,
    pub(super) footers: Arc<Footers>,
    samples: Samples,
    progress: Progress,
    #[cfg(feature = "delta")]
    pub(super) delta: super::delta::DeltaLogs,
    pub(super) snapshots: Cache<u128, Kept>,
    turns: Cache<u128, Arc<tokio::sync::Mutex<()>>>,
    /// Counts this process's writes, after which no listing is reused on the strength of its age.
    pub(super) writes: AtomicU64,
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
            pool: runtime.memory_pool.clone(),
            footers: Arc::new(Footers::new(budget)),
            samples: Samples::new(budget / 2),
            progress: Progress::new(budget / 2),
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

    /// The lock by which this process's tasks take turns at one piece of work.
    pub(super) fn turn(&self, key: u128) -> Arc<tokio::sync::Mutex<()>> {
        self.turns.get_or_insert_default(key, 1)
    }

    pub(super) async fn read(
        &self,
        source: SourceDefinition,
        selection: &Selection,
        found: &Found,
    ) -> Result<Arc<dyn Snapshot>> {
        match found.delta_log[..] {
            [] => self.read_files(source, selection, found).await,
            #[cfg(feature = "delta")]
            _ => self.read_delta(source, &selection.root, &found.listing).await,
            #[cfg(not(feature = "delta"))]
            _ => Err(crate::error::ErrorKind::FeatureNotSupported.error(format!(
                "\"{}\" is a Delta table, and this build lacks the feature \"delta\"",
                source.location
            ))),
        }
    }

    async fn read_files(
        &self,
        mut definition: SourceDefinition,
        selection: &Selection,
        found: &Found,
    ) -> Result<Arc<dyn Snapshot>> {
        let listing = &found.listing;
        let format = match definition.format {
            Some(format) => format,
            None => selection.format(listing, &definition.location).await?,
        };
        let mut remarks = Remarks::default();
        selection.check_logs(found, &definition, format, &self.storage, &mut remarks).await?;
        definition.format = Some(format);
        Options::check_reading(&definition.options, format)?;
        let options = Arc::new(definition.reading_options()?);
        let (kept, passed_over) = selection.keep(listing, format).await?;
        for file in passed_over {
            let path = self.storage.spell(&selection.root.at(file.location.clone()));
            remarks.note("passed over", &path);
        }
        let mut files: Vec<_> = kept
            .into_iter()
            .map(|file| self.identify(file, listing.pin(&selection.root, file)))
            .collect();
        if let Some(owner) = &definition.owner {
            // Even while a managed table is empty, the CSV files in its folder are not its rows.
            let fits = |path: &str| format_of_name(path).is_none_or(|named| named == format);
            files.retain(|(file, _)| fits(&file.path) && !owner.disowned.contains(&file.path));
        }

        let readable = self.progress.readable(files, format).await?;
        let notices = readable.notices().into_iter().chain(found.warning.clone()).collect();
        let Readable { mut files, unfinished, .. } = readable;
        // With nothing else to read, the fault of an unfinished file is the answer.
        if files.is_empty()
            && (definition.columns.is_empty() || selection.is_single_file(&listing.files))
        {
            files = unfinished;
        }
        let members = match format {
            Format::Parquet | Format::Delta => {
                let members = self.parquet_members(files, options.binary_as_string).await;
                members
                    .map_err(|error| selection.blame(&listing.files, &definition.location, error))?
            }
            Format::Csv | Format::Json => {
                text::members(&self.samples, &mut definition, &options, files, &mut remarks).await?
            }
        };
        if definition.columns.is_empty()
            && members.iter().all(|m| m.columns.is_empty() && format != Format::Json)
        {
            return Err(selection.nothing_to_read(listing, &definition.location));
        }
        for member in &members {
            if matches!(&member.content, Content::Parquet { summary, .. } if summary.lacks_a_zone())
            {
                let remark = "took timestamps before 1900 in Spark's legacy calendar to be in UTC";
                remarks.note(remark, &member.identity.path);
            }
        }
        let columns = assemble::columns(&mut definition, &options, &members, &mut remarks)?;
        FileSnapshot::assemble(
            definition,
            self.storage.spell(&selection.root),
            columns,
            members,
            self.footers.clone(),
            notices,
            &remarks,
        )
    }

    fn identify(&self, listed: &ObjectMeta, file: PinnedFile) -> Listed {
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
        files: Vec<Listed>,
        binary_as_string: bool,
    ) -> Result<Vec<Member>> {
        let member = |(mut identity, file): Listed| async move {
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
