//! The rules, one a file. `join_order` and `min_max` rewrite the logical plan; the others price the
//! ways through one node of its outline.

mod group;
mod hash_join;
pub mod join_order;
mod merge_join;
pub mod min_max;
mod scan;
mod sort;
