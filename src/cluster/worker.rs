//! The worker's side: a gRPC server that runs the tasks of any server with the token. It keeps
//! nothing but caches.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use datafusion::execution::SessionState;
use datafusion_distributed::{
    DistributedExt, ExecuteTaskRequest, ProducerHead, TaskKey, WorkerQueryContext,
};
use tokio::net::TcpListener;
use tonic::service::interceptor::InterceptedService;
use tonic::transport::server::TcpIncoming;
use tonic::transport::{Identity, Server, ServerTlsConfig};

use super::codec::Codec;
use super::link::{Links, PING_EVERY, PING_TIMEOUT, read_certificates, reason, unusable_file};
use super::{ClusterOptions, WorkerState};
use crate::error::{ErrorKind, Result};

const SWEEP_EVERY: Duration = Duration::from_millis(350);

/// A worker whose port is open.
pub struct Worker {
    pub address: SocketAddr,
    listener: TcpListener,
    server: Server,
    links: Links,
    local: Arc<WorkerState>,
}

impl Worker {
    /// `tls` has the PEM files of the certificate and its key.
    pub async fn bind(
        local: WorkerState,
        options: &ClusterOptions,
        listen: &str,
        tls: Option<(PathBuf, PathBuf)>,
    ) -> Result<Self> {
        let links = Links::new(options)?;
        let mut server = Server::builder()
            .http2_keepalive_interval(Some(PING_EVERY))
            .http2_keepalive_timeout(Some(PING_TIMEOUT))
            // A cancelled query resets one stream for each of its partitions, all at once.
            .http2_max_pending_accept_reset_streams(Some(1 << 16));
        if let Some((certificate, key)) = &tls {
            let secret = std::fs::read(key).map_err(|error| unusable_file(key, error))?;
            let config = ServerTlsConfig::new()
                .identity(Identity::from_pem(read_certificates(certificate)?, secret));
            server =
                server.tls_config(config).map_err(|error| unusable_file(key, reason(&error)))?;
        }
        let listener = TcpListener::bind(listen).await.map_err(|error| {
            let error =
                ErrorKind::ConfigFileError.error(format!("cannot listen on {listen}: {error}"));
            error.with_hint("Give --listen a free HOST:PORT. Port 0 picks one.")
        })?;
        let address = listener.local_addr()?;
        if tls.is_none() && !address.ip().is_loopback() {
            tracing::warn!(
                "without --tls-cert, anyone who can watch this network can read rows and act as a server"
            );
        }
        Ok(Self { address, listener, server, links, local: Arc::new(local) })
    }

    /// Serves until the future is dropped.
    pub async fn run(self) -> Result<()> {
        let Self { listener, mut server, links, local, .. } = self;
        let runtime = local.state.runtime_env().clone();
        let threads = local.state.config().target_partitions();
        let peers = links.clone();
        let sessions = move |task| std::future::ready(Ok(session(&local, &peers, task)));
        // The version is checked on every request, so the library's place for it tells the server
        // the thread count.
        let tasks = datafusion_distributed::Worker::from_session_builder(sessions)
            .with_runtime_env(runtime)
            .with_version(threads.to_string());
        let admit = move |request: tonic::Request<()>| {
            let verdict = links.admit(request.metadata());
            let peer = request.remote_addr().map(|peer| peer.to_string());
            verdict
                .inspect_err(
                    |status| tracing::warn!(peer, code = ?status.code(), "refused a request"),
                )
                .map(|()| request)
        };
        let service = InterceptedService::new(tasks.clone().into_worker_server(), admit);
        let connections = TcpIncoming::from(listener).with_nodelay(Some(true));
        tokio::select! {
            ended = server.add_service(service).serve_with_incoming(connections) => {
                ended.map_err(|error| ErrorKind::IoError.error(reason(&error)))
            }
            () = sweep(&tasks) => Ok(()),
        }
    }
}

/// The lake's own settings and functions, with what the library needs to know about the task.
fn session(local: &Arc<WorkerState>, links: &Links, mut task: WorkerQueryContext) -> SessionState {
    let mut config = task.builder.config().take().unwrap_or_default();
    let extensions = config.options().extensions.clone();
    *config.options_mut() =
        local.state.config_options().as_ref().clone().with_extensions(extensions);
    config.set_extension(local.clone());
    config.set_distributed_user_codec(Codec::default());
    config.set_distributed_channel_resolver(links.clone());
    let mut state = SessionState::clone(&local.state);
    *state.config_mut() = config;
    state
}

/// The library keeps plans in a cache that drops the ended ones only when it is next used. Until
/// then they hold their memory, and a cancelled shuffle goes on. So this keeps asking it for a task
/// that does not exist.
async fn sweep(tasks: &datafusion_distributed::Worker) {
    loop {
        let task_key = TaskKey { query_id: uuid::Uuid::nil(), stage_id: 0, task_number: 0 };
        let nothing = ExecuteTaskRequest {
            task_key,
            target_partition_start: 0,
            target_partition_end: 0,
            producer_head: ProducerHead::None,
        };
        let _ = tokio::join!(
            tokio::time::timeout(SWEEP_EVERY, tasks.execute_task(nothing)),
            tokio::time::sleep(SWEEP_EVERY)
        );
    }
}
