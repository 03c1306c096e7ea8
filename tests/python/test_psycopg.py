"""psycopg 3 and 2, and through them how sessions behave."""

import datetime as dt
from decimal import Decimal

import psycopg
import psycopg2
import pytest
from psycopg import errors
from psycopg.pq import TransactionStatus


def test_a_correlated_subquery_has_its_values(people):
    query = "SELECT id, (SELECT max(b.id) FROM people b WHERE b.name = a.name) FROM people a ORDER BY id"
    assert people.sql(query) == [(1, 3), (2, 2), (3, 3), (4, 4)]


def test_literals_are_exact(people):
    assert people.sql("SELECT 0.1 + 0.2 = 0.3, CAST(16777217 AS float)") == [(True, 16777217)]


def test_the_time_zone_is_per_connection(people):
    query = "SELECT TIMESTAMPTZ '2024-01-01 00:00:00+00'"
    with people.connect() as changed, people.connect() as other:
        changed.execute("SET TIME ZONE 'Asia/Tokyo'")
        assert changed.info.parameter_status("TimeZone") == "Asia/Tokyo"
        assert changed.execute(query).fetchone()[0].hour == 9
        assert other.execute(query).fetchone()[0].hour == 0


@pytest.mark.parametrize("binary", [False, True])
def test_named_cursor(people, binary):
    with people.connect(autocommit=False) as connection, connection.cursor("c", binary=binary) as cursor:
        cursor.execute("SELECT id, name FROM people WHERE id > %s ORDER BY id", [0])
        assert [column.name for column in cursor.description] == ["id", "name"]
        assert cursor.fetchmany(3) == [(1, "ann"), (2, "bob"), (3, "ann")]
        assert cursor.fetchall() == [(4, "zoë")]


def test_a_pipeline_skips_to_its_sync_after_an_error(people):
    with people.connect() as connection:
        with pytest.raises(errors.DivisionByZero), connection.pipeline():
            first = connection.execute("SELECT %s + 1", [1])
            connection.execute("SELECT 1 / %s", [0])
            connection.execute("SET application_name = 'ran'")
        assert first.fetchall() == [(2,)]
        assert connection.execute("SHOW application_name").fetchone() != ("ran",)


def test_a_statement_that_the_driver_prepares_sees_new_rows(people):
    with people.connect() as connection:
        connection.execute("CREATE TABLE growing (id int)")
        for count in range(1, 9):
            assert connection.execute("INSERT INTO growing VALUES (%s)", [count]).rowcount == 1
            assert connection.execute("SELECT count(*) FROM growing WHERE id > %s", [0]).fetchone() == (count,)


def test_transaction_status_and_savepoints(people):
    with people.connect(autocommit=False) as connection:
        connection.execute("SELECT 1")
        with pytest.raises(errors.UndefinedTable), connection.transaction():
            connection.execute("SELECT * FROM nowhere")
        assert connection.info.transaction_status == TransactionStatus.INTRANS
        with pytest.raises(errors.InvalidTextRepresentation):
            connection.execute("SELECT * FROM people WHERE id = %s", ["x"])
        assert connection.info.transaction_status == TransactionStatus.INERROR
        with pytest.raises(errors.InFailedSqlTransaction):
            connection.execute("SELECT 1")
        connection.rollback()
        assert connection.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.parametrize(
    ("condition", "parameters", "expected"),
    [
        ("id = $1 + 1", ["2"], [3]),
        ("id = $1 LIMIT $2", ["2", "1"], [2]),
        ("id >= $1 AND id <= $1", ["4"], [4]),
        ("id = ANY($1)", ["{1,4}"], [1, 4]),
    ],
)
def test_parameter_types_are_inferred_and_the_index_is_used(people, condition, parameters, expected):
    people.sql("CREATE INDEX IF NOT EXISTS by_id ON people (id) INCLUDE (name)")
    scans = "SELECT coalesce(sum(scans), 0) FROM hyperspace.index_usage"
    before = people.sql(scans)
    with people.connect(cursor_factory=psycopg.RawCursor) as connection:
        rows = connection.execute(f"SELECT id FROM people WHERE {condition}", parameters).fetchall()
    assert sorted(rows) == [(value,) for value in expected]
    assert people.sql(scans) > before


def test_psycopg2(people):
    values = ("it's \\", Decimal("1.50"), dt.date(2024, 2, 29), dt.datetime(2024, 1, 1, 2, tzinfo=dt.UTC), [1, 2], 1.5)
    values += (dt.timedelta(1, 2), dt.time(1, 2), None, True)
    connection = psycopg2.connect(people.dsn)
    with connection, connection.cursor() as cursor:
        cursor.execute("SELECT " + ", ".join(["%s"] * len(values)), values)
        assert cursor.fetchone() == (*values[:5], Decimal("1.5"), *values[6:])
        cursor.execute("SELECT %s", [b"\x00\xff"])
        assert bytes(cursor.fetchone()[0]) == b"\x00\xff"
    with connection, connection.cursor("named") as cursor:
        cursor.itersize = 3
        cursor.execute("SELECT id FROM people WHERE id IN %s ORDER BY id", [(1, 2, 3, 4)])
        assert list(cursor) == [(1,), (2,), (3,), (4,)]
    connection.close()


def test_json_reaches_the_client_as_json(people):
    query = "SELECT json_agg(json_build_object('id', id) ORDER BY id), '[1]'::json::text FROM people WHERE id < %s"
    assert people.sql(query, [3]) == [([{"id": 1}, {"id": 2}], "[1]")]
