//! Remembers what is asked of the server, and works out which indexes would help it most.

mod recommend;
mod search;
mod workload;

pub use recommend::Advice;
pub use workload::{Use, Workload};
