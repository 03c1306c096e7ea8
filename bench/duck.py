"""DuckDB as a peer, in this process with its default settings: on the source files, and on sorted copies."""

from dataclasses import dataclass
from pathlib import Path

import duckdb

from bench.data import Data
from bench.measure import Rows


@dataclass(frozen=True)
class Covering:
    """Some columns of a TPC-H table in key order: an index for us, and a sorted copy for DuckDB."""

    name: str
    table: str
    keys: str
    included: str

    @property
    def statement(self) -> str:
        return f"CREATE INDEX {self.name} ON {self.table} ({self.keys}) INCLUDE ({self.included})"

    def write_copy(self, data: Data, folder: Path) -> None:
        query = f"SELECT {self.keys}, {self.included} FROM {data.scan(self.table)} ORDER BY {self.keys}"
        Duck(data, {}).sql(f"COPY ({query}) TO '{folder}/sorted.parquet'")

    def copy(self, data: Data) -> Path:
        return data.kept(f"sorted-{self.name}", lambda folder: self.write_copy(data, folder))


class Duck:
    def __init__(self, data: Data, tables: dict[str, Path]) -> None:
        """Each table is a CSV file, or a folder of Parquet files."""
        self.connection = duckdb.connect(config={"temp_directory": str(data.folder / "duckdb-spill")})
        self.sql("SET enable_progress_bar = false")
        for name, path in tables.items():
            self.sql(f"CREATE VIEW {name} AS FROM '{path / '*.parquet' if path.is_dir() else path}'")

    def sql(self, query: str) -> Rows:
        return self.connection.execute(query).fetchall()
