//! The server layer.

/// What the library exports from this layer.
pub mod public {}
