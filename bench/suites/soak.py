"""A long run of 64 connections beside appends, refreshes and vacuums. No statement may fail, and nothing may grow.

The table `events` is a window of files. Each turn adds the next file and removes the oldest, so its size is steady.
File `n` has one row for each key, with `amount = key * 7 + n`, so any answer can be checked by arithmetic.
"""

import os
import random
import statistics
import threading
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq

from bench.context import Bench
from bench.data import emptied, progress, size_of
from bench.measure import Failure, Rows
from bench.report import Result, show
from bench.server import Server

CONNECTIONS = 64
FILES = 16
KEYS = 20_000
GROUPS = 10
# A client connects anew after this many queries, so that what a session leaves behind shows too.
QUERIES_PER_CONNECTION = 500
# Flat means that the median of the last third of the run is at most this many times that of the middle third.
FLAT = 1.1


@dataclass
class Window:
    """The files of `events`. Each end is noted both before and after it moves, since a query may see either."""

    folder: Path
    newest_begun: int = -1
    newest_done: int = -1
    oldest_begun: int = 0
    oldest_done: int = 0

    def add(self) -> None:
        number = self.newest_begun = self.newest_done + 1
        keys = np.random.default_rng(number).permutation(KEYS)
        rows = pa.table({"key": keys, "batch": np.full(KEYS, number), "amount": keys * 7 + number})
        pq.write_table(rows, self.folder / ".arriving")
        (self.folder / ".arriving").rename(self.folder / f"{number:08}.parquet")
        self.newest_done = number

    def remove(self) -> None:
        self.oldest_begun += 1
        (self.folder / f"{self.oldest_done:08}.parquet").unlink()
        self.oldest_done += 1

    def check(self, ask: Callable[[], Rows], keys: range) -> None:
        """`ask` gives each file's number, and its count and sum over the keys. They must be of one whole state."""
        oldest, newest = self.oldest_done, self.newest_done
        rows = sorted(ask())
        if not rows:
            raise Failure("no rows")
        first, last = rows[0][0], rows[-1][0]
        is_recent = oldest <= first <= self.oldest_begun and newest <= last <= self.newest_begun
        if not is_recent or len(rows) not in (FILES, FILES + 1):
            raise Failure(f"{len(rows)} files from {first} to {last}, after {oldest} to {newest} were there")
        if rows != [(n, len(keys), 7 * sum(keys) + n * len(keys)) for n in range(first, last + 1)]:
            raise Failure(f"wrong rows for {keys}: {rows}")


@dataclass
class Sample:
    memory: int
    descriptors: int


@dataclass
class Soak:
    """What the clients, the writer and the watcher share."""

    server: Server
    window: Window
    think_seconds: float
    stop: threading.Event = field(default_factory=threading.Event)
    answers: list[int] = field(default_factory=lambda: [0] * CONNECTIONS)
    errors: list[str] = field(default_factory=list)
    turns: int = 0

    def repeat(self, work: Callable[[], None]) -> None:
        """Works until the end of the run, noting each failure."""
        while not self.stop.is_set():
            try:
                work()
            except (Failure, psycopg.Error, OSError) as error:
                self.errors.append(f"{getattr(error, 'sqlstate', None) or type(error).__name__}: {error}")
                self.stop.wait(0.1)

    def query(self, connection: psycopg.Connection, chance: random.Random) -> None:
        """Mostly lookups, prepared or with a text of their own, and now and then a range, a join or a scan."""
        key = chance.randrange(KEYS - 100)
        totals = "SELECT batch, count(*), sum(amount) FROM events"
        lookup = "SELECT batch, 1, amount FROM events WHERE key ="
        shapes = [
            (f"{lookup} %s", [key], range(key, key + 1)),
            (f"{lookup} {key}", None, range(key, key + 1)),
            (f"{totals} WHERE key BETWEEN {key} AND {key + 99} GROUP BY 1", None, range(key, key + 100)),
            (f"{totals} JOIN wanted USING (key) WHERE team = %s GROUP BY 1", [key % GROUPS], team(key % GROUPS)),
            (f"{totals} GROUP BY 1", None, range(KEYS)),
        ]
        [(text, values, keys)] = chance.choices(shapes, weights=[50, 35, 10, 4, 1])
        self.window.check(lambda: connection.execute(text, values, prepare=bool(values)).fetchall(), keys)

    def client(self, number: int) -> None:
        chance = random.Random(number)

        def session() -> None:
            with self.server.connect() as connection:
                connection.prepare_threshold = 0
                for _ in range(QUERIES_PER_CONNECTION):
                    if self.stop.wait(chance.uniform(0, 2 * self.think_seconds)):
                        return
                    self.query(connection, chance)
                    self.answers[number] += 1

        self.repeat(session)

    def turn(self) -> None:
        """Moves the window, brings the index up to it, and makes, fills and drops a table."""
        self.turns += 1
        self.window.add()
        self.window.remove()
        sql = self.server.sql
        sql(f"REFRESH INDEX by_key {'FULL' if self.turns % 32 == 0 else 'INCREMENTAL'}")
        if self.turns % 4 == 2:
            sql("OPTIMIZE INDEX by_key")
        sql("VACUUM INDEX by_key")

        table = f"scratch_{self.turns}"
        sql(f"CREATE TABLE {table} AS SELECT {self.turns} AS n")
        sql(f"INSERT INTO {table} VALUES (1)")
        if (total := sql(f"SELECT sum(n) FROM {table}")) != [(self.turns + 1,)]:
            raise Failure(f"{table} adds up to {total}")
        sql(f"DROP TABLE {table}")
        self.stop.wait(self.think_seconds)

    def watch(self, seconds: float) -> list[Sample]:
        """Takes 300 samples, and prints every tenth."""
        samples: list[Sample] = []
        start = time.monotonic()
        for number in range(1, 301):
            time.sleep(max(start + seconds * number / 300 - time.monotonic(), 0))
            if self.server.process.poll() is not None:
                raise Failure(f"the server ended with status {self.server.process.returncode}")
            samples.append(Sample(self.server.memory(), len(os.listdir(f"/proc/{self.server.process.pid}/fd"))))
            if number % 10 == 0:
                progress(
                    f"{time.monotonic() - start:.0f} s: {show(samples[-1].memory, 'bytes')}, "
                    f"{sum(self.answers):,} answers, {self.turns:,} turns, {len(self.errors)} errors"
                )
        return samples


