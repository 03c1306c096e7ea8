//! Connections to workers, from the server and from other workers: the token, the version and TLS.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use datafusion::arrow::array::RecordBatch;
use datafusion::common::Result as DataFusionResult;
use datafusion::execution::TaskContext;
use datafusion::physical_plan::metrics::ExecutionPlanMetricsSet;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use datafusion_distributed::{
    ChannelResolver, CoordinatorToWorkerMsg, ExecuteTaskRequest, GetWorkerInfoRequest,
    GetWorkerInfoResponse, SetPlanRequest, WorkerChannel, WorkerToCoordinatorMsg,
};
use futures::stream::BoxStream;
use http::{HeaderMap, HeaderValue};
use parking_lot::Mutex;
use ring::digest::{SHA256, digest};
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tonic::Status;
use tonic::metadata::MetadataMap;
use tonic::transport::{Certificate, Channel, ClientTlsConfig, Endpoint};
use tower::ServiceExt;
use url::Url;

use super::ClusterOptions;
use crate::error::{Error, ErrorKind, Result};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const VERSION_HEADER: &str = "hyperspace-version";
const TOKEN_HEADER: &str = "hyperspace-token";
/// A peer that is pinged this often, and takes this long to answer, counts as lost.
pub const PING_EVERY: Duration = Duration::from_secs(10);
pub const PING_TIMEOUT: Duration = Duration::from_secs(30);
/// Partitions that nobody reads yet must not use up the window of the connection that they share
/// with the others.
const STREAM_WINDOW: u32 = 1 << 20;
const CONNECTION_WINDOW: u32 = i32::MAX as u32;

#[derive(Clone)]
pub struct Links {
    /// A hash of the token, since not every text fits a header.
    proof: HeaderValue,
    tls: Option<ClientTlsConfig>,
    channels: Arc<Mutex<HashMap<Url, Channel>>>,
}

impl Links {
    pub fn new(options: &ClusterOptions) -> Result<Self> {
        let token = options.token.as_ref().ok_or_else(|| {
            ErrorKind::ConfigFileError
                .error("HYPERSPACE_CLUSTER_TOKEN is not set")
                .with_hint("Set it to the same secret for the server and for every worker.")
        })?;
        let mut proof = HeaderValue::try_from(STANDARD.encode(digest(&SHA256, token.as_bytes())))
            .map_err(|error| ErrorKind::Internal.error(error.to_string()))?;
        proof.set_sensitive(true);
        let authority = options.authority.as_deref().map(read_certificates).transpose()?;
        let tls =
            authority.map(|pem| ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)));
        Ok(Self { proof, tls, channels: Arc::default() })
    }

    /// Checks a request that has reached a worker.
    pub fn admit(&self, headers: &MetadataMap) -> Result<(), Status> {
        // Hashes are compared, so that the time this takes tells nothing of the token.
        let shown = headers.get(TOKEN_HEADER).map_or(&[][..], |proof| proof.as_encoded_bytes());
        if digest(&SHA256, shown).as_ref() != digest(&SHA256, self.proof.as_bytes()).as_ref() {
            return Err(Status::unauthenticated("it has another HYPERSPACE_CLUSTER_TOKEN"));
        }
        match headers
            .get(VERSION_HEADER)
            .and_then(|version| version.to_str().ok())
            .unwrap_or("unknown")
        {
            VERSION => Ok(()),
            other => Err(Status::failed_precondition(format!(
                "it is version {VERSION}, and the server is {other}"
            ))),
        }
    }

    /// Where the worker at `HOST:PORT` is reached.
    pub fn url(&self, address: &str) -> Result<Url> {
        let has_port =
            address.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok());
        let url = Url::parse(&format!(
            "{}://{address}",
            if self.tls.is_some() { "https" } else { "http" }
        ))
        .ok();
        url.filter(|_| has_port && !address.contains(['/', '@', '?', '#'])).ok_or_else(|| {
            ErrorKind::ConfigFileError
                .error(format!("\"{address}\" is not the address of a worker"))
                .with_hint("--workers takes HOST:PORT, separated by commas.")
        })
    }

    /// It connects at its first call, and again after a connection is lost.
    pub fn client(&self, url: &Url) -> Result<Box<dyn WorkerChannel>> {
        let mut channels = self.channels.lock();
        let channel = match channels.get(url) {
            Some(channel) => channel.clone(),
            None => {
                let endpoint = self
                    .endpoint(url)
                    .map_err(|error| ErrorKind::ConnectionFailure.error(reason(&error)))?;
                channels.entry(url.clone()).or_insert(endpoint.connect_lazy()).clone()
            }
        };
        let proof = self.proof.clone();
        let introduced =
            channel.map_request(move |mut request: http::Request<tonic::body::Body>| {
                request.headers_mut().insert(TOKEN_HEADER, proof.clone());
                request.headers_mut().insert(VERSION_HEADER, HeaderValue::from_static(VERSION));
                request
            });
        Ok(Box::new(StreamPerPartition(create_worker_client(BoxCloneSyncChannel::new(introduced)))))
    }

    fn endpoint(&self, url: &Url) -> Result<Endpoint, tonic::transport::Error> {
        let endpoint = Endpoint::from_shared(url.to_string())?
            .connect_timeout(PING_EVERY)
            .http2_keep_alive_interval(PING_EVERY)
            .keep_alive_timeout(PING_TIMEOUT)
            .initial_stream_window_size(STREAM_WINDOW)
            .initial_connection_window_size(CONNECTION_WINDOW);
        match &self.tls {
            Some(tls) => endpoint.tls_config(tls.clone()),
            None => Ok(endpoint),
        }
    }
}

