"""Reads answers off the wire as text, and says how one differs from PostgreSQL's."""

from collections import Counter
from dataclasses import dataclass, field
from decimal import Decimal

from psycopg import pq

FLOATS = {700, 701}
EXACT_NUMBERS = {20, 21, 23, 1700}
SHOWN_ROWS = 6


@dataclass
class Answer:
    """Rows, or else an error's SQLSTATE and message."""

    rows: list[tuple] = field(default_factory=list)
    sqlstate: str | None = None
    message: str = ""


def reader(oid):
    """What makes equal values of a type equal in Python: 1.50 is 1.5, -0 is 0, and NaN is itself."""
    if oid in FLOATS:
        return lambda text: "NaN" if text == b"NaN" else float(text)
    if oid in EXACT_NUMBERS:
        return lambda text: Decimal(text.decode()) if b"." in text else int(text)
    return bytes.decode


def answer_of(result):
    if result.status == pq.ExecStatus.FATAL_ERROR:
        sqlstate = result.error_field(pq.DiagnosticField.SQLSTATE) or b"08006"
        return Answer(sqlstate=sqlstate.decode(), message=result.error_message.decode().strip())
    columns = []
    for column in range(result.nfields):
        read = reader(result.ftype(column))
        texts = (result.get_value(row, column) for row in range(result.ntuples))
        columns.append([None if text is None else read(text) for text in texts])
    return Answer(list(zip(*columns, strict=True)))


def difference(check, right, got):
    """What is wrong with the rows `got`, if anything. `right` are PostgreSQL's, before the LIMIT and the OFFSET."""
    kept = right[check.offset :][: check.limit]
    extra = Counter(got) - Counter(right)
    if extra or len(got) != len(kept):
        missing = Counter(kept) - Counter(got)
        return (
            f"{len(got)} rows for {len(kept)}; wrong: {sample(extra.elements())}; missing: {sample(missing.elements())}"
        )
    for position, rows in enumerate(zip(got, kept, strict=True)):
        own, wanted = ([row[column] for column in check.order] for row in rows)
        if own != wanted:
            return f"row {position + 1} has the sort keys {own} for {wanted}"
    return None


def sample(rows):
    rows = list(rows)
    return ", ".join(map(str, rows[:SHOWN_ROWS])) + (", ..." if len(rows) > SHOWN_ROWS else "") or "none"
