"""A lookup in one CSV file, which is 1 GB at scale 10."""

from pathlib import Path

from bench.context import Bench
from bench.data import Data, size_of
from bench.duck import Duck
from bench.report import show
from bench.suites.lookup import BY_PART, lookups


def lake(data: Data) -> Path:
    rows = f"FROM {data.scan('lineitem')} LIMIT {int(840_000 * data.scale)}"
    return data.kept("csv", lambda folder: Duck(data, {}).sql(f"COPY ({rows}) TO '{folder}/lineitem.csv'"))


def run(bench: Bench) -> None:
    """a lookup in a CSV file of 100 MB times the scale"""
    with bench.serve(lake(bench.data), "csv") as server:
        bench.ensure(server, BY_PART.statement)
        case = f"Lookup in {show(size_of(server.lake), 'bytes')} of CSV"
        bench.race(case, server, lookups(bench.data), [BY_PART.name], {"duckdb": 500})
