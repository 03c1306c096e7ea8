//! Reads of a file as it was listed. Once the file has changed they fail, so no query mixes two
//! versions of it.

use std::ops::Range;

use bytes::Bytes;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::GetOptions;

use super::Location;
use crate::error::{ErrorKind, Result};

#[derive(Debug, Clone)]
pub struct PinnedFile {
    pub location: Location,
    pub size: u64,
    pub e_tag: Option<String>,
}

impl PinnedFile {
    pub async fn read(&self, range: Range<u64>) -> Result<Bytes> {
        self.check(&range)?;
        if range.is_empty() {
            return Ok(Bytes::new());
        }
        let options = GetOptions::new().with_range(Some(range)).with_if_match(self.e_tag.clone());
        let read = async {
            self.location.store().get_opts(self.location.path(), options).await?.bytes().await
        };
        read.await.map_err(|error| match error {
            object_store::Error::Precondition { .. } | object_store::Error::NotFound { .. } => {
                ErrorKind::SerializationFailure
                    .error(format!(
                        "file \"{}\" was changed or removed while it was being read",
                        self.location
                    ))
                    .with_hint("Run the statement again.")
            }
            error => self.location.failure("read", error),
        })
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
