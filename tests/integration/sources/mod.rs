//! Reading files, writing tables, and the storage beneath them.

pub mod hooked;
