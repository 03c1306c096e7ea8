//! `pg_catalog` and `information_schema`. Their SQL is tested in `tests/slt/catalog_*.slt`.

mod contents;
mod limits;
