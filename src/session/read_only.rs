//! Who may write, and when a read-only transaction may still become a writing one.
//!
//! As in PostgreSQL, READ ONLY can be lifted only before the transaction's first query and outside
//! any savepoint. Nothing that changes the session's defaults, such as RESET ALL, touches it.

use super::Session;
use super::settings::READ_ONLY;
use crate::error::{ErrorKind, Result};
use crate::syntax::{Command, Cursor};
use crate::value::parse_boolean;

/// What has happened in the current transaction. Outside BEGIN, that is the statements since the
/// session was last idle.
#[derive(Default)]
pub struct SoFar {
    pub queried: bool,
    /// Whether SET TRANSACTION READ ONLY came outside BEGIN, where no setting keeps it.
    pub read_only: bool,
}

impl Session {
    pub(super) fn check_writable(&self) -> Result<()> {
        let login = &self.backend.login;
        let refusal = if login.read_only {
            format!("user \"{}\" is read-only, and this statement writes", login.user)
        } else if self.is_read_only() {
            "cannot write in a read-only transaction".to_owned()
        } else {
            return Ok(());
        };
        Err(ErrorKind::ReadOnlySqlTransaction.error(refusal))
    }

    /// Every statement counts as a query but those that only steer the session.
    pub(super) fn note_statement(&mut self, command: &Command) {
        self.so_far.queried |= !matches!(
            command,
            Command::Empty
                | Command::Setting(_)
                | Command::Transaction(_)
                | Command::Cursor(Cursor::Fetch { .. })
                | Command::Nothing(_)
        );
    }

    /// To call before `transaction_read_only` takes a value. Refuses one that comes too late.
    pub(super) fn change_read_only(&mut self, value: &str) -> Result<()> {
        let read_only = parse_boolean(value) == Some(true);
        let lifts = self.is_read_only() && !read_only;
        if lifts && self.has_savepoints() {
            return Err(ErrorKind::ActiveSqlTransaction
                .error("a read-only transaction cannot become read-write inside a savepoint"));
        }
        if lifts && self.so_far.queried {
            return Err(ErrorKind::ActiveSqlTransaction
                .error("transaction read-write mode must be set before any query"));
        }
        self.so_far.read_only = read_only && self.transaction.is_none();
        Ok(())
    }

    fn is_read_only(&self) -> bool {
        self.so_far.read_only || self.settings.value(READ_ONLY) == "on"
    }
}
