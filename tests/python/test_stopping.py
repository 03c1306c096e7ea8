"""A statement that would run for hours can be stopped, and holds nobody up. Nothing is timed: a failure is a hang."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psycopg
import pytest
from conftest import TIMEOUT, wait_until
from psycopg import errors

PAIRS = "range(2000000) a(v) JOIN range(2000000) b(v)"
SIDES = "range(2000000) a(v) WHERE {} (SELECT FROM range(2000000) b(v) WHERE a.v % 2 = b.v % 2)"
ENDLESS = {
    "hash join": f"SELECT count(*) FROM {PAIRS} ON a.v % 2 = b.v % 2 AND a.v + b.v < 0",
    "hash join with rows": f"SELECT count(*) FROM {PAIRS} ON a.v % 2 = b.v % 2",
    "loop join": f"SELECT count(*) FROM {PAIRS} ON a.v + b.v < 0",
    "semi join": f"SELECT count(*) FROM {SIDES.format('EXISTS')}",
    "anti join": f"SELECT count(*) FROM {SIDES.format('NOT EXISTS')}",
    "window": "SELECT max(m) FROM (SELECT sum(DISTINCT v) OVER (ORDER BY v ROWS 300000 PRECEDING) AS m FROM"
    " range(400000) a(v)) w",
    "functions": "SELECT max(translate(lpad(v::text, 20), rpad(v::text, 20), 'x')) FROM range(9e9::int8) a(v)",
    "recursion": "WITH RECURSIVE r(n) AS (SELECT 1 UNION ALL SELECT n FROM r) SELECT count(*) FROM r",
    "recursion for each row": "SELECT (WITH RECURSIVE r(n) AS (SELECT v UNION ALL SELECT n + 1 FROM r)"
    " SELECT n FROM r WHERE n < 0 LIMIT 1) FROM range(3) a(v)",
}
# Each is one call, or one batch of calls.
ENDLESS_CALLS = {
    "constants": "SELECT levenshtein(repeat('a', 3000000), repeat('b', 3000000))",
    "levenshtein": "SELECT levenshtein(repeat('a', 9000) || v, repeat('b', 9000)) FROM range(8000) a(v)",
    "like": "SELECT repeat('a', 3000000) || v LIKE '%' || repeat('a_', 300000) || 'b' FROM range(1) a(v)",
    "patterns": r"SELECT v::text ~ ('(\w{1,50}){1,3}' || v) FROM range(8000) a(v)",
    "jsonb": "SELECT j @> j FROM (SELECT ('[' || repeat('0,', 200000) || repeat('1,', 200000) || v || ']')::jsonb AS j"
    " FROM range(1) a(v)) t",
}
SETTINGS = {
    "usual": "SELECT 1",
    "one partition": "SET datafusion.execution.target_partitions = 1",
    "merge joins": "SET datafusion.optimizer.prefer_hash_join = off",
}


@pytest.fixture
def server(start_server):
    return start_server("--threads", 2)


def wait_until_idle(server):
    """Waits until no thread of the server is computing, at several looks in a row."""

    def is_idle():
        states = []
        for stat in Path(f"/proc/{server.process.pid}/task").glob("*/stat"):
            try:
                states.append(stat.read_text().rsplit(") ", 1)[1][0])
            except OSError:
                continue
        return "R" not in states

    wait_until(lambda: all(is_idle() for _ in range(50)))


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_timeout_stops_the_work(server, settings):
    connection = server.connect(options="-c statement_timeout=700")
    connection.execute(SETTINGS[settings])
    for name, query in ENDLESS.items():
        if settings == "merge joins" and not name.startswith("hash join"):
            continue
        with pytest.raises(errors.QueryCanceled, match="statement timeout"):
            connection.execute(query)
        wait_until_idle(server)


def test_a_timeout_stops_a_call(server):
    connection = server.connect(options="-c statement_timeout=700")
    for query in ENDLESS_CALLS.values():
        with pytest.raises(errors.QueryCanceled, match="statement timeout"):
            connection.execute(query)
        wait_until_idle(server)


def test_a_long_set_of_characters_is_trimmed_at_once(server):
    trimmed = "btrim(repeat('é', 500000) || v || 'é', repeat('ü', 500000) || 'é')"
    assert server.sql(f"SELECT {trimmed} FROM range(1) a(v)") == [("0",)]


@pytest.mark.parametrize(
    ("level", "innermost", "expected"),
    [
        ("coalesce({} + 1, v)", "nullif(v, 0)", [39, 41]),
        ("CASE WHEN {} THEN v > 0 ELSE v < 5 END", "v > 0", [False, True]),
        ("CASE WHEN {} = 1 THEN 0 ELSE 1 END", "v", [0, 1]),
    ],
)
def test_nested_choices_are_not_written_out(server, level, innermost, expected):
    value = innermost
    for _ in range(40):
        value = level.format(value)
    assert server.sql(f"SELECT {value} FROM range(2) a(v) ORDER BY v") == [(one,) for one in expected]


def test_a_timeout_stops_the_planning_of_hundreds_of_joins(server):
    tables = ", ".join(f"range(2) t{n}(v)" for n in range(400))
    tests = " AND ".join(f"t{n}.v = t{n + 1}.v" for n in range(399))
    with pytest.raises(errors.QueryCanceled):
        server.connect(options="-c statement_timeout=1500").execute(f"SELECT pg_sleep(99) FROM {tables} WHERE {tests}")


def test_busy_joins_hold_up_no_other_query(server):
    query = ENDLESS["hash join"]
    connections = [server.connect() for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        try:
            outcomes = [pool.submit(connection.execute, query) for connection in connections]
            wait_until(lambda: len(server.running(query)) == 3)
            for _ in range(3):
                assert (
                    server.sql("SELECT count(DISTINCT v % 7), pg_sleep(0.3) IS NULL FROM range(100000) a(v)")[0][0] == 7
                )
        finally:
            for connection in connections:
                connection.cancel_safe()
        assert all(isinstance(outcome.exception(TIMEOUT), errors.QueryCanceled) for outcome in outcomes)


@pytest.mark.parametrize("farewell", [b"", b"X\0\0\0\4"])
@pytest.mark.parametrize("settings", ["usual", "one partition"])
def test_a_join_stops_when_its_client_has_gone(server, settings, farewell):
    query = ENDLESS["hash join"]
    connection = server.connect()
    connection.execute(SETTINGS[settings])
    connection.pgconn.send_query(query.encode())
    wait_until(lambda: server.running(query))
    with socket.socket(fileno=os.dup(connection.fileno())) as line:
        line.sendall(farewell)
        line.shutdown(socket.SHUT_RDWR)
    wait_until(lambda: not server.running(query))
    wait_until_idle(server)


def test_a_cursor_outlives_the_statements_between_its_fetches(server):
    connection = server.connect()
    pairs = "range(3000) a(v) JOIN range(3000) b(v) ON a.v % 2 = b.v % 2 AND a.v + b.v < 200"
    connection.execute(f"BEGIN; DECLARE c CURSOR FOR SELECT a.v FROM {pairs}")
    rows = connection.execute("FETCH 1 FROM c").fetchall()
    connection.execute("SELECT pg_sleep(0.5)")
    rows += connection.execute("FETCH ALL FROM c").fetchall()
    assert len(rows) == sum(total + 1 for total in range(0, 200, 2))


def test_silence_inside_a_transaction_ends_the_connection(server):
    options = "-c idle_in_transaction_session_timeout=100"
    outside, inside = server.connect(options=options), server.connect(options=options)
    inside.execute("BEGIN")
    pid = inside.info.backend_pid
    wait_until(lambda: (pid,) not in server.sql("SELECT pid FROM pg_stat_activity"))
    with pytest.raises(psycopg.errors.IdleInTransactionSessionTimeout):
        inside.execute("SELECT 1")
    assert outside.execute("SELECT 1").fetchall() == [(1,)]


def test_advice_gives_up_on_a_costly_filter(server):
    # The query gives its second test one row. On every row of a sample, that would take very long.
    server.sql("CREATE TABLE t AS SELECT v, CASE WHEN v = 0 THEN 1 ELSE 1000 END AS n FROM range(100000) a(v)")
    server.sql("SELECT v FROM t WHERE v = 0 AND levenshtein(repeat('a', n), repeat('b', n)) = 1")
    assert server.sql("RECOMMEND INDEXES")
