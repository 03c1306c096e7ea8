//! The kind layer.
