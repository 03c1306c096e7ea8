"""What every suite is given: the options, servers, kept indexes, and the way to race us against peers."""

import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from bench.data import Data, warm
from bench.duck import Covering, Duck
from bench.measure import Timing, check_agreement, measure
from bench.report import Report, Result, show
from bench.server import Server, index_name, serve

ROOT = Path(__file__).resolve().parents[1]
PEERS = {"duckdb": "DuckDB", "sorted": "DuckDB on a sorted copy", "postgres": "PostgreSQL", "off": "indexes off"}


def tables_in(lake: Path) -> dict[str, Path]:
    """Each folder or CSV file at the top of a lake is a table."""
    return {path.stem: path for path in sorted(lake.iterdir()) if not path.name.startswith(".")}


@dataclass
class Bench:
    binary: Path
    data: Data
    report: Report
    skip: set[str]
    queries: list[int]
    seconds: float
    load_seconds: int
    soak_minutes: float
    think_seconds: float
    timeout: int
    # What one suite measured and a later one needs, by a name for the conditions and then by query.
    timings: dict[str, dict[str, Timing]] = field(default_factory=dict)

    @contextmanager
    def serve(self, lake: Path, system: str, *flags: str, fresh: bool = False) -> Iterator[Server]:
        """A server with the lake's tables. Indexes are kept under the name `system`, unless it must start `fresh`."""
        path = self.data.folder / "system" / system
        if fresh:
            shutil.rmtree(path, ignore_errors=True)
        warm(lake)
        with serve(self.binary, lake, path, flags, self.timeout) as server:
            for name, location in tables_in(lake).items():
                stored = f"PARQUET LOCATION '{name}/'" if location.is_dir() else f"CSV LOCATION '{location.name}'"
                server.sql(f"CREATE EXTERNAL TABLE IF NOT EXISTS {name} STORED AS {stored}")
            yield server

    def ensure(self, server: Server, *statements: str) -> None:
        """Builds the indexes that were not kept from before, and reports each one's size."""
        for statement in statements:
            name, kept = index_name(statement), server.has(statement)
            build = server.builds[name] if kept else server.build(statement)
            note = (
                f"{'earlier ' if kept else ''}build: {show(build.seconds, 's')}, {show(build.peak_bytes, 'bytes')} peak"
            )
            if not any(r.suite == self.report.suite and r.case == f"Index {name}" for r in self.report.results):
                self.report.add(Result(f"Index {name}", server.index_sizes()[name], "bytes", note=note))
        warm(server.builds_file.with_suffix(""))

    def time(self, engine: Server | Duck, queries: Sequence[str]) -> Timing:
        return measure(engine.sql, queries, self.seconds)

    def time_peer(self, peer: str, server: Server, queries: Sequence[str], copies: Sequence[Covering] = ()) -> Timing:
        if peer == "off":
            with server.setting("hyperspace.enabled", "off"):
                return self.time(server, queries)
        if peer == "duckdb":
            return self.time(Duck(self.data, tables_in(server.lake)), queries)
        tables = {copy.table: copy.copy(self.data) for copy in copies}
        for folder in tables.values():
            warm(folder)
        return self.time(Duck(self.data, tables), queries)

    def race(
        self,
        case: str,
        server: Server,
        queries: Sequence[str],
        uses: Sequence[str],
        targets: dict[str, float | None],
        copies: Sequence[Covering] = (),
    ) -> Timing | None:
        """Times queries that must use these indexes, then each peer in `targets`, whose answers must agree."""
        with self.report.case(case):
            server.require(queries[0], uses)
            server.reset_peak()
            ours = self.time(server, queries)
            note = f"{len(ours.answers)} runs, {show(server.memory('VmHWM'), 'bytes')} peak"
            peers = [peer for peer in targets if peer not in self.skip]
            for peer in peers:
                theirs = self.time_peer(peer, server, queries, copies)
                check_agreement(ours, theirs, PEERS[peer])
                self.report.ratio(case, ours.seconds, PEERS[peer], theirs.seconds, targets[peer], note)
            if not peers:
                self.report.add(Result(case, seconds=ours.seconds, note=f"{note}; answers not checked"))
            return ours
        return None
