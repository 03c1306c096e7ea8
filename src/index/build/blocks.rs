//! Sorted blocks of rows, held in memory or in a spill file, and their merge by key range.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use datafusion::arrow::array::{Array, RecordBatch};
use datafusion::arrow::buffer::Buffer;
use datafusion::arrow::ipc::reader::StreamDecoder;
use datafusion::execution::runtime_env::RuntimeEnv;

use super::order::sort_batches;
use crate::error::{ErrorKind, Result};
use crate::index::entry::Packed;
use crate::index::key;
use crate::index::ranges::Span;

/// The bytes that a batch's own rows take, whatever buffers they are a slice of.
pub fn size_of_rows(batch: &RecordBatch) -> usize {
    let size = |column: &dyn Array| {
        column.to_data().get_slice_memory_size().unwrap_or_else(|_| column.get_array_memory_size())
    };
    batch.columns().iter().map(|column| size(column)).sum()
}

enum Place {
    Memory(RecordBatch),
    Spilled { file: Arc<File>, offset: u64, length: usize },
}

pub struct Block {
    pub first: Vec<u8>,
    pub last: Vec<u8>,
    size: usize,
    place: Place,
}

impl Block {
    fn load(&self) -> Result<RecordBatch> {
        match &self.place {
            Place::Memory(batch) => Ok(batch.clone()),
            Place::Spilled { file, offset, length } => {
                let mut bytes = vec![0; *length];
                file.read_exact_at(&mut bytes, *offset)?;
                let batch = StreamDecoder::new().decode(&mut Buffer::from_vec(bytes))?;
                batch.ok_or_else(|| ErrorKind::IoError.error("a spill file is cut short"))
            }
        }
    }
}

/// Where one thread puts its blocks. The spill file has no name, so not even a crash leaves it
/// behind.
#[derive(Default)]
pub struct BlockStore {
    pub blocks: Vec<Block>,
    spill: Option<Arc<File>>,
    spilled: u64,
}

impl BlockStore {
    /// Cuts a sorted chunk into blocks of about `block_bytes`, and spills them if `spill_to` is
    /// given.
    pub fn add(
        &mut self,
        chunk: &RecordBatch,
        keys: &[usize],
        block_bytes: usize,
        spill_to: Option<&RuntimeEnv>,
    ) -> Result<()> {
        let row_bytes = size_of_rows(chunk).div_ceil(chunk.num_rows()).max(1);
        let block_rows = (block_bytes / row_bytes).max(1);
        let key_columns = key::columns_at(chunk, keys);
        for start in (0..chunk.num_rows()).step_by(block_rows) {
            let batch = chunk.slice(start, block_rows.min(chunk.num_rows() - start));
            let first = key::encode_row(&key_columns, start)?;
            let last = key::encode_row(&key_columns, start + batch.num_rows() - 1)?;
            let (size, place) = match spill_to {
                Some(runtime) => self.spill(&batch, runtime)?,
                None => (batch.num_rows() * row_bytes, Place::Memory(batch)),
            };
            self.blocks.push(Block { first, last, size, place });
        }
        Ok(())
    }

    fn spill(&mut self, batch: &RecordBatch, runtime: &RuntimeEnv) -> Result<(usize, Place)> {
        let file = match &mut self.spill {
            Some(file) => file,
            none => {
                let folder =
                    runtime.disk_manager.temp_dir_paths().pop().unwrap_or_else(std::env::temp_dir);
                none.insert(Arc::new(tempfile::tempfile_in(folder)?))
            }
        };
        let bytes = Packed::to_bytes(batch)?;
        (&**file).write_all(&bytes)?;
        let place =
            Place::Spilled { file: file.clone(), offset: self.spilled, length: bytes.len() };
        self.spilled += bytes.len() as u64;
        Ok((bytes.len(), place))
    }
}

/// Gives the rows of one key range in order, a slab at a time. Beside the slab it holds at most one
/// block of each chunk.
pub struct Merge<'a> {
    /// Those not loaded yet, by descending first key.
    waiting: Vec<&'a Block>,
    /// Rows that were loaded but are not due yet, each with the last key of its block.
    loaded: Vec<(RecordBatch, &'a [u8])>,
    range: &'a Span,
    keys: &'a [usize],
    slab_bytes: usize,
}

impl<'a> Merge<'a> {
    /// `blocks` are sorted by their first keys.
    pub fn new(blocks: &'a [Block], range: &'a Span, keys: &'a [usize], slab_bytes: usize) -> Self {
        let started = &blocks[..blocks.partition_point(|block| range.end.is_above(&block.first))];
        let waiting = started.iter().rev().filter(|block| block.last >= range.start).collect();
        Self { waiting, loaded: Vec::new(), range, keys, slab_bytes }
    }

    pub fn next_slab(&mut self) -> Result<Option<RecordBatch>> {
        while !self.waiting.is_empty() {
            let mut bytes = 0;
            while let Some(block) = self.waiting.pop_if(|_| bytes < self.slab_bytes) {
                bytes += block.size;
                let mut batch = block.load()?;
                if block.first < self.range.start {
                    batch = self.cut(&batch, |key| key < self.range.start.as_slice())?.1;
                }
                if !self.range.end.is_above(&block.last) {
                    batch = self.cut(&batch, |key| self.range.end.is_above(key))?.0;
                }
                self.loaded.push((batch, &block.last));
            }
            // No row that is still waiting lies below the first key of the next block.
            let bound = self.waiting.last().map(|block| block.first.as_slice());
            let mut due = Vec::new();
            for (batch, last) in std::mem::take(&mut self.loaded) {
                match bound.filter(|bound| last > *bound) {
                    Some(bound) => {
                        let (now, later) = self.cut(&batch, |key| key <= bound)?;
                        due.push(now);
                        self.loaded.extend((later.num_rows() > 0).then_some((later, last)));
                    }
                    None => due.push(batch),
                }
            }
            due.retain(|batch| batch.num_rows() > 0);
            if !due.is_empty() {
                return sort_batches(due, self.keys).map(Some);
            }
        }
        Ok(None)
    }

    /// Cuts a sorted batch where `before` turns false.
    fn cut(
        &self,
        batch: &RecordBatch,
        before: impl Fn(&[u8]) -> bool,
    ) -> Result<(RecordBatch, RecordBatch)> {
        let keys = key::columns_at(batch, self.keys);
        let mut failure = None;
        let at = key::partition_point(batch.num_rows(), |row| {
            key::encode_row(&keys, row)
                .map_err(|error| failure = Some(error))
                .is_ok_and(|key| before(&key))
        });
        failure
            .map_or_else(|| Ok((batch.slice(0, at), batch.slice(at, batch.num_rows() - at))), Err)
    }
}
