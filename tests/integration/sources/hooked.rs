//! A store that shows each call to a test, before and after it takes effect, and fails it if the
//! test says so.

use std::sync::Arc;

use async_trait::async_trait;
use futures::stream::{self, BoxStream, StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    ObjectStoreExt, PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Moment {
    Before,
    After,
}

pub struct Call<'a> {
    pub path: &'a Path,
    pub moment: Moment,
}

type Store = Arc<dyn ObjectStore>;

/// A value for `LakeOptions::wrap_store`. A call fails if `fails` returns true.
pub fn hooked(
    fails: impl Fn(&Call) -> bool + Send + Sync + 'static,
) -> Arc<dyn Fn(Store) -> Store + Send + Sync> {
    let fails = Arc::new(fails);
    Arc::new(move |inner| Arc::new(Hooked { inner, fails: fails.clone() }))
}

#[derive(Clone)]
struct Hooked {
    inner: Store,
    fails: Arc<dyn Fn(&Call) -> bool + Send + Sync>,
}

impl Hooked {
    async fn around<T>(&self, path: &Path, call: impl Future<Output = Result<T>>) -> Result<T> {
        let check = |moment| match (self.fails)(&Call { path, moment }) {
            true => {
                Err(object_store::Error::Generic { store: "test", source: "injected fault".into() })
            }
            false => Ok(()),
        };
        check(Moment::Before)?;
        let outcome = call.await;
        check(Moment::After).and(outcome)
    }
}

#[async_trait]
impl ObjectStore for Hooked {
    async fn put_opts(
        &self,
        path: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.around(path, self.inner.put_opts(path, payload, options)).await
    }

    async fn put_multipart_opts(
        &self,
        path: &Path,
        options: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        self.around(path, self.inner.put_multipart_opts(path, options)).await
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.around(path, self.inner.get_opts(path, options)).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        let this = self.clone();
        let delete = move |path: Path| {
            let this = this.clone();
            async move { this.around(&path, this.inner.delete(&path)).await.map(|()| path.clone()) }
        };
        paths.and_then(delete).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        let (this, prefix) = (self.clone(), prefix.cloned().unwrap_or_default());
        let listed = async move {
            this.around(&prefix, this.inner.list(Some(&prefix)).try_collect::<Vec<_>>()).await
        };
        stream::once(listed).map_ok(|files| stream::iter(files).map(Ok)).try_flatten().boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.around(&prefix.cloned().unwrap_or_default(), self.inner.list_with_delimiter(prefix))
            .await
    }

    async fn copy_opts(&self, from: &Path, to: &Path, options: CopyOptions) -> Result<()> {
        self.around(to, self.inner.copy_opts(from, to, options)).await
    }
}

impl std::fmt::Display for Hooked {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "hooked {}", self.inner)
    }
}

impl std::fmt::Debug for Hooked {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}
