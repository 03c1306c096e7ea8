"""The suites, in the order in which they run. To add one, write its file and list it here."""

from collections.abc import Callable

from bench.context import Bench
from bench.data import Data
from bench.suites import advisor, build, changes, clients, cluster, csv, growth, join, kinds, lookup, memory, soak, tpch

# `build` leaves the index that `lookup` and `join` use, and `advisor` leaves timings that `tpch` would repeat.
SUITES: dict[str, Callable[[Bench], None]] = {
    "build": build.run,
    "lookup": lookup.run,
    "join": join.run,
    "growth": growth.run,
    "changes": changes.run,
    "kinds": kinds.run,
    "csv": csv.run,
    "clients": clients.run,
    "memory": memory.run,
    "cluster": cluster.run,
    "advisor": advisor.run,
    "tpch": tpch.run,
    "soak": soak.run,
}

# These take too long to be part of a run that names no suite.
ONLY_BY_NAME = {"soak"}

# What `--prepare` makes ahead of a run, given the peers to skip. A suite makes what is missing anyway.
PREPARATIONS: dict[str, Callable[[Data, set[str]], object]] = {
    "lookup": lookup.prepare,
    "join": join.prepare,
    "growth": lambda data, _: growth.many_files(data),
    "changes": lambda data, _: changes.appendices(data),
    "kinds": lambda data, _: kinds.random_ids(data),
    "csv": lambda data, _: csv.lake(data),
    "advisor": lambda data, _: advisor.web_lake(data),
    "tpch": lambda data, _: data.tpch(),
}
