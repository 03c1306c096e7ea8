//! Reads footers, once for each version of a file.

use std::sync::Arc;

use parking_lot::Mutex;
use parquet::errors::ParquetError;
use parquet::file::metadata::{PageIndexPolicy, ParquetMetaData, ParquetMetaDataReader};
use parquet::file::page_index::offset_index::{OffsetIndexMetaData, PageLocation};

use super::reader::FileBytes;
use super::trust::without_doubtful_statistics;
use super::{RowFetch, Summary, mend, pages};
use crate::error::{Error, ErrorKind, Result};
use crate::source::cache::{Cache, file_key};
use crate::storage::PinnedFile;

/// Enough for most footers to come with the first request.
const FIRST_READ: usize = 64 << 10;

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
        let summary = Arc::new(
            Summary::of(&footer, like.as_deref()).map_err(|error| unreadable(file, error))?,
        );
        *self.latest.lock() = Some(summary.clone());
        let weight =
            128 + size_of_val(&summary.by_column[..]) + size_of_val(&summary.row_groups[..]);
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
            None => read(file).await.map_err(|error| unreadable(file, error))?,
        };
        if with_pages {
            let mut reader = ParquetMetaDataReader::new_with_metadata(footer.clone())
                .with_page_index_policy(PageIndexPolicy::Optional);
            match reader
                .load_page_index(&mut FileBytes::new(file))
                .await
                .and_then(|()| reader.finish())
            {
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

async fn read(file: &PinnedFile) -> Result<ParquetMetaData, ParquetError> {
    let reader = ParquetMetaDataReader::new().with_prefetch_hint(Some(FIRST_READ));
    let parsed = reader.load_and_finish(&mut FileBytes::new(file), file.size).await;
    let footer = match parsed {
        Err(error) if !matches!(error, ParquetError::External(_)) => {
            mend::without_foreign_fields(file).await.ok_or(error)?
        }
        parsed => parsed?,
    };
    let leaves = footer.file_metadata().schema_descr().num_columns();
    let is_placed = |chunk: &parquet::file::metadata::ColumnChunkMetaData| {
        chunk.compressed_size() >= 0
            && chunk.dictionary_page_offset().unwrap_or(chunk.data_page_offset()) >= 0
    };
    if !footer
        .row_groups()
        .iter()
        .all(|group| group.num_columns() == leaves && group.columns().iter().all(is_placed))
    {
        return Err(ParquetError::General("its row groups do not match its schema".to_owned()));
    }
    without_doubtful_statistics(mend::without_repeated_names(mend::without_false_zeros(footer)?)?)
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
