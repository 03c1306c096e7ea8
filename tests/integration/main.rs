//! The one test binary. Tests use the library's public items, the `hyperspace` binary and the wire.
#![allow(clippy::unwrap_used, clippy::expect_used)]

mod catalogs;
#[cfg(feature = "cluster")]
mod cluster;
mod harness;
mod indexes;
mod layers;
mod server;
mod session;
mod sources;
