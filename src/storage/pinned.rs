//! Reads of a file as it was listed, so that no query mixes two versions of it.
//!
//! A read asks the store for the listed e-tag. If a local file no longer has that, the listed bytes
//! may still be there: it has only grown, or it is held open. Failing that, the read fails.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::GetOptions;
use parking_lot::Mutex;

use super::held::HeldFile;
use super::local::{disk_error, is_missing, open, read_range};
use super::seal::{Ends, Version};
use super::{Location, Seal, changed};
use crate::error::{Error, ErrorKind, Result};

/// For how long after a failed read all of a source's files are held open.
const WARINESS: Duration = Duration::from_secs(10);
/// A new file that ends in the middle of a row is watched until it is so old, to see whether it grows.
const WATCHED_FOR: Duration = Duration::from_millis(250);

/// When a read last found a file of a source changed. Clones share it.
#[derive(Debug, Clone, Default)]
pub struct Alarm(Arc<Mutex<Option<Instant>>>);

impl Alarm {
    pub fn rang_since(&self, then: Instant) -> bool {
        self.0.lock().is_some_and(|at| at >= then)
    }

    fn has_rung(&self) -> bool {
        self.0.lock().is_some()
    }

    pub(super) fn rang_lately(&self) -> bool {
        self.0.lock().is_some_and(|at| at.elapsed() < WARINESS)
    }
}

/// One version of a file.
#[derive(Debug, Clone)]
pub struct PinnedFile {
    pub location: Location,
    /// How many of its bytes count.
    pub size: u64,
    pub e_tag: Option<String>,
    /// Whether a program is adding to it, so that its last record may lack its end.
    pub is_growing: bool,
    pub seal: Option<Arc<Seal>>,
    pub(super) held: Option<Arc<HeldFile>>,
    pub(super) alarm: Alarm,
}

impl PinnedFile {
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        self.check(&range)?;
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let options =
            GetOptions::new().with_range(Some(range.clone())).with_if_match(self.e_tag.clone());
        let read = async {
            self.location.store().get_opts(self.location.path(), options).await?.bytes().await
        };
        match read.await {
            Ok(bytes) => Ok(bytes),
            Err(
                object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. },
            ) => Box::pin(self.read_after_change(range)).await.ok_or_else(|| self.changed()),
            Err(error) => Err(self.location.failure("read", error)),
        }
    }

    async fn read_after_change(&self, range: Range<u64>) -> Option<Bytes> {
        let listed = self.version()?;
        let seal = self.seal.clone();
        if self.held.is_none() && !seal.as_ref().is_some_and(|seal| seal.may_grow()) {
            return None;
        }
        // A file that is moved away and back looks like one that is rewritten and given its old
        // time. It gets the benefit of the doubt once the source has made a read fail.
        let named = self.location.local_path()?.metadata().ok();
        let was_moved =
            named.is_none_or(|named| named.ino() != listed.inode) || self.alarm.has_rung();
        let read = move |file: &File| {
            if let Some(seal) = seal {
                return Ok(seal.read(file, &range, was_moved));
            }
            // With no hashes to go by, only the loss of its name explains a file's new e-tag.
            let bytes = read_range(file, &range)?;
            let now = file.metadata()?;
            Ok((now.nlink() == 0 && Version::of(&now) == Some(listed)).then_some(bytes))
        };
        self.on_disk(read).await.ok()?
    }

    /// The error for a file that is no longer as it was listed. The listing is not used again.
    pub fn changed(&self) -> Error {
        *self.alarm.0.lock() = Some(Instant::now());
        changed(format!(
            "file \"{}\" was changed or removed while it was being read",
            self.location
        ))
    }

    /// The same file for a cache, which must not keep it open.
    pub fn released(&self) -> Self {
        Self { held: None, seal: None, ..self.clone() }
    }

    /// Hashes a local file's listed bytes as they are now. `may_grow` is for text.
    pub async fn take_seal(&self, may_grow: bool) -> Result<(Arc<Seal>, Ends)> {
        let listed = self.version().ok_or_else(|| self.changed())?;
        match self.on_disk(move |file| Seal::take(file, listed, may_grow)).await {
            Ok((seal, ends)) => Ok((Arc::new(seal), ends)),
            Err(error) if is_missing(&error) || error.kind() == io::ErrorKind::UnexpectedEof => {
                Err(self.changed())
            }
            Err(error) => {
                Err(disk_error("read", &self.location.local_path().unwrap_or_default(), &error))
            }
        }
    }

    /// Whether a local file still has its listed size and modification time.
    pub fn is_untouched(&self) -> bool {
        let now = match &self.held {
            Some(held) => held.file().metadata().ok(),
            None => self.location.local_path().and_then(|path| path.metadata().ok()),
        };
        now.as_ref().and_then(Version::of).is_some_and(|now| Some(now) == self.version())
    }

    /// The same, once a new file has been watched for a moment. An object in a bucket never grows.
    pub async fn stays_untouched(&self) -> bool {
        let Some(version) = self.version() else { return true };
        tokio::time::sleep(WATCHED_FOR.saturating_sub(version.age())).await;
        self.is_untouched()
    }

    /// Whether a local file is the `earlier` one, and has at most been added to.
    pub async fn continues(&self, earlier: Arc<Seal>) -> bool {
        self.on_disk(move |file| Ok(earlier.is_start_of(file))).await.unwrap_or(false)
    }

    fn version(&self) -> Option<Version> {
        Version::of_e_tag(self.e_tag.as_deref().filter(|_| self.location.volume.is_local)?)
    }

    /// Works on the held file, or else on whatever has the file's name now.
    async fn on_disk<T: Send + 'static>(
        &self,
        work: impl FnOnce(&File) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let path = self.location.local_path().ok_or(io::ErrorKind::Unsupported)?;
        let held = self.held.clone();
        let work = move || match held {
            Some(held) => work(held.file()),
            None => work(&open(&path)?),
        };
        tokio::task::spawn_blocking(work).await?
    }

    /// Reads several ranges, with one request for those that lie close together.
    pub async fn read_ranges(&self, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        ranges.iter().try_for_each(|range| self.check(range))?;
        let gap = if self.location.volume.is_local { 4 << 10 } else { 1 << 20 };
        object_store::coalesce_ranges(ranges, |range| self.read(range), gap).await
    }

    /// The bytes from `start` on, fetched as they are asked for. The pieces start small, for
    /// readers that stop early.
    pub fn stream(&self, start: u64) -> BoxStream<'static, Result<Bytes>> {
        let (first, largest) =
            if self.location.volume.is_local { (64 << 10, 1 << 20) } else { (1 << 20, 16 << 20) };
        let pieces = stream::try_unfold(
            (self.clone(), start, first),
            move |(file, start, length)| async move {
                if start >= file.size {
                    return Ok(None);
                }
                let end = file.size.min(start + length);
                Ok(Some((file.read(start..end).await?, (file, end, largest.min(length * 4)))))
            },
        );
        pieces.into_stream().boxed()
    }

    fn check(&self, range: &Range<u64>) -> Result<()> {
        if range.start <= range.end && range.end <= self.size {
            return Ok(());
        }
        let message = format!(
            "file \"{}\" is damaged: it refers to bytes {range:?} of its {}",
            self.location, self.size
        );
        Err(ErrorKind::DataCorrupted.error(message))
    }
}
