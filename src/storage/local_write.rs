//! Durable writes to the local disk: a file appears whole or not at all, and survives a power cut
//! once it has. One that replaces another keeps that one's mode.

use std::fs::{self, File, Metadata, Permissions, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use object_store::{MultipartUpload, PutPayload, PutResult, Result, UploadPart};
use tempfile::NamedTempFile;

use super::local::{blocking, e_tag, store_error};

/// Read, write and execute for the owner, the group and others.
const ACCESS_BITS: u32 = 0o777;

/// How the names of staged files begin whose writers lock them, as the first release did not.
const LOCKED_PREFIX: &str = ".hyperspace-locked-";
/// Where no lock can tell, a staged file is abandoned once nothing was added for this long.
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);

/// A file under a hidden name beside its target, locked while its writer lives. Dropping it removes
/// it.
#[derive(Debug)]
pub(super) struct StagedFile {
    file: NamedTempFile,
    target: PathBuf,
}

impl StagedFile {
    pub fn create(target: PathBuf) -> Result<Self> {
        let folder = folder_of(&target);
        // While it is written, the file is no more open to others than the one that it will replace.
        let mode = fs::metadata(&target).map_or(0o666, |old| old.mode() & ACCESS_BITS);
        let mut builder = tempfile::Builder::new();
        builder
            .prefix(LOCKED_PREFIX)
            .suffix(".tmp")
            .rand_bytes(12)
            .permissions(Permissions::from_mode(mode));
        let attempt = || -> io::Result<NamedTempFile> {
            create_folder(folder)?;
            let file = builder.tempfile_in(folder)?;
            // Some file systems have no locks.
            let _ = file.as_file().lock();
            file.path().symlink_metadata().map(|_| file)
        };
        // Another process may remove the folder while it is still empty, or the file before it is
        // locked.
        let file = attempt()
            .or_else(|_| attempt())
            .map_err(|error| store_error("write", &target, error))?;
        Ok(Self { file, target })
    }

    pub fn write_at(&self, payload: &PutPayload, mut offset: u64) -> Result<()> {
        for bytes in payload {
            self.file
                .as_file()
                .write_all_at(bytes, offset)
                .map_err(|e| store_error("write", &self.target, e))?;
            offset += bytes.len() as u64;
        }
        Ok(())
    }

    pub fn copy_from(&self, source: &mut File) -> Result<()> {
        io::copy(source, &mut self.file.as_file())
            .map(drop)
            .map_err(|e| store_error("write", &self.target, e))
    }

    /// Gives the file its name. Without `replace`, exactly one of several writers succeeds.
    pub fn publish(self, replace: bool) -> Result<PutResult> {
        let Self { file, target } = self;
        let publish = || {
            if replace && let Ok(old) = fs::metadata(&target) {
                take_over_access(file.as_file(), &old)?;
            }
            file.as_file().sync_all()?;
            let file =
                if replace { file.persist(&target) } else { file.persist_noclobber(&target) }?;
            sync_folder(folder_of(&target))?;
            Ok(PutResult { e_tag: Some(e_tag(&file.metadata()?)), version: None })
        };
        publish().map_err(|error| store_error("write", &target, error))
    }
}

/// Removes a staged file if its writer has died.
pub fn remove_if_abandoned(staged: &Path) -> io::Result<()> {
    let file = super::local::open(staged)?;
    let name = staged.file_name().unwrap_or_default().to_string_lossy();
    let is_abandoned = match file.try_lock_shared() {
        Err(TryLockError::WouldBlock) => false,
        Ok(()) if name.starts_with(LOCKED_PREFIX) => true,
        _ => file.metadata()?.modified()?.elapsed().is_ok_and(|pause| pause > LONGEST_PAUSE),
    };
    if is_abandoned { fs::remove_file(staged) } else { Ok(()) }
}

fn folder_of(path: &Path) -> &Path {
    path.parent().unwrap_or(path)
}

fn sync_folder(folder: &Path) -> io::Result<()> {
    match File::open(folder)?.sync_all() {
        // Some network file systems cannot sync a folder, and need not.
        Err(error)
            if matches!(error.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported) =>
        {
            Ok(())
        }
        synced => synced,
    }
}

pub(super) fn create_folder(folder: &Path) -> io::Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    create_folder(folder_of(folder))?;
    match fs::create_dir(folder) {
        Err(error) if error.kind() != io::ErrorKind::AlreadyExists => Err(error),
        Err(_) if !folder.is_dir() => Err(io::ErrorKind::NotADirectory.into()),
        _ => sync_folder(folder_of(folder)),
    }
}

/// Gives a file the mode of the `old` one that it replaces, and its owner and group as far as the
/// process may.
pub fn take_over_access(file: &File, old: &Metadata) -> io::Result<()> {
    // Only root can give a file away, while others can still choose among their own groups.
    if fchown(file, Some(old.uid()), Some(old.gid())).is_err() {
        let _ = fchown(file, None, Some(old.gid()));
    }
    if file.metadata()?.mode() & ACCESS_BITS == old.mode() & ACCESS_BITS {
        // A file system with one mode for all files refuses to set even that one.
        return Ok(());
    }
    file.set_permissions(Permissions::from_mode(old.mode() & ACCESS_BITS))
}

/// A staged file that is written in parts.
#[derive(Debug)]
pub(super) struct Upload {
    staged: Option<Arc<StagedFile>>,
    length: u64,
}

impl Upload {
    pub fn new(staged: StagedFile) -> Self {
        Self { staged: Some(Arc::new(staged)), length: 0 }
    }
}

fn misuse() -> object_store::Error {
    object_store::Error::Generic {
        store: "local",
        source: "the upload has ended, or has parts in flight".into(),
    }
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        let staged = self.staged.clone();
        let offset = self.length;
        self.length += data.content_length() as u64;
        Box::pin(blocking(move || staged.ok_or_else(misuse)?.write_at(&data, offset)))
    }

    async fn complete(&mut self) -> Result<PutResult> {
        let staged = self.staged.take().and_then(Arc::into_inner).ok_or_else(misuse)?;
        blocking(move || staged.publish(true)).await
    }

    async fn abort(&mut self) -> Result<()> {
        self.staged = None;
        Ok(())
    }
}
