//! What the system catalogs learn from a session.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use datafusion::execution::SessionState;
use futures::future::{BoxFuture, join_all};

use super::indexing::Indexing;
use super::lake::Shared;
use super::settings::Settings;
use super::{Backend, Session, inspect};
use crate::binder::{Binder, Parameters, SessionSettings};
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::{Activity, Environment, IndexSummary, LiveSession, RelationInfo, Role};
use crate::source::{Catalog, Relation};

/// How many tables' files are listed at a time.
const LISTINGS_AT_ONCE: usize = 16;

/// A read-only user may watch and stop only its own sessions.
fn oversees(own: &Backend, other: &Backend) -> bool {
    !own.login.read_only || other.login.user == own.login.user
}

/// What a running query keeps of its session.
struct Handle {
    lake: Arc<Shared>,
    backend: Arc<Backend>,
    settings: Arc<Settings>,
}

impl LiveSession for Handle {
    fn setting(&self, name: &str) -> Result<String> {
        self.settings.setting(name, self.settings.state.as_deref().unwrap_or(&self.lake.state))
    }

    fn signal_backend(&self, pid: i32, terminate: bool) -> Result<bool> {
        match self.lake.backend(pid) {
            None => {
                let message = format!("PID {pid} is not a PostgreSQL backend process");
                self.backend.login.notices.warn(message);
                return Ok(false);
            }
            Some(other) if !oversees(&self.backend, &other) => {
                return Err(ErrorKind::InsufficientPrivilege
                    .error("a read-only user may stop only its own statements"));
            }
            Some(other) if terminate => other.terminate(),
            Some(other) => other.cancel(),
        }
        Ok(true)
    }
}

impl Session {
    /// A table or view whose files cannot be read just now has no columns.
    async fn relation_info(
        &self,
        catalog: &Catalog,
        relation: &Relation,
        with_files: bool,
    ) -> RelationInfo {
        let mut info = blank("public", relation.name());
        match relation {
            Relation::Table { name, source, .. } => {
                info.location = Some(source.location.clone());
                if with_files && let Ok(snapshot) = self.open_table(catalog, name).await {
                    info.columns = snapshot.declared_schema();
                    info.size_bytes = snapshot.files().iter().map(|file| file.size).sum();
                }
            }
            Relation::View { name, sql, made_in } => {
                info.view = Some(sql.clone());
                // It is only described, so a view over the catalogs does not ask for this list.
                let described = Parameters::Types(Vec::new());
                let view = |binder: &mut Binder| {
                    let rows = binder.view(name, sql, made_in.as_ref())?;
                    binder.for_output(rows)
                };
                if with_files && let Ok(bound) = self.bind(catalog, &described, &view).await {
                    info.columns = bound.value.schema();
                }
            }
        }
        info
    }
}

fn blank(schema: &'static str, name: &str) -> RelationInfo {
    RelationInfo {
        schema,
        name: name.to_owned(),
        view: None,
        location: None,
        columns: Arc::new(Schema::empty()),
        size_bytes: 0,
    }
}

impl Environment for Session {
    fn user(&self) -> &str {
        &self.backend.login.user
    }

    fn database(&self) -> &str {
        &self.backend.login.database
    }

    fn library(&self) -> &SessionState {
        self.state()
    }

    fn settings(&self) -> Vec<(String, String)> {
        self.settings.all()
    }

    fn roles(&self) -> Vec<Role> {
        let (login, known) = (&self.backend.login, self.lake.roles.lock());
        let others = known
            .iter()
            .filter(|role| role.name != login.user)
            .map(|role| (&role.name, role.read_only));
        others
            .chain([(&login.user, login.read_only)])
            .map(|(name, read_only)| Role { name: name.clone(), read_only })
            .collect()
    }

    fn activity(&self) -> Vec<Activity> {
        let backends: Vec<_> = self
            .lake
            .backends
            .lock()
            .live
            .values()
            .filter_map(|backend| backend.upgrade())
            .collect();
        let shown = backends.iter().map(|backend| match oversees(&self.backend, backend) {
            true => backend.activity(),
            false => Activity {
                query: "<insufficient privilege>".to_owned(),
                client_address: None,
                ..backend.activity()
            },
        });
        shown.collect()
    }

    fn live_session(&self) -> Arc<dyn LiveSession> {
        Arc::new(Handle {
            lake: self.lake.clone(),
            backend: self.backend.clone(),
            settings: self.settings.clone(),
        })
    }

    fn relations(&self, with_files: bool) -> BoxFuture<'_, Result<Vec<RelationInfo>>> {
        Box::pin(async move {
            let catalog = self.lake.sources.catalog().await?;
            let mut relations = Vec::new();
            for group in catalog.relations().chunks(LISTINGS_AT_ONCE) {
                let mut listings = Vec::new();
                for relation in group {
                    listings.push(self.relation_info(&catalog, relation, with_files));
                }
                relations.extend(join_all(listings).await);
            }
            for (name, columns) in
                Indexing::views().into_iter().chain([("tables", inspect::tables_schema())])
            {
                relations.push(RelationInfo {
                    view: Some(String::new()),
                    columns,
                    ..blank("hyperspace", name)
                });
            }
            Ok(relations)
        })
    }

    fn indexes(&self) -> BoxFuture<'_, Result<Vec<IndexSummary>>> {
        Box::pin(async move { self.lake.indexing.summaries().await })
    }
}
