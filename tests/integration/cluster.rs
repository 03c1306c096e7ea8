//! What a worker refuses, asked for as a server would. `tests/python/test_cluster*.py` have the
//! rest.

use base64::Engine;
use datafusion_distributed::GetWorkerInfoRequest;
use datafusion_distributed::grpc::{BoxCloneSyncChannel, create_worker_client};
use ring::digest::{SHA256, digest};
use tower::ServiceExt;

use crate::harness::TestLake;
use crate::harness::cluster::{Process, TOKEN};

const VERSION: &str = env!("CARGO_PKG_VERSION");

async fn ask(worker: &Process, token: Option<&str>, version: &'static str) -> Result<(), String> {
    let proof = token.map(|token| {
        base64::engine::general_purpose::STANDARD.encode(digest(&SHA256, token.as_bytes()))
    });
    let channel = tonic::transport::Endpoint::from_shared(format!("http://{}", worker.address))
        .unwrap()
        .connect_lazy();
    let channel = channel.map_request(move |mut request: http::Request<tonic::body::Body>| {
        if let Some(proof) = &proof {
            request.headers_mut().insert("hyperspace-token", proof.parse().unwrap());
        }
        request.headers_mut().insert("hyperspace-version", version.parse().unwrap());
        request
    });
    let answer = create_worker_client(BoxCloneSyncChannel::new(channel))
        .get_worker_info(GetWorkerInfoRequest {})
        .await;
    answer.map(drop).map_err(|error| error.to_string())
}

#[tokio::test]
async fn a_worker_serves_only_its_own_version_with_the_token() {
    let lake = TestLake::new().await;
    let worker = Process::worker(&lake);
    assert_eq!(ask(&worker, Some(TOKEN), VERSION).await, Ok(()));
    let refusal = ask(&worker, Some(TOKEN), "0.0.1").await.unwrap_err();
    assert!(
        refusal.contains(&format!("it is version {VERSION}, and the server is 0.0.1")),
        "{refusal}"
    );
    for token in [None, Some(""), Some("another")] {
        let refusal = ask(&worker, token, VERSION).await.unwrap_err();
        assert!(refusal.contains("HYPERSPACE_CLUSTER_TOKEN"), "{refusal}");
    }
}
