"""Data sets. Each is made once and kept; one that was interrupted is made again."""

import shutil
import subprocess
import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow.parquet as pq

TABLES = ["customer", "lineitem", "nation", "orders", "part", "partsupp", "region", "supplier"]


def progress(message: str) -> None:
    print(f"... {message}", file=sys.stderr, flush=True)


def emptied(folder: Path) -> Path:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    return folder


def append(file: Path, target: Path) -> None:
    """Makes a copy appear at once. A hard link would also mark the original as changed."""
    hidden = target.with_name(".arriving")
    shutil.copy(file, hidden)
    hidden.rename(target)


def size_of(folder: Path) -> int:
    return sum(file.stat().st_size for file in folder.rglob("*") if file.is_file())


def warm(folder: Path) -> None:
    """Reads the files, so that no engine pays for the disk because it happened to run first."""
    buffer = bytearray(1 << 20)
    for path in (path for path in folder.rglob("*") if path.is_file()):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass


@dataclass(frozen=True)
class Data:
    root: Path
    scale: float

    @property
    def folder(self) -> Path:
        return self.root / f"sf{self.scale:g}"

    @property
    def parts(self) -> int:
        """The largest `l_partkey`."""
        return int(200_000 * self.scale)

    def kept(self, name: str, make: Callable[[Path], object]) -> Path:
        """The folder of this name, which `make` fills if it is not there yet."""
        folder = self.folder / name
        if not folder.exists():
            progress(f"making {folder}")
            partial = emptied(self.folder / f"{name}.partial")
            make(partial)
            partial.rename(folder)
        return folder

    def tpch(self) -> Path:
        """A lake with a folder for each TPC-H table."""
        command = ["tpchgen-cli", "parquet", "-s", f"{self.scale:g}", "--parts", "16", "--output-dir"]
        return self.kept("tpch", lambda folder: subprocess.run([*command, folder], check=True))

    def files(self, table: str) -> list[Path]:
        return sorted((self.tpch() / table).glob("*.parquet"))

    def rows(self, table: str) -> int:
        return sum(pq.read_metadata(file).num_rows for file in self.files(table))

    def scan(self, table: str) -> str:
        """A TPC-H table as DuckDB names it."""
        return f"'{self.tpch() / table}/*.parquet'"

    def changeable(self, table: str) -> Path:
        """A new lake with a copy of one TPC-H table, to which a suite may add."""
        lake = emptied(self.folder / "scratch")
        shutil.copytree(self.tpch() / table, lake / table)
        return lake

    def split(self, name: str, query: str, files: int) -> Path:
        """A lake whose table `name` holds a query's rows in this many files."""

        def make(lake: Path) -> None:
            rows = duckdb.connect().sql(query).to_arrow_table()
            (lake / name).mkdir()
            for i in range(files):
                start, end = (len(rows) * n // files for n in (i, i + 1))
                pq.write_table(rows.slice(start, end - start), lake / name / f"{i:05}.parquet")

        return self.kept(name, make)
