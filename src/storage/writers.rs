//! Tells whether a program has a local file open for writing.
//!
//! Nothing in a file says that it is finished, and a program that writes through a buffer may leave
//! half a line on disk for hours. Linux lists open files under `/proc`, for the processes that the
//! server's user may look at. Elsewhere no writer is ever found.

use std::collections::HashMap;
use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use tokio::sync::OnceCell;

use super::Location;

/// The mode bit of a descriptor's link which says that it is open for writing.
const WRITABLE: u32 = 0o200;

/// The open files at one moment, looked up when they are first asked for.
#[derive(Default)]
pub struct Writers(OnceCell<HashMap<PathBuf, Vec<PathBuf>>>);

impl Writers {
    pub async fn include(&self, file: &Location) -> bool {
        let Some(real) = file.local_path().and_then(|path| path.canonicalize().ok()) else {
            return false;
        };
        let look = || async { tokio::task::spawn_blocking(descriptors).await.unwrap_or_default() };
        let mut links = self.0.get_or_init(look).await.get(&real).into_iter().flatten();
        links.any(|link| fs::symlink_metadata(link).is_ok_and(|link| link.mode() & WRITABLE != 0))
    }
}

/// For each open file, the links of its descriptors. No file is touched, so none can hang this.
fn descriptors() -> HashMap<PathBuf, Vec<PathBuf>> {
    let mut links: HashMap<_, Vec<_>> = HashMap::new();
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    let is_process = |entry: &fs::DirEntry| {
        entry.file_name().as_encoded_bytes().first().is_some_and(u8::is_ascii_digit)
    };
    for process in processes.filter(is_process) {
        for link in fs::read_dir(process.path().join("fd")).into_iter().flatten().flatten() {
            if let Some(target) = fs::read_link(link.path()).ok().filter(|to| to.is_absolute()) {
                links.entry(target).or_default().push(link.path());
            }
        }
    }
    links
}
