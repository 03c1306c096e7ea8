"""Every type reads the same in text and in binary, as a result and as a parameter."""

import datetime as dt
import math
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

UTC = dt.UTC
both_formats = pytest.mark.parametrize("binary", [False, True], ids=["text", "binary"])

# The Arrow type, the PostgreSQL type that it is sent as, and values that should come back unchanged.
COLUMNS = {
    "boolean": (pa.bool_(), "bool", [True, False]),
    "i8": (pa.int8(), "int2", [-128, 127]),
    "u8": (pa.uint8(), "int2", [0, 255]),
    "i16": (pa.int16(), "int2", [-(2**15), 2**15 - 1]),
    "u16": (pa.uint16(), "int4", [0, 2**16 - 1]),
    "i32": (pa.int32(), "int4", [-(2**31), 2**31 - 1]),
    "u32": (pa.uint32(), "int8", [0, 2**32 - 1]),
    "i64": (pa.int64(), "int8", [-(2**63), 2**63 - 1]),
    "u64": (pa.uint64(), "numeric", [0, 2**64 - 1]),
    "f16": (pa.float16(), "float4", [1.5, -2.0]),
    "f32": (pa.float32(), "float4", [0.25, -math.inf]),
    "f64": (pa.float64(), "float8", [5e-324, 1.7976931348623157e308]),
    "d32": (pa.decimal32(5, 2), "numeric", [Decimal("-0.01"), Decimal("999.99")]),
    "d128": (pa.decimal128(38, 0), "numeric", [Decimal("9" * 38), Decimal("-10000")]),
    "fraction": (pa.decimal128(38, 37), "numeric", [Decimal("1e-37"), Decimal("-9." + "9" * 37)]),
    "d256": (pa.decimal256(76, 5), "numeric", [Decimal("9" * 71 + ".99999"), Decimal("0")]),
    "string": (pa.string(), "text", ["", "naïve\n🙂"]),
    "large_string": (pa.large_string(), "text", ["a", "b" * 100]),
    "dictionary": (pa.dictionary(pa.int8(), pa.string()), "text", ["x", "y"]),
    "bytes": (pa.binary(), "bytea", [b"", b"\x00\xff\\"]),
    "fixed_bytes": (pa.binary(2), "bytea", [b"ab", b"\x00\x01"]),
    "day": (pa.date32(), "date", [dt.date(1, 1, 1), dt.date(9999, 12, 31)]),
    "day64": (pa.date64(), "date", [dt.date(1969, 12, 31), dt.date(2000, 2, 29)]),
    "time_ms": (pa.time32("ms"), "time", [dt.time(0, 0), dt.time(23, 59, 59, 999000)]),
    "time_ns": (pa.time64("ns"), "time", [dt.time(1, 2, 3, 4), dt.time(12, 0)]),
    "stamp_ms": (pa.timestamp("ms"), "timestamp", [dt.datetime(1, 1, 1), dt.datetime(9999, 12, 31, 23, 59, 59)]),
    "stamp_ns": (pa.timestamp("ns"), "timestamp", [dt.datetime(1969, 12, 31, 0, 0, 0, 1), dt.datetime(2000, 1, 1)]),
    "instant": (
        pa.timestamp("us", "Asia/Tokyo"),
        "timestamptz",
        [dt.datetime(1900, 3, 1, tzinfo=UTC), dt.datetime(2024, 2, 29, 1, 2, 3, 450000, tzinfo=UTC)],
    ),
    "duration": (pa.duration("us"), "interval", [dt.timedelta(days=-1, seconds=5), dt.timedelta(400, 3, 7)]),
    "numbers": (pa.list_(pa.int32()), "int4", [[], [1, None, 3]]),
    "words": (pa.large_list(pa.string()), "text", [["", "NULL", None], ['a"b\\', "{c, d}"]]),
    "pair": (pa.list_(pa.float64(), 2), "float8", [[1.5, 2.5], [0.0, None]]),
    "prices": (pa.list_(pa.decimal128(10, 2)), "numeric", [[Decimal("1.50")], [None, Decimal("-2.25")]]),
    "ragged": (pa.list_(pa.list_(pa.int64())), "json", [[[1], [2, 3]], [[], None]]),
    "record": (pa.struct({"a": pa.int64(), "b": pa.string()}), "json", [{"a": 1, "b": '"'}, {"a": None, "b": ""}]),
}


