"""Folders of files: what belongs to them, Hive partitions, columns that differ, and files that change."""

import os
import shutil
from datetime import date, datetime

import pyarrow as pa
import pytest
from lakes import KINDS, parquet


def test_a_folder_is_read_as_spark_reads_it(db):
    db.write("x.parquet/part-0.snappy.parquet", {"a": [1]})
    db.write("x.parquet/år 2024/données (1).PARQUET", {"a": [2]})
    db.write("x.parquet/000000_0", {"a": [3]})
    db.write("x.parquet/_temporary/0/part-1.parquet", {"a": [-1]})
    for name in ["_SUCCESS", "empty.parquet", "empty.csv"]:
        db.write(f"x.parquet/{name}", "")
    for name in [".part-0.snappy.parquet.crc", "_metadata", ".DS_Store", "README.md", "notes.txt", "a.parquet.tmp"]:
        db.write(f"x.parquet/{name}", "not data")
    db.run("CREATE INDEX i ON 'x.parquet' (a)")
    for path in [
        "x.parquet",
        "x.parquet/",
        "./x.parquet/../x.parquet",
        db.lake / "x.parquet",
        f"file://{db.lake}/x.parquet",
    ]:
        db.check(f"SELECT a FROM '{path}' WHERE a < 9", [(1,), (2,), (3,)], using="i")
    assert db.value("SELECT input_file_name() FROM 'x.parquet' WHERE a = 2") == "x.parquet/år 2024/données (1).PARQUET"


def test_globs(db):
    for number, path in enumerate(["a1.csv", "a2.CSV", "b1.csv", "x/a3.csv", "x/y/a4.csv", "x/_a5.csv", "[1].csv"]):
        db.write(f"t/{path}", f"n\n{number}\n")
    db.run("CREATE INDEX i ON 't' (n)")
    globs = {"*.csv": "0126", "a?.csv": "01", "[ab]1.csv": "02", "*/*.csv": "3", "**/a*.csv": "0134", "x/_*": "5"}
    for glob, numbers in (globs | {"x/**": "34", "[1].csv": "6"}).items():
        db.check(f"SELECT n FROM 't/{glob}' WHERE n >= 0", [(int(number),) for number in numbers])
    db.fails("SELECT * FROM 't/z*.csv'", "58P01", "t/z*.csv")
    db.fails("SELECT * FROM 'nowhere'", "58P01", "nowhere")


def test_a_folder_of_several_formats_needs_a_choice(db):
    db.write("t/a.csv", "a\n1\n")
    db.write("t/b.parquet", {"a": [2]})
    db.fails("SELECT * FROM 't'", "22023", "csv, parquet")
    assert db.value("SELECT * FROM read_csv('t')") == 1
    assert db.value("SELECT * FROM 't/*.parquet'") == 2


def test_hive_partitions_are_typed_unescaped_and_pruned(db):
    db.write("t/year=2023/day=2023-12-31/city=S%C3%A3o%20Paulo%2FSP/month=12/a.parquet", {"v": [1]})
    db.write("t/year=2024/day=2024-01-31/city=New York/month=01/a.parquet", {"v": [2]})
    db.write(
        "t/year=__HIVE_DEFAULT_PARTITION__/day=NULL/city=__HIVE_DEFAULT_PARTITION__/month=02/a.parquet", {"v": [3]}
    )
    assert db.columns("'t'") == "v int8, year int8, day date, city text, month text"
    rows = [(1, 2023, date(2023, 12, 31), "São Paulo/SP", "12"), (2, 2024, date(2024, 1, 31), "New York", "01")]
    db.check("SELECT * FROM 't'", [*rows, (3, None, None, None, "02")])
    db.check("SELECT min(year), max(day), count(city) FROM 't'", [(2023, date(2024, 1, 31), 2)])
    for condition, value in [("year + 1 = 2024", 1), ("day > '2024-01-01'", 2), ("city IS NULL", 3)]:
        assert db.value(f"SELECT v FROM 't' WHERE {condition}") == value
        assert str(db.run(f"EXPLAIN SELECT v FROM 't' WHERE {condition}")).count("a.parquet") == 1
    assert db.columns("read_parquet('t', hive_partitioning => false)") == "v int8"
    db.check("SELECT month FROM read_parquet('t', hive_types => {'month': 'int'})", [(12,), (1,), (2,)])


@pytest.mark.parametrize("extension", ["parquet", "csv", "json"])
def test_a_new_partition_reaches_the_index_with_its_value(db, extension):
    def add(region, v):
        contents = {"parquet": {"v": [v]}, "csv": f"v\n{v}\n", "json": f'{{"v": {v}}}'}[extension]
        db.write(f"t/region={region}/a.{extension}", contents)

    add("eu", 1)
    add("asia", 2)
    db.run("CREATE INDEX i ON 't' (region) INCLUDE (v)")
    add("us", 3)
    db.check("SELECT region, v FROM 't' WHERE region >= 'eu'", [("eu", 1), ("us", 3)])
    db.run("REFRESH INDEX i INCREMENTAL")
    db.check("SELECT region, v FROM 't' WHERE region >= 'a'", [("asia", 2), ("eu", 1), ("us", 3)], using="i")
    (db.lake / "t/region=us").rename(db.lake / "t/region=na")
    db.run("REFRESH INDEX i INCREMENTAL")
    db.check("SELECT region, v FROM 't' WHERE region >= 'a'", [("asia", 2), ("eu", 1), ("na", 3)], using="i")


