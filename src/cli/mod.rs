//! The cli layer.

/// What the library exports from this layer.
pub mod public {}
