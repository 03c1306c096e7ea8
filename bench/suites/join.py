"""Joins of two indexes, also with less memory than their inputs take."""

from bench.context import Bench
from bench.data import Data
from bench.duck import Covering
from bench.measure import check_agreement, measure
from bench.report import Result
from bench.suites.lookup import BY_PART

PARTSUPP = [BY_PART, Covering("partsupp_by_part", "partsupp", "ps_partkey, ps_suppkey", "ps_supplycost")]
ORDERS = [
    Covering("lineitem_by_order", "lineitem", "l_orderkey", "l_extendedprice"),
    Covering("orders_by_order", "orders", "o_orderkey", "o_orderpriority"),
]
PARTSUPP_JOIN = """SELECT count(*), sum(l_quantity * ps_supplycost)
    FROM lineitem JOIN partsupp ON l_partkey = ps_partkey AND l_suppkey = ps_suppkey"""
ORDERS_JOIN = """SELECT o_orderpriority, sum(l_extendedprice)
    FROM lineitem JOIN orders ON l_orderkey = o_orderkey GROUP BY o_orderpriority"""


def prepare(data: Data, skip: set[str]) -> None:
    if "sorted" not in skip:
        for index in PARTSUPP + ORDERS:
            index.copy(data)


def run(bench: Bench) -> None:
    """lineitem joined with partsupp and with orders, and the first under a 256 MB limit"""
    joins = [("Join with partsupp", PARTSUPP_JOIN, PARTSUPP, 4), ("Join with orders", ORDERS_JOIN, ORDERS, 2)]
    timings = {}
    with bench.serve(bench.data.tpch(), "main") as server:
        bench.ensure(server, *(index.statement for index in PARTSUPP + ORDERS))
        for case, query, indexes, target in joins:
            uses = [index.name for index in indexes]
            timings[query] = bench.race(case, server, [query] * 9, uses, {"duckdb": target, "sorted": None}, indexes)

    case = "Join with partsupp under a 256 MB limit: peak memory"
    with bench.report.case(case), bench.serve(bench.data.tpch(), "main", "--memory-limit", "256MB") as server:
        server.require(PARTSUPP_JOIN, [index.name for index in PARTSUPP])
        limited = measure(server.sql, [PARTSUPP_JOIN], 0)
        if unlimited := timings[PARTSUPP_JOIN]:
            check_agreement(limited, unlimited, "the server with no limit")
        bench.report.add(Result(case, server.memory("VmHWM"), "bytes", limited.seconds))
