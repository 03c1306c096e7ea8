"""The 22 TPC-H queries with the indexes of `sql/tpch-indexes.sql`, against no indexes and against DuckDB."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bench.context import PEERS, ROOT, Bench
from bench.measure import Timing, check_agreement
from bench.report import Result, show
from bench.server import Server, index_name


def statements(file: Path) -> list[str]:
    text = re.sub(r"--.*", "", file.read_text())
    return [" ".join(statement.split()) for statement in text.split(";") if statement.strip()]


def queries(bench: Bench) -> dict[str, str]:
    texts = statements(ROOT / "bench/tpch.sql")
    return {f"Q{n}": texts[n - 1].replace(":fraction", f"{0.0001 / bench.data.scale:.10f}") for n in bench.queries}


@contextmanager
def indexed_server(bench: Bench) -> Iterator[Server]:
    wanted = [s for s in statements(ROOT / "sql/tpch-indexes.sql") if re.match(r"CREATE (\w+ )?INDEX", s, re.I)]
    with bench.serve(bench.data.tpch(), "tpch") as server:
        for name in set(server.index_sizes()) - set(map(index_name, wanted)):
            server.drop(name)
        bench.ensure(server, *wanted)
        yield server


def time_once(bench: Bench, engine: str, server: Server, query: str) -> Timing:
    """Times a query with the indexes `on`, or on a peer, unless this run already has."""
    timings = bench.timings.setdefault(engine, {})
    if query not in timings:
        time = bench.time if engine == "on" else partial(bench.time_peer, engine)
        timings[query] = time(server, [query] * 5)
    return timings[query]


def run(bench: Bench) -> None:
    """the 22 queries with sql/tpch-indexes.sql, against indexes off and DuckDB"""
    report, peers = bench.report, [peer for peer in ("off", "duckdb") if peer not in bench.skip]
    totals, finished = dict.fromkeys(["on", *peers], 0.0), 0
    with indexed_server(bench) as server:
        for case, query in queries(bench).items():
            with report.case(case):
                times = {"on": (ours := time_once(bench, "on", server, query)).seconds}
                note = ", ".join(server.indexes_used(query)) or "no index"
                for peer in peers:
                    theirs = time_once(bench, peer, server, query)
                    check_agreement(ours, theirs, PEERS[peer])
                    times[peer] = theirs.seconds
                    floor, shown = (1 / 1.1 if peer == "off" else None), (note if peer == peers[0] else "")
                    report.ratio(case, ours.seconds, PEERS[peer], theirs.seconds, floor, shown)
                if not peers:
                    report.add(Result(case, seconds=ours.seconds, note=f"{note}; answer not checked"))
                totals = {engine: total + times[engine] for engine, total in totals.items()}
                finished += 1
        size = sum(server.index_sizes().values())
    note = f"{show(size, 'bytes')} of indexes"
    case = f"TPC-H, {finished} of 22 queries"
    for peer in peers if finished else []:
        target = {"off": 2, "duckdb": 1}[peer] if finished == 22 else None
        report.ratio(case, totals["on"], PEERS[peer], totals[peer], target, note)
    if not peers:
        report.add(Result(case, seconds=totals["on"], note=note))
