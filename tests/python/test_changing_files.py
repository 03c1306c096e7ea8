"""A query sees one state of its files while other programs append to, replace, rename and overwrite them."""

import contextlib
import itertools
import json
import os
import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from conftest import wait_until
from lakes import Db, parquet
from psycopg import errors

HEADERS = {"csv": "id,v\n", "json": ""}


def line(extension, id):
    """A row whose `v` is a thousand times its `id`, so that one which is cut short shows."""
    return f"{id},{id * 1000}\n" if extension == "csv" else json.dumps({"id": id, "v": id * 1000}) + "\n"


def lines(extension, ids):
    return HEADERS[extension] + "".join(line(extension, id) for id in ids)


def append(path, text):
    with open(path, "a") as file:
        file.write(text)


def replace(path, contents):
    draft = path.with_name(".draft")
    draft.write_bytes(contents)
    draft.replace(path)


@contextlib.contextmanager
def meanwhile(step, pause=0.02):
    """Calls `step(1)`, `step(2)` and so on in a thread, for as long as the block runs."""
    stop = threading.Event()

    def repeat():
        for number in itertools.count(1):
            step(number)
            if stop.wait(pause):
                return

    with ThreadPoolExecutor(1) as pool:
        work = pool.submit(repeat)
        try:
            yield
        finally:
            stop.set()
            work.result()


@pytest.mark.parametrize("extension", ["csv", "json"])
def test_half_a_line_is_left_out_while_its_writer_has_the_file_open(db, extension):
    log, last = f"t/log.{extension}", line(extension, 3)
    db.write(f"t/old.{extension}", lines(extension, range(100, 2000)))
    query = "SELECT id, v FROM 't' WHERE id < 9"
    with open(db.lake / log, "w") as file:
        file.write(lines(extension, [1, 2]) + last[:-3])
        file.flush()
        os.utime(db.lake / log, (0, 0))
        db.run("CREATE INDEX i ON 't' (id) INCLUDE (v)")
        db.check(query, [(1, 1000), (2, 2000)], using="i")
        assert any("last line" in notice and log in notice for notice in db.notices)
        file.write(last[-3:])
    db.check(query, [(1, 1000), (2, 2000), (3, 3000)])


def test_a_last_row_counts_once_its_writer_has_closed_the_file_though_an_index_lacks_it(db):
    query = "SELECT id, v FROM 'log.csv' WHERE id = 2"
    with open(db.lake / "log.csv", "w") as file:
        file.write("id,v\n1,10\n2,20")
        file.flush()
        db.run("CREATE INDEX i ON 'log.csv' (id) INCLUDE (v)")
        db.check(query, [])
    db.check(query, [(2, 20)])
    db.run("REFRESH INDEX i INCREMENTAL")
    db.check(query, [(2, 20)], using="i")


@pytest.mark.parametrize("extension", ["csv", "json"])
def test_a_finished_file_keeps_a_last_row_that_has_no_newline(db, extension):
    name = f"t.{extension}"
    for ids in [[1, 2], [3, 4, 5]]:
        db.write(name, lines(extension, ids).rstrip())
        db.check(f"SELECT id FROM '{name}'", [(id,) for id in ids])
    assert db.notices == []


def test_a_log_that_has_stopped_growing_gets_its_last_row(db):
    db.write("log.csv", "id\n1\n")
    assert db.value("SELECT count(*) FROM 'log.csv'") == 1
    append(db.lake / "log.csv", "2")
    wait_until(lambda: db.run("SELECT count(*) FROM 'log.csv'") == [(2,)])


@pytest.mark.parametrize(
    ("name", "whole", "start", "rest"),
    [
        ("log.csv", 'id,v\n1,"a\nb"\n', '2,"c\nd', '"\n'),
        ("log.json", '{"id": 1,\n"v": "a"}\n', '{"id": 2,\n"v"', ': "c"}\n'),
    ],
)
def test_a_record_of_several_lines_counts_only_when_whole(db, name, whole, start, rest):
    with open(db.lake / name, "w") as file:
        file.write(whole + start)
        file.flush()
        db.check(f"SELECT id FROM '{name}'", [(1,)])
        file.write(rest)
    db.check(f"SELECT id FROM '{name}'", [(1,), (2,)])


