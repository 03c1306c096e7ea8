//! Markers, by which a COPY of several files shows all at once.
//!
//! A marker is a hidden file in the folder that lists files to pass over: first the new ones while
//! they arrive, and then the old ones while they go. [`super::ownership`] writes it. One that a crash
//! leaves goes on showing the old state or the new, and never causes another's file to be deleted.

use std::collections::HashMap;

use chrono::{DateTime, TimeDelta, Utc};
use object_store::ObjectMeta;

use super::definition::Format;
use super::ownership::is_ours;
use crate::error::{ErrorKind, Result};
use crate::notice::Notice;
use crate::storage::{Access, Listing, Location, Storage};

const PREFIX: &str = ".hyperspace-pending-";
/// A bucket lists up to 1,000 objects at one moment, of which some may be hidden ones.
const PAGE: usize = 500;
/// An older marker is taken to have been left by a crash.
const LONGEST_COPY: TimeDelta = TimeDelta::minutes(10);

/// How the names of the markers for files of a format begin.
pub(super) fn marker_prefix(format: Format) -> String {
    format!("{PREFIX}{}-", format.name())
}

pub(super) fn is_marker(name: &str) -> bool {
    name.starts_with(PREFIX)
}

fn name(file: &ObjectMeta) -> &str {
    file.location.filename().unwrap_or_default()
}

/// Takes the markers out of a listing.
pub(super) fn take_markers(listing: &mut Listing) -> Vec<ObjectMeta> {
    listing.files.extract_if(.., |file| is_marker(name(file))).collect()
}

/// Whether a listing may have caught a COPY halfway and yet lack its marker. That lies above `root`
/// if this is a partition, and may have come too late for the first page of a bucket's listing.
pub(super) fn may_lack_a_marker(root: &Location, listing: &Listing) -> bool {
    let files = &listing.files;
    let has_pages = root.local_path().is_none() && files.len() >= PAGE;
    (has_pages || (is_partition(root) && files.len() > 1)) && files.iter().map(name).any(is_ours)
}

fn is_partition(folder: &Location) -> bool {
    folder.path().filename().is_some_and(|name| name.contains('='))
}

/// The markers in the folders that `root` is a partition of, as far as those can be listed.
pub(super) async fn markers_above(root: &Location, storage: &Storage) -> Vec<ObjectMeta> {
    let mut markers = Vec::new();
    let mut folder = root.clone();
    while is_partition(&folder) {
        folder = folder.parent();
        if storage.resolve(&folder.to_string(), Access::Read).is_ok()
            && let Ok(listed) = folder.store().list_with_delimiter(Some(folder.path())).await
        {
            markers.extend(listed.objects.into_iter().filter(|file| is_marker(name(file))));
        }
    }
    markers
}

/// Takes the files that markers list out of a listing of `root`. Warns of what a crash has left.
pub(super) async fn hide(
    root: &Location,
    listing: &mut Listing,
    markers: &[ObjectMeta],
) -> Result<Option<Notice>> {
    let mut hidden = HashMap::new();
    for marker in markers {
        let file = listing.pin(root, marker);
        let folder = file.location.parent();
        let paths: Vec<String> =
            serde_json::from_slice(&file.read(0..file.size).await?).map_err(|error| {
                ErrorKind::DataCorrupted
                    .error(format!("the marker \"{}\" is damaged: {error}", file.location))
                    .with_hint("Write the folder again with OVERWRITE, or remove the marker.")
            })?;
        hidden.extend(paths.iter().map(|path| (folder.join(path).path().clone(), marker)));
    }

    let now = Utc::now();
    let mut left_by_crash = None;
    listing.files.retain(|file| {
        let marker = hidden.get(&file.location).filter(|marker| is_meant(file, marker, now));
        if marker.is_some_and(|marker| now - marker.last_modified > LONGEST_COPY) {
            left_by_crash = Some(root.at(file.location.clone()));
        }
        marker.is_none()
    });
    Ok(left_by_crash.map(|file| {
        Notice::Warning(format!(
            "passed over files such as \"{file}\", which an interrupted COPY left. OVERWRITE removes them"
        ))
    }))
}

/// Our names are never given twice, but another program may have written one of its own again.
fn is_meant(file: &ObjectMeta, marker: &ObjectMeta, now: DateTime<Utc>) -> bool {
    is_ours(name(file)) || file.last_modified <= marker.last_modified || file.last_modified > now
}
