"""Wrong answers that need special files or a memory limit. `tests/slt/sql_plans.slt` has those that SQL alone shows."""

import io

import delta_log
import psycopg
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from lakes import KINDS, Db


@pytest.mark.parametrize("sketch", ["minmax", "bloom", "valuelist"])
def test_a_skipping_index_finds_the_rows_after_deleted_ones(db, lake, sketch):
    write_deltalake(lake / "t", pa.table({"k": [1, 2, 3]}), configuration={"delta.enableDeletionVectors": "true"})
    [add] = delta_log.actions(lake / "t", "add")
    delta_log.delete_rows(lake / "t", add["path"], [0])
    db.run(f"CREATE INDEX i ON 't' USING skipping ({sketch}(k))")
    db.check("SELECT k FROM 't' WHERE k = 3", [(3,)], using="i")
    db.check("SELECT k FROM 't' WHERE k = 1", [], using="i")


@pytest.mark.parametrize(("indexed", "other"), [("declared", "detected"), ("detected", "declared")])
def test_an_index_does_not_serve_a_read_that_drops_other_rows(db, indexed, other):
    # Beyond the sample, 007 is a number only where the type was declared.
    db.write("t.csv", "k,v\n" + "".join(f"1,{n}\n" for n in range(5000)) + "2,007\n")
    options = "LOCATION 't.csv' OPTIONS (ignore_errors true, sample_size 10)"
    db.run(f"CREATE EXTERNAL TABLE declared (k bigint, v bigint) STORED AS CSV {options}")
    db.run(f"CREATE EXTERNAL TABLE detected STORED AS CSV {options}")
    db.run(f"CREATE INDEX i ON {indexed} (k) INCLUDE (v)")
    rows = {"declared": [(7,)], "detected": []}
    db.check(f"SELECT v FROM {indexed} WHERE k = 2", rows[indexed], using="i")
    db.check(f"SELECT v FROM {other} WHERE k = 2", rows[other])


@pytest.mark.parametrize("kind", KINDS)
def test_parquet_columns_of_one_name_keep_their_own_values(db, kind):
    zoned = pa.array([0, 1], pa.timestamp("s", "Europe/Oslo"))
    columns = [[1, 2], [10, 20], [7, 8], [5, 6], ["a", "b"], zoned]
    pq.write_table(pa.table(columns, names=["id", "v", "id", "k", "id", "at"]), file := io.BytesIO())
    db.write("t.parquet", file.getvalue())
    db.run(f"CREATE INDEX i ON 't.parquet' {KINDS[kind].replace('INCLUDE (id, v)', 'INCLUDE (*)')}")
    assert db.columns("'t.parquet'") == "id int8, v int8, id_1 int8, k int8, id_2 text, at timestamptz"
    db.check("SELECT id, v, id_1, id_2 FROM 't.parquet'", [(1, 10, 7, "a"), (2, 20, 8, "b")])
    db.check("SELECT id_1, id_2 FROM 't.parquet' WHERE k = 5", [(7, "a")])
    db.check("SELECT id FROM 't.parquet' WHERE id_1 = 8", [(2,)])


@pytest.mark.parametrize(("kind", "count"), [("INNER", 40), ("LEFT", 12000)])
def test_a_nested_loop_join_that_is_short_of_memory_is_right_or_fails(start_server, kind, count):
    db = Db(start_server("--memory-limit", "8MB"))
    ids = range(1, 12001)
    db.write("wide.parquet", {"i": ids, "pad": ["x" * 1000 + str(i) for i in ids]})
    db.run("SET datafusion.optimizer.join_reordering = off; SET datafusion.execution.batch_size = 256")
    join = f"'wide.parquet' l {kind} JOIN generate_series(1, 20000, 600) j ON l.i BETWEEN j AND j + 1"
    try:
        answer = db.run(f"SELECT count(*), max(pad) > '' FROM {join}")
    except psycopg.Error as error:
        answer = error.sqlstate
    assert answer in ([(count, True)], "53200")


def test_a_sort_takes_rows_of_csv_folders_with_and_without_a_value(db):
    db.write("t/part=1/a.csv", "id\n1\n")
    db.write("t/part=__HIVE_DEFAULT_PARTITION__/a.csv", "id\n2\n")
    assert db.run("SELECT id, part FROM 't/' ORDER BY id DESC LIMIT 5") == [(2, None), (1, 1)]


def test_distinct_with_a_limit_takes_rows_that_a_window_has_sorted(db):
    db.run("SET datafusion.execution.target_partitions = 1")
    rows = "SELECT a, b, count(*) OVER (ORDER BY a DESC, c ROWS UNBOUNDED PRECEDING) AS n FROM t"
    db.run("CREATE TABLE t AS SELECT 1 AS a, 2 AS b, 3 AS c FROM generate_series(1, 1)")
    joined = rows + " JOIN (VALUES (2), (5)) v(k) ON k = b"
    for source in rows, joined:
        db.check(f"SELECT DISTINCT a, b, n FROM ({source}) s LIMIT 1", [(1, 2, 1)])