def test_a_parquet_file_with_no_footer_is_passed_over_aloud_and_then_is_an_error(db):
    new, query = parquet({"id": [5] * 100}), "SELECT id FROM 't' WHERE id = 5"
    db.write("t/a.parquet", {"id": range(1000)})
    db.run("CREATE INDEX i ON 't' (id)")
    with open(db.lake / "t/b.parquet", "wb") as file:
        file.write(new[:-20])
        file.flush()
        for age in [None, (0, 0)]:
            os.utime(db.lake / "t/b.parquet", age)
            # The repeats take the shortcut for lookups.
            for _ in range(3):
                db.notices.clear()
                assert db.run(query) == [(5,)]
                assert len(db.notices) == 1 and "t/b.parquet" in db.notices[0]
        db.fails("SELECT * FROM 't/b.parquet'", "XX001", "b.parquet")
    db.fails(query, "XX001", "b.parquet")
    db.write("t/b.parquet", new)
    db.check(query, [(5,)] * 101)


@pytest.mark.parametrize("extension", ["csv", "parquet"])
@pytest.mark.parametrize("change", ["replace", "rename", "delete", "rewrite"])
def test_a_cursor_reads_the_old_file_or_else_starts_again(db, extension, change):
    def contents(ids):
        return parquet({"id": ids}) if extension == "parquet" else lines("csv", ids).encode()

    def rewrite():
        before = path.stat()
        path.write_bytes(contents([3, 4]))
        os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))

    path = db.lake / f"t/a.{extension}"
    db.write(path, contents([1, 2]))
    db.run("DECLARE c CURSOR WITH HOLD FOR SELECT sum(id) FROM 't'")
    {
        "replace": lambda: replace(path, contents([3, 4])),
        "rename": lambda: path.rename(path.with_stem("b")),
        "delete": path.unlink,
        "rewrite": rewrite,
    }[change]()
    assert db.run("FETCH c") == [(7 if change == "rewrite" else 3,)]


def test_a_rewrite_fails_a_query_that_has_sent_rows(db):
    for name in "ab":
        db.write(f"t/{name}.csv", lines("csv", range(10_000)))
    db.run("DECLARE c CURSOR WITH HOLD FOR SELECT id FROM 't'")
    assert db.run("FETCH c") == [(0,)]
    db.write("t/b.csv", lines("csv", range(1, 20_000)))
    db.fails("FETCH ALL FROM c", "40001", "b.csv")


def test_a_cursor_reads_an_old_log_as_far_as_it_went(db):
    db.write("log.csv", lines("csv", [1, 2]))
    db.run("DECLARE c CURSOR WITH HOLD FOR SELECT sum(id) FROM 'log.csv'")
    append(db.lake / "log.csv", line("csv", 3))
    assert db.run("FETCH c") == [(3,)]


