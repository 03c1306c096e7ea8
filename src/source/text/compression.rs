//! Recognizes a compressed file and unpacks all of it.
//!
//! A file may be several streams, one after another: parallel compressors write such files, and so
//! does `cat`. DataFusion's asynchronous decoders stop after the first, so we drive its blocking
//! ones, and fetch another piece of the file whenever they run dry.

use std::io::{self, Read};
use std::sync::Arc;

use bytes::{Buf, Bytes};
pub(super) use datafusion::datasource::file_format::file_compression_type::FileCompressionType as Compression;
use futures::{Stream, TryStreamExt};
use parking_lot::Mutex;

use crate::error::{ErrorKind, Result};
use crate::storage::PinnedFile;

const PIECE: usize = 64 << 10;
/// A larger file is not searched for the start of a second stream.
const MOST_SEARCHED: u64 = 4 << 20;

/// The compression of a file that starts so.
pub(super) fn compression_of(start: &[u8]) -> Compression {
    match start {
        [0x1f, 0x8b, ..] => Compression::GZIP,
        // The second is a frame to be skipped, in which pzstd keeps sizes.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Compression::ZSTD,
        // A block follows, or the end of an empty stream.
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A', ..]
        | [b'B', b'Z', b'h', b'1'..=b'9', 0x17, 0x72, ..] => Compression::BZIP2,
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Compression::XZ,
        _ => Compression::UNCOMPRESSED,
    }
}

/// Whether a file that starts so is compressed.
pub fn is_compressed(start: &[u8]) -> bool {
    compression_of(start).is_compressed()
}

/// Whether the first release, which read one stream of any compression but gzip, may have missed
/// some of the file. Its indexes must not serve such a file.
pub(super) async fn may_have_more_streams(
    file: &PinnedFile,
    compression: Compression,
) -> Result<bool> {
    if !compression.is_compressed() || compression == Compression::GZIP {
        return Ok(false);
    }
    if file.size > MOST_SEARCHED {
        return Ok(true);
    }
    let bytes = file.read(0..file.size).await?;
    Ok((1..bytes.len()).any(|at| compression_of(&bytes[at..]) == compression))
}

/// The compressed bytes that have been fetched and not yet decoded. `None` after the file's end.
#[derive(Clone)]
struct Fetched(Arc<Mutex<Option<Bytes>>>);

impl Read for Fetched {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut *self.0.lock() {
            None => Ok(0),
            Some(bytes) if bytes.is_empty() => Err(io::ErrorKind::WouldBlock.into()),
            Some(bytes) => bytes.reader().read(buffer),
        }
    }
}

/// The unpacked bytes of every stream. Whatever follows the last stream is an error.
pub(super) fn unpack(
    file: PinnedFile,
    compression: Compression,
) -> impl Stream<Item = Result<Bytes>> + Send {
    async_stream::try_stream! {
        let mut packed = file.stream(0);
        let fetched = Fetched(Arc::new(Mutex::new(Some(Bytes::new()))));
        let mut decoder = compression.convert_read(fetched.clone())?;
        let mut buffer = vec![0; PIECE];
        loop {
            match decoder.read(&mut buffer) {
                Ok(0) => break,
                Ok(length) => yield Bytes::copy_from_slice(&buffer[..length]),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    let piece = packed.try_next().await?;
                    *fetched.0.lock() = piece;
                }
                Err(error) => Err(ErrorKind::BadCopyFileFormat.error(format!(
                    "cannot read file \"{}\": its compressed data is damaged or cut short ({error})",
                    file.location
                )))?,
            }
        }
    }
}
