//! A place in a store, and the errors of reaching it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use datafusion::execution::object_store::ObjectStoreUrl;
use futures::TryStreamExt;
use object_store::path::{Path, PathPart};
use object_store::{ObjectStore, ObjectStoreExt};
use tokio::sync::OnceCell;

use crate::error::{Error, ErrorKind, Result};

/// The local disk, or one bucket.
#[derive(Debug)]
pub(super) struct Volume {
    pub store: Arc<dyn ObjectStore>,
    pub url: ObjectStoreUrl,
    pub is_local: bool,
    /// Set once the store has been seen to refuse a second create of one name.
    pub creates_exclusively: OnceCell<()>,
}

/// A place in a store. A write through `store()` is durable, folder included, once it returns; a
/// dropped or failed multipart upload leaves nothing. Small local reads run inline, with no hop to
/// another thread. `Display` gives the absolute path or URL.
#[derive(Debug, Clone)]
pub struct Location {
    pub(super) volume: Arc<Volume>,
    pub(super) path: Path,
}

impl Location {
    pub fn store(&self) -> &Arc<dyn ObjectStore> {
        &self.volume.store
    }

    /// The URL under which `store()` is registered with DataFusion.
    pub fn store_url(&self) -> &ObjectStoreUrl {
        &self.volume.url
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The path in the file system, for a place on a local disk.
    pub fn local_path(&self) -> Option<PathBuf> {
        self.volume.is_local.then(|| super::local::disk_path(&self.path))
    }

    /// The place at a relative path below this one.
    pub fn join(&self, relative: &str) -> Location {
        // A name is kept as it is. Only what cannot be a name, such as `..`, is escaped.
        let parts = relative.split('/').filter(|part| !part.is_empty());
        let parts =
            parts.map(|part| PathPart::parse(part).unwrap_or_else(|_| PathPart::from(part)));
        self.at(self.path.parts().chain(parts).collect())
    }

    /// The folder that holds this place. The root of a store is its own.
    pub fn parent(&self) -> Location {
        let mut parts: Vec<_> = self.path.parts().collect();
        parts.pop();
        self.at(parts.into_iter().collect())
    }

    /// Another place in the same store.
    pub fn at(&self, path: Path) -> Location {
        Location { volume: self.volume.clone(), path }
    }

    /// The relative path from this place to one at or below it, by whole segments.
    pub fn relative<'a>(&self, inner: &'a Location) -> Option<&'a str> {
        if self.volume.url != inner.volume.url {
            return None;
        }
        self.below(&inner.path)
    }

    pub(super) fn below<'a>(&self, path: &'a Path) -> Option<&'a str> {
        let rest = path.as_ref().strip_prefix(self.path.as_ref())?;
        if rest.is_empty() || self.path.is_root() { Some(rest) } else { rest.strip_prefix('/') }
    }

    /// The names of the folders directly below. None if this place does not exist.
    pub async fn folders(&self) -> Result<Vec<String>> {
        let listed = self
            .store()
            .list_with_delimiter(Some(&self.path))
            .await
            .map_err(|e| self.failure("list", e))?;
        Ok(listed
            .common_prefixes
            .iter()
            .filter_map(|folder| folder.filename().map(str::to_owned))
            .collect())
    }

    /// Every file below, by relative path, with its size. Half-written leftovers of a crash are
    /// included.
    pub async fn files(&self) -> Result<Vec<(String, u64)>> {
        let listed: Vec<_> = self
            .store()
            .list(Some(&self.path))
            .try_collect()
            .await
            .map_err(|e| self.failure("list", e))?;
        Ok(listed
            .iter()
            .filter_map(|file| Some((self.below(&file.location)?.to_owned(), file.size)))
            .collect())
    }

    /// Deletes the file, and is content if it is already gone.
    pub async fn delete(&self) -> Result<()> {
        match self.store().delete(&self.path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(self.failure("delete", error)),
        }
    }

    pub async fn is_file(&self) -> Result<bool> {
        match self.store().head(&self.path).await {
            Ok(_) => Ok(true),
            Err(object_store::Error::NotFound { .. }) => Ok(false),
            Err(error) => Err(self.failure("read", error)),
        }
    }

    /// In a bucket, whether any object is to be seen below. Credentials that may only write see none.
    pub async fn is_folder(&self) -> Result<bool> {
        if let Some(path) = self.local_path() {
            return Ok(path.is_dir());
        }
        let mut listed = self.store().list(Some(&self.path));
        match listed.try_next().await {
            Ok(first) => Ok(first.is_some()),
            Err(object_store::Error::PermissionDenied { .. }) => Ok(false),
            Err(error) => Err(self.failure("list", error)),
        }
    }

    /// Makes the folder if it is absent. Buckets have no folders to make.
    pub async fn create_folder(&self) -> Result<()> {
        let Some(path) = self.local_path() else { return Ok(()) };
        let create = move || {
            super::local_write::create_folder(&path)
                .map_err(|error| super::local::store_error("write", &path, error))
        };
        super::local::blocking(create).await.map_err(|error| self.failure("write", error))
    }

    /// A store's error as a client should see it. `action` is a verb, such as "read".
    pub fn failure(&self, action: &str, error: object_store::Error) -> Error {
        use object_store::Error::*;
        let (kind, cause) = match &error {
            Generic { source, .. } => match source.downcast_ref::<Error>() {
                Some(ours) => return ours.clone(),
                None => (ErrorKind::IoError, source.to_string()),
            },
            NotFound { .. } => (ErrorKind::UndefinedFile, "no such file or folder".to_owned()),
            AlreadyExists { .. } => (ErrorKind::DuplicateFile, "it already exists".to_owned()),
            PermissionDenied { source, .. } | Unauthenticated { source, .. } => {
                (ErrorKind::InsufficientPrivilege, source.to_string())
            }
            _ => (ErrorKind::IoError, error.to_string()),
        };
        kind.error(format!("could not {action} \"{self}\": {cause}"))
    }
}

impl PartialEq for Location {
    fn eq(&self, other: &Self) -> bool {
        self.volume.url == other.volume.url && self.path == other.path
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let origin = if self.volume.is_local { "/" } else { self.volume.url.as_str() };
        write!(f, "{origin}{}", self.path)
    }
}