@pytest.fixture(scope="module")
def connection(module_server):
    arrays = {name: pa.array([*values, None], kind) for name, (kind, _, values) in COLUMNS.items()}
    arrays["mapping"] = pa.array([[(1, "a"), (2, None)], [], None], pa.map_(pa.int32(), pa.string()))
    pq.write_table(pa.table(arrays), module_server.lake / "types.parquet")
    return module_server.connect()


@both_formats
@pytest.mark.parametrize("name", COLUMNS)
def test_results(connection, name, binary):
    _, type_name, values = COLUMNS[name]
    cursor = connection.execute(f"""SELECT "{name}" FROM 'types.parquet'""", binary=binary)
    assert connection.adapters.types[cursor.description[0].type_code].name == type_name
    assert [value for (value,) in cursor] == [*values, None]


@pytest.mark.parametrize("form", ["text", "csv", "binary"])
def test_every_type_goes_through_copy_and_back(connection, form):
    connection.execute(f"CREATE TABLE copied_{form} AS SELECT * FROM 'types.parquet' WHERE false")
    with connection.cursor().copy(f"COPY (SELECT * FROM 'types.parquet') TO STDOUT (FORMAT {form})") as copy:
        data = b"".join(copy)
    with connection.cursor().copy(f"COPY copied_{form} FROM STDIN (FORMAT {form})") as copy:
        copy.write(data)
    expected = connection.execute("SELECT * FROM 'types.parquet'").fetchall()
    assert connection.execute(f"SELECT * FROM copied_{form}").fetchall() == expected


@both_formats
def test_maps_are_json_objects(connection, binary):
    rows = connection.execute("SELECT mapping FROM 'types.parquet'", binary=binary).fetchall()
    assert rows == [({"1": "a", "2": None},), ({},), (None,)]


@pytest.mark.parametrize("placeholder", ["%t", "%b"], ids=["text", "binary"])
@pytest.mark.parametrize(
    "value",
    [
        True,
        -5,
        2**40,
        10**25,
        1.5e-300,
        Decimal("-12345.678"),
        Decimal("0.0001"),
        Decimal("1e20"),
        "it's ü",
        b"\x00\xff",
        dt.date(9999, 12, 31),
        dt.time(23, 59, 59, 999999),
        dt.datetime(1, 1, 1, 0, 0, 0, 1),
        dt.datetime(2024, 6, 1, 12, tzinfo=dt.timezone(dt.timedelta(hours=-3, minutes=-30))),
        dt.timedelta(days=-3, seconds=7, microseconds=9),
        [1, None, 3],
        [Decimal("1.5"), None, Decimal("100")],
        [dt.date(2020, 1, 2)],
    ],
    ids=repr,
)
def test_parameters(connection, value, placeholder):
    assert connection.execute(f"SELECT {placeholder}", [value]).fetchone() == (value,)


def test_a_uuid_parameter_is_its_text(connection):
    value = uuid.UUID(int=12345)
    assert connection.execute("SELECT CAST(%b AS text)", [value]).fetchone() == (str(value),)


def test_an_insert_warns_of_the_places_that_a_bare_numeric_loses(db):
    db.run("CREATE TABLE t (n numeric, cents numeric(8, 2))")
    db.run("INSERT INTO t VALUES (1.5, 0.125), ('2.000000000000', NULL)")
    assert db.notices == []
    db.run("INSERT INTO t VALUES (0.123456789012, 1)")
    assert ["10 places" in notice for notice in db.notices] == [True]


def test_a_decimal_parameter_is_not_rounded_to_its_column(connection):
    query = "SELECT count(*) FROM 'types.parquet' WHERE d32 = %s"
    assert connection.execute(query, [Decimal("999.990")]).fetchone() == (1,)
    assert connection.execute(query, [Decimal("999.990000000000001")]).fetchone() == (0,)


