//! `pg_catalog` and `information_schema`: what clients ask in order to connect and browse.
//!
//! Clients send correlated subqueries, `ARRAY(SELECT ...)`, `regclass` casts and set-returning
//! functions, which DataFusion cannot plan. So a query that reads only the catalogs gets a small
//! interpreter of its own: `route` picks it out, `bind` makes a typed `plan` of it, and `run`
//! evaluates that row by row over `tables`. No query is rewritten.

mod arrow;
mod bind;
mod cast;
mod catalog;
mod environment;
mod functions;
mod names;
mod plan;
mod query;
mod route;
mod run;
mod tables;
mod types;
mod value;

pub use environment::{Activity, Environment, IndexSummary, RelationInfo, Role};
pub use query::{CatalogQuery, table};
