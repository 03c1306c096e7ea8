"""Calls functions with awkward values on our server and on PostgreSQL, and demands the same answers.

A template such as `lpad({text}, {count}, {text})` names a pool of values for each argument. Its calls are made three
ways, since each takes another path: with constants, with columns, and with one column beside constants. Each must give
PostgreSQL's value and type, or PostgreSQL's SQLSTATE.

    @pytest.fixture(scope="module")
    def audit(module_server):
        with auditing(module_server, {"unit": Words("'day'", "'year'")}) as audit:
            yield audit

    def test_date_trunc(audit):
        audit.check("date_trunc({unit}, {timestamp})")

PostgreSQL is asked first. The calls that it answers go to our server many to a statement, which is split only if it
fails. Of those that it refuses, a few of each SQLSTATE are sent, one to a statement.
"""

import contextlib
import itertools
import math
import random
import re
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal

from generated.postgres import postgres


class Pool:
    """Values of one type, as their texts. Every pool also holds NULL."""

    def __init__(self, sql_type, *texts):
        quoted = ["'" + str(text).replace("'", "''") + "'" for text in texts]
        self.values = [f"{literal}::{sql_type}" for literal in [*quoted, "NULL"]]


class Words:
    """Pieces of SQL that are never put in a column, such as keywords, operators and untyped literals."""

    def __init__(self, *values):
        self.values = list(values)


POOLS = {
    "bool": Pool("boolean", "true", "false"),
    "int2": Pool("smallint", 0, 1, -1, 7, 32767, -32768),
    "int": Pool("integer", 0, 1, -1, 2, -7, 12, 2**31 - 1, -(2**31)),
    "int8": Pool("bigint", 0, 1, -1, 18, -7, 2**32, 2**63 - 1, -(2**63)),
    # For lengths and positions, where a huge one would make a huge result.
    "count": Pool("integer", 0, 1, -1, 2, 3, -3, 20),
    "numeric": Pool("numeric(18,4)", 0, 1, -1, 0.5, -2.5, 0.29, 12.3456, 1000, "-99999999999.9999"),
    "real": Pool("real", 0, "-0", 1, -2.5, 0.1, "3e38", "1e-38", "NaN", "Infinity", "-Infinity"),
    "float": Pool("float8", 0, "-0", 1, -1, 0.5, -2.5, 3, 0.29, "1e308", "1e-308", "NaN", "Infinity", "-Infinity"),
    "text": Pool("text", "", " ", "a", "banana", " Two  words ", "zoë 日本 😀", 'it\'s \\ "x"', "a,b,,c", "1\n2"),
    "bytea": Pool("bytea", "", "a", "banana", "\\x00", "\\x00ff5c27", "\\xc3ab"),
    "ints": Pool("integer[]", "{}", "{1}", "{1,2,1}", "{2,NULL,-7}", "{NULL}"),
    "texts": Pool("text[]", "{}", "{a}", '{banana,"",a}', "{a,NULL}", '{"zoë 日本","a,b"}'),
}

PLACE = re.compile(r"\{([a-z_][a-z_0-9]*)\}")
NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
CALLS_A_STATEMENT = 40
# How many calls of a template are tried for each SQLSTATE, in each of the three ways.
FAILURES_TRIED = 3

FLOATS = {700, 701, 1021, 1022}
NUMERICS = {1700, 1231}
# The types that docs/postgresql.md lets us give in place of PostgreSQL's, as (theirs, ours).
STAND_INS = {
    (1700, 701),  # numeric, as from sqrt: double precision
    (19, 25),  # name: text
    (1042, 25),  # character: text
    (1043, 25),  # character varying: text
    (2950, 25),  # uuid: text
}


@dataclass(frozen=True)
class Answer:
    """A value's text and type, or an error's SQLSTATE and message."""

    text: str | None = None
    type: int = 0
    sqlstate: str | None = None

    def __str__(self):
        return f"{self.sqlstate} {self.text}" if self.sqlstate else f"{self.text!r:.200} (type {self.type})"


def ask(connection, statement):
    """The rows of a statement, as lists of answers, or one answer if it fails."""
    result = connection.pgconn.exec_(statement.encode())
    if result.error_message:
        sqlstate = result.error_field(ord("C"))
        assert sqlstate, f"the connection was lost in {statement:.2000}"
        return Answer(result.error_field(ord("M")).decode(), sqlstate=sqlstate.decode())

    def cell(row, column):
        value = result.get_value(row, column)
        return Answer(None if value is None else value.decode(), result.ftype(column))

    return [[cell(row, column) for column in range(result.nfields)] for row in range(result.ntuples)]


def same_numbers(ours, theirs, error):
    """Whether two texts differ only in how their numbers are spelled, or by a relative `error` in them."""
    ours, theirs = NUMBER.split(ours), NUMBER.split(theirs)
    if ours[::2] != theirs[::2]:
        return False
    pairs = [(Decimal(a), Decimal(b)) for a, b in zip(ours[1::2], theirs[1::2], strict=True)]
    return all(abs(a - b) <= error(b) for a, b in pairs)


