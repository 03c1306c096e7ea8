"""Carries out steps on a fresh lake and on PostgreSQL, and compares three answers to each query."""

import contextlib
import math
import os
import tempfile
import threading
import time
from collections import Counter
from pathlib import Path

from conftest import Server

from cluster import TOKEN, Worker
from generated import files
from generated.answers import answer_of, difference
from generated.steps import Check, Create, DeleteRows, Remove, Run, Set, View, Write
from generated.values import TYPES

# Every statement is small, so one that takes this long will never end.
HANG_SECONDS = 120
# Asking whether an index served a query costs as much as a query, so it is asked of one in so many.
USAGE_SAMPLE = 20
NOT_SUPPORTED = "0A000"


class Failure(Exception):
    """Something that must not happen. `kind` stays the same while a failure is cut down."""

    def __init__(self, kind, detail):
        super().__init__(f"{kind}: {detail}")
        self.kind = kind


class Client:
    """A connection that keeps its prepared statements, and the warnings that it gets."""

    def __init__(self, connection):
        self.wire = connection.pgconn
        self.prepared = {}
        self.warnings = []
        connection.add_notice_handler(
            lambda notice: self.warnings.append(notice.message_primary) if notice.severity == "WARNING" else None
        )

    def ask(self, sql, parameters=()):
        if not parameters:
            return answer_of(self.wire.exec_(sql.encode()))
        types = tuple(TYPES[kind].oid if kind else 0 for kind, _ in parameters)
        if (sql, types) not in self.prepared:
            name = f"statement{len(self.prepared)}".encode()
            if (refusal := answer_of(self.wire.prepare(name, sql.encode(), types))).sqlstate:
                return refusal
            self.prepared[sql, types] = name
        values = [None if value is None else value.encode() for _, value in parameters]
        return answer_of(self.wire.exec_prepared(self.prepared[sql, types], values))


class Watchdog:
    """Kills a server that is still busy at the deadline."""

    def __init__(self, process):
        self.deadline = math.inf
        self.has_fired = False
        self.stopped = threading.Event()
        threading.Thread(target=self.watch, args=[process], daemon=True).start()

    def watch(self, process):
        while not self.stopped.wait(1):
            if time.monotonic() > self.deadline:
                self.has_fired = True
                process.kill()


