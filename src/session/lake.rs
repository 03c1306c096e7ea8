//! An open lake: what all its sessions share.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};

use datafusion::execution::SessionState;
use parking_lot::Mutex;
use tokio::sync::Semaphore;

use super::indexing::Indexing;
use super::lookups::Lookups;
use super::settings::Settings;
use super::{Backend, Login, Role, Session, defaults};
use crate::error::Result;
use crate::notice::Notices;
use crate::source::Sources;
use crate::storage::{Storage, StorageOptions, StoreWrapper};

/// So many frugal plans fit into the memory limit together.
pub(super) const FRUGAL_AT_ONCE: usize = 2;

/// How to open a lake. Start from [`LakeOptions::new`].
#[derive(Clone)]
#[non_exhaustive]
pub struct LakeOptions {
    /// The folder of data files, where relative paths start.
    pub path: PathBuf,
    /// Where the catalog and the indexes live. By default, `.hyperspace` in the lake.
    pub system_path: Option<String>,
    /// Further paths or URLs that SQL may use.
    pub allow: Vec<String>,
    /// Lets SQL use any path that the process can.
    pub unconfined: bool,
    /// Bytes for all queries, builds and caches. By default, 70% of the machine or container.
    pub memory_limit: Option<usize>,
    /// How many parts a query is split into. By default, one for each core.
    pub threads: Option<usize>,
    /// Lets the S3 client ask the cloud's metadata service for credentials.
    pub instance_credentials: bool,
    #[cfg(feature = "cluster")]
    pub(crate) cluster: crate::cluster::ClusterOptions,
    #[doc(hidden)]
    pub wrap_store: Option<StoreWrapper>,
}

impl LakeOptions {
    /// The defaults for the lake at `path`.
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            system_path: None,
            allow: Vec::new(),
            unconfined: false,
            memory_limit: None,
            threads: None,
            instance_credentials: false,
            #[cfg(feature = "cluster")]
            cluster: Default::default(),
            wrap_store: None,
        }
    }
}

/// An open lake. Clones share it. All work runs on the caller's Tokio runtime.
#[derive(Clone)]
pub struct Lake(pub(super) Arc<Shared>);

pub(super) struct Shared {
    /// Never changed, and never copied but for a session that changes one of DataFusion's settings.
    pub state: SessionState,
    pub sources: Arc<Sources>,
    pub indexing: Arc<Indexing>,
    pub lookups: Lookups,
    pub roles: Mutex<Vec<Role>>,
    pub backends: Mutex<Backends>,
    /// Statements that start again for want of memory take turns.
    pub frugal_turns: Arc<Semaphore>,
}

#[derive(Default)]
pub(super) struct Backends {
    last_pid: i32,
    pub live: BTreeMap<i32, Weak<Backend>>,
}

impl Lake {
    /// Opens a lake. Nothing is written until a statement does so.
    pub async fn open(options: LakeOptions) -> Result<Self> {
        let state = defaults::session_state(&options)?;
        #[cfg(feature = "cluster")]
        let cluster = options.cluster.clone();
        let LakeOptions {
            path: lake,
            system_path,
            allow,
            unconfined,
            instance_credentials,
            wrap_store: wrap,
            ..
        } = options;
        let options =
            StorageOptions { lake, system_path, allow, unconfined, instance_credentials, wrap };
        let storage = Storage::open(options, state.runtime_env().clone()).await?;
        let sources = Sources::new(storage.clone(), state.runtime_env().clone());
        let indexing = Indexing::new(storage, sources.clone(), state.clone());
        #[cfg(feature = "cluster")]
        indexing.use_workers(&cluster)?;
        #[cfg(feature = "cluster")]
        cluster.authority.iter().try_for_each(|file| sources.keep_secret(file))?;
        let (lookups, roles, backends) = Default::default();
        let frugal_turns = Arc::new(Semaphore::new(FRUGAL_AT_ONCE));
        Ok(Self(Arc::new(Shared {
            state,
            sources,
            indexing,
            lookups,
            roles,
            backends,
            frugal_turns,
        })))
    }

    /// A session that may write, with the default settings.
    pub fn session(&self) -> Session {
        let (user, database) = ("hyperspace".to_owned(), "hyperspace".to_owned());
        let login = Login {
            user,
            database,
            read_only: false,
            client_address: None,
            parameters: Vec::new(),
            notices: Notices::discard(),
        };
        let settings = Settings::for_user(&login.user, false);
        self.admit(login, settings)
    }

    /// Cheap. Fails if a startup parameter has a bad value.
    pub(crate) fn connect(&self, login: Login) -> Result<Session> {
        let mut settings = Settings::for_user(&login.user, login.read_only);
        settings.apply_startup(&login.parameters, &self.0.state)?;
        Ok(self.admit(login, settings))
    }

    fn admit(&self, login: Login, settings: Settings) -> Session {
        let mut backends = self.0.backends.lock();
        backends.last_pid = backends.last_pid % i32::MAX + 1;
        let backend = Arc::new(Backend::new(backends.last_pid, login));
        backends.live.insert(backend.pid(), Arc::downgrade(&backend));
        Session::new(self.0.clone(), backend, settings)
    }

    /// Makes this lake's memory limit that of the whole process.
    pub(crate) fn limit_the_process(&self) {
        let pool = &self.0.state.runtime_env().memory_pool;
        crate::heap::set_limit(crate::frugal::limit_of(pool.as_ref()));
    }

    /// Puts a file of the server's own out of SQL's reach.
    pub(crate) fn keep_secret(&self, file: &Path) -> Result<()> {
        self.0.sources.keep_secret(file)
    }

    /// The users that the system catalogs list.
    pub(crate) fn set_roles(&self, roles: Vec<Role>) {
        *self.0.roles.lock() = roles;
    }

    /// The handle of a live session.
    pub(crate) fn backend(&self, pid: i32) -> Option<Arc<Backend>> {
        self.0.backend(pid)
    }

    /// What a worker on this lake works with.
    #[cfg(feature = "cluster")]
    pub(crate) fn worker_state(&self) -> crate::cluster::WorkerState {
        self.0.indexing.worker_state()
    }

    /// Keeps indexes with `refresh_every` fresh, until the future is dropped.
    pub async fn maintain(&self) {
        self.0.indexing.clone().maintain().await;
    }

    /// Saves what is only in memory. Call it before the process exits.
    pub async fn close(&self) {
        self.0.indexing.close().await;
    }
}

impl Shared {
    pub fn backend(&self, pid: i32) -> Option<Arc<Backend>> {
        self.backends.lock().live.get(&pid)?.upgrade()
    }
}
