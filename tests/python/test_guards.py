"""The server's own files, escapes in logs and terminals, and the modes of replaced files."""

import os
import pty
import resource
import subprocess
from contextlib import suppress

import psycopg
import pytest
from conftest import BINARY, TIMEOUT, wait_until
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from lakes import Db
from psycopg import errors
from test_login import write_certificate

TRICK = "'a' || chr(27) || '[2J' || chr(13) || chr(155) || chr(10) || 'b'"


def mode(path):
    return path.stat().st_mode & 0o777


def test_sql_cannot_reach_the_servers_own_files(start_server, hyperspace, lake):
    conf = lake / "conf"
    conf.mkdir()
    users = conf / "users.json"
    hyperspace("user", "add", "tester", "--users", users, input="p")
    (lake / "alias").symlink_to("conf")
    tls = write_certificate(conf, ec.generate_private_key(ec.SECP256R1()), hashes.SHA256())
    connection = start_server("--users", lake / "alias/users.json", *tls).connect(password="p")
    connection.execute("CREATE TABLE t (line text)")
    # The file is now another one than at the start.
    hyperspace("user", "add", "other", "--users", users, input="p")
    (conf / "soft.json").symlink_to("users.json")
    (conf / "hard.csv").hardlink_to(conf / "key.pem")
    before = {path: path.read_bytes() for path in conf.iterdir()}

    names = ["conf/users.json", "alias/users.json", "t/../conf/key.pem", "conf/cert.pem", "conf/soft.json"]
    for path in [*names, "conf/hard.csv", f"file://{users}"]:
        for statement in [
            f"SELECT * FROM '{path}'",
            f"SELECT * FROM read_csv('{path}')",
            f"COPY t FROM '{path}' (FORMAT csv)",
            f"COPY t TO '{path}' (FORMAT csv)",
            f"CREATE EXTERNAL TABLE e STORED AS CSV LOCATION '{path}'",
            f"CREATE INDEX i ON '{path}' (line)",
        ]:
            with pytest.raises(errors.InsufficientPrivilege):
                connection.execute(statement)
    with pytest.raises(errors.InsufficientPrivilege):
        connection.execute("COPY t TO 'conf/' (FORMAT json, OVERWRITE)")
    for path in [".", "conf", "alias/", "conf/*", "**/*.json", "*/k?y.pem"]:
        with pytest.raises(errors.UndefinedFile):
            connection.execute(f"SELECT * FROM read_csv('{path}')")
    assert {path: path.read_bytes() for path in conf.iterdir()} == before

    connection.execute("COPY (SELECT 1 AS n) TO 'conf/data.json'")
    assert connection.execute("SELECT * FROM 'conf/'").fetchall() == [(1,)]
    users.unlink()
    with pytest.raises(errors.InsufficientPrivilege):
        connection.execute("COPY t TO 'conf/users.json'")


def test_read_only_holds_for_the_rest_of_a_text(db):
    db.run("CREATE TABLE t (a int)")
    for between in ["", "RESET ALL;", "BEGIN;", "SELECT 1;"]:
        db.fails(f"SET TRANSACTION READ ONLY; {between} INSERT INTO t VALUES (1)", "25006")
        db.run("ROLLBACK")
    db.run("SET TRANSACTION READ ONLY")
    db.run("INSERT INTO t VALUES (1)")
    assert db.value("SELECT count(*) FROM t") == 1


def test_a_lookup_counts_as_a_query(db):
    db.run("CREATE TABLE t AS SELECT n AS k FROM range(100) AS r (n); CREATE INDEX ON t (k)")
    for parameters in [None, None, None, [1], [1]]:
        db.run("BEGIN READ ONLY")
        db.connection.execute(f"SELECT k FROM t WHERE k = {'%s' if parameters else 1}", parameters)
        db.fails("SET TRANSACTION READ WRITE", "25001")
        db.run("ROLLBACK")


def test_a_table_shows_control_characters_as_psql_does(hyperspace, lake):
    lines = hyperspace("sql", lake, "-c", f'SELECT {TRICK} AS "x\x07", 1 AS n').stdout.splitlines()
    assert lines[:4] == [
        "      x\\x07       | n",
        "------------------+---",
        " a\\x1B[2J\\r\\u009B+| 1",
        " b                |",
    ]


@pytest.mark.parametrize("form", ["csv", "json"])
def test_other_formats_are_escaped_only_on_a_terminal(lake, form):
    command = [BINARY, "sql", lake, "--format", form, "-c", f"SELECT {TRICK} AS x"]
    assert "\x9b".encode() in subprocess.check_output(command, timeout=TIMEOUT)
    screen, terminal = pty.openpty()
    subprocess.run(command, stdout=terminal, timeout=TIMEOUT, check=True)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, suppress(OSError):
        while piece := file.read(4096):
            shown += piece
    assert b"[2J" in shown and b"\x1b" not in shown and "\x9b".encode() not in shown


def test_a_plan_keeps_its_highlights(hyperspace, lake):
    script = """CREATE TABLE t AS SELECT n AS k FROM range(100) AS r (n); CREATE INDEX ON t (k);
        SET hyperspace.explain.displayMode = console; EXPLAIN HYPERSPACE SELECT k FROM t WHERE k = 1"""
    assert "\x1b[42m" in hyperspace("sql", lake, "-c", script).stdout


def test_an_error_quotes_data_escaped(hyperspace, db):
    query = f"SELECT ({TRICK})::int"
    [line] = hyperspace("sql", db.lake, "-c", query, check=False).stderr.splitlines()
    assert "a\\x1B[2J\\r\\u009B\\nb" in line
    with pytest.raises(psycopg.Error, match=r"a\\x1B\[2J\\r"):
        db.run(query)


def test_the_log_quotes_data_escaped(start_server):
    db = Db(start_server())
    db.write("t/a.csv", "k\n1\n")
    db.run("CREATE EXTERNAL TABLE t (k int) STORED AS CSV LOCATION 't'")
    db.run("CREATE INDEX i ON t (k) WITH (refresh_every = '1 second')")
    db.write("t/b.csv", 'k\n"x\x1b[2J\nforged"\n')
    wait_until(lambda: "forged" in db.server.log())
    assert "\x1b" not in db.server.log() and "\nforged" not in db.server.log()


@pytest.mark.parametrize("wanted", [0o600, 0o640, 0o666])
def test_a_replaced_file_keeps_its_mode(db, hyperspace, tmp_path, wanted):
    for copy in ["'a.csv'", "'out/' (PARTITION_BY (p), OVERWRITE)"]:
        db.run(f"COPY (SELECT 1 AS a, 1 AS p) TO {copy}")
        for name in db.files():
            (db.lake / name).chmod(wanted)
        db.run(f"COPY (SELECT 2 AS a, 2 AS p) TO {copy}")
        assert {mode(db.lake / name) for name in db.files()} == {wanted}
    users = tmp_path / "users.json"
    hyperspace("user", "add", "ann", "--users", users, input="p")
    users.chmod(wanted)
    hyperspace("user", "add", "bob", "--users", users, input="p")
    assert mode(users) == wanted


def test_only_a_regular_file_is_replaced(db):
    os.mkfifo(db.lake / "pipe.csv")
    db.fails("COPY (SELECT 1) TO 'pipe.csv'", "42809")
    assert (db.lake / "pipe.csv").is_fifo()


def test_a_limit_on_the_size_of_files_fails_only_the_write(db, server):
    resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (100_000, 100_000))
    db.fails("CREATE TABLE t AS SELECT random() AS x FROM range(50000)", "53100")
    assert db.run("SELECT 1") == [(1,)]
