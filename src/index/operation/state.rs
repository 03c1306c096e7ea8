//! DROP, RESTORE and ALTER INDEX: each is one log entry, and touches no data.

use super::runner::conflict;
use crate::error::{ErrorKind, Result};
use crate::index::Indexes;
use crate::index::entry::{Entry, State};
use crate::storage::Commit;
use crate::value::quote_identifier;

/// These commits are cheap, so the loser of a race tries again many times.
pub(super) const ATTEMPTS: usize = 20;

impl Indexes {
    async fn amend(&self, name: &str, change: impl Fn(&mut Entry) -> Result<()>) -> Result<()> {
        for _ in 0..ATTEMPTS {
            let base = self.get(name).await?;
            let mut entry = base.entry.clone();
            change(&mut entry)?;
            if self.commit(base.number, entry).await? == Commit::Committed {
                return Ok(());
            }
        }
        Err(conflict(name))
    }

    /// The stored name of an index that `delete` would take.
    pub async fn droppable(&self, name: &str) -> Result<String> {
        let version = self.get(name).await?;
        check_droppable(&version.entry).map(|()| version.name().to_owned())
    }

    pub async fn delete(&self, name: &str) -> Result<()> {
        self.amend(name, |entry| check_droppable(entry).map(|()| entry.state = State::Deleted))
            .await
    }

    pub async fn restore(&self, name: &str) -> Result<()> {
        self.amend(name, |entry| match std::mem::replace(&mut entry.state, State::Active) {
            State::Deleted => Ok(()),
            _ => Err(ErrorKind::ObjectNotInPrerequisiteState
                .error(format!("index \"{name}\" is already ACTIVE"))
                .with_hint("Only an index that was dropped can be restored. REFRESH INDEX brings one up to date.")),
        })
        .await
    }

    /// A new bucket count takes effect at the next REFRESH FULL.
    pub async fn alter(&self, name: &str, options: &[(String, Option<String>)]) -> Result<()> {
        self.amend(name, |entry| {
            options.iter().try_for_each(|(option, value)| {
                entry.definition.set_option(option, value.as_deref())
            })
        })
        .await
    }
}

fn check_droppable(entry: &Entry) -> Result<()> {
    if entry.state == State::Active {
        return Ok(());
    }
    let name = &entry.definition.name;
    Err(ErrorKind::ObjectNotInPrerequisiteState
        .error(format!("index \"{name}\" is already DELETED"))
        .with_hint(format!(
            "VACUUM INDEX {0} removes it for good, and RESTORE INDEX {0} brings it back.",
            quote_identifier(name)
        )))
}
