"""Parquet's logical types, in files from DuckDB and pyarrow, and in footers as Spark and others write them."""

import asyncio
import io
import json
from datetime import UTC, date, datetime
from uuid import UUID

import asyncpg
import duckdb
import footers
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from footers import I32, STRUCT
from lakes import parquet

FIVE, LAST = UUID(int=5), UUID("f0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")
SPARK = "org.apache.spark."
DAY = 86_400_000_000
# 0001-01-01, 1000-02-29, 1582-10-04 and 1582-10-15 in the legacy calendar, by their Julian Day Numbers.
LEGACY_DAYS = [number - 2_440_588 for number in [1_721_424, 2_086_367, 2_299_160, 2_299_161]]
DATES = [date(1, 1, 1), date(1000, 3, 1), date(1582, 10, 4), date(1582, 10, 15)]


def from_duckdb(db, name, query, options=""):
    (db.lake / name).parent.mkdir(exist_ok=True)
    with duckdb.connect() as duck:
        duck.execute(f"COPY ({query}) TO '{db.lake / name}' (FORMAT parquet{options})")


def with_keys(columns, keys, **options):
    """The bytes of a file with entries in its footer, and no schema of Arrow's."""
    table = pa.table(columns)
    with pq.ParquetWriter(file := io.BytesIO(), table.schema, store_schema=False, **options) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({SPARK + key: value for key, value in keys.items()})
    return file.getvalue()


@pytest.fixture
def uuids(db):
    rows = f"(1, '{FIVE}'::uuid), (2, '{LAST}'), (3, NULL)"
    from_duckdb(db, "t.parquet", f"SELECT n, u, [u] AS us FROM (VALUES {rows}) v(n, u)")
    return db


@pytest.mark.parametrize("index", [None, "(u) INCLUDE (n)", "USING skipping (bloom(u))"])
def test_a_uuid_is_found_as_uuid_as_text_and_as_bytes(uuids, index):
    db = uuids
    if index:
        db.run(f"CREATE INDEX i ON 't.parquet' {index}")
    for condition in [
        f"u = '{LAST}'",
        f"'{str(LAST).upper()}'::uuid = u",
        f"u IN ('{LAST}', '{UUID(int=9)}')",
        f"u = ANY ('{{{LAST}}}')",
        f"u = ANY (ARRAY['{LAST}'::uuid])",
        f"u IN (SELECT '{LAST}'::text)",
        f"u > '{FIVE}'",
        f"u::text = '{LAST}'",
        f"'{LAST}' = ANY (us)",
        f"u = '\\x{LAST.hex}'",
        f"u = decode('{LAST.hex}', 'hex')",
        f"encode(u, 'hex') = '{LAST.hex}'",
        "u > '\\x80' AND length(u) = 16 AND get_byte(u, 0) = 240",
    ]:
        assert db.rows(f"SELECT n FROM 't.parquet' WHERE {condition}") == [(2,)], condition
    for placeholder in ["%t", "%b"]:
        for value in [LAST, str(LAST), LAST.bytes]:
            query = f"SELECT n FROM 't.parquet' WHERE u = {placeholder}"
            assert db.connection.execute(query, [value]).fetchall() == [(2,)]
        query = f"SELECT n FROM 't.parquet' WHERE u = ANY ({placeholder})"
        assert db.connection.execute(query, [[LAST]]).fetchall() == [(2,)]
    assert index != "(u) INCLUDE (n)" or db.used(f"SELECT n FROM 't.parquet' WHERE u = '{LAST}'") == ["i"]


def test_a_uuid_stays_one(uuids):
    db = uuids
    query = "SELECT u, us, u::text, u::bytea, to_json(u), concat(u), coalesce(u, u) FROM 't.parquet' WHERE n = 1"
    db.check(query, [(FIVE, [FIVE], str(FIVE), FIVE.bytes, str(FIVE), str(FIVE), FIVE)])
    db.check("SELECT min(u), max(u), count(DISTINCT u) FROM 't.parquet'", [(FIVE, LAST, 2)])

    db.run("CREATE TABLE copied AS SELECT n, u FROM 't.parquet' WHERE n = 1")
    db.run(f"INSERT INTO copied VALUES (2, '{LAST}')")
    db.run("COPY copied TO 'again.parquet'")
    db.run("COPY copied TO 'again.csv'")
    db.run("CREATE EXTERNAL TABLE declared (n int, u uuid) STORED AS PARQUET LOCATION 't.parquet'")
    for source in ["copied", "'again.parquet'"]:
        db.check(f"SELECT n, u FROM {source}", [(1, FIVE), (2, LAST)])
    for source in ["'again.csv'", "declared"]:
        db.check(f"SELECT a.n, b.u FROM 't.parquet' a JOIN {source} b ON a.u = b.u", [(1, str(FIVE)), (2, str(LAST))])


