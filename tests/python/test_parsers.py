"""Seeded properties of the CSV, JSON, date and number parsers, against other programs' writers and readers.

`PARSER_SEEDS=2000` runs more seeds than the few that CI does.
"""

import csv
import io
import json
import os
import random
import struct
from datetime import UTC, datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal

import duckdb
import psycopg
import pytest
from lakes import Db, comparable

pytestmark = pytest.mark.parametrize("seed", range(int(os.environ.get("PARSER_SEEDS", "8"))))

PIECES = [*"abz019 ,;|\t\"'\\#.-{}[]:", "\n", "\r\n", '""', '\\"', "é", "€", "😀", "NULL", "NaN", "\\N"]


@pytest.fixture(scope="module")
def db(module_server):
    db = Db(module_server)
    # The same query has other columns for each seed.
    db.connection.prepare_threshold = None
    return db


@pytest.fixture
def rng(seed):
    return random.Random(seed)


def text(rng):
    return "".join(rng.choices(PIECES, k=rng.randrange(8)))


def any_float(rng):
    value = struct.unpack("d", rng.randbytes(8))[0]
    return rng.choice([value, round(rng.uniform(-1e6, 1e6), rng.randrange(9)), rng.random()])


def written(rows, **dialect):
    csv.writer(file := io.StringIO(), **dialect).writerows(rows)
    return file.getvalue()


def numbered(db, source):
    return comparable(db.run(f"SELECT * FROM {source} ORDER BY 1"))


def test_csv_is_detected_and_read_as_python_wrote_it(db, rng):
    width = rng.randint(1, 4)
    rows = [(n, *(f"x{text(rng)}x" for _ in range(width))) for n in range(rng.randint(3, 40))]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])
    dialect = {
        "delimiter": rng.choice(",;|\t"),
        # Left to itself, Python quotes only the line breaks that its own line end has.
        "lineterminator": "\r\n" if quoting == csv.QUOTE_MINIMAL else rng.choice(["\n", "\r\n", "\r"]),
        "quoting": quoting,
    }
    contents = written([["id", *"abcd"[:width]], *rows], **dialect)
    db.write("t.csv", contents.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    assert numbered(db, "'t.csv'") == rows


def test_escaped_csv_is_read_as_duckdb_wrote_it(db, rng):
    rows = [(n, f"x{text(rng)}", f"y{text(rng)}") for n in range(20)]
    with duckdb.connect() as duck:
        duck.execute("CREATE TABLE t (id int, a text, b text)").executemany("INSERT INTO t VALUES (?, ?, ?)", rows)
        duck.execute(f"COPY t TO '{db.lake}/duck.csv' (ESCAPE '\\', FORCE_QUOTE *)")
    assert numbered(db, "read_csv('duck.csv', escape => '\\')") == rows


def test_copy_loads_what_python_wrote(db, rng):
    rows = [(text(rng), text(rng)) for _ in range(rng.randint(1, 30))]
    contents = written(rows, quoting=(quoting := rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])))
    if quoting == csv.QUOTE_MINIMAL:
        rows = [tuple(cell or None for cell in row) for row in rows]
    db.write("load.csv", contents)
    db.run("DROP TABLE IF EXISTS loaded; CREATE TABLE loaded (one text, other text)")
    db.run("COPY loaded FROM 'load.csv' (FORMAT csv)")
    db.check("SELECT * FROM loaded", rows)


def test_numbers_in_each_notation(db, rng):
    grouper, point = rng.choice([("", "."), (",", "."), ("", ","), (".", ","), ("\u00a0", ",")])

    def spelled(number):
        return f"{number:,}".translate({ord(","): grouper, ord("."): point})

    rows = [(0, 1234.5, 0, Decimal("1234.56"))]
    for n in range(1, 60):
        exact = Decimal(rng.randrange(-(10**22), 10**22)).scaleb(-rng.randrange(7))
        # Four groups of three digits would be an IP address.
        rows.append((n, any_float(rng), rng.choice([1, -1]) * rng.randrange(10**12, 2**63), exact))
    db.write("n.csv", written([["id", "f", "i", "d"], *(map(spelled, row) for row in rows)], delimiter=";"))
    cents = [(*row[:3], row[3].quantize(Decimal("0.01"), ROUND_HALF_UP)) for row in rows]
    assert numbered(db, "read_csv('n.csv', types => {'d': 'numeric(30,2)'})") == comparable(cents)