def test_csv_columns_match_by_name(db):
    db.write("t/1.csv", "a,b\n1,2\n")
    db.write("t/2.csv", "B;A;c\n4,5;3;x\n")
    db.write("t/3.csv", "a,c\n5,007\n")
    db.run("CREATE INDEX i ON 't' (a) INCLUDE (*)")
    db.check("SELECT * FROM 't' WHERE a > 0", [(1, 2.0, None), (3, 4.5, "x"), (5, None, "007")], using="i")


def test_parquet_columns_match_by_name_and_widen(db):
    small = pa.array([1], pa.int32())
    db.write("t/1.parquet", {"a": small, "b": small, "c": [date(2024, 1, 1)], "d": [7], "s": [{"x": 1}]})
    db.write(
        "t/2.parquet",
        {"S": [{"y": "z"}], "e": [True], "d": ["x"], "c": [datetime(2024, 1, 2, 3)], "b": [0.5], "A": [2**40]},
    )
    assert db.columns("'t'") == "a int8, b float8, c timestamp, d text, s json, e bool"
    first = (1, 1.0, datetime(2024, 1, 1), "7", {"x": 1, "y": None}, None)
    second = (2**40, 0.5, datetime(2024, 1, 2, 3), "x", {"x": None, "y": "z"}, True)
    for condition in ["a = 1", "b > 0.5", "c < '2024-01-02'", "d = '7'", "s.x = 1", "e IS NULL"]:
        db.check(f"SELECT * FROM 't' WHERE {condition}", [first])
    db.check("SELECT count(e), min(a), max(a), min(c) FROM 't'", [(1, 1, 2**40, datetime(2024, 1, 1))])
    db.run("CREATE INDEX i ON 't' (a) INCLUDE (*)")
    db.check("SELECT * FROM 't' WHERE a > 0", [first, second], using="i")
    db.write("t/3.parquet", {"a": [[1]]})
    db.fails("SELECT * FROM 't'", "42804", '"a"', "3.parquet")


@pytest.mark.parametrize("source", ["t", "'t'"])
@pytest.mark.parametrize("mode", ["FULL", "INCREMENTAL"])
def test_an_index_serves_the_unchanged_columns_until_a_refresh_takes_up_the_rest(db, source, mode):
    db.write("t/1.parquet", {"k": range(1000), "v": pa.array(range(1000), pa.int32()), "w": ["x"] * 1000})
    db.run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't'")
    db.run(f"CREATE INDEX i ON {source} (k) INCLUDE (*)")
    db.write("t/2.parquet", {"k": [5], "v": [2**40], "w": ["y"], "new": [True]})
    db.check(f"SELECT w FROM {source} WHERE k = 5", [("x",), ("y",)], using="i")
    everything, rows = f"SELECT * FROM {source} WHERE k = 5", [(5, 5, "x", None), (5, 2**40, "y", True)]
    db.check(everything, rows)
    db.run(f"REFRESH INDEX i {mode}")
    db.check(everything, rows, using="i")
    assert "new" in db.value("SELECT included_columns FROM hyperspace.indexes")


@pytest.mark.parametrize("kind", KINDS)
def test_every_change_by_another_program_is_seen(db, kind):
    def contents(id):
        return parquet({"k": [7] + [8] * 50, "id": [id] * 51, "v": ["x"] * 51})

    def check(*ids):
        db.check("SELECT id FROM 't' WHERE k = 7", [(id,) for id in ids])

    db.write("t/a.parquet", contents(1))
    db.write("t/b.parquet", contents(2))
    db.run(f"CREATE INDEX i ON 't' {KINDS[kind]}")
    check(1, 2)
    db.write("t/deep/er/c.parquet", contents(3))
    check(1, 2, 3)
    # A rewrite in place, of the same size, that restores the file's time.
    before = (db.lake / "t/a.parquet").stat()
    db.write("t/a.parquet", contents(4))
    os.utime(db.lake / "t/a.parquet", ns=(before.st_atime_ns, before.st_mtime_ns))
    check(2, 3, 4)
    os.link(db.lake / "t/b.parquet", db.lake / "link")
    check(2, 3, 4)
    db.write("link", contents(5))
    check(3, 4, 5)
    shutil.rmtree(db.lake / "t/deep")
    check(4, 5)
    db.write("next/a.parquet", contents(6))
    (db.lake / "t").rename(db.lake / "old")
    (db.lake / "next").rename(db.lake / "t")
    check(6)


def test_a_listing_is_reused_for_as_long_as_asked(db):
    db.write("t/a.parquet", {"a": [1]})
    db.run("SET hyperspace.source.listingTtl = '1 hour'")
    assert db.value("SELECT count(*) FROM 't'") == 1
    db.write("t/b.parquet", {"a": [1]})
    assert db.value("SELECT count(*) FROM 't'") == 1
    db.run("COPY (SELECT 1 AS a) TO 't/c.parquet'")
    assert db.value("SELECT count(*) FROM 't'") == 3
