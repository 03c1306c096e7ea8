//! A panic below the server, set off by a store whose reads can be made to panic.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures::stream::BoxStream;
use object_store::path::Path;
use object_store::*;

use super::client::TestServer;

#[derive(Debug, thiserror::Error)]
#[error("a store that can panic")]
struct Trapped {
    store: Arc<dyn ObjectStore>,
    armed: Arc<AtomicBool>,
}

#[async_trait::async_trait]
impl ObjectStore for Trapped {
    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        assert!(!self.armed.load(Ordering::SeqCst), "the trap has sprung");
        self.store.get_opts(path, options).await
    }
    async fn put_opts(&self, path: &Path, payload: PutPayload, options: PutOptions) -> Result<PutResult> {
        self.store.put_opts(path, payload, options).await
    }
    async fn put_multipart_opts(&self, path: &Path, options: PutMultipartOptions) -> Result<Box<dyn MultipartUpload>> {
        self.store.put_multipart_opts(path, options).await
    }
    fn delete_stream(&self, paths: BoxStream<'static, Result<Path>>) -> BoxStream<'static, Result<Path>> {
        self.store.delete_stream(paths)
    }
    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        self.store.list(prefix)
    }
    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.store.list_with_delimiter(prefix).await
    }
    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.store.copy_opts(from, to, options).await
    }
}

#[test]
fn a_panic_ends_only_its_statement() {
    let armed = Arc::new(AtomicBool::new(false));
    let trigger = armed.clone();
    let server = TestServer::start_with(|lake, _| {
        lake.wrap_store = Some(Arc::new(move |store| Arc::new(Trapped { store, armed: trigger.clone() })));
    });
    let mut client = server.connect();
    client.sql("CREATE TABLE t AS SELECT 7 AS id");
    armed.store(true, Ordering::SeqCst);
    assert!(client.sql("SELECT * FROM t").ends_with("E(XX000) Z(I)"));
    armed.store(false, Ordering::SeqCst);
    assert_eq!(client.sql("SELECT * FROM t"), "T D(7) C(SELECT 1) Z(I)");
}
