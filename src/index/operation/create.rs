//! CREATE INDEX.

use std::sync::Arc;

use chrono::Utc;
use datafusion::arrow::array::RecordBatch;
use futures::FutureExt;

use super::refresh::rebuild;
use super::runner::conflict;
use super::{Caller, Operation};
use crate::error::{ErrorKind, Result};
use crate::index::build::Job;
use crate::index::entry::{Entry, Packed, Recorded, State};
use crate::index::{BoundDefinition, Definition, Indexes};
use crate::source::Snapshot;
use crate::storage::Commit;
use crate::value::quote_identifier;

impl Indexes {
    /// Tells whether it made the index.
    pub async fn create(
        self: &Arc<Self>,
        caller: &Caller,
        definition: Definition,
        snapshot: Arc<dyn Snapshot>,
        if_not_exists: bool,
    ) -> Result<bool> {
        let name = definition.name.clone();
        let Some(base) = self.number_to_follow(caller, &name, if_not_exists).await? else {
            return Ok(false);
        };
        let layout = self.layout(&definition.kind)?;
        let bound = BoundDefinition::bind(&definition, &*snapshot, &caller.state, self.bind_key)?;
        layout.format(&definition, &bound.schema, &bound.key_columns)?;
        let blank = Entry {
            commit_id: String::new(),
            index_id: uuid::Uuid::new_v4().to_string(),
            state: State::Active,
            definition,
            source: snapshot.definition().latest(),
            root: snapshot.root().to_owned(),
            columns: Vec::new(),
            row_schema: Packed(RecordBatch::new_empty(bound.schema.clone())),
            key_columns: Vec::new(),
            files: Vec::new(),
            next_file_id: 0,
            runs: Vec::new(),
            recorded: Recorded::default(),
            created_at: Utc::now(),
            refreshed_at: Utc::now(),
        };
        let this = self.clone();
        let owner = caller.clone();
        let work = move |operation: Arc<Operation>| {
            async move {
                let name = operation.index.clone();
                let job = Job::new(owner.state.clone(), operation, &this.location(&name));
                let entry = rebuild(&job, layout, blank, snapshot, bound).await;
                if this.conclude(&job, base, entry).await? == Commit::Committed {
                    return Ok(true);
                }
                match this.number_to_follow(&owner, &name, if_not_exists).await? {
                    Some(_) => Err(conflict(&name)),
                    None => Ok(false),
                }
            }
            .boxed()
        };
        self.supervise(caller, &name, "CREATE", work).await
    }

    /// The log entry that a new index of this name follows, or `None` if one exists and that is
    /// fine.
    async fn number_to_follow(
        &self,
        caller: &Caller,
        name: &str,
        if_not_exists: bool,
    ) -> Result<Option<u64>> {
        let head = self.head(name).await?;
        match head.version.map(|found| found.map_or(State::Gone, |version| version.entry.state)) {
            Ok(State::Gone) => {}
            Ok(State::Deleted) => {
                caller.notices.info(format!("replacing the DELETED index \"{name}\""))
            }
            Ok(State::Active) if if_not_exists => {
                caller.notices.info(format!("index \"{name}\" already exists, skipping"));
                return Ok(None);
            }
            Ok(State::Active) => {
                return Err(ErrorKind::DuplicateTable
                    .error(format!("index \"{name}\" already exists"))
                    .with_hint(format!(
                        "Choose another name, or DROP INDEX {} first.",
                        quote_identifier(name)
                    )));
            }
            Err(error) if error.kind() == ErrorKind::IndexCorrupted => {
                caller.notices.info(format!("replacing the damaged index \"{name}\""));
            }
            Err(error) => return Err(error),
        }
        Ok(Some(head.tip.number))
    }
}
