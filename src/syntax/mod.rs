//! Text to a typed statement. No I/O.

pub mod index;
