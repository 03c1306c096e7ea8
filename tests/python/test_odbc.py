"""psqlODBC, on its defaults and with declare/fetch."""

import datetime as dt
from decimal import Decimal

import pyodbc
import pytest

pyodbc.pooling = False


@pytest.fixture(params=["", ";UseDeclareFetch=1;Fetch=2"], ids=["defaults", "declare_fetch"])
def cursor(people, request):
    connection = pyodbc.connect(people.odbc + request.param)
    yield connection.cursor()
    connection.close()


def rows(cursor):
    return [tuple(row) for row in cursor.fetchall()]


@pytest.mark.parametrize("count", [3, 4])
def test_every_row_comes_once(cursor, count):
    cursor.execute("SELECT id FROM people WHERE id <= ? ORDER BY id", count)
    assert rows(cursor) == [(n + 1,) for n in range(count)]


def test_an_error_does_not_spoil_the_transaction(cursor):
    assert rows(cursor.execute("SELECT id FROM people WHERE name = ?", "zoë")) == [(4,)]
    with pytest.raises(pyodbc.Error, match="42P01"):
        cursor.execute("SELECT * FROM nowhere")
    assert rows(cursor.execute("SELECT count(*) FROM people")) == [(4,)]


def test_parameters_of_each_type(cursor):
    row = (2**40, 1.5, Decimal("12.34"), "ü", dt.date(2024, 2, 29), dt.datetime(2024, 1, 2, 3, 4, 5), b"\x00\xff", None)
    cursor.execute(
        "CREATE TABLE typed (a bigint, b float8, c numeric(8, 2), d text, e date, f timestamp, g bytea, h int)"
    )
    assert cursor.execute("INSERT INTO typed VALUES (?, ?, ?, ?, ?, ?, ?, ?)", row).rowcount == 1
    cursor.commit()
    assert rows(cursor.execute("SELECT * FROM typed WHERE c = ? AND e = ? AND f = ?", row[2], *row[4:6])) == [row]
    cursor.execute("DROP TABLE typed").commit()
