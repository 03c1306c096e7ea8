//! Spill files that have no name, so that the system frees them however the process ends.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use datafusion::common::Result;
use datafusion::execution::{SpillFile, SpillWriter, TempFileFactory};
use futures::{Stream, stream};

use super::local::read_range;

/// How much of a file is read at once.
const CHUNK: u64 = 128 << 10;

/// Makes DataFusion's spill files, in the system's folder for temporary files.
#[derive(Debug)]
pub struct NamelessSpills;

/// One file, shared by its writer and its readers, each of which has a position of its own.
#[derive(Clone)]
struct Spill {
    file: Arc<File>,
    length: Arc<AtomicU64>,
}

impl TempFileFactory for NamelessSpills {
    fn create_temp_file(&self, _description: &str) -> Result<Arc<dyn SpillFile>> {
        Ok(Arc::new(Spill { file: Arc::new(tempfile::tempfile()?), length: Arc::default() }))
    }
}

impl Spill {
    /// The bytes at `start` and where they end, or `None` at the end of what is written so far.
    async fn chunk(self, start: u64) -> Result<Option<(Bytes, u64)>> {
        let end = self.length.load(Ordering::Acquire).min(start + CHUNK);
        if end <= start {
            return Ok(None);
        }
        let read = tokio::task::spawn_blocking(move || read_range(&self.file, &(start..end)));
        Ok(Some((read.await.map_err(io::Error::other)??, end)))
    }
}

impl SpillFile for Spill {
    fn size(&self) -> Option<u64> {
        Some(self.length.load(Ordering::Acquire))
    }

    fn read_stream(&self) -> Result<Pin<Box<dyn Stream<Item = Result<Bytes>> + Send>>> {
        let spill = self.clone();
        Ok(Box::pin(stream::try_unfold(0, move |start| spill.clone().chunk(start))))
    }

    fn open_writer(&self) -> Result<Box<dyn SpillWriter>> {
        Ok(Box::new(self.clone()))
    }
}

impl Write for Spill {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write_all_at(bytes, self.length.load(Ordering::Acquire))?;
        self.length.fetch_add(bytes.len() as u64, Ordering::Release);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl SpillWriter for Spill {
    fn finish(&mut self) -> Result<()> {
        Ok(())
    }
}
