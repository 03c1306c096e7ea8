//! `pg_catalog` and `information_schema`. The interpreter's SQL is in `tests/slt/catalog_sql.slt`.

mod contents;
mod limits;
