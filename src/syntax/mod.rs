//! Text to a typed statement. No I/O.
//!
//! There is one grammar: PostgreSQL's, with DuckDB's extras wherever PostgreSQL gives the text no
//! other meaning. `lexer` cuts the text into tokens, and a [`reader::Reader`] walks them once, with
//! a method for each form. It never steps back, so its time is linear in the text.
//!
//! Queries and expressions become the syntax tree of the `sqlparser` crate, whose own parser is not
//! used. That tree has fields for many dialects. `nodes` leaves empty those that this grammar has
//! no use for, so the binder need not look at them.

mod call;
mod columns;
mod copy;
mod from;
pub mod index;
mod lexer;
mod literal;
mod names;
mod nesting;
mod nodes;
mod operand;
mod operators;
mod query;
mod reader;
mod script;
mod select;
mod session;
mod shape;
mod special_call;
mod statement;
mod tables;
#[cfg(test)]
mod tests;
mod times;
mod types;

pub use names::{equates_by_bytes, sorts_by_bytes};
pub use nesting::too_deep;
pub use nodes::{ROWS_FROM, SUMMARIZE};
pub use operators::binary_operator;
pub use script::{parse_expression, parse_query, parse_script, with_cast_parameters};
pub use shape::{Constant, Shape};
pub use statement::*;
