"""The peak resident memory of statements that need far more than the server's limit."""

import time

import psycopg

from bench.context import Bench
from bench.report import Result

LIMIT = 256 << 20
BOUND = LIMIT * 3 // 2 + (100 << 20)
ROWS = """(SELECT n AS id, n * 7919 % 3000000 AS k, n % 1000 AS g, 'customer name number ' || n * 7919 % 2000000 AS s
    FROM range(3000000) r(n))"""

# These must finish.
HEAVY = {
    "A join": f"SELECT max(a.s), max(b.s) FROM {ROWS} a FULL JOIN {ROWS} b ON a.id = b.k",
    "NOT IN": f"SELECT count(*) FROM {ROWS} a WHERE s NOT IN (SELECT s FROM {ROWS} b WHERE g > 3)",
    "Distinct counts": f"SELECT g, count(DISTINCT s), count(DISTINCT k) FROM {ROWS} a GROUP BY g",
    "A deep page": f"SELECT * FROM {ROWS} a ORDER BY s, id LIMIT 10 OFFSET 2500000",
    "A window": f"SELECT max(s), max(n) FROM (SELECT s, sum(k) OVER () AS n FROM {ROWS} a) w",
    "Long values": "SELECT max(length(repeat('x', 1000000) || n)) FROM range(5000) r(n)",
}
# These may be refused.
HOPELESS = {
    "An array for each row": "SELECT max(cardinality(a)) FROM (SELECT array_agg(n) OVER () a FROM range(20000) r(n)) w",
    "A doubling text": """WITH RECURSIVE r(n, s) AS (
        SELECT 1, 'x'::text UNION ALL SELECT n + 1, s || s FROM r WHERE n < 40)
        SELECT max(length(s)) FROM r""",
    "A long IN list": f"SELECT count(*) FROM range(9) r(n) WHERE n IN ({','.join(map(str, range(500_000)))})",
    "100 cursors": ";".join(f"DECLARE c{n} CURSOR WITH HOLD FOR {ROWS} ORDER BY s; FETCH c{n}" for n in range(100)),
}


def run(bench: Bench) -> None:
    """Peak memory of heavy and hopeless statements under a 256 MB limit"""
    lake = bench.data.folder / "empty"
    lake.mkdir(parents=True, exist_ok=True)
    for case, statement in (HEAVY | HOPELESS).items():
        with bench.report.case(case), bench.serve(lake, "memory", "--memory-limit", str(LIMIT)) as server:
            start = time.perf_counter()
            note = "finished"
            try:
                server.sql(statement)
            except psycopg.errors.OutOfMemory:
                if case in HEAVY:
                    raise
                note = "refused"
            note += f" in {time.perf_counter() - start:.1f} s"
            bench.report.add(Result(case, server.memory("VmHWM"), "bytes", at_most=BOUND, note=note))
