//! S3 and compatible stores, configured by the `AWS_*` variables.
//!
//! No request goes to an instance metadata service unless that was asked for. No error holds a
//! credential, and an upload that is dropped is aborted.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use futures::TryFutureExt;
use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Key};
use object_store::path::Path;
use object_store::{
    BackoffConfig, CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta,
    ObjectStore, PutMultipartOptions, PutOptions, PutPayload, PutResult, RetryConfig, UploadPart,
};

use crate::error::{ErrorKind, Result};

#[derive(Debug, Clone)]
pub(super) struct BucketPath {
    pub bucket: String,
    pub path: Path,
}

impl BucketPath {
    /// Parses what follows `s3://`. Errors do not repeat the URL, which may hold a secret.
    pub fn parse(text: &str) -> Result<Self> {
        let (bucket, key) = text.split_once('/').unwrap_or((text, ""));
        let lower = key.to_ascii_lowercase();
        let signed = lower.contains('?')
            && ["x-amz-", "secret", "access_key", "token="].iter().any(|w| lower.contains(w));
        if signed
            || bucket.is_empty()
            || !bucket.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        {
            return Err(ErrorKind::InvalidName
                .error("an S3 URL must have the form s3://bucket/path")
                .with_hint(
                    "Credentials and endpoints come from the AWS_* variables, never from the URL.",
                ));
        }
        let mut parts = Vec::new();
        for part in key.split('/').filter(|part| !matches!(*part, "" | ".")) {
            if part == ".." {
                parts.pop();
            } else {
                parts.push(part);
            }
        }
        let path = Path::parse(parts.join("/"))
            .map_err(|error| ErrorKind::InvalidName.error(error.to_string()))?;
        Ok(Self { bucket: bucket.to_owned(), path })
    }
}

pub(super) fn connect(bucket: &str, instance_credentials: bool) -> Result<Arc<dyn ObjectStore>> {
    let mut builder = AmazonS3Builder::from_env();
    let setting = |key| builder.get_config_value(&key).filter(|value| !value.is_empty());
    let has_keys = setting(Key::AccessKeyId).is_some() && setting(Key::SecretAccessKey).is_some();
    let anonymous = setting(Key::SkipSignature)
        .is_some_and(|value| matches!(&*value.to_lowercase(), "true" | "1"));
    if !(has_keys || anonymous || instance_credentials) {
        return Err(ErrorKind::InvalidAuthorizationSpecification
            .error(format!("no credentials for s3://{bucket}: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"))
            .with_hint(
                "Or pass --instance-credentials to use this machine's role, or set AWS_SKIP_SIGNATURE=true for a \
                 public bucket.",
            ));
    }
    let secrets = Secrets(
        [Key::AccessKeyId, Key::SecretAccessKey, Key::Token]
            .into_iter()
            .filter_map(setting)
            .collect(),
    );
    // Whoever names an http:// endpoint means it, as other S3 clients assume too.
    let is_plain = |name| std::env::var(name).is_ok_and(|url| url.starts_with("http://"));
    if std::env::var_os("AWS_ALLOW_HTTP").is_none()
        && ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"].into_iter().any(is_plain)
    {
        builder = builder.with_allow_http(true);
    }
    let backoff = BackoffConfig { max_backoff: Duration::from_secs(2), ..Default::default() };
    let retry = RetryConfig { backoff, max_retries: 5, retry_timeout: Duration::from_secs(30) };
    let store = builder.with_bucket_name(bucket).with_retry(retry).build().map_err(|error| {
        ErrorKind::ConfigFileError.error(format!(
            "the AWS_* variables are not valid: {}",
            secrets.hide(&error.to_string())
        ))
    })?;
    Ok(Arc::new(Bucket { store, secrets }))
}

#[derive(Clone)]
struct Secrets(Arc<[String]>);

impl Secrets {
    fn hide(&self, text: &str) -> String {
        // After its message, a store's error document may echo the signed request, with keys and
        // tokens.
        let text = text.split_once("</Message>").map_or(text, |(start, _)| start);
        let text = match text.split_once("<Error>") {
            Some((start, document)) => {
                let start = start.split_once("<?xml").map_or(start, |(start, _)| start);
                [
                    start,
                    &document
                        .replace("<Code>", "")
                        .replace("</Code>", ": ")
                        .replace("<Message>", ""),
                ]
                .concat()
            }
            None => text.to_owned(),
        };
        // Short values are placeholders for test servers, and hiding them would garble ordinary
        // words.
        self.0
            .iter()
            .filter(|secret| secret.len() >= 8)
            .fold(text, |text, secret| text.replace(secret, "[hidden]"))
    }