def team(number: int) -> range:
    """The keys of `wanted` that have this team."""
    return range(number, 100, GROUPS)


def medians(values: list[int], parts: int) -> list[float]:
    size = len(values) // parts
    return [statistics.median(values[part * size : (part + 1) * size]) for part in range(parts)]


def report(bench: Bench, soak: Soak, samples: list[Sample]) -> None:
    add = bench.report.add
    seconds = bench.soak_minutes * 60
    note = f"{sum(soak.answers):,} checked answers in {bench.soak_minutes:g} minutes, beside {soak.turns:,} turns"
    add(Result(f"Queries a second on {CONNECTIONS} connections", sum(soak.answers) / seconds, "", note=note))
    commonest = "; ".join(f"{count} of {text[:200]}" for text, count in Counter(soak.errors).most_common(3))
    add(Result("Errors and wrong answers", len(soak.errors), "", at_most=0, error=commonest))

    for name, unit, values in [
        ("Memory", "bytes", [sample.memory for sample in samples]),
        ("Open files", "", [sample.descriptors for sample in samples]),
    ]:
        _, middle, last = medians(values, 3)
        note = "by tenths of the run: " + ", ".join(show(value, unit) for value in medians(values, 10))
        error = f"it grows, {note}" if last > FLAT * middle else ""
        case = f"{name} in the last third, against the middle one"
        add(Result(case, last / middle, at_most=FLAT, note=note, error=error))

    system = soak.server.builds_file.with_suffix("")
    logs = size_of(system / "catalog") + size_of(system / "indexes/by_key/log")
    add(Result("The catalog and the index's log at the end", logs, "bytes", at_most=1 << 20))


def run(bench: Bench) -> None:
    """64 connections beside appends, refreshes and vacuums, for 30 minutes; runs only when named"""
    lake = emptied(bench.data.folder / "scratch")
    window = Window(emptied(lake / "events"))
    for _ in range(FILES):
        window.add()
    wanted = pa.table({"key": range(100), "team": [key % GROUPS for key in range(100)]})
    pq.write_table(wanted, emptied(lake / "wanted") / "all.parquet")

    with bench.serve(lake, "soak", fresh=True) as server:
        server.build("CREATE INDEX by_key ON events (key) INCLUDE (batch, amount)")
        server.require("SELECT batch, amount FROM events WHERE key = 1", ["by_key"])
        soak = Soak(server, window, bench.think_seconds)
        threads = [threading.Thread(target=soak.client, args=[number]) for number in range(CONNECTIONS)]
        threads.append(threading.Thread(target=soak.repeat, args=[soak.turn]))
        for thread in threads:
            thread.daemon = True
            thread.start()
        try:
            samples = soak.watch(bench.soak_minutes * 60)
        finally:
            soak.stop.set()
        deadline = time.monotonic() + bench.timeout
        for thread in threads:
            thread.join(max(deadline - time.monotonic(), 0))
        if any(thread.is_alive() for thread in threads) or not all(soak.answers):
            soak.errors.append("a connection is stuck, or got no answer")
        report(bench, soak, samples)
