"""Building the four-column index of `lineitem`. The index and DuckDB's copy are kept for the other suites."""

import shutil

from bench.context import Bench
from bench.data import size_of
from bench.measure import Failure, Timing, timed
from bench.report import Result, show
from bench.server import Build, Server
from bench.suites.lookup import BY_PART


def checked_build(bench: Bench, server: Server) -> Build:
    build = server.build(BY_PART.statement)
    [(rows,)] = server.sql(f"SELECT \"rows\" FROM hyperspace.indexes WHERE name = '{BY_PART.name}'")
    if rows != bench.data.rows("lineitem"):
        raise Failure(f"the index has {rows} rows, and the table {bench.data.rows('lineitem')}")
    return build


def time_build(bench: Bench, server: Server) -> float:
    """The seconds that a build takes at this scale, measured once in a run."""
    timings = bench.timings.setdefault("build", {})
    if bench.data.folder.name not in timings:
        timings[bench.data.folder.name] = Timing(checked_build(bench, server).seconds, [])
    return timings[bench.data.folder.name].seconds


def run(bench: Bench) -> None:
    """building the lineitem index, against DuckDB sorting those columns, and under a 1 GB limit"""
    data, report = bench.data, bench.report
    case = "Build under a 1 GB limit: peak memory"
    with report.case(case), bench.serve(data.tpch(), "main", "--memory-limit", "1GB") as server:
        build = checked_build(bench, server)
        report.add(Result(case, build.peak_bytes, "bytes", build.seconds))

    with bench.serve(data.tpch(), "main") as server:
        ours = time_build(bench, server)
        size, peak = server.index_sizes()[BY_PART.name], server.builds[BY_PART.name].peak_bytes
    note = f"{show(size, 'bytes')} written, {show(peak, 'bytes')} peak"
    if "sorted" in bench.skip:
        report.add(Result("Build", seconds=ours, note=note))
        return
    shutil.rmtree(data.folder / f"sorted-{BY_PART.name}", ignore_errors=True)
    theirs = timed(lambda: BY_PART.copy(data))
    note += f"; DuckDB wrote {show(size_of(BY_PART.copy(data)), 'bytes')}"
    report.ratio("Build", ours, "DuckDB sorting", theirs, 1, note)
