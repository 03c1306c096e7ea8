//! Accepts connections and, when told to stop, drains them.
//!
//! Whatever is wrong with the options is found before the port opens. With no password, only
//! loopback is served.

use std::collections::HashMap;
use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::runtime::{self, Handle};
use tokio::sync::{Semaphore, oneshot};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::auth::Accounts;
use super::tls::Tls;
use super::{connection, login, wire};
use crate::error::{ErrorKind, Result};
use crate::session::{Lake, STACK_SIZE};

pub const DEFAULT_MAX_CONNECTIONS: usize = 500;
/// Room beyond the limit for sockets that are logging in, being refused or asking for a cancel.
const SPARE_SOCKETS: usize = 256;
/// How long running statements may take to finish at shutdown. Docker kills after ten seconds.
const DRAIN_TIME: Duration = Duration::from_secs(7);
const ABORT_TIME: Duration = Duration::from_secs(2);

/// How to serve a lake. Start from [`ServerOptions::new`].
#[derive(Clone)]
#[non_exhaustive]
pub struct ServerOptions {
    /// `HOST:PORT`. Port 0 picks a free one.
    pub listen: String,
    /// A file made by `hyperspace user add`. It is read at each login.
    pub users_file: Option<PathBuf>,
    /// The name and password of one user, who may write.
    pub user: Option<(String, String)>,
    /// The PEM files of the certificate and its key. TLS is then offered, and required off
    /// loopback.
    pub tls: Option<(PathBuf, PathBuf)>,
    /// How many clients may be logged in at once.
    pub max_connections: usize,
}

impl ServerOptions {
    /// No passwords and no TLS, which is allowed on loopback only.
    pub fn new(listen: impl Into<String>) -> Self {
        Self {
            listen: listen.into(),
            users_file: None,
            user: None,
            tls: None,
            max_connections: DEFAULT_MAX_CONNECTIONS,
        }
    }
}

/// What all connections of a server share.
pub(super) struct Shared {
    pub lake: Lake,
    pub runtime: Handle,
    pub accounts: Option<Accounts>,
    pub tls: Option<Tls>,
    pub max_connections: usize,
    pub seats: Semaphore,
    /// The secret that a cancel request must show, by process identifier.
    pub cancel_keys: Mutex<HashMap<i32, i32>>,
    /// Connections close once they are idle.
    pub draining: CancellationToken,
    /// Connections close now.
    pub aborting: CancellationToken,
    connections: TaskTracker,
}

