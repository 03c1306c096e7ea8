//! The local disk as an object store.
//!
//! Unlike the stock one it syncs what it writes, reads small ranges without leaving the calling
//! thread, and has e-tags that change with any rewrite, even one that keeps the size and restores
//! the modification time.

use std::fs::{self, File, Metadata};
use std::io::{self, ErrorKind as IoKind};
use std::ops::Range;
use std::os::unix::fs::MetadataExt;
use std::path::{Path as DiskPath, PathBuf};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use chrono::DateTime;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyMode, CopyOptions, GetOptions, GetResult, GetResultPayload, ListResult, MultipartUpload,
    ObjectMeta, ObjectStore, PutMode, PutMultipartOptions, PutOptions, PutPayload, PutResult,
    Result,
};
use rustix::fs::{Mode, OFlags};

use super::local_write::{StagedFile, Upload};
use crate::error::{Error, ErrorKind};

/// Up to this size, a read from the page cache costs less than a hop to another thread and back.
const INLINE_READ: u64 = 1 << 20;
const WHOLE_FILE_CHUNK: u64 = 8 << 20;

#[derive(Debug)]
pub(super) struct LocalStore;

/// A file's device and inode numbers.
pub(super) type Inode = (u64, u64);

pub(super) fn inode(file: &Metadata) -> Inode {
    (file.dev(), file.ino())
}

pub(super) fn disk_path(path: &Path) -> PathBuf {
    ["/", path.as_ref()].concat().into()
}

pub(super) fn store_path(path: &DiskPath) -> crate::error::Result<Path> {
    path.to_str().and_then(|text| Path::parse(text).ok()).ok_or_else(|| {
        ErrorKind::InvalidName
            .error(format!("the path {path:?} has a control character or is not valid UTF-8"))
    })
}

pub(super) fn e_tag(file: &Metadata) -> String {
    let nanoseconds =
        |seconds: i64, rest: i64| seconds.wrapping_mul(1_000_000_000).wrapping_add(rest);
    let modified = nanoseconds(file.mtime(), file.mtime_nsec());
    format!(
        "{:x}-{:x}-{modified:x}-{:x}",
        file.ino(),
        file.len(),
        nanoseconds(file.ctime(), file.ctime_nsec())
    )
}

pub(super) fn describe(location: Path, file: &Metadata) -> ObjectMeta {
    let last_modified =
        DateTime::from_timestamp(file.mtime(), file.mtime_nsec() as u32).unwrap_or_default();
    ObjectMeta {
        location,
        last_modified,
        size: file.len(),
        e_tag: Some(e_tag(file)),
        version: None,
    }
}

pub(super) fn is_missing(error: &io::Error) -> bool {
    matches!(error.kind(), IoKind::NotFound | IoKind::NotADirectory)
}

pub(super) fn disk_error(action: &str, path: &DiskPath, error: &io::Error) -> Error {
    let kind = match error.kind() {
        IoKind::StorageFull | IoKind::QuotaExceeded | IoKind::FileTooLarge => ErrorKind::DiskFull,
        IoKind::PermissionDenied | IoKind::ReadOnlyFilesystem => ErrorKind::InsufficientPrivilege,
        IoKind::NotFound => ErrorKind::UndefinedFile,
        IoKind::InvalidFilename => ErrorKind::InvalidName,
        _ => ErrorKind::IoError,
    };
    let failure = kind.error(format!("could not {action} \"{}\": {error}", path.display()));
    if kind == ErrorKind::DiskFull {
        failure.with_hint("Free some disk space and try again.")
    } else {
        failure
    }
}

fn generic(error: Error) -> object_store::Error {
    object_store::Error::Generic { store: "local", source: Box::new(error) }
}

pub(super) fn store_error(action: &str, path: &DiskPath, error: io::Error) -> object_store::Error {
    let shown = path.display().to_string();
    match error.kind() {
        IoKind::AlreadyExists => {
            object_store::Error::AlreadyExists { path: shown, source: error.into() }
        }
        _ if is_missing(&error) && action != "write" => {
            object_store::Error::NotFound { path: shown, source: error.into() }
        }
        _ => generic(disk_error(action, path, &error)),
    }
}