def test_a_driver_is_asked_for_a_uuid(uuids):
    async def fetch():
        connection = await asyncpg.connect(uuids.server.dsn)
        cases = [("u = $1", LAST), ("u = ANY ($1)", [LAST]), ("u = $1::bytea", LAST.bytes)]
        found = [await connection.fetchval(f"SELECT u FROM 't.parquet' WHERE {test}", value) for test, value in cases]
        await connection.close()
        return found

    assert asyncio.run(fetch()) == [LAST] * 3


def test_an_interval_keeps_its_months(db):
    rows = "(1, interval '1 year 2 days 3.004 seconds'), (2, interval '1000 hours'), (3, NULL)"
    from_duckdb(db, "t/a.parquet", f"SELECT n, i, [i] AS many, {{'i': i}} AS s FROM (VALUES {rows}) v(n, i)")
    db.run("CREATE INDEX i ON 't' (n) INCLUDE (*)")
    texts = ["1 year 2 days 00:00:03.004", "1000:00:00", None]
    query = "SELECT i::text, many[1]::text, s.i::text FROM 't' WHERE n > 0"
    db.check(query, [(text,) * 3 for text in texts], using="i")
    db.check("SELECT n FROM 't' WHERE i > '11 months'", [(1,)])
    db.run("COPY (SELECT 4 AS n, interval '-1 month' AS i) TO 't/b.parquet'")
    db.check("SELECT i::text FROM 't' WHERE i < '1 day'", [("-1 mons",)])


DOCUMENTS = [
    {"a": 1, "b": 'é"x' * 40, "c": [1, None, {"d": -2.5}], "e": {}},
    {"a": "one", "f": True},
    {"a": -(2**40), "c": []},
    {f"key {n}": n for n in range(300)},
    list(range(300)),
    "text",
]


@pytest.mark.parametrize("shredding", ["INTEGER", "STRUCT(a BIGINT, c BIGINT[])", "BIGINT[]", "VARCHAR"])
def test_a_variant_is_json(db, shredding):
    rows = ", ".join(f"({n}, '{json.dumps(value)}'::json::variant)" for n, value in enumerate(DOCUMENTS))
    from_duckdb(db, "t.parquet", f"FROM (VALUES {rows}) t(n, v)", f", SHREDDING {{'v': '{shredding}'}}")
    assert db.run("SELECT v FROM 't.parquet' ORDER BY n") == [(value,) for value in DOCUMENTS]
    db.check("SELECT n FROM 't.parquet' WHERE v->>'a' = 'one'", [(1,)])


def test_the_plain_values_of_a_variant(db):
    values = {
        "(-5)::tinyint": "-5",
        "-12345678901234567890.12::decimal(30, 2)": "-12345678901234567890.12",
        "1.5::float": "1.5",
        "'nan'::double": '"NaN"',
        "date '2024-01-31'": '"2024-01-31"',
        "time '10:00:01.5'": '"10:00:01.5"',
        "timestamp '2024-01-31 10:00:00'": '"2024-01-31T10:00:00"',
        "timestamptz '2024-01-31 10:00:00+01'": '"2024-01-31T09:00:00+00:00"',
        "'\\xFFa'::blob": '"\\\\xff61"',
        f"'{LAST}'::uuid": f'"{LAST}"',
    }
    rows = ", ".join(f"({n}, ({value})::variant)" for n, value in enumerate(values))
    from_duckdb(db, "t.parquet", f"FROM (VALUES {rows}) t(n, v)", ", SHREDDING {'v': 'BOOLEAN'}")
    assert [text for (text,) in db.run("SELECT v::text FROM 't.parquet' ORDER BY n")] == list(values.values())


def test_the_parts_of_a_variant_are_read_by_the_json_operators(db):
    # The one key "a", and an object whose member of that key is 7.
    parts = {"metadata": b"\x01\x01\x00\x01a", "value": b"\x02\x01\x00\x00\x02\x0c\x07"}
    write_deltalake(db.lake / "t", pa.table({"v": [parts]}))
    db.check("SELECT v->>'a', v::jsonb FROM 't'", [("7", {"a": 7})])
    db.write("cut.parquet", {"v": [parts | {"value": parts["value"][:-1]}]})
    db.fails("SELECT v->>'a' FROM 'cut.parquet'", "XX001", "VARIANT")


