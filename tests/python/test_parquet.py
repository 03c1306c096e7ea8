"""Parquet files from many writers, against pyarrow's reading of them, and statistics that must not be trusted.

The files of apache/parquet-testing are read from `../shared/parquet-testing` or `PARQUET_TESTING`, if they are there.
"""

import os
import shutil
from datetime import date, datetime
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT
from lakes import comparable, ordered, parquet

CORPUS = Path(os.environ.get("PARQUET_TESTING", ROOT.parent / "shared/parquet-testing"))
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="the files of apache/parquet-testing are absent")
NAN = float("nan")
# Times beyond the year 9999, which Python cannot hold: the file, its column, one value as text, and the row count.
FAR_TIMES = [
    ("int96_from_spark.parquet", "a", "290000-12-30 23:00:00", 6),
    ("nested_structs.rust.parquet", "ul_observation_date.min", "52951-07-27 10:00:00+00", 1),
]


def as_sent(value, type, in_json=False):
    """pyarrow's value as a client gets it. What PostgreSQL has no type for comes as JSON."""
    if value is None:
        return None
    if pa.types.is_struct(type):
        return {field.name: as_sent(value[field.name], field.type, True) for field in type}
    if pa.types.is_map(type):
        return {str(key): as_sent(item, type.item_type, True) for key, item in value}
    if pa.types.is_list(type):
        return [as_sent(item, type.value_type, in_json or pa.types.is_nested(type.value_type)) for item in value]
    if in_json and isinstance(value, bytes):
        return "\\x" + value.hex()
    if in_json and isinstance(value, date):
        return value.isoformat()
    return value


def narrowed(rows, schema):
    """A `real` is sent with only the digits that it needs, so it is rounded back to 32 bits."""
    is_real = [pa.types.is_float32(field.type) or pa.types.is_float16(field.type) for field in schema]
    narrow = lambda value: pa.scalar(value, pa.float32()).as_py()  # noqa: E731
    return [
        tuple(narrow(v) if real and v != "NaN" else v for v, real in zip(row, is_real, strict=True)) for row in rows
    ]


