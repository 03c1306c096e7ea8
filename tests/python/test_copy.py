"""COPY FROM STDIN and TO STDOUT, in text, CSV and binary."""

import datetime as dt
from decimal import Decimal

import psycopg
import pytest

ROWS = [
    (1, "plain", Decimal("1.50"), dt.datetime(2024, 2, 29, 1, 2, 3, 4), [1, None], b"\x00\\"),
    (2, 'tab\t, "quote" \\ line\r\n\\.\nü', Decimal("-0.01"), dt.datetime(9999, 12, 31), [], b""),
    (3, "", None, None, None, None),
    (4, None, None, None, None, None),
    (5, "\\N", None, None, None, None),
]


@pytest.fixture
def connection(module_server):
    with module_server.connect() as connection:
        connection.execute("CREATE TABLE t (id int, s text, d numeric(8, 2), at timestamp, a int[], b bytea)")
        yield connection
        connection.execute("DROP TABLE t")


def load(connection, statement, *pieces):
    cursor = connection.cursor()
    with cursor.copy(statement) as copy:
        for piece in pieces:
            copy.write(piece)
    return cursor.rowcount


def dump(connection, statement):
    with connection.cursor().copy(statement) as copy:
        return b"".join(copy)


def contents(connection, columns="*"):
    return connection.execute(f"SELECT {columns} FROM t ORDER BY id").fetchall()


@pytest.mark.parametrize("form", ["text", "binary"])
def test_rows_through_the_drivers_own_codec(connection, form):
    types = ["int4", "text", "numeric", "timestamp", "int4[]", "bytea"]
    with connection.cursor().copy(f"COPY t FROM STDIN (FORMAT {form})") as copy:
        copy.set_types(types)
        for row in ROWS:
            copy.write_row(row)
    assert contents(connection) == ROWS
    with connection.cursor().copy(f"COPY (SELECT * FROM t ORDER BY id) TO STDOUT (FORMAT {form})") as copy:
        copy.set_types(types)
        assert list(copy.rows()) == ROWS


@pytest.mark.parametrize(
    "options",
    [
        "FORMAT text",
        "FORMAT text, DELIMITER ',', NULL 'nil', HEADER",
        "FORMAT csv, HEADER",
        "FORMAT csv, DELIMITER ';', QUOTE '''', ESCAPE '\\'",
        "FORMAT binary",
    ],
)
def test_what_is_written_reads_back_a_byte_at_a_time(connection, options):
    connection.cursor().executemany("INSERT INTO t VALUES (%s, %s, %s, %s, %s, %s)", ROWS)
    data = dump(connection, f"COPY t TO STDOUT ({options})")
    assert load(connection, f"COPY t FROM STDIN ({options})", *(bytes([byte]) for byte in data)) == len(ROWS)
    assert contents(connection) == [row for row in ROWS for _ in range(2)]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("FORMAT text", b'1\ta\\t"b\\\\\t\t\\N\n'),
        ("FORMAT csv, HEADER", b'n,"s,t",e,z\n1,"a\t""b\\","",\n'),
        ("FORMAT csv, FORCE_QUOTE *", b'"1","a\t""b\\","",\n'),
    ],
)
def test_output(connection, options, expected):
    query = """SELECT 1 AS n, 'a\t"b\\' AS "s,t", '' AS e, CAST(NULL AS int) AS z"""
    assert dump(connection, f"COPY ({query}) TO STDOUT ({options})") == expected


@pytest.mark.parametrize(
    ("options", "data", "expected"),
    [
        ("FORMAT text", b"1\t\\101\\x42\\q\r\n2\tlast\r\n", ["ABq", "last"]),
        ("FORMAT text", b"1\ta\n\\.\n2\tignored\n", ["a"]),
        ("FORMAT csv", b'1,\n2,""\n3,a"b,c"d\n', [None, "", "ab,cd"]),
        ("FORMAT csv, FORCE_NOT_NULL (s)", b"1,\n", [""]),
        ("FORMAT csv, FORCE_NULL (s)", b'1,""\n', [None]),
        ("FORMAT csv", b"", []),
    ],
)
def test_input(connection, options, data, expected):
    load(connection, f"COPY t (id, s) FROM STDIN ({options})", data)
    assert contents(connection, "s") == [(value,) for value in expected]


def test_a_last_line_needs_no_end_and_decimals_are_rounded(connection):
    load(connection, "COPY t (id, d) FROM STDIN", b"1\t1.005\n2\t-3\n3\t2e2")
    assert contents(connection, "d") == [(Decimal("1.01"),), (Decimal("-3"),), (Decimal("200"),)]


@pytest.mark.parametrize(
    ("form", "bad", "sqlstate", "place"),
    [
        ("text", b"x\t1\n", "22P02", "line 20001, column id"),
        ("text", b"1\n", "22P04", "line 20001"),
        ("text", b"1\t2\t3\n", "22P04", "line 20001"),
        ("text", b"1\t1e9\n", "22003", "column d"),
        ("csv", b'1,"open', "22P04", "line 20001"),
        ("binary", b"not the binary format", "22P04", "signature"),
    ],
)
def test_bad_data_keeps_nothing(connection, form, bad, sqlstate, place):
    good = {"text": b"1\t2\n", "csv": b"1,2\n", "binary": b""}[form] * 20_000
    with pytest.raises(psycopg.Error, match=place) as error:
        load(connection, f"COPY t (id, d) FROM STDIN (FORMAT {form})", good, bad)
    assert error.value.sqlstate == sqlstate
    assert contents(connection) == []


def test_a_client_that_gives_up_keeps_nothing(connection):
    with pytest.raises(ZeroDivisionError), connection.cursor().copy("COPY t (id) FROM STDIN") as copy:
        copy.write(b"1\n" * 20_000)
        raise ZeroDivisionError
    assert contents(connection) == []


def test_structs_travel_as_json(module_server):
    with module_server.connect() as connection:
        connection.execute("CREATE TABLE nested AS SELECT named_struct('a', 1, 'b', ARRAY['x']) AS record")
        load(connection, "COPY nested FROM STDIN", dump(connection, "COPY nested TO STDOUT"))
        assert connection.execute("SELECT * FROM nested").fetchall() == [({"a": 1, "b": ["x"]},)] * 2
