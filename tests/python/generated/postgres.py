"""The oracle: a private PostgreSQL 15 that listens only on a Unix socket in a temporary folder."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import psycopg

# PostgreSQL does not run as root.
ACCOUNT = "postgres" if os.geteuid() == 0 else None
SETTINGS = {
    "listen_addresses": "''",
    "fsync": "off",
    "autovacuum": "off",
    "jit": "off",
    "max_parallel_workers_per_gather": "0",
    "timezone": "UTC",
    "work_mem": "64MB",
}


def control(name, *arguments):
    program = shutil.which(name, path=f"/usr/lib/postgresql/15/bin:{os.environ['PATH']}")
    assert program, f"{name} is missing: install PostgreSQL 15 (on Debian, the package postgresql-15)"
    subprocess.run([program, *map(str, arguments)], check=True, stdout=subprocess.DEVNULL, user=ACCOUNT, cwd="/")


@contextlib.contextmanager
def postgres():
    """Starts the server, and gives a connection to it. Text sorts by its bytes there, as it does here."""
    with tempfile.TemporaryDirectory(prefix="oracle-", dir="/tmp") as folder:
        data = Path(folder) / "data"
        if ACCOUNT:
            shutil.chown(folder, ACCOUNT)
        control("initdb", "-D", data, "-U", "oracle", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync")
        options = " ".join(f"-c {name}={value}" for name, value in SETTINGS.items())
        control("pg_ctl", "start", "-D", data, "-l", Path(folder) / "log", "-o", f"-k {folder} {options}")
        try:
            with psycopg.connect(
                host=folder, user="oracle", dbname="postgres", autocommit=True, prepare_threshold=None
            ) as connection:
                yield connection
        finally:
            control("pg_ctl", "stop", "-D", data, "-m", "immediate")