@needs_corpus
@pytest.mark.parametrize("name", sorted({path.name for path in CORPUS.glob("*.parquet")} - {FAR_TIMES[0][0]}))
def test_a_file_of_the_corpus(db, name):
    shutil.copy(CORPUS / name, db.lake / "t.parquet")
    table = pq.read_table(CORPUS / name, coerce_int96_timestamp_unit="us")
    table = table.drop_columns([name for name in table.column_names if name == "ul_observation_date"])
    everything = "SELECT " + ", ".join(f'"{name}"' for name in table.column_names) + " FROM 't.parquet'"
    columns = [[as_sent(value, column.type) for value in column.to_pylist()] for column in table.columns]
    expected = list(zip(*columns, strict=True))
    assert ordered(narrowed(db.run(everything), table.schema)) == ordered(expected)

    plain = [(f'"{field.name}"', at) for at, field in enumerate(table.schema) if not pa.types.is_nested(field.type)]
    key = plain[0][0] if plain else f'("{table.schema[0].name}" IS NULL)'
    db.run(f"CREATE INDEX i ON 't.parquet' ({key}) INCLUDE (*)")
    halves = [f"{everything} WHERE {key} IS {condition}" for condition in ["NULL", "NOT NULL"]]
    assert ordered(narrowed(db.run(halves[0]) + db.run(halves[1]), table.schema)) == ordered(expected)
    assert not (plain and expected) or ["i"] in map(db.used, halves)

    # These are the answers that statistics give or prune for.
    db.run("SET hyperspace.enabled = off")
    for column, at in plain[:: len(plain) // 14 + 1]:
        values = [value for value in comparable(columns[at]) if value is not None]
        assert db.run(f"SELECT count({column}) FROM 't.parquet'") == [(len(values),)]
        assert db.run(f"SELECT count(*) FROM 't.parquet' WHERE {column} IS NULL") == [(len(expected) - len(values),)]
        numbers = [value for value in values if value != "NaN"]
        for bound in {min(numbers), max(numbers)} if numbers else []:
            with db.connection.cursor() as cursor:
                [(count,)] = cursor.execute(f"SELECT count(*) FROM 't.parquet' WHERE {column} = %s", [bound])
            assert count == values.count(bound), (column, bound)


@needs_corpus
@pytest.mark.parametrize(("name", "column", "value", "count"), FAR_TIMES)
def test_far_times_of_the_corpus(db, name, column, value, count):
    shutil.copy(CORPUS / name, db.lake / "t.parquet")
    db.run(f"CREATE INDEX i ON 't.parquet' (({column})) INCLUDE (*)")
    db.check(f"SELECT {column}::text FROM 't.parquet' WHERE {column} > '9999-12-31 12:00:00'", [(value,)])
    assert len(db.rows(f"SELECT {column}::text FROM 't.parquet'")) == count


@needs_corpus
@pytest.mark.parametrize("name", ["fixed_length_decimal", "fixed_length_decimal_legacy", "byte_array_decimal"])
def test_legacy_bounds_are_ignored(db, name):
    shutil.copy(CORPUS / f"{name}.parquet", db.lake / "t.parquet")
    db.check("SELECT min(value), max(value) FROM 't.parquet'", [(Decimal("1.00"), Decimal("24.00"))])
    for index in ["(value)", "USING skipping (minmax(value))"]:
        db.run(f"CREATE INDEX i ON 't.parquet' {index}")
        db.check("SELECT value FROM 't.parquet' WHERE value = 1", [(Decimal("1.00"),)])
        db.run("DROP INDEX i")


def test_a_missing_null_count_is_not_zero(db):
    contents = parquet({"c": pa.array([10, None, None, None, 20], pa.int32())}, store_schema=False)
    # In Thrift: the bounds as fields 1 and 2, the null count as field 3, and the newer bounds from field 5 on.
    counted = b"\x18\x04\x0a\0\0\0\x16\x06\x28"
    assert counted in contents
    # As field 4, which takes the same room, the count is one of distinct values.
    db.write("t.parquet", contents.replace(counted, b"\x18\x04\x0a\0\0\0\x26\x06\x18"))
    statistics = pq.read_metadata(db.lake / "t.parquet").row_group(0).column(0).statistics
    assert statistics.has_min_max and not statistics.has_null_count
    assert db.value("SELECT count(c) FROM 't.parquet'") == 2
    assert db.value("SELECT count(*) FROM 't.parquet' WHERE c IS NULL") == 3


@pytest.mark.parametrize(
    "index",
    [None, "(x) INCLUDE (id)", "USING zorder (x, id)", "USING skipping (minmax(x))", "USING skipping (bloom(x))"],
)
@pytest.mark.parametrize("type", [pa.float32(), pa.float64()], ids=str)
def test_nan_and_negative_zero_compare_as_in_postgresql(db, index, type):
    values = pa.array([1.0, NAN, -0.0, -1.0, 0.0, 2.0, -NAN, None], type)
    db.write("t.parquet", parquet({"id": range(8), "x": values}, row_group_size=2, write_page_index=True))
    if index:
        db.run(f"CREATE INDEX i ON 't.parquet' {index}")
    matches = {
        "> 5": "16",
        "= 'NaN'": "16",
        "= 0": "24",
        "< 0": "3",
        ">= 0": "012456",
        "<> 1": "123456",
        "<= -0.0": "234",
    }
    for condition, ids in (matches | {"IN (0, 2)": "245", "NOT BETWEEN -1 AND 2": "16"}).items():
        db.check(f"SELECT id FROM 't.parquet' WHERE x {condition}", [(int(id),) for id in ids])
    db.check("SELECT min(x), max(x), count(DISTINCT x) FROM 't.parquet'", [(-1.0, NAN, 5)])
    assert db.run("SELECT id FROM 't.parquet' WHERE x IS NOT NULL ORDER BY x DESC, id LIMIT 2") == [(1,), (6,)]


def test_int96_reaches_far_years(db):
    times = [datetime(1, 1, 1), datetime(2024, 1, 31, 1, 2, 3, 4), datetime(9999, 12, 31)]
    db.write("t.parquet", parquet({"at": times}, use_deprecated_int96_timestamps=True, store_schema=False))
    db.check("SELECT at FROM 't.parquet' WHERE at > '0001-01-01'", [(time,) for time in times[1:]])


def test_a_damaged_file_is_named(db):
    good = parquet({"a": range(1000)})
    db.write("t/good.parquet", good)
    for damaged in [good[: len(good) // 2], b"PAR1", good[:4] + b"\xff" * 200 + good[204:]]:
        db.write("t/bad.parquet", damaged)
        os.utime(db.lake / "t/bad.parquet", (0, 0))
        db.fails("SELECT sum(a) FROM 't'", "XX001", "bad.parquet")