pub fn unusable_file(path: &Path, reason: impl std::fmt::Display) -> Error {
    ErrorKind::ConfigFileError.error(format!("cannot use {} for TLS: {reason}", path.display()))
}

pub fn read_certificates(path: &Path) -> Result<Vec<u8>> {
    let pem = std::fs::read(path).map_err(|error| unusable_file(path, error))?;
    CertificateDer::from_pem_slice(&pem)
        .map_err(|_| unusable_file(path, "it holds no PEM certificate"))?;
    Ok(pem)
}

/// The innermost cause, which is the one in plain words.
pub fn reason(error: &(dyn std::error::Error + 'static)) -> String {
    let innermost =
        std::iter::successors(Some(error), |&cause| cause.source()).last().unwrap_or(error);
    innermost
        .downcast_ref::<Status>()
        .map_or_else(|| innermost.to_string(), |status| status.message().to_owned())
}

#[async_trait]
impl ChannelResolver for Links {
    async fn get_worker_client_for_url(
        &self,
        url: &Url,
    ) -> DataFusionResult<Box<dyn WorkerChannel>> {
        Ok(self.client(url)?)
    }
}

/// The library sends all partitions of a task down one stream, into one buffer. A merge of key
/// ranges reads one partition to its end first, and would wait forever behind the others' rows. So
/// each is asked for by itself.
struct StreamPerPartition(Box<dyn WorkerChannel>);

#[async_trait]
impl WorkerChannel for StreamPerPartition {
    async fn coordinator_channel(
        &mut self,
        headers: HeaderMap,
        request: SetPlanRequest,
        messages: BoxStream<'static, CoordinatorToWorkerMsg>,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> DataFusionResult<BoxStream<'static, DataFusionResult<WorkerToCoordinatorMsg>>> {
        self.0.coordinator_channel(headers, request, messages, metrics, context).await
    }

    async fn execute_task(
        &mut self,
        headers: HeaderMap,
        request: ExecuteTaskRequest,
        metrics: ExecutionPlanMetricsSet,
        context: &Arc<TaskContext>,
    ) -> DataFusionResult<Vec<BoxStream<'static, DataFusionResult<RecordBatch>>>> {
        let mut streams = Vec::new();
        for partition in request.target_partition_start..request.target_partition_end {
            let one = ExecuteTaskRequest {
                task_key: request.task_key,
                target_partition_start: partition,
                target_partition_end: partition + 1,
                producer_head: request.producer_head.clone(),
            };
            streams
                .extend(self.0.execute_task(headers.clone(), one, metrics.clone(), context).await?);
        }
        Ok(streams)
    }

    async fn get_worker_info(
        &mut self,
        request: GetWorkerInfoRequest,
    ) -> DataFusionResult<GetWorkerInfoResponse> {
        self.0.get_worker_info(request).await
    }
}
