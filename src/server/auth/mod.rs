//! Who may connect: the users file, and the SCRAM-SHA-256 exchange that checks a password without
//! seeing it.

mod scram;
mod users;

use std::path::PathBuf;

pub(crate) use scram::{Exchange, Verifier};
pub(crate) use users::{User, UsersFile};

use crate::error::Result;

/// The accounts of a server that requires passwords.
pub struct Accounts {
    file: Option<UsersFile>,
    single: Option<User>,
    /// Seeds the salts shown for names that do not exist.
    secret: [u8; 32],
}

impl Accounts {
    /// `None` if neither is given. A users file that cannot be read is an error now, and not at the
    /// first login.
    pub fn new(file: Option<PathBuf>, single: Option<(String, String)>) -> Result<Option<Self>> {
        if file.is_none() && single.is_none() {
            return Ok(None);
        }
        let single =
            single.map(|(name, password)| User::new(name, &password, false)).transpose()?;
        let accounts = Self { file: file.map(UsersFile::new), single, secret: rand::random() };
        accounts.all()?;
        Ok(Some(accounts))
    }

    /// Reads the file afresh, so that adding or removing a user needs no restart.
    pub fn all(&self) -> Result<Vec<User>> {
        let listed = self.file.as_ref().map(UsersFile::read).transpose()?;
        Ok(self.single.iter().cloned().chain(listed.into_iter().flatten()).collect())
    }

    /// Stands in for an unknown user, so that the exchange does not tell which names exist. No
    /// password matches it.
    pub fn decoy(&self, name: &str) -> Verifier {
        Verifier::decoy(&self.secret, name)
    }
}
