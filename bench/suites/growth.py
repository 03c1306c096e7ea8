"""How lookups and builds grow with the rows, and lookups with the number of files."""

import math
from dataclasses import replace
from pathlib import Path

from bench.context import Bench
from bench.data import Data
from bench.measure import random_keys
from bench.report import Result, show
from bench.suites.build import time_build
from bench.suites.lookup import BY_PART, lookups

ROWS = 1_000_000


def many_files(data: Data) -> Path:
    return data.split("many", f"SELECT i * 7919 % {ROWS} + 1 AS id, i AS amount FROM range({ROWS}) t(i)", 10_000)


def tenfold(bench: Bench) -> None:
    measured = []
    for at in (replace(bench, data=Data(bench.data.root, bench.data.scale / 10)), bench):
        with at.serve(at.data.tpch(), "main") as server:
            build, queries = time_build(at, server), lookups(at.data)
            server.require(queries[0], [BY_PART.name])
            measured.append((at.data.rows("lineitem"), build, at.time(server, queries).seconds))
    (few, small_build, small_lookup), (many, build, lookup) = measured
    n_log_n = many * math.log(many) / (few * math.log(few))
    for case, small, large, bound in [("Lookup", small_lookup, lookup, 1.5), ("Build", small_build, build, n_log_n)]:
        note = f"{show(small, 's')} at a tenth of the scale"
        bench.report.add(
            Result(f"{case} time for ten times the rows", large / small, "x", large, at_most=bound, note=note)
        )


def run(bench: Bench) -> None:
    """lookup and build against a tenth of the scale, and a lookup among 10,000 files"""
    with bench.report.case("Ten times the rows"):
        tenfold(bench)
    queries = [f"SELECT amount FROM many WHERE id = {key}" for key in random_keys(ROWS)]
    with bench.serve(many_files(bench.data), "many") as server:
        bench.ensure(server, "CREATE INDEX many_by_id ON many (id) INCLUDE (amount)")
        bench.race("Lookup among 10,000 files", server, queries, ["many_by_id"], {"duckdb": None})
        with server.setting("hyperspace.source.listingTtl", "60s"):
            bench.race("The same with listingTtl = 60s", server, queries, ["many_by_id"], {"duckdb": None})
