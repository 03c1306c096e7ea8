"""Tables, views, INSERT and COPY TO: what they write, and what is left after an error or a restart."""

import gzip
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
import pyarrow.parquet as pq
import pytest
from lakes import Db, ordered

VALUES = """SELECT * FROM (VALUES
    (1, 'Zoë, "Z"' || chr(10), 1.5::float8, DATE '2024-01-31', TIMESTAMP '2024-01-31 10:00:00.5', true),
    (2, 'NULL', -1e300::float8, DATE '1999-12-31', TIMESTAMP '2024-02-01 00:00:00', false),
    (NULL, NULL, NULL, NULL, NULL, NULL)) AS v (id, name, amount, day, at, paid)"""
ROWS = [
    (1, 'Zoë, "Z"\n', 1.5, date(2024, 1, 31), datetime(2024, 1, 31, 10, 0, 0, 500000), True),
    (2, "NULL", -1e300, date(1999, 12, 31), datetime(2024, 2, 1), False),
    (None,) * 6,
]


def test_tables_views_and_indexes_survive_a_restart(start_server):
    db = Db(start_server())
    db.write("eu/a.csv", "deptId;Amount\n1;1,5\n")
    db.run("CREATE EXTERNAL TABLE Sales STORED AS CSV LOCATION 'eu/'")
    db.run("CREATE TABLE depts (id int NOT NULL, name text)")
    db.run("INSERT INTO depts VALUES (1, 'toys'), (2, 'tea')")
    db.run("CREATE TABLE empty AS SELECT * FROM depts WHERE false")
    db.run("CREATE VIEW v AS SELECT name, amount FROM sales JOIN depts ON id = deptid")
    db.run("CREATE INDEX i ON sales (deptid) INCLUDE (amount)")
    db.server.process.kill()

    db = Db(start_server())
    db.check("SELECT * FROM v", [("toys", 1.5)])
    db.check("SELECT amount FROM SALES WHERE deptid = 1", [(1.5,)], using="i")
    assert db.columns("sales") == "deptId int8, Amount float8"
    assert db.columns("empty") == "id int4, name text"
    db.fails("INSERT INTO depts VALUES (NULL, 'x')", "23502", "id")


def test_a_table_keeps_every_type(db):
    columns = "a smallint, b numeric(20,4), c real, d bytea, e time, f timestamptz, g interval, h int[]"
    db.run(f"CREATE TABLE t ({columns})")
    row = (
        1,
        Decimal("-1.2345"),
        0.5,
        b"\0\xff",
        time(1, 2, 3),
        datetime(2024, 1, 1, tzinfo=UTC),
        timedelta(3, 4),
        [1, None],
    )
    db.connection.execute("INSERT INTO t VALUES (%s, %s, %s, %s, %s, %s, %s, %s)", row)
    db.run("INSERT INTO t (a) VALUES (2)")
    db.run("CREATE INDEX i ON t (a) INCLUDE (*)")
    db.fails("CREATE INDEX j ON t (g)", "42804", "cannot be a key")
    db.check("SELECT * FROM t WHERE a > 0", [row, (2,) + (None,) * 7], using="i")
    assert pq.read_table(db.lake / "t")["b"].drop_null().to_pylist() == [row[1]]


def test_a_failed_write_leaves_nothing(db):
    failing = "SELECT 1 / (50000 - value) AS a FROM range(100000) AS r (value)"
    db.fails(f"CREATE TABLE t AS {failing}", "22012")
    db.run("CREATE TABLE t AS SELECT 1::bigint AS a")
    db.write("out.csv", "a\n7\n")
    before = db.files()
    db.fails(f"INSERT INTO t {failing}", "22012")
    db.fails(f"COPY ({failing}) TO 'out.csv'", "22012")
    assert db.files() == before
    db.check("SELECT * FROM t UNION ALL SELECT * FROM 'out.csv'", [(1,), (7,)])


def test_only_a_managed_table_takes_its_files_with_it(db):
    db.write("theirs/a.parquet", {"a": [1]})
    db.fails("CREATE TABLE theirs (a int)", "58P02", "already holds files")
    db.run("CREATE EXTERNAL TABLE theirs STORED AS PARQUET LOCATION 'theirs'")
    db.run("INSERT INTO theirs VALUES (2)")
    db.run("CREATE TABLE ours AS SELECT * FROM theirs")
    db.run("CREATE INDEX i ON ours (a)")
    db.fails("CREATE TABLE OURS (a int)", "42P07")
    db.run("DROP TABLE ours, theirs")
    assert not (db.lake / "ours").exists()
    db.check("SELECT * FROM 'theirs'", [(1,), (2,)])
    assert db.run("SELECT name FROM hyperspace.indexes") == []
    db.run("CREATE TABLE ours (b text)")
    db.check("SELECT * FROM ours", [])


