//! The server, byte by byte. The tests with real clients are in `tests/python`.

mod client;
mod login;
mod properties;
mod protocol;