/// Runs disk work off the async threads.
pub(super) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    match tokio::runtime::Handle::try_current() {
        Ok(runtime) => runtime.spawn_blocking(work).await?,
        Err(_) => work(),
    }
}

pub(super) fn open(path: &DiskPath) -> io::Result<File> {
    // Without NONBLOCK, opening a named pipe would wait for ever.
    Ok(rustix::fs::open(path, OFlags::RDONLY | OFlags::CLOEXEC | OFlags::NONBLOCK, Mode::empty())?
        .into())
}

pub(super) fn read_range(file: &File, range: &Range<u64>) -> io::Result<Bytes> {
    let length = range.end.saturating_sub(range.start) as usize;
    // The range may come from a damaged footer, so a large one is checked before memory is set
    // aside for it.
    if length as u64 > INLINE_READ && range.end > file.metadata()?.len() {
        return Err(IoKind::UnexpectedEof.into());
    }
    let mut bytes = Vec::with_capacity(length);
    while bytes.len() < length {
        let offset = range.start + bytes.len() as u64;
        match rustix::io::pread(file, rustix::buffer::spare_capacity(&mut bytes), offset) {
            Ok(0) => return Err(IoKind::UnexpectedEof.into()),
            Ok(_) | Err(rustix::io::Errno::INTR) => {}
            Err(error) => return Err(error.into()),
        }
    }
    bytes.truncate(length);
    Ok(bytes.into())
}

/// Reads a range, then checks that the file is still the one described: another program may write
/// in place.
async fn read_unchanged(
    file: Arc<File>,
    meta: ObjectMeta,
    range: Range<u64>,
    pinned: bool,
) -> Result<Bytes> {
    let inline = range.end - range.start <= INLINE_READ;
    let read = move || {
        let bytes = read_range(&file, &range);
        if pinned && file.metadata().ok().map(|now| e_tag(&now)) != meta.e_tag {
            let source = "the file changed while it was read".into();
            return Err(object_store::Error::Precondition {
                path: meta.location.to_string(),
                source,
            });
        }
        bytes.map_err(|error| store_error("read", &disk_path(&meta.location), error))
    };
    if inline { read() } else { blocking(read).await }
}

/// Lists one folder, without the files up to `offset`. Links to folders are not followed.
fn list_folder(folder: &Path, offset: &Path) -> Result<ListResult> {
    let offset = disk_path(offset);
    let disk = disk_path(folder);
    let mut listed = ListResult { common_prefixes: Vec::new(), objects: Vec::new() };
    let entries = match fs::read_dir(&disk) {
        Err(error) if is_missing(&error) => return Ok(listed),
        entries => entries.map_err(|error| store_error("list", &disk, error))?,
    };
    let is_skipped = |entry: &fs::DirEntry| {
        entry.path().as_os_str() <= offset.as_os_str()
            && entry.file_type().is_ok_and(|kind| !kind.is_dir())
    };
    for entry in entries.filter(|entry| !entry.as_ref().is_ok_and(is_skipped)) {
        let (path, found) = match entry.and_then(|entry| Ok((entry.path(), entry.metadata()?))) {
            Err(error) if is_missing(&error) => continue,
            entry => entry.map_err(|error| store_error("list", &disk, error))?,
        };
        let path = store_path(&path).map_err(generic)?;
        if found.is_dir() {
            listed.common_prefixes.push(path)
        } else {
            listed.objects.push(describe(path, &found))
        }
    }
    listed.common_prefixes.sort_unstable();
    Ok(listed)
}

