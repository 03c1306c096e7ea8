//! Reads footers, once for each version of a file.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use bytes::Bytes;
use futures::FutureExt;
use parking_lot::Mutex;
use parquet::errors::ParquetError;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::page_index::offset_index::{OffsetIndexMetaData, PageLocation};

use super::reader::FileBytes;
use super::trust::without_doubtful_statistics;
use super::{RowFetch, Summary, guard, mend, pages, retype};
use crate::error::{Error, ErrorKind, Result};
use crate::source::cache::{Cache, file_key};
use crate::source::foreign;
use crate::storage::PinnedFile;

/// Enough for most footers to come with the first request.
const FIRST_READ: u64 = 64 << 10;

#[derive(Debug)]
pub struct Footers {
    /// With whether the page indexes have been looked for.
    footers: Cache<u128, (Arc<ParquetMetaData>, bool)>,
    summaries: Cache<u128, Arc<Summary>>,
    pages: Cache<u128, Option<Arc<[PageLocation]>>>,
    latest: Mutex<Option<Arc<Summary>>>,
}

impl Footers {
    pub fn new(budget: usize) -> Self {
        Self {
            footers: Cache::new(budget),
            summaries: Cache::new(budget),
            pages: Cache::new(budget / 4),
            latest: Mutex::default(),
        }
    }

    /// Forgets a version of a file that is gone, by its `file_key`.
    pub fn forget(&self, key: u128) {
        self.footers.remove(&key);
        self.summaries.remove(&key);
    }

    pub async fn summary(&self, file: &PinnedFile) -> Result<Arc<Summary>> {
        let key = file_key(file, ());
        if let Some(summary) = self.summaries.get(&key) {
            return Ok(summary);
        }
        let footer = self.footer(file, false).await?;
        let like = self.latest.lock().clone();
        let summary = guard::contained(|| Summary::of(&footer, like.as_deref()));
        let summary = Arc::new(summary.map_err(|error| unreadable(file, error))?);
        *self.latest.lock() = Some(summary.clone());
        let weight = 128
            + size_of_val(&summary.by_column[..])
            + size_of_val(&summary.row_groups[..])
            + size_of_val(&summary.delta_chunks[..]);
        self.summaries.insert(key, summary.clone(), weight);
        tokio::task::consume_budget().await;
        Ok(summary)
    }

    /// The footer, with no statistics that cannot be trusted.
    pub async fn footer(
        &self,
        file: &PinnedFile,
        with_pages: bool,
    ) -> Result<Arc<ParquetMetaData>> {
        let key = file_key(file, ());
        let mut footer = match self.footers.get(&key) {
            Some((footer, has_pages)) if has_pages || !with_pages => return Ok(footer),
            Some((footer, _)) => Arc::unwrap_or_clone(footer),
            None => read(file).await?,
        };
        if with_pages {
            let mut reader = ParquetMetaDataReader::new_with_metadata(footer.clone())
                .with_page_index_policy(PageIndexPolicy::Optional);
            let load = async move {
                reader.load_page_index(&mut FileBytes::new(file)).await?;
                reader.finish()
            };
            let loaded = AssertUnwindSafe(load).catch_unwind().await;
            match loaded.unwrap_or_else(|_| Err(guard::undecodable())) {
                Ok(indexed) => footer = indexed,
                Err(error @ ParquetError::External(_)) => return Err(unreadable(file, error)),
                Err(error) => {
                    tracing::debug!("ignoring the page index of {}: {error}", file.location)
                }
            }
        }
        let footer = Arc::new(footer);
        self.footers.insert(key, (footer.clone(), with_pages), footer.memory_size());
        Ok(footer)
    }

    /// A footer that places the pages that a fetch needs, if that can be done. Across a network it
    /// would take too many requests.
    pub(super) async fn footer_for(
        &self,
        file: &PinnedFile,
        fetch: &RowFetch,
    ) -> Result<Arc<ParquetMetaData>> {
        let footer = self.footer(file, true).await?;
        if footer.offset_index().is_some()
            || footer.column_index().is_some()
            || file.location.local_path().is_none()
        {
            return Ok(footer);
        }
        let leaves = footer.file_metadata().schema_descr();
        let unplaced = OffsetIndexMetaData {
            page_locations: Vec::new(),
            unencoded_byte_array_data_bytes: None,
        };
        let mut index = vec![Vec::new(); footer.num_row_groups()];
        for &group in &fetch.row_groups {
            index[group] = vec![unplaced.clone(); leaves.num_columns()];
            for leaf in (0..leaves.num_columns())
                .filter(|&leaf| fetch.columns.contains(&leaves.get_column_root_idx(leaf)))
            {
                let key = file_key(file, (group, leaf));
                let rows = footer.row_group(group);
                let placed = match self.pages.get(&key) {
                    Some(placed) => placed,
                    None => pages::locate(file, rows.column(leaf), rows.num_rows())
                        .await?
                        .map(Arc::from),
                };
                self.pages.insert(
                    key,
                    placed.clone(),
                    64 + placed.as_deref().map_or(0, size_of_val),
                );
                let Some(placed) = placed else { return Ok(footer) };
                index[group][leaf].page_locations = placed.to_vec();
            }
        }
        Ok(Arc::new(
            Arc::unwrap_or_clone(footer).into_builder().set_offset_index(Some(index)).build(),
        ))
    }
}

async fn read(file: &PinnedFile) -> Result<ParquetMetaData> {
    let bytes = footer_bytes(file).await?;
    let decode = || {
        guard::check_footer(&bytes)?;
        let footer = ParquetMetaDataReader::decode_metadata(&bytes)
            .or_else(|error| mend::without_foreign_fields(&bytes).ok_or(error))?;
        guard::check_row_groups(&footer)?;

        let footer = without_doubtful_statistics(mend::without_false_zeros(footer)?)?;
        mend::without_repeated_names(retype::decodable(footer, &file.location.to_string())?)
    };
    guard::contained(decode).map_err(|error| unreadable(file, error))
}

/// A file ends with its footer, the footer's length in four bytes, and four magic bytes.
async fn footer_bytes(file: &PinnedFile) -> Result<Bytes> {
    let tail_start = file.size.saturating_sub(FIRST_READ);
    let tail = file.read(tail_start..file.size).await?;
    let length = match tail[..] {
        [.., a, b, c, d, b'P', b'A', b'R', b'1'] => u32::from_le_bytes([a, b, c, d]),
        [.., b'P', b'A', b'R', b'E'] => {
            return Err(ErrorKind::FeatureNotSupported
                .error(format!("file \"{}\" is encrypted Parquet", file.location))
                .with_hint("Write it again without encryption."));
        }
        _ => {
            foreign::check_file(file).await?;
            return Err(unreadable(file, guard::damaged("it has no footer")));
        }
    };

    let end = file.size - 8;
    match end.checked_sub(length.into()) {
        Some(start) if start >= tail_start => {
            Ok(tail.slice((start - tail_start) as usize..tail.len() - 8))
        }
        Some(start) => file.read(start..end).await,
        None => Err(unreadable(file, guard::damaged("its footer is longer than the file"))),
    }
}

fn unreadable(file: &PinnedFile, error: ParquetError) -> Error {
    if let ParquetError::External(cause) = &error
        && let Some(ours) = cause.downcast_ref::<Error>()
    {
        return ours.clone();
    }
    ErrorKind::DataCorrupted
        .error(format!("file \"{}\" cannot be read as Parquet: {error}", file.location))
        .with_hint("If it is still being written, try again. Files whose names begin with _ or . are passed over.")
}
