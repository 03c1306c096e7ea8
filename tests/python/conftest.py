"""Fixtures: an empty lake, the `hyperspace` binary, and servers on loopback that end with their test.

The binary is `HYPERSPACE_BIN`, or else Cargo's debug build.
"""

import os
import select
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg
import pytest

pytest.register_assert_rewrite("lakes")
from lakes import Db  # noqa: E402 (must follow the line above)

ROOT = Path(__file__).resolve().parents[2]
BINARY = os.environ.get("HYPERSPACE_BIN") or f"{os.environ.get('CARGO_TARGET_DIR', ROOT / 'target')}/debug/hyperspace"
JDBC_JAR = "/usr/share/java/postgresql.jar"
TIMEOUT = 120
# Keeps every core busy for far longer than any test runs.
ENDLESS = "SELECT count(*) FROM generate_series(1, 1000000000000) AS t(n) WHERE n % 7 = 8 - n % 2"

# The settings of whoever runs the tests must not reach the server or its clients.
for name in [name for name in os.environ if name.startswith(("HYPERSPACE_", "PG", "AWS_"))]:
    del os.environ[name]


def run(*command, env=None, check=True, **options):
    """Runs a program to its end, capturing text. With `check`, a failure shows its output."""
    if "input" not in options:
        options["stdin"] = subprocess.DEVNULL
    result = subprocess.run(
        list(map(str, command)),
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
        check=False,
        **options,
    )
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def wait_until(condition):
    """Polls until `condition()` is true, and returns what it gave."""
    deadline = time.monotonic() + TIMEOUT
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.05)
    return result


class Server:
    """A running `hyperspace serve`, and ways to reach it."""

    host = "127.0.0.1"
    command = "serve"

    def __init__(self, lake, *flags, env=None):
        self.lake = lake
        self.connections = []
        self.log_file = tempfile.TemporaryFile()  # noqa: SIM115 (closed by `stop`)
        self.process = subprocess.Popen(
            [BINARY, self.command, lake, "--listen", f"{self.host}:0", *map(str, flags)],
            env=os.environ | (env or {}),
            stdout=subprocess.PIPE,
            stderr=self.log_file,
            text=True,
        )
        ready, _, _ = select.select([self.process.stdout], [], [], TIMEOUT)
        line = self.process.stdout.readline() if ready else ""
        if not line.startswith("listening on "):
            self.process.kill()
            pytest.fail(f"the server did not start: {self.log()}")
        self.port = int(line.rsplit(":", 1)[1])
        self.dsn = f"postgresql://tester@{self.host}:{self.port}/lake"
        self.jdbc_url = f"jdbc:postgresql://{self.host}:{self.port}/lake?user=tester"
        self.odbc = f"Driver={{PostgreSQL Unicode}};Server={self.host};Port={self.port};Database=lake;Uid=tester"

    def connect(self, **options):
        """A psycopg 3 connection, in autocommit mode unless told otherwise."""
        self.connections.append(psycopg.connect(self.dsn, **{"autocommit": True} | options))
        return self.connections[-1]

    def sql(self, query, parameters=None):
        """Runs statements on a connection of their own, and returns the rows of the first, if it has any."""
        with self.connect() as connection:
            cursor = connection.execute(query, parameters)
            return cursor.fetchall() if cursor.description is not None else None

    def psql(self, *arguments, **options):
        """Runs psql, stopping at the first error, and returns the finished process."""
        return run("psql", "-X", "-v", "ON_ERROR_STOP=1", self.dsn, *arguments, **options)

    def java(self, source, *arguments):
        """Runs a Java source file of this folder with pgjdbc, and returns its output. Its first argument is the URL."""
        path = Path(__file__).parent / source
        return run("java", "-ea", "-XX:TieredStopAtLevel=1", "-cp", JDBC_JAR, path, self.jdbc_url, *arguments).stdout

    def running(self, query):
        """The process identifiers of the sessions that are running `query`."""
        sessions = self.sql("SELECT pid, query FROM pg_stat_activity WHERE state = 'active'")
        return [pid for pid, text in sessions if text.startswith(query)]

    def log(self):
        """What the server has written to standard error."""
        return os.pread(self.log_file.fileno(), 1 << 24, 0).decode()

    def stop(self):
        """Closes the connections and shuts the server down. Stopping twice is harmless."""
        for connection in self.connections:
            connection.close()
        self.process.terminate()
        try:
            self.process.wait(TIMEOUT)
        finally:
            self.process.kill()
            self.process.stdout.close()
            self.log_file.close()


@pytest.fixture
def lake(tmp_path):
    """An empty folder, inside `tmp_path`."""
    (tmp_path / "lake").mkdir()
    return tmp_path / "lake"


@pytest.fixture
def hyperspace():
    """`hyperspace(*arguments, input=, env=, check=)` runs the binary, and returns the finished process."""
    return lambda *arguments, **options: run(BINARY, *arguments, **options)


@pytest.fixture
def start_server(lake):
    """`start_server(*flags, env=, lake=)` starts a server, by default on the `lake` fixture."""
    servers = []

    def start(*flags, env=None, lake=lake):
        servers.append(Server(lake, *flags, env=env))
        return servers[-1]

    yield start
    for server in servers:
        server.stop()


@pytest.fixture
def server(start_server):
    """A server with no flags, on the `lake` fixture."""
    return start_server()


@pytest.fixture
def db(server):
    """A connection to `server` that can also write the lake's files."""
    return Db(server)


@pytest.fixture
def bucket():
    """An empty bucket on an S3 server of its own."""
    from bucket import Bucket  # moto is slow to import

    bucket = Bucket()
    yield bucket
    bucket.close()


@pytest.fixture
def connect_s3(start_server, bucket):
    """`connect_s3(*flags, env=)` starts a server that may use `data/` in the bucket, with its system path there too."""

    def connect(*flags, env=bucket.env):
        places = ["--allow", f"{bucket.url}/data", "--system-path", f"{bucket.url}/system"]
        return Db(start_server(*places, *flags, env=env))

    return connect


@pytest.fixture(scope="module")
def module_server(tmp_path_factory):
    """One server for a whole test file, on a lake of its own."""
    server = Server(tmp_path_factory.mktemp("lake"))
    yield server
    server.stop()


@pytest.fixture(scope="module")
def people(module_server):
    """`module_server`, with a table `people` of four rows."""
    module_server.sql("CREATE TABLE people (id int, name text)")
    module_server.sql("INSERT INTO people VALUES (1, 'ann'), (2, 'bob'), (3, 'ann'), (4, 'zoë')")
    return module_server