def agree(ours, theirs, types=True):
    if ours.sqlstate or theirs.sqlstate:
        return ours.sqlstate == theirs.sqlstate
    if types and ours.type != theirs.type and (theirs.type, ours.type) not in STAND_INS:
        return False
    if ours.text == theirs.text or ours.text is None or theirs.text is None:
        return ours.text == theirs.text
    if theirs.type in NUMERICS:
        # A column has one scale, a quotient has 16 places, and a float 15 digits.
        relative = Decimal("1e-14") if ours.type in FLOATS else 0

        def error(number):
            places = -number.as_tuple().exponent
            last_place = Decimal(10) ** -min(places, 16) if places >= 8 else 0
            return max(last_place, abs(number) * relative)

        return same_numbers(ours.text, theirs.text, error)
    # Two mathematical libraries may differ in a float's last digit, but not in a zero's sign.
    is_close = theirs.type in FLOATS and same_numbers(ours.text, theirs.text, lambda n: abs(n) * Decimal("1e-15"))
    return is_close and ours.text.startswith("-") == theirs.text.startswith("-")


def some(items, most):
    """At most `most` of the items, the same ones in every run."""
    items = list(items)
    return items if len(items) <= most else random.Random(0).sample(items, most)


class Audit:
    """A connection to each server, and the tables of values that have been made on ours."""

    def __init__(self, ours, oracle, pools):
        self.ours = ours
        self.oracle = oracle
        self.pools = POOLS | pools
        self.tables = {}

    def both(self, statement):
        """Runs a statement, such as SET, on both servers."""
        self.ours.execute(statement)
        self.oracle.execute(statement)

    def check(self, template, *, refused=None, differs=None, types=True, most=24):
        """Fails if a call of the template gives another answer than PostgreSQL's.

        `refused` is a regular expression for the calls that we may refuse with 0A000. `differs` is one for those that
        are documented to differ, though never by XX000. Both are searched for in `call -> our answer`, with the call
        spelled in constants. Without `types`, only the values' texts are compared.

        Every value of the first pool is tried with at most `most` combinations of the others.
        """
        trial = Trial(self, template, most)
        answers = itertools.chain(trial.with_constants(), trial.with_columns(), trial.with_one_column())
        found = [(trial.spell(case), way, ours, trial.expected[case]) for case, way, ours in answers]
        report(found, refused, differs, types)

    def check_queries(self, *queries, refused=None, differs=None, types=True):
        """The same for whole queries, whose rows must come in the same order. They may name pools too."""
        found = []
        for template in queries:
            pools = [self.pools[name].values for name in PLACE.findall(template) if name in self.pools]
            for values in some(itertools.product(*pools), 60):
                query = self.fill(template, values)
                ours, theirs = ask(self.ours, query), ask(self.oracle, query)
                if isinstance(ours, list) and isinstance(theirs, list) and len(ours) == len(theirs):
                    cells = itertools.zip_longest(itertools.chain(*ours), itertools.chain(*theirs), fillvalue=Answer())
                    found += [(query, "a cell", *pair) for pair in cells]
                else:
                    counted = [
                        Answer(f"{len(rows)} rows") if isinstance(rows, list) else rows for rows in (ours, theirs)
                    ]
                    found.append((query, "the query", *counted))
        report(found, refused, differs, types)

    def fill(self, template, arguments):
        """Puts the arguments in the places that name a pool. Other braces, as in `'{a}'`, stay."""
        arguments = iter(arguments)
        return PLACE.sub(lambda place: next(arguments) if place[1] in self.pools else place[0], template)

    def table(self, names):
        """A table of every combination of some pools: values `v0`, `v1` ... and the combination's number `id`."""
        if names not in self.tables:
            sources, number = [], "0"
            for n, name in enumerate(names):
                values = self.pools[name].values
                rows = ", ".join(f"({position}, {value})" for position, value in enumerate(values))
                sources.append(f"(VALUES {rows}) AS p{n}(n{n}, v{n})")
                number = f"({number}) * {len(values)} + n{n}"
            table = f"audit_{len(self.tables)}"
            columns = ", ".join(f"v{n}" for n in range(len(names)))
            self.ours.execute(f"CREATE TABLE {table} AS SELECT {number} AS id, {columns} FROM {', '.join(sources)}")
            self.tables[names] = table
        return self.tables[names]