@pytest.mark.parametrize("keys", [{"legacyDateTime": "", "version": "3.5.1"}, {"version": "2.4.8"}])
def test_the_legacy_calendar_of_spark(db, keys):
    noons = [day * DAY + DAY // 2 for day in LEGACY_DAYS]
    columns = {
        "d": pa.array(LEGACY_DAYS, pa.date32()),
        "at": pa.array(noons, pa.timestamp("us", "UTC")),
        "ds": pa.array([[day] for day in LEGACY_DAYS], pa.list_(pa.date32())),
    }
    db.write("t.parquet", with_keys(columns, keys))
    rows = [(day, datetime(day.year, day.month, day.day, 12, tzinfo=UTC), [day]) for day in DATES]
    db.check("SELECT * FROM 't.parquet'", rows)
    db.check("SELECT min(d) FROM 't.parquet'", [(DATES[0],)])
    db.check("SELECT count(*) FROM 't.parquet' WHERE d = '0001-01-01' OR d < '0001-01-01'", [(1,)])
    assert sum("UTC" in notice for notice in db.notices) == 1

    db.write("modern.parquet", with_keys(columns, {"version": "3.5.1"}))
    assert db.value("SELECT min(d)::text FROM 'modern.parquet'") == "0001-12-30 BC"


def test_legacy_int96_shows_the_writers_clock(db):
    # Java's old classes take Los Angeles to have always been 8 hours behind.
    midnights = [day * DAY + DAY // 3 for day in [LEGACY_DAYS[0], -30_000, 0]]
    keys = {"legacyINT96": "", "version": "3.5.1", "timeZone": "America/Los_Angeles"}
    columns = {"at": pa.array(midnights, pa.timestamp("us"))}
    db.write("t.parquet", with_keys(columns, keys, use_deprecated_int96_timestamps=True))
    local = "SELECT (at AT TIME ZONE 'UTC') AT TIME ZONE 'America/Los_Angeles' FROM 't.parquet'"
    db.check(local, [(datetime(1, 1, 1),), (datetime(1887, 11, 12),), (datetime(1970, 1, 1),)])


def test_an_enum_is_text(db):
    file = parquet({"e": [b"red", b"blue"]}, store_schema=False)
    db.write("t.parquet", footers.with_column(file, "e", {6: (I32, 4)}))
    db.check("SELECT e FROM 't.parquet' WHERE e > 'c'", [("red",)])


def test_a_type_that_cannot_be_decoded_spoils_only_its_column(db):
    file = parquet({"a": [1, 2], "odd": [3, 4], "s": [{"inner": 5}] * 2, "z": ["x", "y"]}, store_schema=False)
    of_the_future = {10: (STRUCT, {99: (STRUCT, {})})}
    db.write("t.parquet", footers.with_column(footers.with_column(file, "odd", of_the_future), "inner", of_the_future))
    db.run("CREATE INDEX i ON 't.parquet' (a) INCLUDE (z)")
    db.check("SELECT a, z FROM 't.parquet' WHERE a > 0", [(1, "x"), (2, "y")], using="i")
    for query in ["odd FROM 't.parquet'", "max(odd) FROM 't.parquet'", "a FROM 't.parquet' WHERE odd = 9"]:
        db.fails(f"SELECT {query}", "0A000", '"odd"', "t.parquet")
    db.fails("SELECT s.inner FROM 't.parquet'", "0A000", '"s"')


def test_names_that_differ_in_case(db):
    db.write("t/a.parquet", {"x": [1, 2], "X": [20, 10]})
    db.run("CREATE INDEX i ON 't' (x) INCLUDE (*)")
    db.run("CREATE VIEW v AS SELECT * FROM 't'")
    for source in ["'t'", "v"]:
        db.check(f'SELECT x, "X", X_1 FROM {source} WHERE x > 0', [(1, 20, 20), (2, 10, 10)])
        db.check(f'SELECT q.x FROM {source} q WHERE q."X" = 10', [(2,)])
        assert db.run(f'SELECT * FROM {source} ORDER BY "X"') == [(2, 10), (1, 20)]
    db.check("""SELECT "X" FROM (SELECT "X" FROM 't') q""", [(10,), (20,)])
    db.write("t/b.parquet", {"X": [30], "x": [3]})
    db.fails("SELECT * FROM 't'", "42702", "b.parquet")


@pytest.mark.parametrize("int96", [False, True])
def test_the_year_9999_beside_nanoseconds(db, int96):
    near, far = datetime(2024, 1, 31), datetime(9999, 12, 31)
    db.write("t/a.parquet", {"at": pa.array([near], pa.timestamp("ns"))})
    db.run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't'")
    db.write("t/b.parquet", parquet({"at": [far]}, use_deprecated_int96_timestamps=int96, store_schema=False))
    for source in ["'t'", "t"]:
        db.check(f"SELECT at FROM {source} WHERE at > '2000-01-01'", [(near,), (far,)])
    assert ["microseconds" in notice for notice in db.notices] == [True]
