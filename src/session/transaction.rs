//! Transactions, savepoints, and the settings that they scope.
//!
//! Each write commits by itself. So a rollback restores settings and closes cursors, and if it
//! would have to undo a write, it ends with an error that says so.

use std::sync::Arc;

use super::Session;
use super::read_only::SoFar;
use super::settings::{MODES, READ_ONLY, Settings};
use crate::error::{Error, ErrorKind, Result};
use crate::syntax;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum TransactionStatus {
    #[default]
    Idle,
    Open,
    Failed,
}

pub struct Transaction {
    failed: bool,
    /// In microseconds.
    started: i64,
    /// The settings that outlast it: those in force, less what SET LOCAL did.
    lasting: Arc<Settings>,
    start: Mark,
    savepoints: Vec<(String, Mark)>,
}

/// A point to roll back to.
#[derive(Clone)]
struct Mark {
    settings: Arc<Settings>,
    lasting: Arc<Settings>,
    writes: u64,
    cursors: Vec<String>,
}

fn write_stays() -> Error {
    ErrorKind::FeatureNotSupported
        .error("cannot roll back a write: each write commits by itself, so it stays")
        .with_hint("Undo it with a statement of its own, such as DROP TABLE.")
}

impl Session {
    pub(crate) fn status(&self) -> TransactionStatus {
        match &self.transaction {
            None => TransactionStatus::Idle,
            Some(transaction) if transaction.failed => TransactionStatus::Failed,
            Some(_) => TransactionStatus::Open,
        }
    }

    /// To call for every error that the client is told of, whatever its source: it fails an open
    /// transaction.
    pub(crate) fn fail(&mut self) {
        if let Some(transaction) = &mut self.transaction {
            transaction.failed = true;
        }
    }

    /// Refuses what may not run in a failed transaction.
    pub(super) fn admit(&self, command: &syntax::Command) -> Result<()> {
        use syntax::Command::{Empty, Transaction};
        use syntax::Transaction::{Commit, Rollback, RollbackTo};
        match command {
            Empty | Transaction(Commit { .. } | Rollback { .. } | RollbackTo(_)) => Ok(()),
            _ if self.status() != TransactionStatus::Failed => Ok(()),
            _ => Err(ErrorKind::InFailedSqlTransaction.error(
                "current transaction is aborted, commands ignored until end of transaction block",
            )),
        }
    }

    /// What `now()` gives, in microseconds.
    pub(super) fn now(&self) -> i64 {
        self.transaction.as_ref().map_or_else(
            || chrono::Utc::now().timestamp_micros(),
            |transaction| transaction.started,
        )
    }

    fn mark(&self) -> Mark {
        let lasting = self
            .transaction
            .as_ref()
            .map_or(&self.settings, |transaction| &transaction.lasting)
            .clone();
        Mark {
            settings: self.settings.clone(),
            lasting,
            writes: self.backend.writes(),
            cursors: self.cursors.keys().cloned().collect(),
        }
    }

    fn restore(&mut self, mark: &Mark) -> Result<()> {
        self.settings = mark.settings.clone();
        self.cursors.retain(|name, _| mark.cursors.contains(name));
        if self.backend.writes() == mark.writes { Ok(()) } else { Err(write_stays()) }
    }

    fn begin(&mut self) {
        let (started, lasting) = (self.now(), self.settings.clone());
        self.transaction = Some(Transaction {
            failed: false,
            started,
            lasting,
            start: self.mark(),
            savepoints: Vec::new(),
        });
    }

