//! The running and recent operations of this process: how far each has come, and the means to stop
//! it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use chrono::{DateTime, Utc};
use parking_lot::Mutex;

use crate::error::{Error, ErrorKind};

const RECENT: usize = 200;

#[derive(Debug)]
pub struct Operation {
    pub index: String,
    /// Such as `REFRESH INCREMENTAL`.
    pub name: String,
    pub background: bool,
    pub started_at: DateTime<Utc>,
    expected: AtomicU64,
    done: AtomicU64,
    cancelled: AtomicBool,
    ending: Mutex<Option<(DateTime<Utc>, Option<Error>)>>,
}

impl Operation {
    /// Each row is counted twice: when it is sorted and when it is written.
    pub(super) fn expect_rows(&self, rows: u64) {
        self.expected.store(2 * rows, Relaxed);
        self.done.store(0, Relaxed);
    }

    pub fn advance(&self, rows: usize) {
        self.done.fetch_add(rows as u64, Relaxed);
    }

    /// The rows counted so far. The count starts again.
    #[cfg(feature = "cluster")]
    pub fn take_done(&self) -> u64 {
        self.done.swap(0, Relaxed)
    }

    /// From 0 to 1, which it reaches only by succeeding.
    pub fn progress(&self) -> f64 {
        match *self.ending.lock() {
            Some((_, None)) => 1.0,
            _ => (self.done.load(Relaxed) as f64 / self.expected.load(Relaxed).max(1) as f64)
                .min(0.99),
        }
    }

    pub fn cancel(&self) {
        self.cancelled.store(true, Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.cancelled.load(Relaxed)
    }

    pub(super) fn end(&self, error: Option<Error>) {
        *self.ending.lock() = Some((Utc::now(), error));
    }

    pub fn finished_at(&self) -> Option<DateTime<Utc>> {
        self.ending.lock().as_ref().map(|(at, _)| *at)
    }

    pub fn error(&self) -> Option<Error> {
        self.ending.lock().as_ref().and_then(|(_, error)| error.clone())
    }

    pub fn state(&self) -> &'static str {
        match &*self.ending.lock() {
            None => "RUNNING",
            Some((_, None)) => "DONE",
            Some((_, Some(error))) if error.kind() == ErrorKind::QueryCanceled => "CANCELLED",
            Some(_) => "FAILED",
        }
    }
}

#[derive(Debug, Default)]
pub struct Operations(Mutex<VecDeque<Arc<Operation>>>);

impl Operations {
    pub fn begin(&self, index: &str, name: &str, background: bool) -> Arc<Operation> {
        let index = index.to_owned();
        let name = name.to_owned();
        let started_at = Utc::now();
        let (expected, done, cancelled, ending) = Default::default();
        let operation = Arc::new(Operation {
            index,
            name,
            background,
            started_at,
            expected,
            done,
            cancelled,
            ending,
        });
        let mut all = self.0.lock();
        if all.len() >= RECENT
            && let Some(oldest) = all.iter().position(|operation| operation.finished_at().is_some())
        {
            all.remove(oldest);
        }
        all.push_back(operation.clone());
        operation
    }

    /// Oldest first.
    pub fn all(&self) -> Vec<Arc<Operation>> {
        self.0.lock().iter().cloned().collect()
    }

    /// Those that are running on an index, or with `None`, on any.
    pub fn running(&self, index: Option<&str>) -> Vec<Arc<Operation>> {
        let on_it = |operation: &Operation| {
            index.is_none_or(|name| operation.index.to_lowercase() == name.to_lowercase())
        };
        self.all()
            .into_iter()
            .filter(|operation| operation.finished_at().is_none() && on_it(operation))
            .collect()
    }

    /// Stops what `running` gives, waits until it has cleaned up, and tells whether there was any.
    pub async fn cancel(&self, index: Option<&str>) -> bool {
        let running = self.running(index);
        running.iter().for_each(|operation| operation.cancel());
        while running.iter().any(|operation| operation.finished_at().is_none()) {
            tokio::time::sleep(std::time::Duration::from_millis(10)).await;
        }
        !running.is_empty()
    }
}