#[async_trait]
impl ObjectStore for LocalStore {
    async fn put_opts(
        &self,
        location: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        let replace = match options.mode {
            PutMode::Overwrite => true,
            PutMode::Create => false,
            PutMode::Update(_) => {
                return Err(object_store::Error::NotSupported {
                    source: "conditional updates of local files".into(),
                });
            }
        };
        let target = disk_path(location);
        blocking(move || {
            let staged = StagedFile::create(target)?;
            staged.write_at(&payload, 0)?;
            staged.publish(replace)
        })
        .await
    }

    async fn put_multipart_opts(
        &self,
        location: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        let target = disk_path(location);
        Ok(Box::new(Upload::new(blocking(move || StagedFile::create(target)).await?)))
    }

    async fn get_opts(&self, location: &Path, options: GetOptions) -> Result<GetResult> {
        let disk = disk_path(location);
        let opened = open(&disk).and_then(|file| match file.metadata()? {
            found if found.is_file() => Ok((Arc::new(file), describe(location.clone(), &found))),
            _ => Err(IoKind::NotFound.into()),
        });
        let (file, meta) = opened.map_err(|error| store_error("read", &disk, error))?;
        options.check_preconditions(&meta)?;
        let (range, chunk) = match &options.range {
            _ if options.head => (0..0, 1),
            None => (0..meta.size, WHOLE_FILE_CHUNK),
            Some(range) => {
                let outside = |error| store_error("read", &disk, io::Error::other(error));
                (range.as_range(meta.size).map_err(outside)?, meta.size.max(1))
            }
        };
        let described = meta.clone();
        let end = range.end;
        let pinned = options.if_match.is_some();
        let chunks = stream::iter(range.clone().step_by(chunk as usize)).then(move |start| {
            read_unchanged(file.clone(), described.clone(), start..end.min(start + chunk), pinned)
        });
        Ok(GetResult {
            payload: GetResultPayload::Stream(chunks.boxed()),
            meta,
            range,
            attributes: Default::default(),
        })
    }

    async fn get_ranges(&self, location: &Path, ranges: &[Range<u64>]) -> Result<Vec<Bytes>> {
        let disk = disk_path(location);
        let read = move |ranges: &[Range<u64>]| {
            let bytes = open(&disk)
                .and_then(|file| ranges.iter().map(|range| read_range(&file, range)).collect());
            bytes.map_err(|error| store_error("read", &disk, error))
        };
        if ranges.iter().fold(0, |sum: u64, r| sum.saturating_add(r.end.saturating_sub(r.start)))
            <= INLINE_READ
        {
            return read(ranges);
        }
        let ranges = ranges.to_vec();
        blocking(move || read(&ranges)).await
    }

    fn delete_stream(
        &self,
        locations: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let delete = |location: Path| {
            let disk = disk_path(&location);
            blocking(move || {
                fs::remove_file(&disk)
                    .map(|()| location)
                    .map_err(|e| store_error("delete", &disk, e))
            })
        };
        locations.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.list_with_offset(prefix, &Path::default())
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        offset: &Path,
    ) -> BoxStream<'static, Result<ObjectMeta>> {
        let offset = offset.clone();
        let mut folders = vec![prefix.cloned().unwrap_or_default()];
        let walk = blocking(move || {
            let mut files = Vec::new();
            while let Some(folder) = folders.pop() {
                let listed = list_folder(&folder, &offset)?;
                folders.extend(listed.common_prefixes);
                files.extend(listed.objects);
            }
            files.sort_unstable_by(|a, b| a.location.cmp(&b.location));
            Ok(stream::iter(files).map(Ok))
        });
        stream::once(walk).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        let folder = prefix.cloned().unwrap_or_default();
        blocking(move || list_folder(&folder, &Path::default())).await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        let source = disk_path(from);
        let target = disk_path(to);
        blocking(move || {
            let mut file = open(&source).map_err(|error| store_error("read", &source, error))?;
            let staged = StagedFile::create(target)?;
            staged.copy_from(&mut file)?;
            staged.publish(options.mode == CopyMode::Overwrite).map(drop)
        })
        .await
    }
}

impl std::fmt::Display for LocalStore {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("the local disk")
    }
}