    fn end(&mut self, commit: bool, chain: bool) -> Result<&'static str> {
        self.so_far = SoFar::default();
        let Some(transaction) = self.transaction.take() else {
            self.notices().warn("there is no transaction in progress");
            return Ok(if commit { "COMMIT" } else { "ROLLBACK" });
        };
        self.cursors.retain(|_, cursor| cursor.hold);
        let commit = commit && !transaction.failed;
        let ended = self.settings.clone();
        if commit {
            self.settings = transaction.lasting;
        } else {
            self.restore(&transaction.start)?;
        }
        if chain {
            self.begin();
            self.settings = self.settings.with_modes_of(&ended);
        }
        Ok(if commit { "COMMIT" } else { "ROLLBACK" })
    }

    /// Runs a statement of transaction control, and gives its tag.
    pub(super) fn control(&mut self, statement: &syntax::Transaction) -> Result<&'static str> {
        use syntax::Transaction::*;
        let name = match statement {
            Begin { tag, modes } => {
                match self.transaction {
                    Some(_) => self.notices().warn("there is already a transaction in progress"),
                    None => self.begin(),
                }
                // The transaction takes in the statements that came before it in the same text.
                if self.so_far.read_only {
                    self.set(READ_ONLY, Some("on"), true)?;
                }
                return modes
                    .iter()
                    .try_for_each(|(name, value)| self.set(name, value.as_deref(), true))
                    .map(|()| *tag);
            }
            Commit { chain } => return self.end(true, *chain),
            Rollback { chain } => return self.end(false, *chain),
            Savepoint(name) | Release(name) | RollbackTo(name) => name,
        };
        let here = self.mark();
        let outside = || {
            ErrorKind::NoActiveSqlTransaction
                .error("savepoints can only be used in transaction blocks")
        };
        let transaction = self.transaction.as_mut().ok_or_else(outside)?;
        if let Savepoint(_) = statement {
            transaction.savepoints.push((name.clone(), here));
            return Ok("SAVEPOINT");
        }
        let missing = || {
            ErrorKind::InvalidSavepointSpecification
                .error(format!("savepoint \"{name}\" does not exist"))
        };
        let position =
            transaction.savepoints.iter().rposition(|(own, _)| own == name).ok_or_else(missing)?;
        if let Release(_) = statement {
            // A mode that was set inside a savepoint ends with it.
            let before = &transaction.savepoints[position].1.settings;
            self.settings = self.settings.with_modes_of(before);
            transaction.savepoints.truncate(position);
            return Ok("RELEASE");
        }
        transaction.savepoints.truncate(position + 1);
        let mark = transaction.savepoints[position].1.clone();
        (transaction.failed, transaction.lasting) = (false, mark.lasting.clone());
        self.restore(&mark).map(|()| "ROLLBACK")
    }

    /// Sets a setting, or with no value resets it. A `local` change ends with the transaction.
    pub(super) fn set(&mut self, name: &str, value: Option<&str>, local: bool) -> Result<()> {
        let initial = || {
            self.initial.show(name, &self.lake.state).map(|(_, value)| value).unwrap_or_default()
        };
        let value = value.map_or_else(initial, str::to_owned);
        let changed = |settings: &Settings| {
            let mut settings = settings.clone();
            settings.set(name, &value, &self.lake.state).map(|()| Arc::new(settings))
        };
        let is_mode = MODES.iter().any(|mode| mode.eq_ignore_ascii_case(name));
        let mut current = changed(&self.settings)?;
        match &mut self.transaction {
            Some(transaction) if !is_mode => {
                if !local {
                    transaction.lasting = changed(&transaction.lasting)?;
                }
                // A new default is for the transactions to come.
                current = current.with_modes_of(&self.settings);
            }
            None if local || is_mode => current = self.settings.clone(),
            _ => {}
        }
        if name.eq_ignore_ascii_case(READ_ONLY) {
            self.change_read_only(&value)?;
        }
        self.settings = current;
        Ok(())
    }

    /// Resets all but the modes of a transaction that is open.
    pub(super) fn reset_all(&mut self) {
        self.settings = match &mut self.transaction {
            Some(transaction) => {
                transaction.lasting = self.initial.clone();
                self.initial.with_modes_of(&self.settings)
            }
            None => self.initial.clone(),
        };
    }

    pub(super) fn has_savepoints(&self) -> bool {
        self.transaction.as_ref().is_some_and(|transaction| !transaction.savepoints.is_empty())
    }
}
