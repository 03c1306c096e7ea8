"""A table that grows: hybrid scan, incremental refresh, and lookups as runs pile up."""

from pathlib import Path

from bench.context import Bench
from bench.data import Data, append
from bench.duck import Duck
from bench.measure import Failure, timed
from bench.report import Result, show
from bench.suites.lookup import BY_PART, lookups

REFRESH = f"REFRESH INDEX {BY_PART.name} INCREMENTAL"


def appendices(data: Data) -> list[Path]:
    """Nine files, each with 1% of the rows of `lineitem`."""

    def make(folder: Path) -> None:
        for i, file in enumerate(data.files("lineitem")[:9]):
            rows = f"FROM '{file}' LIMIT {data.rows('lineitem') // 100}"
            Duck(data, {}).sql(f"COPY ({rows}) TO '{folder}/appended.{i}.parquet'")

    return sorted(data.kept("appendices", make).iterdir())


def run(bench: Bench) -> None:
    """hybrid lookup and incremental refresh after appending 1%, and a lookup in ten runs"""
    first, *others = appendices(bench.data)
    lake, queries, uses = bench.data.changeable("lineitem"), lookups(bench.data), [BY_PART.name]
    with bench.serve(lake, "changes", fresh=True) as server:
        build = server.build(BY_PART.statement).seconds
        one_run = bench.time(server, queries).seconds

        append(first, lake / "lineitem" / first.name)
        bench.race("Hybrid lookup after appending 1%", server, queries, uses, {"off": 20})
        refresh = timed(lambda: server.sql(REFRESH))
        case, note = "Incremental refresh, as a share of a build", f"the build took {show(build, 's')}"
        bench.report.add(Result(case, 100 * refresh / build, "%", refresh, at_most=5, note=note))

        for file in others:
            append(file, lake / "lineitem" / file.name)
            server.sql(REFRESH)
        if (runs := server.sql("SELECT runs FROM hyperspace.indexes")) != [(10,)]:
            raise Failure(f"expected 10 runs, and found {runs}")
        if ten := bench.race("Lookup in 10 runs", server, queries, uses, {"duckdb": None}):
            case, note = "Lookup time in 10 runs, against one", f"{show(one_run, 's')} in one"
            bench.report.add(Result(case, ten.seconds / one_run, "x", ten.seconds, at_most=3, note=note))
