//! Some stretches of a bucket's bytes, shown to the Parquet decoder as one row group of the file.

use std::sync::Arc;

use bytes::{Buf, Bytes};
use parquet::arrow::arrow_reader::RowGroups;
use parquet::column::page::{PageIterator, PageReader};
use parquet::errors::{ParquetError, Result};
use parquet::file::metadata::{ParquetMetaData, RowGroupMetaData};
use parquet::file::reader::{ChunkReader, Length};
use parquet::file::serialized_reader::SerializedPageReader;

/// Bytes by the ascending offsets at which they start.
#[derive(Clone)]
pub struct Pages(pub(super) Arc<Vec<(u64, Bytes)>>);

impl Pages {
    pub fn size(&self) -> usize {
        self.0.iter().map(|(_, bytes)| bytes.len()).sum()
    }

    fn from(&self, start: u64, at_least: usize) -> Result<Bytes> {
        let stretch = self.0[..self.0.partition_point(|(offset, _)| *offset <= start)].last();
        stretch
            .map(|(offset, bytes)| (bytes, (start - offset) as usize))
            .filter(|(bytes, skip)| skip + at_least <= bytes.len())
            .map(|(bytes, skip)| bytes.slice(skip..))
            .ok_or_else(|| {
                ParquetError::General(format!("the page at byte {start} was not fetched"))
            })
    }
}

impl Length for Pages {
    fn len(&self) -> u64 {
        self.0.last().map_or(0, |(offset, bytes)| offset + bytes.len() as u64)
    }
}

impl ChunkReader for Pages {
    type T = bytes::buf::Reader<Bytes>;

    fn get_read(&self, start: u64) -> Result<Self::T> {
        Ok(self.from(start, 0)?.reader())
    }

    fn get_bytes(&self, start: u64, length: usize) -> Result<Bytes> {
        Ok(self.from(start, length)?.slice(..length))
    }
}

pub(super) struct FetchedGroup<'a> {
    pub pages: &'a Pages,
    pub metadata: &'a ParquetMetaData,
    pub group: usize,
    /// The leaf that the decoder calls 0, since it knows of one column only.
    pub first_leaf: usize,
}

impl RowGroups for FetchedGroup<'_> {
    fn num_rows(&self) -> usize {
        self.metadata.row_group(self.group).num_rows() as usize
    }

    fn column_chunks(&self, leaf: usize) -> Result<Box<dyn PageIterator>> {
        let leaf = self.first_leaf + leaf;
        let locations = self
            .metadata
            .offset_index()
            .map(|index| index[self.group][leaf].page_locations().clone());
        let column = self.metadata.row_group(self.group).column(leaf);
        let reader = SerializedPageReader::new(
            Arc::new(self.pages.clone()),
            column,
            self.num_rows(),
            locations,
        )?;
        Ok(Box::new(OneChunk(Some(Box::new(reader)))))
    }

    fn row_groups(&self) -> Box<dyn Iterator<Item = &RowGroupMetaData> + '_> {
        Box::new(std::iter::once(self.metadata.row_group(self.group)))
    }

    fn metadata(&self) -> &ParquetMetaData {
        self.metadata
    }
}

struct OneChunk(Option<Box<dyn PageReader>>);

impl Iterator for OneChunk {
    type Item = Result<Box<dyn PageReader>>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.take().map(Ok)
    }
}

impl PageIterator for OneChunk {}
