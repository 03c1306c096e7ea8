//! The protocol's bytes: a client's socket, the messages that come in and those that go out.

mod backend;
mod frontend;
mod socket;

pub(crate) use backend::{fatal_message, notice_text};
pub(crate) use frontend::Body;
pub(crate) use socket::{CHECK_INTERVAL, Probe, Wire};

/// The longest message of a client that has logged in, and the longest row of a COPY.
pub const MAX_MESSAGE_BYTES: usize = 64 << 20;
