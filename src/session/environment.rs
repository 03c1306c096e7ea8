//! What the system catalogs learn from a session.

use std::sync::Arc;

use datafusion::arrow::datatypes::Schema;
use futures::future::BoxFuture;

use super::indexing::Indexing;
use super::{Backend, Session, inspect};
use crate::binder::Parameters;
use crate::error::{ErrorKind, Result};
use crate::pg_catalog::{Activity, Environment, IndexSummary, RelationInfo, Role};
use crate::source::Relation;

impl Session {
    /// A read-only user may watch and stop only its own sessions.
    fn oversees(&self, other: &Backend) -> bool {
        !self.backend.login.read_only || other.login.user == self.backend.login.user
    }
}

impl Environment for Session {
    fn user(&self) -> &str {
        &self.backend.login.user
    }

    fn database(&self) -> &str {
        &self.backend.login.database
    }

    fn pid(&self) -> i32 {
        self.backend.pid()
    }

    fn version(&self) -> String {
        crate::binder::version()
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
        let shown = backends.iter().map(|backend| match self.oversees(backend) {
            true => backend.activity(),
            false => Activity {
                query: "<insufficient privilege>".to_owned(),
                client_address: None,
                ..backend.activity()
            },
        });
        shown.collect()
    }

    fn signal_backend(&self, pid: i32, terminate: bool) -> Result<bool> {
        match self.lake.backend(pid) {
            None => {
                self.notices().warn(format!("PID {pid} is not a PostgreSQL backend process"));
                return Ok(false);
            }
            Some(other) if !self.oversees(&other) => {
                return Err(ErrorKind::InsufficientPrivilege
                    .error("a read-only user may stop only its own statements"));
            }
            Some(other) if terminate => other.terminate(),
            Some(other) => other.cancel(),
        }
        Ok(true)
    }

    fn relations(&self) -> BoxFuture<'_, Result<Vec<RelationInfo>>> {
        Box::pin(async move {
            let (catalog, mut relations) = (self.lake.sources.catalog().await?, Vec::new());
            let blank = |schema, name: &str| RelationInfo {
                schema,
                name: name.to_owned(),
                view: None,
                location: None,
                columns: Arc::new(Schema::empty()),
                size_bytes: 0,
            };
            for relation in catalog.relations() {
                let mut info = blank("public", relation.name());
                match relation {
                    Relation::Table { name, source, .. } => {
                        info.location = Some(source.location.clone());
                        if let Ok(snapshot) = self.open_table(&catalog, name).await {
                            (info.columns, info.size_bytes) = (
                                snapshot.schema(),
                                snapshot.files().iter().map(|file| file.size).sum(),
                            );
                        }
                    }
                    // A view over the catalogs would ask for this list again, without end.
                    Relation::View { sql, .. } if LISTING_VIEWS.try_with(|()| ()).is_ok() => {
                        info.view = Some(sql.clone())
                    }
                    Relation::View { name, sql } => {
                        info.view = Some(sql.clone());
                        let none = Parameters::Values(Vec::new());
                        if let Ok(bound) = LISTING_VIEWS
                            .scope((), self.bind(&catalog, &none, &|binder| binder.view(name, sql)))
                            .await
                        {
                            info.columns = bound.value.schema();
                        }
                    }
                }
                relations.push(info);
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

tokio::task_local! {
    static LISTING_VIEWS: ();
}