class Trial:
    """The calls of one template. A case is a position in each of its pools."""

    def __init__(self, audit, template, most):
        self.audit = audit
        self.template = template
        self.most = most
        self.names = [name for name in PLACE.findall(template) if name in audit.pools]
        self.values = [audit.pools[name].values for name in self.names]
        # The places whose values can stand in a column.
        self.typed = [place for place, name in enumerate(self.names) if isinstance(audit.pools[name], Pool)]

        lead = self.typed[0] if self.typed else 0
        ranges = [range(len(values)) for values in self.values]
        others = some(itertools.product(*ranges[:lead], *ranges[lead + 1 :]), most)
        cases = [(*rest[:lead], n, *rest[lead:]) for rest in others for n in ranges[lead]] if ranges else [()]
        self.expected = {}
        for case in cases:
            rows = ask(audit.oracle, f"SELECT {self.spell(case)}")
            self.expected[case] = rows if isinstance(rows, Answer) else rows[0][0]

    def spell(self, case, columns=()):
        """The call, with a column in each of the places `columns` and constants elsewhere."""
        arguments = [values[n] for values, n in zip(self.values, case, strict=True)]
        for place in self.typed:
            arguments[place] = f"v{columns.index(place)}" if place in columns else f"({arguments[place]})"
        return self.audit.fill(self.template, arguments)

    def answered(self):
        return [case for case, answer in self.expected.items() if not answer.sqlstate]

    def failing(self):
        """A few of the cases that end in each SQLSTATE."""
        by_sqlstate = defaultdict(list)
        for case, answer in self.expected.items():
            if answer.sqlstate:
                by_sqlstate[answer.sqlstate].append(case)
        return [case for cases in by_sqlstate.values() for case in some(cases, FAILURES_TRIED)]

    def with_constants(self):
        answered = some(self.answered(), 2 * self.most) if self.typed else self.answered()
        for cases in [*batches(answered), *([case] for case in self.failing())]:
            yield from self.run(cases, (), "constants")

    def with_columns(self):
        if self.typed:
            yield from self.over_table(tuple(self.typed), "columns")

    def with_one_column(self):
        if len(self.typed) > 1:
            yield from self.over_table((self.typed[0],), "one column")

    def over_table(self, columns, way):
        """Calls that are answered on the same rows of the table share a statement."""
        by_call = defaultdict(list)
        for case in self.answered():
            by_call[self.spell(case, columns)].append(case)
        by_rows = defaultdict(list)
        for cases in by_call.values():
            by_rows[frozenset(self.row_of(case, columns) for case in cases)].append(cases)

        for calls in by_rows.values():
            for batch in batches(calls):
                yield from self.run(list(itertools.chain(*batch)), columns, way)
        for case in self.failing():
            yield from self.run([case], columns, way)

    def row_of(self, case, columns):
        sizes = [len(self.values[place]) for place in columns]
        return sum(case[place] * math.prod(sizes[n + 1 :]) for n, place in enumerate(columns))

    def run(self, cases, columns, way):
        """Our answer to each case, from one statement if that succeeds, and else from its halves."""
        calls = list(dict.fromkeys(self.spell(case, columns) for case in cases))
        statement = f"SELECT 0, {', '.join(calls)}"
        if columns:
            table = self.audit.table(tuple(self.names[place] for place in columns))
            wanted = ", ".join(map(str, sorted({self.row_of(case, columns) for case in cases})))
            # With a bare `id`, the plan may compute the calls before it filters the rows.
            statement = f"SELECT id::text, {', '.join(calls)} FROM {table} WHERE id IN ({wanted})"
        rows = ask(self.audit.ours, statement)

        if isinstance(rows, list):
            by_id = {int(row[0].text): dict(zip(calls, row[1:], strict=True)) for row in rows}
            for case in cases:
                yield case, way, by_id[self.row_of(case, columns)][self.spell(case, columns)]
        elif len(cases) == 1 or (len(calls) == 1 and rows.sqlstate.startswith("42")):
            yield cases[0], way, rows
        else:
            yield from self.run(cases[: len(cases) // 2], columns, way)
            yield from self.run(cases[len(cases) // 2 :], columns, way)


def batches(items):
    return [items[start : start + CALLS_A_STATEMENT] for start in range(0, len(items), CALLS_A_STATEMENT)]


def report(found, refused, differs, types):
    """Fails with the differences among `found` that are not excused."""
    lines = {}
    for call, way, ours, theirs in found:
        if agree(ours, theirs, types):
            continue
        line = f"{call} -> {ours}"
        is_refused = refused and ours.sqlstate == "0A000" and re.search(refused, line, re.DOTALL)
        is_documented = differs and ours.sqlstate != "XX000" and re.search(differs, line, re.DOTALL)
        if not is_refused and not is_documented:
            short = call if len(call) < 240 else f"{call[:150]} ... {call[-80:]}"
            lines.setdefault(line, f"{short} -> {ours} with {way}, but PostgreSQL gives {theirs}")
    if lines:
        raise AssertionError(f"{len(lines)} differences, such as:\n" + "\n".join(some(lines.values(), 8)))


@contextlib.contextmanager
def auditing(server, pools=None):
    """An audit of `server` against a PostgreSQL of its own. `pools` add to `POOLS`, or replace some."""
    with postgres() as oracle:
        yield Audit(server.connect(), oracle, pools or {})
