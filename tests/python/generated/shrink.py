"""Cuts a failure down: first the query's text, then the steps before it, then the rows."""

import time
from dataclasses import replace

import psycopg

from generated.steps import Check, Create, Write
from generated.trial import Failure, Trial


class Shrinker:
    """Holds the shortest steps known to end in a failure of one kind."""

    def __init__(self, postgres, workers, steps, failure, seconds):
        self.postgres = postgres
        self.workers = workers
        self.steps = steps
        self.failure = failure
        self.deadline = time.monotonic() + seconds

    def has_time(self):
        return time.monotonic() < self.deadline

    def fails(self, trial, step):
        try:
            trial.do(step)
        except Failure as failure:
            if failure.kind == self.failure.kind:
                self.failure = failure
                return True
        return False

    def simplify(self, trial, statement):
        """Tries each node's simpler forms, on the trial that failed, until none is left that still fails."""
        before = None
        while before != self.steps[-1]:
            before = self.steps[-1]
            for node in statement.node.walk():
                for simpler in node.simpler:
                    if not self.has_time():
                        return
                    parts, node.parts = node.parts, (simpler,)
                    if self.fails(trial, statement.check()):
                        node.simpler = ()
                        self.steps[-1] = statement.check()
                        break
                    node.parts = parts

    def accept(self, steps):
        """Runs steps from the start, and keeps them if they fail as before."""
        if not self.has_time():
            return False
        with Trial(self.postgres, self.workers) as trial:
            try:
                for step in steps[:-1]:
                    trial.do(step)
            except (Failure, KeyError, psycopg.Error):
                return False
            if not self.fails(trial, steps[-1]):
                return False
        self.steps = steps
        return True

    def drop_steps(self):
        *earlier, last = self.steps
        self.accept([step for step in earlier if not isinstance(step, Check) or step.sql == sql_of(last)] + [last])
        for table in [step.table for step in self.steps if isinstance(step, Create)]:
            if table not in sql_of(last):
                self.accept([step for step in self.steps[:-1] if not concerns(step, table, self.steps)] + [last])
        thin(self.steps[:-1], lambda fewer: self.accept([*fewer, last]))

    def drop_rows(self):
        for position, step in enumerate(self.steps):

            def accept_with(position=position, **changed):
                steps = list(self.steps)
                steps[position] = replace(steps[position], **changed)
                return self.accept(steps)

            if isinstance(step, Write):
                thin(step.rows, lambda rows: accept_with(rows=rows))
            if isinstance(step, Create):
                pairs = [(file, row) for file, rows in step.files.items() for row in rows]
                thin(pairs, lambda fewer, step=step: accept_with(files=files_of(fewer) or {min(step.files): []}))


def sql_of(step):
    return getattr(step, "sql", "")


def concerns(step, table, steps):
    """Whether a step is about a table, or about one of its indexes."""
    indexes = [sql_of(other).split()[2] for other in steps if f" ON {table} USING " in sql_of(other)]
    return getattr(step, "table", None) == table or bool({table, *indexes} & set(sql_of(step).split()))


def files_of(pairs):
    files = {}
    for file, row in pairs:
        files.setdefault(file, []).append(row)
    return files


def thin(items, accept):
    """Offers a list without ever smaller stretches of it, going on from each that is accepted."""
    size = len(items)
    while size > 0:
        start = 0
        while start < len(items):
            fewer = items[:start] + items[start + size :]
            if accept(fewer):
                items = fewer
            else:
                start += size
        size = min(size // 2, len(items))
