"""The server under load: many connections beside a refresh loop, and a result far larger than its memory."""

import re
import statistics
import subprocess
import time

import pyarrow as pa
import pyarrow.parquet as pq

from bench import postgres
from bench.context import Bench
from bench.data import append
from bench.measure import Failure
from bench.report import Result, show
from bench.server import Server

INDEX = "CREATE INDEX supply ON partsupp (ps_partkey) INCLUDE (ps_supplycost)"
LOOKUP = "SELECT ps_supplycost FROM partsupp WHERE ps_partkey = "


def change_and_refresh(bench: Bench, server: Server, turn: int) -> None:
    """Appends a small file and refreshes, in full each fourth time. The work stays alike, so memory should too."""
    files = bench.data.files("partsupp")
    rows = pq.ParquetFile(files[turn % len(files)]).iter_batches(1000)
    small = bench.data.folder / "appended.parquet"
    pq.write_table(pa.Table.from_batches([next(rows)]), small)
    append(small, server.lake / "partsupp" / f"appended.{turn}.parquet")
    server.sql(f"REFRESH INDEX supply {'FULL' if turn % 4 == 3 else 'INCREMENTAL'}")
    server.sql("VACUUM INDEX supply")


def many_connections(bench: Bench) -> None:
    with bench.serve(bench.data.changeable("partsupp"), "clients", fresh=True) as server:
        server.build(INDEX)
        server.require(f"{LOOKUP}1", ["supply"])
        script = bench.data.folder / "lookup.pgbench"
        script.write_text(f"\\set key random(1, {bench.data.parts})\n{LOOKUP}:key\n")
        options = ["-n", "-M", "prepared", "-c", "64", "-T", str(bench.load_seconds), "-f", str(script)]
        command = [postgres.program("pgbench"), *options, server.dsn]
        memory: list[int] = []
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as pgbench:
            while pgbench.poll() is None:
                change_and_refresh(bench, server, len(memory))
                memory.append(server.memory())
            output = pgbench.communicate()[0]
    rate = re.search(r"tps = ([\d.]+)", output)
    if pgbench.returncode or not rate or "number of failed transactions: 0 " not in output:
        raise Failure(f"pgbench: {output[-500:]}")
    note = f"no errors in {bench.load_seconds} s, beside {len(memory)} refreshes"
    bench.report.add(Result("Lookups a second on 64 connections", float(rate[1]), "", note=note))
    third = max(len(memory) // 3, 1)
    middle, last = statistics.median(memory[-2 * third :][:third]), statistics.median(memory[-third:])
    note = f"{show(middle, 'bytes')}, then {show(last, 'bytes')}"
    bench.report.add(Result("Memory in the last third, against the middle one", last / middle, at_most=1.2, note=note))


def large_result(bench: Bench) -> None:
    wanted = int(1_020_000 * bench.data.scale)
    query = f"SELECT repeat(l_comment, 40) FROM lineitem LIMIT {wanted}"
    with bench.serve(bench.data.tpch(), "main", "--memory-limit", "256MB") as server:
        start, rows, size = time.perf_counter(), 0, 0
        for (text,) in server.cursor.stream(query.encode(), size=1000):
            rows, size = rows + 1, size + len(str(text))
        if rows != wanted:
            raise Failure(f"{rows} rows came of {wanted}")
        case = f"A result of {show(size, 'bytes')} under a 256 MB limit: peak memory"
        bench.report.add(Result(case, server.memory("VmHWM"), "bytes", time.perf_counter() - start, at_most=256 << 20))


def run(bench: Bench) -> None:
    """64 pgbench connections beside a refresh loop, and a result of 1 GB times the scale"""
    for case, part in [("64 connections", many_connections), ("A large result", large_result)]:
        with bench.report.case(case):
            part(bench)