def test_dates_in_each_form(db, rng):
    day = rng.choice(["%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%m-%Y", "%d %b %Y", "%B %d, %Y"])
    time = rng.choice(["", " %H:%M", " %H:%M:%S", "T%H:%M:%S.%f", " %I:%M:%S %p", " %H:%M:%S%z", " %H:%M:%S.%f %z"])
    moments = [datetime(2024, 1, 31, tzinfo=UTC)]
    for _ in range(60):
        zone = timezone(timedelta(minutes=15 * rng.randint(-48, 56)))
        moments.append(datetime(1001, 1, 1, tzinfo=zone) + timedelta(microseconds=rng.randrange(28 * 10**16)))
    cells = [moment.strftime(day + time) for moment in moments]
    db.write("d.csv", written([["id", "at"], *enumerate(cells)]))
    parsed = [datetime.strptime(cell, day + time) for cell in cells]
    assert numbered(db, "'d.csv'") == list(enumerate(parsed if time else map(datetime.date, parsed)))


def json_maker(rng, depth):
    """A function that makes values of one random type."""
    kind = rng.randrange(6 if depth else 4)
    if kind == 4:
        item = json_maker(rng, 0)
        return lambda: [item() for _ in range(rng.randint(1, 3))]
    if kind == 5:
        members = {f"k{n}": json_maker(rng, depth - 1) for n in range(rng.randint(1, 3))}
        return lambda: {key: make() for key, make in members.items()}
    return [
        lambda: rng.choice([None, f"x{text(rng)}"]),
        lambda: rng.randrange(-(2**63), 2**63),
        lambda: rng.choice([any_float(rng), any_float(rng), float(rng.choice(["nan", "inf", "-inf"]))]),
        lambda: rng.choice([None, True, False]),
    ][kind]


def test_json_is_read_as_python_wrote_it(db, rng):
    makers = {f"c{n}": json_maker(rng, 2) for n in range(4)}
    records = [{"id": n} | {key: make() for key, make in makers.items()} for n in range(rng.randint(1, 30))]
    style = {"indent": rng.choice([None, 1]), "ensure_ascii": rng.random() < 0.5}
    lines = "\n".join(json.dumps(record, **style) for record in records)
    db.write("t.json", rng.choice([lines, json.dumps(records, **style)]))

    def in_json(value):
        """A struct reaches the client as JSON, in which floats that are not finite are strings."""
        return json.loads(json.dumps(value), parse_constant=str) if isinstance(value, dict) else value

    assert numbered(db, "'t.json'") == comparable([tuple(map(in_json, record.values())) for record in records])


def test_a_damaged_file_is_read_or_refused_cleanly(db, rng):
    samples = {
        "csv": 'Title\n\nid;at;n;s\n1;31.01.2024 10:00+01;1.200,5;"a\\"b"\n2;6/17/47;-3e4;\'c\'\n',
        "json": '[{"a": [1, NaN], "b": {"c": "2024-01-31", "d": {}}},\n{"a": [-Infinity], "b": null}]\n',
    }
    for extension, sample in [*samples.items()] * 5:
        data = bytearray(sample.encode())
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 3, 20])] = rng.choice([text(rng).encode(), rng.randbytes(1), b""])
        db.write(f"damaged.{extension}", bytes(data) + b"\n")
        try:
            db.run(f"SELECT count(*) FROM (SELECT DISTINCT t::text FROM 'damaged.{extension}' t) rows")
        except psycopg.Error as error:
            assert error.sqlstate[:2] in ("22", "58"), (data, error)
