//! The users file: names, SCRAM verifiers and rights, as JSON. It never holds a password.
//!
//! A change replaces the whole file at once, and keeps its mode, which at first lets only its owner
//! read it. Changes made together all take effect.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Verifier;
use crate::error::{Error, ErrorKind, Result};
use crate::storage::{SECRET_DRAFT, take_over_access};

const FORMAT_VERSION: u64 = 1;

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    pub name: String,
    pub verifier: Verifier,
    pub read_only: bool,
}

impl User {
    pub fn new(name: String, password: &str, read_only: bool) -> Result<Self> {
        if name.is_empty() || name.contains(char::is_control) {
            return Err(ErrorKind::InvalidName
                .error("a user name cannot be empty or hold control characters"));
        }
        if password.is_empty() {
            return Err(ErrorKind::InvalidPassword.error("the password cannot be empty"));
        }
        Ok(Self { name, verifier: Verifier::new(password), read_only })
    }
}

#[derive(Serialize, Deserialize)]
struct Contents {
    format_version: u64,
    users: Vec<User>,
}

pub struct UsersFile {
    path: PathBuf,
}

impl UsersFile {
    pub fn new(path: PathBuf) -> Self {
        Self { path }
    }

    pub fn read(&self) -> Result<Vec<User>> {
        let bytes = std::fs::read(&self.path).map_err(|error| {
            let hint =
                format!("`hyperspace user add NAME --users {}` makes one.", self.path.display());
            self.failure("read", error).with_hint(hint)
        })?;
        if bytes.is_empty() {
            return Ok(Vec::new());
        }
        let json: serde_json::Value =
            serde_json::from_slice(&bytes).map_err(|error| self.failure("read", error))?;
        if let Some(version) =
            json["format_version"].as_u64().filter(|version| *version > FORMAT_VERSION)
        {
            let reason =
                format!("its format version is {version}, and this release knows {FORMAT_VERSION}");
            return Err(self.failure("read", reason).with_hint("Upgrade hyperspace."));
        }
        // The parser's own message could quote a verifier.
        let contents = Contents::deserialize(json)
            .map_err(|_| self.failure("read", "it is not a users file"))?;
        Ok(contents.users)
    }

    /// Adds the user, or replaces the one of that name. Tells whether it replaced one.
    pub fn add(&self, user: User) -> Result<bool> {
        let mut replaced = false;
        self.change(|users| {
            replaced = users.extract_if(.., |other| other.name == user.name).count() > 0;
            users.push(user);
            Ok(())
        })?;
        Ok(replaced)
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        self.change(|users| match users.extract_if(.., |user| user.name == name).count() {
            0 => Err(ErrorKind::UndefinedObject.error(format!("user \"{name}\" does not exist"))),
            _ => Ok(()),
        })
    }

    fn change(&self, edit: impl FnOnce(&mut Vec<User>) -> Result<()>) -> Result<()> {
        // Through a link, it is the file that is replaced and not the link.
        let path = self.path.canonicalize().unwrap_or_else(|_| self.path.clone());
        let parent =
            path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        // The lock is on the folder, since the file itself is replaced.
        let folder = File::open(parent).and_then(|folder| folder.lock().map(|()| folder));
        let folder = folder.map_err(|error| self.failure("write", error))?;
        let mut users = if path.exists() { self.read()? } else { Vec::new() };
        edit(&mut users)?;
        let write = || -> std::io::Result<()> {
            // A temporary file is created with mode 0600.
            let mut file = tempfile::NamedTempFile::with_prefix_in(SECRET_DRAFT, parent)?;
            // An empty file only holds the place, and its mode was not chosen for secrets.
            if let Some(old) = path.metadata().ok().filter(|old| old.len() > 0) {
                take_over_access(file.as_file(), &old)?;
            }
            serde_json::to_writer_pretty(
                &mut file,
                &Contents { format_version: FORMAT_VERSION, users },
            )?;
            file.write_all(b"\n")?;
            file.as_file().sync_all()?;
            file.persist(&path)?;
            folder.sync_all()
        };
        write().map_err(|error| self.failure("write", error))
    }

    fn failure(&self, action: &str, reason: impl std::fmt::Display) -> Error {
        ErrorKind::ConfigFileError
            .error(format!("cannot {action} the users file {}: {reason}", self.path.display()))
    }
}
