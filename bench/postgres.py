"""PostgreSQL as a peer: a private cluster on loopback, loaded once with one table and its covering index."""

import io
import os
import pwd
import secrets
import shutil
import socket
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pyarrow.csv
import pyarrow.parquet as pq

from bench.data import Data, emptied, progress
from bench.duck import Covering
from bench.measure import Failure

Connection = psycopg.Connection[tuple[object, ...]]
# PostgreSQL does not run as root, and no other account can enter root's home.
ACCOUNT = "postgres" if os.geteuid() == 0 else None
SETTINGS = "-c listen_addresses=127.0.0.1 -c unix_socket_directories= -c shared_buffers=1GB -c fsync=off"
LOAD_SETTINGS = "-c wal_level=minimal -c max_wal_senders=0 -c maintenance_work_mem=1GB -c autovacuum=off"


def program(name: str) -> str:
    found = shutil.which(name) or max(map(str, Path("/usr/lib/postgresql").glob(f"*/bin/{name}")), default=None)
    if not found:
        raise Failure(f"{name} is missing: install PostgreSQL's server (on Debian, the package postgresql)")
    return found


def control(name: str, *arguments: object) -> None:
    command = [program(name), *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL, user=ACCOUNT, cwd="/")


def create(home: Path) -> None:
    emptied(home).chmod(0o700)
    (home / "password").write_text(secrets.token_hex())
    if ACCOUNT:
        shutil.chown(home, ACCOUNT)
    control("initdb", "-D", home / "data", "-U", "bench", "-A", "scram-sha-256", "--pwfile", home / "password", "-N")


def load(connection: Connection, data: Data, index: Covering) -> None:
    source = pq.ParquetFile(index.copy(data) / "sorted.parquet")
    columns = ", ".join(f"{f.name} {'bigint' if f.type == 'int64' else 'numeric(15, 2)'}" for f in source.schema_arrow)
    with connection.transaction():
        connection.execute(f"CREATE TABLE {index.table} ({columns})".encode())
        # FREEZE marks every page all-visible, which an index-only scan needs.
        with connection.cursor().copy(f"COPY {index.table} FROM STDIN (FORMAT csv, FREEZE)".encode()) as copy:
            for batch in source.iter_batches():
                text = io.BytesIO()
                pyarrow.csv.write_csv(batch, text, pyarrow.csv.WriteOptions(include_header=False))
                copy.write(text.getvalue())
        connection.execute(index.statement.encode())
    connection.execute(f"VACUUM ANALYZE {index.table}".encode())


@contextmanager
def serve(data: Data, index: Covering) -> Iterator[Connection]:
    parent = Path(pwd.getpwnam(ACCOUNT).pw_dir) / "hyperspace-bench" / data.folder.name if ACCOUNT else data.folder
    home = parent / "postgres"
    loaded = home / "loaded"
    if not loaded.exists():
        create(home)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = f"-p {port} {SETTINGS} {LOAD_SETTINGS}"
    control("pg_ctl", "start", "-D", home / "data", "-l", home / "log", "-o", options)
    try:
        dsn = f"postgresql://bench:{(home / 'password').read_text()}@127.0.0.1:{port}/postgres?sslmode=disable"
        with psycopg.connect(dsn, autocommit=True) as connection:
            if not loaded.exists():
                progress(f"loading PostgreSQL in {home}")
                load(connection, data, index)
                loaded.touch()
            yield connection
    finally:
        control("pg_ctl", "stop", "-D", home / "data", "-t", "600")
