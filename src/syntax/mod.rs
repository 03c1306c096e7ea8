//! Text to a typed statement. No I/O.

mod copy;
pub mod index;
mod nesting;
mod script;
mod session;
mod shape;
mod spelling;
mod statement;
mod tables;
mod words;

pub use nesting::too_deep;
pub use script::{parse_query, parse_script};
pub use shape::{Constant, Shape};
pub use statement::*;
