"""Cancels, limits, back-pressure, confinement and shutdown."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pyarrow.parquet as pq
import pytest
from conftest import ENDLESS, TIMEOUT, wait_until
from psycopg import errors


@contextmanager
def busy(server, count=1):
    """Connections that run the endless query, each with the future of its outcome."""
    connections = [server.connect() for _ in range(count)]
    with ThreadPoolExecutor(count) as pool:
        outcomes = [pool.submit(connection.execute, ENDLESS) for connection in connections]
        try:
            wait_until(lambda: len(server.running(ENDLESS)) == count)
            yield list(zip(connections, outcomes, strict=True))
        except BaseException:
            server.process.kill()
            raise


def test_heavy_queries_starve_neither_logins_nor_cancels(start_server):
    server = start_server("--threads", 2)
    with busy(server, 4) as running:
        assert server.sql("SELECT 1") == [(1,)]
        for connection, outcome in running:
            connection.cancel_safe()
            assert isinstance(outcome.exception(TIMEOUT), errors.QueryCanceled)
            assert connection.execute("SELECT 2").fetchone() == (2,)


def test_one_session_cancels_and_terminates_another(module_server):
    with busy(module_server) as [(connection, outcome)]:
        pid = connection.info.backend_pid
        assert module_server.sql("SELECT pg_cancel_backend(%s)", [pid]) == [(True,)]
        assert isinstance(outcome.exception(TIMEOUT), errors.QueryCanceled)
    assert module_server.sql("SELECT pg_terminate_backend(%s)", [pid]) == [(True,)]
    wait_until(lambda: (pid,) not in module_server.sql("SELECT pid FROM pg_stat_activity"))
    with pytest.raises(errors.AdminShutdown):
        connection.execute("SELECT 1")


def test_statement_timeout(module_server):
    connection = module_server.connect(options="-c statement_timeout=200")
    with pytest.raises(errors.QueryCanceled, match="statement timeout"):
        connection.execute(ENDLESS)


def test_a_query_stops_when_its_client_has_gone(module_server):
    with subprocess.Popen(["psql", "-X", module_server.dsn, "-c", ENDLESS]) as psql:
        try:
            wait_until(lambda: module_server.running(ENDLESS))
        finally:
            psql.kill()
    wait_until(lambda: not module_server.running(ENDLESS))


def test_the_connection_limit(start_server):
    server = start_server(env={"HYPERSPACE_MAX_CONNECTIONS": "2"})
    first, second = server.connect(), server.connect()
    with pytest.raises(psycopg.OperationalError, match="too many clients"):
        server.connect()
    first.close()
    wait_until(lambda: server.psql("-c", "SELECT 1", check=False).returncode == 0)
    assert second.execute("SELECT 1").fetchone() == (1,)


def test_the_message_limit(module_server):
    with pytest.raises(errors.ProgramLimitExceeded, match="over the limit"):
        module_server.sql("SELECT length(%s)", ["x" * (64 << 20)])
    assert module_server.sql("SELECT octet_length(%s)", ["x" * (8 << 20)]) == [(8 << 20,)]


@pytest.mark.parametrize(
    "condition",
    [" OR ".join(f"id = {n}" for n in range(4, 1004)), f"id IN ({', '.join(map(str, range(4, 100_004)))})"],
    ids=["1000 ORs", "100000 values"],
)
def test_large_statements_of_real_use(people, condition):
    assert people.sql(f"SELECT name FROM people WHERE {condition}") == [("zoë",)]


@pytest.mark.parametrize(
    "query",
    [
        "SELECT " + "(" * 50_000 + "1" + ")" * 50_000,
        "SELECT 1" + " + 1" * 200_000,
        "SELECT 1" + " UNION SELECT 1" * 50_000,
    ],
    ids=["brackets", "sum", "union"],
)
def test_the_nesting_limit(module_server, query):
    with module_server.connect() as connection:
        with pytest.raises(errors.StatementTooComplex):
            connection.execute(query)
        assert connection.execute("SELECT 1").fetchone() == (1,)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="reads the server's memory from /proc")
def test_a_result_is_not_held_in_memory(start_server):
    server = start_server("--threads", 2)

    def peak_megabytes():
        status = Path(f"/proc/{server.process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) >> 10

    def stream(rows):
        query = f"SELECT n, repeat('x', 1000) FROM generate_series(1, {rows}) AS t(n)"
        return sum(1 for _ in server.connect().cursor().stream(query, size=1000))

    assert stream(50_000) == 50_000
    before = peak_megabytes()
    assert stream(600_000) == 600_000
    assert peak_megabytes() - before < 150


def test_a_query_past_the_memory_limit_fails_alone(start_server):
    connection = start_server("--memory-limit", "32MB").connect()
    with pytest.raises(errors.OutOfMemory):
        connection.execute("SELECT array_agg(n) FROM generate_series(1, 100000000) AS t(n)")
    assert connection.execute("SELECT count(*) FROM generate_series(1, 10)").fetchone() == (10,)


def test_only_the_lake_and_allowed_places_are_read(start_server, lake, tmp_path):
    for folder in ["allowed", "private"]:
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "a.csv").write_text("n\n1\n")
    (lake / "link").symlink_to(tmp_path / "private")
    server = start_server(env={"HYPERSPACE_ALLOW": f"{tmp_path}/allowed"})
    assert server.sql(f"SELECT * FROM '{tmp_path}/allowed/a.csv'") == [(1,)]
    for path in ["../private/a.csv", "link/a.csv", f"file://{tmp_path}/private/a.csv"]:
        with pytest.raises(errors.InsufficientPrivilege):
            server.sql(f"SELECT * FROM '{path}'")
    with pytest.raises(errors.InsufficientPrivilege):
        server.sql("COPY (SELECT 1) TO '.hyperspace/a.csv'")


def test_sigterm_drains(server):
    server.sql("CREATE TABLE t (id int)")
    idle, loading = server.connect(), server.connect()
    with loading.cursor().copy("COPY t FROM STDIN") as copy:
        copy.write("1\n")
        server.process.terminate()
        wait_until(lambda: server.psql("-c", "SELECT 1", check=False).returncode != 0)
        copy.write("2\n")
    assert server.process.wait(TIMEOUT) == 0
    with pytest.raises(errors.AdminShutdown):
        idle.execute("SELECT 1")
    assert sum(pq.read_metadata(path).num_rows for path in (server.lake / "t").rglob("*.parquet")) == 2


def test_sigterm_stops_a_statement_that_does_not_end(server):
    with busy(server) as [(_, outcome)]:
        server.process.terminate()
        assert isinstance(outcome.exception(TIMEOUT), errors.AdminShutdown)
    assert server.process.wait(TIMEOUT) == 0


def test_a_sort_past_the_memory_limit_spills(start_server):
    connection = start_server("--memory-limit", "64MB", "--threads", 2).connect()
    rows = "SELECT n, repeat('x', 200) || n AS wide FROM generate_series(1, 400000) AS t(n)"
    plan = connection.execute(f"EXPLAIN ANALYZE {rows} ORDER BY n % 1000").fetchall()
    assert any(re.search("SortExec.*spill_count=[1-9]", line) for (line,) in plan)


def test_logs_hold_no_secrets(start_server):
    server = start_server("--log-level", "trace", env={"HYPERSPACE_USER": "tester", "HYPERSPACE_PASSWORD": "secret1"})
    with pytest.raises(psycopg.OperationalError):
        server.connect(password="secret2")
    connection = server.connect(password="secret1")
    connection.execute("SELECT 'secret3', %s", ["secret4"])
    with pytest.raises(errors.InvalidTextRepresentation):
        connection.execute("SELECT 'secret5'::int")
    assert "22P02" in server.log()
    assert "secret" not in server.log().replace(str(server.lake), "")
