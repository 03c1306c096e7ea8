"""Lookups and small ranges on the four-column index of `lineitem`."""

from bench import postgres
from bench.context import PEERS, Bench
from bench.data import Data
from bench.duck import Covering
from bench.measure import Failure, Timing, check_agreement, measure, random_keys
from bench.report import Result
from bench.server import Server

BY_PART = Covering("lineitem_by_part", "lineitem", "l_partkey, l_suppkey", "l_quantity, l_extendedprice")
LOOKUP = "SELECT l_partkey, l_suppkey, l_quantity, l_extendedprice FROM lineitem WHERE l_partkey = %s"


def lookups(data: Data) -> list[str]:
    return [LOOKUP % key for key in random_keys(data.parts)]


def prepare(data: Data, skip: set[str]) -> None:
    if "sorted" not in skip:
        BY_PART.copy(data)
    if "postgres" not in skip:
        with postgres.serve(data, BY_PART):
            pass


def time_prepared(bench: Bench, connection: postgres.Connection) -> Timing:
    cursor = connection.cursor()

    def once() -> Timing:
        keys = random_keys(bench.data.parts)
        return measure(lambda key: cursor.execute(LOOKUP, [key], prepare=True).fetchall(), keys, bench.seconds)

    # The first pass brings PostgreSQL's pages into memory, as reading our files did for us.
    once()
    return once()


def prepared(bench: Bench, server: Server, literal: Timing | None) -> None:
    case = "Prepared lookup"
    with bench.report.case(case):
        with server.connect() as connection:
            connection.prepare_threshold = 0
            ours = time_prepared(bench, connection)
        if literal:
            check_agreement(ours, literal, "the query with a literal")
        if "postgres" in bench.skip:
            bench.report.add(Result(case, seconds=ours.seconds))
            return
        with postgres.serve(bench.data, BY_PART) as connection:
            plan = str(connection.execute(f"EXPLAIN ANALYZE {LOOKUP % 1}".encode()).fetchall())
            if "Index Only Scan" not in plan or "Heap Fetches: 0" not in plan:
                raise Failure(f"PostgreSQL's scan is not index-only: {plan}")
            theirs = time_prepared(bench, connection)
        check_agreement(ours, theirs, PEERS["postgres"])
        bench.report.ratio(case, ours.seconds, PEERS["postgres"], theirs.seconds, 0.5)


def run(bench: Bench) -> None:
    """a lookup, literal and prepared, and a 0.1% range"""
    width = bench.data.parts // 1000
    total = "SELECT count(*), sum(l_extendedprice) FROM lineitem WHERE l_partkey"
    ranges = [f"{total} BETWEEN {key} AND {key + width - 1}" for key in random_keys(bench.data.parts - width, 500)]
    with bench.serve(bench.data.tpch(), "main") as server:
        bench.ensure(server, BY_PART.statement)
        uses, copies = [BY_PART.name], [BY_PART]
        literal = bench.race("Lookup", server, lookups(bench.data), uses, {"duckdb": 500, "sorted": None}, copies)
        prepared(bench, server, literal)
        bench.race("Count and sum of 0.1%", server, ranges, uses, {"duckdb": 150, "sorted": None}, copies)
