//! What one attempt at an operation works with: its threads, its progress and the files that it has
//! begun.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use datafusion::execution::SessionState;
use futures::future::{BoxFuture, join_all};
use parking_lot::Mutex;

use super::RemoteBuilder;
use crate::error::{ErrorKind, Result};
use crate::index::bucket::data_folder;
use crate::index::operation::Operation;
use crate::storage::Location;

pub struct Job {
    pub state: Arc<SessionState>,
    pub operation: Arc<Operation>,
    pub folder: Location,
    id: String,
    begun: Mutex<Vec<String>>,
    failed: AtomicBool,
}

impl Job {
    pub fn new(state: Arc<SessionState>, operation: Arc<Operation>, index: &Location) -> Arc<Self> {
        Self::named(uuid::Uuid::new_v4().simple().to_string(), state, operation, index)
    }

    /// The names of its files start with `id`, which no other job may have.
    pub fn named(
        id: String,
        state: Arc<SessionState>,
        operation: Arc<Operation>,
        index: &Location,
    ) -> Arc<Self> {
        Arc::new(Self {
            state,
            operation,
            folder: data_folder(index),
            id,
            begun: Mutex::default(),
            failed: false.into(),
        })
    }

    /// Background work keeps to one thread.
    pub fn threads(&self) -> usize {
        if self.operation.background { 1 } else { self.state.config().target_partitions() }
    }

    /// Fails once the operation is cancelled, or another of its threads has failed.
    pub fn check(&self) -> Result<()> {
        if self.operation.is_cancelled() || self.failed.load(Ordering::Relaxed) {
            return Err(ErrorKind::QueryCanceled.error(format!(
                "the operation on index \"{}\" was cancelled",
                self.operation.index
            )));
        }
        Ok(())
    }

    /// A name that no other file has had.
    pub fn new_file(&self) -> String {
        let mut begun = self.begun.lock();
        let name = format!("{}-{:05}.parquet", self.id, begun.len());
        begun.push(name.clone());
        name
    }

    /// Takes a file that a worker wrote as its own.
    #[cfg(feature = "cluster")]
    pub fn adopt(&self, file: String) {
        self.begun.lock().push(file);
    }

    pub fn remote(&self) -> Option<Arc<Box<dyn RemoteBuilder>>> {
        self.state.config().get_extension()
    }

    /// Deletes the files of an attempt that is known not to have committed. What stays is left to
    /// VACUUM.
    pub async fn discard(&self) {
        let begun = std::mem::take(&mut *self.begun.lock());
        for file in begun {
            if let Err(error) = self.folder.join(&file).delete().await {
                tracing::warn!(%error, file, "could not delete an unused index file");
            }
        }
    }

    /// Runs each task on a thread of its own, so that sorting never holds up a query, and waits for
    /// all of them.
    pub async fn in_parallel<T: Send + 'static>(
        self: &Arc<Self>,
        tasks: Vec<BoxFuture<'static, Result<T>>>,
    ) -> Result<Vec<T>> {
        let results = join_all(tasks.into_iter().map(|task| async {
            let (sender, receiver) = tokio::sync::oneshot::channel();
            let runtime = tokio::runtime::Handle::current();
            let background = self.operation.background;
            let thread = std::thread::Builder::new()
                .name("index build".into())
                .stack_size(16 << 20)
                .spawn(move || {
                    // On Linux a thread has a priority of its own.
                    if background && cfg!(target_os = "linux") {
                        let _ = rustix::process::setpriority_process(None, 19);
                    }
                    let _ = sender.send(runtime.block_on(task));
                });
            let result = match thread {
                Ok(_) => receiver
                    .await
                    .unwrap_or_else(|_| Err(ErrorKind::Internal.error("an index build panicked"))),
                Err(error) => Err(error.into()),
            };
            self.failed.fetch_or(result.is_err(), Ordering::Relaxed);
            result
        }))
        .await;
        // The threads that stopped because another failed are not the news.
        let cause = results
            .iter()
            .filter_map(|result| result.as_ref().err())
            .find(|e| e.kind() != ErrorKind::QueryCanceled);
        match cause {
            Some(error) => Err(error.clone()),
            None => results.into_iter().collect(),
        }
    }
}