/// A server of the PostgreSQL protocol whose port is open.
pub struct Server {
    listener: TcpListener,
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Server {
    /// Opens the port. Queries will run on the caller's Tokio runtime.
    pub async fn bind(lake: Lake, options: ServerOptions) -> Result<Self> {
        let cannot_listen = |error: std::io::Error| {
            let error = ErrorKind::ConfigFileError
                .error(format!("cannot listen on {}: {error}", options.listen));
            error.with_hint("Give --listen a free HOST:PORT. Port 0 picks one.")
        };
        let tls_files = options.tls.iter().flat_map(|(certificate, key)| [certificate, key]);
        options.users_file.iter().chain(tls_files).try_for_each(|file| lake.keep_secret(file))?;
        let accounts = Accounts::new(options.users_file, options.user)?;
        let tls =
            options.tls.map(|(certificate, key)| Tls::load(&certificate, &key)).transpose()?;
        let addresses: Vec<_> =
            tokio::net::lookup_host(&options.listen).await.map_err(cannot_listen)?.collect();
        if accounts.is_none() && !addresses.iter().all(is_loopback) {
            let message = format!("refusing to listen on {} with no password", options.listen);
            let hint = "Pass --users FILE, or set HYPERSPACE_USER and HYPERSPACE_PASSWORD, or listen on loopback.";
            return Err(ErrorKind::ConfigFileError.error(message).with_hint(hint));
        }
        let listener = tokio::net::TcpListener::bind(&addresses[..])
            .await
            .map_err(cannot_listen)?
            .into_std()?;
        let max_connections = options.max_connections.min(Semaphore::MAX_PERMITS);
        let shared = Shared {
            lake,
            runtime: Handle::current(),
            accounts,
            tls,
            max_connections,
            seats: Semaphore::new(max_connections),
            cancel_keys: Mutex::default(),
            draining: CancellationToken::new(),
            aborting: CancellationToken::new(),
            connections: TaskTracker::new(),
        };
        Ok(Self { address: listener.local_addr()?, listener, shared: Arc::new(shared) })
    }

    /// The address that clients connect to.
    pub fn local_addr(&self) -> SocketAddr {
        self.address
    }

    /// Serves, and keeps indexes fresh, until `shutdown` ends. Running statements then get a few
    /// seconds to finish, and the lake is closed. Dropping the future closes every connection at
    /// once.
    pub async fn run(self, shutdown: impl Future<Output = ()>) -> Result<()> {
        let Self { listener, shared, .. } = self;
        let _stop_when_dropped =
            [&shared.draining, &shared.aborting].map(|token| token.clone().drop_guard());
        let (report, mut outcome) = oneshot::channel();
        let supervised = shared.clone();
        // A thread and a runtime of its own, which no query can keep busy.
        std::thread::Builder::new().name("accept".into()).spawn(move || {
            match runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(async {
                    let _ = report.send(supervise(listener, &supervised).await);
                    // Connections take their timers from this runtime.
                    supervised.connections.wait().await;
                }),
                Err(error) => drop(report.send(Err(error))),
            }
        })?;
        let maintenance = async {
            shared.lake.maintain().await;
            std::future::pending().await
        };
        tokio::select! {
            // Before a shutdown, that thread ends only if it could not start.
            failure = &mut outcome => return Ok(failure.map_err(std::io::Error::other)??),
            () = maintenance => {}
            () = shutdown => {}
        }
        tracing::info!("shutting down");
        shared.draining.cancel();
        let _ = outcome.await;
        shared.lake.close().await;
        Ok(())
    }
}

pub(super) fn is_loopback(address: &SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

/// Accepts until it is time to drain, and then drains.
async fn supervise(listener: TcpListener, shared: &Arc<Shared>) -> std::io::Result<()> {
    shared.connections.close();
    shared
        .draining
        .run_until_cancelled(accept(tokio::net::TcpListener::from_std(listener)?, shared))
        .await;
    if timeout(DRAIN_TIME, shared.connections.wait()).await.is_err() {
        tracing::warn!(
            connections = shared.connections.len(),
            "stopping the statements that still run"
        );
        shared.aborting.cancel();
        let _ = timeout(ABORT_TIME, shared.connections.wait()).await;
    }
    Ok(())
}

async fn accept(listener: tokio::net::TcpListener, shared: &Arc<Shared>) {
    loop {
        if let Err(error) =
            listener.accept().await.and_then(|(tcp, peer)| admit(tcp.into_std()?, peer, shared))
        {
            // The usual cause is a lack of descriptors or threads, which only time mends.
            tracing::warn!(%error, "cannot accept a connection");
            sleep(Duration::from_millis(100)).await;
        }
    }
}

fn admit(mut tcp: TcpStream, peer: SocketAddr, shared: &Arc<Shared>) -> std::io::Result<()> {
    if shared.connections.len() > shared.max_connections + SPARE_SOCKETS {
        // There is no thread to spare for a proper greeting, and a fresh socket takes so short a
        // message at once.
        let _ = tcp.write_all(&wire::fatal_message(&login::too_many_clients(shared)));
        return Ok(());
    }
    let (shared, token, clock) = (shared.clone(), shared.connections.token(), Handle::current());
    let thread = std::thread::Builder::new().name("connection".into()).stack_size(STACK_SIZE);
    thread.spawn(move || {
        connection::serve(tcp, peer, &shared, &clock);
        drop((shared, token));
    })?;
    Ok(())
}
