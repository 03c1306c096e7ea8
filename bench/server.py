"""A Hyperspace server on loopback, reached over the wire and watched through /proc."""

import json
import re
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path

import psycopg

from bench.data import progress
from bench.measure import Failure, Rows, timed


@dataclass
class Build:
    statement: str
    seconds: float
    peak_bytes: int


def index_name(statement: str) -> str:
    found = re.search(r'\bINDEX\s+(?:IF\s+NOT\s+EXISTS\s+)?("[^"]+"|\w+)', statement, re.IGNORECASE)
    if not found:
        raise Failure(f"not an index statement: {statement}")
    return found[1].strip('"')


class Server:
    def __init__(self, process: subprocess.Popen[str], lake: Path, system: Path, port: int, timeout: int) -> None:
        self.process = process
        self.lake = lake
        self.dsn = f"postgresql://bench@127.0.0.1:{port}/bench?sslmode=disable"
        self.connection = self.connect()
        self.cursor = self.connection.cursor()
        self.sql(f"SET statement_timeout = {timeout * 1000}")
        self.builds_file = system.with_suffix(".json")
        saved = json.loads(self.builds_file.read_text()) if self.builds_file.exists() else {}
        self.builds = {name: Build(**build) for name, build in saved.items()}

    def connect(self) -> psycopg.Connection[tuple[object, ...]]:
        return psycopg.connect(self.dsn, autocommit=True, prepare_threshold=None)

    def sql(self, query: str) -> Rows:
        self.cursor.execute(query.encode())
        return self.cursor.fetchall() if self.cursor.description else []

    @contextmanager
    def setting(self, name: str, value: str) -> Iterator[None]:
        self.sql(f"SET {name} = '{value}'")
        try:
            yield
        finally:
            self.sql(f"RESET {name}")

    def indexes_used(self, query: str) -> list[str]:
        lines = [line.strip() for (line,) in self.sql(f"EXPLAIN HYPERSPACE {query}")]
        section = lines[lines.index("Indexes used:") + 1 : lines.index("Indexes not used:")]
        return [line.split(":")[0] for line in section if ":" in line]

    def require(self, query: str, indexes: Sequence[str]) -> None:
        if missing := set(indexes) - set(self.indexes_used(query)):
            raise Failure(f"the plan does not use {', '.join(sorted(missing))}")

    def index_sizes(self) -> dict[str, int]:
        return dict(self.sql("SELECT name, size_bytes FROM hyperspace.indexes WHERE state = 'ACTIVE'"))

    def drop(self, name: str) -> None:
        self.sql(f'DROP INDEX "{name}"')
        self.sql(f'VACUUM INDEX "{name}"')

    def build(self, statement: str) -> Build:
        """Makes an index anew, and notes what that took for the runs that will reuse it."""
        name = index_name(statement)
        if name in self.index_sizes():
            self.drop(name)
        progress(f"building {name}")
        self.reset_peak()
        self.builds[name] = Build(statement, timed(lambda: self.sql(statement)), self.memory("VmHWM"))
        self.builds_file.write_text(json.dumps({name: asdict(build) for name, build in self.builds.items()}))
        return self.builds[name]

    def has(self, statement: str) -> bool:
        name = index_name(statement)
        return name in self.index_sizes() and name in self.builds and self.builds[name].statement == statement

    def proc(self, file: str, field: str) -> int:
        lines = Path(f"/proc/{self.process.pid}/{file}").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(f"{field}:"))

    def memory(self, field: str = "VmRSS") -> int:
        """Resident bytes now, or with `VmHWM` their peak."""
        return self.proc("status", field) * 1024

    def reset_peak(self) -> None:
        Path(f"/proc/{self.process.pid}/clear_refs").write_text("5")


@contextmanager
def serve(binary: Path, lake: Path, system: Path, flags: Sequence[str], timeout: int) -> Iterator[Server]:
    system.mkdir(parents=True, exist_ok=True)
    log = system.with_suffix(".log")
    command = [str(binary), "serve", str(lake), "--system-path", str(system), "--listen", "127.0.0.1:0", *flags]
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process,
    ):
        try:
            line = process.stdout.readline() if process.stdout else ""
            if not line.startswith("listening on "):
                raise Failure(f"the server did not start: {log.read_text()}")
            server = Server(process, lake, system, int(line.rsplit(":", 1)[1]), timeout)
            with server.connection:
                yield server
        finally:
            process.terminate()
            try:
                process.wait(30)
            finally:
                process.kill()
