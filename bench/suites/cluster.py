"""Two workers of one thread against one. Each is held to a core of its own, which stands for a machine."""

import os
import re
import secrets
import subprocess
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from unittest import mock

from bench.context import Bench
from bench.measure import Failure, Timing, check_agreement, measure
from bench.report import Result
from bench.server import Server
from bench.suites.build import checked_build
from bench.suites.join import PARTSUPP, PARTSUPP_JOIN

SYSTEM = "cluster"
UNITS = {"B": 1, "KB": 2**10, "MB": 2**20, "GB": 2**30, "TB": 2**40}


@contextmanager
def worker(bench: Bench, core: int) -> Iterator[str]:
    """Gives the worker's address."""
    command = ["taskset", "--cpu-list", str(core), str(bench.binary), "worker", str(bench.data.tpch())]
    command += ["--system-path", str(bench.data.folder / "system" / SYSTEM), "--listen", "127.0.0.1:0"]
    # The workers share this machine's memory.
    limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 3 // 2**20
    command += ["--threads", "1", "--memory-limit", f"{limit}MB"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            line = process.stdout.readline() if process.stdout else ""
            if not line.startswith("listening on "):
                raise Failure("a worker did not start")
            yield line.split()[-1]
        finally:
            process.kill()


@contextmanager
def cluster(bench: Bench, cores: list[int]) -> Iterator[Server]:
    """A server that spreads all its work. A warning means that some did not run on the workers, and is a failure."""
    with ExitStack() as stack:
        stack.enter_context(mock.patch.dict(os.environ, HYPERSPACE_CLUSTER_TOKEN=secrets.token_hex()))
        addresses = ",".join(stack.enter_context(worker(bench, core)) for core in cores)
        server = stack.enter_context(bench.serve(bench.data.tpch(), SYSTEM, "--workers", addresses))
        server.sql("SET hyperspace.cluster.threshold = 0")
        notices: list[tuple[str | None, str | None]] = []
        server.connection.add_notice_handler(lambda notice: notices.append((notice.severity, notice.message_primary)))
        yield server
        if warnings := [message for severity, message in notices if severity == "WARNING"]:
            raise Failure(str(warnings[0]))


def network_bytes(server: Server) -> float:
    """The bytes of rows that passed between processes during the join."""
    plan = "\n".join(line for (line,) in server.sql(f"EXPLAIN ANALYZE {PARTSUPP_JOIN}"))
    if not (amounts := re.findall(r"bytes_transferred=([\d.]+) (\w+)", plan)):
        raise Failure("the join did not run on the workers")
    return sum(float(number) * UNITS[unit] for number, unit in amounts)


def run(bench: Bench) -> None:
    """two one-thread workers against one, on a build and the partsupp join; bytes on the network"""
    cores = sorted(os.sched_getaffinity(0))
    if len(cores) < 2:
        raise Failure("two workers need two cores")
    builds: list[float] = []
    joins: dict[str, list[Timing]] = {"on": [], "off": []}
    sent: dict[str, float] = {}
    for count in (1, 2):
        with cluster(bench, cores[:count]) as server:
            builds.append(checked_build(bench, server).seconds)
            bench.ensure(server, *(index.statement for index in PARTSUPP))
            server.require(PARTSUPP_JOIN, [index.name for index in PARTSUPP])
            for indexes, timings in joins.items():
                with server.setting("hyperspace.enabled", indexes):
                    timings.append(measure(server.sql, [PARTSUPP_JOIN] * 9, 3 * bench.seconds))
                    if count == 2:
                        sent[indexes] = network_bytes(server)
            with server.setting("hyperspace.cluster.enabled", "off"):
                alone = measure(server.sql, [PARTSUPP_JOIN], 0)
            for timings in joins.values():
                check_agreement(timings[-1], alone, "the server alone")

    report = bench.report
    report.ratio("Build on two workers", builds[1], "one worker", builds[0], 1.5, "")
    for indexes, (one, two) in joins.items():
        case = f"Join with partsupp on two workers, indexes {indexes}"
        report.ratio(case, two.seconds, "one worker", one.seconds, 1.5 if indexes == "on" else None, "")
        report.add(Result(f"{case}: on the network", sent[indexes], "bytes", note=f"{sent[indexes]:,.0f} bytes"))