@pytest.mark.parametrize("extension", ["csv", "json"])
def test_no_query_fails_while_a_log_grows_by_half_lines(db, extension):
    name = f"app.{'log' if extension == 'csv' else extension}"
    db.write(name, lines(extension, range(1, 101)))
    query = f"SELECT count(*), max(id), sum(v) FROM '{name}'"
    db.run(f"CREATE INDEX i ON '{name}' (id) INCLUDE (v)")
    with open(db.lake / name, "a") as file:

        def write_half(step):
            text = line(extension, 100 + (step + 1) // 2)
            file.write(text[:-3] if step % 2 else text[-3:])
            file.flush()

        counts = []
        with meanwhile(write_half):
            for turn in range(60):
                [(count, last, total)] = db.run(query)
                assert (last, total) == (count, 500 * count * (count + 1))
                assert db.run(f"SELECT v FROM '{name}' WHERE id = {last}") == [(last * 1000,)]
                counts.append(count)
                if turn % 20 == 0:
                    db.run("REFRESH INDEX i INCREMENTAL")
    assert counts == sorted(counts)


@pytest.mark.parametrize("extension", ["csv", "parquet"])
@pytest.mark.parametrize("in_place", [False, True])
def test_no_statement_fails_while_a_file_is_replaced(db, extension, in_place):
    def write(version):
        columns = {"id": range(300), "v": [version] * 300}
        text = "id,v\n" + "".join(f"{id},{version}\n" for id in range(300))
        contents = parquet(columns) if extension == "parquet" else text.encode()
        path.write_bytes(contents) if in_place else replace(path, contents)

    path = db.lake / f"t/b.{extension}"
    db.run(f"COPY (SELECT n AS id, 0 AS v FROM range(1000, 3000) r(n)) TO 't/a.{extension}'")
    write(0)
    db.run("CREATE INDEX i ON 't' (id) INCLUDE (v)")
    db.run("CREATE TABLE log (n bigint, versions bigint)")
    summary = "SELECT count(*) AS n, count(DISTINCT v) AS versions FROM 't' WHERE id < 300"
    with meanwhile(write, pause=0.3 if in_place else 0.05):
        for turn in range(6):
            for _ in range(5):
                assert db.run(summary) == [(300, 1)]
                assert len(db.connection.execute("SELECT v FROM 't' WHERE id = %s", [7], prepare=True).fetchall()) == 1
            db.run(f"INSERT INTO log {summary}")
            db.run(f"COPY ({summary}) TO 'log/'" if turn % 2 else "REFRESH INDEX i INCREMENTAL")
    db.check("SELECT * FROM log", [(300, 1)] * 9)


def test_a_file_that_is_being_renamed_is_counted_once(db):
    def rename(step):
        number = step % len(paths)
        paths[number] = paths[number].rename(db.lake / f"t/{step % 3}/renamed-{step}.csv")

    paths = [db.lake / f"t/{number % 3}/{number}.csv" for number in range(60)]
    for number, path in enumerate(paths):
        db.write(path, f"id\n{number}\n")
    with meanwhile(rename, pause=0.005):
        for _ in range(40):
            assert db.run("SELECT count(*), sum(id) FROM 't'") == [(60, 1770)]


def test_a_file_that_is_moved_away_and_back_is_read_again(db):
    db.write("one.parquet", {"id": [1, 2]})
    for _ in range(2):
        assert db.value("SELECT sum(id) FROM 'one.parquet'") == 3
        (db.lake / "one.parquet").rename(db.lake / "x").rename(db.lake / "one.parquet")


def test_a_link_that_is_swapped_and_swapped_back_leaves_no_trace(db):
    def point_at(folder):
        (db.lake / "next").symlink_to(folder)
        (db.lake / "next").replace(db.lake / "t")

    db.write("a/1.csv", "id\n1\n")
    db.write("b/1.csv", "id\n2\n")
    point_at("a")
    for _ in range(20):
        with meanwhile(lambda _: [point_at("b"), point_at("a")], pause=0.0005):
            for _ in range(3):
                assert db.run("SELECT id FROM 't'") in ([(1,)], [(2,)])
        assert db.run("SELECT id FROM 't'") == [(1,)]


def test_a_system_path_that_is_restored_from_a_backup_is_seen(db, tmp_path):
    db.write("t.csv", lines("csv", [1, 2]))
    db.run("CREATE VIEW v AS SELECT id, v FROM 't.csv'")
    db.run("CREATE INDEX i ON 't.csv' (id) INCLUDE (v)")
    shutil.copytree(db.lake / ".hyperspace", tmp_path / "backup")
    db.run("CREATE VIEW later AS SELECT 1 AS one")
    db.run("DROP INDEX i")
    assert len(db.run("SHOW TABLES")) == 2 and db.used("SELECT v FROM v WHERE id = 1") == []

    shutil.rmtree(db.lake / ".hyperspace")
    shutil.copytree(tmp_path / "backup", db.lake / ".hyperspace")
    assert db.run("SHOW TABLES") == [("v", "view")]
    db.check("SELECT v FROM v WHERE id = 1", [(1000,)], using="i")
    db.run("CREATE VIEW other AS SELECT 2 AS two")
    assert db.files(".hyperspace/catalog") == [f"{number:020}.json" for number in [1, 2]]


def overwrite(folder, version, partitions=4):
    rows = f"SELECT n % {partitions} AS p, {version} AS v FROM range(120) r(n)"
    return f"COPY ({rows}) TO '{folder}' (PARTITION_BY (p), OVERWRITE)"


def test_a_query_sees_one_whole_version_while_two_servers_overwrite(db, start_server):
    db.run(overwrite("out/t", 0))
    db.run("CREATE INDEX i ON 'out/t' (p) INCLUDE (v)")
    one, other = Db(db.server), Db(start_server())
    with (
        meanwhile(lambda step: one.run(overwrite("out/t", step)), pause=0.1),
        meanwhile(lambda step: other.run(overwrite("out/t", -step)), pause=0.1),
    ):
        for _ in range(30):
            for path, count in [("out/t", 120), ("out/*/*/*.parquet", 120), ("out/t/p=1", 30)]:
                assert db.run(f"SELECT count(*), count(DISTINCT v) FROM '{path}'") == [(count, 1)]
    assert len(db.files("out")) == 4


def test_an_overwrite_that_stops_at_any_request_leaves_one_whole_version(connect_s3, bucket):
    from bucket import refusal

    def stop_writing(call, forward):
        is_write = call.method in ("PUT", "POST", "DELETE") and "system" not in call.key
        return refusal(403, "AccessDenied") if is_write and next(writes) >= allowed else forward()

    db, folder, versions = connect_s3(), f"{bucket.url}/data/t", []
    for allowed in itertools.count():
        bucket.intercept, writes = None, itertools.count()
        db.run(overwrite(folder, 1, partitions=2))
        assert len(bucket.client.list_objects_v2(Bucket=bucket.name, Prefix="data/")["Contents"]) == 2
        bucket.intercept = stop_writing
        with contextlib.suppress(db.connection.Error):
            db.run(overwrite(folder, 2, partitions=2))
        [(version, count)] = db.run(f"SELECT v, count(*) FROM '{folder}' GROUP BY v")
        assert count == 120
        assert db.run(f"SELECT v, count(*) FROM '{folder}/p=1' GROUP BY v") == [(version, 60)]
        versions.append(version)
        if next(writes) <= allowed:
            break
    assert versions == sorted(versions) and set(versions) == {1, 2}


def test_an_overwrite_between_the_pages_of_a_listing_is_not_seen_by_half(connect_s3, bucket):
    def overwrite_before_second_page(call, forward):
        if call.method == "LIST" and "continuation-token" in call.request.args:
            bucket.intercept = None
            other.run(overwrite(folder, 2, partitions=2))
        return forward()

    db, other, folder = connect_s3(), connect_s3(), f"{bucket.url}/data/t"
    db.run(overwrite(folder, 1, partitions=2))
    # These sort between the two partitions, and fill the first page.
    for number in range(1000):
        bucket.put(f"data/t/p=0/z{number}.md", b"")
    query = f"SELECT count(*), min(v), max(v) FROM '{folder}'"
    assert db.run(query) == [(120, 1, 1)]
    bucket.intercept = overwrite_before_second_page
    assert db.run(query) == [(120, 2, 2)]


def test_a_marker_that_a_crash_left_does_not_hide_a_later_file_of_the_same_name(db):
    db.write("t/a.csv", "id\n1\n")
    db.write("t/b.csv", "id\n2\n")
    db.write("t/.hyperspace-pending-csv-0", '["a.csv"]')
    os.utime(db.lake / "t/a.csv", (0, 0))
    os.utime(db.lake / "t/.hyperspace-pending-csv-0", (1, 1))
    db.check("SELECT id FROM 't'", [(2,)])
    assert "interrupted COPY" in db.notices[0]
    db.write("t/a.csv", "id\n3\n")
    db.check("SELECT id FROM 't'", [(2,), (3,)])


@pytest.mark.parametrize(
    ("statement", "check"),
    [
        ("INSERT INTO kept SELECT id FROM '{}'", "SELECT id FROM kept"),
        ("CREATE TABLE made AS SELECT id FROM '{}'", "SELECT id FROM made"),
        ("COPY (SELECT id FROM '{}') TO 'out/'", "SELECT id FROM 'out'"),
        ("COPY kept FROM '{}/b.csv'", "SELECT id FROM kept UNION ALL SELECT 1"),
        ("CREATE INDEX i ON '{}' (id)", "SELECT id FROM '{}' WHERE id > 0"),
    ],
)
def test_a_write_that_starts_again_takes_effect_once(connect_s3, bucket, statement, check):
    def replace_once(call, forward):
        if call.key == "data/t/b.csv":
            bucket.intercept = None
            bucket.put(call.key, b"id\n3\n")
        return forward()

    db, folder = connect_s3(), f"{bucket.url}/data/t"
    bucket.put("data/t/a.csv", b"id\n1\n")
    bucket.put("data/t/b.csv", b"id\n2\n")
    db.run("CREATE TABLE kept (id bigint)")
    assert db.value(f"SELECT sum(id) FROM '{folder}'") == 3
    bucket.intercept = replace_once
    db.run(statement.format(folder))
    db.check(check.format(folder), [(1,), (3,)])


@pytest.mark.parametrize("other", ["'t/a.parquet'", "read_parquet('t/*.parquet')"])
def test_a_table_and_its_path_show_one_state(db, other):
    db.write("t/a.parquet", parquet({"v": [0]}))
    db.run("CREATE EXTERNAL TABLE t STORED AS PARQUET LOCATION 't/'")
    with meanwhile(lambda n: replace(db.lake / "t/a.parquet", parquet({"v": [n]}))):
        for _ in range(25):
            assert db.run(f"SELECT a.v - b.v FROM t a, {other} b") == [(0,)]


def test_two_partitions_show_one_state(db, server):
    def overwrite(n):
        server.sql(f"COPY (SELECT k, {n} AS v FROM range(2) r(k)) TO 't' (PARTITION_BY (k), OVERWRITE)")

    overwrite(0)
    with meanwhile(overwrite):
        for _ in range(25):
            assert db.run("SELECT a.v - b.v FROM 't/k=0' a, 't/k=1' b") == [(0,)]


@pytest.mark.parametrize(
    ("name", "first", "start", "end"),
    [("log.csv", 'id,s\n0,"a\nb"\n', '{},"a\n', 'b"\n'), ("log.json", '{\n"id": 0\n}\n', '{{\n"id": {}\n', "}\n")],
)
def test_the_first_read_of_a_log_may_meet_half_a_record_of_several_lines(db, name, first, start, end):
    db.write(name, first + start.format(1))
    with meanwhile(lambda n: append(db.lake / name, end + start.format(n + 1)), pause=0.05):
        [(count, last)] = db.run(f"SELECT count(*), max(id) FROM '{name}'")
    assert count == last + 1


def test_a_table_that_is_being_dropped_has_all_its_rows_or_is_gone(db, server):
    def make_and_drop(_):
        server.sql("CREATE TABLE t AS SELECT * FROM range(100); DROP TABLE t")

    with meanwhile(make_and_drop, pause=0):
        for _ in range(200):
            with contextlib.suppress(errors.UndefinedTable):
                assert db.run("SELECT count(*) FROM t") == [(100,)]
