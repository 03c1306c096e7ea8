//! Finds and removes what killed processes have left on the local disk: files that were still being
//! written, and those of a COPY that was cut short.
//!
//! A live writer holds a lock, on its file or on its folder, which the system frees when it dies.

use std::collections::VecDeque;
use std::fs::{self, File};
use std::path::{Path, PathBuf};

use super::Claim;
use super::names::{Mark, is_partition_path, is_staged};
use crate::error::{ErrorKind, Result};
use crate::source::Sources;
use crate::source::pending::is_marker;
use crate::storage::remove_if_abandoned;

/// What a look into one folder leaves to be done.
#[derive(Default)]
struct Found {
    folders: Vec<PathBuf>,
    markers: Vec<PathBuf>,
}

impl Sources {
    /// Looks into up to `most_folders` of the system path, the lake and the `--allow` places, the
    /// shallowest first. It follows no link, and enters no hidden folder.
    pub async fn remove_leftovers(&self, most_folders: usize) {
        let mut folders = VecDeque::from(self.storage.local_roots());
        for _ in 0..most_folders {
            let Some(folder) = folders.pop_front() else { return };
            let found = tokio::task::spawn_blocking(move || clear(&folder)).await;
            let found = found.unwrap_or_default();
            folders.extend(found.folders);
            for marker in found.markers {
                if let Err(error) = self.finish_copy(&marker).await {
                    tracing::debug!("could not clear up after a COPY: {error}");
                }
            }
        }
    }

    /// Deletes the exported files that an abandoned marker hides, and then the marker, unless it
    /// still hides others. Queries see the same rows throughout.
    async fn finish_copy(&self, marker: &Path) -> Result<()> {
        let Some(folder) = marker.parent() else { return Ok(()) };
        let lock = File::open(folder)?;
        if lock.try_lock().is_err() {
            return Ok(());
        }
        let hidden: Vec<String> = serde_json::from_slice(&tokio::fs::read(marker).await?)
            .map_err(|error| ErrorKind::DataCorrupted.error(error.to_string()))?;

        for path in &hidden {
            let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
            if is_partition_path(folders)
                && Mark::of_name(name) == Some(Mark::NoTable)
                && let Some(file) =
                    Claim::loose(&self.storage, &folder.join(path).to_string_lossy())?
            {
                file.delete().await?;
            }
        }
        if hidden.iter().all(|path| matches!(folder.join(path).try_exists(), Ok(false))) {
            fs::remove_file(marker)?;
        }
        Ok(())
    }
}

/// Removes a folder's abandoned writes. What cannot be read or removed is passed over.
fn clear(folder: &Path) -> Found {
    let mut found = Found::default();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name();
        let (Some(name), Ok(kind)) = (name.to_str(), entry.file_type()) else { continue };
        if kind.is_dir() && !name.starts_with('.') {
            found.folders.push(entry.path());
        } else if kind.is_file() && is_marker(name) {
            found.markers.push(entry.path());
        } else if kind.is_file()
            && is_staged(name)
            && let Err(error) = remove_if_abandoned(&entry.path())
        {
            tracing::debug!("could not remove {:?}: {error}", entry.path());
        }
    }
    found
}
