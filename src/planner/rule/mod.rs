//! The rules, one a file. `join_order` and `min_max` rewrite the logical plan; the others price the
//! ways through one node of its outline, as [`choose`](super::choose) tells. Their constants are
//! estimates, in the unit of [`kind::cost`](crate::kind::cost).

mod group;
mod hash_join;
pub mod join_order;
mod merge_join;
pub mod min_max;
mod scan;
mod sort;
