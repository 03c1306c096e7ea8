"""Row fetch, z-order and Bloom skipping. What is read is counted by the kernel, not by the server."""

import ctypes
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pyarrow.parquet as pq

from bench.context import Bench
from bench.data import Data, size_of
from bench.measure import Failure, random_keys
from bench.report import Result

IN_OPEN = 0x20


def random_ids(data: Data) -> Path:
    rows = f"FROM {data.scan('lineitem')} LIMIT {max(50_000, int(600_000 * data.scale))}"
    return data.split("items", f"SELECT (hash(l_orderkey, l_linenumber) >> 1)::BIGINT AS id, * {rows}", 1000)


def files_opened(folder: Path, action: Callable[[], object]) -> int:
    libc = ctypes.CDLL(None)
    with os.fdopen(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0) as events:
        if libc.inotify_add_watch(events.fileno(), bytes(folder), IN_OPEN) < 0:
            raise Failure(f"cannot watch {folder}")
        action()
        return len(set(re.findall(rb"\d{5}\.parquet", events.read(1 << 22) or b"")))


def fetch(bench: Bench) -> None:
    queries = [f"SELECT * FROM lineitem WHERE l_partkey = {key}" for key in random_keys(bench.data.parts)]
    with bench.serve(bench.data.tpch(), "fetch") as server:
        bench.ensure(server, "CREATE INDEX lineitem_rows ON lineitem (l_partkey)")
        bench.race("SELECT * by row fetch", server, queries, ["lineitem_rows"], {"duckdb": 5})


def zorder(bench: Bench) -> None:
    # The source is in the order of neither key, so its own statistics skip nothing.
    statement = "CREATE INDEX lineitem_z ON lineitem USING zorder (l_partkey, l_suppkey) INCLUDE (l_quantity)"
    # Every column is read, so that the share of bytes reflects the rows that were skipped.
    total = "SELECT sum(l_partkey), sum(l_suppkey), sum(l_quantity) FROM lineitem"
    with bench.serve(bench.data.tpch(), "zorder") as server:
        bench.ensure(server, statement)
        for key, largest in [("l_partkey", bench.data.parts), ("l_suppkey", int(10_000 * bench.data.scale))]:
            width = max(largest // 1000, 1)
            queries = [f"{total} WHERE {key} BETWEEN {k} AND {k + width - 1}" for k in random_keys(largest - width, 20)]
            bench.race(f"Z-order, 0.1% of {key}", server, queries, ["lineitem_z"], {"duckdb": None})
            before = server.proc("io", "rchar")
            runs = len(bench.time(server, queries).answers)
            share = 100 * (server.proc("io", "rchar") - before) / runs / server.index_sizes()["lineitem_z"]
            bench.report.add(Result(f"Z-order, 0.1% of {key}: share of the index read", share, "%", at_most=10))


def bloom(bench: Bench) -> None:
    table = random_ids(bench.data) / "items"
    ids = [pq.read_table(file, columns=["id"])["id"][0].as_py() for file in sorted(table.iterdir())[::50]]
    queries = [f"SELECT * FROM items WHERE id = {value}" for value in ids]
    with bench.serve(table.parent, "bloom") as server:
        bench.ensure(server, "CREATE INDEX items_bloom ON items USING skipping (bloom(id))")
        bench.race("Bloom lookup among 1,000 files", server, queries, ["items_bloom"], {"duckdb": None})
        opened = [files_opened(table, partial(server.sql, query)) for query in queries]
        note = f"the mean of {len(opened)} lookups; at most {max(opened)} files"
        bench.report.add(
            Result("Bloom lookup: files opened", sum(opened) / len(opened) / 10, "%", at_most=1, note=note)
        )
        share = 100 * server.index_sizes()["items_bloom"] / size_of(table)
        bench.report.add(Result("Bloom index, as a share of the data", share, "%", at_most=5))


def run(bench: Bench) -> None:
    """row fetch, a two-key z-order index, and a Bloom lookup among 1,000 files"""
    for case, part in [("Row fetch", fetch), ("Z-order", zorder), ("Bloom", bloom)]:
        with bench.report.case(case):
            part(bench)
