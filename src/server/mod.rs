//! The PostgreSQL protocol: listening, logins, the connection loop, portals and COPY.
//!
//! Each connection has a thread of its own, which reads a message, drives the engine's future and
//! writes the reply. So a quick statement never changes threads. The parallel parts of a query run
//! on the Tokio runtime, and however busy that is, the operating system still gives logins, cancels
//! and lookups their turn.

mod auth;
mod connection;
mod copy;
mod extended;
mod link;
mod listener;
mod login;
mod tls;
mod wire;

pub(crate) use auth::{User, UsersFile};
pub(crate) use copy::{CopyReader, CopyWriter};
pub(crate) use listener::{DEFAULT_MAX_CONNECTIONS, Server, ServerOptions};
pub(crate) use wire::notice_text;

/// What the library exports from this layer.
pub mod public {
    pub use super::listener::{Server, ServerOptions};
}