def test_an_external_table_outlives_its_files(db):
    db.write("t/a.csv", "a,b\n1,x\n")
    db.run("CREATE EXTERNAL TABLE t STORED AS CSV LOCATION 't'")
    db.fails("INSERT INTO t VALUES (2, 'y')", "0A000", "COPY")
    (db.lake / "t/a.csv").unlink()
    db.check("SELECT a, b FROM t", [])
    db.write("t/b.csv", "a,c\n1.5,y\n")
    db.check("SELECT * FROM t", [(1.5, None, "y")])


def test_views(db):
    db.run("CREATE VIEW v AS SELECT 1 AS a")
    db.fails("CREATE VIEW v AS SELECT 2 AS a", "42P07")
    db.run("CREATE OR REPLACE VIEW v AS SELECT 2 AS a")
    assert db.value("SELECT a FROM v") == 2
    db.fails("DROP TABLE v", "42809")
    db.run("DROP VIEW v")
    db.fails("SELECT * FROM v", "42P01")


def test_two_servers_lose_no_table_and_no_row(start_server):
    servers = [start_server(), start_server()]
    servers[0].sql("CREATE TABLE shared (n int)")

    def work(n):
        servers[n % 2].sql(f"CREATE TABLE t{n} AS SELECT {n} AS n")
        servers[1 - n % 2].sql(f"INSERT INTO shared SELECT * FROM t{n}")

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(work, range(16)))
    assert servers[1].sql("SELECT n FROM shared ORDER BY n") == [(n,) for n in range(16)]


@pytest.mark.parametrize("name", ["o.parquet", "o.csv", "o.tsv", "o.csv.gz", "o.csv.zst", "o.json", "o.jsonl.gz"])
def test_a_copied_file_reads_back(db, name):
    db.write(name, "replaced")
    assert db.connection.execute(f"COPY ({VALUES}) TO '{name}'").rowcount == 3
    db.check(f"SELECT * FROM '{name}'", ROWS)
    theirs = duckdb.connect().execute(f"SELECT id, name, amount, day FROM '{db.lake / name}'").fetchall()
    assert ordered(theirs) == ordered(row[:4] for row in ROWS)


def test_copy_options(db):
    query = "(SELECT 1.5 AS a, DATE '2024-01-31' AS b, NULL AS c)"
    options = "DELIMITER ';', HEADER false, NULL 'NA', DATEFORMAT '%d.%m.%Y', DECIMAL_SEPARATOR ',', COMPRESSION gzip"
    db.run(f"COPY {query} TO 'a' (FORMAT csv, {options})")
    assert gzip.decompress((db.lake / "a").read_bytes()) == b"1,5;31.01.2024;NA\n"
    db.run(f"COPY {query} TO 'a.json' (ARRAY true)")
    assert json.loads((db.lake / "a.json").read_text()) == [{"a": 1.5, "b": "2024-01-31", "c": None}]
    db.run("COPY (SELECT * FROM range(250)) TO 'a.parquet' (COMPRESSION zstd, ROW_GROUP_SIZE 100)")
    footer = pq.read_metadata(db.lake / "a.parquet")
    assert (footer.num_row_groups, footer.row_group(0).column(0).compression) == (3, "ZSTD")
    db.fails(f"COPY {query} TO 'b.parquet' (COMPRESSION rar)", "22023", "rar")
    db.fails(f"COPY {query} TO 'b' (FORMAT delta)", "0A000")


def test_a_partitioned_copy(db):
    rows = [(1, "a/b=c%"), (2, None), (3, "NULL"), (4, ""), (5, "é ..")]
    copy = (
        "COPY (SELECT * FROM (VALUES (1, 'a/b=c%'), (2, NULL), (3, 'NULL'), (4, ''), (5, 'é ..')) AS v (id, p)) TO 'o'"
    )
    db.run(f"{copy} (PARTITION_BY (p))")
    db.check("SELECT * FROM 'o'", rows)
    db.fails(f"{copy} (PARTITION_BY (p))", "58P02", "APPEND")
    db.run(f"{copy} (PARTITION_BY (p), APPEND)")
    db.check("SELECT * FROM 'o'", rows * 2)
    db.run(f"{copy} (PARTITION_BY (p), OVERWRITE)")
    db.check("SELECT * FROM 'o'", rows)
