//! Messages that a statement sends to its client while it runs.

use std::fmt;
use std::sync::Arc;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Notice {
    Info(String),
    Warning(String),
    /// How far a long operation has come, from 0 to 1. Sent about once a second, and never by a
    /// quick one.
    Progress {
        task: String,
        fraction: f64,
    },
}

/// Where a statement's notices go. Sending never blocks.
#[derive(Clone)]
pub(crate) struct Notices(Arc<dyn Fn(Notice) + Send + Sync>);

impl Notices {
    pub fn new(receiver: impl Fn(Notice) + Send + Sync + 'static) -> Self {
        Self(Arc::new(receiver))
    }

    /// For work that no client waits on.
    pub fn discard() -> Self {
        Self::new(|_| {})
    }

    pub fn send(&self, notice: Notice) {
        (self.0)(notice);
    }

    pub fn info(&self, message: impl Into<String>) {
        self.send(Notice::Info(message.into()));
    }

    pub fn warn(&self, message: impl Into<String>) {
        self.send(Notice::Warning(message.into()));
    }
}

impl fmt::Debug for Notices {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Notices")
    }
}
