"""What a killed server leaves and how it goes, and logs that are pruned in a bucket."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest
from conftest import TIMEOUT, wait_until
from lakes import parquet

ENDLESS = "SELECT n, repeat('x', 1000) AS wide FROM range(100000000000) r(n)"


def staged(folder):
    return sorted(folder.rglob(".hyperspace-*.tmp"))


@contextmanager
def killed_during(server, statement):
    """Runs a statement for as long as the block does, and then kills the server."""
    with ThreadPoolExecutor() as pool:
        outcome = pool.submit(server.sql, statement)
        try:
            yield
        finally:
            server.process.kill()
            server.process.wait(TIMEOUT)
        assert isinstance(outcome.exception(TIMEOUT), psycopg.OperationalError)


@pytest.mark.parametrize("cleaner", ["VACUUM", "a new server"])
def test_a_file_that_is_being_written_goes_only_once_its_writer_is_dead(db, start_server, cleaner):
    writer = start_server()
    with killed_during(writer, f"COPY ({ENDLESS}) TO 'deep/down/out.csv'"):
        wait_until(lambda: staged(db.lake))
        before = staged(db.lake)
        db.run("VACUUM")
        assert staged(db.lake) == before
    assert staged(db.lake) == before
    if cleaner == "VACUUM":
        db.run("VACUUM")
    else:
        start_server()
        wait_until(lambda: not staged(db.lake))
    assert db.files("deep") == []


def test_an_unlocked_file_of_the_first_release_goes_after_a_day(db):
    for name in [".hyperspace-old.tmp", ".hyperspace-new.tmp", "theirs.tmp"]:
        db.write(f"t/{name}", "half")
    for name in [".hyperspace-old.tmp", "theirs.tmp"]:
        os.utime(db.lake / "t" / name, (1, 1))
    db.run("VACUUM")
    assert sorted(os.listdir(db.lake / "t")) == [".hyperspace-new.tmp", "theirs.tmp"]


def test_spill_files_go_with_the_process(start_server, tmp_path):
    def spills():
        return [os.path.realpath(link) for link in Path(f"/proc/{server.process.pid}/fd").iterdir()]

    temporary = tmp_path / "temporary"
    temporary.mkdir()
    server = start_server("--memory-limit", "64MB", env={"TMPDIR": str(temporary)})
    with killed_during(server, f"{ENDLESS} ORDER BY n % 1000"):
        wait_until(lambda: any(path.startswith(str(temporary)) for path in spills()))
    assert list(temporary.iterdir()) == []


def test_vacuum_removes_only_our_exports_of_those_that_a_marker_hides(db):
    db.run("COPY (SELECT 1 AS p, 'kept' AS v) TO 'out' (PARTITION_BY (p))")
    kept = db.files("out")
    db.run("COPY (SELECT 2 AS p, 'half' AS v) TO 'out' (PARTITION_BY (p), APPEND)")
    half = [file for file in db.files("out") if file not in kept]
    db.write("out/.hyperspace-pending-parquet-1", json.dumps(half))
    db.write("out/p=3/theirs.parquet", parquet({"v": ["theirs"]}))
    db.write("out/.hyperspace-pending-parquet-2", json.dumps(["p=3/theirs.parquet"]))
    db.run("VACUUM")
    assert db.run("SELECT v FROM 'out'") == [("kept",)]
    assert db.files("out") == sorted([".hyperspace-pending-parquet-2", *kept, "p=3/theirs.parquet"])


@pytest.mark.parametrize("statement", ["CREATE VIEW slow AS SELECT 7", "ALTER INDEX i SET (buckets = 7)"])
def test_a_write_to_a_bucket_that_lands_after_its_number_was_pruned(connect_s3, bucket, statement):
    def overtake(call, forward):
        if call.method == "PUT" and call.key.endswith(f"{3:020}.json"):
            bucket.intercept = None
            for number in range(3):
                fast.run(f"CREATE VIEW v{number} AS SELECT {number}")
                fast.run(f"ALTER INDEX i SET (refresh_every = '{number + 1} days')")
            fast.run("VACUUM")
            assert call.key not in bucket.keys("system/")
        return forward()

    slow, fast = connect_s3(), connect_s3()
    bucket.put("data/t.parquet", parquet({"k": [1, 2]}))
    slow.run(f"CREATE VIEW large AS SELECT '{'x' * 30_000}'; CREATE VIEW small AS SELECT 1")
    slow.run(f"CREATE INDEX i ON '{bucket.url}/data/t.parquet' (k); REFRESH INDEX i")
    bucket.intercept = overtake
    slow.run(statement)
    assert bucket.intercept is None

    for db in [slow, fast, connect_s3()]:
        views = {name for name, _ in db.run("SHOW TABLES")}
        assert views == {"large", "small", "v0", "v1", "v2"} | ({"slow"} if "VIEW" in statement else set())
    fast.run("VACUUM")
    assert len(bucket.keys("system/catalog/")) == 2
    stub, newest = bucket.keys("system/indexes/i/log/")
    assert json.loads(bucket.get(stub)) == {"format_version": 2}
    definition = json.loads(bucket.get(newest))["definition"]
    assert definition["refresh_every"] == "3 days" and (definition["buckets"] == 7) == ("INDEX" in statement)
