//! Hashes of a local file's bytes, which show them to be the same after its e-tag has changed.
//!
//! An append, a rename and an unlink all change the e-tag, and leave the listed bytes alone. A
//! rewrite in place looks just like them from outside, so the bytes themselves must tell:
//!
//! | Bytes | Are the listed ones if |
//! |---|---|
//! | Of a text file up to 16 MB, or the first megabyte of a larger one | Their blocks have the same hashes |
//! | Any others | The file's ends have the same hashes, and it is text and has grown, or was moved and has the same size and modification time |

use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use xxhash_rust::xxh3::xxh3_64;

use super::local::{e_tag, read_range};

const BLOCK: u64 = 64 << 10;
/// A text file up to this size is read whole for its sample, so hashing it adds little.
const HASHED_WHOLE: u64 = 16 << 20;
const HASHED_OF_LARGE_FILE: u64 = 1 << 20;
/// The length of each of a file's two ends.
const END: u64 = 16 << 10;

/// The parts of a local e-tag that only a write changes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Version {
    pub inode: u64,
    length: u64,
    modified: u64,
}

impl Version {
    pub fn of_e_tag(e_tag: &str) -> Option<Self> {
        let mut parts = e_tag.split('-').map(|part| u64::from_str_radix(part, 16).ok());
        Some(Self { inode: parts.next()??, length: parts.next()??, modified: parts.next()?? })
    }

    pub fn of(found: &Metadata) -> Option<Self> {
        Self::of_e_tag(&e_tag(found))
    }

    /// How far its modification time is from now. Another machine's clock may be ahead.
    pub fn age(self) -> Duration {
        let now = chrono::Utc::now().timestamp_nanos_opt().unwrap_or(0);
        Duration::from_nanos(now.abs_diff(self.modified as i64))
    }
}

/// What is known of the bytes of one version of a file.
#[derive(Debug)]
pub struct Seal {
    version: Version,
    may_grow: bool,
    /// The hash of each block from the start, as far as they are hashed.
    blocks: Vec<u64>,
    ends: [u64; 2],
}

/// The first and the last bytes of a file.
pub type Ends = [Bytes; 2];

impl Seal {
    /// Fails if the file is another one by now, or is too short.
    pub(super) fn take(file: &File, version: Version, may_grow: bool) -> io::Result<(Self, Ends)> {
        if Version::of(&file.metadata()?).is_none_or(|now| now.inode != version.inode) {
            return Err(io::ErrorKind::NotFound.into());
        }
        let hashed = match version.length {
            _ if !may_grow => 0,
            length @ ..=HASHED_WHOLE => length,
            _ => HASHED_OF_LARGE_FILE,
        };
        let hash =
            |start: u64| Ok(xxh3_64(&read_range(file, &(start..hashed.min(start + BLOCK)))?));
        let blocks = (0..hashed).step_by(BLOCK as usize).map(hash).collect::<io::Result<_>>()?;
        let ends = read_ends(file, version.length)?;
        Ok((Self { version, may_grow, blocks, ends: hash_ends(&ends) }, ends))
    }

    /// The length of the file when it was listed.
    pub fn length(&self) -> u64 {
        self.version.length
    }

    pub fn has_inode_of(&self, other: &Self) -> bool {
        self.version.inode == other.version.inode
    }

    /// The bytes in memory.
    pub fn weight(&self) -> usize {
        size_of::<Self>() + size_of_val(&self.blocks[..])
    }

    pub(super) fn may_grow(&self) -> bool {
        self.may_grow
    }

    /// Whether `file` is the sealed one, and has at most been added to.
    pub(super) fn is_start_of(&self, file: &File) -> bool {
        let now = file.metadata().ok().as_ref().and_then(Version::of);
        let has_grown =
            |now: Version| now.inode == self.version.inode && now.length > self.length();
        now.is_some_and(|now| now == self.version || (self.may_grow && has_grown(now)))
            && read_ends(file, self.length()).is_ok_and(|ends| hash_ends(&ends) == self.ends)
    }

    /// A range of the sealed bytes, if `file` still has them.
    /// `was_moved` is whether a rename or an unlink may explain its new e-tag.
    pub(super) fn read(&self, file: &File, range: &Range<u64>, was_moved: bool) -> Option<Bytes> {
        let blocks = range.start / BLOCK..range.end.div_ceil(BLOCK);
        let Some(hashes) = self.blocks.get(blocks.start as usize..blocks.end as usize) else {
            // The check comes second, so that it also covers the time of the read.
            let bytes = read_range(file, range).ok()?;
            let is_explained = was_moved || file.metadata().ok()?.len() > self.length();
            return (is_explained && self.is_start_of(file)).then_some(bytes);
        };
        let whole = blocks.start * BLOCK..self.length().min(blocks.end * BLOCK);
        let bytes = read_range(file, &whole).ok()?;
        let wanted = (range.start - whole.start) as usize..(range.end - whole.start) as usize;
        let is_same = bytes.chunks(BLOCK as usize).map(xxh3_64).eq(hashes.iter().copied());
        (is_same && wanted.end <= bytes.len()).then(|| bytes.slice(wanted))
    }
}

fn read_ends(file: &File, length: u64) -> io::Result<Ends> {
    let first = read_range(file, &(0..length.min(END)))?;
    let last = read_range(file, &(length.saturating_sub(END)..length))?;
    Ok([first, last])
}

fn hash_ends(ends: &Ends) -> [u64; 2] {
    ends.each_ref().map(|end| xxh3_64(end))
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use super::*;

    const LENGTH: u64 = 3 * BLOCK + 5;

    fn sealed(may_grow: bool) -> (File, Seal) {
        let file = tempfile::tempfile().unwrap();
        file.write_all_at(&vec![b'a'; LENGTH as usize], 0).unwrap();
        let version = Version::of(&file.metadata().unwrap()).unwrap();
        let (seal, _) = Seal::take(&file, version, may_grow).unwrap();
        (file, seal)
    }

    #[test]
    fn only_text_may_grow() {
        for may_grow in [true, false] {
            let (file, seal) = sealed(may_grow);
            let end = LENGTH - 7..LENGTH;
            assert_eq!(seal.read(&file, &end, true).unwrap(), "aaaaaaa");
            file.write_all_at(b"more", LENGTH).unwrap();
            assert_eq!(seal.read(&file, &end, true).is_some(), may_grow);
            assert_eq!(seal.is_start_of(&file), may_grow);
        }
    }

    #[test]
    fn one_changed_byte_is_found_beside_an_append() {
        let (file, seal) = sealed(true);
        file.write_all_at(b"more", LENGTH).unwrap();
        file.write_all_at(b"b", BLOCK + 9).unwrap();
        assert!(seal.read(&file, &(0..BLOCK), false).is_some());
        assert!(seal.read(&file, &(BLOCK - 1..BLOCK + 10), false).is_none());
    }
}