class Trial(contextlib.ExitStack):
    """A server on an empty lake, with two workers if asked, beside an emptied PostgreSQL."""

    def __init__(self, postgres, workers=False):
        super().__init__()
        self.postgres = postgres
        self.has_workers = workers
        self.tables = {}
        self.counts = Counter()

    def __enter__(self):
        with contextlib.ExitStack() as stack:
            self.lake = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lake-")))
            self.workers = []
            for _ in range(2 if self.has_workers else 0):
                self.workers.append(Worker(self.lake))
                stack.callback(self.workers[-1].stop)
            flags = ["--workers", ",".join(worker.address for worker in self.workers)] if self.workers else []
            self.server = Server(self.lake, "--threads", 2, "--log-level", "warn", *flags, env=TOKEN)
            stack.callback(self.server.stop)
            self.watchdog = Watchdog(self.server.process)
            stack.callback(self.watchdog.stopped.set)
            self.push(stack.pop_all())
        self.log_read = 0
        self.sides = {side: Client(self.server.connect()) for side in ("indexes on", "indexes off")}
        self.run("SET hyperspace.enabled = off", "indexes off")
        if self.workers:
            self.do(Set("hyperspace.cluster.threshold", 0))
        self.postgres.execute("DISCARD ALL")
        self.postgres.execute("SET client_min_messages = error; DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        self.postgres.execute("SET statement_timeout = '5s'")
        return self

    def do(self, step):
        match step:
            case Check():
                self.check(step)
            case Run(sql):
                self.run(sql)
            case Set(name, value):
                if name == "timezone":
                    self.postgres.execute(f"SET {name} = '{value}'")
                for side in self.sides:
                    self.run(f"SET {name} = '{value}'", side)
            case View(name, sql):
                self.postgres.execute(f"CREATE VIEW {name} AS {sql}")
                self.run(f"CREATE VIEW {name} AS {sql}")
            case Create(table):
                self.tables[table] = files.stored(step, self.lake, self.run)
                self.tables[table].start()
                self.postgres.execute(f"CREATE TABLE {table} ({self.tables[table].column_list()})")
            case Write(table, file, rows):
                self.tables[table].write(file, rows)
            case Remove(table, file):
                self.tables[table].remove(file)
            case DeleteRows(table, file, positions):
                self.tables[table].delete_rows(file, positions)
        if hasattr(step, "table"):
            self.mirror(step.table)

    def mirror(self, table):
        """Gives PostgreSQL the rows that a table's files now hold."""
        self.postgres.execute(f"TRUNCATE {table}")
        with self.postgres.cursor().copy(f"COPY {table} FROM STDIN") as copy:
            for row in self.tables[table].rows():
                copy.write_row(row)
        self.postgres.execute(f"ANALYZE {table}")

    def ask(self, side, sql, parameters=()):
        """The server's answer. It must come, and with no warning: a fall back to another plan hides a fault."""
        client = self.sides[side]
        self.watchdog.deadline = time.monotonic() + HANG_SECONDS
        answer = client.ask(sql, parameters)
        self.watchdog.deadline = math.inf
        if self.watchdog.has_fired:
            raise Failure("a hang", f"no answer with {side} in {HANG_SECONDS} s")
        logged = os.pread(self.server.log_file.fileno(), 1 << 20, self.log_read)
        self.log_read += len(logged)
        warnings = [*client.warnings, *logged.decode().splitlines()[:3]]
        client.warnings.clear()
        if warnings and not answer.sqlstate:
            raise Failure("a warning", f"with {side}: {' '.join(warnings)}")
        return answer

    def run(self, sql, side="indexes on"):
        answer = self.ask(side, sql)
        if answer.sqlstate:
            raise Failure(f"error {answer.sqlstate} from a statement", f"{answer.message}\nin {sql[:300]}")
        return answer.rows

    def oracle(self, check):
        types = [TYPES[kind].oid if kind else 0 for kind, _ in check.parameters]
        values = [None if value is None else value.encode() for _, value in check.parameters]
        return answer_of(self.postgres.pgconn.exec_params(check.sql.encode(), values, types))

    def check(self, check, right=None):
        """`right` is PostgreSQL's answer, if that has been asked for already."""
        right = right or self.oracle(check)
        if right.sqlstate:
            self.counts[f"refused by PostgreSQL with {right.sqlstate}"] += 1
            return
        is_sampled = self.counts["compared"] % USAGE_SAMPLE == 0
        before = self.index_scans() if is_sampled else None
        for side in reversed(self.sides):
            got = self.ask(side, text_of(check), check.parameters)
            if got.sqlstate == NOT_SUPPORTED and side == "indexes off" and is_documented(got.message):
                self.counts["refused as documented"] += 1
                return
            if got.sqlstate:
                raise Failure(f"error {got.sqlstate} with {side}", got.message)
            if wrong := difference(check, right.rows, got.rows):
                raise Failure(f"wrong rows with {side}", wrong)
        self.counts.update({"compared": 1, "with rows": bool(right.rows), "on workers": bool(self.workers)})
        if is_sampled:
            self.counts.update({"sampled": 1, "served by an index": self.index_scans() != before})

    def index_scans(self):
        return self.run("SELECT sum(scans) FROM hyperspace.index_usage")

    def plan(self, check, side):
        answer = self.sides[side].ask(f"EXPLAIN {text_of(check)}", check.parameters)
        return answer.message or "\n".join(line for (line,) in answer.rows)


def text_of(check):
    limit = "" if check.limit is None else f" LIMIT {check.limit}"
    return check.sql + limit + (f" OFFSET {check.offset}" if check.offset else "")


def is_documented(message):
    """Whether `docs/postgresql.md` lists a refusal among the forms of query that fail with an error."""
    return "reads both sides of this kind of join" in message
