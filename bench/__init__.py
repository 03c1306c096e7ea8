"""Benchmarks of Hyperspace against DuckDB and PostgreSQL. `bench/run` starts them."""