    fn scrubber(&self) -> impl Fn(object_store::Error) -> object_store::Error + Send + 'static {
        use object_store::Error::*;
        let secrets = self.clone();
        move |mut error| {
            if let Generic { source, .. }
            | NotFound { source, .. }
            | AlreadyExists { source, .. }
            | Precondition { source, .. }
            | NotModified { source, .. }
            | PermissionDenied { source, .. }
            | Unauthenticated { source, .. } = &mut error
            {
                *source = secrets.hide(&source.to_string()).into();
            }
            match error {
                // A refused listing comes with no kind of its own.
                Generic { source, .. } if source.to_string().contains("403 Forbidden") => {
                    PermissionDenied { path: String::new(), source }
                }
                error => error,
            }
        }
    }
}

impl std::fmt::Debug for Secrets {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("[hidden]")
    }
}

struct Bucket {
    store: AmazonS3,
    secrets: Secrets,
}

#[async_trait]
impl ObjectStore for Bucket {
    async fn put_opts(
        &self,
        at: &Path,
        payload: PutPayload,
        options: PutOptions,
    ) -> object_store::Result<PutResult> {
        self.store.put_opts(at, payload, options).await.map_err(self.secrets.scrubber())
    }

    async fn put_multipart_opts(
        &self,
        at: &Path,
        options: PutMultipartOptions,
    ) -> object_store::Result<Box<dyn MultipartUpload>> {
        let parts =
            self.store.put_multipart_opts(at, options).await.map_err(self.secrets.scrubber())?;
        Ok(Box::new(Upload { parts: Some(parts), secrets: self.secrets.clone() }))
    }

    async fn get_opts(&self, at: &Path, options: GetOptions) -> object_store::Result<GetResult> {
        self.store.get_opts(at, options).await.map_err(self.secrets.scrubber())
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, object_store::Result<Path>>,
    ) -> BoxStream<'static, object_store::Result<Path>> {
        self.store.delete_stream(paths).map_err(self.secrets.scrubber()).boxed()
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        self.store.list(prefix).map_err(self.secrets.scrubber()).boxed()
    }

    fn list_with_offset(
        &self,
        prefix: Option<&Path>,
        after: &Path,
    ) -> BoxStream<'static, object_store::Result<ObjectMeta>> {
        self.store.list_with_offset(prefix, after).map_err(self.secrets.scrubber()).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> object_store::Result<ListResult> {
        self.store.list_with_delimiter(prefix).await.map_err(self.secrets.scrubber())
    }

    async fn copy_opts(
        &self,
        from: &Path,
        to: &Path,
        options: CopyOptions,
    ) -> object_store::Result<()> {
        self.store.copy_opts(from, to, options).await.map_err(self.secrets.scrubber())
    }
}

impl std::fmt::Display for Bucket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(&self.store, f)
    }
}

/// The client's own `Debug` would print its configuration.
impl std::fmt::Debug for Bucket {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}

#[derive(Debug)]
struct Upload {
    /// `None` once completed or aborted.
    parts: Option<Box<dyn MultipartUpload>>,
    secrets: Secrets,
}

fn ended() -> object_store::Error {
    object_store::Error::Generic { store: "S3", source: "the upload has ended".into() }
}

#[async_trait]
impl MultipartUpload for Upload {
    fn put_part(&mut self, data: PutPayload) -> UploadPart {
        match &mut self.parts {
            Some(parts) => Box::pin(parts.put_part(data).map_err(self.secrets.scrubber())),
            None => Box::pin(async { Err(ended()) }),
        }
    }

    async fn complete(&mut self) -> object_store::Result<PutResult> {
        let done = self
            .parts
            .as_mut()
            .ok_or_else(ended)?
            .complete()
            .await
            .map_err(self.secrets.scrubber())?;
        self.parts = None;
        Ok(done)
    }

    async fn abort(&mut self) -> object_store::Result<()> {
        self.parts.take().ok_or_else(ended)?.abort().await.map_err(self.secrets.scrubber())
    }
}

impl Drop for Upload {
    fn drop(&mut self) {
        if let (Some(mut parts), Ok(runtime)) =
            (self.parts.take(), tokio::runtime::Handle::try_current())
        {
            runtime.spawn(async move { parts.abort().await });
        }
    }
}
