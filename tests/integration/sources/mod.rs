//! Reading files, writing tables, and the storage beneath them.

mod commit_log;
mod confinement;
pub mod hooked;
mod pruning;
