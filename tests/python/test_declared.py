"""What a declared type does to parameters and to copied rows, and the warning of rounded numbers."""

import datetime as dt
import struct

import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from psycopg.types.json import Jsonb


@pytest.fixture
def connection(server):
    return server.connect()


def copy_in(connection, table, text):
    with connection.cursor().copy(f"COPY {table} FROM STDIN") as copy:
        copy.write(text)


def test_a_jsonb_parameter_is_json(connection):
    value = Jsonb({"bb": 1, "a": 2})
    found = connection.execute("""SELECT %s || '{"c":3}', jsonb_build_array(%s)""", [value, value])
    assert found.description[0].name == "?column?"
    assert found.fetchall() == [({"a": 2, "bb": 1, "c": 3}, [{"a": 2, "bb": 1}])]


def test_copy_obeys_lengths_and_precisions(connection):
    connection.execute("CREATE TABLE t (c char(3), ts timestamp(0), i interval day)")
    copy_in(connection, "t", "a\t2024-01-01 10:00:00.5\t5\n")
    with pytest.raises(psycopg.errors.StringDataRightTruncation):
        copy_in(connection, "t", "abcd\t\\N\t\\N\n")
    rows = connection.execute("SELECT * FROM t").fetchall()
    assert rows == [("a  ", dt.datetime(2024, 1, 1, 10, 0, 1), dt.timedelta(days=5))]


@pytest.mark.parametrize("number, warnings", [("0.123456789012", 1), ("0.125000000000", 0)])
def test_every_way_into_a_bare_numeric_warns_just_when_it_rounds(connection, lake, number, warnings):
    notices = []
    connection.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    connection.execute("CREATE TABLE t (n numeric, ns numeric[])")
    (lake / "n.csv").write_text(f"n\n{number}\n")
    rows = f"FROM (VALUES ({number}), (1)) v(x)"
    statements = [
        f"INSERT INTO t VALUES ({number}), ('{number}')",
        f"INSERT INTO t (ns) VALUES ('{{1,{number}}}')",
        f"INSERT INTO t SELECT x {rows}",
        f"INSERT INTO t SELECT x::float8 {rows}",
        f"INSERT INTO t (ns) SELECT ARRAY[x] {rows}",
        f"CREATE TABLE u (n numeric) AS SELECT x {rows}",
        "COPY t (n) FROM 'n.csv' (HEADER)",
        None,
    ]
    for statement in statements:
        notices.clear()
        if statement:
            connection.execute(statement)
        else:
            copy_in(connection, "t (n)", f"{number}\n")
        assert sum("rounded to 10 places" in notice for notice in notices) == warnings, statement


def test_floats_in_the_keys_of_a_file_have_one_zero_and_one_nan(connection, lake):
    negative_nan = struct.unpack(">d", bytes.fromhex("fff8000000000000"))[0]
    floats = [0.0, -0.0, float("nan"), negative_nan]
    columns = {
        "s": [{"f": f} for f in floats],
        "l": [[f] for f in floats],
        "ls": [[{"f": f}] for f in floats],
    }
    pq.write_table(pa.table(columns), lake / "f.parquet")
    for key in columns:
        counts = f"""SELECT
            (SELECT count(*) FROM (SELECT DISTINCT {key} FROM 'f.parquet') d),
            (SELECT count(*) FROM (SELECT 1 FROM 'f.parquet' GROUP BY {key}) g),
            (SELECT count(DISTINCT {key}) FROM 'f.parquet'),
            (SELECT count(*) FROM 'f.parquet' a JOIN 'f.parquet' b USING ({key}))"""
        assert connection.execute(counts).fetchall() == [(2, 2, 2, 8)], key
