//! The server's own files, such as its users file and TLS key, which SQL can neither read nor
//! replace.
//!
//! Such a file is known both by its real path and by its inode. The path still holds after the file
//! has been replaced or removed, and the inode gives a hard link away.

use std::fs::{self, Metadata};
use std::path::{Path, PathBuf};

use parking_lot::RwLock;

use super::lake::real_path;
use super::local::{Inode, inode};

/// How the name of a secret file's next version begins, while it is being written.
pub const SECRET_DRAFT: &str = ".hyperspace-secret-";

/// The secret files, by the absolute paths under which the server opens them.
#[derive(Debug, Default)]
pub(super) struct Secrets(RwLock<Vec<PathBuf>>);

/// Where the secret files are at one moment. A link on the way to one may lead elsewhere later.
pub(super) struct Located {
    paths: Vec<PathBuf>,
    inodes: Vec<Inode>,
}

impl Secrets {
    pub fn add(&self, path: PathBuf) {
        self.0.write().push(path);
    }

    pub fn locate(&self) -> Located {
        let named = self.0.read();
        let paths = named.iter().map(|path| real_path(path).unwrap_or_else(|_| path.clone()));
        let files = named.iter().filter_map(|path| fs::metadata(path).ok());
        Located { paths: paths.collect(), inodes: files.map(|file| inode(&file)).collect() }
    }
}

impl Located {
    /// Whether the file that was `found` at a real path is secret.
    pub fn include(&self, real: &Path, found: &Metadata) -> bool {
        self.include_name(real) || self.inodes.contains(&inode(found))
    }

    /// Whether a real path is that of a secret file, or would be if a file were written there.
    pub fn include_path(&self, real: &Path) -> bool {
        let is_linked = || fs::metadata(real).is_ok_and(|found| self.include(real, &found));
        self.include_name(real) || (!self.inodes.is_empty() && is_linked())
    }

    fn include_name(&self, real: &Path) -> bool {
        let name = real.file_name().unwrap_or_default().as_encoded_bytes();
        name.starts_with(SECRET_DRAFT.as_bytes()) || self.paths.iter().any(|path| path == real)
    }
}