@pytest.mark.parametrize(
    ("setting", "expression", "text"),
    [
        ("", "CAST(100 AS float8)", "100"),
        ("", "CAST('1e15' AS float8)", "1e+15"),
        ("", "CAST('0.00001234' AS float8)", "1.234e-05"),
        ("", "CAST('1234567' AS float4)", "1.234567e+06"),
        ("", "CAST('NaN' AS float8)", "NaN"),
        ("extra_float_digits = 0", "CAST(1 AS float8) / 3", "0.333333333333333"),
        ("", "CAST(-0.5 AS numeric(6, 3))", "-0.500"),
        ("", "INTERVAL '14 months 1 day 90 minutes'", "1 year 2 mons 1 day 01:30:00"),
        ("", "INTERVAL '-1 day' + INTERVAL '100 hours'", "-1 days +100:00:00"),
        ("", "INTERVAL '0 seconds'", "00:00:00"),
        ("", "CAST('10' AS interval)", "00:00:10"),
        ("", "CAST('3 4:05' AS interval)", "3 days 04:05:00"),
        ("", "CAST('P1Y2M3DT4H5M6.5S' AS interval)", "1 year 2 mons 3 days 04:05:06.5"),
        ("", "CAST('@ 1 day 2 hours ago' AS interval)", "-1 days -02:00:00"),
        ("", "CAST('2024-01-01 12:30 AM -5' AS timestamptz)", "2024-01-01 05:30:00+00"),
        ("", "CAST('epoch' AS timestamp)", "1970-01-01 00:00:00"),
        ("", "DATE '0001-01-01' - 1", "0001-12-31 BC"),
        ("timezone = 'Asia/Kolkata'", "TIMESTAMPTZ '2024-01-01 00:00:00.5+00'", "2024-01-01 05:30:00.5+05:30"),
        ("timezone = 'America/New_York'", "TIMESTAMPTZ '2024-07-01 00:00:00+00'", "2024-06-30 20:00:00-04"),
        ("bytea_output = escape", "decode('00615c', 'hex')", "\\000a\\\\"),
        ("", "ARRAY['a b', '', NULL, 'null']", '{"a b","",NULL,"null"}'),
    ],
)
def test_text_is_postgresqls(module_server, setting, expression, text):
    with module_server.connect() as connection:
        if setting:
            connection.execute(f"SET {setting}")
        assert connection.execute(f"SELECT {expression}").pgresult.get_value(0, 0).decode() == text


@pytest.mark.parametrize(
    ("type_name", "form", "data", "sqlstate"),
    [
        ("int4", 0, b"1.5", "22P02"),
        ("int2", 0, b"40000", "22003"),
        ("int4", 1, b"\0\0\0\0\1", "22P03"),
        ("date", 0, b"yesterday-ish", "22007"),
        ("float8", 0, b"1e400", "22003"),
        ("text", 0, b"\xff", "22021"),
        ("numeric", 0, b"1e999999999", "22003"),
        ("numeric", 1, b"\0\1\0\0\0\0\0\0\xff\xff", "22P03"),
    ],
)
def test_bad_parameters(connection, type_name, form, data, sqlstate):
    oid = connection.adapters.types[type_name].oid
    result = connection.pgconn.exec_params(b"SELECT $1", [data], [oid], [form])
    assert result.error_field(ord("C")).decode() == sqlstate


@pytest.mark.parametrize("form", ["text", "binary"])
def test_copy_obeys_the_declared_types(connection, form):
    connection.execute(f"CREATE TABLE declared_{form} (doc jsonb, code char(3))")
    with connection.cursor().copy(f"COPY declared_{form} FROM STDIN (FORMAT {form})") as copy:
        copy.set_types(["jsonb", "text"])
        copy.write_row(({"bb": 1, "a": 2}, "x "))
    rows = connection.execute(f"SELECT doc, doc::text, code || '.' FROM declared_{form}").fetchall()
    assert rows == [({"a": 2, "bb": 1}, '{"a": 2, "bb": 1}', "x.")]
